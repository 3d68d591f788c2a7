//! A machine as hwloc or sysfs reports it, before it is sorted and numbered.

use std::collections::BTreeMap;

use super::cpu::{Cache, Cpu};

/// A machine in any order, with repeated caches. `Cpu::core` tells the cores of a package apart
/// and orders them, `Cpu::kind` is lower for faster cores, and `Cpu::l3` is not read.
pub struct RawTopology {
    pub cpus: Vec<Cpu>,
    pub caches: Vec<Cache>,
    pub memory_bytes: Option<u64>,
    pub source: &'static str,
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

impl RawTopology {
    pub fn new(source: &'static str) -> Self {
        Self { cpus: Vec::new(), caches: Vec::new(), memory_bytes: None, source }
    }
}
