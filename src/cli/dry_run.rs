//! `--dry-run`: the cases that would run, and how long they should take.

use anyhow::Result;
use itertools::Itertools;
use serde_json::json;

use super::options::SessionOptions;
use super::simulation::Target;
use super::simulation::host::Host;
use crate::affinity::Topology;
use crate::data::memory;
use crate::harness::console::{note, print, warn};
use crate::harness::measure::{Forecast, StudyBudget};
use crate::harness::plan::{Case, format_fields};
use crate::record::Saved;
use crate::report::text;

pub fn list(
    cases: &[Case],
    session: &SessionOptions,
    target: &Target,
    budget: StudyBudget,
    available: u64,
) -> Result<()> {
    let folder = session.output.as_deref().filter(|_| session.resume);
    let saved =
        folder.and_then(|folder| Saved::load(folder, warn).ok()).unwrap_or_default().records;
    let waiting = cases.iter().filter(|case| !saved.iter().any(|record| case.matches(record)));
    let waiting = waiting.cloned().collect_vec();
    let core_gflops = Host(&Topology::detect()?).core_gflops()?;
    let forecast = Forecast { topology: &target.topology, core_gflops };
    let seconds = forecast.seconds(&waiting, budget);
    let line = if session.json { as_json } else { as_text };
    print(&waiting.iter().zip(&seconds).map(|(case, &seconds)| line(case, seconds)).join(""))?;

    let most = waiting.iter().map(Case::memory).max().unwrap_or(0);
    let [most, available] = [most, available].map(memory::display);
    let duration = text::duration(seconds.iter().sum());
    note(&format!(
        "Cases: {}. Time: about {duration}. Memory: up to {most} a case, of {available} available.",
        waiting.len()
    ));
    let mut assumed = forecast.assumptions();
    if target.is_elsewhere {
        assumed += " That machine is taken to be idle, and to have this one's instruction sets.";
        if target.topology.memory_bytes().is_none() {
            assumed += " Its description gives no memory, so that is assumed too.";
        }
    }
    if waiting.iter().any(|case| case.workload.stands_for.is_some()) {
        assumed += " Narrow teams do less of the work, and are compared by their rates.";
    }
    note(text::wrapped(&assumed).trim_end());
    Ok(())
}

fn as_text(case: &Case, seconds: f64) -> String {
    let same = match case.same_as.join(", ") {
        names if names.is_empty() => names,
        names => format!(" (same CPUs as {names})"),
    };
    let whole =
        case.workload.stands_for.iter().map(|params| format!(" (for{})", format_fields(params)));
    let (bytes, time) = (memory::display(case.memory()), text::time(seconds));
    format!("{bytes:>10}  {time:>7}  {case}{}{same}\n", whole.format(""))
}

fn as_json(case: &Case, seconds: f64) -> String {
    let mut line = json!({
        "benchmark": case.benchmark,
        "variant": case.workload.variant,
        "params": case.params,
        "ranks": case.ranks.count(),
        "threads": case.threads(),
        "affinity": case.affinity,
        "same_as": case.same_as,
        "memory": case.memory_policy.to_string(),
        "isa": case.isa.name(),
        "memory_bytes": case.memory(),
        "estimated_seconds": seconds,
    });
    if let Some(params) = &case.workload.stands_for {
        line["stands_for"] = json!(params);
    }
    if let Some(machine) = &case.simulated {
        line["simulated"] = json!(machine.described());
    }
    format!("{line}\n")
}
