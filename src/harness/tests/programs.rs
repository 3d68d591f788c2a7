//! How a user's program is sampled: in a race under a time limit, and in pairs.

use serde_json::Value;
use statrs::distribution::{ContinuousCDF, Normal};
use tempfile::tempdir;

use super::fake::*;
use crate::affinity::{Placement, Topology};
use crate::data::random::Stream;
use crate::harness::plan::{Case, Repetition, Sweep};
use crate::harness::store::Store;
use crate::record::{Machine, Saved, Settings};
use crate::report::fixture::reporter;

fn program(fakes: impl IntoIterator<Item = Fake>, is_paired: bool) -> Sweep {
    Sweep { is_program: true, ..sweep(fakes, Repetition { is_paired, ..Repetition::default() }) }
}

/// The true seconds of a program on 12 thread counts under 5 policies. It has a serial part, a
/// limit of bandwidth that each policy reaches at another count, and a cost for each thread.
fn landscape(stream: &mut Stream) -> Vec<(usize, usize, f64)> {
    let [serial, saturation, overhead] = [0.02, 100.0, 1e-4].map(|most| most * stream.uniform());
    let policies = [(); 5].map(|()| (0.4 + 0.6 * stream.uniform(), 1.0 + 0.15 * stream.uniform()));
    let counts = [192, 128, 96, 64, 48, 32, 24, 16, 8, 4, 2, 1];
    let case = |(threads, (policy, (reach, factor))): (usize, (usize, (f64, f64)))| {
        let (count, most) = (threads as f64, reach * (30.0 + saturation));
        (threads, policy, 600.0 * factor * (serial + 1.0 / count.min(most) + overhead * count))
    };
    itertools::iproduct!(counts, policies.into_iter().enumerate()).map(case).collect()
}

#[test]
fn a_race_finds_the_best_of_sixty_cases_with_a_third_of_the_runs() {
    let (noise, machine) = (Normal::new(1.0, 0.03).unwrap(), Topology::phi());
    let (mut hits, mut runs) = (0, 0);
    for seed in 0..100 {
        let (world, mut stream) = (World::new(), Stream::new(seed, 0));
        let truth = landscape(&mut stream);
        let cases = plan(truth.iter().map(|&(threads, policy, seconds)| {
            let times = [(); 12].map(|()| seconds * noise.inverse_cdf(stream.uniform()));
            let cpus = Vec::from_iter(policy..policy + threads);
            let placement = Placement::explicit(&machine, &cpus, threads).unwrap();
            Sweep {
                placements: vec![(policy.to_string(), placement)],
                ..program([world.fake("1", &times)], false)
            }
        }));
        let mut records = world.run(&cases, None, |runner| runner.budget.limit = Some(1e5)).records;
        for (record, case) in records.iter_mut().zip(&cases) {
            record.cpus = case.placement.cpus().unwrap().to_vec();
        }
        let findings = reporter().report(&[Saved { records, ..Saved::default() }]).json();
        let advice: Value = serde_json::from_str(findings.lines().next().unwrap()).unwrap();
        let is_advised = |case: &&(usize, usize, f64)| {
            advice["threads"] == case.0 && advice["affinity"] == case.1.to_string().as_str()
        };
        let best = truth.iter().map(|case| case.2).fold(f64::MAX, f64::min);
        hits += usize::from(truth.iter().find(is_advised).unwrap().2 <= 1.03 * best);
        runs += world.runs.get().len();
    }
    println!("{hits} of 100 studies within 3%, with {runs} runs of 36,000");
    assert!(hits >= 95 && runs <= 100 * 60 * 6 / 3);
}

#[test]
fn paired_commands_take_turns_at_going_first_and_a_failed_one_stops() {
    let world = World::new();
    let broken = world.fake("c", &[2.0]).with(|fake| fake.error = 1.0);
    let cases = plan([program([world.fake("a", &[2.0]), world.fake("b", &[2.0]), broken], true)]);
    assert_eq!(world.run(&cases, None, |_| ()).code(), 1);
    assert_eq!(world.runs.take(), format!("abc{}ba", "baab".repeat(5)));
}

#[test]
fn resuming_loses_no_run_of_a_program() {
    let (world, folder) = (World::new(), tempdir().unwrap());
    let cases: Vec<Case> =
        plan([program([world.fake("a", &[60.0]), world.fake("b", &[60.0])], false)]);
    let run = |resume| {
        let store =
            Store::open(folder.path(), resume, Machine::default(), &Settings::default(), &cases);
        world.run(&cases, Some(store.unwrap()), |_| ())
    };
    world.interrupt_after.set(Some(7));
    assert_eq!(run(false).remaining, 2);
    world.interrupted.store(false, std::sync::atomic::Ordering::Relaxed);
    assert!(run(true).records.iter().all(|record| record.seconds.samples.len() == 6));
    assert_eq!(world.runs.get().len(), 12);
}
