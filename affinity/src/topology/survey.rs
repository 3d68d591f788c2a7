//! From what a source reports to a topology in canonical order.

use std::collections::{BTreeMap, BTreeSet};

use super::{Cache, Cpu, Topology};
use crate::Error;

/// A machine in any order, with repeated caches. `Cpu::core` tells the cores of a package apart
/// and orders them, `Cpu::kind` is lower for faster cores, and `Cpu::l3` is not read.
pub struct Survey {
    pub cpus: Vec<Cpu>,
    pub caches: Vec<Cache>,
    pub source: &'static str,
}

impl Cpu {
    /// A CPU of which nothing else is known.
    pub(super) fn alone(id: usize) -> Self {
        let (path, divisions) = (vec![id], [None; 3]);
        Self { id, core: id, package: 0, numa: 0, l3: None, kind: 0, path, divisions }
    }
}

/// What the system calls a core.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CoreName {
    /// These can repeat on the dies of one package.
    pub id: usize,
    pub first_cpu: usize,
}

/// Sets `Cpu::core` to order the cores of each package by die, and then by id. Older systems name
/// no dies, so a die is the largest branch of the tree in which no id repeats.
pub fn number_cores(mut cpus: Vec<(Cpu, CoreName)>) -> Vec<Cpu> {
    cpus.sort_by_key(|(cpu, _)| cpu.package);
    for package in cpus.chunk_by_mut(|a, b| a.0.package == b.0.package) {
        let branch = |cpu: &Cpu, depth: usize| cpu.path[..depth.min(cpu.path.len())].to_vec();
        let has_distinct_ids = |&depth: &usize| {
            let mut seen = BTreeMap::new();
            package.iter().all(|(cpu, name)| {
                *seen.entry((branch(cpu, depth), name.id)).or_insert(name) == name
            })
        };
        let deepest = package.iter().map(|(cpu, _)| cpu.path.len()).max().unwrap_or(0);
        let depth = (0..deepest).find(has_distinct_ids).unwrap_or(0);
        package.sort_by_cached_key(|(cpu, name)| (branch(cpu, depth), *name));
        for (core, siblings) in package.chunk_by_mut(|a, b| a.1 == b.1).enumerate() {
            siblings.iter_mut().for_each(|(cpu, _)| cpu.core = core);
        }
    }
    cpus.into_iter().map(|(cpu, _)| cpu).collect()
}

impl Survey {
    pub fn new(source: &'static str) -> Self {
        Self { cpus: Vec::new(), caches: Vec::new(), source }
    }

    /// Keeps the allowed CPUs, and numbers their cores, kinds and L3 caches without gaps.
    pub fn into_topology(self, allowed: impl Fn(&Cpu) -> bool) -> Result<Topology, Error> {
        let Self { mut cpus, mut caches, source } = self;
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
        Ok(Topology { cpus, caches, source })
    }
}
