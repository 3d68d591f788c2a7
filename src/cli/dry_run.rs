//! `--dry-run`: the cases that would run.

use anyhow::Result;
use serde_json::json;

use super::options::SessionOptions;
use crate::data::memory;
use crate::harness::console::{note, print, warn};
use crate::harness::plan::Case;
use crate::record::Saved;

pub fn list(cases: &[Case], session: &SessionOptions, available: u64) -> Result<()> {
    let folder = session.output.as_deref().filter(|_| session.resume);
    let saved =
        folder.and_then(|folder| Saved::load(folder, warn).ok()).unwrap_or_default().records;
    let waiting = cases.iter().filter(|case| !saved.iter().any(|record| case.matches(record)));
    let lines: Vec<_> = waiting.map(if session.json { as_json } else { as_text }).collect();
    print(&lines.concat())?;
    note(&format!("Cases: {}. Memory available: {}.", lines.len(), memory::display(available)));
    Ok(())
}

fn as_text(case: &Case) -> String {
    let same = match case.same_as.join(", ") {
        names if names.is_empty() => names,
        names => format!(" (same CPUs as {names})"),
    };
    format!("{:>10}  {case}{same}\n", memory::display(case.memory()))
}

fn as_json(case: &Case) -> String {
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
    });
    if let Some(machine) = &case.simulated {
        line["simulated"] = json!(machine.described());
    }
    format!("{line}\n")
}
