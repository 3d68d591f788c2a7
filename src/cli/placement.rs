//! The options that place threads, with the environment's defaults.

use anyhow::{Result, ensure};
use itertools::Itertools;

use super::placer::{Placer, Rule, with_origin};
use super::threads::ThreadList;
use crate::affinity::{
    Bind, Defaults, Placement, Places, Policy, Subset, Topology, WaitPolicy, parse_cpu_list,
};
use crate::distributed::Ranks;
use crate::harness::console::warn;
use crate::harness::plan::Extent;

// How many threads, and where. A doc comment here would replace the description of a command.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Threads")]
pub struct PlacementOptions {
    /// Thread counts: 8, 1,2,4, 1..64, max or sweep [default: OMP_NUM_THREADS, else all CPUs]
    #[arg(long, value_name = "LIST")]
    pub threads: Option<ThreadList>,

    /// Policies: compact, scatter, balanced, distrib, none [default: KMP_AFFINITY, else balanced]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    affinity: Vec<Policy>,

    /// OpenMP's places: cores, sockets, ll_caches, {0:4}:8:4 and so on [default: OMP_PLACES]
    #[arg(long, conflicts_with_all = ["affinity", "cpus"])]
    places: Option<Places>,

    /// How threads are dealt to places: close, spread, primary, true, false [default: OMP_PROC_BIND]
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with_all = ["affinity", "cpus"])]
    bind: Vec<Bind>,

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
            ranks.count() == 1 || !placer.lists_cpus(),
            "one list of CPUs cannot serve several ranks; bind them with the launcher"
        );
        let own = placer.extent();
        let extent = Extent { cores: ranks.least(own.cores), cpus: ranks.least(own.cpus), ..own };
        let counts = match &self.threads {
            Some(list) => list.counts(extent)?,
            None => vec![ranks.least(placer.default_threads())],
        };
        placer.place(&counts, &placer.rules_or(Policy::Balanced))
    }

    /// The most threads that a flag or a variable names, or zero.
    pub fn most_threads_named(&self) -> usize {
        match &self.threads {
            Some(list) => list.most_named(),
            None => Defaults::from_env_where(|name| name == "OMP_NUM_THREADS")
                .ok()
                .and_then(|set| set.threads),
        }
        .unwrap_or(0)
    }

    /// Whether a flag says how threads are placed.
    pub fn names_rules(&self) -> bool {
        self.names_policy_or_cpus() || self.places.is_some() || !self.bind.is_empty()
    }

    /// Applies the flags and the environment.
    pub fn placer(&self, topology: &Topology) -> Result<Placer> {
        let defaults = Defaults::from_env_where(|variable| !self.overrides(variable))?;
        defaults.warnings.iter().for_each(|warning| warn(warning));
        let rules = self.rules(&defaults)?;
        let topology = match self.subset.as_ref().or(defaults.subset.as_ref()) {
            Some(subset) if !matches!(rules[..], [Rule::Cpus(_)]) => topology
                .subset(subset)
                .map_err(|error| with_origin(defaults.subset_origin.as_deref(), error))?,
            _ => topology.clone(),
        };
        let origin = defaults.placement_origin.filter(|_| self.places.is_none());
        let mut placer = Placer::new(topology, rules, origin)?;
        (placer.threads, placer.thread_limit) = (defaults.threads, defaults.thread_limit);
        placer.shortfall().iter().for_each(|shortfall| warn(shortfall));
        Ok(placer)
    }

    fn names_policy_or_cpus(&self) -> bool {
        self.cpus.is_some() || !self.affinity.is_empty()
    }

    /// Whether a flag overrides an environment variable, which is then not read and cannot be an error.
    fn overrides(&self, variable: &str) -> bool {
        match variable {
            "OMP_NUM_THREADS" => self.threads.is_some(),
            "OMP_THREAD_LIMIT" => self.threads.as_ref().is_some_and(ThreadList::is_all_numbers),
            "KMP_HW_SUBSET" | "KMP_PLACE_THREADS" => self.subset.is_some() || self.cpus.is_some(),
            "OMP_PLACES" => self.names_policy_or_cpus() || self.places.is_some(),
            "OMP_PROC_BIND" => self.names_policy_or_cpus() || !self.bind.is_empty(),
            "KMP_AFFINITY" | "GOMP_CPU_AFFINITY" => self.names_rules(),
            _ => false,
        }
    }

    fn rules(&self, defaults: &Defaults) -> Result<Vec<Rule>> {
        if let Some(list) = &self.cpus {
            return Ok(vec![Rule::Cpus(parse_cpu_list(list)?)]);
        }
        if let Some(cpus) = defaults.cpus.clone().filter(|_| self.subset.is_none()) {
            return Ok(vec![Rule::Cpus(cpus)]);
        }
        let places = self.places.as_ref().or(defaults.places.as_ref());
        let mut binds = self.bind.iter().chain(&defaults.bind).copied().unique().collect_vec();
        if binds.is_empty() && places.is_some() {
            binds.push(Bind::default());
        }
        let on_places = binds.into_iter().map(|bind| match bind {
            Bind::None => Rule::Policy(Policy::None),
            bind => Rule::Places(places.cloned().unwrap_or_default(), bind),
        });
        let policies = self.affinity.iter().chain(&defaults.policy).copied().unique();
        Ok(policies.map(Rule::Policy).chain(on_places).collect())
    }
}

/// `OMP_WAIT_POLICY`, which no flag overrides.
pub fn wait_policy() -> Result<WaitPolicy> {
    let defaults = Defaults::from_env_where(|variable| variable == "OMP_WAIT_POLICY")?;
    Ok(defaults.wait_policy.unwrap_or_default())
}
