//! The CPUs that a process may use, and what they share.

mod apic;
mod cpu;
#[cfg(feature = "hwloc")]
mod hwloc;
#[cfg(not(feature = "hwloc"))]
#[path = "no_hwloc.rs"]
mod hwloc;
mod kinds;
mod raw;
mod subset;
mod sysfs;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

pub use cpu::{Cache, Cpu, Distance};
use raw::RawTopology;
pub use subset::Subset;

use crate::{Error, system};

/// A machine, or a part of one. It has at least one CPU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    cpus: Vec<Cpu>,
    caches: Vec<Cache>,
    memory_bytes: Option<u64>,
    source: &'static str,
}

impl Topology {
    /// The part of this machine that lies inside the process's CPU mask.
    pub fn detect() -> Result<Self, Error> {
        let allowed = system::allowed_cpus();
        let mut raw = match hwloc::this_machine() {
            Some(raw) => raw,
            None => sysfs::read_machine(Path::new("/sys/devices"), &allowed)?,
        };
        apic::set_divisions(&mut raw.cpus);
        Self::from_raw(raw, |cpu| allowed.binary_search(&cpu.id).is_ok())
    }

    /// A Xeon Phi of 60 cores with 4 threads each. As on the real card, CPU 0 is on the last core.
    pub fn phi() -> Self {
        let mut raw = RawTopology::new("phi");
        for core in 0..60 {
            let ids = [1, 2, 3, 4].map(|thread| (4 * core + thread) % 240);
            let first = ids[0].min(ids[3]);
            let cpus = ids.map(|id| Cpu { core, path: vec![first, id], ..Cpu::alone(id) });
            raw.cpus.extend(cpus);
            let cache = |(level, bytes)| Cache { level, bytes, cpus: ids.to_vec() };
            raw.caches.extend([(1, 32 << 10), (2, 512 << 10)].map(cache));
        }
        Self::from_raw(raw, |_| true).expect("the card has CPUs")
    }

    /// A dual EPYC 7763: each package has 4 NUMA nodes of 2 L3 caches, with 8 cores of 2 threads
    /// each. CPU i + 128 is the sibling of CPU i.
    pub fn epyc() -> Self {
        let cpu = |id: usize| {
            let core = id % 128;
            [id, core, core / 64, core / 16, core / 8, 0]
        };
        Self::from_parts((0..256).map(cpu), [32 << 10, 512 << 10, 32 << 20]).expect("it has CPUs")
    }

    /// From each CPU's id, core, package, NUMA node, L3 cache and kind, and the bytes of a core's L1
    /// and L2 and of an L3. There is no L3 where it has no bytes.
    #[doc(hidden)]
    pub fn from_parts(
        cpus: impl Iterator<Item = [usize; 6]>,
        bytes: [usize; 3],
    ) -> Result<Self, Error> {
        let (mut raw, mut caches) = (RawTopology::new("description"), BTreeMap::<_, Vec<_>>::new());
        for [id, core, package, numa, l3, kind] in cpus {
            let path = vec![package, numa, l3, core, id];
            raw.cpus.push(Cpu { core, package, numa, kind, path, ..Cpu::alone(id) });
            [(1, core), (2, core), (3, l3)]
                .into_iter()
                .for_each(|cache| caches.entry(cache).or_default().push(id));
        }
        let cache = |((level, _), cpus): ((usize, usize), _)| Cache {
            level,
            cpus,
            bytes: bytes[level - 1],
        };
        raw.caches = caches.into_iter().map(cache).filter(|cache| cache.bytes > 0).collect();
        Self::from_raw(raw, |_| true)
    }

    /// So many cores like this machine's first, each with one CPU, under one L3 cache like its own.
    #[doc(hidden)]
    pub fn with_cores(&self, cores: usize) -> Self {
        let mut raw = RawTopology::new("ideal");
        raw.cpus.extend((0..cores.max(1)).map(Cpu::alone));
        for cache in self.caches.iter().filter(|cache| cache.cpus.contains(&self.cpus[0].id)) {
            let all = Vec::from_iter(0..cores.max(1));
            let sharers = all.chunks(if cache.level < 3 { 1 } else { all.len() });
            raw.caches.extend(sharers.map(|cpus| Cache { cpus: cpus.to_vec(), ..*cache }));
        }
        Self::from_raw(raw, |_| true).expect("there is a core")
    }

    /// The machine in a file written by `lstopo --of xml`. Needs the `hwloc` feature.
    pub fn from_xml(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::from_raw(hwloc::from_xml(path.as_ref())?, |_| true)
    }

    /// The machine that an hwloc synthetic string describes, such as `package:2 core:16 pu:2`.
    /// Needs the `hwloc` feature.
    pub fn from_synthetic(description: &str) -> Result<Self, Error> {
        Self::from_raw(hwloc::from_synthetic(description)?, |_| true)
    }

    /// The part that `subset` selects.
    pub fn subset(&self, subset: &Subset) -> Result<Self, Error> {
        let selected = subset.select(&self.cpus)?;
        let Self { cpus, caches, memory_bytes, source } = self.clone();
        let raw = RawTopology { cpus, caches, memory_bytes, source };
        Self::from_raw(raw, |cpu| selected.contains(&cpu.id))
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

    /// The capacity of the caches of all levels that serve any of these `cpus`, which are in
    /// ascending order.
    pub(crate) fn cache_bytes_of(&self, cpus: &[usize]) -> u64 {
        let serves = |cache: &&Cache| cache.cpus.iter().any(|cpu| cpus.binary_search(cpu).is_ok());
        self.caches
            .iter()
            .filter(serves)
            .map(|cache| cache.bytes as u64)
            .fold(0, u64::saturating_add)
    }

    /// The capacity of all caches together. Most L3 caches hold no copy of the L2's lines.
    pub fn cache_bytes(&self) -> u64 {
        self.cache_bytes_of(&self.sorted_ids())
    }

    /// The size of the machine's memory, where an XML file gives it.
    pub fn memory_bytes(&self) -> Option<u64> {
        self.memory_bytes
    }

    /// Where the description came from: `hwloc`, `sysfs`, `xml`, `synthetic`, `phi` or `description`.
    pub fn source(&self) -> &'static str {
        self.source
    }

    /// The ids of the CPUs, in ascending order.
    pub(crate) fn sorted_ids(&self) -> Vec<usize> {
        BTreeSet::from_iter(self.cpus.iter().map(|cpu| cpu.id)).into_iter().collect()
    }

    /// Keeps the allowed CPUs, and numbers their cores, kinds and L3 caches without gaps.
    fn from_raw(raw: RawTopology, allowed: impl Fn(&Cpu) -> bool) -> Result<Self, Error> {
        let RawTopology { mut cpus, mut caches, memory_bytes, source } = raw;
        cpus.retain(allowed);
        if cpus.is_empty() {
            return Err(Error::Topology(format!("the {source} topology has no allowed CPU")));
        }
        cpus.sort_by_key(|cpu| (cpu.package, cpu.core, cpu.id));

        let ids: BTreeSet<_> = cpus.iter().map(|cpu| cpu.id).collect();
        for cache in &mut caches {
            cache.cpus.retain(|id| ids.contains(id));
            cache.cpus.sort_unstable();
        }
        caches.retain(|cache| !cache.cpus.is_empty());
        caches.sort();
        caches.dedup();

        let l3_caches = caches.iter().filter(|cache| cache.level == 3).enumerate();
        let l3_of: BTreeMap<_, _> =
            l3_caches.flat_map(|(l3, cache)| cache.cpus.iter().map(move |&id| (id, l3))).collect();
        let kinds: BTreeSet<_> = cpus.iter().map(|cpu| cpu.kind).collect();
        let cores = cpus.chunk_by_mut(|a, b| (a.package, a.core) == (b.package, b.core));
        for (core, siblings) in cores.enumerate() {
            for cpu in siblings {
                cpu.core = core;
                cpu.kind = kinds.range(..cpu.kind).count();
                cpu.l3 = l3_of.get(&cpu.id).copied();
            }
        }
        Ok(Self { cpus, caches, memory_bytes, source })
    }

    fn count(&self, key: fn(&Cpu) -> usize) -> usize {
        self.cpus.iter().map(key).collect::<BTreeSet<_>>().len()
    }
}
