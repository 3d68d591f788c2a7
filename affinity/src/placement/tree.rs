//! The machine as LLVM's OpenMP runtime sees it: packages, any dies, tiles and modules, cores and CPUs.

use crate::{Cpu, Topology};

/// The numbers of a CPU's package, die, tile, module and core, and its own.
type Address = [Option<usize>; 6];

const PACKAGE: usize = 0;
const CORE: usize = 4;
const CPU: usize = 5;

/// The order that `KMP_AFFINITY` gives the levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// `compact` with a permute: that many of the lowest levels become the most significant, the
    /// very lowest first.
    Compact(usize),
    /// `scatter` with a permute: the same for all levels but that many of the highest.
    Scatter(usize),
}

pub(super) struct Tree<'a> {
    /// In the order of their addresses.
    cpus: Vec<&'a Cpu>,
    /// The parts of an address that are levels, from the package down.
    levels: Vec<usize>,
}

impl<'a> Tree<'a> {
    /// A die, tile or module is a level only if it splits the level above, and is more than a core.
    pub fn new(topology: &'a Topology) -> Self {
        let mut tree = Self { cpus: topology.cpus().iter().collect(), levels: vec![PACKAGE] };
        tree.cpus.sort_by_key(|cpu| address(cpu));
        let counts = [0, 1, 2, 3, CORE].map(|level| tree.parts(level).len());
        let splits =
            |&level: &usize| (counts[level - 1] + 1..counts[CORE]).contains(&counts[level]);
        tree.levels.extend((PACKAGE + 1..CORE).filter(splits).chain([CORE, CPU]));
        tree
    }

    pub fn ordered(&self, order: Order) -> Vec<&'a Cpu> {
        let deepest = self.levels.len() - 1;
        let permute = match order {
            Order::Compact(permute) => permute.min(deepest),
            Order::Scatter(permute) => deepest.saturating_sub(permute),
        };
        let mut ranked: Vec<_> = self.ranks().into_iter().zip(self.cpus.iter().copied()).collect();
        for (ranks, _) in &mut ranked {
            ranks.rotate_right(permute);
            ranks[..permute].reverse();
        }
        ranked.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        ranked.into_iter().map(|(_, cpu)| cpu).collect()
    }

    /// Whether the parts of each level are of one size.
    pub fn is_uniform(&self) -> bool {
        let is_even = |parts: Vec<&[_]>| parts.iter().all(|part| part.len() == parts[0].len());
        self.levels.iter().all(|&level| is_even(self.parts(level)))
    }

    /// What `balanced` divides threads among: the cores. Without SMT, the packages play their part, or on
    /// an uneven machine the level just above the cores.
    pub fn units(&self) -> Vec<&[&'a Cpu]> {
        let above = if self.is_uniform() { PACKAGE } else { self.levels[self.levels.len() - 3] };
        let (cores, groups) = (self.parts(CORE), self.parts(above));
        if cores.len() == self.cpus.len() && groups.len() > 1 { groups } else { cores }
    }

    fn parts(&self, level: usize) -> Vec<&[&'a Cpu]> {
        self.cpus.chunk_by(|a, b| address(a)[..=level] == address(b)[..=level]).collect()
    }

    /// For each CPU, its place among its siblings at each level.
    fn ranks(&self) -> Vec<Vec<usize>> {
        let mut all = vec![vec![0; self.levels.len()]];
        for pair in self.cpus.windows(2) {
            let differs = |&level: &usize| address(pair[0])[..=level] != address(pair[1])[..=level];
            let fork = self.levels.iter().position(differs).expect("CPUs differ in their numbers");
            let mut ranks = all[all.len() - 1].clone();
            ranks[fork] += 1;
            ranks[fork + 1..].fill(0);
            all.push(ranks);
        }
        all
    }
}

fn address(cpu: &Cpu) -> Address {
    let [die, tile, module] = cpu.divisions;
    [Some(cpu.package), die, tile, module, Some(cpu.core), Some(cpu.id)]
}
