//! A matrix as a graph of chunks of rows. Two chunks are *linked* if one reads the other.

use std::ops::Range;

use itertools::Itertools;
use rayon::prelude::*;

use crate::data::{Csr, edges_of};
use crate::kernels::jacobi::equations::SLICE;
use crate::kernels::jacobi::sparse::partition::{FEWEST_CHUNKS, chunk_slices};

/// Chunks grow until they have no more than one link for so many entries, or so many links each.
const ENTRIES_PER_LINK: usize = 8;
const FEW_LINKS: usize = 16;
/// A level is made to hold this many chunks, to repay a call of the kernel.
const SHORTEST_LEVEL: usize = 16;
/// About how many bytes a sweep moves for an entry, and for a row.
const BYTES: [usize; 2] = [10, 24];

/// No chunk spans two threads' blocks of rows.
pub struct Chunks<'a> {
    matrix: &'a Csr,
    /// Where each block starts: in rows, and in chunks.
    blocks: &'a [usize],
    firsts: Vec<usize>,
    /// The rows in a chunk.
    size: usize,
    /// For each chunk: itself, those that it reads, and those that read it.
    pub links: Vec<Vec<u32>>,
    pub bytes: Vec<usize>,
}

/// What a sweep of some rows moves.
pub fn bytes_of(matrix: &Csr, rows: Range<usize>) -> usize {
    let entries = matrix.nonzeros_before(rows.end) - matrix.nonzeros_before(rows.start);
    BYTES[0] * entries + BYTES[1] * rows.len()
}

impl<'a> Chunks<'a> {
    pub fn new(matrix: &'a Csr, blocks: &'a [usize]) -> Self {
        let mut size = SLICE * chunk_slices(matrix.rows() / (blocks.len() - 1));
        loop {
            let counts = blocks.windows(2).map(|block| (block[1] - block[0]).div_ceil(size));
            let (firsts, (links, bytes)) = (edges_of(counts), Default::default());
            let mut chunks = Self { matrix, blocks, firsts, size, links, bytes };
            let reads = (0..blocks.len() - 1).into_par_iter().map(|block| chunks.reads(block));
            if let Some(reads) = reads.collect::<Option<Vec<_>>>() {
                chunks.link(reads.into_iter().flatten().collect());
                return chunks;
            }
            size *= 4;
        }
    }

    pub fn len(&self) -> usize {
        self.firsts[self.blocks.len() - 1]
    }

    pub fn of_block(&self, block: usize) -> Range<usize> {
        self.firsts[block]..self.firsts[block + 1]
    }

    pub fn block_of(&self, chunk: usize) -> usize {
        self.firsts.partition_point(|&first| first <= chunk) - 1
    }

    /// The chunk that holds a row.
    pub fn at(&self, row: usize) -> usize {
        let block = self.blocks.partition_point(|&start| start <= row) - 1;
        self.firsts[block] + (row - self.blocks[block]) / self.size
    }

    /// Of some chunks in one block, as that block numbers them.
    pub fn slices(&self, block: usize, chunks: Range<usize>) -> Range<usize> {
        let rows = self.rows(block, chunks);
        (rows.start - self.blocks[block]) / SLICE..(rows.end - self.blocks[block]).div_ceil(SLICE)
    }

    fn rows(&self, block: usize, chunks: Range<usize>) -> Range<usize> {
        let [first, end] = [self.blocks[block], self.blocks[block + 1]];
        let start = |chunk: usize| end.min(first + (chunk - self.firsts[block]) * self.size);
        start(chunks.start)..start(chunks.end)
    }

    /// What each chunk of a block reads, or `None` if that is too much to store.
    fn reads(&self, block: usize) -> Option<Vec<Vec<u32>>> {
        let (chunks, mut last_reader) = (self.of_block(block), vec![0u32; self.len()]);
        let own = self.rows(block, chunks.clone());
        let entries = self.matrix.nonzeros_before(own.end) - self.matrix.nonzeros_before(own.start);
        let mut room = (entries / ENTRIES_PER_LINK).max(FEW_LINKS * chunks.len());
        let within = |row: usize| chunks.start + ((row - own.start) >> self.size.ilog2());
        let of_chunk = |reader: usize| {
            let mut reads = vec![reader as u32];
            last_reader[reader] = reader as u32 + 1;
            let mut add = |read: usize| {
                if std::mem::replace(&mut last_reader[read], reader as u32 + 1) != reader as u32 + 1
                {
                    reads.push(read as u32);
                }
            };
            for row in self.rows(block, reader..reader + 1) {
                for column in self.matrix.row(row).0.iter().map(|&column| column as usize) {
                    if own.contains(&column) {
                        // The zeros that pad a diagonal read a little further than its entries.
                        add(within(column.saturating_sub(SLICE - 1).max(own.start)));
                        add(within((column + SLICE).min(own.end) - 1));
                        add(within(column));
                    } else {
                        add(self.at(column));
                    }
                }
            }
            room = room.saturating_sub(reads.len() - 1);
            (room > 0 || self.size >= self.matrix.rows()).then_some(reads)
        };
        chunks.clone().map(of_chunk).collect()
    }

    fn link(&mut self, mut links: Vec<Vec<u32>>) {
        links.par_iter_mut().for_each(|reads| reads.sort_unstable());
        let one_way = links.par_iter().enumerate().flat_map_iter(|(reader, reads)| {
            let (reader, links) = (reader as u32, &links);
            let is_one_way =
                move |&&read: &&u32| links[read as usize].binary_search(&reader).is_err();
            reads.iter().filter(is_one_way).map(move |&read| (read, reader))
        });
        for (read, reader) in one_way.collect::<Vec<_>>() {
            links[read as usize].push(reader);
        }
        let bytes = |at| bytes_of(self.matrix, self.rows(self.block_of(at), at..at + 1));
        (self.links, self.bytes) = (links, (0..self.len()).into_par_iter().map(bytes).collect());
    }

    /// The level sets: runs of chunks, each linked only to itself and the two beside it.
    pub fn levels(&self) -> Vec<Range<usize>> {
        let len = self.len();
        let shortest = (len / (self.blocks.len() - 1) / FEWEST_CHUNKS).clamp(1, SHORTEST_LEVEL);
        let next = |Range { start, end }: &Range<usize>| {
            let linked = self.links[*start..*end].iter().flatten();
            let reached = linked.max().map_or(0, |&far| far as usize + 1);
            (*end < len).then(|| *end..reached.max(end + shortest).min(len))
        };
        std::iter::successors(next(&(0..0)), next).collect_vec()
    }
}
