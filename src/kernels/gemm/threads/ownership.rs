//! Which thread owns each part of C, or of a temporary, in Strassen's algorithm.
//!
//! The owner first touches that part and does the additions on it. Such a matrix is a grid of
//! blocks, each the destination of a GEMM. Every GEMM cuts its destination among the NUMA nodes in
//! the same way, so those cuts repeat down and across the matrix. The threads of a node share out
//! its rows.

use std::ops::Range;

use itertools::{Itertools, iproduct};

use super::partition::{Submatrix, by_node};
use crate::affinity::{Placement, share};
use crate::data::memory::Owners;
use crate::kernels::gemm::operands::shape::Shape;
use crate::kernels::gemm::registers::tile::TileSize;
use crate::kernels::shared::ranges::{join, steps};

/// The most times that the cuts repeat along a side: as many as Strassen's deepest recursion has
/// blocks. A longer side is that of an operand, and the cuts are stretched to fit it.
const MOST_REPEATS: usize = 64;

/// The owners of any matrix whose blocks are the destinations of GEMMs of one shape.
pub struct Ownership {
    destination: Shape,
    nodes: Vec<Submatrix>,
    /// For each thread, its node's index in `nodes`, and its own among that node's threads.
    positions: Vec<(usize, usize)>,
}

impl Ownership {
    pub fn new(placement: &Placement, destination: Shape, tile: TileSize) -> Self {
        let nodes = by_node(placement, destination, tile);
        let mut positions = vec![(0, 0); placement.threads()];
        for (node, submatrix) in nodes.iter().enumerate() {
            (0..)
                .zip(&submatrix.threads)
                .for_each(|(rank, &thread)| positions[thread] = (node, rank));
        }
        Self { destination, nodes, positions }
    }

    /// The rows and the columns of a thread's rectangles. Those of all threads tile the matrix.
    pub fn parts(
        &self,
        thread: usize,
        (height, width): (usize, usize),
    ) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let (node, rank) = self.positions[thread];
        let Submatrix { threads, rows, columns } = &self.nodes[node];
        let rows = repeat(rows, self.destination.m, height);
        let mine = share(rows.clone().map(|run| run.len()).sum(), threads.len(), rank);
        let rows = rows.scan(0, move |before, run| {
            let at = |place: usize| run.start + place.saturating_sub(*before).min(run.len());
            let part = at(mine.start)..at(mine.end);
            *before += run.len();
            Some(part)
        });
        iproduct!(rows.filter(|part| !part.is_empty()), repeat(columns, self.destination.n, width))
    }

    /// The owner of each entry of a matrix that is stored row after row.
    pub fn owners(&self, (height, width): (usize, usize)) -> Owners {
        let of_thread = |thread: usize| {
            let runs = self.parts(thread, (height, width)).flat_map(move |(rows, columns)| {
                rows.map(move |row| row * width + columns.start..row * width + columns.end)
            });
            runs.coalesce(join).map(move |run| (thread, run))
        };
        Owners::new((0..self.positions.len()).flat_map(of_thread))
    }
}

/// Repeats a `part` of `0..whole` in each period of that length in `0..len`.
fn repeat(
    part: &Range<usize>,
    whole: usize,
    len: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    let runs = steps(0..len, whole.max(len / MOST_REPEATS)).map(move |period| {
        let at = |place: usize| period.start + place * period.len() / whole;
        at(part.start)..at(part.end)
    });
    runs.filter(|run| !run.is_empty()).coalesce(join)
}

#[cfg(all(test, feature = "hwloc"))]
mod tests {
    use super::super::partition::by_l3_group;
    use super::*;
    use crate::affinity::{Policy, Topology};

    #[test]
    fn every_entry_has_one_owner_on_the_node_that_computes_it() {
        let server = Topology::from_synthetic("pack:2 numa:2 l3:2 core:2 pu:1").unwrap();
        let shapes = [(50, 40), (3, 70), (1, 1)].map(|(m, n)| Shape { m, k: 1, n });
        for (threads, shape) in iproduct!([1, 3, 11], shapes) {
            let placement = Placement::new(&server, Policy::Distrib, threads).unwrap();
            // Four destinations each way, and peeled edges.
            let (height, width) = (4 * shape.m + 3, 4 * shape.n + 1);
            let owners = Ownership::new(&placement, shape, (4, 8)).owners((height, width));
            let entries = owners.runs().iter().flat_map(|(_, run)| run.clone());
            assert!(entries.eq(0..height * width));

            let by_entry = owners.runs().iter().flat_map(|(thread, run)| vec![*thread; run.len()]);
            let nodes = by_entry.map(|thread| placement.node_of(thread)).collect_vec();
            let groups = by_l3_group(&placement, shape, (4, 8), 1).concat();
            for (group, down, across) in iproduct!(groups, 0..4, 0..4) {
                for (row, column) in iproduct!(group.rows, group.columns) {
                    let entry = (down * shape.m + row) * width + across * shape.n + column;
                    assert_eq!(nodes[entry], placement.node_of(group.threads[0]));
                }
            }
        }
    }
}
