//! `--memory`, with the policy that the process inherited as its default.

use std::sync::LazyLock;

use anyhow::{Result, anyhow, ensure};
use itertools::Itertools;

use crate::affinity::Topology;
use crate::data::memory::MemoryPolicy;
use crate::harness::console::warn;

/// Read once, before [`resolve`] replaces it.
pub static INHERITED: LazyLock<Option<MemoryPolicy>> = LazyLock::new(MemoryPolicy::of_this_thread);

/// The policies to sweep. Unless the inherited one is used, the calling thread's becomes `local`,
/// since the kernel would otherwise move any page of the process on that thread's account.
pub fn resolve(asked: &[MemoryPolicy]) -> Result<Vec<MemoryPolicy>> {
    if let (Some(inherited), []) = (&*INHERITED, asked) {
        return Ok(vec![inherited.clone()]);
    }
    for policy in asked {
        policy.check().map_err(|fault| anyhow!("--memory {policy}: {fault}"))?;
    }
    if let Err(error) = MemoryPolicy::Local.adopt(&[]) {
        warn(&format!(
            "this system lets no memory policy be set ({error}), so pages go by first touch, may \
             be moved later, and results say `first-touch`; in a container, add SYS_NICE"
        ));
        return Ok(vec![INHERITED.clone().unwrap_or(MemoryPolicy::FirstTouch)]);
    }
    Ok(asked.iter().cloned().unique().pad_using(1, |_| MemoryPolicy::Local).collect())
}

/// The policies to sweep on another machine than this, simulated or only planned for.
pub fn resolve_on_paper(asked: &[MemoryPolicy], topology: &Topology) -> Result<Vec<MemoryPolicy>> {
    for policy in asked {
        if let MemoryPolicy::Node(node) = policy {
            let is_there = topology.cpus().iter().any(|cpu| cpu.numa == *node);
            ensure!(is_there, "--memory {policy}: that machine has no CPU on such a node");
        }
    }
    Ok(asked.iter().cloned().unique().pad_using(1, |_| MemoryPolicy::Local).collect())
}
