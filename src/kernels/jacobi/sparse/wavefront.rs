//! Temporal blocking: the order in which a thread takes its sparse rows through several sweeps, so
//! that all but the first find them in cache. Each sweep of such a pass is a *wave*.
//!
//! Rows are grouped in chunks, and two chunks are *linked* if one reads the other. A chunk can join
//! a wave once it and all that are linked to it have had the wave before. The first wave may take
//! any order, and follows the level sets of the banded matrix. Where a level is too large for the
//! cache, it takes the same part of each level, and then starts again on the next part.

use std::ops::Range;

use itertools::{Itertools, iproduct};

use crate::affinity::share;
use crate::data::Csr;
use crate::kernels::jacobi::equations::SLICE;
use crate::kernels::shared::ranges::join;

/// The most sweeps in one pass over the matrix.
pub const MOST_DEPTH: usize = 4;
/// A chunk has so many slices, unless that makes fewer chunks than this.
const CHUNK_SLICES: usize = 8;
const FEWEST_CHUNKS: usize = 64;
/// Chunks grow until they have no more than one link for so many entries, or so many links each.
const ENTRIES_PER_LINK: usize = 8;
const FEW_LINKS: usize = 16;
/// A level is made to hold this many chunks, to repay a call of the kernel.
const SHORTEST_LEVEL: usize = 16;
/// About how many bytes a sweep moves for an entry, and for a row.
const BYTES: [usize; 2] = [10, 24];
/// The waves together aim to fill this part of the cache, since other programs and threads use it
/// too.
const TARGET_FILL: f64 = 0.4;
/// They aim at an L2 of this size or more, since L3 may be little faster than memory. A smaller one
/// needs shorter runs, which may cost more than they gain where L3 is fast.
const LARGE_L2: usize = 1280 << 10;
/// An order will do if this share of the work of its later waves is on rows in cache.
const ENOUGH_REUSE: f64 = 0.6;
/// Its [`spread`] must also be at most this. Sweeping whole levels has a spread of three.
const MOST_SPREAD: f64 = 6.0;

/// The bytes that one thread can fill.
#[derive(Clone, Copy)]
pub struct Cache {
    pub l2: usize,
    pub all_levels: usize,
}

/// The order of one thread's slices in a pass.
#[derive(Default)]
pub struct Waves {
    /// The runs of slices that need no other thread, in order, each with its wave.
    pub interior: Vec<(usize, Range<usize>)>,
    /// For each wave, the runs that must wait for other threads.
    pub boundary: [Vec<Range<usize>>; MOST_DEPTH],
    /// How many waves follow each other closely enough to find their rows in cache.
    pub depth: usize,
}

impl Waves {
    /// Plans as many waves as gain from this `cache`, or without one a single wave. Rows
    /// `on_boundary` read other threads' rows or are read by them.
    pub fn new(
        matrix: &Csr,
        rows: Range<usize>,
        on_boundary: impl Fn(usize) -> bool,
        cache: Option<Cache>,
    ) -> Self {
        let slices = rows.len().div_ceil(SLICE);
        let mut chunks =
            Chunks { matrix, rows, size: (slices / FEWEST_CHUNKS).clamp(1, CHUNK_SLICES) };
        let links = cache.map(|_| chunks.grow_until_linked());
        let is_interior = (0..chunks.len()).map(|at| !chunks.rows(at..at + 1).any(&on_boundary));
        let is_interior = is_interior.collect_vec();
        let deep = links.as_ref().zip(cache).and_then(|(links, cache)| {
            let levels = levels(links);
            let widest = levels.iter().map(|level| chunks.bytes(level.clone())).max()?;
            let to_fit = |bytes: usize| {
                let parts = MOST_DEPTH as f64 * widest as f64 / (TARGET_FILL * bytes as f64);
                (parts.ceil() as usize).min(chunks.len())
            };
            let in_l2 = (cache.l2 >= LARGE_L2).then(|| to_fit(cache.l2));
            let parts = in_l2.into_iter().chain([to_fit(cache.all_levels), 1]).dedup();
            iproduct!((2..=MOST_DEPTH).rev(), parts)
                .map(|(depth, parts)| order(links, &is_interior, &levels, parts, depth))
                .filter(|order| chunks.reuse(order, cache.all_levels) >= ENOUGH_REUSE)
                .find(|order| spread(order, links) <= MOST_SPREAD)
        });
        let single = || runs(is_interior.iter().positions(|&is| is)).map(|run| (0, run)).collect();
        chunks.waves(deep.unwrap_or_else(single), links.as_ref())
    }
}

/// Runs of chunks, each with its wave.
type Order = Vec<(usize, Range<usize>)>;
/// For each chunk: itself, those that it reads, and those that read it.
type Links = Vec<Vec<u32>>;

/// A thread's `rows`, in chunks of `size` slices.
struct Chunks<'a> {
    matrix: &'a Csr,
    rows: Range<usize>,
    size: usize,
}

impl Chunks<'_> {
    fn len(&self) -> usize {
        self.rows.len().div_ceil(self.size * SLICE)
    }

    fn rows(&self, chunks: Range<usize>) -> Range<usize> {
        let start = |chunk: usize| self.rows.end.min(self.rows.start + chunk * self.size * SLICE);
        start(chunks.start)..start(chunks.end)
    }

    fn entries(&self, chunks: Range<usize>) -> usize {
        let Range { start, end } = self.rows(chunks);
        self.matrix.nonzeros_before(end) - self.matrix.nonzeros_before(start)
    }

    fn bytes(&self, chunks: Range<usize>) -> usize {
        BYTES[0] * self.entries(chunks.clone()) + BYTES[1] * self.rows(chunks).len()
    }

    fn grow_until_linked(&mut self) -> Links {
        loop {
            match self.links() {
                Some(links) => return links,
                None => self.size *= 4,
            }
        }
    }

    /// The links between the chunks, or `None` if there are too many to store.
    fn links(&self) -> Option<Links> {
        let (len, Range { start, end }) = (self.len(), self.rows.clone());
        let mut room = (self.entries(0..len) / ENTRIES_PER_LINK).max(FEW_LINKS * len);
        let mut links = Vec::from_iter((0..len as u32).map(|own| vec![own]));
        let mut last_reader = Vec::from_iter(0..len);
        for reader in 0..len {
            let columns = self.rows(reader..reader + 1).flat_map(|row| self.matrix.row(row).0);
            let columns = columns.map(|&column| column as usize);
            for column in columns.filter(|column| self.rows.contains(column)) {
                // The zeros that pad a diagonal read a little further than its entries.
                for column in [
                    column.saturating_sub(SLICE - 1).max(start),
                    (column + SLICE).min(end) - 1,
                    column,
                ] {
                    let read = (column - start) / (self.size * SLICE);
                    if std::mem::replace(&mut last_reader[read], reader) != reader {
                        room = room.checked_sub(1)?;
                        links[reader].push(read as u32);
                        links[read].push(reader as u32);
                    }
                }
            }
        }
        Some(links)
    }

    /// The share of the later waves' work that finds its rows in a cache of so many bytes.
    fn reuse(&self, order: &Order, cache: usize) -> f64 {
        let (mut moved, mut last_seen) = (0, vec![0; self.len()]);
        let (mut later, mut cached) = (0, 0);
        for (wave, run) in order {
            for chunk in run.clone() {
                let bytes = self.bytes(chunk..chunk + 1);
                if *wave > 0 {
                    later += bytes;
                    cached += if moved - last_seen[chunk] <= cache { bytes } else { 0 };
                }
                last_seen[chunk] = moved;
                moved += bytes;
            }
        }
        cached as f64 / later.max(1) as f64
    }

    /// Turns an order of chunks into one of slices. With `links` it appends the waves that `order`
    /// lacks, unblocked: a thread with fewer waves than its neighbours would stand idle until they
    /// came to their boundaries.
    fn waves(&self, mut order: Order, links: Option<&Links>) -> Waves {
        let all = self.rows.len().div_ceil(SLICE);
        let slices = |run: Range<usize>| run.start * self.size..all.min(run.end * self.size);
        let mut depths = vec![0; self.len()];
        order.iter().for_each(|(wave, run)| depths[run.clone()].fill(wave + 1));
        let depth = depths.iter().copied().fold(1, usize::max);
        for (wave, links) in iproduct!(depth..MOST_DEPTH, links) {
            let is_ready = |linked: &Vec<u32>| linked.iter().all(|&at| depths[at as usize] >= wave);
            for run in runs(links.iter().positions(is_ready)).collect_vec() {
                depths[run.clone()].fill(wave + 1);
                order.push((wave, run));
            }
        }
        let left_out = |wave| runs(depths.iter().positions(move |&depth| depth <= wave));
        Waves {
            interior: order.into_iter().map(|(wave, run)| (wave, slices(run))).collect(),
            boundary: std::array::from_fn(|wave| left_out(wave).map(slices).collect()),
            depth,
        }
    }
}

/// The level sets: runs of chunks, each linked only to itself and the two beside it.
fn levels(links: &Links) -> Vec<Range<usize>> {
    let shortest = (links.len() / FEWEST_CHUNKS).clamp(1, SHORTEST_LEVEL);
    let next = |Range { start, end }: &Range<usize>| {
        let reached = links[*start..*end].iter().flatten().max().map_or(0, |&far| far as usize + 1);
        (*end < links.len()).then(|| *end..reached.max(end + shortest).min(links.len()))
    };
    std::iter::successors(next(&(0..0)), next).collect()
}

/// Takes the first wave through each of so many `parts` of the levels, and after each stretch lets
/// every later wave go as far as it can.
fn order(
    links: &Links,
    is_interior: &[bool],
    levels: &[Range<usize>],
    parts: usize,
    depth: usize,
) -> Order {
    // For each later wave and chunk, the links that have yet to have the wave before.
    let mut awaited = vec![Vec::from_iter(links.iter().map(Vec::len)); depth - 1];
    let mut order = Order::new();
    for (part, level) in iproduct!(0..parts, levels) {
        let stretch = share(level.len(), parts, part).map(|at| level.start + at);
        let mut ready = stretch.filter(|&chunk| is_interior[chunk]).collect_vec();
        for wave in 0..depth {
            order.extend(runs(ready.iter().copied()).map(|run| (wave, run)));
            if let Some(awaited) = awaited.get_mut(wave) {
                let linked = ready.iter().flat_map(|&chunk| &links[chunk]).map(|&at| at as usize);
                let is_freed = |&chunk: &usize| {
                    awaited[chunk] -= 1;
                    awaited[chunk] == 0
                };
                ready = linked.filter(is_freed).sorted_unstable().collect();
            }
        }
    }
    order
}

/// How many chunks of x the runs read for each chunk that they sweep. Each run fetches those anew,
/// so short runs of scattered rows lose more on x than they gain on the matrix.
fn spread(order: &Order, links: &Links) -> f64 {
    let mut last_run = vec![usize::MAX; links.len()];
    let (mut linked, mut swept) = (0, 0);
    for (at, (_, run)) in order.iter().enumerate() {
        let is_new = |&&chunk: &&u32| std::mem::replace(&mut last_run[chunk as usize], at) != at;
        linked += links[run.clone()].iter().flatten().filter(is_new).count();
        swept += run.len();
    }
    linked as f64 / swept.max(1) as f64
}

fn runs(ascending: impl Iterator<Item = usize>) -> impl Iterator<Item = Range<usize>> {
    ascending.map(|at| at..at + 1).coalesce(join)
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::data::random::Stream;
    use crate::data::systems::{poisson, poisson_rows, sparse};

    fn checked_waves(matrix: &Csr, all_levels: usize) -> Waves {
        checked_waves_in(matrix, Cache { l2: 0, all_levels })
    }

    /// Plays a pass on two buffers. Each row must find the iterate of its wave in all that it
    /// reads.
    fn checked_waves_in(matrix: &Csr, cache: Cache) -> Waves {
        let n = matrix.rows();
        let waves = Waves::new(matrix, 0..n, |row| row == n / 3, Some(cache));
        let boundary = waves.boundary.iter().enumerate();
        let boundary =
            boundary.flat_map(|(wave, runs)| runs.iter().map(move |run| (wave, run.clone())));
        let mut sweeps = vec![0; n];
        for (wave, slices) in waves.interior.iter().cloned().chain(boundary) {
            for row in slices.start * SLICE..n.min(slices.end * SLICE) {
                let is_there = |&column: &u32| (wave..wave + 2).contains(&sweeps[column as usize]);
                assert!(sweeps[row] == wave && matrix.row(row).0.iter().all(is_there), "{row}");
                sweeps[row] += 1;
            }
        }
        assert!(sweeps.iter().all(|&count| count == MOST_DEPTH));
        waves
    }

    /// How often the first wave goes back for another part of the levels.
    fn returns(waves: &Waves) -> usize {
        let first = waves.interior.iter().filter(|(wave, _)| *wave == 0);
        first.tuple_windows().filter(|(one, next)| next.1.start < one.1.start).count()
    }

    #[test]
    fn levels_too_large_for_the_cache_are_taken_in_parts() {
        // A plane is 1.3 MB.
        let (n, cube) = (160_000, poisson_rows(120usize.pow(3), 3));
        let slab = sparse(n, |row, push| {
            cube(row, &mut |column, value| {
                if column < n {
                    push(column, value);
                }
            })
        });
        let [small, large] = [3_000_000, 100_000_000].map(|cache| checked_waves(&slab, cache));
        assert_eq!((small.depth, large.depth, returns(&large)), (4, 4, 0));
        assert!(returns(&small) > 1);
        let with_l2 = |l2| checked_waves_in(&slab, Cache { l2, all_levels: 100_000_000 });
        assert_eq!([512 << 10, 2 << 20].map(|l2| returns(&with_l2(l2)) > 1), [false, true]);
    }

    #[test]
    fn a_thread_that_gains_nothing_still_runs_as_far_ahead_as_the_others() {
        let matrix = poisson(27_000, 3);
        let [cold, cached] = [1000, 100_000_000].map(|cache| checked_waves(&matrix, cache));
        assert_eq!((cold.depth, cached.depth), (1, 4));
        assert_eq!(cold.boundary, cached.boundary);
    }

    #[test]
    fn levels_of_scattered_rows_are_not_taken_in_parts() {
        let (n, level) = (160_000usize, 16_000);
        let in_parts = [8, level].map(|scatter| {
            let matrix = sparse(n, |row, push| {
                let mut stream = Stream::new(1, row as u64);
                let near = [row.wrapping_sub(level), row, row + level].repeat(2).into_iter();
                let columns = near.filter(|&at| at < n).map(|at| at + stream.below(scatter));
                columns.filter(|&at| at < n).sorted().dedup().for_each(|column| push(column, 1.0));
            });
            returns(&checked_waves(&matrix, 8_000_000)) > 0
        });
        assert_eq!(in_parts, [true, false]);
    }

    #[test]
    fn unsymmetric_rows_get_waves_only_if_they_lie_in_a_band() {
        let n = 30_011;
        let depths = [300, n].map(|reach| {
            let matrix = sparse(n, |row, push| {
                let mut stream = Stream::new(1, row as u64);
                let column = |_| (row + stream.below(reach)).saturating_sub(reach / 3) % n;
                let columns = (0..5).map(column).filter(|column| column.abs_diff(row) < reach);
                columns.sorted().dedup().for_each(|column| push(column, 1.0));
            });
            checked_waves(&matrix, 500_000).depth
        });
        assert_eq!(depths, [4, 1]);
    }
}
