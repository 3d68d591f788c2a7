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

/// The smallest part of the machine that holds both of two CPUs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Distance {
    /// One core.
    Core,
    /// One L3 cache, within a NUMA node.
    L3,
    /// One NUMA node, within a package.
    Node,
    /// One package.
    Package,
    /// They are in different packages.
    Beyond,
}

impl Distance {
    /// From the nearest to the farthest.
    pub const ALL: [Self; 5] = [Self::Core, Self::L3, Self::Node, Self::Package, Self::Beyond];
}

impl Cpu {
    /// How far `other` is from this CPU.
    pub fn distance_to(&self, other: &Self) -> Distance {
        match () {
            _ if self.core == other.core => Distance::Core,
            _ if self.package != other.package => Distance::Beyond,
            _ if self.numa != other.numa => Distance::Package,
            _ if self.l3.is_some() && self.l3 == other.l3 => Distance::L3,
            _ => Distance::Node,
        }
    }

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
