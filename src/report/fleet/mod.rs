//! One study on many like machines: each node against the median of all.
//!
//! The machine is the subject here, so no yardstick excuses a slow node.

mod outliers;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};

use itertools::Itertools;
use serde_json::json;

use self::outliers::slow_outliers;
use super::case::Case;
use super::draw::{Figure, Heading, Heatmap};
use super::findings::{self, Finding};
use super::grid::{Column, Grid};
use super::roof::Resource;
use super::{machine, text};
use crate::record::statistics::quantile;

/// Of two, neither is the odd one.
const MIN_NODES: usize = 3;
/// What probes measure. The other benchmarks follow these, each under its own name.
const PROBED: [&str; 4] = ["arithmetic", "memory", "signals", "caches"];
const ROW_HEIGHT: f64 = 20.0;

type Key<'a> = Vec<(&'a str, String)>;

pub struct Fleet {
    /// From the fastest down.
    nodes: Vec<Node>,
    aspects: Vec<String>,
    /// The index of the run that lies nearest to the median.
    pub typical: usize,
    pub findings: Vec<Finding>,
}

struct Node {
    /// Its index among the runs.
    run: usize,
    label: String,
    /// By aspect, the logarithm of its speed over the median node's.
    scores: Vec<Option<f64>>,
    /// The aspects in which it is an outlier.
    slow_in: Vec<usize>,
    disturbed: usize,
}

impl Fleet {
    /// `None` unless most of the runs are of one study, on one kind of machine.
    pub fn of(runs: &[Vec<Case>]) -> Option<Self> {
        let design = |run: &Vec<Case>| {
            let machine = run.first()?.machine?;
            Some((machine.cpu.clone(), machine.cores, run[0].simulated_on().map(str::to_owned)))
        };
        let alike = runs.iter().filter_map(design).counts().into_values().max()?;
        let speeds = speeds(runs);
        let shared = speeds.values().map(|by_node| by_node.iter().flatten().count()).sum::<usize>();
        let sound = runs.iter().flatten().filter(|case| aspect(case).is_some()).count();
        if alike < MIN_NODES.max(runs.len() / 2 + 1) || 2 * shared <= sound {
            return None;
        }

        let rank =
            |aspect: &String| PROBED.iter().position(|name| name == aspect).unwrap_or(PROBED.len());
        let aspects = speeds.keys().cloned().sorted_by_key(rank).collect_vec();
        let node = |(run, cases): (usize, &Vec<Case>)| Node {
            run,
            label: cases[0].get("run").unwrap_or_default().to_owned(),
            scores: aspects.iter().map(|aspect| median(&speeds[aspect][run])).collect(),
            slow_in: Vec::new(),
            disturbed: cases.iter().filter(|case| case.disturbance().is_some()).count(),
        };
        let mut nodes = runs.iter().enumerate().map(node).collect_vec();
        for aspect in 0..aspects.len() {
            let scores = nodes.iter().map(|node| node.scores[aspect]).collect_vec();
            for slow in slow_outliers(&scores, nodes.len() * aspects.len()) {
                nodes[slow].slow_in.push(aspect);
            }
        }
        let oddness =
            |node: &Node| node.scores.iter().map(|score| score.map_or(1.0, f64::abs)).sum::<f64>();
        let typical = nodes.iter().min_by(|a, b| oddness(a).total_cmp(&oddness(b)))?.run;
        nodes.sort_by(|a, b| {
            b.overall().unwrap_or(f64::MIN).total_cmp(&a.overall().unwrap_or(f64::MIN))
        });
        let mut fleet = Self { nodes, aspects, typical, findings: Vec::new() };
        fleet.findings = fleet.find(runs);
        Some(fleet)
    }

    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    pub fn ranking(&self) -> Grid {
        let cells =
            |cell: &dyn Fn(&Node) -> Option<String>| self.nodes.iter().map(cell).collect_vec();
        let share = |score: Option<f64>| score.map(|score| text::percent(score.exp()));
        let of_aspect = |(at, aspect): (usize, &String)| {
            let mark = |node: &Node| if node.slow_in.contains(&at) { "!" } else { "" };
            Column::numbers(
                aspect,
                cells(&|node| Some(format!("{}{}", mark(node), share(node.scores[at])?))),
            )
        };
        let disturbed = cells(&|node| (node.disturbed > 0).then(|| node.disturbed.to_string()));
        Grid::default()
            .with([
                Column::words("node", cells(&|node| Some(text::shortened(&node.label, 24)))),
                Column::numbers("overall", cells(&|node| share(node.overall()))),
            ])
            .with(self.aspects.iter().enumerate().map(of_aspect))
            .with([Column::numbers("disturbed", disturbed)])
    }

    pub fn figures(&self) -> Vec<Figure> {
        let percent = |score: &Option<f64>| score.map_or(f64::NAN, |score| 100.0 * score.exp());
        let map = Heatmap {
            heading: Heading {
                title: "fleet: speed of each node".into(),
                subtitle: "as a percentage of the median node's".into(),
                caption: "Darker is slower. Each cell is the median over the cases of its kind.",
            },
            columns: ("", self.aspects.clone()),
            rows: ("", self.nodes.iter().map(|node| node.label.clone()).collect()),
            cells: self
                .nodes
                .iter()
                .map(|node| node.scores.iter().map(percent).collect())
                .collect(),
            range: [70.0, 110.0],
            unit: "%",
            height: (ROW_HEIGHT * self.nodes() as f64).min(1000.0),
        };
        vec![map.figure()]
    }

    fn find(&self, runs: &[Vec<Case>]) -> Vec<Finding> {
        let slow = self.nodes.iter().rev().filter_map(|node| self.slow_node(node)).collect_vec();
        let typical = &runs[self.typical][0];
        let summary = [
            match slow.len() {
                0 => format!("None of the {} nodes is an outlier.", self.nodes()),
                count => format!(
                    "Of the {} nodes, {count} {} slow.",
                    self.nodes(),
                    if count == 1 { "is" } else { "are" }
                ),
            },
            format!(
                "The table gives their speeds as shares of the median, with ! on an outlier, and \
                 leaves out disturbed cases. The most typical node is {}.",
                typical.get("run").unwrap_or_default()
            ),
        ];
        let ranking = self.nodes.iter().map(|node| {
            let speeds =
                self.aspects.iter().zip(node.scores.iter().map(|score| score.map(f64::exp)));
            json!({"folder": node.label, "speeds": BTreeMap::from_iter(speeds)})
        });
        let summary =
            Finding::new("fleet", "fleet", summary).with(json!({"ranking": ranking.collect_vec()}));
        let others =
            self.nodes.iter().rev().filter(|node| node.run != self.typical).flat_map(|node| {
                let cases = runs[node.run].iter().collect_vec();
                let faults = findings::all(&cases).into_iter().filter(|finding| finding.is_fault);
                let found = unlike(cases[0], typical, node).into_iter().chain(faults);
                found.map(|finding| finding.in_folder(&node.label))
            });
        [summary].into_iter().chain(slow).chain(others).collect()
    }

    fn slow_node(&self, node: &Node) -> Option<Finding> {
        let lag = |&at: &usize| {
            Some(format!("{} in {}", text::percent(1.0 - node.scores[at]?.exp()), self.aspects[at]))
        };
        let lags = text::list(node.slow_in.iter().filter_map(lag));
        let aspects = node.slow_in.iter().map(|&at| &self.aspects[at]).collect_vec();
        (!aspects.is_empty()).then(|| {
            let sentence = format!("{} is behind the median by {lags}.", node.label);
            Finding::new("slow-node", "slow node", [sentence])
                .with(json!({"folder": node.label, "aspects": aspects}))
        })
    }
}

impl Node {
    fn overall(&self) -> Option<f64> {
        let scores = self.scores.iter().flatten().collect_vec();
        (!scores.is_empty()).then(|| scores.iter().copied().sum::<f64>() / scores.len() as f64)
    }
}

/// What a sound case tells of its machine, if anything.
fn aspect(case: &Case) -> Option<String> {
    let probed = match (case.profile.measures)(case) {
        _ if !case.is_sound() || case.profile.is_model => return None,
        _ if !case.profile.is_probe => return Some(case.benchmark.clone()),
        Some(Resource::Double | Resource::Single) => 0,
        Some(Resource::Memory) => 1,
        Some(_) => 3,
        // One thread signals nobody.
        None if case.profile.only_signals && case.threads > 1 => 2,
        None => return None,
    };
    Some(PROBED[probed].to_owned())
}

/// By aspect and by run: for each case that most runs have, the logarithm of its speed over the median.
fn speeds(runs: &[Vec<Case>]) -> BTreeMap<String, Vec<Vec<f64>>> {
    let mut times = HashMap::<(String, Key), Vec<(usize, f64)>>::new();
    for (run, cases) in runs.iter().enumerate() {
        for (case, aspect) in cases.iter().filter_map(|case| Some((case, aspect(case)?))) {
            let key = case.key(|name| name != "run");
            times.entry((aspect, key)).or_default().push((run, case.seconds.median));
        }
    }
    let mut speeds = BTreeMap::new();
    for ((aspect, _), times) in times {
        if times.len() >= MIN_NODES.max(runs.len() / 2) {
            let usual = quantile(&times.iter().map(|(_, time)| *time).collect_vec(), 0.5);
            let by_run = speeds.entry(aspect).or_insert_with(|| vec![Vec::new(); runs.len()]);
            times.into_iter().for_each(|(run, time)| by_run[run].push((usual / time).ln()));
        }
    }
    speeds
}

fn median(values: &[f64]) -> Option<f64> {
    Some(quantile(values, 0.5)).filter(|median| median.is_finite())
}

/// How a node's set-up differs from the typical one's, and whether it could be ranked at all.
fn unlike(case: &Case, typical: &Case, node: &Node) -> Option<Finding> {
    let (own, usual) = (case.machine?, typical.machine?);
    let conditions = machine::conditions(own).into_iter().zip(machine::conditions(usual));
    // The kernel keeps a little more or less memory for itself on each boot.
    let has_same_memory = own.memory_bytes.abs_diff(usual.memory_bytes) <= usual.memory_bytes / 20;
    let differing = conditions
        .filter(|(own, usual)| own != usual && !(has_same_memory && own.0.ends_with("memory")));
    let changes = differing
        .map(|((name, own), (_, usual))| format!("{name}: {own}, and not {usual}"))
        .join("; ");
    let differs =
        (!changes.is_empty()).then(|| format!("It differs from the typical node in {changes}."));
    let unranked = node
        .overall()
        .is_none()
        .then(|| "It has no clean case that the others have too.".to_owned());
    let sentences = differs.into_iter().chain(unranked).collect_vec();
    (!sentences.is_empty()).then(|| Finding::new("unlike-node", "set-up", sentences))
}
