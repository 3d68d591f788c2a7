//! The rules that deal threads to CPUs. Each returns one CPU id for each thread.

use std::fmt;
use std::str::FromStr;

use crate::{Cpu, Error, Topology};

/// How to spread threads. The first three are those of `KMP_AFFINITY` at `granularity=fine`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// Fills each core, and each package, before the next.
    Compact,
    /// Takes packages, then cores, in turn, so that consecutive threads are far apart.
    Scatter,
    /// Uses every core before sharing one, and numbers the threads of a core consecutively.
    #[default]
    Balanced,
    /// Spreads evenly over packages, NUMA nodes and caches, keeping consecutive threads close, as
    /// `hwloc-distrib --single` does.
    Distrib,
    /// Leaves the choice to the operating system.
    None,
}

impl Policy {
    /// Every policy.
    pub const ALL: &[Self] =
        &[Self::Compact, Self::Scatter, Self::Balanced, Self::Distrib, Self::None];

    /// The name that parses to this policy.
    pub fn name(self) -> &'static str {
        match self {
            Self::Compact => "compact",
            Self::Scatter => "scatter",
            Self::Balanced => "balanced",
            Self::Distrib => "distrib",
            Self::None => "none",
        }
    }

    pub(crate) fn assign(self, topology: &Topology, threads: usize) -> Option<Vec<usize>> {
        let cpus = topology.cpus();
        let in_turn =
            |order: Vec<&Cpu>| order.iter().map(|cpu| cpu.id).cycle().take(threads).collect();
        match self {
            Self::Compact => Some(in_turn(permuted(cpus, 0))),
            Self::Scatter => Some(in_turn(permuted(cpus, 2))),
            Self::Balanced => Some(balanced(topology, threads)),
            Self::Distrib => Some(distrib(cpus, threads)),
            Self::None => None,
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|policy| policy.name().eq_ignore_ascii_case(name.trim()));
        found.copied().ok_or_else(|| {
            let choices =
                Self::ALL.iter().map(|policy| policy.name()).collect::<Vec<_>>().join(", ");
            Error::Syntax(format!("`{name}` is no placement policy; choose from {choices}"))
        })
    }
}

fn packages(cpus: &[Cpu]) -> impl Iterator<Item = &[Cpu]> {
    cpus.chunk_by(|a, b| a.package == b.package)
}

fn cores(cpus: &[Cpu]) -> impl Iterator<Item = &[Cpu]> {
    cpus.chunk_by(|a, b| a.core == b.core)
}

/// Sorts by package, core and thread, after moving the last `permute` of these to the front, the
/// very last first.
pub(super) fn permuted(cpus: &[Cpu], permute: usize) -> Vec<&Cpu> {
    let mut ranked = Vec::new();
    for (package_rank, package) in packages(cpus).enumerate() {
        for (core_rank, core) in cores(package).enumerate() {
            for (rank, cpu) in core.iter().enumerate() {
                let mut key = [package_rank, core_rank, rank];
                key.rotate_right(permute);
                key[..permute].reverse();
                ranked.push((key, cpu));
            }
        }
    }
    ranked.sort_unstable_by_key(|&(key, _)| key);
    ranked.into_iter().map(|(_, cpu)| cpu).collect()
}

fn balanced(topology: &Topology, threads: usize) -> Vec<usize> {
    let cpus = topology.cpus();
    // Without SMT, a package plays the part of the core.
    let by_package = topology.cores() == cpus.len() && topology.packages() > 1;
    let units: Vec<_> = if by_package { packages(cpus).collect() } else { cores(cpus).collect() };
    let first_package = packages(cpus).next().map_or(0, <[_]>::len);
    let is_uniform = units.iter().all(|unit| unit.len() == units[0].len())
        && packages(cpus).all(|package| package.len() == first_package);
    if !is_uniform {
        return balanced_unequal(&units, threads);
    }
    let dealt = units.iter().enumerate().flat_map(|(index, unit)| {
        unit.iter().cycle().take(crate::share(threads, units.len(), index).len())
    });
    dealt.map(|cpu| cpu.id).collect()
}

/// Round `k` gives a thread to the `k`-th CPU of every unit that has one. Once all are taken, the
/// rounds repeat at the same lengths but load the first CPUs of the leading units, as LLVM's do.
fn balanced_unequal(units: &[&[Cpu]], threads: usize) -> Vec<usize> {
    let rounds = 0..units.iter().map(|unit| unit.len()).max().unwrap_or(0);
    let takers = |round: usize| (0..units.len()).filter(move |&unit| units[unit].len() > round);
    let first_pass = rounds.clone().flat_map(|round| takers(round).map(move |unit| (unit, round)));
    let later_passes = rounds.cycle().flat_map(|round| 0..takers(round).count());
    let mut slots: Vec<_> =
        first_pass.chain(later_passes.map(|unit| (unit, 0))).take(threads).collect();
    slots.sort_unstable();
    slots.into_iter().map(|(unit, rank)| units[unit][rank].id).collect()
}

fn distrib(cpus: &[Cpu], threads: usize) -> Vec<usize> {
    let mut leaves: Vec<_> = cpus.iter().collect();
    leaves.sort_by_key(|cpu| &cpu.path);
    let mut chosen = Vec::with_capacity(threads);
    distribute(&leaves, 0, threads, &mut chosen);
    chosen
}

/// Splits `threads` among the branches at `depth` in proportion to their CPUs, rounding up. A
/// thread that has one or more branches to itself takes their lowest CPU.
fn distribute(leaves: &[&Cpu], depth: usize, threads: usize, chosen: &mut Vec<usize>) {
    let threads_on = |cpus: usize| (cpus * threads).div_ceil(leaves.len());
    let mut passed = 0;
    for branch in leaves.chunk_by(|a, b| a.path.get(depth) == b.path.get(depth)) {
        let count = threads_on(passed + branch.len()) - threads_on(passed);
        passed += branch.len();
        let lowest = branch.iter().fold(usize::MAX, |lowest, cpu| lowest.min(cpu.id));
        match (count, chosen.last_mut()) {
            (0, Some(previous)) => *previous = lowest.min(*previous),
            (2.., _) if depth < branch[0].path.len() => {
                distribute(branch, depth + 1, count, chosen)
            }
            _ => chosen.extend(std::iter::repeat_n(lowest, count)),
        }
    }
}
