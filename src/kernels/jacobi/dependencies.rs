//! Splits a sparse matrix among threads, and finds who must wait for whom.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::data::Csr;

/// What one thread's rows have to do with the others.
#[derive(Default)]
pub struct Dependencies {
    /// Runs of rows that read no other thread's values, and that no other thread reads.
    pub inner_rows: Vec<Range<usize>>,
    pub border_rows: Vec<Range<usize>>,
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

    /// `sources` holds each thread's survey.
    pub fn dependencies(&self, thread: usize, sources: &[BTreeSet<usize>]) -> Dependencies {
        let is_neighbour =
            |&other: &usize| sources[thread].contains(&other) || sources[other].contains(&thread);
        let mut runs: [Vec<Range<usize>>; 2] = Default::default();
        for row in self.rows_of(thread) {
            append_row(&mut runs[usize::from(self.on_border[row].load(Relaxed))], row);
        }
        let [inner_rows, border_rows] = runs;
        Dependencies {
            inner_rows,
            border_rows,
            neighbours: (0..sources.len()).filter(is_neighbour).collect(),
        }
    }
}

/// Adds `row` to runs of earlier rows.
pub fn append_row(runs: &mut Vec<Range<usize>>, row: usize) {
    match runs.last_mut() {
        Some(run) if run.end == row => run.end += 1,
        _ => runs.push(row..row + 1),
    }
}
