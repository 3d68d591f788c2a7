//! Temporal blocking: the order in which a team takes sparse rows through several sweeps, so that
//! all but the first find them in cache. Each sweep of such a pass is a *wave*.
//!
//! A chunk can join a wave once it and all that are linked to it have had the wave before. The
//! first wave may take any order, and follows the level sets of the banded matrix. Where those are
//! too large for the cache, it takes the same part of each level in one *stage*, and the next part
//! in the next. The threads of an L3 cache share each stage, and wait for their neighbours between
//! stages. So what needs another thread's chunk comes a stage later.

mod chunks;
mod pieces;
#[cfg(all(test, not(loom)))]
mod tests;

use std::ops::Range;

use chunks::Chunks;
use itertools::{Itertools, iproduct};
pub use pieces::Renumbered;
use rayon::prelude::*;

use crate::affinity::share;
use crate::data::Csr;
use crate::kernels::shared::ranges::join;

/// The most sweeps in one pass over the matrix.
pub const MOST_DEPTH: usize = 4;
/// The waves together aim to fill this part of the cache, since other programs and threads use it
/// too.
const TARGET_FILL: f64 = 0.4;
/// They aim at an L2 of this size or more, since L3 may be little faster than memory. A smaller one
/// needs shorter runs, which may cost more than they gain where L3 is fast.
const LARGE_L2: usize = 1280 << 10;
/// The shares of the later waves' work on rows in cache at which an order will do, and at which no
/// better one is sought.
const ENOUGH_REUSE: f64 = 0.6;
const GOOD_REUSE: f64 = 0.85;
/// The most chunks of x that a run may read for each that it sweeps. Short runs of scattered rows
/// lose more on x than they gain on the matrix. Whole levels read three.
const MOST_SPREAD: f64 = 6.0;
/// A thread's mean stage must have this share of its longest, since its neighbours keep in step.
const ENOUGH_BALANCE: f64 = 0.6;
/// An order is judged by about so many threads.
const JUDGES: usize = 4;

/// The bytes that one thread can fill.
#[derive(Clone, Copy)]
pub struct Cache {
    pub l2: usize,
    pub all_levels: usize,
}

/// One pass of a whole team.
pub struct Wavefront {
    /// Its waves.
    pub depth: usize,
    pub threads: Vec<Schedule>,
}

/// One thread's part in a pass.
pub struct Schedule {
    /// Every thread has as many.
    pub stages: Vec<Vec<Run>>,
    /// The threads that must have finished a stage before this one begins the next.
    pub neighbours: Vec<usize>,
}

/// Some slices of the rows that the thread `owner` stores.
pub struct Run {
    pub wave: usize,
    pub owner: usize,
    pub slices: Range<usize>,
}

/// The threads that a wavefront is planned for.
#[derive(Clone, Copy)]
pub struct Threads<'a> {
    /// Where each one's block of rows starts, and the last ends.
    pub blocks: &'a [usize],
    /// Those that share a cache and a node, and so may sweep each other's rows.
    pub groups: &'a [Vec<usize>],
    pub cache: Cache,
}

impl Wavefront {
    /// Follows the levels of a banded matrix. `None` if no order gains from the cache.
    pub fn by_levels(matrix: &Csr, threads: Threads) -> Option<Self> {
        let chunks = Chunks::new(matrix, threads.blocks);
        let (levels, Cache { l2, all_levels }) = (chunks.levels(), threads.cache);
        let bytes = |run: Range<usize>| chunks.bytes[run].iter().sum::<usize>();
        let widest = levels.iter().cloned().map(bytes).max()?;
        let most_parts = levels.iter().map(Range::len).max()?;
        let to_fit = |bytes: usize, cache: usize| {
            let parts = MOST_DEPTH as f64 * bytes as f64 / (TARGET_FILL * cache as f64);
            (parts.ceil() as usize).min(most_parts)
        };
        // In a block of few levels each wave is a stage or two behind the last.
        let block = bytes(0..chunks.len()) / (threads.blocks.len() - 1);
        let in_l2 = (l2 >= LARGE_L2).then(|| to_fit(widest, l2));
        let parts = [widest, block, block * 5 / 4].map(|bytes| to_fit(bytes, all_levels));
        Self::best(
            &chunks,
            threads,
            &levels,
            in_l2.into_iter().chain(parts).chain([1]).unique().collect(),
        )
    }

    /// Takes the rows between each two `edges` through all the waves that they can have.
    fn by_pieces(matrix: &Csr, threads: Threads, edges: &[usize]) -> Option<Self> {
        let chunks = Chunks::new(matrix, threads.blocks);
        let edges = edges.iter().map(|&row| chunks.at(row));
        let pieces = edges.tuple_windows().map(|(start, end)| start..end).collect_vec();
        Self::best(&chunks, threads, &pieces, vec![1])
    }

    fn best(
        chunks: &Chunks,
        threads: Threads,
        levels: &[Range<usize>],
        parts: Vec<usize>,
    ) -> Option<Self> {
        let mut best = (ENOUGH_REUSE, None);
        for (depth, &parts) in iproduct!((2..=MOST_DEPTH).rev(), &parts) {
            let is_deeper = |order: &Order| order.times.len() > depth;
            if best.0 >= GOOD_REUSE || best.1.as_ref().is_some_and(is_deeper) {
                break;
            }
            let order = Order::new(chunks, threads, levels, parts, depth);
            let judges = order.shares.par_iter().step_by((order.shares.len() / JUDGES).max(1));
            let judges = judges.filter(|own| !own.is_empty());
            let scores: Vec<_> =
                judges.map(|own| order.reuse(own, threads.cache.all_levels)).collect();
            let reuse = scores.iter().sum::<f64>() / scores.len() as f64;
            if reuse > best.0 {
                best = (reuse, Some(order));
            }
        }
        best.1.map(Order::finish)
    }
}

/// A stage, and the level that the first wave has reached in it.
type Time = (u32, u32);

/// Who sweeps each chunk, and when.
struct Order<'a> {
    chunks: &'a Chunks<'a>,
    parts: usize,
    sweepers: Vec<usize>,
    /// By thread, its chunks.
    shares: Vec<Vec<usize>>,
    /// By wave and chunk.
    times: Vec<Vec<Time>>,
}

impl<'a> Order<'a> {
    fn new(
        chunks: &'a Chunks,
        Threads { blocks, groups, .. }: Threads,
        levels: &[Range<usize>],
        parts: usize,
        depth: usize,
    ) -> Self {
        let first = (0..).zip(levels).flat_map(|(number, level)| {
            (0..level.len()).map(move |at| ((at * parts / level.len()) as u32, number))
        });
        let mut times = vec![first.collect_vec()];
        let mut sweepers = (0..chunks.len()).map(|chunk| chunks.block_of(chunk)).collect_vec();
        for group in groups.iter().filter(|_| parts > 1) {
            // The sums of a solve leave out a thread without rows.
            let group = group.iter().filter(|&&at| !chunks.of_block(at).is_empty()).collect_vec();
            let mut stages = vec![Vec::new(); parts];
            for chunk in group.iter().flat_map(|&&thread| chunks.of_block(thread)) {
                stages[times[0][chunk].0 as usize].push(chunk);
            }
            for (stage, (rank, &&thread)) in iproduct!(&stages, group.iter().enumerate()) {
                stage[share(stage.len(), group.len(), rank)]
                    .iter()
                    .for_each(|&at| sweepers[at] = thread);
            }
        }
        for wave in 1..depth {
            let ready = chunks.links.par_iter().zip(&sweepers).map(|(links, &own)| {
                let after = |&link: &u32| match times[wave - 1][link as usize] {
                    (stage, _) if sweepers[link as usize] != own => (stage + 1, 0),
                    time => time,
                };
                links.iter().map(after).max().unwrap_or_default()
            });
            times.push(ready.collect());
        }
        let mut shares = vec![Vec::new(); blocks.len() - 1];
        sweepers.iter().enumerate().for_each(|(chunk, &thread)| shares[thread].push(chunk));
        Self { chunks, parts, sweepers, shares, times }
    }

    /// The stage, the wave and the chunks of each run of the thread that has these chunks.
    fn runs(&self, own: &[usize]) -> Vec<(usize, usize, Range<usize>)> {
        let tasks = iproduct!(0..self.times.len(), own);
        let tasks = tasks.map(|(wave, &chunk)| (self.times[wave][chunk], wave, chunk));
        let tasks = tasks.sorted_unstable().collect_vec();
        let together = tasks.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
        let runs = together.flat_map(|tasks| {
            let ((stage, _), wave, _) = tasks[0];
            let runs = tasks.iter().map(|task| task.2..task.2 + 1).coalesce(join);
            runs.map(move |run| (stage as usize, wave, run))
        });
        runs.collect()
    }

    /// The share of a thread's later waves that finds its rows in a cache of so many bytes, or zero
    /// if the order is too scattered or uneven.
    fn reuse(&self, own: &[usize], cache: usize) -> f64 {
        let Chunks { links, bytes, .. } = self.chunks;
        let (mut last_seen, mut last_run) = (vec![0; links.len()], vec![0; links.len()]);
        let (mut moved, mut cached, mut linked) = (0, 0, 0);
        let mut stages = vec![0; self.parts];
        for (number, (stage, wave, run)) in (1u32..).zip(self.runs(own)) {
            let is_new =
                |&&at: &&u32| std::mem::replace(&mut last_run[at as usize], number) != number;
            linked += links[run.clone()].iter().flatten().filter(is_new).count();
            for chunk in run {
                let since = moved - std::mem::replace(&mut last_seen[chunk], moved);
                match wave {
                    0 => stages[stage] += bytes[chunk],
                    _ => cached += if since <= cache { bytes[chunk] } else { 0 },
                }
                moved += bytes[chunk];
            }
        }
        let (first, longest) =
            (stages.iter().sum::<usize>(), stages.into_iter().fold(0, usize::max));
        let is_even = first as f64 >= ENOUGH_BALANCE * (self.parts * longest) as f64;
        let is_compact = linked as f64 <= MOST_SPREAD * (own.len() * self.times.len()) as f64;
        if is_even && is_compact { cached as f64 / (moved - first) as f64 } else { 0.0 }
    }

    fn finish(self) -> Wavefront {
        let Self { chunks, sweepers, times, .. } = &self;
        let last = times.iter().flatten().map(|&(stage, _)| stage as usize).fold(0, usize::max);
        let schedule = |(thread, own): (usize, &Vec<usize>)| {
            let mut stages = Vec::from_iter((0..=last).map(|_| Vec::new()));
            for (stage, wave, run) in self.runs(own) {
                for owner in chunks.block_of(run.start)..=chunks.block_of(run.end - 1) {
                    let block = chunks.of_block(owner);
                    let part = run.start.max(block.start)..run.end.min(block.end);
                    stages[stage].push(Run { wave, owner, slices: chunks.slices(owner, part) });
                }
            }
            let linked = own.iter().flat_map(|&chunk| &chunks.links[chunk]);
            let others = linked.map(|&at| sweepers[at as usize]).filter(|&other| other != thread);
            Schedule { stages, neighbours: others.dedup().sorted_unstable().dedup().collect() }
        };
        let threads = self.shares.par_iter().enumerate().map(schedule).collect();
        Wavefront { depth: times.len(), threads }
    }
}
