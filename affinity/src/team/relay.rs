//! Hands a job down a binomial tree of threads, and its completion back up.
//!
//! Each way takes ⌈log₂ n⌉ steps, and each cache line is written by two threads. A subtree holds
//! consecutive threads, so few steps cross from one part of the machine to another.

use std::sync::PoisonError;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam::utils::CachePadded;

use super::sync::{AtomicPtr, AtomicU8, Condvar, Mutex};
use super::waiting::Vigil;

/// The address of something to do. The relay only carries it.
pub(super) type Job = *mut ();

const WITH_PARENT: u8 = 0;
const WITH_CHILD: u8 = 1;
/// Set beside the holder while the other end sleeps.
const AWAITED: u8 = 2;

/// What a thread and its parent pass back and forth. The child works while it holds this.
#[derive(Default)]
struct Baton {
    state: AtomicU8,
    job: AtomicPtr<()>,
    sleep: Mutex<()>,
    passed: Condvar,
}

impl Baton {
    #[inline]
    fn pass(&self, holder: u8) {
        // Release: carries the job on the way down, and its results on the way up.
        if self.state.swap(holder, Release) & AWAITED != 0 {
            // The sleeper keeps the lock until it is sure to hear this.
            drop(self.sleep.lock());
            self.passed.notify_one();
        }
    }

    #[inline]
    fn is(&self, holder: u8) -> bool {
        self.state.load(Acquire) & WITH_CHILD == holder
    }

    #[cold]
    fn sleep_until(&self, holder: u8) {
        let mut lock = self.sleep.lock().unwrap_or_else(PoisonError::into_inner);
        let away = holder ^ WITH_CHILD;
        let announce = || self.state.compare_exchange(away, away | AWAITED, Acquire, Acquire);
        while !announce().is_err_and(|state| state & WITH_CHILD == holder) {
            lock = self.passed.wait(lock).unwrap_or_else(PoisonError::into_inner);
        }
    }
}

/// The batons of a team. The parent of thread 0 is whoever calls from outside.
pub(super) struct Relay {
    batons: Vec<CachePadded<Baton>>,
    pub vigil: Vigil,
}

impl Relay {
    pub fn new(threads: usize, vigil: Vigil) -> Self {
        Self { batons: (0..threads).map(|_| CachePadded::default()).collect(), vigil }
    }

    /// From outside, one caller at a time: has thread 0 do `job` alone. The caller has no CPU of
    /// its own, so it sleeps meanwhile.
    pub fn call(&self, job: Job) {
        self.hand(0, job);
        self.batons[0].sleep_until(WITH_PARENT);
    }

    /// On `thread`: does `own_part` while all the threads below it do `job`.
    #[inline]
    pub fn spread(&self, thread: usize, job: Job, own_part: impl FnOnce()) {
        self.children(thread).rev().for_each(|child| self.hand(child, job));
        own_part();
        self.children(thread).for_each(|child| self.wait(child, WITH_PARENT));
    }

    /// From outside, as the last call: makes every thread return from `serve`.
    pub fn dismiss(&self) {
        self.hand(0, std::ptr::null_mut());
    }

    /// The life of `thread`. `work` must not unwind.
    pub fn serve(&self, thread: usize, work: impl Fn(Job)) {
        loop {
            self.wait(thread, WITH_CHILD);
            let job = self.batons[thread].job.load(Relaxed);
            if job.is_null() {
                return self.children(thread).for_each(|child| self.hand(child, job));
            }
            match thread {
                0 => work(job),
                _ => self.spread(thread, job, || work(job)),
            }
            self.batons[thread].pass(WITH_PARENT);
        }
    }

    /// From the smallest subtree to the largest.
    #[inline]
    fn children(&self, thread: usize) -> impl DoubleEndedIterator<Item = usize> {
        let fitting = (self.batons.len() - thread).next_power_of_two().ilog2();
        (0..fitting.min(thread.trailing_zeros())).map(move |level| thread + (1 << level))
    }

    #[inline]
    fn hand(&self, thread: usize, job: Job) {
        self.batons[thread].job.store(job, Relaxed);
        self.batons[thread].pass(WITH_CHILD);
    }

    #[inline]
    fn wait(&self, thread: usize, holder: u8) {
        let baton = &self.batons[thread];
        // Thread 0 waits for a caller that may need its very CPU.
        if !self.vigil.watch(thread > 0, || baton.is(holder)) {
            baton.sleep_until(holder);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(not(loom))]
    fn the_tree_reaches_every_thread_once_in_logarithmic_time() {
        for threads in (1..70).chain([240, 4096]) {
            let relay = Relay::new(threads, Vigil::none());
            let mut reached_at = vec![None; threads];
            reached_at[0] = Some(0);
            for thread in 0..threads {
                for (delay, child) in (1..).zip(relay.children(thread).rev()) {
                    let step = reached_at[thread].unwrap() + delay;
                    assert_eq!(reached_at[child].replace(step), None);
                }
            }
            let last = reached_at.into_iter().map(Option::unwrap).max().unwrap();
            assert_eq!(last, threads.next_power_of_two().ilog2());
        }
    }

    /// Each thread copies a relaxed cell that the caller wrote, and the caller reads the copies.
    /// A lost wake-up shows as a deadlock.
    #[cfg(loom)]
    fn check_jobs(threads: usize, jobs: usize, preemptions: usize) {
        use loom::sync::atomic::AtomicUsize;

        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(preemptions);
        model.check(move || {
            let cells = Vec::from_iter((0..=threads).map(|_| AtomicUsize::new(0)));
            let shared = std::sync::Arc::new((Relay::new(threads, Vigil::none()), cells));
            let start = |thread: usize| {
                let shared = shared.clone();
                loom::thread::spawn(move || {
                    let (relay, cells) = &*shared;
                    relay.serve(thread, |job| {
                        let sum = || cells[threads].load(Relaxed) + job.addr();
                        let copy = || cells[thread].store(sum(), Relaxed);
                        if thread == 0 { relay.spread(0, job, copy) } else { copy() }
                    });
                })
            };
            let (workers, (relay, cells)) = (Vec::from_iter((0..threads).map(start)), &*shared);
            for job in 1..=jobs {
                cells[threads].store(10 * job, Relaxed);
                relay.call(std::ptr::without_provenance_mut(job));
                assert!(cells[..threads].iter().all(|cell| cell.load(Relaxed) == 11 * job));
            }
            relay.dismiss();
            workers.into_iter().for_each(|worker| worker.join().unwrap());
        });
    }

    #[test]
    #[cfg(loom)]
    fn loom_a_baton_can_be_passed_again_at_once() {
        check_jobs(1, 2, 4);
        check_jobs(2, 2, 2);
    }

    #[test]
    #[cfg(loom)]
    fn loom_a_job_and_its_results_cross_two_levels() {
        check_jobs(4, 1, 1);
    }
}
