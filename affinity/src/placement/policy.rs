//! The rules that assign threads to CPUs. Each returns one CPU id for each thread.

use std::fmt;
use std::str::FromStr;

use super::tree::{Order, Tree};
use crate::{Cpu, Error, Topology};

/// How to spread threads. The first three are those of `KMP_AFFINITY` at `granularity=fine`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Policy {
    /// Fills each core, and each package, before the next.
    Compact,
    /// Takes packages, then any dies, then cores, in turn, so that consecutive threads are far apart.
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
        let in_turn = |order| {
            Tree::new(topology)
                .ordered(order)
                .iter()
                .map(|cpu| cpu.id)
                .cycle()
                .take(threads)
                .collect()
        };
        match self {
            Self::Compact => Some(in_turn(Order::Compact(0))),
            Self::Scatter => Some(in_turn(Order::Scatter(0))),
            Self::Balanced => Some(balanced(&Tree::new(topology), threads)),
            Self::Distrib => Some(distrib(topology.cpus(), threads)),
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

fn balanced(tree: &Tree, threads: usize) -> Vec<usize> {
    let units = tree.units();
    if !tree.is_uniform() {
        return balanced_unequal(&units, threads);
    }
    let assigned = units.iter().enumerate().flat_map(|(index, unit)| {
        unit.iter().cycle().take(crate::share(threads, units.len(), index).len())
    });
    assigned.map(|cpu| cpu.id).collect()
}

/// Round `k` gives a thread to the `k`-th CPU of every unit that has one. Once all are taken, the
/// rounds repeat at the same lengths but load the first CPUs of the leading units, as LLVM's do.
fn balanced_unequal(units: &[&[&Cpu]], threads: usize) -> Vec<usize> {
    let rounds = 0..units.iter().map(|unit| unit.len()).max().unwrap_or(0);
    let eligible = |round: usize| (0..units.len()).filter(move |&unit| units[unit].len() > round);
    let first_pass =
        rounds.clone().flat_map(|round| eligible(round).map(move |unit| (unit, round)));
    let later_passes = rounds.cycle().flat_map(|round| 0..eligible(round).count());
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
