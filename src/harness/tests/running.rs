use serde_json::json;

use super::fake::*;
use crate::affinity::Placement;
use crate::harness::Output;
use crate::harness::plan::{Repetition, Sweep};
use crate::harness::session::Outcome;

fn sample_counts(outcome: &Outcome) -> Vec<usize> {
    outcome.records.iter().map(|record| record.seconds.samples.len()).collect()
}

#[test]
fn cases_of_one_problem_take_turns_and_others_wait() {
    let world = World::new();
    let other = world.fake("c", &[1.0]).with(|fake| fake.size = 2);
    let cases = exactly(3, 2, [world.fake("a", &[1.0]), other, world.fake("b", &[1.0])]);
    assert_eq!(sample_counts(&world.run(&cases, None, |_| ())), [3, 3, 3]);
    assert_eq!(*world.runs.borrow(), "aabb ab ab ab cc ccc".replace(' ', ""));
}

#[test]
fn a_record_holds_the_timed_runs_alone() {
    for (warmup, samples) in [(0, [9.0, 1.0, 2.0]), (1, [1.0, 2.0, 4.0])] {
        let world = World::new();
        let cases = exactly(3, warmup, [world.fake("a", &[9.0, 1.0, 2.0, 4.0])]);
        let record = &world.run(&cases, None, |_| ()).records[0];
        assert_eq!((&record.seconds.samples[..], record.seconds.ci95), (&samples[..], None));
        assert_eq!(record.params["seed"], 1);
        assert_eq!(record.metrics["rate"], 0.5);
        assert_eq!(record.metrics["busy_seconds"], json!([0.0]));
        assert_eq!(record.metrics["waiting_seconds"][0], samples.iter().sum::<f64>() / 3.0);
        assert_eq!(record.metrics["waiting_share"], 1.0);
    }
}

#[test]
fn repeats_follow_the_noise_and_the_length_of_a_run() {
    let runs = |seconds: &[f64]| {
        let world = World::new();
        let outcome = world.run(&adaptive([world.fake("a", seconds)]), None, |_| ());
        (world.runs.borrow().len(), sample_counts(&outcome)[0])
    };
    assert_eq!(runs(&[1.0]), (7, 6), "tight at once");
    assert_eq!(runs(&[0.5, 1.5]), (21, 20), "noisy until the budget is spent");
    assert_eq!(runs(&[BUDGET]), (7, 6), "over budget, for the sake of an interval");
    assert_eq!(runs(&[2.0 * BUDGET]), (4, 3), "too long for an interval");
    assert_eq!(runs(&[4.0 * BUDGET]), (1, 1), "too long to warm up");
    assert_eq!(runs(&[1e-6, 2e-6]), (201, 200), "too short to spend the budget");
}

#[test]
fn a_tight_case_runs_as_long_as_its_noisy_rival() {
    let world = World::new();
    let cases = adaptive([world.fake("a", &[0.25]), world.fake("b", &[0.5, 1.5])]);
    assert_eq!(sample_counts(&world.run(&cases, None, |_| ())), [20, 20]);
}

#[test]
fn a_short_run_gets_a_burst_each_turn() {
    let world = World::new();
    let fakes = || [world.fake("a", &[1e-4]), world.fake("b", &[1.0])];
    world.run(&adaptive(fakes()), None, |_| ());
    assert_eq!(world.runs.take(), format!("ab{}", "aaaaab".repeat(6)));
    assert_eq!(sample_counts(&world.run(&exactly(13, 0, fakes()), None, |_| ())), [13, 13]);
    assert!(world.runs.take().starts_with("aabaab"));
}

#[test]
fn a_batch_holds_what_fits_in_memory() {
    let world = World::new();
    let cases = exactly(2, 0, ["a", "b", "c"].map(|name| world.fake(name, &[1.0])));
    world.run(&cases, None, |runner| runner.batch_bytes = 2 * MEMORY);
    assert_eq!(world.runs.take(), "ababcc");
    world.run(&cases, None, |runner| runner.batch_bytes = 0);
    assert_eq!(world.runs.take(), "aabbcc");
}

#[test]
fn cases_share_a_team_if_they_share_a_placement() {
    let world = World::new();
    let placements = [1, 2].map(|threads| ("none".to_owned(), Placement::unpinned(threads))).into();
    let fakes = ["a", "b"].map(|name| world.fake(name, &[1.0]));
    world.run(&plan([Sweep { placements, ..sweep(fakes, Repetition::default()) }]), None, |_| ());
    let teams = world.teams.take();
    assert!(teams[0] == teams[1] && teams[1] != teams[2] && teams[2] == teams[3]);
}

#[test]
fn an_interrupt_keeps_the_cases_that_have_an_interval() {
    let world = World::new();
    world.interrupt_after.set(Some(2 + 2 * 5 + 1));
    let outcome =
        world.run(&adaptive(["a", "b"].map(|v| world.fake(v, &[0.5, 1.5]))), None, |_| ());
    assert_eq!((sample_counts(&outcome), outcome.remaining), (vec![6], 1));
    assert_eq!(world.runs.borrow().len(), 13);
}

#[test]
fn a_time_limit_completes_some_cases_where_it_could_begin_all() {
    let world = World::new();
    let cases = exactly(10, 1, ["a", "b", "c", "d"].map(|name| world.fake(name, &[1.0])));
    let outcome = world.run(&cases, None, |runner| runner.budget.limit = Some(30.0));
    assert_eq!((sample_counts(&outcome), outcome.remaining), (vec![10, 10], 2));
    assert!(world.now.get() <= 30.0);
}

#[test]
fn a_case_too_long_for_the_time_limit_keeps_the_samples_that_fit() {
    let world = World::new();
    let cases = adaptive([world.fake("a", &[10.0])]);
    let outcome = world.run(&cases, None, |runner| runner.budget.limit = Some(40.0));
    assert_eq!((sample_counts(&outcome), world.now.get()), (vec![2], 30.0));
}

#[test]
fn budgets_shrink_so_that_all_cases_fit() {
    for (total, limit) in [(Some(100.0), None), (None, Some(100.0))] {
        let world = World::new();
        let noisy = |size| world.fake("a", &[0.1, 0.3]).with(|fake| fake.size = size);
        let outcome = world.run(&adaptive((0..20).map(noisy)), None, |runner| {
            (runner.budget.total, runner.budget.limit) = (total, limit);
        });
        assert_eq!(outcome.records.len(), 20);
        assert!(outcome.records.iter().all(|record| record.seconds.ci95.is_some()));
        // A total is only aimed at.
        assert!((70.0..=limit.unwrap_or(102.0)).contains(&world.now.get()), "{}", world.now.get());
    }
}

#[test]
fn the_exit_code_is_that_of_the_worst_fault_and_other_cases_still_finish() {
    let world = World::new();
    let fakes = [
        world.fake("a", &[1.0]),
        world.fake("b", &[1.0]).with(|fake| fake.converges = false),
        world.fake("c", &[1.0]).with(|fake| fake.error = f64::NAN),
        world.fake("d", &[1.0]).with(|fake| fake.breaks_at = Some(2)),
        world.fake("e", &[1.0]).with(|fake| fake.breaks_at = Some(0)),
    ];
    for (count, code, records) in [(1, 0, 1), (2, 3, 2), (3, 1, 3), (4, 2, 3), (5, 2, 3)] {
        let outcome = world.run(&exactly(3, 1, fakes[..count].iter().rev().cloned()), None, |_| ());
        assert_eq!((outcome.code(), outcome.records.len(), outcome.remaining), (code, records, 0));
    }
}

#[test]
fn the_result_is_saved_once_after_the_last_run() {
    let world = World::new();
    world.run(&exactly(2, 0, [world.fake("a", &[1.0])]), None, |runner| {
        runner.outputs = vec![Output { option: "--save", path: "x.npy".as_ref() }];
    });
    assert_eq!(world.runs.take(), "aa x.npy");
}

#[test]
fn a_metric_cannot_take_the_name_of_one_of_the_harness() {
    let world = World::new();
    let with_visits = |fake: &mut Fake| _ = fake.metrics.insert("visits".into(), 7.into());
    let mut cases = exactly(1, 0, [world.fake("a", &[1.0]).with(with_visits)]);
    let outcome = world.run(&cases, None, |_| ());
    assert!(outcome.failed && outcome.records.is_empty());
    cases[0].is_model = true;
    assert_eq!(world.run(&cases, None, |_| ()).records[0].metrics["visits"], 7);
}
