//! Binds a case's team to its CPUs and memory policy, and reports where threads and pages could go.

use anyhow::{Context, Result};
use serde_json::json;

use crate::affinity::{Placement, Team, WaitPolicy};
use crate::data::memory::{Census, MemoryPolicy};
use crate::harness::Trial;
use crate::harness::console::warn;
use crate::harness::plan::Case;
use crate::record::Fields;
use crate::record::metrics::{
    ALLOWED_CPUS_BY_RANK, ASKED_CPUS, DATA_BYTES, INTERLEAVED_NODES_BY_RANK, LOCAL_SHARE,
};

pub fn start_team(case: &Case, waiting: WaitPolicy) -> Result<Team> {
    if case.is_program {
        // This one only takes the yardstick, and sleeps while the program runs.
        return Ok(Team::with_wait_policy(&Placement::unpinned(1), WaitPolicy::Passive)?);
    }
    if let Some(machine) = &case.simulated {
        return Ok(Team::simulated(&case.placement, &machine.model)?);
    }
    let (team, policy) = (Team::with_wait_policy(&case.placement, waiting)?, &case.memory_policy);
    let nodes = policy.nodes(case.placement.nodes());
    let adopted = team.region(|_| policy.adopt(&nodes))?;
    adopted.into_iter().try_for_each(|result| {
        result.with_context(|| format!("the system refused the memory policy {policy}"))
    })?;
    Ok(team)
}

/// Where the pages are. The bytes on each node are this rank's, and the share is that of all ranks.
pub fn page_metrics(case: &Case, team: &Team, trial: &dyn Trial) -> Result<Fields> {
    if case.is_program {
        return Ok(Fields::new());
    }
    let mut census = Census::new(team);
    trial.list_pages(&mut census);
    let mut data = [census.ranges().map(|(_, range)| range.len() as u64).sum::<u64>()];
    case.ranks.sum(&mut data);
    if case.simulated.is_some() {
        return Ok(Fields::from_iter([DATA_BYTES.is(data[0])]));
    }
    let found = case.ranks.agree(census.take(team).map_err(Into::into))?;
    if let Err(error) = &found
        && case.memory_policy != MemoryPolicy::FirstTouch
    {
        warn(&format!("this system does not tell where pages are: {error}"));
    }
    let mut bytes = found.as_ref().map_or([0; 2], |found| [found.local, found.owned]);
    case.ranks.sum(&mut bytes);
    let [local, owned] = bytes.map(|count| count as f64);
    Ok(Fields::from_iter([
        DATA_BYTES.is(data[0]),
        ("pages_by_node".into(), json!(found.ok().map(|found| found.by_node))),
        LOCAL_SHARE.is((owned > 0.0).then(|| local / owned)),
    ]))
}

/// The CPUs and nodes that a case could use, where its record's `cpus` and `memory` do not name them.
pub fn mask_metrics(case: &Case, team: &Team) -> Fields {
    let (ranks, policy, mut metrics) = (&case.ranks, &case.memory_policy, Fields::new());
    if case.is_program {
        let asked = case.placement.cpus().unwrap_or_default().to_vec();
        metrics.extend([
            ASKED_CPUS.is(asked),
            ALLOWED_CPUS_BY_RANK.is(vec![case.placement.mask().to_vec()]),
        ]);
    } else if ranks.any(team.cpus().is_none()) {
        metrics.extend([ALLOWED_CPUS_BY_RANK.is(ranks.gather(team.allowed_cpus()))]);
    }
    if ranks.any(*policy == MemoryPolicy::Interleave) {
        let nodes = match case.simulated {
            Some(_) => case.placement.nodes().to_vec(),
            None => policy.nodes(case.placement.nodes()),
        };
        metrics.extend([INTERLEAVED_NODES_BY_RANK.is(ranks.gather(&nodes))]);
    }
    metrics
}
