//! Turns thread counts into placements, by the rules that flags or the environment chose.

use anyhow::{Result, anyhow};
use itertools::{Itertools, iproduct};

use crate::affinity::{Bind, Error, Placement, Places, Policy, Topology};
use crate::harness::entry::check_case_count;
use crate::harness::plan::Extent;

/// One way to place a team of any size.
#[derive(Clone, Debug, PartialEq)]
pub enum Rule {
    Policy(Policy),
    Cpus(Vec<usize>),
    Places(Places, Bind),
}

impl Rule {
    /// The `affinity` of its records.
    fn name(&self) -> String {
        match self {
            Self::Policy(policy) => policy.to_string(),
            Self::Cpus(_) => "explicit".to_owned(),
            Self::Places(places, Bind::InTurn) => places.to_string(),
            Self::Places(places, bind) => format!("{bind}:{places}"),
        }
    }

    fn place(&self, topology: &Topology, threads: usize) -> Result<Placement, Error> {
        match self {
            Self::Policy(policy) => Placement::new(topology, *policy, threads),
            Self::Cpus(cpus) => Placement::explicit(topology, cpus, threads),
            Self::Places(places, bind) => Placement::on_places(topology, places, *bind, threads),
        }
    }

    /// What it can use of `topology`.
    fn extent(&self, topology: &Topology) -> Result<Extent, Error> {
        let all = topology.cpus().iter();
        let reached = match self {
            Self::Policy(_) => all.collect(),
            Self::Cpus(cpus) => all.filter(|cpu| cpus.contains(&cpu.id)).collect(),
            Self::Places(places, _) => places.on(topology)?.concat(),
        };
        let [nodes, l3s, cores, cpus] = [
            reached.iter().unique_by(|cpu| cpu.numa).count().max(1),
            reached.iter().unique_by(|cpu| cpu.l3).count(),
            reached.iter().unique_by(|cpu| cpu.core).count(),
            reached.iter().unique_by(|cpu| cpu.id).count(),
        ];
        Ok(match self {
            Self::Cpus(list) => Extent { nodes, l3s, cores: list.len(), cpus: list.len() },
            _ => Extent { nodes, l3s, cores, cpus },
        })
    }
}

/// The part of the machine that was asked for, and the rules for it.
pub struct Placer {
    topology: Topology,
    /// Empty where the user named none.
    rules: Vec<Rule>,
    /// The environment variables that the rules came from, for messages.
    origin: Option<String>,
    /// The part of the machine that the first rule can use.
    pub available: Extent,
    /// `OMP_NUM_THREADS`.
    pub threads: Option<usize>,
    /// `OMP_THREAD_LIMIT`.
    pub thread_limit: Option<usize>,
}

impl Placer {
    pub fn new(topology: Topology, rules: Vec<Rule>, origin: Option<String>) -> Result<Self> {
        let first = rules.first().unwrap_or(&Rule::Policy(Policy::None));
        let available =
            first.extent(&topology).map_err(|error| with_origin(origin.as_deref(), error))?;
        Ok(Self { topology, rules, origin, available, threads: None, thread_limit: None })
    }

    /// What is available, within the thread limit.
    pub fn extent(&self) -> Extent {
        let limited = |count: usize| count.min(self.thread_limit.unwrap_or(count));
        let Extent { cores, cpus, .. } = self.available;
        Extent { cores: limited(cores), cpus: limited(cpus), ..self.available }
    }

    /// The thread count where no flag gives one.
    pub fn default_threads(&self) -> usize {
        let wanted = self.threads.unwrap_or(self.available.cpus);
        wanted.min(self.thread_limit.unwrap_or(wanted))
    }

    /// The most bytes of cache that so many threads can reach, with an L3 each.
    pub fn cache_bytes(&self, threads: usize) -> u64 {
        let l3s = self.available.l3s;
        self.topology.cache_bytes() / l3s as u64 * threads.min(l3s) as u64
    }

    pub fn lists_cpus(&self) -> bool {
        matches!(self.rules[..], [Rule::Cpus(_)])
    }

    /// Whether a policy would put threads on CPUs that the user's rule leaves out.
    pub fn is_confined(&self) -> bool {
        self.lists_cpus() || self.available.cpus < self.topology.cpus().len()
    }

    pub fn rules_or(&self, usual: Policy) -> Vec<Rule> {
        if self.rules.is_empty() { vec![Rule::Policy(usual)] } else { self.rules.clone() }
    }

    /// What the places ask for that this machine lacks.
    pub fn shortfall(&self) -> Option<String> {
        let Some(Rule::Places(places, _)) = self.rules.first() else { return None };
        let origin = self.origin.as_deref().unwrap_or("--places");
        places.shortfall(&self.topology).map(|shortfall| format!("{origin}: {shortfall}"))
    }

    /// A warning about the largest of `placements` that leaves NUMA nodes idle where `distrib`
    /// would not.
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

    /// Every count under every rule, each with the name of its rule.
    pub fn place(&self, counts: &[usize], rules: &[Rule]) -> Result<Vec<(String, Placement)>> {
        check_case_count(&[counts.len(), rules.len()])?;
        let place = |(&threads, rule): (_, &Rule)| match rule.place(&self.topology, threads) {
            Ok(placement) => Ok((rule.name(), placement)),
            Err(error) => Err(with_origin(self.origin.as_deref(), error)),
        };
        iproduct!(counts, rules).map(place).collect()
    }
}

/// Names the variables, if any, that led to `error`.
pub fn with_origin(origin: Option<&str>, error: Error) -> anyhow::Error {
    origin.map_or_else(|| anyhow!("{error}"), |origin| anyhow!("{origin}: {error}"))
}

#[cfg(all(test, feature = "hwloc"))]
mod tests {
    use super::*;

    #[test]
    fn idle_nodes_are_told_of_only_where_there_is_a_remedy() {
        let topology = Topology::from_synthetic("pack:2 numa:2 core:4 pu:2").unwrap();
        let placer = Placer::new(topology, Vec::new(), None).unwrap();
        let told = |counts, policy| {
            placer.idle_nodes(&placer.place(counts, &[Rule::Policy(policy)]).unwrap())
        };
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
