//! Splits a sparse matrix among threads, and finds who must wait for whom.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::waves::{Cache, Waves};
use crate::data::Csr;

/// What one thread's rows have to do with each other, and with the other threads.
#[derive(Default)]
pub struct Dependencies {
    pub waves: Waves,
    /// The threads that this one reads, and those that read it.
    pub neighbours: Vec<usize>,
}

/// Contiguous blocks of rows with equal numbers of non-zeros, and the marks that threads leave
/// on them: every thread calls [`survey`](Self::survey) before any asks for its dependencies.
pub struct Split<'a> {
    matrix: &'a Csr,
    edges: Vec<usize>,
    on_border: Vec<AtomicBool>,
}

impl<'a> Split<'a> {
    pub fn new(matrix: &'a Csr, threads: usize) -> Self {
        let edge = |thread: usize| {
            matrix.first_row_from(
                (matrix.nonzeros() as u128 * thread as u128 / threads as u128) as usize,
            )
        };
        let edges = (0..threads).map(edge).chain([matrix.rows()]).collect();
        Self { matrix, edges, on_border: bytemuck::zeroed_vec(matrix.rows()) }
    }

    pub fn rows_of(&self, thread: usize) -> Range<usize> {
        self.edges[thread]..self.edges[thread + 1]
    }

    /// Marks both ends of each entry that leaves a thread's block, and returns whom it reads.
    pub fn survey(&self, thread: usize) -> BTreeSet<usize> {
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
                self.on_border[row].store(true, Relaxed);
                self.on_border[column].store(true, Relaxed);
                sources.insert(self.edges.partition_point(|&edge| edge <= column) - 1);
            }
        }
        sources
    }

    /// `sources` holds each thread's survey. Given the bytes of its `cache`, it gets several waves.
    pub fn dependencies(
        &self,
        thread: usize,
        sources: &[BTreeSet<usize>],
        cache: Option<Cache>,
    ) -> Dependencies {
        let is_neighbour =
            |&other: &usize| sources[thread].contains(&other) || sources[other].contains(&thread);
        let neighbours = (0..sources.len()).filter(is_neighbour).collect();
        let on_border = |row: usize| self.on_border[row].load(Relaxed);
        Dependencies {
            waves: Waves::new(self.matrix, self.rows_of(thread), on_border, cache),
            neighbours,
        }
    }
}
