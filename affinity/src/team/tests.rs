use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::*;
use crate::{MAX_THREADS, Policy, Topology};

fn team(policy: Policy, threads: usize) -> Team {
    Team::new(&Placement::new(&Topology::detect().unwrap(), policy, threads).unwrap()).unwrap()
}

/// Waits as it would with a CPU for each thread, on a machine of any size.
fn spinning_team(threads: usize) -> Team {
    // The trees are those of a machine with many caches.
    let large = Placement::new(&Topology::epyc(), Policy::Scatter, threads).unwrap();
    let [spanning, gathering] = [ThreadTree::spanning, ThreadTree::gathering]
        .map(|make| make(threads, large.cpu_by_thread()));
    let barrier = Barrier::on(gathering, (0..threads).map(|_| Box::default()));
    let region = Region::new(barrier, WaitMode::Spin, false);
    let forking = (spanning.into(), Blocktime::new(WaitPolicy::Brief));
    let dispatcher = Dispatcher::new(Pool::start(threads).unwrap(), region, forking, None);
    Team { dispatcher, ..team(Policy::Balanced, threads) }
}

fn assert_barrier_holds(team: &Team) {
    let arrivals = AtomicUsize::new(0);
    let rounds = |worker: &Worker| {
        for round in 1..=5 {
            arrivals.fetch_add(1, Relaxed);
            worker.barrier();
            assert_eq!(arrivals.load(Relaxed), round * worker.threads());
            worker.barrier();
        }
        worker.index()
    };
    assert!(team.region(rounds).unwrap().into_iter().eq(0..team.threads()));
}

#[test]
fn the_barrier_holds_at_any_size() {
    for threads in [1, 2, 3, 7, 240] {
        assert_barrier_holds(&team(Policy::Balanced, threads));
    }
}

#[test]
fn refuses_zero_and_too_many_threads() {
    for threads in [0, MAX_THREADS + 1, usize::MAX] {
        let message = Team::new(&Placement::unpinned(threads)).unwrap_err().to_string();
        assert!(message.ends_with(&format!("from 1 to 4096 threads, not {threads}")), "{message}");
    }
}

#[test]
fn a_panic_frees_the_waiters_and_spares_the_team() {
    for threads in [2, 7, 240] {
        let (team, never) = (team(Policy::Compact, threads), ReadyFlag::default());
        let outcome = team.region(|worker| match worker.index() {
            1 => panic!("row {} is bad", worker.index()),
            2 => worker.wait_for(&never, 1),
            _ => worker.barrier(),
        });
        assert_eq!(outcome.unwrap_err().to_string(), "thread 1 panicked: row 1 is bad");
        assert_barrier_holds(&team);
    }
}

#[test]
fn the_results_of_a_failed_region_are_dropped_once() {
    let (team, witness) = (team(Policy::None, 5), Arc::new(()));
    let outcome = team.region(|worker| {
        assert!(worker.index() != 2, "bad");
        Arc::clone(&witness)
    });
    assert!(outcome.is_err());
    assert_eq!(Arc::strong_count(&witness), 1);
}

#[test]
fn a_passive_team_meets_after_a_long_wait() {
    let team = Team::with_wait_policy(&Placement::unpinned(3), WaitPolicy::Passive).unwrap();
    let late = |worker: &Worker| {
        std::thread::sleep(Duration::from_millis(5 * worker.index() as u64));
        worker.barrier();
    };
    team.region(late).unwrap();
    assert_barrier_holds(&team);
}

#[test]
fn a_nested_region_is_an_error_even_through_another_team() {
    let (outer, inner) = (team(Policy::None, 2), team(Policy::None, 2));
    let is_refused = |_: &Worker| matches!(outer.region(|_| ()), Err(TeamError::Nested));
    assert_eq!(outer.region(is_refused).unwrap(), [true; 2]);
    assert_eq!(outer.region(|_| inner.region(is_refused).unwrap()).unwrap(), [[true; 2]; 2]);
    assert_eq!(inner.region(is_refused).unwrap(), [false; 2]);
}

#[test]
fn worker_0_leads_a_series_and_a_series_within_it() {
    for team in [1, 2, 7, 33].map(spinning_team).into_iter().chain([team(Policy::Balanced, 240)]) {
        let this_thread = || std::thread::current().id();
        let leader = team.lead(|| {
            assert_barrier_holds(&team);
            assert_barrier_holds(&team);
            team.lead(|| Ok::<_, TeamError>(this_thread()))
        });
        assert_eq!(leader.unwrap(), team.region(|_| this_thread()).unwrap()[0]);
    }
}

#[test]
fn a_panic_in_a_series_spares_the_team() {
    for team in [spinning_team(7), team(Policy::Compact, 240)] {
        let outcome = team.lead(|| team.region(|worker| assert!(worker.index() != 1, "bad")));
        assert_eq!(outcome.unwrap_err().to_string(), "thread 1 panicked: bad");
        let between_regions = || team.lead::<(), TeamError>(|| panic!("worse"));
        let panic = catch_unwind(AssertUnwindSafe(between_regions)).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"worse"));
        assert_barrier_holds(&team);
    }
}

#[test]
fn the_regions_of_a_series_allow_no_nesting() {
    let (team, other) = (team(Policy::None, 2), team(Policy::None, 2));
    let is_refused = |_: &Worker| {
        matches!(team.region(|_| ()), Err(TeamError::Nested))
            && matches!(team.lead(|| Ok(())), Err(TeamError::Nested))
    };
    assert_eq!(team.region(is_refused).unwrap(), [true; 2]);
    assert_eq!(team.lead(|| team.region(is_refused)).unwrap(), [true; 2]);
    assert_eq!(team.lead(|| other.region(is_refused)).unwrap(), [true; 2]);
}

#[test]
fn series_from_several_threads_do_not_overlap() {
    let (team, arrivals) = (team(Policy::None, 2), AtomicUsize::new(0));
    let arrive = || team.region(|_| arrivals.fetch_add(1, Relaxed));
    let arrivals_in_a_series = || {
        let before = arrivals.load(Relaxed);
        arrive().and_then(|_| arrive()).map(|_| arrivals.load(Relaxed) - before)
    };
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for _ in 0..20 {
                    assert_eq!(team.lead(arrivals_in_a_series).unwrap(), 4);
                    arrive().unwrap();
                }
            });
        }
    });
}

#[test]
fn each_worker_owns_its_item_and_its_share() {
    let mut shares = vec![0..0; 3];
    let team = team(Policy::None, 3);
    team.region_with(&mut shares, |worker, share| *share = worker.share(8)).unwrap();
    assert_eq!(shares, [0..3, 3..6, 6..8]);
}

#[test]
fn items_are_dropped_once_however_their_region_ends() {
    let (team, item) = (team(Policy::None, 3), std::sync::Arc::new(()));
    let items = || vec![item.clone(); 3];
    team.region_with(items(), |_, _| ()).unwrap();
    team.region_with(items(), |worker, _item| assert_ne!(worker.index(), 1)).unwrap_err();
    let nested = team.region(|_| team.region_with(items(), |_, _| ())).unwrap();
    assert!(nested.iter().all(|ran| matches!(ran, Err(TeamError::Nested))));
    assert_eq!(std::sync::Arc::strong_count(&item), 1);
}

#[test]
fn installed_tasks_run_on_all_of_the_teams_threads() {
    let passive = Team::with_wait_policy(&Placement::unpinned(3), WaitPolicy::Passive).unwrap();
    for team in [team(Policy::Compact, 1), team(Policy::Scatter, 5), spinning_team(3), passive] {
        let this_thread = || std::thread::current().id();
        // No task ends before all have begun, so each needs a thread of its own.
        let all_begun = std::sync::Barrier::new(team.threads());
        let task = |_| {
            all_begun.wait();
            this_thread()
        };
        let tasks = (0..team.threads()).into_par_iter().with_max_len(1).map(task);
        let used: HashSet<_> = team.install(|| tasks.collect()).unwrap();
        assert_eq!(used, HashSet::from_iter(team.region(|_| this_thread()).unwrap()));
    }
}

#[test]
fn a_panic_in_a_stolen_task_or_a_nested_install_is_an_error() {
    let (team, both_begun) = (team(Policy::None, 3), std::sync::Barrier::new(2));
    let stolen = || {
        both_begun.wait();
        panic!("bad")
    };
    let outcome = team.install(|| rayon::join(|| both_begun.wait(), stolen));
    assert_eq!(outcome.unwrap_err().to_string(), "thread 0 panicked: bad");
    assert!(matches!(team.install(|| team.install(|| ())), Ok(Err(TeamError::Nested))));
    assert_eq!(team.lead(|| team.install(|| 7)).unwrap(), 7);
}

#[cfg(target_os = "linux")]
mod on_linux {
    use super::*;
    use crate::system;

    /// Waits until the kernel shows every worker asleep, which takes an active team a second.
    fn await_sleep(workers: &[std::path::PathBuf]) {
        let sleeps = |task| std::fs::read_to_string(task).unwrap().contains(") S ");
        for _ in 0..20_000 {
            if workers.iter().all(sleeps) {
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        panic!("the team stayed awake");
    }

    #[test]
    fn an_idle_team_falls_asleep_and_can_be_woken() {
        let team = spinning_team(3);
        let task = |_: &Worker| std::fs::canonicalize("/proc/thread-self/stat").unwrap();
        await_sleep(&team.lead(|| team.region(task)).unwrap());
        assert_barrier_holds(&team);
    }

    #[test]
    fn a_worker_that_was_moved_is_noticed() {
        let all = system::allowed_cpus();
        for (policy, moved_to) in [(Policy::Compact, &all[..]), (Policy::None, &all[..1])] {
            let team = team(policy, 2);
            team.check_binding().unwrap();
            team.region(|worker| worker.index() == 1 && system::confine_thread(moved_to)).unwrap();
            let is_noticed =
                matches!(team.check_binding(), Err(TeamError::Moved { thread: 1, .. }));
            assert_eq!(is_noticed, all.len() > 1);
        }
    }

    fn masks(team: &Team) -> Vec<Vec<usize>> {
        team.region(|_| system::thread_mask().unwrap()).unwrap()
    }

    #[test]
    fn workers_are_bound_and_the_caller_is_not() {
        let team = team(Policy::Scatter, 5);
        assert_eq!(team.cpus(), team.placement().cpus());
        assert_eq!(masks(&team).concat(), team.cpus().unwrap());
        assert_eq!(system::thread_mask(), system::process_mask());
    }

    #[test]
    fn unpinned_workers_stay_inside_their_subset() {
        let one_cpu = Topology::detect().unwrap().subset(&"1s,1c,1t".parse().unwrap()).unwrap();
        let team = Team::new(&Placement::new(&one_cpu, Policy::None, 2).unwrap()).unwrap();
        assert_eq!(team.cpus(), None);
        assert_eq!(masks(&team), [[one_cpu.cpus()[0].id]; 2]);
    }

    #[test]
    #[cfg(feature = "hwloc")]
    fn a_placement_for_another_machine_runs_unpinned() {
        let other = Topology::from_synthetic("core:2 pu:1(indexes=0,60000)").unwrap();
        let team = Team::new(&Placement::new(&other, Policy::Compact, 2).unwrap()).unwrap();
        assert_eq!(team.cpus(), None);
        assert_eq!(masks(&team), vec![system::allowed_cpus(); 2]);
    }

    /// Runs itself again in a process of its own, since the cap cannot be lifted.
    #[test]
    fn starts_240_threads_under_a_4_gb_cap() {
        // This lets glibc give every thread an arena, as it does on a large machine.
        const MANY_ARENAS: (&str, &str) = ("MALLOC_ARENA_TEST", "4096");
        if std::env::var(MANY_ARENAS.0).as_deref() == Ok(MANY_ARENAS.1) {
            let team = team(Policy::Balanced, 240);
            let blocks = team.region(|_| vec![1_u8; 1000]).unwrap();
            assert_eq!(blocks.len(), 240);
            Vec::<u8>::new()
                .try_reserve(3_000_000_000)
                .expect("most of the space is left for data");
            let refusal = Team::new(&Placement::unpinned(MAX_THREADS)).unwrap_err();
            assert!(refusal.to_string().contains("MiB of address space"), "{refusal}");
            return;
        }
        let output = std::process::Command::new("sh")
            .args(["-c", "ulimit -v 3906250 && exec \"$0\" --test-threads=1 under_a_4_gb_cap"])
            .arg(std::env::current_exe().unwrap())
            .envs([MANY_ARENAS])
            .output()
            .unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
    }
}
