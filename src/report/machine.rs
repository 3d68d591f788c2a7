//! A machine in words.

use itertools::Itertools;
use serde_json::Value;

use super::text;
use crate::record::Machine;

/// What, other than the program, decides a run's times, in the same order for every machine.
pub fn conditions(machine: &Machine) -> Vec<(&'static str, String)> {
    let known = |value: &str| text::printable(if value.is_empty() { "unknown" } else { value });
    let topology = [
        text::count(machine.packages, "package"),
        text::count(machine.numa_nodes, "NUMA node"),
        text::count(machine.cores, "core"),
        text::count(machine.cpus.len(), "CPU"),
    ];
    let cache = (machine.cache_bytes > 0).then(|| text::bytes(machine.cache_bytes as f64));
    // The processor and the memory are those of the real machine, also in a simulation.
    let [processor, memory] = match machine.simulated {
        Some(_) => ["simulating processor", "simulating machine's memory"],
        None => ["processor", "memory"],
    };
    vec![
        ("times", text::printable(&machine.kind_of_time())),
        (processor, known(&machine.cpu)),
        ("topology", topology.join(", ")),
        ("last-level cache", known(&cache.unwrap_or_default())),
        (memory, format!("{} GB", text::number(machine.memory_bytes as f64 / 1e9))),
        ("instruction sets", known(&machine.isas.join(", "))),
        ("CPU quota", machine.cpu_quota.map_or("none".into(), text::number)),
        ("governor", known(machine.governor.as_deref().unwrap_or_default())),
        ("huge pages", known(machine.huge_pages.as_deref().unwrap_or_default())),
        ("kernel", known(&machine.kernel)),
    ]
}

/// The machine that the times belong to, in a few words.
pub fn headline(machine: &Machine) -> String {
    let cpus = text::count(machine.cpus.len(), "CPU");
    text::printable(&match &machine.simulated {
        Some(name) => format!("{name}, with {cpus}, simulated on one core of {}", machine.cpu),
        None => format!("{}, {cpus}", machine.cpu),
    })
}

/// How and when a run was made.
pub fn provenance(machine: &Machine) -> Vec<(&'static str, String)> {
    let facts = [
        ("manycore", machine.version.clone()),
        ("compiler", machine.compiler.clone()),
        ("command", machine.command.join(" ")),
        ("started", machine.started.clone()),
    ];
    facts.into_iter().filter(|(_, value)| !value.is_empty()).collect()
}

/// One of a simulated machine's rates.
pub fn rate(value: &Value) -> String {
    match value {
        Value::Array(values) => values.iter().map(rate).join(", "),
        Value::Object(values) => {
            values.iter().map(|(name, value)| format!("{name}: {}", rate(value))).join(", ")
        }
        other => other.as_f64().map_or("no limit".into(), text::number),
    }
}
