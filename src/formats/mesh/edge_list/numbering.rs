//! From the ids in a list of edges to nodes that count from zero.

use anyhow::Result;

use crate::formats::file::{push, reserve};

/// Up to this many nodes, unused ids are nodes without edges, however many they are.
const FEW_NODES: u64 = 100;

/// The ids that occur, in rising order.
pub struct Ids(Vec<u64>);

impl Ids {
    pub fn of(all: impl ExactSizeIterator<Item = u64>) -> Result<Self> {
        let mut ids = Vec::new();
        reserve(&mut ids, all.len())?;
        ids.extend(all);
        ids.sort_unstable();
        ids.dedup();
        ids.shrink_to_fit();
        Ok(Self(ids))
    }

    pub fn insert(&mut self, id: u64) -> Result<()> {
        if let Err(at) = self.0.binary_search(&id) {
            push(&mut self.0, id)?;
            self.0[at..].rotate_right(1);
        }
        Ok(())
    }

    pub fn count(&self) -> u64 {
        self.0.len() as u64
    }

    pub fn largest(&self) -> u64 {
        self.0.last().copied().unwrap_or(0)
    }

    /// Where counting starts: at 0 if that occurs, and else at 1.
    fn first(&self) -> u64 {
        u64::from(self.0.first() != Some(&0))
    }

    /// The number of nodes if each id is a position.
    pub fn span(&self) -> u64 {
        self.largest().saturating_add(1 - self.first())
    }
}

pub enum Numbering {
    /// An id is its node's position, and unused ids are nodes without edges.
    Positions { first: u64, nodes: u64 },
    /// Only the ids that occur are nodes.
    Names(Ids),
}

impl Numbering {
    /// Ids are names if they exceed the `declared` number of nodes, or without one, if most are unused.
    pub fn new(ids: Ids, declared: Option<u64>) -> Self {
        let (first, span) = (ids.first(), ids.span());
        match span > declared.unwrap_or(FEW_NODES.max(2 * ids.count())) {
            true => Self::Names(ids),
            false => Self::Positions { first, nodes: declared.unwrap_or(span) },
        }
    }

    pub fn nodes(&self) -> u64 {
        match self {
            Self::Positions { nodes, .. } => *nodes,
            Self::Names(ids) => ids.count(),
        }
    }

    pub fn node(&self, id: u64) -> u64 {
        match self {
            Self::Positions { first, .. } => id - first,
            Self::Names(ids) => ids.0.partition_point(|&other| other < id) as u64,
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Positions { first, .. } => format!("counted from {first}"),
            Self::Names(_) => "with its sparse ids numbered in rising order".into(),
        }
    }
}
