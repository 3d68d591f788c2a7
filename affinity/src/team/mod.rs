//! A pinned thread pool with OpenMP-style parallel regions.
//!
//! Each part uses only those before it: `primitives`, `waiting`, `hierarchy`, `simulation` (virtual time),
//! `sync` (flags, counters and barriers), `region` (what workers see), `pool`, `binding` and
//! `fork_join` (how regions start and end).

mod binding;
mod fork_join;
mod hierarchy;
mod pool;
mod primitives;
mod region;
mod simulation;
mod sync;
mod timing;
mod waiting;

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use binding::Binding;
use fork_join::Dispatcher;
pub use hierarchy::ThreadTree;
use pool::Pool;
pub use pool::team_address_space;
use primitives::lock;
use region::Region;
#[cfg(loom)]
pub use region::loom_region;
pub use region::{Trace, Worker};
use simulation::Simulation;
pub use simulation::{
    Account, Bandwidths, Host, Model, Pages, PastRuns, Touches, Traffic, is_any_simulated, touches,
};
pub use sync::{Barrier, Counter, ReadyFlag};
pub use waiting::WaitPolicy;
use waiting::{Blocktime, WaitMode};

use crate::{Cpu, Placement, TeamError};

/// Worker threads that stay on their CPUs. They fall asleep soon after a region, and at once when
/// another team is called.
///
/// They are the threads of a rayon pool: [`install`](Self::install) runs parallel iterators on them.
pub struct Team {
    dispatcher: Dispatcher,
    placement: Placement,
    tree: Arc<ThreadTree>,
    binding: Binding,
    busy_when_taken: Mutex<Vec<Duration>>,
}

impl Team {
    /// Starts one worker for each thread of the placement. The calling thread stays unbound.
    ///
    /// Where the system cannot bind, or the placement has CPUs that this process may not use, the
    /// whole team runs unpinned and [`cpus`](Self::cpus) is `None`. Under an address-space limit,
    /// this also caps glibc's malloc arenas, which reserve 64 MiB for each thread.
    pub fn new(placement: &Placement) -> Result<Self, TeamError> {
        Self::with_wait_policy(placement, WaitPolicy::default())
    }

    /// The same, with a choice of how the workers wait.
    pub fn with_wait_policy(placement: &Placement, policy: WaitPolicy) -> Result<Self, TeamError> {
        Self::start(placement, placement, policy, None)
    }

    /// A team in virtual time, whose `placement` is on the machine of `model`.
    #[doc(hidden)]
    pub fn simulated(placement: &Placement, model: &Model) -> Result<Self, TeamError> {
        let (threads, cpus) = (placement.threads(), model.cpus_of(placement));
        if cpus.len() != threads {
            let cause = "the simulated machine lacks their CPUs".to_owned();
            return Err(TeamError::Start { threads, cause });
        }
        let real = model.real_cpu.map_or_else(|| placement.clone(), |cpu| placement.all_on(cpu));
        Self::start(placement, &real, WaitPolicy::Passive, Some((model, cpus)))
    }

    /// `real` is where the threads run, which differs from `placement` only in virtual time.
    fn start(
        placement: &Placement,
        real: &Placement,
        policy: WaitPolicy,
        simulated: Option<(&Model, Vec<Cpu>)>,
    ) -> Result<Self, TeamError> {
        let threads = placement.threads();
        let pool = Pool::start(threads).map_err(|cause| TeamError::Start { threads, cause })?;
        let binding = Binding::apply(&pool, real);
        let cpus = simulated.as_ref().map_or(placement.cpu_by_thread(), |(_, cpus)| cpus);
        let tree = Arc::new(ThreadTree::spanning(threads, cpus));
        let barrier =
            Barrier::on(ThreadTree::gathering(threads, cpus), pool.broadcast(|_| Box::default()));
        let simulation = simulated.map(|(model, cpus)| Simulation::new(model, cpus, tree.clone()));
        let shares_cpus = simulation.is_some() || binding.is_oversubscribed(real);
        let (wait_mode, blocktime) = match policy {
            WaitPolicy::Passive => (WaitMode::Sleep, Blocktime::zero()),
            _ if shares_cpus => (WaitMode::Yield, Blocktime::zero()),
            _ => (WaitMode::Spin, Blocktime::new(policy)),
        };
        let dispatcher = Dispatcher::new(
            pool,
            Region::new(barrier, wait_mode, shares_cpus),
            (tree.clone(), blocktime),
            simulation,
        );
        let busy_when_taken = Mutex::new(vec![Duration::ZERO; threads]);
        Ok(Self { dispatcher, placement: placement.clone(), tree, binding, busy_when_taken })
    }

    /// The number of workers.
    pub fn threads(&self) -> usize {
        self.placement.threads()
    }

    /// The placement that the team was asked to take.
    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// The tree along which its regions fork and join.
    #[doc(hidden)]
    pub fn tree(&self) -> &Arc<ThreadTree> {
        &self.tree
    }

    /// Whether the team runs in virtual time.
    #[doc(hidden)]
    pub fn is_simulated(&self) -> bool {
        self.dispatcher.simulation().is_some()
    }

    /// The CPU that each worker read back from the system, or `None` for an unpinned team.
    pub fn cpus(&self) -> Option<&[usize]> {
        match &self.binding {
            _ if self.is_simulated() => self.placement.cpus(),
            Binding::Pinned(cpus) => Some(cpus),
            Binding::Unpinned(_) => None,
        }
    }

    /// The CPUs on which any worker may run, in ascending order.
    pub fn allowed_cpus(&self) -> &[usize] {
        match &self.binding {
            Binding::Unpinned(mask) if !self.is_simulated() => mask,
            _ => self.placement.mask(),
        }
    }

    /// Whether some workers share a CPU, by their placement or for want of other CPUs.
    pub fn is_oversubscribed(&self) -> bool {
        match self.dispatcher.simulation() {
            Some(_) => self.placement.is_oversubscribed(),
            None => self.binding.is_oversubscribed(&self.placement),
        }
    }

    /// Has every worker read its mask back again, and fails if one has been moved.
    pub fn check_binding(&self) -> Result<(), TeamError> {
        self.region(|worker| self.binding.check(worker.index()))?.into_iter().collect()
    }

    /// Runs `body` once on every worker, and returns the results in thread order. Regions
    /// started from several threads run one after another.
    pub fn region<R: Send>(&self, body: impl Fn(&Worker) -> R + Sync) -> Result<Vec<R>, TeamError> {
        self.dispatcher.gather(body)
    }

    /// A region in which worker `t` owns the `t`-th item, such as its part of a mutable slice.
    ///
    /// # Panics
    /// If there is not exactly one item for each worker.
    pub fn region_with<T: Send, R: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        body: impl Fn(&Worker, T) -> R + Sync,
    ) -> Result<Vec<R>, TeamError> {
        self.dispatcher.gather_with(items.into_iter().collect(), body)
    }

    /// Runs `series` on worker 0, as OpenMP runs a program on its primary thread. The others poll
    /// for the regions that it starts, unless the team is oversubscribed or passive.
    ///
    /// A region started from outside wakes worker 0, and then the caller, through the operating
    /// system, which takes microseconds. A series pays that once.
    ///
    /// ```
    /// use manycore_affinity::{Placement, Team, TeamError};
    ///
    /// let team = Team::new(&Placement::unpinned(2))?;
    /// let percentages = team.lead(|| {
    ///     let counts = team.region(|worker| worker.share(5).len())?;
    ///     let total: usize = counts.iter().sum();
    ///     team.region(|worker| 100 * counts[worker.index()] / total)
    /// })?;
    /// assert_eq!(percentages, [60, 40]);
    /// # Ok::<(), TeamError>(())
    /// ```
    pub fn lead<R: Send, E: From<TeamError> + Send>(
        &self,
        series: impl FnOnce() -> Result<R, E> + Send,
    ) -> Result<R, E> {
        self.dispatcher.lead(true, series)?
    }

    /// Runs `work` on worker 0, while the other workers steal the rayon tasks that it makes. So
    /// parallel iterators, `join` and `scope` inside it use this team, and not rayon's global pool.
    ///
    /// It is one region: a panic in `work` or in its tasks gives [`TeamError::Panic`] for thread 0,
    /// and no other region of this team can start inside it. A simulated team gives worker 0 all
    /// the tasks, so they must not wait for each other.
    ///
    /// ```
    /// use manycore_affinity::{Placement, Policy, Team, Topology};
    /// use rayon::prelude::*;
    ///
    /// let topology = Topology::detect()?;
    /// let team = Team::new(&Placement::new(&topology, Policy::Scatter, topology.cores())?)?;
    /// let values: Vec<u64> = (1..=1000).collect();
    /// let squares: u64 = team.install(|| values.par_iter().map(|value| value * value).sum())?;
    /// assert_eq!(squares, 333_833_500);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn install<R: Send>(&self, work: impl FnOnce() -> R + Send) -> Result<R, TeamError> {
        let (mut work, done) = (Some(work), ReadyFlag::default());
        let only_for_worker_0 = (0..self.threads()).map(|_| work.take());
        let mut results = self.region_with(only_for_worker_0, |worker, work| {
            let result = work.map(|work| work()).inspect(|_| done.publish(1));
            worker.wait_until(|| {
                rayon::yield_now();
                done.generation() > 0
            });
            result
        })?;
        Ok(results.swap_remove(0).expect("worker 0 had the work"))
    }

    /// Each worker's time in regions since the last call, less its waits at barriers and flags.
    pub fn take_busy_times(&self) -> Vec<Duration> {
        let now = self.busy_times();
        let before = std::mem::replace(&mut *lock(&self.busy_when_taken), now.clone());
        now.into_iter().zip(before).map(|(now, before)| now - before).collect()
    }

    /// The same since the team started.
    pub fn busy_times(&self) -> Vec<Duration> {
        let real = || self.dispatcher.region().busy_times();
        self.dispatcher.simulation().map_or_else(real, Simulation::busy_times)
    }
}

impl fmt::Debug for Team {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut team = formatter.debug_struct("Team");
        team.field("threads", &self.threads()).field("cpus", &self.cpus()).finish_non_exhaustive()
    }
}

#[cfg(all(test, not(loom)))]
mod tests;
