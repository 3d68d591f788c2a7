use std::f64::consts::PI;

use super::*;
use crate::affinity::{Placement, Team};
use crate::distributed::Job;
use crate::distributed::tree::Balance;

fn run(threads: usize, (model, size): (Model, usize), steps: usize, dt: f64) -> Filaments {
    let team = Team::new(&Placement::unpinned(threads)).unwrap();
    let (job, mut filaments) = (&Job::alone(&team), Filaments::new().unwrap());
    let mut field = Field::new(job, 0.2, 0.3, Balance::CostZones).unwrap();
    model.generate(job, size, 1, &mut filaments.nodes).unwrap();
    (0..steps).for_each(|_| filaments.advance(job, &mut field, dt, |_| ()).unwrap());
    filaments.make_elements(job).unwrap();
    filaments
}

#[test]
fn one_element_gives_the_law_itself() {
    let team = Team::new(&Placement::unpinned(2)).unwrap();
    let job = &Job::alone(&team);
    let source = Element { position: [0.0; 3], strength: [0.0, 0.0, 2.0], target: [3.0, 0.0, 0.0] };
    let mut field = Field::new(job, 4.0, 0.0, Balance::Static).unwrap();
    let [x, y, z] = field.velocities(job, &[source]).unwrap()[0];
    assert!(x == 0.0 && z == 0.0 && (y * 4.0 * PI * 125.0 - 6.0).abs() < 1e-13);
}

#[test]
fn halving_the_step_leaves_an_eighth_of_the_error() {
    let [coarse, fine, finest] = [2, 4, 32]
        .map(|steps| run(2, (Model::Rings, 80), steps, 0.4 / steps as f64).nodes[0].position);
    let ratio = length(along(coarse, -1.0, finest)) / length(along(fine, -1.0, finest));
    assert!((7.0..9.2).contains(&ratio), "{ratio}");
}

#[test]
fn stretched_segments_split_and_filaments_stay_closed_on_any_team() {
    let Filaments { nodes, elements, .. } = run(5, (Model::Tangle, 502), 12, 0.1);
    assert!(nodes.len() > 510, "{}", nodes.len());
    let (mut sums, circulation) = ([[0.0; 3]; 2], Model::Tangle.circulation(2));
    for (node, element) in nodes.iter().zip(elements.iter()) {
        assert!(length(element.strength) < 2.0 * circulation * node.first_length);
        sums[node.filament] = along(sums[node.filament], 1.0, element.strength);
    }
    assert!(sums.into_iter().all(|sum| length(sum) < 1e-13));
    let alone = run(1, (Model::Tangle, 502), 12, 0.1).nodes;
    assert!(nodes.iter().map(|node| node.position).eq(alone.iter().map(|node| node.position)));
}
