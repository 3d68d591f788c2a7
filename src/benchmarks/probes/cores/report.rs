//! Names the cores, L3 groups and NUMA nodes that lag behind their kind.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde_json::json;

use super::super::common::PROBE;
use super::{RATE_BY_THREAD, RUNS};
use crate::affinity::format_cpu_list;
use crate::record::MachineCpu;
use crate::record::statistics::quantile;
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{Axis, Figure, Plot, Point};
use crate::report::findings::Finding;
use crate::report::profile::{MetricColumn, Profile};
use crate::report::{group, text};

/// A part is slow from a lag that rounds to 10%.
const MIN_LAG: f64 = 0.095;
/// Busy memory serves sound cores unequally, so a lag must also be this many times the median
/// deviation of its peers: about four standard deviations.
const DEVIATIONS: f64 = 6.0;
/// Fewer peers tell nothing of their spread.
const MIN_PEERS_FOR_SPREAD: usize = 4;
const MIN_RUNS: usize = 3;

pub const PROFILE: Profile = Profile {
    columns: &[MetricColumn("slowest", |case| {
        let rates = case.metric(RATE_BY_THREAD)?;
        Some(text::percent(quantile(&rates, 0.0) / quantile(&rates, 0.5)))
    })],
    charts,
    findings,
    ..PROBE
};

/// The threads of a case on one core.
struct Core {
    cpus: Vec<MachineCpu>,
    rate: f64,
}

/// A kind of part, and which of them a CPU lies in.
type Level = (&'static str, fn(&MachineCpu) -> usize);

/// From the largest down, so that a slow node is not named again by each of its cores.
const LEVELS: [Level; 3] =
    [("NUMA node", |cpu| cpu.numa), ("L3 group", |cpu| cpu.l3), ("Core", |cpu| cpu.core)];

/// A part that is slow in one case.
struct Lag {
    name: String,
    cpus: Vec<usize>,
    /// The share of its peers' rate that it lacks.
    share: f64,
}

fn cores(case: &Case) -> Option<Vec<Core>> {
    let (machine, rates) = (case.machine?, case.metric(RATE_BY_THREAD)?);
    let cpu = |id: &usize| machine.cpus.iter().copied().find(|cpu| cpu.id == *id);
    let threads = case.cpus.iter().map(cpu).collect::<Option<Vec<_>>>()?.into_iter().zip(rates);
    let core = |(_, threads): (usize, Vec<(MachineCpu, f64)>)| Core {
        rate: threads.iter().map(|(_, rate)| rate).sum(),
        cpus: threads.into_iter().map(|(cpu, _)| cpu).collect(),
    };
    let by_core = threads.into_group_map_by(|(cpu, _)| cpu.core).into_iter();
    Some(by_core.sorted_by_key(|(core, _)| *core).map(core).collect())
}

fn lags(case: &Case) -> Vec<Lag> {
    let (cores, mut lags) = (cores(case).unwrap_or_default(), Vec::new());
    let crowds = LEVELS.map(|(_, part)| cores.iter().flat_map(|core| &core.cpus).counts_by(part));
    // Cores are alike if they are of one kind, and share what is measured with as many threads.
    let shared = if case.variant == "memory" { 0..3 } else { 2..3 };
    let kind = |core: &Core| {
        let crowd = |level: usize| crowds[level][&LEVELS[level].1(&core.cpus[0])];
        (core.cpus[0].kind, shared.clone().map(crowd).collect_vec())
    };
    for mut alike in cores.iter().into_group_map_by(|core| kind(core)).into_values() {
        for (level, (name, part)) in LEVELS.into_iter().enumerate() {
            let parts = alike.iter().copied().into_group_map_by(|core| part(&core.cpus[0]));
            let rates = BTreeMap::from_iter(parts.iter().map(|(&id, cores)| (id, rate_of(cores))));
            for (&id, &rate) in &rates {
                let peers = rates.iter().filter(|(other, _)| **other != id).map(|(_, &rate)| rate);
                let Some(share) = lag(rate, &peers.collect_vec()) else { continue };
                if parts[&id].len() > 1 || level == LEVELS.len() - 1 {
                    let cpus = parts[&id].iter().flat_map(|core| &core.cpus).map(|cpu| cpu.id);
                    lags.push(Lag {
                        name: format!("{name} {id}"),
                        cpus: cpus.sorted().collect(),
                        share,
                    });
                    alike.retain(|core| part(&core.cpus[0]) != id);
                }
            }
        }
    }
    lags
}

/// The rate that three quarters of these cores stay at or below.
fn rate_of(cores: &[&Core]) -> f64 {
    let rates = cores.iter().map(|core| core.rate).sorted_by(f64::total_cmp).collect_vec();
    rates[(3 * (rates.len() - 1)).div_ceil(4)]
}

/// The share by which `rate` is behind its `peers`, if it is slow.
fn lag(rate: f64, peers: &[f64]) -> Option<f64> {
    let usual = quantile(peers, 0.5);
    let deviations = peers.iter().map(|peer| (peer / usual - 1.0).abs()).collect_vec();
    let spread = if peers.len() < MIN_PEERS_FOR_SPREAD { 0.0 } else { quantile(&deviations, 0.5) };
    Some(1.0 - rate / usual).filter(|&share| share >= MIN_LAG.max(DEVIATIONS * spread))
}

fn findings(cases: &[&Case]) -> Vec<Finding> {
    let repeated =
        group::only(cases, |case| case.is_sound() && case.metric(RUNS) >= Some(MIN_RUNS));
    let lags =
        repeated.iter().flat_map(|case| lags(case).into_iter().map(|lag| (&case.variant, lag)));
    let by_part = lags.into_group_map_by(|(_, lag)| lag.cpus.clone()).into_iter();
    let finding = |(cpus, lags): (Vec<usize>, Vec<(&String, Lag)>)| {
        let phrase = |(variant, lag): &(&String, Lag)| {
            let work = match variant.as_str() {
                "fma" => "arithmetic",
                "l2" => "reads from L2",
                _ => "reads from memory",
            };
            format!("{} in {work}", text::percent(lag.share))
        };
        let sentences = [
            format!(
                "{}, with {} {}, is behind its kind by {}.",
                lags[0].1.name,
                if cpus.len() == 1 { "CPU" } else { "CPUs" },
                format_cpu_list(&cpus),
                text::list(lags.iter().unique_by(|(variant, _)| *variant).map(phrase))
            ),
            "It holds up any team that gives its threads equal shares; leave it out with --cpus."
                .to_owned(),
        ];
        Finding::new("slow-core", "slow core", sentences).fault().with(json!({ "cpus": cpus }))
    };
    by_part.sorted_by(|a, b| a.0.cmp(&b.0)).map(finding).collect()
}

fn charts(cases: &[&Case]) -> Vec<Figure> {
    let caption = "Each core's rate, as a share of the median core's, with all at work together.";
    let widest = group::only(&group::widest(cases), |case| case.threads > 2);
    let sets = Sets::new(widest.into_iter().map(|case| vec![case]).collect(), &["bytes"]);
    let series = sets.series(|case| {
        let cores = cores(case).unwrap_or_default();
        let median = quantile(&cores.iter().map(|core| core.rate).collect_vec(), 0.5);
        let point =
            move |core: Core| Point::at(core.cpus[0].core as f64, 100.0 * core.rate / median);
        cores.into_iter().map(point)
    });
    let (x, y) = (Axis::counted("core"), Axis::linear("rate (% of the median)"));
    Plot {
        is_joined: false,
        ..Plot::lines(sets.heading("rate of each core", caption), x, y, series)
    }
    .figures()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::random::Stream;
    use crate::record::{Machine, Record, Saved, fields};
    use crate::report::fixture::{record, reporter};

    /// The slow parts of 4 nodes with 2 L3 caches of 8 cores with 2 CPUs. `speed` takes a CPU and
    /// a random number. The cores of the last L3 are of a slower kind.
    fn named(variant: &str, runs: usize, speed: impl Fn(usize, f64) -> f64) -> Vec<String> {
        let cpu = |id: usize| {
            let (core, l3, numa) = (id / 2, id / 16, id / 32);
            MachineCpu { id, core, package: id / 64, numa, l3, kind: l3 / 7 }
        };
        let machine = Machine { cpus: (0..128).map(cpu).collect(), ..Machine::default() };
        let mut stream = Stream::new(3, 0);
        let rate = |id| speed(id, stream.uniform()) / (1 + cpu(id).kind) as f64;
        let rates = (0..128).map(rate).collect_vec();
        let metrics = fields(json!({"rate_by_thread": rates, "runs": runs}));
        let records = vec![Record { metrics, ..record("cores", variant, 128, 1.0) }];
        let runs = [Saved { machine: Some(machine), records, label: String::new() }];
        let lines = reporter().report(&runs).summary();
        let parts = lines.lines().filter_map(|line| line.strip_prefix("- slow core: "));
        parts.map(|line| line.split(", is").next().unwrap().to_owned()).collect()
    }

    #[test]
    fn the_largest_slow_part_is_named() {
        let slowing = |cpus: std::ops::Range<usize>, share| {
            named(
                "fma",
                3,
                |id, noise| if cpus.contains(&id) { share } else { 1.0 } + 0.004 * noise,
            )
        };
        assert_eq!(slowing(10..12, 0.9), ["Core 5, with CPUs 10-11"]);
        assert_eq!(slowing(16..32, 0.85), ["L3 group 1, with CPUs 16-31"]);
        assert_eq!(slowing(32..64, 0.5), ["NUMA node 1, with CPUs 32-63"]);
        assert_eq!(slowing(126..128, 0.8), ["Core 63, with CPUs 126-127"]);
        assert!(slowing(10..12, 0.92).is_empty());
    }

    #[test]
    fn neither_unequal_service_nor_a_single_run_names_anything() {
        assert!(named("memory", 9, |id, _| 0.8 + 0.05 * (id / 2 % 8) as f64).is_empty());
        assert!(named("memory", 9, |_, noise| 0.8 + 0.4 * noise).is_empty());
        assert!(named("fma", 1, |id, _| if id < 2 { 0.5 } else { 1.0 }).is_empty());
    }
}
