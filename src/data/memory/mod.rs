//! How much memory this process may take, and on which NUMA nodes its pages lie.

#[cfg_attr(not(target_os = "linux"), path = "no_calls.rs")]
mod calls;
mod census;
mod limits;
mod mapping;
mod nodes;
mod owners;
mod policy;

use std::path::Path;

pub use self::calls::prefer_huge_pages;
pub use self::census::Census;
use self::limits::{Limit, limits, resource_limits};
pub(super) use self::mapping::map_pages;
pub use self::mapping::padding;
pub use self::owners::Owners;
pub use self::policy::MemoryPolicy;
use crate::{Error, Result};

/// What `total` assumes of a system that does not tell.
const ASSUMED_TOTAL: u64 = 8 << 30;
/// Requests up to this size are not worth reading a dozen system files for.
const UNCHECKED_BYTES: u64 = 1 << 20;

/// The NUMA nodes whose memory this process may use.
pub fn allowed_nodes() -> Vec<usize> {
    nodes::allowed(Path::new("/"))
}

/// Those of them that the calling thread's policy takes pages from.
pub fn own_nodes() -> Vec<usize> {
    MemoryPolicy::of_this_thread().unwrap_or_default().nodes(&[])
}

/// The bytes that the calling thread can still allocate, under the tightest limit.
pub fn available() -> u64 {
    available_on(&own_nodes(), [1, 1])
}

/// The bytes that each of some processes can still allocate on `nodes`: so many processes share
/// the machine, and so many these nodes.
pub fn available_on(nodes: &[usize], [on_machine, on_nodes]: [usize; 2]) -> u64 {
    let left =
        |limit: Limit, sharers: usize| limit.size.saturating_sub(limit.used) / sharers as u64;
    let general = limits(Path::new("/")).into_iter().map(|limit| left(limit, on_machine));
    let of_nodes = limit_of(nodes).map(|limit| left(limit, on_nodes));
    general.chain(of_nodes).min().unwrap_or(isize::MAX as u64)
}

/// The bytes that `ulimit` still lets this process map, if it sets a limit.
pub fn mappable() -> Option<u64> {
    resource_limits(Path::new("/")).iter().map(|limit| limit.size.saturating_sub(limit.used)).min()
}

/// The size of the tightest limit. It does not vary with load, so problem sizes may follow it.
pub fn total() -> u64 {
    total_on(&own_nodes())
}

/// The same for memory on `nodes`.
pub fn total_on(nodes: &[usize]) -> u64 {
    let all = limits(Path::new("/")).into_iter().chain(limit_of(nodes));
    all.map(|limit| limit.size).min().unwrap_or(ASSUMED_TOTAL)
}

/// Whether the machine has memory on other nodes than these.
pub fn leaves_out_nodes(nodes: &[usize]) -> bool {
    nodes != nodes::present(Path::new("/"))
}

/// For the whole machine, the kernel's own estimate is better.
fn limit_of(nodes: &[usize]) -> Option<Limit> {
    leaves_out_nodes(nodes).then(|| nodes::limit(Path::new("/"), nodes))?
}

/// Refuses `bytes` for `what` ("a 9000×9000 matrix") unless they are available.
pub fn require(bytes: u64, what: &str) -> Result<()> {
    let available = if bytes <= UNCHECKED_BYTES { UNCHECKED_BYTES } else { available() };
    if bytes <= available {
        return Ok(());
    }
    // Callers multiply with saturation.
    let over = if bytes == u64::MAX { "over " } else { "" };
    Err(Error::Memory(format!(
        "{what} needs {over}{} of memory, and {} is available",
        display(bytes),
        display(available)
    )))
}

/// A byte count for people: `7.55 GB`.
pub fn display(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_os = "linux")]
    fn a_refusal_says_what_was_needed_and_what_there_is() {
        assert!(available() < total());
        require(2 * UNCHECKED_BYTES, "a little").unwrap();
        let message = require(2_000_000_000_000_000, "a lot").unwrap_err().to_string();
        assert!(message.starts_with("a lot needs 2.00 PB of memory, and "), "{message}");
    }
}
