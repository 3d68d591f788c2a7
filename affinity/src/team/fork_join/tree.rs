//! Forks a job down a tree of threads, and joins them up the same tree.
//!
//! Each way takes about log₂ n steps, and each cache line is written by two threads.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, PoisonError};

use crate::team::hierarchy::ThreadTree;
use crate::team::primitives::{AtomicPtr, AtomicU8, Condvar, Job, Mutex};
use crate::team::waiting::Blocktime;

/// The states of a flag: the child is idle, or it has a job.
const JOINED: u8 = 0;
const FORKED: u8 = 1;
/// A bit that is added to the state while a thread sleeps until it changes.
const SLEEPER: u8 = 2;

/// The flag between a thread and its parent. The parent sets it to `FORKED` to start the child on
/// `job`, and the child to `JOINED` when its subtree has finished. It has a page on the child's node.
#[derive(Default)]
#[repr(align(4096))]
pub(super) struct ForkJoinFlag {
    state: AtomicU8,
    job: AtomicPtr<()>,
    sleep: Mutex<()>,
    changed: Condvar,
}

impl ForkJoinFlag {
    #[inline]
    fn set(&self, state: u8) {
        // Release: carries the job on the way down, and its results on the way up.
        if self.state.swap(state, Release) & SLEEPER != 0 {
            // The sleeper holds the lock until it waits, so the notification cannot be lost.
            drop(self.sleep.lock());
            self.changed.notify_one();
        }
    }

    #[inline]
    fn is(&self, wanted: u8) -> bool {
        self.state.load(Acquire) & FORKED == wanted
    }

    #[cold]
    fn sleep_until(&self, wanted: u8) {
        let mut lock = self.sleep.lock().unwrap_or_else(PoisonError::into_inner);
        let other = wanted ^ FORKED;
        let announce = || self.state.compare_exchange(other, other | SLEEPER, Acquire, Acquire);
        while !announce().is_err_and(|state| state & FORKED == wanted) {
            lock = self.changed.wait(lock).unwrap_or_else(PoisonError::into_inner);
        }
    }
}

/// A flag for each thread of a team. The parent of thread 0 is whoever calls from outside.
pub(super) struct ForkJoinTree {
    shape: Arc<ThreadTree>,
    flags: Vec<Box<ForkJoinFlag>>,
    pub blocktime: Blocktime,
}

impl ForkJoinTree {
    pub fn new(
        shape: Arc<ThreadTree>,
        flags: Vec<Box<ForkJoinFlag>>,
        blocktime: Blocktime,
    ) -> Self {
        Self { shape, flags, blocktime }
    }

    /// From outside, one caller at a time: has thread 0 do `job` alone. The caller has no CPU of
    /// its own, so it sleeps meanwhile.
    pub fn call(&self, job: Job) {
        self.fork(0, job);
        self.flags[0].sleep_until(JOINED);
    }

    /// On `thread`: starts all the threads below it on `job`, does `own_part`, and waits for them.
    #[inline]
    pub fn fork_join(&self, thread: usize, job: Job, own_part: impl FnOnce()) {
        self.children(thread).rev().for_each(|child| self.fork(child, job));
        own_part();
        self.children(thread).for_each(|child| self.wait(child, JOINED));
    }

    /// From outside, as the last call: makes every thread return from `serve`.
    pub fn shut_down(&self) {
        self.fork(0, std::ptr::null_mut());
    }

    /// The main loop of `thread`. `work` must not unwind.
    pub fn serve(&self, thread: usize, work: impl Fn(Job)) {
        loop {
            self.wait(thread, FORKED);
            let job = self.flags[thread].job.load(Relaxed);
            if job.is_null() {
                return self.children(thread).for_each(|child| self.fork(child, job));
            }
            match thread {
                0 => work(job),
                _ => self.fork_join(thread, job, || work(job)),
            }
            self.flags[thread].set(JOINED);
        }
    }

    #[inline]
    fn children(&self, thread: usize) -> impl DoubleEndedIterator<Item = usize> {
        self.shape.children(thread).iter().copied()
    }

    #[inline]
    fn fork(&self, thread: usize, job: Job) {
        self.flags[thread].job.store(job, Relaxed);
        self.flags[thread].set(FORKED);
    }

    #[inline]
    fn wait(&self, thread: usize, wanted: u8) {
        let flag = &self.flags[thread];
        // Thread 0 waits for a caller that may need its very CPU.
        if !self.blocktime.poll(thread > 0, || flag.is(wanted)) {
            flag.sleep_until(wanted);
        }
    }
}

#[cfg(all(test, loom))]
mod tests {
    use super::*;

    /// Each thread copies a relaxed cell that the caller wrote, and the caller reads the copies.
    /// A lost wake-up shows as a deadlock.
    fn check_jobs(shape: ThreadTree, jobs: usize, preemptions: usize) {
        use loom::sync::atomic::AtomicUsize;

        let (threads, shape) = (shape.threads(), Arc::new(shape));
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(preemptions);
        model.check(move || {
            let cells = Vec::from_iter((0..=threads).map(|_| AtomicUsize::new(0)));
            let flags = (0..threads).map(|_| Box::default()).collect();
            let tree = ForkJoinTree::new(shape.clone(), flags, Blocktime::zero());
            let shared = Arc::new((tree, cells));
            let start = |thread: usize| {
                let shared = shared.clone();
                loom::thread::spawn(move || {
                    let (tree, cells) = &*shared;
                    tree.serve(thread, |job| {
                        let sum = || cells[threads].load(Relaxed) + job.addr();
                        let copy = || cells[thread].store(sum(), Relaxed);
                        if thread == 0 { tree.fork_join(0, job, copy) } else { copy() }
                    });
                })
            };
            let (workers, (tree, cells)) = (Vec::from_iter((0..threads).map(start)), &*shared);
            for job in 1..=jobs {
                cells[threads].store(10 * job, Relaxed);
                tree.call(std::ptr::without_provenance_mut(job));
                assert!(cells[..threads].iter().all(|cell| cell.load(Relaxed) == 11 * job));
            }
            tree.shut_down();
            workers.into_iter().for_each(|worker| worker.join().unwrap());
        });
    }

    #[test]
    fn loom_a_flag_can_be_set_again_at_once() {
        check_jobs(ThreadTree::binomial(1), 2, 4);
        check_jobs(ThreadTree::binomial(2), 2, 2);
    }

    #[test]
    fn loom_a_job_and_its_results_cross_two_levels() {
        // Threads 1 and 2 share a core.
        let machine = crate::Topology::phi();
        let cpus = [(0, 0), (1, 0), (1, 1)].map(|(core, thread)| {
            machine.cpus().iter().filter(|cpu| cpu.core == core).nth(thread).unwrap().clone()
        });
        let chain = ThreadTree::spanning(3, &cpus);
        assert_eq!([chain.children(0), chain.children(1)], [[1], [2]]);
        check_jobs(chain, 1, 1);
    }
}
