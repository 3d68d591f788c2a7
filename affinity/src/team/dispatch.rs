//! Lends borrowed closures to a team's threads, and gathers what they return.
//!
//! Everything here rests on one rule: whoever lends a closure waits, without unwinding, until the
//! relay has brought every baton back.
#![allow(unsafe_code)]

use std::cell::{Cell, OnceCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{self, NonNull};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::pool::Pool;
use super::region::{Failure, Region};
use super::relay::{Job, Relay};
use super::simulation::Simulation;
use super::trace::SERIAL;
use super::waiting::Vigil;
use super::{TeamError, Worker};

/// A [`Job`] is the address of one of these.
type Body<'a> = &'a (dyn Fn(&Worker) + Sync);

/// A closure beside its `Body`, away from what the lender writes meanwhile. A worker then fetches
/// one cache line to start on it, and not a chain of them.
#[repr(C, align(128))]
struct Loan<'a, F> {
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
pub(super) struct Dispatcher {
    shared: Arc<Shared>,
    /// Held by the caller from outside, since the regions of one team cannot overlap.
    turn: Mutex<()>,
    _pool: Pool,
}

struct Shared {
    relay: Relay,
    /// Takes the place of the relay below thread 0.
    simulation: Option<Simulation>,
    region: Region,
    /// The addresses of the teams that the present caller's work lies inside, this one included.
    enclosing: Mutex<Vec<usize>>,
}

impl Dispatcher {
    pub fn new(pool: Pool, region: Region, vigil: Vigil, simulation: Option<Simulation>) -> Self {
        let relay = Relay::new(pool.rayon.current_num_threads(), vigil);
        let shared = Arc::new(Shared { relay, simulation, region, enclosing: Mutex::default() });
        let theirs = Arc::clone(&shared);
        pool.rayon.spawn_broadcast(move |context| theirs.serve(context.index()));
        Self { shared, turn: Mutex::new(()), _pool: pool }
    }

    pub fn region(&self) -> &Region {
        &self.shared.region
    }

    pub fn simulation(&self) -> Option<&Simulation> {
        self.shared.simulation.as_ref()
    }

    /// Runs `body` on every worker, and returns the results in thread order. Where they have no
    /// size, nothing is done for each thread in turn.
    pub fn gather<R: Send>(&self, body: impl Fn(&Worker) -> R + Sync) -> Result<Vec<R>, TeamError> {
        let threads = self.region().threads();
        let mut results = Vec::<R>::with_capacity(threads);
        let slots = Slots(NonNull::from(results.spare_capacity_mut()).cast::<R>());
        // SAFETY: there is a slot for each worker, which runs this once.
        let fill = move |worker: &Worker| unsafe { slots.of(worker.index()).write(body(worker)) };
        let mut loan = Loan { body: &|_| (), closure: fill };
        loan.body = &loan.closure;
        if let Err(Failure { error, finished }) = self.run(&loan.body) {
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
        let Shared { relay, simulation, region, .. } = &*self.shared;
        if !self.is_led_by_this_thread() {
            return self.lead(false, || self.run(body))?;
        }
        let leading = LEADING.take();
        match simulation {
            None => relay.spread(0, job_of(body), || region.work(0, *body)),
            Some(simulation) => simulation.spread(job_of(body), || region.work(0, *body)),
        }
        Worker::new(0, region).phase(SERIAL);
        LEADING.set(leading);
        region.outcome()
    }

    /// Runs `series` on worker 0, and passes on its panic.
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

    fn call(&self, keeps_awake: bool, series: Body) -> Result<(), TeamError> {
        let Shared { relay, simulation, enclosing, .. } = &*self.shared;
        let mut teams =
            OWN.with(|own| own.get().map_or(vec![], |own| lock(&own.enclosing).clone()));
        if teams.contains(&self.shared.address()) {
            return Err(TeamError::Nested);
        }
        teams.push(self.shared.address());
        let _turn = lock(&self.turn);
        *lock(enclosing) = teams;
        relay.vigil.claim();
        relay.vigil.set_in_series(keeps_awake);
        simulation.iter().for_each(Simulation::step_aside);
        relay.call(job_of(&series));
        simulation.iter().for_each(Simulation::take_over);
        relay.vigil.set_in_series(false);
        Ok(())
    }

    fn is_led_by_this_thread(&self) -> bool {
        LEADING.get() == self.shared.address()
    }
}

impl Drop for Dispatcher {
    fn drop(&mut self) {
        self.shared.relay.dismiss();
        self.simulation().inspect(|simulation| simulation.dismiss(self.region().threads()));
    }
}

impl Shared {
    fn serve(self: &Arc<Self>, thread: usize) {
        OWN.with(|own| own.set(Arc::clone(self)).ok());
        LEADING.set(if thread == 0 { self.address() } else { 0 });
        let simulation = self.simulation.as_ref().inspect(|simulation| simulation.enrol(thread));
        let work = |job: Job| {
            // SAFETY: `job_of` made the job, and its lender waits until this thread has finished.
            let body = unsafe { *job.cast::<Body>() };
            match thread {
                0 => {
                    simulation.inspect(|simulation| simulation.take_over());
                    body(&Worker::new(0, &self.region));
                    simulation.inspect(|simulation| simulation.step_aside());
                }
                _ => self.region.work(thread, body),
            }
        };
        match simulation {
            Some(simulation) if thread > 0 => simulation.serve(thread, work),
            _ => self.relay.serve(thread, work),
        }
    }

    fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

/// Room for each worker's item or result.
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

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
