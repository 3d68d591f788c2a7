//! Sorting cases into the sets that are compared, and naming them by what differs.

use std::collections::HashMap;
use std::hash::Hash;

use itertools::Itertools;

use super::case::{Case, PLACEMENT, policies};
use super::text;

pub type Group<'a> = Vec<&'a Case<'a>>;

/// The cases with each key, in order of first appearance.
pub fn by<'a, K: Hash + Eq>(cases: &[&'a Case], key: impl Fn(&'a Case) -> K) -> Vec<Group<'a>> {
    let (mut groups, mut places) = (Vec::<Group>::new(), HashMap::new());
    for &case in cases {
        let place = *places.entry(key(case)).or_insert_with(|| {
            groups.push(Vec::new());
            groups.len() - 1
        });
        groups[place].push(case);
    }
    groups
}

/// The sets of cases that agree in the attributes named.
pub fn sharing<'a>(cases: &[&'a Case], names: &[&str]) -> Vec<Group<'a>> {
    by(cases, |case| case.key(|name| names.contains(&name)))
}

/// The sets of cases that differ only in the attributes named.
pub fn varying<'a>(cases: &[&'a Case], names: &[&str]) -> Vec<Group<'a>> {
    by(cases, |case| case.key(|name| !names.contains(&name)))
}

pub fn only<'a>(cases: &[&'a Case], keep: impl Fn(&Case) -> bool) -> Group<'a> {
    cases.iter().copied().filter(|case| keep(case)).collect()
}

pub fn problems<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    let benchmarks = sharing(cases, &["run", "simulated", "benchmark"]);
    benchmarks.iter().flat_map(|cases| sharing(cases, &["size", "input"])).collect()
}

/// Each workload on the most threads that it ran with, in the placement that most cases have.
pub fn widest<'a>(cases: &[&'a Case]) -> Group<'a> {
    let uses = cases.iter().counts_by(|case| (case.threads, &case.cpus));
    let rank = |case: &&Case| (case.threads, uses[&(case.threads, &case.cpus)], case.cpus.clone());
    let workloads = varying(cases, &PLACEMENT).into_iter();
    workloads.filter_map(|workload| workload.into_iter().max_by_key(rank)).collect()
}

/// The cases of one workload under each policy, by rising thread count. Policies that have the
/// same CPUs throughout share one sweep.
pub fn by_policy<'a>(workload: &[&'a Case]) -> Vec<(Vec<&'a str>, Group<'a>)> {
    let mut sweeps: Vec<(Vec<_>, Group)> = Vec::new();
    for policy in workload.iter().flat_map(|case| policies(case)).unique() {
        let mut sweep = only(workload, |case| policies(case).contains(&policy));
        sweep.sort_by_key(|case| case.threads);
        sweep.dedup_by_key(|case| case.threads);
        let places =
            |sweep: &Group<'a>| sweep.iter().map(|case| (case.threads, &case.cpus)).collect_vec();
        match sweeps.iter_mut().find(|(_, known)| places(known) == places(&sweep)) {
            Some((names, _)) => names.push(policy),
            None => sweeps.push((vec![policy], sweep)),
        }
    }
    sweeps
}

/// For each workload, the thread sweeps of its most fully swept policies.
pub fn longest_sweeps<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    let of_workload = |workload: Group<'a>| {
        by_policy(&workload).into_iter().map(|(_, sweep)| sweep).max_set_by_key(Vec::len)
    };
    let sweeps = varying(cases, &PLACEMENT).into_iter().flat_map(of_workload);
    sweeps.filter(|sweep| sweep.len() > 1).collect()
}

/// The first of those for each workload.
pub fn sweeps<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    let workload = |sweep: &Group<'a>| sweep[0].key(|name| !PLACEMENT.contains(&name));
    longest_sweeps(cases).into_iter().unique_by(workload).collect()
}

/// The sets of cases that differ only in their CPUs.
pub fn placements<'a>(cases: &[&'a Case]) -> Vec<Group<'a>> {
    let distinct = |group: Group<'a>| group.into_iter().unique_by(|case| &case.cpus).collect_vec();
    let groups = varying(&only(cases, |case| case.has_its_placement()), &["affinity"])
        .into_iter()
        .map(distinct);
    groups.filter(|group| group.len() > 1).collect()
}

/// The names of a set's attributes, split into those that all its cases share and those that differ.
pub struct Names<'a> {
    pub shared: Vec<&'a str>,
    pub differing: Vec<&'a str>,
}

impl<'a> Names<'a> {
    pub fn of(cases: &[&'a Case]) -> Self {
        let names = cases.iter().flat_map(|case| &case.attributes).map(|(name, _)| *name).unique();
        let names = names
            .sorted_by_key(|name| ["ranks", "threads", "affinity", "memory", "isa"].contains(name));
        let (mut shared, differing): (Vec<_>, _) =
            names.partition(|name| cases.iter().map(|case| case.get(name)).all_equal());
        shared.retain(|name| match *name {
            "seed" => false,
            "ranks" => cases[0].ranks > 1,
            "memory" => cases[0].memory != "local",
            _ => true,
        });
        Self { shared, differing }
    }

    pub fn without(mut self, hidden: &[&str]) -> Self {
        self.shared.retain(|name| !hidden.contains(name));
        self.differing.retain(|name| !hidden.contains(name));
        self
    }
}

/// The named attributes of a case: `fused, size 4096, 2 threads`.
pub fn describe(case: &Case, names: &[&str]) -> String {
    let phrase = |name: &&str| {
        let value = case.get(name)?;
        Some(match *name {
            "run" | "benchmark" | "variant" | "env" | "input" | "affinity" | "isa" => {
                value.to_owned()
            }
            "command" => format!("`{value}`"),
            "simulated" => format!("simulated on {value}"),
            "ranks" if names.contains(&"threads") && case.ranks > 1 => return None,
            "ranks" => text::count(value, "rank"),
            "threads" if case.ranks > 1 => {
                format!("{} ranks of {}", case.ranks, text::count(value, "thread"))
            }
            "threads" => text::count(value, "thread"),
            _ => format!("{name} {value}"),
        })
    };
    text::printable(&names.iter().filter_map(phrase).join(", "))
}

/// Enough to find a case among `all`: its benchmark, its problem and whatever else differs.
pub fn identify(case: &Case, all: &[&Case]) -> String {
    let peers = only(all, |other| other.benchmark == case.benchmark);
    let always = ["benchmark", "simulated", "variant", "size", "input", "threads"];
    describe(case, &always.into_iter().chain(Names::of(&peers).differing).unique().collect_vec())
}
