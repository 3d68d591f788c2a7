//! The parts of a machine that OpenMP has names for.

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::{Cpu, Error, Topology};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Level {
    Thread,
    Core,
    Cache(usize),
    LastCache,
    Node,
    Package,
    Kind,
    Die,
}

/// Which cores of a hybrid processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Speed {
    Fastest,
    Slower,
    /// From zero for the slowest kind.
    Rank(usize),
}

impl Level {
    /// Groups `cpus` into parts, in the order in which each is first met. As in LLVM's runtime,
    /// packages stand in for unknown last-level caches, and cores for any other unknown level.
    pub(super) fn parts<'a>(self, topology: &Topology, cpus: Vec<&'a Cpu>) -> Vec<Vec<&'a Cpu>> {
        let caches = self.caches(topology);
        let (mut parts, mut numbers) = (Vec::<Vec<_>>::new(), BTreeMap::new());
        for cpu in cpus {
            let key = match self {
                Self::Thread => Ok(cpu.id),
                Self::Node => Ok(cpu.numa),
                Self::Package => Ok(cpu.package),
                Self::Kind => Ok(cpu.kind),
                Self::Die => cpu.divisions[0].ok_or(cpu.core),
                Self::LastCache if caches.is_empty() => Ok(cpu.package),
                _ => caches.get(&cpu.id).copied().ok_or(cpu.core),
            };
            let number = *numbers.entry(key).or_insert(parts.len());
            parts.resize_with(numbers.len(), Vec::new);
            parts[number].push(cpu);
        }
        parts
    }

    pub(super) fn shortfall(self, topology: &Topology) -> Option<String> {
        let has_no_dies = || topology.cpus().iter().all(|cpu| cpu.divisions[0].is_none());
        let (missing, instead) = match self {
            Self::Die if has_no_dies() => ("dies", "cores"),
            Self::Cache(_) if self.caches(topology).is_empty() => ("such caches", "cores"),
            Self::LastCache if topology.caches().is_empty() => ("caches", "packages"),
            _ => return None,
        };
        Some(format!("no {missing} are known here, so {instead} are the places"))
    }

    /// For a level of cache, the number of each CPU's.
    fn caches(self, topology: &Topology) -> BTreeMap<usize, usize> {
        let level = match self {
            Self::Cache(level) => Some(level),
            Self::LastCache => topology.caches().last().map(|cache| cache.level),
            _ => None,
        };
        let caches = topology.caches().iter().filter(|cache| Some(cache.level) == level);
        caches
            .zip(0..)
            .flat_map(|(cache, at)| cache.cpus.iter().map(move |&cpu| (cpu, at)))
            .collect()
    }
}

impl FromStr for Level {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let name = name.trim();
        Ok(match name.strip_suffix('s').unwrap_or(name) {
            "thread" | "fine" => Self::Thread,
            "core" => Self::Core,
            "l1_cache" => Self::Cache(1),
            // Intel's tiles and modules are the cores around one L2 cache.
            "l2_cache" | "tile" | "module" => Self::Cache(2),
            "l3_cache" => Self::Cache(3),
            "ll_cache" => Self::LastCache,
            "numa_domain" | "node" => Self::Node,
            "socket" | "package" => Self::Package,
            "core_type" | "core_eff" | "core_efficiency" | "core_efficiencie" => Self::Kind,
            "die" | "dice" => Self::Die,
            _ => {
                return Err(Error::Syntax(format!(
                    "`{name}` is no part of a machine; choose from threads, cores, ll_caches, \
                     numa_domains and sockets, or list CPUs, as in {{0,1}},{{2,3}}"
                )));
            }
        })
    }
}

impl Speed {
    /// The CPUs of that speed; all of them where there is only one.
    pub fn cpus(speed: Option<Self>, topology: &Topology) -> Vec<&Cpu> {
        let kinds = topology.core_kinds();
        let is_wanted = |cpu: &&Cpu| match speed.filter(|_| kinds > 1) {
            None => true,
            Some(Self::Fastest) => cpu.kind == 0,
            Some(Self::Slower) => cpu.kind > 0,
            Some(Self::Rank(rank)) => (kinds - 1).checked_sub(rank) == Some(cpu.kind),
        };
        topology.cpus().iter().filter(is_wanted).collect()
    }
}

impl FromStr for Speed {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let rank = |name: &str| name.strip_prefix("eff")?.parse().ok();
        match name.trim() {
            "intel_core" => Ok(Self::Fastest),
            "intel_atom" => Ok(Self::Slower),
            name => rank(name).map(Self::Rank).ok_or_else(|| {
                Error::Syntax(format!("`{name}` is none of intel_core, intel_atom and eff0, eff1…"))
            }),
        }
    }
}
