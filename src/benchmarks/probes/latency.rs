//! The time that a cache line takes from one CPU to another.

use anyhow::Result;
use itertools::Itertools;

use super::common::{NANOSECONDS, Presets, SIGNALS};
use super::map::Map;
use super::probe::Probe;
use crate::affinity::Team;
use crate::harness::{Assessment, Axis, Description, Scale, Trial};
use crate::kernels::probes::ping_pong::{PairTiming, PingPong, answer};
use crate::record::statistics::summarize;
use crate::record::{Check, Metric};
use crate::report::case::Case;
use crate::report::draw::Figure;
use crate::report::profile::Profile;
use crate::simd::Isa;

/// The most CPUs on the map, which makes 496 pairs.
const MOST_PEERS: usize = 32;
/// Unpinned threads may share a CPU, where a trip takes about this much longer.
const UNPINNED_SLOWDOWN: usize = 256;
const HELP: &str = "--size is the number of round trips in a run, shared among the pairs of CPUs.\n\n\
           Example:\n  manycore latency --cpus 0,1,32,64 --json";

const LATENCY_CPUS: Metric<Vec<usize>> = Metric::new("latency_cpus");
const LATENCY_NANOSECONDS: Metric<Vec<Vec<Option<f64>>>> = Metric::new("latency_nanoseconds");

/// One thread for each CPU. Of too many, evenly spaced couples of neighbours, so that the map
/// has the nearest CPUs as well as the farthest.
fn choose_peers(cpus: &[usize]) -> Vec<usize> {
    let threads = (0..cpus.len()).unique_by(|&thread| cpus[thread]).collect_vec();
    if threads.len() <= MOST_PEERS {
        return threads;
    }
    let (couples, _) = threads.as_chunks::<2>();
    let kept = MOST_PEERS / 2;
    (0..kept).flat_map(|couple| couples[couple * couples.len() / kept]).collect()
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
        profile: Profile { charts: latency_maps, ..SIGNALS },
        ..Description::new("latency", "Core-to-core latency")
    };
    const VARIANTS: &[(&str, ())] = &[("ping-pong", ())];

    fn default_size() -> usize {
        150_000
    }

    fn presets(_: Scale) -> Presets {
        Presets { axes: &[Axis::Fixed], variants: "all", smoke: "--size 1000", simulated: None }
    }

    fn new(team: &Team, _: Isa, (): (), size: usize) -> Result<Self> {
        let (peers, size) = match team.cpus() {
            Some(cpus) => (choose_peers(cpus), size),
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

        let warning = match (peers.len(), team.cpus()) {
            (..2, _) => Some("no latency was measured; give it threads on two CPUs or more"),
            (_, None) => Some("unpinned threads give no latency map; choose another --affinity"),
            _ => None,
        };
        let metrics =
            [NANOSECONDS.is(nanoseconds), LATENCY_CPUS.is(cpus), LATENCY_NANOSECONDS.is(map)];
        let rate = nanoseconds.map_or(0.0, |nanoseconds| 1e3 / nanoseconds);
        Ok(Assessment::new(self.check(), rate, "M/s")
            .with(metrics)
            .warning(warning.map(String::from)))
    }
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
    fn samples_neighbours_across_a_large_machine() {
        assert_eq!(choose_peers(&[4, 4, 9, 4, 2]), [0, 2, 4]);
        let sample = |cpus| choose_peers(&(0..cpus).collect_vec());
        assert_eq!(sample(256), (0..16).flat_map(|step| [16 * step, 16 * step + 1]).collect_vec());
        assert!((32..600).all(|cpus| sample(cpus).into_iter().unique().count() == MOST_PEERS));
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
