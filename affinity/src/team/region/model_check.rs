//! Parallel regions on loom's threads, for checking protocols under every interleaving.

use std::sync::Arc;

use super::{Region, Worker};
use crate::Barrier;
use crate::team::waiting::WaitMode;

/// Runs `body` on `threads` workers, and returns when all have. Call it inside `loom::model`.
pub fn loom_region(threads: usize, body: impl Fn(&Worker) + Send + Sync + 'static) {
    let shared = Arc::new((Region::new(Barrier::new(threads), WaitMode::Yield, true), body));
    let work = move |index| {
        let (region, body) = &*shared;
        body(&Worker::new(index, region));
    };
    let spawn = |index| {
        let work = work.clone();
        loom::thread::spawn(move || work(index))
    };
    let others: Vec<_> = (1..threads).map(spawn).collect();
    work(0);
    for other in others {
        other.join().expect("loom reports a worker's panic itself");
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use loom::sync::atomic::AtomicUsize;

    use super::*;
    use crate::ReadyFlag;

    /// Relaxed cells: loom returns their stale values unless the protocol under test orders them.
    fn cells(count: usize) -> Vec<AtomicUsize> {
        (0..count).map(|_| AtomicUsize::new(0)).collect()
    }

    fn check_episodes(threads: usize, episodes: usize, meet: fn(&Worker)) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(if threads > 2 { 2 } else { 3 });
        model.check(move || {
            let cells = cells(threads * episodes);
            loom_region(threads, move |worker| {
                for episode in cells.chunks(threads) {
                    episode[worker.index()].store(1, Relaxed);
                    meet(worker);
                    assert!(episode.iter().all(|cell| cell.load(Relaxed) == 1), "stale read");
                }
            });
        });
    }

    #[test]
    fn loom_barrier_can_be_reused_at_once() {
        check_episodes(2, 2, |worker| worker.barrier());
    }

    #[test]
    fn loom_barrier_carries_writes_across_rounds() {
        check_episodes(3, 1, |worker| worker.barrier());
    }

    /// Threads 0 and 1 share a core.
    #[test]
    fn loom_barrier_carries_writes_up_and_down_its_trees() {
        let machine = crate::Topology::phi();
        let cpus = [0, 1, 4].map(|at| {
            machine.cpus().iter().filter(|cpu| cpu.core == at / 4).nth(at % 4).unwrap().clone()
        });
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(1);
        model.check(move || {
            let tree = crate::team::ThreadTree::gathering(3, &cpus);
            assert_eq!(tree.roots(), [0, 2]);
            let (barrier, cells) = (Barrier::on(tree, [(); 3].map(|()| Box::default())), cells(6));
            loom_region(3, move |worker| {
                for episode in cells.chunks(3) {
                    episode[worker.index()].store(1, Relaxed);
                    barrier.wait(worker, worker.index());
                    assert!(episode.iter().all(|cell| cell.load(Relaxed) == 1), "stale read");
                }
            });
        });
    }

    #[test]
    #[should_panic = "stale read"]
    fn loom_notices_a_missing_barrier() {
        check_episodes(2, 1, |worker| worker.yield_now());
    }

    #[test]
    fn loom_flag_carries_writes_to_a_reader_that_lags() {
        loom::model(|| {
            let (flag, cells) = (ReadyFlag::default(), cells(2));
            loom_region(2, move |worker| {
                for (generation, cell) in (1..).zip(&cells) {
                    if worker.index() == 1 {
                        cell.store(1, Relaxed);
                        flag.publish(generation);
                    } else {
                        worker.wait_for(&flag, generation);
                        assert_eq!(cell.load(Relaxed), 1);
                    }
                }
            });
        });
    }
}
