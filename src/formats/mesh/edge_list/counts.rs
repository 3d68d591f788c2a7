//! The numbers of nodes and edges that a list may give above its edges.

use anyhow::{Result, bail, ensure};

use super::numbering::Ids;

#[derive(Clone, Copy)]
pub struct Counts {
    pub line: u64,
    /// For each end. They differ only in a bipartite graph.
    pub nodes: [u64; 2],
    pub edges: u64,
}

impl Counts {
    /// More rows are no fault, since some lists give each edge in both directions.
    pub fn check_whole(&self, rows: u64) -> Result<()> {
        let Self { line, edges, .. } = *self;
        ensure!(
            rows >= edges,
            "cut short: line {line} announces {edges} edges, and {rows} follow; if they are all, \
             remove that line"
        );
        Ok(())
    }
}

/// The number of nodes that the `counts` above `rows` edges give, which they must fit. They are
/// `NODES EDGES`, the same with the nodes twice as for a matrix, or either number alone.
pub fn declared_nodes(counts: &[u64], rows: u64, ids: &Ids) -> Result<Option<u64>> {
    let holds = |nodes| nodes >= ids.span() || nodes == ids.count();
    match *counts {
        [edges] if edges == rows => Ok(None),
        [nodes] if nodes == ids.span() || nodes == ids.count() => Ok(Some(nodes)),
        [nodes, edges] if edges == rows && holds(nodes) => Ok(Some(nodes)),
        [nodes, again, edges] if again == nodes && edges == rows && holds(nodes) => Ok(Some(nodes)),
        _ => bail!(
            "this is neither an edge like the others nor the counts of the {} nodes and {rows} \
             edges that follow; if the file is whole, start the line with #",
            ids.count()
        ),
    }
}

/// What a first row that is as wide as the others holds.
pub enum FirstRow {
    Edge,
    Counts,
    Ambiguous,
}

impl FirstRow {
    /// Judges the whole `numbers` that it starts with by the `rows` below it and their `ids`.
    pub fn of(numbers: &[u64], rows: u64, ids: &Ids) -> Self {
        let (&[a, b, ..], 1..) = (numbers, rows) else { return Self::Edge };
        let third = numbers.get(2).copied();
        // As a node, such a number would leave unused ones below it.
        let beyond = |number: u64| number.saturating_sub(1) > ids.largest();
        let covers = |nodes: u64| nodes >= ids.largest() || nodes == ids.count();
        if a == ids.span() && ((b == rows && beyond(b)) || (b == a && third == Some(rows))) {
            Self::Counts
        } else if (covers(a) && b == rows)
            || (covers(b) && a == rows)
            || (covers(a.max(b)) && third == Some(rows))
            // The count of edges does not hold if the file is cut short.
            || (covers(a.min(b)) && beyond(a.max(b)))
        {
            Self::Ambiguous
        } else {
            Self::Edge
        }
    }
}
