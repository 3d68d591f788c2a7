//! The time that a cache line takes from one CPU to another.

use std::collections::BTreeMap;

use anyhow::Result;
use itertools::Itertools;

use super::common::{NANOSECONDS, Presets, SIGNALS};
use super::map::Map;
use super::probe::Probe;
use crate::affinity::{Cpu, Distance, Team};
use crate::harness::{Assessment, Axis, Description, Effort, Pace, Scale, Trial};
use crate::kernels::probes::ping_pong::{PairTiming, PingPong, answer};
use crate::record::statistics::summarize;
use crate::record::{Check, Metric};
use crate::report::case::Case;
use crate::report::draw::Figure;
use crate::report::findings::Finding;
use crate::report::profile::Profile;
use crate::report::{group, text};
use crate::simd::Isa;

/// The most CPUs on the map, which makes 496 pairs.
const MOST_PEERS: usize = 32;
/// Unpinned threads may share a CPU, where a trip takes about this much longer.
const UNPINNED_SLOWDOWN: usize = 256;
const HELP: &str = "--size is the number of round trips in a run, shared among the pairs of CPUs.\n\n\
           Example:\n  manycore latency --cpus 0,1,32,64 --json";

pub const LATENCY_CPUS: Metric<Vec<usize>> = Metric::new("latency_cpus");
pub const LATENCY_NANOSECONDS: Metric<Vec<Vec<Option<f64>>>> = Metric::new("latency_nanoseconds");
/// The median over the pairs at each distance, by its name.
const NANOSECONDS_BY_DISTANCE: Metric<BTreeMap<String, f64>> =
    Metric::new("nanoseconds_by_distance");
/// In the order of [`Distance::ALL`].
const DISTANCES: [&str; 5] = ["core", "l3", "node", "package", "beyond"];

/// One thread for each CPU. Of too many, some at each distance from the first, and then those
/// that lie farthest from all that were chosen.
fn choose_peers(cpus: &[Cpu]) -> Vec<usize> {
    let threads = (0..cpus.len()).unique_by(|&thread| cpus[thread].id).collect_vec();
    let distance = |a: usize, b: usize| cpus[a].distance_to(&cpus[b]);
    let pairs = threads.iter().copied().array_combinations();
    let nearest = pairs.unique_by(|&[a, b]| distance(a, b)).flatten();
    let mut peers = nearest.chain([0]).unique().collect_vec();
    while peers.len() < MOST_PEERS.min(threads.len()) {
        // The sum spreads those that are equally far over the packages and nodes.
        let remoteness = |&thread: &usize| {
            let distances = || peers.iter().map(|&peer| distance(peer, thread) as usize);
            (distances().min(), distances().sum::<usize>())
        };
        let others = threads.iter().rev().copied().filter(|thread| !peers.contains(thread));
        peers.extend(others.max_by_key(remoteness));
    }
    peers.into_iter().sorted().collect()
}

pub struct Exchanges {
    ping_pong: PingPong,
    /// For each pair.
    trips: usize,
    /// For each run, a timing for each pair.
    runs: Vec<Vec<PairTiming>>,
}

impl Probe for Exchanges {
    type Variant = ();
    const DESCRIPTION: Description = Description {
        examples: HELP,
        profile: Profile { charts: latency_maps, findings, ..SIGNALS },
        ..Description::new("latency", "Core-to-core latency")
    };
    const VARIANTS: &[(&str, ())] = &[("ping-pong", ())];

    fn default_size(_: Scale) -> usize {
        150_000
    }

    fn effort((): (), size: f64, _: Pace) -> Effort {
        Effort { run: 2e-7 * size, set_up: 0.0 }
    }

    fn presets(_: Scale) -> Presets {
        Presets { axes: &[Axis::Fixed], variants: "all", smoke: "--size 1000", simulated: None }
    }

    fn new(team: &Team, _: Isa, (): (), size: usize) -> Result<Self> {
        let (peers, size) = match team.cpus() {
            Some(_) => (choose_peers(team.placement().cpu_by_thread()), size),
            None => ((0..team.threads().min(2)).collect(), size.div_ceil(UNPINNED_SLOWDOWN)),
        };
        let ping_pong = PingPong::new(team, peers)?;
        Ok(Self {
            trips: size.div_ceil(ping_pong.pairs().count().max(1)),
            ping_pong,
            runs: Vec::new(),
        })
    }
}

impl Exchanges {
    /// Counts the pairs whose last token is not what one thread gets by playing both sides.
    fn check(&self) -> Check {
        let expected = (0..=self.trips).fold(0, |token, _| answer(answer(token)));
        let right =
            self.runs.last().into_iter().flatten().filter(|timing| timing.token == expected);
        Check::new(self.ping_pong.pairs().count().abs_diff(right.count()) as f64, 0.0)
    }
}

impl Trial for Exchanges {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.runs.push(self.ping_pong.measure(team, self.trips)?);
        Ok(())
    }

    fn assess(&mut self, team: &Team, _: f64) -> Result<Assessment> {
        let median = |values: Vec<f64>| (!values.is_empty()).then(|| summarize(values).median);
        let peers = self.ping_pong.peers();
        let mut map = vec![vec![None; peers.len()]; peers.len()];
        for (pair, [from, to]) in self.ping_pong.pairs().enumerate() {
            map[from][to] = median(self.runs.iter().map(|run| run[pair].nanoseconds).collect());
            map[to][from] = map[from][to];
        }
        let nanoseconds = median(map.iter().flatten().flatten().copied().collect());
        let cpus = peers.iter().filter_map(|&thread| Some(team.cpus()?[thread])).collect_vec();
        map.truncate(cpus.len());
        let at_distance = |apart: Distance| {
            let cpu = |peer: usize| &team.placement().cpu_by_thread()[peers[peer]];
            let pairs = (0..map.len()).array_combinations();
            let pairs = pairs.filter(|&[from, to]| cpu(from).distance_to(cpu(to)) == apart);
            let time = median(pairs.filter_map(|[from, to]| map[from][to]).collect())?;
            Some((DISTANCES[apart as usize].to_owned(), time))
        };
        let by_distance = BTreeMap::from_iter(Distance::ALL.into_iter().filter_map(at_distance));

        let warning = match (peers.len(), team.cpus()) {
            (..2, _) => Some("no latency was measured; give it threads on two CPUs or more"),
            (_, None) => Some("unpinned threads give no latency map; choose another --affinity"),
            _ => None,
        };
        let metrics = [
            NANOSECONDS.is(nanoseconds),
            NANOSECONDS_BY_DISTANCE.is(by_distance),
            LATENCY_CPUS.is(cpus),
            LATENCY_NANOSECONDS.is(map),
        ];
        let rate = nanoseconds.map_or(0.0, |nanoseconds| 1e3 / nanoseconds);
        Ok(Assessment::new(self.check(), rate, "M/s")
            .with(metrics)
            .warning(warning.map(String::from)))
    }
}

fn findings(cases: &[&Case]) -> Vec<Finding> {
    let places = [
        "within a core",
        "within an L3 cache",
        "within a NUMA node",
        "within a package",
        "between packages",
    ];
    let sentence = |case: &Case| {
        let times = case.metric(NANOSECONDS_BY_DISTANCE).filter(|times| times.len() > 1)?;
        let times = DISTANCES.into_iter().zip(places).filter_map(|(name, place)| {
            Some(format!("{} {place}", text::time(1e-9 * times.get(name)?)))
        });
        Some(format!("A signal takes {}.", text::list(times)))
    };
    let widest =
        group::widest(&group::only(cases, |case| case.is_sound())).into_iter().find_map(sentence);
    Vec::from_iter(widest.map(|sentence| Finding::new("signals", "signals", [sentence])))
}

fn latency_maps(cases: &[&Case]) -> Vec<Figure> {
    let map = Map {
        title: "latency: between CPUs",
        caption: "The time for a cache line to pass between two CPUs. Darker is nearer.",
        rows: ("CPU", LATENCY_CPUS),
        columns: ("CPU", LATENCY_CPUS),
        cells: (" ns", LATENCY_NANOSECONDS),
    };
    map.figures(cases)
}

#[cfg(test)]
mod tests {
    use super::super::tests::{passes, team};
    use super::*;
    use crate::affinity::{Placement, Policy, Topology};

    #[test]
    #[cfg(feature = "hwloc")]
    fn the_map_of_a_large_machine_has_every_distance_and_every_l3() {
        let machine = Topology::from_synthetic("pack:2 numa:4 l3:3 core:8 pu:2").unwrap();
        for policy in [Policy::Compact, Policy::Scatter, Policy::Balanced, Policy::Distrib] {
            let placement = Placement::new(&machine, policy, 384).unwrap();
            let cpus = placement.cpu_by_thread();
            let peers = choose_peers(cpus).into_iter().map(|thread| &cpus[thread]).collect_vec();
            let distances = peers.iter().array_combinations().map(|[a, b]| a.distance_to(b));
            assert_eq!(distances.sorted().dedup().collect_vec(), Distance::ALL, "{policy}");
            assert_eq!(peers.iter().unique_by(|cpu| cpu.l3).count(), 24, "{policy}");
            assert_eq!(peers.iter().unique_by(|cpu| cpu.id).count(), MOST_PEERS);
        }
    }

    #[test]
    fn a_cpu_is_on_the_map_once() {
        let placement = Placement::explicit(&Topology::phi(), &[4, 4, 9, 4, 2], 5).unwrap();
        assert_eq!(choose_peers(placement.cpu_by_thread()), [0, 2, 4]);
    }

    #[test]
    fn every_pair_plays_and_the_check_sees_an_extra_turn() {
        let team = team(Policy::None, 6);
        let ping_pong = PingPong::new(&team, vec![0, 2, 3, 5]).unwrap();
        let mut trial = Exchanges { ping_pong, trips: 3, runs: Vec::new() };
        assert!(!passes(&mut trial, &team));
        (0..2).for_each(|_| trial.run(&team).unwrap());
        assert!(passes(&mut trial, &team));
        trial.runs[1][5].token = answer(trial.runs[1][5].token);
        assert!(!passes(&mut trial, &team));
    }

    #[test]
    fn one_cpu_gives_a_warning_and_no_figure() {
        let machine = Topology::detect().unwrap();
        let placement = Placement::explicit(&machine, &[machine.cpus()[0].id], 3).unwrap();
        let team = Team::new(&placement).unwrap();
        let mut trial = Exchanges::new(&team, Isa::default(), (), 1000).unwrap();
        trial.run(&team).unwrap();
        let assessment = trial.assess(&team, 1.0).unwrap();
        assert_eq!(assessment.metrics["nanoseconds"].is_null(), team.cpus().is_some());
        assert_eq!(assessment.warnings.len(), 1);
    }
}
