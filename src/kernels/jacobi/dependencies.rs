//! Splits a sparse matrix among threads, and finds who must wait for whom.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use itertools::Itertools;

use super::slices::SLICE;
use crate::data::{Csr, edges_of};
use crate::kernels::shared::ranges::{join, steps};

/// The most sweeps in one pass over the matrix.
pub const MOST_DEPTH: usize = 4;
/// Rows are scheduled in chunks, of at most so many slices, and if the rows allow no fewer than this.
const LARGEST_CHUNK: usize = 128;
const FEWEST_CHUNKS: usize = 64;

/// What one thread's rows have to do with each other, and with the other threads.
#[derive(Default)]
pub struct Dependencies {
    chunks: Vec<Chunk>,
    /// The threads that this one reads, and those that read it.
    pub neighbours: Vec<usize>,
}

struct Chunk {
    slices: Range<usize>,
    /// Holds all the thread's chunks that this one reads, or that read it.
    near: Range<usize>,
    /// The sweeps that it can make before it needs another thread.
    depth: usize,
}

impl Dependencies {
    /// Calls `sweep(wave, slices)` for all that needs no other thread in so many `waves`. A chunk
    /// joins a wave as soon as all those near it have had the wave before.
    pub fn for_each_inner(&self, waves: usize, mut sweep: impl FnMut(usize, Range<usize>)) {
        let mut fronts = [0; MOST_DEPTH];
        for first in 0..self.chunks.len() {
            for wave in 0..waves {
                while let Some(chunk) = self.chunks.get(fronts[wave])
                    && if wave == 0 {
                        fronts[0] <= first
                    } else {
                        chunk.near.end <= fronts[wave - 1]
                    }
                {
                    if chunk.depth > wave {
                        sweep(wave, chunk.slices.clone());
                    }
                    fronts[wave] += 1;
                }
            }
        }
    }

    /// The slices that `for_each_inner` leaves out of a wave.
    pub fn outer(&self, wave: usize) -> impl Iterator<Item = Range<usize>> {
        let left = self.chunks.iter().filter(move |chunk| chunk.depth <= wave);
        left.map(|chunk| chunk.slices.clone()).coalesce(join)
    }

    /// The share of the rows by which one wave has to trail another.
    pub fn reach(&self) -> f64 {
        let ahead = self.chunks.iter().enumerate().map(|(at, chunk)| chunk.near.end - at);
        ahead.max().map_or(0.0, |chunks| chunks as f64 / self.chunks.len() as f64)
    }

    /// The most waves in which any chunk can take part.
    pub fn depth(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.depth).max().unwrap_or(0)
    }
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
        let neighbours = (0..sources.len()).filter(is_neighbour).collect();
        Dependencies { chunks: self.chunks(self.rows_of(thread)), neighbours }
    }

    fn chunks(&self, rows: Range<usize>) -> Vec<Chunk> {
        let slices = rows.len().div_ceil(SLICE);
        let size = (slices / FEWEST_CHUNKS).clamp(1, LARGEST_CHUNK);
        let chunk_of =
            |row: usize| (row.clamp(rows.start, rows.end - 1) - rows.start) / (size * SLICE);
        let chunk = |(at, slices): (usize, Range<usize>)| {
            let own =
                rows.start + slices.start * SLICE..rows.end.min(rows.start + slices.end * SLICE);
            let is_inner = own.clone().all(|row| !self.on_border[row].load(Relaxed));
            let columns = own.flat_map(|row| self.matrix.row(row).0).map(|&column| column as usize);
            let ends = columns.filter(|column| rows.contains(column)).minmax().into_option();
            // The zeros that fill a band read a little further than its entries.
            let read = |(low, high): (usize, usize)| {
                at.min(chunk_of(low.saturating_sub(SLICE - 1)))
                    ..at.max(chunk_of(high + SLICE - 1)) + 1
            };
            Chunk { slices, near: ends.map_or(at..at + 1, read), depth: is_inner.into() }
        };
        let mut chunks = steps(0..slices, size).enumerate().map(chunk).collect_vec();
        add_readers(&mut chunks);
        for depth in 1..MOST_DEPTH {
            let shallow = edges_of(chunks.iter().map(|chunk| usize::from(chunk.depth < depth)));
            for Chunk { near, depth, .. } in &mut chunks {
                *depth += usize::from(shallow[near.start] == shallow[near.end]);
            }
        }
        chunks
    }
}

/// Widens what each chunk reads to hold the chunks that read it.
fn add_readers(chunks: &mut [Chunk]) {
    let read = chunks.iter().map(|chunk| chunk.near.clone()).collect_vec();
    // A chunk's first reader is the first to read that far, and likewise its last.
    let (mut low, mut high) = (chunks.len(), 0);
    for (reader, Range { end, .. }) in read.iter().enumerate() {
        (high..*end).for_each(|at| chunks[at].near.start = chunks[at].near.start.min(reader));
        high = high.max(*end);
    }
    for (reader, Range { start, .. }) in read.iter().enumerate().rev() {
        (*start..low).for_each(|at| chunks[at].near.end = chunks[at].near.end.max(reader + 1));
        low = low.min(*start);
    }
}
