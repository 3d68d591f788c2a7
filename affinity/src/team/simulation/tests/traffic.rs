//! Traffic that can be counted by hand, and its times at stated rates.

use super::*;
use crate::hidden::{Bandwidths, Host, Traffic};
use crate::{Cpu, touches};

const MIB: usize = 1 << 20;
const EPYC: Bandwidths =
    Bandwidths { core: Some(35.0), l3: Some(45.0), link: Some(100.0), node: Some(40.0) };

/// Threads on these cores of the EPYC: 8 to an L3 of 32 MiB, 16 to a node and 64 to a package.
fn team(cpus: &[usize], host: Option<Host>) -> Team {
    let model = Model { topology: Topology::epyc(), bandwidths: EPYC, host, ..model() };
    Team::simulated(&Placement::explicit(&model.topology, cpus, cpus.len()).unwrap(), &model)
        .unwrap()
}

/// No memory need lie at these addresses.
fn touch(mebibytes: std::ops::Range<usize>, is_write: bool) {
    let start = std::ptr::without_provenance::<u8>((1 + mebibytes.start) * MIB);
    touches(|log| log.rows(start, [1, mebibytes.len() * MIB, 0], is_write));
}

/// The MiB that are local, remote and between packages, and the GB/s of them all.
fn run(team: &Team, past: &mut PastRuns, body: impl Fn(&crate::Worker) + Sync) -> ([u64; 3], f64) {
    let start = team.now();
    let Traffic { local, remote, between_packages, .. } =
        team.simulate(past, || team.region(body)).1.unwrap().traffic;
    let rate = (local + remote) as f64 / (team.now() - start).as_nanos() as f64;
    ([local, remote, between_packages].map(|bytes| bytes / MIB as u64), rate)
}

#[test]
fn a_cache_keeps_what_was_used_last() {
    let (team, past) = (team(&[0], None), &mut PastRuns::default());
    let mut missed = |range: std::ops::Range<usize>, is_write| {
        run(&team, past, |_| touch(range.clone(), is_write)).0[0]
    };
    assert_eq!([missed(0..32, false), missed(0..32, false)], [32, 0]);
    assert_eq!([missed(0..33, false), missed(0..33, false)], [1, 33]);
    // A write that misses is a read and a write-back. A line that stays dirty costs no more.
    assert_eq!([missed(40..50, true), missed(40..50, true), missed(32..33, true)], [20, 0, 1]);
}

#[test]
fn a_block_of_a_matrix_takes_only_its_own_lines() {
    let block = |_: &crate::Worker| {
        touches(|log| log.rows(std::ptr::without_provenance::<f64>(MIB), [4096, 96, 8192], false))
    };
    let (team, past) = (team(&[0], None), &mut PastRuns::default());
    assert_eq!([(); 2].map(|()| run(&team, past, block).0[0]), [3, 0]);
}

#[test]
fn a_write_takes_its_lines_from_the_other_caches() {
    // In one L3, in the next, on the next node, and in the other package.
    let (team, past) = (team(&[0, 1, 8, 16, 64], None), &mut PastRuns::default());
    let mut shared = || {
        let body = |worker: &crate::Worker| {
            touch(0..usize::from(worker.index() == 0), true);
            worker.barrier();
            touch(0..1, false);
        };
        run(&team, past, body).0
    };
    assert_eq!([shared(), shared()], [[3, 2, 1], [1, 2, 1]]);
}

#[test]
fn pages_lie_where_the_policy_and_their_first_touch_put_them() {
    let counts = |arrange: fn(&mut PastRuns)| {
        let past = &mut PastRuns::default();
        arrange(past);
        run(&team(&[0], None), past, |_| touch(0..8, false)).0
    };
    assert_eq!(counts(|past| past.pages().place(MIB..4 * MIB, 1)), [5, 3, 0]);
    assert_eq!(counts(|past| past.pages().interleave((0..8).collect())), [1, 7, 4]);
}

#[test]
fn threads_share_each_link_that_their_bytes_pass() {
    let rate = |cpus: Vec<usize>, home: fn(&Cpu) -> usize| {
        let (team, past) = (team(&cpus, None), &mut PastRuns::default());
        for (thread, cpu) in team.placement().cpu_by_thread().iter().enumerate() {
            past.pages().place((1 + 64 * thread) * MIB..(65 + 64 * thread) * MIB, home(cpu));
        }
        run(&team, past, |worker| touch(64 * worker.index()..64 * worker.index() + 64, false)).1
    };
    let served = |demand: f64, capacity: f64| (demand.powi(-3) + capacity.powi(-3)).cbrt().recip();
    for (found, expected) in [
        (rate(vec![0], |cpu| cpu.numa), served(35.0, 40.0)),
        (rate(vec![0, 128], |cpu| cpu.numa), served(35.0, 40.0)),
        (rate((0..16).collect(), |cpu| cpu.numa), served(16.0 * 35.0, 40.0)),
        (rate((0..128).step_by(16).collect(), |cpu| cpu.numa), 8.0 * served(35.0, 40.0)),
        (rate((0..8).collect(), |cpu| cpu.id), served(8.0 * 35.0, 45.0)),
        (rate((0..64).step_by(8).collect(), |cpu| cpu.numa + 4), served(8.0 * 35.0, 100.0)),
    ] {
        assert!((found / expected - 1.0).abs() < 0.02, "{found} against {expected}");
    }
}

#[test]
fn interleaved_pages_get_no_more_than_all_nodes_give() {
    let (team, past) = (team(&Vec::from_iter((0..64).step_by(4)), None), &mut PastRuns::default());
    past.pages().interleave((0..4).collect());
    let stream =
        |worker: &crate::Worker| touch(64 * worker.index()..64 * worker.index() + 64, false);
    let rate = run(&team, past, stream).1;
    assert!((130.0..4.0 * 40.0).contains(&rate), "{rate}");
}

#[test]
fn the_real_cores_own_waits_are_no_work() {
    let rates = [5.0, 50.0].map(|memory| {
        let team = team(&[0], Some(Host { cache_bytes: MIB, memory, cache: 100.0 }));
        let stream = |_: &crate::Worker| {
            touch(0..64, false);
            spend((64.0 * MIB as f64 / memory) as usize);
        };
        run(&team, &mut PastRuns::default(), stream).1
    });
    assert!((rates[0] / rates[1] - 1.0).abs() < 1e-3 && rates[0] > 29.0, "{rates:?}");
}
