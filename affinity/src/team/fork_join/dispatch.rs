//! Lends borrowed closures to a team's threads, and gathers what they return.
//!
//! Everything here rests on one rule: whoever lends a closure waits, without unwinding, until
//! every thread has joined.
#![allow(unsafe_code)]

use std::cell::{Cell, OnceCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{self, NonNull};
use std::sync::{Arc, Mutex};

use super::tree::ForkJoinTree;
use crate::TeamError;
use crate::team::hierarchy::ThreadTree;
use crate::team::pool::Pool;
use crate::team::primitives::{Job, lock};
use crate::team::region::{Failure, Region, SERIAL, Worker};
use crate::team::simulation::Simulation;
use crate::team::waiting::Blocktime;

/// A [`Job`] is the address of one of these.
type Body<'a> = &'a (dyn Fn(&Worker) + Sync);

/// A closure and the reference to it, on a cache line that the caller's other variables do not
/// share. A worker then fetches one line to start on it, and not a chain of them.
#[repr(C, align(128))]
struct AlignedBody<'a, F> {
    body: Body<'a>,
    closure: F,
}

thread_local! {
    /// On a worker, its team.
    static OWN: OnceCell<Arc<Shared>> = const { OnceCell::new() };
    /// On worker 0, between the regions of a series, the address of its team.
    static LEADING: Cell<usize> = const { Cell::new(0) };
}

/// A team's threads, waiting for work.
pub(in crate::team) struct Dispatcher {
    shared: Arc<Shared>,
    /// Held by the caller from outside, since the regions of one team cannot overlap.
    caller: Mutex<()>,
    _pool: Pool,
}

struct Shared {
    tree: ForkJoinTree,
    /// In virtual time, this forks and joins the threads other than 0.
    simulation: Option<Simulation>,
    region: Region,
    /// The addresses of this team and of those whose regions enclose the present call, to detect nesting.
    enclosing: Mutex<Vec<usize>>,
}

impl Dispatcher {
    pub fn new(
        pool: Pool,
        region: Region,
        (tree, blocktime): (Arc<ThreadTree>, Blocktime),
        simulation: Option<Simulation>,
    ) -> Self {
        let tree = ForkJoinTree::new(tree, pool.broadcast(|_| Box::default()), blocktime);
        let shared = Arc::new(Shared { tree, simulation, region, enclosing: Mutex::default() });
        let theirs = Arc::clone(&shared);
        pool.rayon.spawn_broadcast(move |context| theirs.serve(context.index()));
        Self { shared, caller: Mutex::new(()), _pool: pool }
    }

    pub fn region(&self) -> &Region {
        &self.shared.region
    }

    pub fn simulation(&self) -> Option<&Simulation> {
        self.shared.simulation.as_ref()
    }

    /// Runs `body` on every worker, and returns the results in thread order. Zero-sized results
    /// cost no serial pass over the threads.
    pub fn gather<R: Send>(&self, body: impl Fn(&Worker) -> R + Sync) -> Result<Vec<R>, TeamError> {
        let threads = self.region().threads();
        let mut results = Vec::<R>::with_capacity(threads);
        let slots = Slots(NonNull::from(results.spare_capacity_mut()).cast::<R>());
        // SAFETY: there is a slot for each worker, which runs this once.
        let fill = move |worker: &Worker| unsafe { slots.of(worker.index()).write(body(worker)) };
        let mut aligned = AlignedBody { body: &|_| (), closure: fill };
        aligned.body = &aligned.closure;
        if let Err(Failure { error, finished }) = self.run(&aligned.body) {
            for thread in finished {
                // SAFETY: this worker filled its slot, and the vector, still empty, will not drop it.
                unsafe { results.as_mut_ptr().add(thread).drop_in_place() };
            }
            return Err(error);
        }
        // SAFETY: every worker has filled its slot.
        unsafe { results.set_len(threads) };
        Ok(results)
    }

    /// The same, moving each of `items` to its worker. Workers only read the list, so they do not
    /// contend for its cache lines.
    pub fn gather_with<T: Send, R: Send>(
        &self,
        mut items: Vec<T>,
        body: impl Fn(&Worker, T) -> R + Sync,
    ) -> Result<Vec<R>, TeamError> {
        let threads = self.region().threads();
        assert_eq!(items.len(), threads, "one item for each worker");
        // SAFETY: the items stay where they are, and the vector will not drop them.
        unsafe { items.set_len(0) };
        let slots = Slots(NonNull::from(items.spare_capacity_mut()).cast::<T>());
        // SAFETY: each worker runs this once, and its slot holds an item.
        let results =
            self.gather(|worker| body(worker, unsafe { slots.of(worker.index()).read() }));
        if matches!(results, Err(TeamError::Nested)) {
            // SAFETY: the region never started, so all the items are still there.
            unsafe { items.set_len(threads) };
        }
        results
    }

    /// Not generic, so that it is compiled once and not for every region.
    fn run(&self, body: &Body) -> Result<(), Failure> {
        let Shared { tree, simulation, region, .. } = &*self.shared;
        if !self.is_led_by_this_thread() {
            return self.lead(false, || self.run(body))?;
        }
        let leading = LEADING.take();
        match simulation {
            None => tree.fork_join(0, job_of(body), || Worker::run(0, region, *body)),
            Some(simulation) => {
                simulation.fork_join(job_of(body), || Worker::run(0, region, *body))
            }
        }
        Worker::new(0, region).phase(SERIAL);
        LEADING.set(leading);
        region.outcome()
    }

    /// Runs `series` on worker 0, and passes on its panic. With `keeps_awake`, the other workers
    /// do not sleep until it ends.
    pub fn lead<R: Send>(
        &self,
        keeps_awake: bool,
        series: impl FnOnce() -> R + Send,
    ) -> Result<R, TeamError> {
        if self.is_led_by_this_thread() {
            return Ok(series());
        }
        let (series, outcome) = (Mutex::new(Some(series)), Mutex::new(None));
        self.call(keeps_awake, &|_| {
            let series = lock(&series).take().expect("only worker 0 takes it");
            *lock(&outcome) = Some(catch_unwind(AssertUnwindSafe(series)));
        })?;
        let outcome = lock(&outcome).take().expect("worker 0 ran the series");
        Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
    }

    /// Wakes worker 0 to run `series`, and sleeps until it has.
    fn call(&self, keeps_awake: bool, series: Body) -> Result<(), TeamError> {
        let Shared { tree, simulation, enclosing, .. } = &*self.shared;
        let mut teams =
            OWN.with(|own| own.get().map_or(vec![], |own| lock(&own.enclosing).clone()));
        if teams.contains(&self.shared.address()) {
            return Err(TeamError::Nested);
        }
        teams.push(self.shared.address());
        let _caller = lock(&self.caller);
        *lock(enclosing) = teams;
        tree.blocktime.make_current();
        tree.blocktime.set_in_series(keeps_awake);
        simulation.iter().for_each(Simulation::pause_primary);
        tree.call(job_of(&series));
        simulation.iter().for_each(Simulation::resume_primary);
        tree.blocktime.set_in_series(false);
        Ok(())
    }

    fn is_led_by_this_thread(&self) -> bool {
        LEADING.get() == self.shared.address()
    }
}

impl Drop for Dispatcher {
    fn drop(&mut self) {
        self.shared.tree.shut_down();
        self.simulation().inspect(|simulation| simulation.shut_down(self.region().threads()));
    }
}

impl Shared {
    fn serve(self: &Arc<Self>, thread: usize) {
        OWN.with(|own| own.set(Arc::clone(self)).ok());
        LEADING.set(if thread == 0 { self.address() } else { 0 });
        let simulation = self.simulation.as_ref().inspect(|simulation| simulation.register(thread));
        let work = |job: Job| {
            // SAFETY: `job_of` made the job, and its lender waits until this thread has finished.
            let body = unsafe { *job.cast::<Body>() };
            match thread {
                0 => {
                    simulation.inspect(|simulation| simulation.resume_primary());
                    body(&Worker::new(0, &self.region));
                    simulation.inspect(|simulation| simulation.pause_primary());
                }
                _ => Worker::run(thread, &self.region, body),
            }
        };
        match simulation {
            Some(simulation) if thread > 0 => simulation.serve(thread, work),
            _ => self.tree.serve(thread, work),
        }
    }

    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

/// An array with a slot for each worker's item or result.
struct Slots<R>(NonNull<R>);

// SAFETY: workers only move values in or out, each at a slot of its own.
unsafe impl<R: Send> Sync for Slots<R> {}

impl<R> Slots<R> {
    fn of(&self, thread: usize) -> *mut R {
        self.0.as_ptr().wrapping_add(thread)
    }
}

fn job_of(body: &Body) -> Job {
    ptr::from_ref(body).cast_mut().cast()
}
