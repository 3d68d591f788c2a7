//! Sorts points along the Morton curve, however unevenly they lie.
//!
//! An entry is one word: a point's key above, its index below. That leaves about 14 levels, which
//! a dense core or one far outlier uses up. So each cell that is still crowded is keyed again
//! within its own bounds, into a further layer of keys.

use std::ops::Range;
use std::time::Duration;

use super::cube::{Bounds, Grid};
use super::gather::gather;
use super::order::Order;
use super::sort::sample_sort;
use crate::Result;
use crate::affinity::{Team, share, touches};
use crate::data::memory::Census;
use crate::data::{Buffer, split_at_edges, split_mut};

/// Enough for 60 powers of ten between the whole and a crowded cell. Beyond, cells stay crowded.
const MOST_LAYERS: usize = 20;
/// A crowded cell with fewer points is sorted by one thread, since parallel regions would cost
/// more.
const SMALLEST_TEAM_SORT: usize = 1 << 14;
/// Up to this many entries, a scan that the hardware prefetches beats searches that miss the cache.
const LONGEST_SCAN: usize = 2048;

/// The time that a sort spent on the bounding box, and on the keys.
#[derive(Clone, Copy, Debug, Default)]
pub struct SortTimes {
    pub bounds: Duration,
    pub keys: Duration,
}

pub struct SpatialOrder {
    /// Cells with more points than this are keyed again.
    crowd: usize,
    index_bits: u32,
    /// The first layer covers all points and has their final indices. Each further one is valid
    /// only within the crowded cells of the one before; the rest of it is never touched.
    layers: Vec<Buffer<u64>>,
    scratch: Buffer<u64>,
}

impl SpatialOrder {
    pub fn new(team: &Team, len: usize, crowd: usize) -> Result<Self> {
        let layers = vec![Buffer::from_fn(team, len, |_| 0)?];
        Ok(Self {
            crowd,
            index_bits: len.next_power_of_two().ilog2(),
            layers,
            scratch: Buffer::from_fn(team, len, |_| 0)?,
        })
    }

    /// Makes ready to sort `len` points, in the same pages if they suffice.
    pub fn resize(&mut self, team: &Team, len: usize) -> Result<()> {
        self.index_bits = len.next_power_of_two().ilog2();
        self.layers
            .iter_mut()
            .chain([&mut self.scratch])
            .try_for_each(|buffer| buffer.reuse(team, len))
    }

    pub fn list_pages(&self, census: &mut Census) {
        self.layers.iter().chain([&self.scratch]).for_each(|buffer| census.shares(buffer));
    }

    /// The most points in a cell that need not be split.
    pub fn crowd(&self) -> usize {
        self.crowd
    }

    /// The point at a place on the curve.
    #[inline]
    pub fn index(&self, place: usize) -> usize {
        (self.layers[0][place] & ((1 << self.index_bits) - 1)) as usize
    }

    /// The place of each point on the curve.
    pub fn places(&self, team: &Team) -> Result<Order> {
        Order::from_fn(team, self.scratch.len(), |place| self.index(place) as u32)?.inverse(team)
    }

    /// Copies a value for each point to the point's place on the curve.
    pub fn gather<T: Copy + Send + Sync>(
        &self,
        team: &Team,
        from: &[T],
        to: &mut [T],
    ) -> Result<()> {
        let (entries, mask) = (&self.layers[0][..], (1 << self.index_bits) - 1);
        gather(team, from, to, |place| (entries[place] & mask) as usize)
    }

    /// Splits a crowded cell, keyed in `layer`, at the first level where its points' keys differ.
    /// Returns the layer of its children and the octant and places of each; `None` if its points
    /// cannot be told apart.
    pub fn children(
        &self,
        cell: Range<usize>,
        layer: usize,
    ) -> Option<(usize, impl Iterator<Item = (u32, Range<usize>)>)> {
        let (layer, entries, difference) = (layer..=layer + 1).find_map(|layer| {
            let entries = &self.layers.get(layer)?[..cell.end];
            let difference = (entries[cell.start] ^ entries[cell.end - 1]) >> self.index_bits;
            (difference != 0).then_some((layer, entries, difference))
        })?;
        let shift = self.index_bits + difference.ilog2() / 3 * 3;
        let ends = octant_ends(&entries[cell.start..], shift).map(|end| cell.start + end);
        let children = (0..8).zip(ends).scan(cell.start, |start, (octant, end)| {
            Some((octant, std::mem::replace(start, end.max(*start))..end))
        });
        Some((layer, children.filter(|(_, child)| !child.is_empty())))
    }

    /// Orders the points. Points in one cell keep the order of their indices, so the result does
    /// not depend on the team.
    pub fn sort(
        &mut self,
        team: &Team,
        position: impl Fn(usize) -> [f64; 3] + Sync,
    ) -> Result<SortTimes> {
        let keyer = Keyer { position, index_bits: self.index_bits };
        let len = self.scratch.len();
        let times =
            keyer.sort_on_team(team, |place| place, &mut self.layers[0], &mut self.scratch)?;
        let mut crowded = self.crowded_cells(team, 0, std::slice::from_ref(&(0..len)))?;
        for layer in 1..MOST_LAYERS {
            if crowded.is_empty() {
                break;
            }
            if layer == self.layers.len() {
                self.layers.push(Buffer::in_shares(team, len)?);
            }
            self.key_again(team, &keyer, layer, &crowded)?;
            crowded = self.crowded_cells(team, layer, &crowded)?;
        }
        Ok(times)
    }

    /// The cells of `layer`, within `parents`, that hold too many points. A cell that fills its
    /// parent, after the first layer, holds coincident points and is left alone.
    fn crowded_cells(
        &self,
        team: &Team,
        layer: usize,
        parents: &[Range<usize>],
    ) -> Result<Vec<Range<usize>>> {
        let entries = &self.layers[layer][..];
        let key = |entry: u64| entry >> self.index_bits;
        let found = team.region(|worker| {
            let (mine, mut cells) = (worker.share(entries.len()), Vec::new());
            let overlapping =
                parents[parents.partition_point(|parent| parent.end <= mine.start)..].iter();
            for parent in overlapping.take_while(|parent| parent.start < mine.end) {
                for start in parent.start.max(mine.start)
                    ..mine.end.min(parent.end.saturating_sub(self.crowd))
                {
                    let cell = key(entries[start]);
                    if key(entries[start + self.crowd]) == cell
                        && (start == parent.start || key(entries[start - 1]) != cell)
                    {
                        cells.push(
                            start
                                ..start
                                    + entries[start..parent.end]
                                        .partition_point(|&entry| key(entry) == cell),
                        );
                    }
                }
                cells.pop_if(|cell| layer > 0 && cell == parent);
            }
            cells
        })?;
        Ok(found.concat())
    }

    fn key_again(
        &mut self,
        team: &Team,
        keyer: &Keyer<impl Fn(usize) -> [f64; 3] + Sync>,
        layer: usize,
        cells: &[Range<usize>],
    ) -> Result<()> {
        let (len, threads, mask) = (self.scratch.len(), team.threads(), (1 << self.index_bits) - 1);
        let [first, entries] = self.layers.get_disjoint_mut([0, layer]).expect("two layers");
        let is_large =
            |cell: &&Range<usize>| cell.len() > SMALLEST_TEAM_SORT.max(len / threads / 2);
        for cell in cells.iter().filter(is_large) {
            let index = |place: usize| (first[cell.start + place] & mask) as usize;
            keyer.sort_on_team(
                team,
                index,
                &mut entries[cell.clone()],
                &mut self.scratch[cell.clone()],
            )?;
        }
        // Each thread takes the cells that start in its share.
        let firsts: Vec<_> = (0..=threads)
            .map(|thread| {
                cells.partition_point(|cell| cell.start < share(len, threads, thread).start)
            })
            .collect();
        let edges: Vec<_> =
            firsts.iter().map(|&cell| cells.get(cell).map_or(len, |cell| cell.start)).collect();
        let parts = split_at_edges(first, &edges).zip(split_at_edges(entries, &edges));
        team.region_with(parts, |worker, (first, entries)| {
            let offset = edges[worker.index()];
            for cell in &cells[firsts[worker.index()]..firsts[worker.index() + 1]] {
                let places = cell.start - offset..cell.end - offset;
                let (first, entries) = (&mut first[places.clone()], &mut entries[places]);
                if !is_large(&cell) {
                    keyer.sort_alone(first.iter().map(|entry| (entry & mask) as usize), entries);
                }
                first
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(first, entry)| *first = *first & !mask | *entry & mask);
            }
        })?;
        Ok(())
    }
}

/// Where each octant, named by the three bits from `shift`, ends among sorted `entries`. An empty
/// one ends no later than those before it.
fn octant_ends(entries: &[u64], shift: u32) -> [usize; 8] {
    let octant = |entry: &u64| (entry >> shift & 7) as usize;
    if entries.len() > LONGEST_SCAN {
        return std::array::from_fn(|last| entries.partition_point(|entry| octant(entry) <= last));
    }
    let mut ends = [0; 8];
    (1..).zip(entries).for_each(|(end, entry)| ends[octant(entry)] = end);
    ends
}

/// Makes and sorts the entries of some points, within their own bounds.
struct Keyer<P> {
    position: P,
    index_bits: u32,
}

impl<P: Fn(usize) -> [f64; 3] + Sync> Keyer<P> {
    fn sort_alone(&self, indices: impl Iterator<Item = usize> + Clone, entries: &mut [u64]) {
        self.write_keys(&Bounds::of(indices.clone().map(&self.position)), indices, entries);
        entries.sort_unstable();
    }

    fn sort_on_team(
        &self,
        team: &Team,
        index: impl Fn(usize) -> usize + Sync,
        entries: &mut [u64],
        scratch: &mut [u64],
    ) -> Result<SortTimes> {
        let (start, len) = (team.now(), entries.len());
        team.phase("bounds");
        let bounds = Bounds::on_team(team, len, |place| (self.position)(index(place)))?;
        let bounded = team.now() - start;
        team.phase("keys");
        team.region_with(split_mut(entries, team.threads(), 1), |worker, entries| {
            touches(|log| log.write(entries));
            self.write_keys(&bounds, worker.share(len).map(&index), entries);
        })?;
        let times = SortTimes { bounds: bounded, keys: team.now() - start - bounded };
        team.phase("sort");
        sample_sort(team, entries, scratch)?;
        Ok(times)
    }

    fn write_keys(
        &self,
        bounds: &Bounds,
        indices: impl Iterator<Item = usize>,
        entries: &mut [u64],
    ) {
        let grid = Grid::around(bounds, (u64::BITS - self.index_bits) / 3);
        for (entry, index) in entries.iter_mut().zip(indices) {
            *entry = grid.morton_key((self.position)(index)) << self.index_bits | index as u64;
        }
    }
}
