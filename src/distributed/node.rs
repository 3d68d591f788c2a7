//! How the ranks on one machine share its CPUs and its memory.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::Ranks;
use crate::affinity::{Topology, confine_thread, share};
use crate::data::memory;

/// A CPU's number, and that of its core.
type Cpu = [usize; 2];

impl Ranks {
    /// Confines this process to its share of the CPUs that the launcher gave it, and describes
    /// them. Where a machine has too few, the ranks are [crowded](Self::is_crowded).
    pub fn claim_cpus(&self) -> Result<Topology> {
        let allowed = Topology::detect()?;
        if self.count() == 1 {
            return Ok(allowed);
        }
        let cpus: Vec<_> = allowed.cpus().iter().map(|cpu| [cpu.id, cpu.core]).collect();
        let (all, neighbours) = (self.all_gather_slices(&cpus), self.neighbours());
        let masks: Vec<_> = neighbours.iter().map(|&rank| &all[rank][..]).collect();
        let place = neighbours.partition_point(|&rank| rank < self.rank());
        let own = divide(&masks).map(|mut shares| shares.swap_remove(place));
        let is_crowded = own.is_none();
        // One CPU each, since a team that outnumbers its CPUs does not spin.
        let turn = masks[..place].iter().filter(|&&mask| mask == cpus).count();
        confine_thread(&own.unwrap_or_else(|| vec![cpus[turn % cpus.len()][0]]));
        if self.any(is_crowded) {
            self.mark_crowded();
        }
        Ok(Topology::detect()?)
    }

    /// The bytes that every rank can still allocate on its NUMA `nodes`, if those that compete for
    /// memory take equal shares.
    pub fn available_memory(&self, nodes: &[usize]) -> u64 {
        let (all, neighbours) = (self.all_gather_slices(nodes), self.neighbours());
        let competes = |rank: &&usize| all[**rank].iter().any(|node| nodes.contains(node));
        let sharers = [neighbours.len(), neighbours.iter().filter(competes).count()];
        self.least(memory::available_on(nodes, sharers))
    }

    /// The ranks on this machine, this one among them.
    pub fn neighbours(&self) -> Vec<usize> {
        (0..self.count()).filter(|&rank| self.host_of(rank) == self.host_of(self.rank())).collect()
    }
}

/// Disjoint CPUs for each mask, in whole cores where there are enough. Ranks with one mask divide
/// it, and those with the least choice choose first.
fn divide(masks: &[&[Cpu]]) -> Option<Vec<Vec<usize>>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (rank, &mask) in masks.iter().enumerate() {
        groups.entry((mask.len(), mask)).or_default().push(rank);
    }
    let (mut shares, mut taken) = (vec![Vec::new(); masks.len()], BTreeSet::new());
    for ((_, mask), ranks) in groups {
        let free: Vec<_> = mask.iter().filter(|[id, _]| taken.insert(id)).collect();
        let [cores, cpus]: [Vec<_>; 2] =
            [free.chunk_by(|a, b| a[1] == b[1]).collect(), free.chunks(1).collect()];
        let units = [cores, cpus].into_iter().find(|units| units.len() >= ranks.len())?;
        for (turn, &rank) in ranks.iter().enumerate() {
            let own = units[share(units.len(), ranks.len(), turn)].concat();
            shares[rank] = own.iter().map(|[id, _]| *id).collect();
        }
    }
    Some(shares)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four cores, whose second threads are CPUs 4 to 7.
    const MACHINE: [Cpu; 8] = [[0, 0], [4, 0], [1, 1], [5, 1], [2, 2], [6, 2], [3, 3], [7, 3]];

    #[test]
    fn unbound_ranks_take_whole_cores_while_there_are_enough() {
        let unbound = |ranks| divide(&vec![&MACHINE[..]; ranks]);
        assert_eq!(unbound(3).unwrap(), [vec![0, 4, 1, 5], vec![2, 6], vec![3, 7]]);
        assert_eq!(unbound(8).unwrap().concat(), [0, 4, 1, 5, 2, 6, 3, 7]);
        assert_eq!(unbound(9), None);
    }

    #[test]
    fn ranks_stay_within_their_bindings() {
        let (left, right) = MACHINE.split_at(4);
        assert_eq!(divide(&[left, right, left, right]).unwrap(), [[0, 4], [2, 6], [1, 5], [3, 7]]);
        assert_eq!(divide(&[&MACHINE, left]).unwrap(), [[2, 6, 3, 7], [0, 4, 1, 5]]);
        assert_eq!(divide(&[&left[..1], &left[..1], right]), None);
    }
}
