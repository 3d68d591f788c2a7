//! The parts of a topology: CPUs and caches.

/// One hardware thread.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cpu {
    /// The system's number for it, as in `taskset`.
    pub id: usize,
    /// Its core, counted from zero across the whole topology.
    pub core: usize,
    /// The system's number for its package.
    pub package: usize,
    /// The system's number for its nearest NUMA node, whether or not the process may use its memory.
    pub numa: usize,
    /// Its L3 cache, counted from zero across the whole topology.
    pub l3: Option<usize>,
    /// Its kind of core, from zero for the fastest. Cores of one design, with speeds within a tenth
    /// of their fastest, are of one kind.
    pub kind: usize,
    /// The branch taken at each level of the machine's tree, from the root down to this CPU.
    pub(crate) path: Vec<usize>,
    pub(crate) divisions: Divisions,
}

impl Cpu {
    /// A CPU of which nothing else is known.
    pub(super) fn alone(id: usize) -> Self {
        let (path, divisions) = (vec![id], [None; 3]);
        Self { id, core: id, package: 0, numa: 0, l3: None, kind: 0, path, divisions }
    }
}

/// The numbers of a CPU's die, tile and module, where LLVM's OpenMP runtime knows of such parts.
pub(crate) type Divisions = [Option<usize>; 3];

/// One data or unified cache.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cache {
    /// 1 for L1, and so on.
    pub level: usize,
    /// The ids of the topology's CPUs that share it, in ascending order.
    pub cpus: Vec<usize>,
    /// Its capacity; zero where the system does not tell.
    pub bytes: usize,
}
