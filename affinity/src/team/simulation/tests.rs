//! Programs whose virtual times are known, on a clock that moves only when they say so.

use std::cell::Cell;
use std::sync::Mutex;
use std::time::Duration;

use rayon::prelude::*;

use super::{Account, Model, PastRuns};
use crate::hidden::Counter;
use crate::{Placement, Policy, ReadyFlag, Team, TeamError, Topology};

thread_local! {
    static SPENT: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

fn spend(nanoseconds: usize) {
    SPENT.set(SPENT.get() + Duration::from_nanos(nanoseconds as u64));
}

/// Sixty cores of four CPUs, with signals that take no time.
fn model() -> Model {
    let real_cpu = Some(Topology::detect().unwrap().cpus()[0].id);
    Model { fake_clock: Some(|| SPENT.get()), ..Model::ideal(Topology::phi(), real_cpu) }
}

fn team_on(model: Model, policy: Policy, threads: usize) -> Team {
    Team::simulated(&Placement::new(&model.topology, policy, threads).unwrap(), &model).unwrap()
}

fn with_latency(between_cores: f64, threads: usize) -> Team {
    team_on(
        Model { latency: [1.0, 0.0, between_cores, 0.0, 0.0], ..model() },
        Policy::Scatter,
        threads,
    )
}

/// The nanoseconds of a run, and those of the mean thread in work, serial work, imbalance, signals
/// and shared cores.
fn timed<R>(team: &Team, least: &mut PastRuns, run: impl FnOnce() -> R) -> (u128, [f64; 5]) {
    let start = team.now();
    let Account { work, serial, imbalance, signals, shared_cores, .. } =
        team.simulate(least, run).1.unwrap();
    let parts = [work, serial, imbalance, signals, shared_cores].map(|s| (s * 1e12).round() / 1e3);
    let total = (team.now() - start).as_nanos();
    assert_eq!(parts.iter().sum::<f64>().round(), total as f64);
    (total, parts)
}

fn once<R>(team: &Team, run: impl FnOnce() -> R) -> (u128, [f64; 5]) {
    timed(team, &mut PastRuns::default(), run)
}

#[test]
fn a_slow_core_holds_up_the_team() {
    let team = team_on(Model { slow_cores: [(1, 0.5)].into(), ..model() }, Policy::Scatter, 3);
    assert_eq!(once(&team, || team.region(|_| spend(100))).0, 200);
    assert_eq!(team.take_busy_times(), [100, 200, 100].map(Duration::from_nanos));
}

#[test]
fn a_serial_share_gives_amdahls_law() {
    for threads in [1, 4, 60] {
        let team = with_latency(0.0, threads);
        let share = || team.region(|worker| spend(worker.share(5400).len()));
        let (serial, all) = (600.0, threads as f64);
        let expected = [6000.0 / all, serial - serial / all, 0.0, 0.0, 0.0];
        let outside = once(&team, || (spend(600), share()));
        let in_series = once(&team, || team.lead(|| (share(), spend(600)).0));
        assert_eq!([outside, in_series], [(600 + 5400 / threads as u128, expected); 2]);
    }
}

#[test]
fn a_chain_of_flags_adds_up_its_links() {
    let team = with_latency(10.0, 4);
    let flags = [(); 4].map(|()| ReadyFlag::default());
    let mut times = Vec::new();
    let (start, (total, _)) = (
        team.now(),
        once(&team, || {
            let link = |worker: &crate::Worker| {
                match worker.index() {
                    0 => {}
                    2 => worker.wait_until(|| flags[1].generation() == 1),
                    thread => worker.wait_for(&flags[thread - 1], 1),
                }
                spend(100);
                flags[worker.index()].publish(1);
                worker.now()
            };
            times = team.region(link).unwrap();
        }),
    );
    assert!(times.iter().map(|&time| (time - start).as_nanos()).eq([100, 210, 320, 430]));
    // The end climbs from thread 3 through thread 2.
    assert_eq!(total, 450);
}

#[test]
fn all_wait_for_a_straggler_and_then_for_the_barriers_rounds() {
    let straggle = |team: &Team| {
        team.region(|worker| {
            spend(if worker.index() == 5 { 900 } else { 100 });
            worker.barrier();
            spend(100);
        })
    };
    let team = with_latency(0.0, 8);
    assert_eq!(once(&team, || straggle(&team)), (1000, [300.0, 0.0, 700.0, 0.0, 0.0]));
    assert_eq!(team.take_busy_times()[4..6], [200, 1000].map(Duration::from_nanos));

    // Thread 5 starts two signals late. Thread 4 learns of it through three, and is one from thread 0.
    // Thread 3 learns through two and is two from thread 0, and thread 7 through one and is three.
    let team = with_latency(10.0, 8);
    assert_eq!(once(&team, || straggle(&team)).0, 1000 + 20 + 40);
}

#[test]
fn threads_share_a_core_for_as_long_as_they_are_busy() {
    let phi = || Model { throughput: vec![0.5, 1.0], slowdown: 3.0, ..model() };
    let run = |policy, work: &[usize]| {
        let team = team_on(phi(), policy, work.len());
        once(&team, || team.region(|worker| spend(work[worker.index()])))
    };
    assert_eq!(run(Policy::Compact, &[100]).0, 600);
    assert_eq!(run(Policy::Compact, &[100; 2]).0, 600);
    assert_eq!(run(Policy::Compact, &[100; 4]), (1200, [600.0, 0.0, 0.0, 0.0, 600.0]));
    assert_eq!(run(Policy::Scatter, &[100; 4]).0, 600);
    assert_eq!(run(Policy::None, &[100; 4]).0, 600);
    // Four for the first 100 of work, three for the next, and then one alone.
    assert_eq!(run(Policy::Compact, &[100, 200, 200, 300]).0, 1200 + 900 + 600);
}

#[test]
fn tickets_and_polls_follow_the_clocks() {
    let (team, drawn, flag) = (with_latency(0.0, 2), Mutex::new(Vec::new()), ReadyFlag::default());
    let tickets = Counter::default();
    let seen = team.region(|worker| {
        while tickets.draw(|ticket| (ticket < 6).then_some(ticket + 1)).is_some() {
            drawn.lock().unwrap().push(worker.index());
            spend([250, 100][worker.index()]);
        }
        // Thread 0 is at 500, and thread 1 at 400.
        if worker.index() == 0 {
            flag.publish(1);
        }
        [99, 2].map(|pause| (spend(pause), flag.generation()).1)
    });
    assert_eq!(drawn.into_inner().unwrap(), [0, 1, 1, 1, 0, 1]);
    assert_eq!(seen.unwrap(), [[1, 1], [0, 1]]);
}

#[test]
fn noise_is_forgotten_where_the_work_is_the_same() {
    let (team, least) = (with_latency(0.0, 3), &mut PastRuns::default());
    let mut run = |disturbed: usize| {
        let cost =
            |worker: &crate::Worker| spend(if worker.index() == disturbed { 7000 } else { 1000 });
        timed(&team, least, || team.region(|worker| (cost(worker), worker.barrier(), cost(worker))))
    };
    assert_eq!([0, 1, 2].map(|disturbed| run(disturbed).0), [14000, 2000, 2000]);
}

#[test]
fn work_that_follows_another_answer_keeps_its_own_time() {
    let (team, least) = (with_latency(0.0, 2), &mut PastRuns::default());
    let mut run = |first: usize| {
        let series = || {
            let (tickets, flag) = (Counter::default(), ReadyFlag::default());
            team.region(|worker| {
                worker.stall(Duration::from_nanos(u64::from(worker.index() != first)));
                let ticket = tickets.draw(|ticket| Some(ticket + 1)).unwrap();
                spend([1000, 10000][ticket as usize]);
                spend([2000, 30000][flag.generation() as usize]);
                flag.publish(1);
            })
        };
        timed(&team, least, || team.lead(series)).0
    };
    assert_eq!([0, 1, 0].map(&mut run), [40001; 3]);
}

#[test]
fn a_task_is_the_same_work_in_whatever_order_it_comes() {
    let (team, least) = (with_latency(0.0, 1), &mut PastRuns::default());
    let mut run = |tasks: [(char, usize); 2]| {
        let work = |worker: &crate::Worker| {
            for (key, length) in tasks {
                worker.task(|| key);
                spend(length);
            }
        };
        timed(&team, least, || team.region(work)).0
    };
    assert_eq!(run([('a', 1000), ('b', 9000)]), 10000);
    assert_eq!(run([('b', 3000), ('a', 8000)]), 4000);
}

#[test]
fn a_panic_or_a_deadlock_ends_the_region_and_spares_the_team() {
    let (team, never) = (with_latency(10.0, 5), ReadyFlag::default());
    let fault = |result: Result<Vec<()>, TeamError>| result.unwrap_err().to_string();
    let panicking = team.region(|worker| match worker.index() {
        3 => panic!("lost"),
        1 => worker.wait_until(|| never.generation() > 0),
        _ => worker.barrier(),
    });
    assert_eq!(fault(panicking), "thread 3 panicked: lost");
    assert!(fault(team.region(|worker| worker.wait_for(&never, 1))).contains("deadlock"));
    assert_eq!(
        team.region(|worker| (worker.barrier(), worker.index()).1).unwrap(),
        [0, 1, 2, 3, 4]
    );
}

#[test]
fn installed_tasks_are_the_work_of_thread_0() {
    let team = with_latency(0.0, 4);
    assert!(matches!(team.install(|| panic!("lost")), Err(TeamError::Panic { thread: 0, .. })));
    let tasks = || (0..8).into_par_iter().for_each(|_| spend(100));
    assert_eq!(once(&team, || team.install(tasks).unwrap()), (800, [200.0, 0.0, 600.0, 0.0, 0.0]));
}

#[test]
fn a_trace_has_each_threads_phases_and_waits() {
    let team = with_latency(0.0, 2);
    let (_, trace) = team.trace(|| {
        team.phase("first");
        team.region(|worker| {
            spend(100 + 200 * worker.index());
            worker.barrier();
            worker.phase("second");
            spend(50);
        })
        .unwrap();
        spend(7);
    });
    let spans = |thread: usize| {
        let spans = trace.threads[thread].iter();
        Vec::from_iter(
            spans.map(|(name, span)| (*name, span.start.as_nanos(), span.end.as_nanos())),
        )
    };
    let second = ("second", 300, 350);
    assert_eq!(spans(0), [("first", 0, 100), ("wait", 100, 300), second, ("serial", 350, 357)]);
    assert_eq!(spans(1), [("first", 0, 300), second, ("wait", 350, 357)]);
}

mod traffic;
