//! Which CPU each thread of a team gets.

mod bind;
mod places;
mod policy;
mod tree;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

pub use bind::Bind;
pub use places::Places;
pub(crate) use places::{Level, Permutation, parse_proclist};
pub use policy::Policy;
pub(crate) use tree::Order;

use crate::{Cache, Cpu, Error, MAX_THREADS, Topology, format_cpu_list, system};

/// The cache sizes to assume where the system does not tell. Most processors have at least these.
const ASSUMED_CACHES: CacheShare =
    CacheShare { l1: 32 << 10, l2: 512 << 10, l3: 0, known_levels: 0 };

/// The bytes of data cache that one thread of a placement can count on. Threads that share
/// one CPU count as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheShare {
    /// The smallest L1 data cache, divided among the threads placed on it.
    pub l1: usize,
    /// The smallest L2 cache, divided among the threads placed on it.
    pub l2: usize,
    /// The smallest L3 cache, whole; zero where there is none, or its size is unknown.
    pub l3: usize,
    /// How many levels, from L1 up, have a known size on every thread's CPU. The others are assumed.
    pub known_levels: usize,
}

/// A thread count, and the CPU of each thread.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    threads: usize,
    cpus: Option<Vec<usize>>,
    /// The CPUs that the threads may run on, in ascending order.
    mask: Vec<usize>,
    cores: usize,
    caches: CacheShare,
    cache_groups: Vec<Vec<usize>>,
    nodes: Vec<usize>,
    cache_bytes: u64,
    /// Empty where the operating system chooses.
    cpu_by_thread: Vec<Cpu>,
}

impl Placement {
    /// Places `threads` on `topology`. There may be more threads than CPUs.
    pub fn new(topology: &Topology, policy: Policy, threads: usize) -> Result<Self, Error> {
        check_threads(threads).map_err(Error::Placement)?;
        Ok(Self::assigned(topology, policy.assign(topology, threads), threads))
    }

    /// Binds each thread to one CPU of the place that OpenMP would give it. Threads share a core,
    /// and then a CPU, only once their place has no other.
    pub fn on_places(
        topology: &Topology,
        places: &Places,
        bind: Bind,
        threads: usize,
    ) -> Result<Self, Error> {
        check_threads(threads).map_err(Error::Placement)?;
        Ok(Self::assigned(topology, bind.assign(&places.on(topology)?, threads), threads))
    }

    /// Puts thread `t` on the `t`-th of `cpus`, starting over where the list runs out.
    pub fn explicit(topology: &Topology, cpus: &[usize], threads: usize) -> Result<Self, Error> {
        check_threads(threads).map_err(Error::Placement)?;
        if cpus.is_empty() {
            return Err(Error::Placement("the CPU list is empty".into()));
        }
        let allowed = topology.sorted_ids();
        if let Some(cpu) = cpus.iter().find(|cpu| allowed.binary_search(cpu).is_err()) {
            let allowed = format_cpu_list(&allowed);
            return Err(Error::Placement(format!(
                "CPU {cpu} is not among those allowed: {allowed}"
            )));
        }
        Ok(Self::pinned(topology, cpus.iter().copied().cycle().take(threads).collect()))
    }

    /// Threads that the operating system places on this machine. The count is checked when a
    /// team starts.
    pub fn unpinned(threads: usize) -> Self {
        static MACHINE: LazyLock<Option<Topology>> = LazyLock::new(|| Topology::detect().ok());
        Self::unpinned_on(MACHINE.as_ref(), threads)
    }

    fn assigned(topology: &Topology, cpus: Option<Vec<usize>>, threads: usize) -> Self {
        match cpus {
            Some(cpus) => Self::pinned(topology, cpus),
            None => Self::unpinned_on(Some(topology), threads),
        }
    }

    fn pinned(topology: &Topology, cpus: Vec<usize>) -> Self {
        let by_id: BTreeMap<_, _> = topology.cpus().iter().map(|cpu| (cpu.id, cpu)).collect();
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (thread, id) in cpus.iter().enumerate() {
            groups.entry(by_id[id].l3.ok_or(by_id[id].package)).or_default().push(thread);
        }
        let cpu_by_thread: Vec<_> = cpus.iter().map(|id| by_id[id].clone()).collect();
        let mask = distinct(cpus.iter().copied());
        let mut cache_groups: Vec<_> = groups.into_values().collect();
        cache_groups.sort();
        Self {
            threads: cpus.len(),
            cache_bytes: topology.cache_bytes_of(&mask),
            mask,
            cores: distinct(cpus.iter().map(|id| by_id[id].core)).len(),
            caches: CacheShare::of(topology, &cpus),
            cpus: Some(cpus),
            cache_groups,
            nodes: distinct(cpu_by_thread.iter().map(|cpu| cpu.numa)),
            cpu_by_thread,
        }
    }

    fn unpinned_on(topology: Option<&Topology>, threads: usize) -> Self {
        let bounded = threads.min(MAX_THREADS);
        // A scheduler, too, uses every core before it shares one.
        let likely_caches = topology.and_then(|topology| {
            Some(CacheShare::of(topology, &Policy::Scatter.assign(topology, bounded)?))
        });
        let nodes = topology
            .map_or(vec![0], |topology| distinct(topology.cpus().iter().map(|cpu| cpu.numa)));
        Self {
            threads,
            cpus: None,
            mask: topology.map_or_else(system::allowed_cpus, Topology::sorted_ids),
            cores: topology.map_or(threads, Topology::cores).min(threads),
            caches: likely_caches.unwrap_or(ASSUMED_CACHES),
            cache_groups: vec![(0..bounded).collect()],
            cache_bytes: topology.map_or(0, Topology::cache_bytes),
            cpu_by_thread: Vec::new(),
            nodes,
        }
    }

    /// The number of threads.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The number of cores that the threads work on.
    pub fn cores(&self) -> usize {
        self.cores
    }

    /// Each thread's CPU, or `None` where the operating system chooses.
    pub fn cpus(&self) -> Option<&[usize]> {
        self.cpus.as_deref()
    }

    /// Whether some threads must share a CPU.
    pub fn is_oversubscribed(&self) -> bool {
        self.threads > self.mask.len()
    }

    /// The cache capacity to block for.
    pub fn caches(&self) -> CacheShare {
        self.caches
    }

    /// The threads, grouped by the L3 cache that they share (by package where there is none).
    /// Groups and their members are in thread order. Unpinned threads form one group.
    pub fn cache_groups(&self) -> &[Vec<usize>] {
        &self.cache_groups
    }

    /// The NUMA nodes that the threads run on, or unpinned may run on, in ascending order.
    pub fn nodes(&self) -> &[usize] {
        &self.nodes
    }

    /// The NUMA node of a thread, unless the operating system can move it to another.
    pub fn node_of(&self, thread: usize) -> Option<usize> {
        match self.nodes[..] {
            [only] => Some(only),
            _ => Some(self.cpu_by_thread.get(thread)?.numa),
        }
    }

    /// Each thread's CPU, with its place in the machine. Empty where the operating system chooses.
    pub fn cpu_by_thread(&self) -> &[Cpu] {
        &self.cpu_by_thread
    }

    /// The capacity of all the caches that the threads may use.
    pub fn cache_bytes(&self) -> u64 {
        self.cache_bytes
    }

    /// These threads, all bound to one CPU.
    pub(crate) fn all_on(&self, cpu: usize) -> Self {
        Self { cpus: Some(vec![cpu; self.threads]), mask: vec![cpu], ..self.clone() }
    }

    /// The CPUs that any of the threads may run on, in ascending order.
    pub fn mask(&self) -> &[usize] {
        &self.mask
    }
}

impl CacheShare {
    fn of(topology: &Topology, cpus: &[usize]) -> Self {
        let used: BTreeSet<_> = cpus.iter().collect();
        let users = |cache: &Cache| cache.cpus.iter().filter(|cpu| used.contains(cpu)).count();
        let in_use = |level: usize| {
            let sized = topology.caches().iter().filter(|cache| cache.bytes > 0);
            sized.filter(move |cache| cache.level == level && users(cache) > 0)
        };
        let is_known = |&level: &usize| in_use(level).map(users).sum::<usize>() >= used.len();
        let share = |level| in_use(level).map(|cache| cache.bytes / users(cache)).min();
        Self {
            l1: share(1).unwrap_or(ASSUMED_CACHES.l1),
            l2: share(2).unwrap_or(ASSUMED_CACHES.l2),
            l3: in_use(3).map(|cache| cache.bytes).min().unwrap_or(ASSUMED_CACHES.l3),
            known_levels: (1..=3).take_while(is_known).count(),
        }
    }
}

/// In ascending order.
fn distinct(numbers: impl Iterator<Item = usize>) -> Vec<usize> {
    BTreeSet::from_iter(numbers).into_iter().collect()
}

pub(crate) fn check_threads(threads: usize) -> Result<(), String> {
    match threads {
        1..=MAX_THREADS => Ok(()),
        _ => Err(format!("a team has from 1 to {MAX_THREADS} threads, not {threads}")),
    }
}

#[cfg(test)]
mod tests;
