//! Splits a sparse matrix among threads, and finds who must wait for whom.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::wavefront::{Cache, Waves};
use crate::data::Csr;

/// The order in which a thread sweeps its rows, and the threads that it waits for.
#[derive(Default)]
pub struct Dependencies {
    pub waves: Waves,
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

    /// `sources` lists the threads that each thread reads. With a `cache`, the order is a
    /// wavefront.
    pub fn dependencies(
        &self,
        thread: usize,
        sources: &[BTreeSet<usize>],
        cache: Option<Cache>,
    ) -> Dependencies {
        let is_neighbour =
            |&other: &usize| sources[thread].contains(&other) || sources[other].contains(&thread);
        let neighbours = (0..sources.len()).filter(is_neighbour).collect();
        let on_boundary = |row: usize| self.on_boundary[row].load(Relaxed);
        Dependencies {
            waves: Waves::new(self.matrix, self.rows_of(thread), on_boundary, cache),
            neighbours,
        }
    }
}
