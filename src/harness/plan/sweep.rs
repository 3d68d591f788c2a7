//! From sweeps to the list of cases: each once, and those under comparison side by side.

use std::collections::HashMap;
use std::rc::Rc;

use anyhow::{Context, Result};
use itertools::iproduct;

use super::case::{UNPINNED, format_fields};
use super::{Case, Repetition, SimulatedMachine};
use crate::affinity::{Placement, Policy, Team, Topology};
use crate::data::memory::MemoryPolicy;
use crate::distributed::Ranks;
use crate::harness::console::warn;
use crate::harness::entry::{Workload, check_case_count};
use crate::simd::Isa;

/// Every workload on every placement, memory policy and instruction set.
pub struct Sweep {
    pub benchmark: &'static str,
    pub is_model: bool,
    pub is_program: bool,
    pub workloads: Vec<Workload>,
    pub seed: u64,
    /// Each with the name of its policy.
    pub placements: Vec<(String, Placement)>,
    pub memory_policies: Vec<MemoryPolicy>,
    pub isas: Vec<Isa>,
    pub repetition: Repetition,
}

/// The cases of one or more sweeps.
#[derive(Default)]
pub struct Plan {
    cases: Vec<Case>,
    placements: Vec<(Rc<Placement>, MemoryPolicy)>,
    /// A case's index, by its placement's index and the text of all else that defines it.
    known: HashMap<(usize, String), usize>,
    cannot_bind: bool,
    ranks: Ranks,
    simulated: Option<Rc<SimulatedMachine>>,
}

impl Plan {
    /// An empty plan for this machine or a simulated one. Where threads cannot be bound, all policies are one.
    pub fn new(topology: &Topology, simulated: Option<Rc<SimulatedMachine>>) -> Result<Self> {
        if simulated.is_some() {
            return Ok(Self { simulated, ..Self::default() });
        }
        let team = Team::new(&Placement::new(topology, Policy::Compact, 1)?)?;
        let ranks = Ranks::world();
        let cannot_bind = ranks.any(team.cpus().is_none());
        if cannot_bind {
            warn("this system does not let threads be bound, so results say `unpinned`");
        }
        Ok(Self { cannot_bind, ranks, ..Self::default() })
    }

    /// Adds the cases that are new. One that differs only in the name of its policy is not.
    pub fn add(&mut self, sweep: Sweep) -> Result<()> {
        let Sweep {
            benchmark,
            is_model,
            is_program,
            workloads,
            seed,
            placements,
            memory_policies,
            isas,
            repetition,
        } = sweep;
        check_case_count(&[workloads.len(), placements.len(), memory_policies.len(), isas.len()])?;
        let ranks = self.ranks.count();
        for workload in workloads.iter().filter(|_| ranks > 1) {
            let fault = || format!("{benchmark} {} cannot run on {ranks} ranks", workload.variant);
            self.ranks.agree(workload.rank_memory(ranks, 1).with_context(fault))?;
        }
        let polling = workloads.iter().find(|workload| workload.polls());
        if let Some((machine, workload)) = self.simulated.as_ref().zip(polling) {
            machine.check_polling().with_context(|| {
                format!(
                    "{benchmark} {} works on while it waits, so at these --rates its simulation \
                     would hardly end",
                    workload.variant
                )
            })?;
        }
        let workloads: Vec<Rc<Workload>> = workloads.into_iter().map(Rc::from).collect();
        for ((mut affinity, mut placement), memory_policy) in
            iproduct!(placements, &memory_policies)
        {
            if placement.cpus().is_some() && self.cannot_bind {
                (affinity, placement) =
                    (UNPINNED.to_owned(), Placement::unpinned(placement.threads()));
            }
            let placement = self.intern(placement, memory_policy);
            for (workload, &isa) in iproduct!(&workloads, &isas) {
                if let Some(lack) = workload.lack(&self.placements[placement].0) {
                    warn(&format!("skipped {benchmark} {}: {lack}", workload.variant));
                    continue;
                }
                let mut params = workload.params.clone();
                params.insert("seed".to_owned(), seed.into());
                let case = Case {
                    benchmark,
                    is_model,
                    is_program,
                    workload: Rc::clone(workload),
                    params,
                    ranks: self.ranks.clone(),
                    affinity: affinity.clone(),
                    same_as: Vec::new(),
                    placement: Rc::clone(&self.placements[placement].0),
                    memory_policy: memory_policy.clone(),
                    isa,
                    simulated: self.simulated.clone(),
                    repetition,
                };
                self.insert(placement, case);
            }
        }
        check_case_count(&[self.cases.len()])
    }

    /// The cases, gathered by problem in order of first appearance.
    pub fn into_cases(mut self) -> Vec<Case> {
        let mut first = HashMap::new();
        for (index, case) in self.cases.iter().enumerate() {
            first.entry(case.problem()).or_insert(index);
        }
        self.cases.sort_by_cached_key(|case| first[&case.problem()]);
        self.cases
    }

    /// The index of a placement, which is added if it is new. Two are the same only if they are
    /// the same on every rank.
    fn intern(&mut self, new: Placement, policy: &MemoryPolicy) -> usize {
        let same = |(old, old_policy): &(Rc<Placement>, _)| {
            old.threads() == new.threads() && old.cpus() == new.cpus() && old_policy == policy
        };
        let mut ranks_differing: Vec<_> =
            self.placements.iter().map(|old| u64::from(!same(old))).collect();
        self.ranks.sum(&mut ranks_differing);
        ranks_differing.iter().position(|&ranks| ranks == 0).unwrap_or_else(|| {
            self.placements.push((Rc::new(new), policy.clone()));
            self.placements.len() - 1
        })
    }

    fn insert(&mut self, placement: usize, case: Case) {
        let (variant, params) = (case.workload.variant, format_fields(&case.params));
        let text = format!("{} {variant} {}{params}", case.benchmark, case.isa);
        let index = *self.known.entry((placement, text)).or_insert(self.cases.len());
        match self.cases.get_mut(index) {
            None => self.cases.push(case),
            Some(known) if known.is_named(&case.affinity) => {}
            Some(known) => known.same_as.push(case.affinity),
        }
    }
}
