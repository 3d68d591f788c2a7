use super::*;
use crate::data::random::Stream;

/// The verdict on a run of a second, after which the second of two workers has these counts.
fn cause(change: impl FnOnce(&mut ThreadUsage, &mut Usage)) -> Option<Cause> {
    let cpu_times = Some(CpuTimes { others: 0.0, stolen: vec![0.0; 2], tick: 0.01 });
    let before = Usage {
        workers: vec![Default::default(); 2],
        is_pinned: true,
        cpu_times,
        ..Usage::default()
    };
    let mut worker = ThreadUsage { cpu_seconds: 1.0, minor_faults: 90_000, ..Default::default() };
    let mut after = Usage { workers: vec![(worker, 1.0)], ..before.clone() };
    change(&mut worker, &mut after);
    after.workers.push((worker, 1.0));
    after.cause_since(&before, 1.0, &[0.5, 1.0], 90_000)
}

fn queue(worker: &mut ThreadUsage, seconds: f64) {
    (worker.cpu_seconds, worker.queued_seconds, worker.preemptions) = (1.0 - seconds, seconds, 9);
}

#[test]
fn each_count_names_its_cause() {
    assert_eq!(cause(|worker, _| queue(worker, 0.06)), Some(Cause::Load));
    let preempted = |worker: &mut ThreadUsage, _: &mut Usage| {
        (worker.cpu_seconds, worker.preemptions) = (0.9, 9);
    };
    assert_eq!(cause(preempted), Some(Cause::Load));
    assert_eq!(cause(|worker, _| worker.cpu_seconds = 0.9), Some(Cause::Steal));
    assert_eq!(
        cause(|_, all| all.cpu_times.as_mut().unwrap().stolen[1] = 0.07),
        Some(Cause::Steal)
    );
    assert_eq!(cause(|_, all| all.throttled_seconds = 0.2), Some(Cause::Throttling));
    assert_eq!(cause(|worker, _| worker.major_faults = 1), Some(Cause::Paging));
    assert_eq!(cause(|worker, _| worker.minor_faults = 150_000), Some(Cause::Paging));
}

#[test]
fn what_a_case_does_to_itself_is_no_disturbance() {
    assert_eq!(cause(|worker, _| queue(worker, 0.04)), None);
    assert_eq!(cause(|worker, _| (worker.cpu_seconds, worker.sleeps) = (0.1, 3)), None);
    assert_eq!(cause(|worker, all| (queue(worker, 0.3), all.caller_seconds = 0.3).0), None);
    let unpinned = |others| {
        cause(|worker, all| {
            queue(worker, 0.5);
            (all.is_pinned, all.cpu_times.as_mut().unwrap().others) = (false, others);
        })
    };
    assert_eq!([0.0, 0.5].map(unpinned), [None, Some(Cause::Load)]);
}

#[test]
fn losses_add_up_until_only_the_work_is_left() {
    assert_eq!(most_delay(2.0, &[[1.0, 2.0]]), 1.0);
    assert_eq!(most_delay(2.0, &[[0.25, 1.0], [0.25, 1.0]]), 0.5);
    assert_eq!(most_delay(2.0, &[[1.0, 2.0]; 384]), 1.0);
    assert_eq!(most_delay(2.0, &[[1.0, 0.5]; 384]), 2.0);
}

#[test]
fn others_have_the_busy_time_of_our_cpus_less_our_own() {
    let all = "cpu  900 9 90 9000 9 9 9 9 0 0\ncpu0 100 2 30 5000 7 1 1 4 0 0\n\
               cpu1 700 0 0 10 0 0 0 0 0 0\ncpu2 100 0 10 4000 0 0 0 0 0 0\nintr 5\n";
    let process = "42 (a) b) R 1 42 42 0 -1 4194304 80 0 0 0 150 20 0 0 20 0 3";
    let expected = CpuTimes { others: 242.0 - 170.0, stolen: vec![4.0, 0.0], tick: 1.0 };
    assert_eq!(CpuTimes::parse(all, process, &[0, 2], 1.0), Some(expected));
}

#[test]
#[cfg(target_os = "linux")]
fn an_unpinned_team_counts_stolen_time_within_its_mask() {
    use crate::affinity::{Placement, Policy, Topology};
    let one_cpu = Topology::detect().unwrap().subset(&":1t".parse().unwrap()).unwrap();
    let team = Team::new(&Placement::new(&one_cpu, Policy::None, 2).unwrap()).unwrap();
    assert_eq!(Usage::read(&team, 1.0).unwrap().cpu_times.unwrap().stolen.len(), 1);
}

/// The verdict on a run in which pinned threads were `busy`, and queued for their `losses`.
fn verdict(seconds: f64, busy: &[f64], losses: &[f64]) -> Option<Cause> {
    let worker = |&lost: &f64| {
        let usage =
            ThreadUsage { cpu_seconds: seconds - lost, queued_seconds: lost, ..Default::default() };
        (usage, seconds)
    };
    let usage = |workers| Usage { workers, is_pinned: true, ..Usage::default() };
    let before = usage(vec![Default::default(); losses.len()]);
    usage(losses.iter().map(worker).collect()).cause_since(&before, seconds, busy, 0)
}

#[test]
fn a_loss_counts_only_if_the_run_felt_it() {
    assert_eq!(verdict(1.0, &[0.92, 1.0], &[0.0, 0.08]), Some(Cause::Load));
    // The second thread had time to spare, or the first took over its work.
    assert_eq!(verdict(1.0, &[1.0, 0.5], &[0.0, 0.08]), None);
    assert_eq!(verdict(1.0, &[1.0, 1.0], &[0.0, 0.08]), None);
    assert_eq!(verdict(1.0, &[1.0, 1.0], &[0.0, 0.5]), Some(Cause::Load));
}

/// Of 100 cases with equal shares of `work` on 384 threads, those that get six clean runs before
/// they run out of retakes. `neighbours` processes each take half of a CPU.
///
/// On each CPU, kernel threads run ten times a second for 5 to 100 µs. Daemons run on some CPU 200
/// times a second for 0.05 to 10 ms, which takes 0.38 of a CPU in all.
fn usable_cases(work: f64, neighbours: usize) -> usize {
    let mut stream = Stream::new(7, 0);
    let mut is_clean = || {
        let mut losses = [0.0; 384];
        losses[..neighbours].fill(work);
        for (rate, least, most) in [(3840.0, 5e-6, 1e-4), (200.0, 5e-5, 1e-2)] {
            let mut now = -stream.uniform().ln() / rate;
            while now < work {
                let length = least * f64::powf(most / least, stream.uniform());
                losses[(384.0 * stream.uniform()) as usize] += length;
                now -= stream.uniform().ln() / rate;
            }
        }
        let busy = losses.map(|lost| work + lost);
        verdict(busy.into_iter().fold(0.0, f64::max), &busy, &losses).is_none()
    };
    (0..100).filter(|_| (0..12).filter(|_| is_clean()).count() >= 6).count()
}

#[test]
fn daemons_leave_a_wide_team_usable_and_a_busy_neighbour_does_not() {
    for work in [0.001, 0.005, 0.02, 0.05, 0.2] {
        assert!(usable_cases(work, 0) >= 90, "{work} s: {}", usable_cases(work, 0));
        assert_eq!(usable_cases(work.max(0.005), 1), 0, "{work} s");
    }
}
