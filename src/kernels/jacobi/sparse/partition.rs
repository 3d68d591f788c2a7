//! Splits a sparse matrix among threads, and finds who must wait for whom.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use itertools::Itertools;

use crate::data::Csr;
use crate::kernels::jacobi::equations::SLICE;
use crate::kernels::shared::ranges::{join, steps};

/// Rows are ordered in chunks of so many slices, unless a thread would have fewer chunks than this.
const CHUNK_SLICES: usize = 8;
pub const FEWEST_CHUNKS: usize = 64;

/// The slices in a chunk, for a thread with so many rows. It is a power of two.
pub fn chunk_slices(rows: usize) -> usize {
    1 << (rows / SLICE / FEWEST_CHUNKS).clamp(1, CHUNK_SLICES).ilog2()
}

/// The order in which a thread of `relaxed` sweeps its rows, and the threads that it waits for.
#[derive(Default)]
pub struct Dependencies {
    /// The runs of slices that concern no other thread, and the rest.
    pub interior: Vec<Range<usize>>,
    pub boundary: Vec<Range<usize>>,
    /// The threads that this one reads, and those that read it.
    pub neighbours: Vec<usize>,
}

/// Contiguous blocks of rows with equal numbers of non-zeros, and which rows lie on a boundary
/// between them. Every thread calls [`mark_boundary`](Self::mark_boundary) before any asks for its
/// dependencies.
pub struct Partition<'a> {
    matrix: &'a Csr,
    edges: Vec<usize>,
    on_boundary: Vec<AtomicBool>,
}

impl<'a> Partition<'a> {
    pub fn new(matrix: &'a Csr, threads: usize) -> Self {
        let edge = |thread: usize| {
            matrix.first_row_from(
                (matrix.nonzeros() as u128 * thread as u128 / threads as u128) as usize,
            )
        };
        let edges = (0..threads).map(edge).chain([matrix.rows()]).collect();
        Self { matrix, edges, on_boundary: bytemuck::zeroed_vec(matrix.rows()) }
    }

    /// Where each block starts, and the last ends.
    pub fn edges(&self) -> &[usize] {
        &self.edges
    }

    pub fn rows_of(&self, thread: usize) -> Range<usize> {
        self.edges[thread]..self.edges[thread + 1]
    }

    /// Marks the row and the column of each entry that leaves a thread's block as boundary rows,
    /// and returns the threads that it reads.
    pub fn mark_boundary(&self, thread: usize) -> BTreeSet<usize> {
        let (rows, mut sources) = (self.rows_of(thread), BTreeSet::new());
        for row in rows.clone() {
            for column in self
                .matrix
                .row(row)
                .0
                .iter()
                .map(|&column| column as usize)
                .filter(|column| !rows.contains(column))
            {
                self.on_boundary[row].store(true, Relaxed);
                self.on_boundary[column].store(true, Relaxed);
                sources.insert(self.edges.partition_point(|&edge| edge <= column) - 1);
            }
        }
        sources
    }

    /// `sources` lists the threads that each thread reads.
    pub fn dependencies(&self, thread: usize, sources: &[BTreeSet<usize>]) -> Dependencies {
        let is_neighbour =
            |&other: &usize| sources[thread].contains(&other) || sources[other].contains(&thread);
        let neighbours = (0..sources.len()).filter(is_neighbour).collect();
        let own = &self.on_boundary[self.rows_of(thread)];
        let (boundary, interior): (Vec<_>, Vec<_>) =
            steps(0..own.len().div_ceil(SLICE), chunk_slices(own.len())).partition(|slices| {
                let rows = own[slices.start * SLICE..].iter().take(slices.len() * SLICE);
                rows.into_iter().any(|row| row.load(Relaxed))
            });
        let [interior, boundary] =
            [interior, boundary].map(|chunks| chunks.into_iter().coalesce(join).collect());
        Dependencies { interior, boundary, neighbours }
    }
}
