//! The bandwidth and the latency from each NUMA node's CPUs to each node's memory.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use itertools::{Itertools, iproduct};
use serde_json::json;

use super::bandwidth::{sum_of_values, value};
use super::common::{PROBE, Presets, buffers};
use super::map::Map;
use super::probe::Probe;
use crate::affinity::{Barrier, Team, confine_thread, share};
use crate::data::memory::{self, Census, MemoryPolicy};
use crate::data::{Buffer, random};
use crate::harness::{Assessment, Axis, Description, Effort, Pace, Scale, Trial};
use crate::kernels::probes::chase;
use crate::kernels::probes::stream::{LINE, Read, STREAMS};
use crate::record::metrics::NODE_NANOSECONDS;
use crate::record::statistics::summarize;
use crate::record::{Check, Metric};
use crate::report::case::Case;
use crate::report::draw::Figure;
use crate::report::profile::Profile;
use crate::simd::Isa;

/// Some milliseconds of loads from memory.
const MOST_STEPS: usize = 50_000;
const HELP: &str = "--size is the number of bytes on each node; by default, well past a node's caches.\n\n\
           Example:\n  manycore numa --variant all --output matrix && manycore report matrix";

/// It holds a null instead where threads may move between nodes, and then gives no map.
pub const CPU_NODES: Metric<Vec<usize>> = Metric::new("cpu_nodes");
pub const MEMORY_NODES: Metric<Vec<usize>> = Metric::new("memory_nodes");
pub const NODE_GBYTES_PER_SECOND: Metric<Vec<Vec<Option<f64>>>> =
    Metric::new("node_gbytes_per_second");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Bandwidth,
    Latency,
}

/// One node's threads on one node's memory, once.
#[derive(Clone, Copy)]
struct Crossing {
    /// GB/s, or nanoseconds a load.
    figure: f64,
    /// The sum of the values, or the line at which the chain ended.
    result: f64,
}

pub struct Crossings {
    isa: Isa,
    is_latency: bool,
    /// The threads on each node. Those that the system may move count as one unknown node.
    readers: Vec<(Option<usize>, Vec<usize>)>,
    /// Each node, with cache lines in its memory.
    memories: Vec<(usize, Buffer<[u64; LINE]>)>,
    /// For each run, reader after reader, a crossing to each memory.
    runs: Vec<Vec<Crossing>>,
}

impl Probe for Crossings {
    type Variant = Quantity;
    const DESCRIPTION: Description = Description {
        examples: HELP,
        profile: Profile { charts: node_maps, ..PROBE },
        needs_real_machine: Some("it reads pages that lie on real NUMA nodes"),
        ..Description::new(
            "numa",
            "Bandwidth and latency from each NUMA node's CPUs to each node's memory",
        )
    };
    const VARIANTS: &[(&str, Quantity)] =
        &[("bandwidth", Quantity::Bandwidth), ("latency", Quantity::Latency)];

    fn default_size(scale: Scale) -> usize {
        let wanted = Scale { cache: scale.cache / scale.cpu_nodes as u64, ..scale }.past_caches();
        let room = scale.node_memory.min(scale.memory / scale.memory_nodes as u64);
        wanted.max(256 << 20).min(room / 4) as usize
    }

    fn effort(quantity: Quantity, size: f64, pace: Pace) -> Effort {
        let nodes = pace.nodes as f64;
        let crossing = match quantity {
            Quantity::Bandwidth => size * nodes / pace.bandwidth,
            Quantity::Latency => 2e-7 * MOST_STEPS as f64,
        };
        Effort { run: nodes * nodes * crossing, set_up: 5e-10 * size }
    }

    fn presets(scale: Scale) -> Presets {
        // On one node, its bandwidth is that of the `bandwidth` probe.
        let is_one_node = scale.cpu_nodes.max(scale.memory_nodes) == 1;
        Presets {
            axes: &[Axis::Fixed],
            variants: if is_one_node { "latency" } else { "all" },
            smoke: "--size 1Mi",
            simulated: None,
        }
    }

    fn memory(_: usize, size: usize, scale: Scale) -> u64 {
        buffers(scale.memory_nodes, size)
    }

    fn new(team: &Team, isa: Isa, variant: Quantity, size: usize) -> Result<Self> {
        let is_latency = variant == Quantity::Latency;
        let readers = (0..team.threads()).into_group_map_by(|&t| team.placement().node_of(t));
        let lines = (size / size_of::<[u64; LINE]>()).max(STREAMS);
        let lines = if is_latency { 1 << lines.ilog2() } else { lines - lines % STREAMS };

        // The workers have the case's policy, which says what memory it may use.
        let nodes = team.region(|worker| (worker.index() == 0).then(memory::own_nodes))?;
        let filled = std::thread::scope(|scope| {
            let start = |node| scope.spawn(move || fill(team, node, lines, is_latency));
            let fillers = nodes.into_iter().flatten().flatten().map(start).collect_vec();
            fillers.into_iter().map(|filler| filler.join()).collect_vec()
        });
        let memories =
            filled.into_iter().map(|result| result.map_err(|_| anyhow!("a thread panicked"))?);
        let memories: Vec<_> = memories.flatten_ok().try_collect()?;
        ensure!(
            !memories.is_empty(),
            "this system lets neither pages nor threads be put on a node"
        );
        let readers = readers.into_iter().sorted().collect();
        Ok(Self { isa, is_latency, readers, memories, runs: Vec::new() })
    }
}

impl Crossings {
    /// Each of `threads` reads a share of `lines`, all at once.
    fn read(&self, team: &Team, threads: &[usize], lines: &[[u64; LINE]]) -> Result<Crossing> {
        let (groups, barrier) = (lines.as_chunks::<STREAMS>().0, Barrier::new(threads.len()));
        let parts = team.region(|worker| {
            let rank = threads.binary_search(&worker.index()).ok()?;
            let mine = groups[share(groups.len(), threads.len(), rank)].as_flattened();
            barrier.wait(worker, rank);
            let start = Instant::now();
            let sum = self.isa.run(Read(black_box(bytemuck::cast_slice(mine))));
            Some((start, Instant::now(), sum))
        })?;
        let whole =
            parts.into_iter().flatten().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1), a.2 + b.2));
        let (start, end, result) = whole.expect("a node has a thread");
        Ok(Crossing {
            figure: size_of_val(lines) as f64 / (end - start).as_secs_f64() / 1e9,
            result,
        })
    }

    /// `thread` follows the chain from `start`.
    fn chase(team: &Team, thread: usize, lines: &[[u64; LINE]], start: usize) -> Result<Crossing> {
        let steps = steps_through(lines);
        let crossings = team.region(|worker| {
            (worker.index() == thread).then(|| {
                let began = Instant::now();
                let result = black_box(chase::follow(lines, start, steps)) as f64;
                Crossing { figure: 1e9 * began.elapsed().as_secs_f64() / steps as f64, result }
            })
        })?;
        Ok(crossings[thread].expect("that thread has run"))
    }

    /// Each crossing starts elsewhere, so that it finds few lines of the last ones in cache.
    fn start_of(&self, run: usize, crossing: usize) -> usize {
        random::hash(run as u64, crossing as u64) as usize % self.memories[0].1.len()
    }

    /// Counts the wrong results of the last run.
    fn check(&self) -> Check {
        let (Some(crossings), lines) = (self.runs.last(), &self.memories[0].1) else {
            return Check::new(f64::NAN, 0.0);
        };
        let expected = |crossing: usize| match self.is_latency {
            true => (0..steps_through(lines))
                .fold(self.start_of(self.runs.len() - 1, crossing), |line, _| {
                    chase::successor(line, lines.len())
                }) as f64,
            false => sum_of_values(LINE * lines.len()),
        };
        let wrong =
            crossings.iter().enumerate().filter(|(at, crossing)| crossing.result != expected(*at));
        Check::new(wrong.count() as f64, 0.0)
    }

    /// The nodes whose buffers lie partly elsewhere, as far as the system tells.
    fn misplaced(&self, team: &Team) -> Result<Vec<usize>> {
        let mut nodes = Vec::new();
        for (node, lines) in &self.memories {
            let mut census = Census::new(team);
            census.common(lines);
            let there = census.take(team)?.map(|found| found.by_node.get(*node).copied());
            nodes.extend(
                there
                    .is_ok_and(|bytes| bytes != Some(size_of_val(&lines[..]) as u64))
                    .then_some(node),
            );
        }
        Ok(nodes)
    }
}

fn steps_through(lines: &[[u64; LINE]]) -> usize {
    (lines.len() / 2).min(MOST_STEPS)
}

/// On a thread of its own, makes the buffer in the memory of `node`. Where the system lets no
/// policy be set, the thread goes to the node instead, and so gives up on a node without CPUs.
fn fill(
    team: &Team,
    node: usize,
    len: usize,
    is_latency: bool,
) -> Result<Option<(usize, Buffer<[u64; LINE]>)>> {
    if MemoryPolicy::Node(node).adopt(&[]).is_err() && memory::leaves_out_nodes(&[node]) {
        let cpus = (0..).zip(team.cpus().unwrap_or_default());
        let cpus = cpus.filter(|&(thread, _)| team.placement().node_of(thread) == Some(node));
        if !confine_thread(&cpus.map(|(_, &cpu)| cpu).collect_vec()) {
            return Ok(None);
        }
    }
    memory::require(
        (len * size_of::<[u64; LINE]>()) as u64,
        &format!("the buffer on node {node}"),
    )?;
    let mut lines = Buffer::zeroed(len)?;
    if is_latency {
        chase::link(&mut lines);
    } else {
        (0..).zip(lines.as_flattened_mut()).for_each(|(at, word)| *word = value(at).to_bits());
    }
    Ok(Some((node, lines)))
}

impl Trial for Crossings {
    fn run(&mut self, team: &Team) -> Result<()> {
        let pairs = iproduct!(&self.readers, &self.memories).enumerate();
        let crossings = pairs.map(|(crossing, ((_, threads), (_, lines)))| match self.is_latency {
            true => Self::chase(team, threads[0], lines, self.start_of(self.runs.len(), crossing)),
            false => self.read(team, threads, lines),
        });
        let crossings = crossings.try_collect()?;
        self.runs.push(crossings);
        Ok(())
    }

    fn list_pages(&self, census: &mut Census) {
        self.memories.iter().for_each(|(_, lines)| census.common(lines));
    }

    fn assess(&mut self, team: &Team, _: f64) -> Result<Assessment> {
        let median = |crossing: usize| {
            summarize(self.runs.iter().map(|run| run[crossing].figure).collect()).median
        };
        let cells = (0..self.readers.len() * self.memories.len()).map(median).collect_vec();
        let typical = summarize(cells.clone()).median;
        let (matrix, rate, unit) = match self.is_latency {
            true => (NODE_NANOSECONDS, 1e3 / typical, "M/s"),
            false => (NODE_GBYTES_PER_SECOND, typical, "GB/s"),
        };
        let rows =
            cells.chunks(self.memories.len()).map(|row| row.iter().copied().map(Some).collect());
        let metrics = [
            (CPU_NODES.name.into(), json!(self.readers.iter().map(|(node, _)| node).collect_vec())),
            MEMORY_NODES.is(self.memories.iter().map(|&(node, _)| node).collect_vec()),
            matrix.is(rows.collect_vec()),
        ];
        let misplaced = self.misplaced(team)?.into_iter().map(|node| {
            format!(
                "some of the numa probe's pages for node {node} lie elsewhere; use a smaller --size"
            )
        });
        let unpinned = "unpinned threads give no map of the NUMA nodes; choose another --affinity";
        let unpinned = self.readers[0].0.is_none().then(|| unpinned.to_owned());
        Ok(Assessment::new(self.check(), rate, unit)
            .with(metrics)
            .warning(misplaced.chain(unpinned)))
    }
}

fn node_maps(cases: &[&Case]) -> Vec<Figure> {
    let bandwidth = Map {
        title: "numa: bandwidth between nodes",
        caption: "What all threads of one node read from one node's memory. Lighter is faster.",
        rows: ("node of the CPUs", CPU_NODES),
        columns: ("node of the memory", MEMORY_NODES),
        cells: (" GB/s", NODE_GBYTES_PER_SECOND),
    };
    let latency = Map {
        title: "numa: latency between nodes",
        caption: "How long one thread waits for a load that misses the caches. Darker is nearer.",
        cells: (" ns", NODE_NANOSECONDS),
        ..bandwidth
    };
    [bandwidth, latency].iter().flat_map(|map| map.figures(cases)).collect()
}

#[cfg(test)]
mod tests {
    use super::super::tests::{passes, team};
    use super::*;
    use crate::affinity::Policy;

    #[test]
    fn the_check_sees_a_wrong_value_and_a_broken_chain() {
        let team = team(Policy::Compact, 3);
        for &(_, variant) in Crossings::VARIANTS {
            let mut trial = Crossings::new(&team, Isa::default(), variant, 100_000).unwrap();
            assert!(!trial.check().passed);
            trial.run(&team).unwrap();
            assert!(passes(&mut trial, &team), "{variant:?}");
            let start = trial.start_of(1, 0);
            trial.memories[0].1[start][0] = 0;
            trial.run(&team).unwrap();
            assert!(!passes(&mut trial, &team), "{variant:?}");
        }
    }

    #[test]
    fn the_chain_passes_through_every_line() {
        let lines = std::iter::successors(Some(0), |&line| Some(chase::successor(line, 4096)));
        assert!(lines.take(4096).all_unique());
    }
}
