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
        let Extent { cores, cpus } = placer.extent();
        let extent = Extent { cores: ranks.least(cores), cpus: ranks.least(cpus) };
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
        match &self.cpus {
            Some(cpus) => Extent { cores: cpus.len(), cpus: cpus.len() },
            None => Extent { cores: self.topology.cores(), cpus: self.topology.cpus().len() },
        }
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
