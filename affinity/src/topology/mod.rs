//! The CPUs that a process may use, and what they share.

mod apic;
#[cfg(feature = "hwloc")]
mod hwloc;
#[cfg(not(feature = "hwloc"))]
#[path = "no_hwloc.rs"]
mod hwloc;
mod kinds;
mod subset;
mod survey;
mod sysfs;

use std::collections::BTreeSet;
use std::path::Path;

pub use subset::Subset;
use survey::Survey;

use crate::{Error, system};

/// One hardware thread.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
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

/// The numbers of a CPU's die, tile and module, where LLVM's OpenMP runtime knows of such parts.
pub(crate) type Divisions = [Option<usize>; 3];

/// One data or unified cache.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Cache {
    /// 1 for L1, and so on.
    pub level: usize,
    /// The ids of the topology's CPUs that share it, in ascending order.
    pub cpus: Vec<usize>,
    /// Its capacity; zero where the system does not tell.
    pub bytes: usize,
}

/// A machine, or a part of one. It has at least one CPU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    cpus: Vec<Cpu>,
    caches: Vec<Cache>,
    source: &'static str,
}

impl Topology {
    /// The part of this machine that lies inside the process's CPU mask.
    pub fn detect() -> Result<Self, Error> {
        let allowed = system::allowed_cpus();
        let mut survey = match hwloc::this_machine() {
            Some(survey) => survey,
            None => sysfs::survey(Path::new("/sys/devices"), &allowed)?,
        };
        apic::divide(&mut survey.cpus);
        survey.into_topology(|cpu| allowed.binary_search(&cpu.id).is_ok())
    }

    /// A Xeon Phi of 60 cores with 4 threads each. As on the real card, CPU 0 is on the last core.
    pub fn phi() -> Self {
        let mut survey = Survey::new("phi");
        for core in 0..60 {
            let ids = [1, 2, 3, 4].map(|thread| (4 * core + thread) % 240);
            let first = ids[0].min(ids[3]);
            let cpus = ids.map(|id| Cpu { core, path: vec![first, id], ..Cpu::alone(id) });
            survey.cpus.extend(cpus);
            let cache = |(level, bytes)| Cache { level, bytes, cpus: ids.to_vec() };
            survey.caches.extend([(1, 32 << 10), (2, 512 << 10)].map(cache));
        }
        survey.into_topology(|_| true).expect("the card has CPUs")
    }

    /// So many cores like this machine's first, each with one CPU, under one L3 cache like its own.
    #[doc(hidden)]
    pub fn with_cores(&self, cores: usize) -> Self {
        let mut survey = Survey::new("ideal");
        survey.cpus.extend((0..cores.max(1)).map(Cpu::alone));
        for cache in self.caches.iter().filter(|cache| cache.cpus.contains(&self.cpus[0].id)) {
            let all = Vec::from_iter(0..cores.max(1));
            let sharers = all.chunks(if cache.level < 3 { 1 } else { all.len() });
            survey.caches.extend(sharers.map(|cpus| Cache { cpus: cpus.to_vec(), ..*cache }));
        }
        survey.into_topology(|_| true).expect("there is a core")
    }

    /// The machine in a file written by `lstopo --of xml`. Needs the `hwloc` feature.
    pub fn from_xml(path: impl AsRef<Path>) -> Result<Self, Error> {
        hwloc::from_xml(path.as_ref())?.into_topology(|_| true)
    }

    /// The machine that an hwloc synthetic string describes, such as `package:2 core:16 pu:2`.
    /// Needs the `hwloc` feature.
    pub fn from_synthetic(description: &str) -> Result<Self, Error> {
        hwloc::from_synthetic(description)?.into_topology(|_| true)
    }

    /// The part that `subset` selects.
    pub fn subset(&self, subset: &Subset) -> Result<Self, Error> {
        let selected = subset.select(&self.cpus)?;
        let Self { cpus, caches, source } = self.clone();
        Survey { cpus, caches, source }.into_topology(|cpu| selected.contains(&cpu.id))
    }

    /// The CPUs, ordered by the system's package, core and CPU numbers. Where core numbers repeat
    /// within a package, the die comes before them.
    pub fn cpus(&self) -> &[Cpu] {
        &self.cpus
    }

    /// The number of cores.
    pub fn cores(&self) -> usize {
        self.count(|cpu| cpu.core)
    }

    /// The number of packages.
    pub fn packages(&self) -> usize {
        self.count(|cpu| cpu.package)
    }

    /// The number of NUMA nodes that are nearest to some CPU.
    pub fn numa_nodes(&self) -> usize {
        self.count(|cpu| cpu.numa)
    }

    /// The number of kinds of core.
    pub fn core_kinds(&self) -> usize {
        self.count(|cpu| cpu.kind)
    }

    /// Every data cache, from L1 up. Empty where the system does not tell.
    pub fn caches(&self) -> &[Cache] {
        &self.caches
    }

    /// The capacity of all the caches of the highest level together; zero if it is unknown.
    pub fn last_level_cache_bytes(&self) -> u64 {
        let last_level = self.caches.chunk_by(|a, b| a.level == b.level).next_back();
        let sizes = last_level.unwrap_or_default().iter().map(|cache| cache.bytes as u64);
        sizes.fold(0, u64::saturating_add)
    }

    /// Where the description came from: `hwloc`, `sysfs`, `xml`, `synthetic` or `phi`.
    pub fn source(&self) -> &'static str {
        self.source
    }

    fn count(&self, key: fn(&Cpu) -> usize) -> usize {
        self.cpus.iter().map(key).collect::<BTreeSet<_>>().len()
    }
}
