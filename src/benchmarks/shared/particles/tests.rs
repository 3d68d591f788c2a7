use super::check::check;
use super::trial::table;
use super::*;
use crate::affinity::{Placement, Team};
use crate::kernels::locality::moldyn::Moldyn;
use crate::kernels::locality::particles::System;
use crate::kernels::locality::sph::Sph;
use crate::kernels::ordering::{ComputationOrder, Curve, DataOrder, Strategy};
use crate::kernels::shared::norms::largest;
use crate::simd::Isa;

const HILBERT: Strategy =
    Strategy { data: DataOrder::Curve(Curve::Hilbert), computation: ComputationOrder::Hilbert };

fn team(threads: usize) -> Team {
    Team::new(&Placement::unpinned(threads)).unwrap()
}

/// At these sizes the check covers all pairs.
#[track_caller]
fn simulate<S: Physics>(team: &Team, len: usize, steps: usize, strategy: Strategy, isa: Isa) -> S {
    let cloud = Cloud::new(len, 3);
    let mut system = S::new(team, cloud, strategy, isa).unwrap();
    (0..steps).for_each(|_| system.step(team).unwrap());
    let check = check(team, (&system, cloud, steps), &system.arrangement().ids, |index| {
        system.found(index)
    });
    assert!(check.as_ref().unwrap().passed, "{check:?} for {len}, {strategy:?}, {isa}");
    system
}

/// The 21st step reorders particles that have been reordered before.
fn all_orders_agree<S: Physics>(len: usize) {
    let baseline = simulate::<S>(&team(1), len, 21, Strategy::NONE, Isa::default());
    let (teams, isas) = ([1, 2, 5].map(team), Isa::available());
    for (case, strategy) in Strategy::all().enumerate() {
        let system =
            simulate::<S>(&teams[case / 3 % 3], len, 21, strategy, isas[case % isas.len()]);
        let differences = table(&system).into_iter().zip(table(&baseline)).map(|(a, b)| a - b);
        assert!(largest(differences) < 1e-10, "{strategy:?}");
        assert_eq!(system.pairs(), baseline.pairs(), "{strategy:?}");
    }
}

#[test]
fn moldyn_agrees_in_all_orders_and_with_all_pairs() {
    all_orders_agree::<Moldyn>(500);
    // Wide enough for cells that are not neighbours.
    simulate::<Moldyn>(&team(3), 3600, 1, HILBERT, Isa::default());
}

#[test]
fn sph_agrees_in_all_orders_and_with_all_pairs() {
    all_orders_agree::<Sph>(500);
}

#[test]
fn threads_may_outnumber_particles() {
    let team = team(12);
    for (strategy, len) in iproduct!(Strategy::all(), [1, 2, 9]) {
        simulate::<Moldyn>(&team, len, 1, strategy, Isa::default());
        simulate::<Sph>(&team, len, 1, strategy, Isa::default());
    }
}

#[test]
fn long_runs_stay_in_the_box_and_lose_no_pair() {
    let team = team(1);
    let moldyn = simulate::<Moldyn>(&team, 200, 2000, HILBERT, Isa::default());
    let sph = simulate::<Sph>(&team, 200, 2000, HILBERT, Isa::default());
    let positions = (0..200).flat_map(|index| [moldyn.position(index), sph.position(index)]);
    assert!(positions.flatten().all(|at| (-0.1..6.0).contains(&at)));
}

#[test]
fn wrong_forces_and_mixed_up_particles_fail_the_check() {
    // Too many for the sample to hold them all.
    let (team, cloud) = (team(2), Cloud::new(20_000, 3));
    let mut system = Moldyn::new(&team, cloud, HILBERT, Isa::default()).unwrap();
    system.step(&team).unwrap();
    let passes = |renumber: fn(&mut [u32]), alter: fn(usize, f64) -> f64| {
        let mut ids = system.arrangement().ids.to_vec();
        renumber(&mut ids);
        let found = |index| system.found(index).map(|value| alter(index, value));
        check(&team, (&system, cloud, 1), &ids, found).unwrap().passed
    };
    assert!(passes(|_| (), |_, value| value));
    assert!(!passes(|_| (), |_, value| value * 1.000_001));
    assert!(!passes(|_| (), |index, value| if index == 0 { value + 1e-3 } else { value }));
    assert!(!passes(|_| (), |index, value| if index == 0 { f64::NAN } else { value }));
    assert!(!passes(|ids| ids.swap(0, 1), |_, value| value));
}

#[test]
fn a_good_order_leaves_few_pairs_to_compute_twice() {
    let crossing = |strategy| {
        let system = simulate::<Moldyn>(&team(2), 4000, 1, strategy, Isa::default());
        system.crossing_pairs() as f64 / system.pairs() as f64
    };
    assert!((0.48..0.52).contains(&crossing(Strategy::NONE)));
    assert!(crossing(HILBERT) < 0.15);
}
