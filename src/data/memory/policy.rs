//! Which NUMA nodes get the pages that a thread touches.
//!
//! A policy belongs to a thread, so kernels know nothing of it: they only touch each page from its
//! owner. Linux's automatic balancing leaves alone the pages of threads that have any policy.

use std::path::Path;
use std::str::FromStr;
use std::{fmt, io};

use super::{calls, nodes};
use crate::affinity::format_cpu_list;

/// The modes of set_mempolicy(2).
const DEFAULT: i32 = 0;
const PREFERRED: i32 = 1;
const BIND: i32 = 2;
const INTERLEAVE: i32 = 3;
const LOCAL: i32 = 4;
const PREFERRED_MANY: i32 = 5;
const WEIGHTED_INTERLEAVE: i32 = 6;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum MemoryPolicy {
    /// The node of the thread, or others once that is full.
    #[default]
    Local,
    /// The team's nodes in turn.
    Interleave,
    Node(usize),
    /// What the process was started with, as by `numactl`.
    Inherited {
        mode: i32,
        nodes: Vec<usize>,
    },
    /// The system's own, where it lets no policy be set: local, but pages may be moved later.
    FirstTouch,
}

impl MemoryPolicy {
    /// The calling thread's policy, if it has one.
    pub fn of_this_thread() -> Option<Self> {
        match calls::thread_policy().ok()? {
            (DEFAULT, _) => None,
            // Older kernels call it a preference for no node.
            (LOCAL | PREFERRED, nodes) if nodes.is_empty() => Some(Self::Local),
            (mode, nodes) => Some(Self::Inherited { mode, nodes }),
        }
    }

    /// Makes this the policy of the calling thread, which is in a team on `team_nodes`.
    pub fn adopt(&self, team_nodes: &[usize]) -> io::Result<()> {
        match self {
            Self::Local => calls::set_thread_policy(LOCAL, &[]),
            Self::Interleave => calls::set_thread_policy(INTERLEAVE, team_nodes),
            Self::Node(node) => calls::set_thread_policy(BIND, &[*node]),
            Self::Inherited { .. } | Self::FirstTouch => Ok(()),
        }
    }

    /// The nodes that may hold the pages of a team on `team_nodes`; with none, of any team.
    pub fn nodes(&self, team_nodes: &[usize]) -> Vec<usize> {
        let wanted = match self {
            Self::Interleave => team_nodes,
            Self::Node(node) => std::slice::from_ref(node),
            Self::Inherited { mode: BIND | INTERLEAVE | WEIGHTED_INTERLEAVE, nodes } => nodes,
            _ => &[],
        };
        nodes::within(nodes::allowed(Path::new("/")), wanted)
    }

    /// How many nodes the calling thread's pages go to in turn; 1 unless it interleaves.
    pub(super) fn interleaving() -> usize {
        match calls::thread_policy() {
            Ok((INTERLEAVE | WEIGHTED_INTERLEAVE, nodes)) => nodes.len(),
            _ => 1,
        }
    }

    /// Refuses a node that this process cannot take memory from.
    pub fn check(&self) -> Result<(), String> {
        let (&Self::Node(node), allowed) = (self, nodes::allowed(Path::new("/"))) else {
            return Ok(());
        };
        if allowed.contains(&node) {
            return Ok(());
        }
        let fault = match nodes::present(Path::new("/")).contains(&node) {
            true => format!("the cpuset does not allow the memory of node {node}"),
            false => format!("there is no node {node} with memory"),
        };
        Err(format!("{fault}; choose from {}", format_cpu_list(&allowed)))
    }
}

impl FromStr for MemoryPolicy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "local" => Ok(Self::Local),
            "interleave" => Ok(Self::Interleave),
            other => (other.strip_prefix("node:").and_then(|node| node.parse().ok()))
                .map(Self::Node)
                .ok_or_else(|| {
                    format!("`{text}` is not local, interleave or a node such as node:0")
                }),
        }
    }
}

impl fmt::Display for MemoryPolicy {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Local => formatter.write_str("local"),
            Self::Interleave => formatter.write_str("interleave"),
            Self::Node(node) => write!(formatter, "node:{node}"),
            Self::FirstTouch => formatter.write_str("first-touch"),
            Self::Inherited { mode, nodes } => {
                let name = match *mode {
                    BIND => "node",
                    INTERLEAVE => "interleave",
                    PREFERRED | PREFERRED_MANY => "preferred",
                    WEIGHTED_INTERLEAVE => "weighted-interleave",
                    _ => "inherited",
                };
                write!(formatter, "{name}:{}", format_cpu_list(nodes))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_as_they_are_written() {
        for name in ["local", "interleave", "node:12"] {
            assert_eq!(name.to_uppercase().parse::<MemoryPolicy>().unwrap().to_string(), name);
        }
        for text in ["", "node", "node:", "node:-1", "node:0-1", "0", "first-touch"] {
            assert!(text.parse::<MemoryPolicy>().unwrap_err().contains("node:0"), "{text}");
        }
        let inherited = |mode| MemoryPolicy::Inherited { mode, nodes: vec![0, 1, 4] }.to_string();
        assert_eq!([BIND, INTERLEAVE].map(inherited), ["node:0-1,4", "interleave:0-1,4"]);
    }
}
