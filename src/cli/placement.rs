//! The options that place threads, with the environment's defaults.

use anyhow::{Result, ensure};
use itertools::Itertools;

use super::threads::ThreadList;
use crate::affinity::{Defaults, Placement, Policy, Subset, Topology, parse_cpu_list};
use crate::distributed::Ranks;
use crate::suite::{Extent, check_case_count, warn};

// How many threads, and where. A doc comment here would replace the description of a command.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Threads")]
pub struct PlacementOptions {
    /// Thread counts: 8, 1,2,4, 1..64, max or sweep [default: OMP_NUM_THREADS, else all CPUs]
    #[arg(long, value_name = "LIST")]
    pub threads: Option<ThreadList>,

    /// Policies: compact, scatter, balanced, distrib, none [default: KMP_AFFINITY, else balanced]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub affinity: Vec<Policy>,

    /// The CPU of each thread in turn, as 0,2,8-15
    #[arg(long, value_name = "LIST", conflicts_with_all = ["affinity", "subset"])]
    cpus: Option<String>,

    /// Part of the machine, as 32c,4t [default: KMP_HW_SUBSET]
    #[arg(long)]
    subset: Option<Subset>,
}

impl PlacementOptions {
    /// Every thread count under every policy, each with the name of its policy. All `ranks` get
    /// the same counts, which follow the one with the fewest CPUs.
    pub fn resolve(&self, topology: &Topology, ranks: &Ranks) -> Result<Vec<(String, Placement)>> {
        let placer = self.placer(topology)?;
        ensure!(
            ranks.count() == 1 || placer.cpus.is_none(),
            "one list of CPUs cannot serve several ranks; bind them with the launcher"
        );
        let Extent { nodes, cores, cpus } = placer.extent();
        let extent = Extent { nodes, cores: ranks.least(cores), cpus: ranks.least(cpus) };
        let counts = match &self.threads {
            Some(list) => list.counts(extent)?,
            None => vec![ranks.least(placer.threads.unwrap_or(cpus))],
        };
        placer.place(&counts, &self.policies_or(&[placer.policy.unwrap_or(Policy::Balanced)]))
    }

    /// The policies of `--affinity`, each once, or `default` without it.
    pub fn policies_or(&self, default: &[Policy]) -> Vec<Policy> {
        let policies = if self.affinity.is_empty() { default } else { &self.affinity };
        policies.iter().copied().unique().collect()
    }

    /// Applies `--cpus`, `--subset` and the environment.
    pub fn placer(&self, topology: &Topology) -> Result<Placer> {
        let defaults = Defaults::from_env()?;
        defaults.warnings.iter().for_each(|warning| warn(warning));
        let cpus = match &self.cpus {
            Some(list) => Some(parse_cpu_list(list)?),
            None => defaults.cpus.filter(|_| self.affinity.is_empty() && self.subset.is_none()),
        };
        let topology = match self.subset.as_ref().or(defaults.subset.as_ref()) {
            Some(subset) if cpus.is_none() => topology.subset(subset)?,
            _ => topology.clone(),
        };
        Ok(Placer { topology, cpus, threads: defaults.threads, policy: defaults.policy })
    }
}

/// The part of the machine that was asked for.
pub struct Placer {
    topology: Topology,
    cpus: Option<Vec<usize>>,
    /// The environment's thread count.
    pub threads: Option<usize>,
    /// The environment's policy.
    pub policy: Option<Policy>,
}

impl Placer {
    pub fn extent(&self) -> Extent {
        let all = self.topology.cpus();
        match &self.cpus {
            Some(cpus) => {
                let listed = all.iter().filter(|cpu| cpus.contains(&cpu.id));
                let nodes = listed.unique_by(|cpu| cpu.numa).count().max(1);
                Extent { nodes, cores: cpus.len(), cpus: cpus.len() }
            }
            None => Extent {
                nodes: self.topology.numa_nodes(),
                cores: self.topology.cores(),
                cpus: all.len(),
            },
        }
    }

    /// Tells of the largest of `placements` that leaves NUMA nodes idle where `distrib` would not.
    pub fn idle_nodes(&self, placements: &[(String, Placement)]) -> Option<String> {
        let is_narrow = |(_, placement): &&(String, Placement)| {
            Placement::new(&self.topology, Policy::Distrib, placement.threads())
                .is_ok_and(|spread| spread.nodes().len() > placement.nodes().len())
        };
        let narrow = placements.iter().rev().filter(is_narrow);
        let (name, placement) = narrow.max_by_key(|(_, placement)| placement.threads())?;
        let (threads, all) = (placement.threads(), self.topology.numa_nodes());
        Some(format!(
            "the {name} placement of {threads} threads leaves {} of {all} NUMA nodes idle, with \
             their memory bandwidth; --affinity distrib spreads the threads over them",
            all - placement.nodes().len()
        ))
    }

    /// An explicit CPU list takes the place of all policies.
    pub fn place(&self, counts: &[usize], policies: &[Policy]) -> Result<Vec<(String, Placement)>> {
        check_case_count(&[counts.len(), policies.len()])?;
        let mut placements = Vec::new();
        for &threads in counts {
            if let Some(cpus) = &self.cpus {
                let placement = Placement::explicit(&self.topology, cpus, threads)?;
                placements.push(("explicit".to_owned(), placement));
                continue;
            }
            for &policy in policies {
                let placement = Placement::new(&self.topology, policy, threads)?;
                placements.push((policy.to_string(), placement));
            }
        }
        Ok(placements)
    }
}

#[cfg(all(test, feature = "hwloc"))]
mod tests {
    use super::*;

    #[test]
    fn idle_nodes_are_told_of_only_where_there_is_a_remedy() {
        let topology = Topology::from_synthetic("pack:2 numa:2 core:4 pu:2").unwrap();
        let placer = Placer { topology, cpus: None, threads: None, policy: None };
        let told = |counts, policy| placer.idle_nodes(&placer.place(counts, &[policy]).unwrap());
        let line = told(&[2, 8, 16], Policy::Balanced).unwrap();
        assert!(
            line.contains("balanced placement of 8 threads leaves 2 of 4 NUMA nodes"),
            "{line}"
        );
        assert_eq!(told(&[1, 16], Policy::Balanced), None);
        assert_eq!(
            [Policy::Distrib, Policy::None].map(|policy| told(&[2, 8], policy)),
            [None, None]
        );
    }
}
