//! Disturbed runs, visits and probes that are taken again.

use serde_json::json;
use tempfile::tempdir;

use super::fake::*;
use crate::harness::plan::{Case, Repetition, Sweep};
use crate::harness::store::Store;
use crate::record::{Machine, Record, Settings, fields};

fn visit_counts(record: &Record) -> Vec<usize> {
    record.visits().iter().map(|(samples, _)| samples.len()).collect()
}

/// `a` and `b`, on problems of their own.
fn two_problems(world: &std::sync::Arc<World>, change: impl Fn(&mut Fake)) -> Vec<Case> {
    let other = world.fake("b", &[1.0]).with(|fake| fake.size = 2);
    adaptive([world.fake("a", &[1.0]).with(change), other])
}

#[test]
fn a_disturbed_run_is_taken_again_and_a_slow_one_is_kept() {
    let world = World::new();
    let fake =
        world.fake("a", &[1.0, 3.0, 9.0, 1.0]).with(|fake| fake.is_disturbed = |run| run == 1);
    let record = &world.run(&exactly(3, 0, [fake]), None, |_| ()).records[0];
    assert_eq!((&record.seconds.samples[..], record.disturbance()), (&[1.0, 9.0, 1.0][..], None));
    assert_eq!(record.metrics["disturbed_samples"], json!([6.0]));
    assert_eq!(record.metrics["waiting_seconds"][0], 11.0 / 3.0);
}

#[test]
fn under_constant_load_a_case_ends_within_its_budget_and_is_marked() {
    let world = World::new();
    let fake = || world.fake("a", &[1.0]).with(|fake| fake.is_disturbed = |_| true);
    for (cases, samples, set_aside) in [(exactly(3, 0, [fake()]), 3, 1), (adaptive([fake()]), 6, 4)]
    {
        let record = &world.run(&cases, None, |_| ()).records[0];
        assert_eq!((record.seconds.samples.len(), record.disturbance()), (samples, Some("load")));
        assert_eq!(record.metrics["disturbed_samples"], json!(vec![2.0; set_aside]));
        assert_eq!(record.least_undisturbed(), Some(vec![vec![1.0; samples]]));
    }
}

#[test]
fn later_visits_make_up_for_one_that_was_disturbed() {
    let world = World::new();
    let cases = two_problems(&world, |fake| fake.is_disturbed = |run| run < 12);
    let record = &world.run(&cases, None, |_| ()).records[0];
    assert_eq!((record.disturbance(), record.seconds.ci95), (None, Some([1.0, 1.0])));
    assert_eq!(record.metrics["visits"][0]["samples"], 0);
}

#[test]
fn visits_are_spread_over_the_study_and_their_drift_is_in_the_interval() {
    let world = World::new();
    let outcome = world.run(&two_problems(&world, |fake| fake.drift = 2.0), None, |_| ());
    let mut order = world.runs.take().into_bytes();
    order.dedup();
    assert_eq!((&order[..], outcome.remaining), (&b"ababab"[..], 0));
    let record = &outcome.records[0];
    assert_eq!((visit_counts(record), record.seconds.ci95), (vec![6, 4, 2], Some([1.0, 4.0])));
}

#[test]
fn a_wrong_result_on_the_first_visit_is_recorded_at_once() {
    let world = World::new();
    let outcome = world.run(&two_problems(&world, |fake| fake.error = 1.0), None, |_| ());
    assert_eq!((outcome.code(), outcome.records[0].visits().len()), (1, 1));
}

#[test]
fn resuming_keeps_the_visits_that_were_made() {
    let (world, folder) = (World::new(), tempdir().unwrap());
    let cases = two_problems(&world, |_| ());
    let run = |resume| {
        let store =
            Store::open(folder.path(), resume, Machine::default(), &Settings::default(), &cases);
        store.map(|store| world.run(&cases, Some(store), |runner| runner.budget.per_case = 6.0))
    };
    // A visit is a warm-up and two runs. This is in the fourth.
    world.interrupt_after.set(Some(10));
    assert_eq!(run(false).unwrap().remaining, 2);
    world.interrupted.store(false, std::sync::atomic::Ordering::Relaxed);
    assert!(run(false).is_err());

    let journal = folder.path().join("visits.jsonl");
    let torn = std::fs::read_to_string(&journal).unwrap() + "\n[\"fake b";
    std::fs::write(&journal, torn).unwrap();
    let outcome = run(true).unwrap();
    assert_eq!(world.runs.take(), "aaabbbaaab bbbaaabbb".replace(' ', ""));
    assert!(outcome.records.iter().all(|record| visit_counts(record) == [2, 2, 2]));
    assert_eq!((outcome.records.len(), journal.exists()), (2, false));
}

#[test]
fn an_interrupt_keeps_a_case_whose_first_visit_gave_an_interval() {
    let world = World::new();
    world.interrupt_after.set(Some(8));
    let outcome = world.run(&two_problems(&world, |_| ()), None, |_| ());
    assert_eq!((visit_counts(&outcome.records[0]), outcome.remaining), (vec![6], 1));
}

#[test]
fn with_a_total_even_the_longest_case_gets_an_interval() {
    let world = World::new();
    let cases = two_problems(&world, |fake| fake.seconds = vec![10.0 * BUDGET]);
    let outcome = world.run(&cases, None, |runner| runner.budget.total = Some(10.0));
    assert!(outcome.records.iter().all(|record| visit_counts(record) == [2, 2, 2]));
}

#[test]
fn a_probe_that_a_kernel_has_exceeded_is_taken_again() {
    for (gflops, visits) in [(0.9, 3), (1.2, 4)] {
        let world = World::new();
        let probe = sweep([world.fake("f64", &[1.0])], Repetition::default());
        let work = fields(json!({"flops": 1e9 * gflops}));
        let kernel = sweep(
            [world.fake("a", &[1.0]).with(|fake| fake.metrics = work)],
            Repetition::default(),
        );
        let outcome = world.run(&plan([Sweep { benchmark: "fma", ..probe }, kernel]), None, |_| ());
        assert_eq!(Vec::from_iter(outcome.records.iter().map(|r| r.visits().len())), [visits, 3]);
    }
}
