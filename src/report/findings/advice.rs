//! What to use for one problem, what that gains, and how it scales.

use std::cmp::Reverse;

use itertools::Itertools;

use super::bottlenecks;
use super::ranking::{MIN_LEAD, beats, gains_nothing, is_conclusive};
use crate::record::metrics::BEATEN;
use crate::report::case::{Case, PLACEMENT, policies};
use crate::report::group::{self, Group, Names, describe};
use crate::report::limit::excess;
use crate::report::profile::Profile;
use crate::report::text;

pub struct Advice<'a> {
    /// All the ways in which the problem was solved.
    rivals: Group<'a>,
    /// The nearest of them to what a user gets who chooses nothing.
    baseline: &'a Case<'a>,
    pub best: &'a Case<'a>,
}

impl<'a> Advice<'a> {
    pub const HEADINGS: [&'static str; 8] =
        ["benchmark", "problem", "use", "on", "placement", "memory", "gain", "limit"];

    /// For each problem of one benchmark. The first is one that leaves the caches, if any does; then
    /// the one with most cases, and then the largest.
    pub fn all(cases: &[&'a Case]) -> Vec<Self> {
        let size = |case: &Case| case.size().unwrap_or(0.0) as u64;
        let problems = group::varying(cases, &choices(cases[0])).into_iter();
        let ranked = problems.sorted_by_key(|rivals| {
            Reverse((rivals.iter().any(|case| case.leaves_caches()), rivals.len(), size(rivals[0])))
        });
        ranked.map(Self::new).collect()
    }

    /// Leaves the baseline only for a case that beats it. Of those tied with the fastest, it takes
    /// the one that changes the fewest settings.
    fn new(rivals: Group<'a>) -> Self {
        let baseline = *rivals
            .iter()
            .min_by_key(|case| distance_from_defaults(case))
            .expect("a problem has a case");
        let pairs = rivals.len() - 1;
        // A time limit has spent the runs on finding the best, and left too few for every verdict.
        let finalists = group::only(&rivals, |case| case.metric(BEATEN) == Some(false));
        if let Some(best) = finalists.into_iter().min_by(|a, b| a.cost().total_cmp(&b.cost())) {
            return Self { best, baseline, rivals };
        }
        let winners = group::only(&rivals, |case| {
            is_alternative(case, baseline) && beats(case, baseline, pairs)
        });
        let by_time = |a: &&Case, b: &&Case| a.cost().total_cmp(&b.cost());
        let best = winners.iter().copied().min_by(by_time).and_then(|fastest| {
            let tied = winners.iter().copied().filter(|case| !beats(fastest, case, pairs));
            tied.sorted_by(by_time).min_by_key(|case| changes(case, baseline).len())
        });
        Self { best: best.unwrap_or(baseline), baseline, rivals }
    }

    pub fn has_rivals(&self) -> bool {
        self.rivals.len() > 1
    }

    /// `all` has the cases that were not ranked too.
    pub fn sentences(&self, all: &[&Case]) -> Vec<String> {
        let (best, problem) = (self.best, describe(self.best, &["size", "input"]));
        let problem = if problem.is_empty() { "this program".into() } else { problem };
        let lead = match self.gain() {
            _ if !self.has_rivals() => None,
            Some(gain) => Some(gain),
            None if !self.is_unbeaten(all) => Some(format!(
                "{} too few samples to tell whether another is faster.",
                if self.is_default() { "That is the default; there were" } else { "There were" }
            )),
            None if self.is_default() => Some("That is the default, and nothing beat it.".into()),
            None => Some("Nothing beat it.".into()),
        };
        let choice = lead.as_ref().map(|_| format!("For {problem}, use {}.", self.setting(best)));
        let subject =
            if choice.is_some() { "It".into() } else { format!("For {problem}, {}", best.variant) };
        let limit = bottlenecks::limit(best).map(|limit| {
            excess(best).into_iter().fold(format!("{subject} {limit}."), |all, why| all + " " + why)
        });
        let sentences =
            [choice, lead, self.lead_over_slowest(), self.coinciding(), limit, self.scaling()];
        sentences.into_iter().flatten().map(|sentence| text::printable(&sentence)).collect()
    }

    /// The policies that would have done as well, where others gave other CPUs.
    fn coinciding(&self) -> Option<String> {
        let (best, pinned) = (self.best, group::only(&self.rivals, |case| !case.cpus.is_empty()));
        if best.cpus.is_empty() || group::placements(&pinned).is_empty() {
            return None;
        }
        if best.machine.is_some_and(|machine| machine.cpus.len() == best.threads) {
            return Some(
                "On all the CPUs, policies differ only in how they number the threads.".into(),
            );
        }
        let names = text::list(policies(best));
        (!best.same_as.is_empty()).then(|| format!("There, {names} give the same CPUs."))
    }

    /// Its line of the table of advice, under [`HEADINGS`](Self::HEADINGS).
    pub fn row(&self) -> [Option<String>; 8] {
        let best = self.best;
        let placement =
            if best.cpus.is_empty() { "unpinned".into() } else { policies(best).join(" = ") };
        let placement = best.has_its_placement().then_some(placement);
        let is_change = !std::ptr::eq(best, self.baseline);
        let gain = is_change.then(|| text::times(best.lead_over(self.baseline)));
        [
            Some(describe(best, &["run", "benchmark"])),
            Some(describe(best, &["size", "input"])),
            Some(self.method(best)),
            Some(describe(best, &["threads"])),
            placement,
            Some(best.memory.clone()),
            gain.or(self.is_default().then(|| "is the default".into())),
            best.limit().map(|limit| limit.brief()),
        ]
    }

    /// The workload that was tried in most placements; if possible the advised one.
    pub fn most_placed(&self) -> Group<'a> {
        let holds_best = |cases: &Group| cases.iter().any(|&case| std::ptr::eq(case, self.best));
        let workloads = group::varying(&self.rivals, &PLACEMENT).into_iter().rev();
        workloads.max_by_key(|cases| (cases.len(), holds_best(cases))).unwrap_or_default()
    }

    /// What to use for this problem, where the advice for the `main` one would be beaten.
    pub fn exception_to(&self, main: &Self) -> Option<String> {
        let advised = self.methods().into_iter().find(|case| case.variant == main.best.variant);
        let other = advised.unwrap_or(self.baseline);
        beats(self.best, other, self.rivals.len() - 1).then(|| {
            text::printable(&format!(
                "But for {}, {} is {} as fast as {}.",
                describe(self.best, &["size", "input", "tolerance"]),
                self.named_beside(self.best, other),
                text::times(self.best.lead_over(other)),
                self.named_beside(other, self.best),
            ))
        })
    }

    /// The advised method and those that it did not beat, if there are any.
    pub fn ties(&self) -> Option<Vec<String>> {
        let methods = self.methods();
        let tied = methods.iter().filter(|case| !beats(self.best, case, methods.len() - 1));
        Some(tied.map(|case| self.method(case)).collect_vec()).filter(|tied| tied.len() > 1)
    }

    /// The longest thread sweep, if possible of the advised case.
    pub fn sweep(&self) -> Option<Group<'a>> {
        let holds =
            |sweep: &Group, case: &Case| sweep.iter().any(|&member| std::ptr::eq(member, case));
        let sweeps = group::longest_sweeps(&self.rivals).into_iter().rev();
        sweeps.max_by_key(|sweep| {
            (sweep[0].variant == self.best.variant, holds(sweep, self.best), sweep.len())
        })
    }

    /// Whether every other way had the samples to beat the baseline, where none did.
    fn is_unbeaten(&self, all: &[&Case]) -> bool {
        let (baseline, choices) = (self.baseline, choices(self.baseline));
        let problem = |case: &Case| {
            case.key(|name| !choices.contains(&name))
                == baseline.key(|name| !choices.contains(&name))
        };
        let mut others = self.rivals.iter().filter(|case| is_alternative(case, baseline));
        others.all(|case| is_conclusive(case, baseline))
            && !all.iter().any(|case| case.disturbance().is_some() && problem(case))
    }

    fn is_default(&self) -> bool {
        let case = self.baseline;
        let (variant, _, method, placement, memory) = distance_from_defaults(case);
        let has_all = case.machine.is_some_and(|machine| machine.cpus.len() == case.threads);
        // On all the CPUs, policies differ only in how they number the threads.
        has_all && !variant && !method && !memory && placement < 2
    }

    fn gain(&self) -> Option<String> {
        let Self { best, baseline, .. } = *self;
        let default = if self.is_default() { "the default, " } else { "" };
        let (gain, other) =
            (text::times(best.lead_over(baseline)), self.named_beside(baseline, best));
        (!std::ptr::eq(best, baseline))
            .then(|| format!("That is {gain} as fast as {default}{other}."))
    }

    /// Where the advice is to change nothing, what that choice is worth.
    fn lead_over_slowest(&self) -> Option<String> {
        let methods = self.methods();
        let slowest = methods.iter().max_by(|a, b| a.cost().total_cmp(&b.cost()))?;
        (self.gain().is_none() && beats(self.best, slowest, methods.len() - 1)).then(|| {
            format!(
                "It is {} as fast as {}.",
                text::times(self.best.lead_over(slowest)),
                self.method(slowest)
            )
        })
    }

    fn scaling(&self) -> Option<String> {
        let sweep = self.sweep()?;
        let (first, last) = (sweep[0], *sweep.last()?);
        let is_top =
            |&at: &usize| sweep[at + 1..].iter().all(|more| gains_nothing(more, sweep[at]));
        let top = sweep[(0..sweep.len()).find(is_top)?];
        let (speed_up, ideal) = (last.lead_over(first), last.threads as f64 / first.threads as f64);
        let subject =
            if last.variant == self.best.variant { "it".into() } else { self.method(last) };
        let mut sentence = format!(
            "On {} threads {subject} is {} as fast as on {}",
            last.threads,
            text::times(speed_up),
            first.threads
        );
        if top.threads < last.threads {
            sentence += &format!(", and gains nothing past {}", top.threads);
        }
        if speed_up.interval.map_or(speed_up.value / MIN_LEAD, |[low, _]| low) > ideal {
            let cause = bottlenecks::to_excess_speed_up(first, last);
            return Some(format!("{sentence}. That is more than the threads alone give: {cause}."));
        }
        if !first.stands_for.is_empty() {
            sentence += ", by rate";
        }
        let found = bottlenecks::to_scaling(last, speed_up.value / ideal);
        Some(if found.is_empty() {
            sentence + "."
        } else {
            format!("{sentence}: {}.", text::list(found))
        })
    }

    /// The rivals on the advised threads and memory.
    fn methods(&self) -> Group<'a> {
        let place = |case: &Case| (case.threads, case.cpus.clone(), case.memory.clone());
        let beside = group::only(&self.rivals, |case| place(case) == place(self.best));
        beside.into_iter().unique_by(|case| case.key(|name| name != "affinity")).collect()
    }

    /// The variant, and whatever else tells this case's method from others of that variant.
    fn method(&self, case: &Case) -> String {
        let alike = group::only(&self.rivals, |other| other.variant == case.variant);
        let name = describe(case, &[if case.profile.is_program { "command" } else { "variant" }]);
        match describe(
            case,
            &Names::of(&alike).without(&["threads", "affinity", "memory"]).differing,
        ) {
            detail if detail.is_empty() => name,
            detail => format!("{name} [{detail}]"),
        }
    }

    fn setting(&self, case: &Case) -> String {
        let place = [describe(case, &["threads"])].into_iter().chain(policy(case)).join(", ");
        format!("{} on {place}, with {} memory", self.method(case), case.memory)
    }

    /// As much of a case's setting as tells it from `other`.
    fn named_beside(&self, case: &Case, other: &Case) -> String {
        let changes = changes(case, other);
        let moved =
            ["threads", "affinity", "memory"].into_iter().filter(|name| changes.contains(name));
        let moved = moved.filter(|&name| name != "affinity" || case.has_its_placement());
        match describe(case, &moved.collect_vec()) {
            place if place.is_empty() => self.method(case),
            place => format!("{} ({place})", self.method(case)),
        }
    }
}

/// `None` if it is not known to have held.
fn policy(case: &Case) -> Option<String> {
    let name = if case.cpus.is_empty() { "unpinned" } else { &case.affinity };
    case.has_its_placement().then(|| name.to_owned())
}

/// The attributes in which the ways of solving one problem differ.
fn choices(case: &Case) -> Vec<&'static str> {
    [&["variant", "isa", "memory"], &PLACEMENT[..], case.profile.methods].concat()
}

/// The same CPUs under another name are no choice.
fn is_alternative(case: &Case, baseline: &Case) -> bool {
    case.cpus != baseline.cpus || changes(case, baseline).iter().any(|&name| name != "affinity")
}

/// Sorts the case that is nearest to the defaults first.
fn distance_from_defaults(case: &Case) -> (bool, Reverse<usize>, bool, u8, bool) {
    let is_balanced = policies(case).contains(&"balanced");
    let placement = u8::from(!is_balanced) + u8::from(case.cpus.is_empty());
    let is_local = ["local", "first-touch"].contains(&&*case.memory);
    let Profile { default_variant, methods, default_methods, .. } = *case.profile;
    let is_chosen = |&name: &&str| {
        !case.profile.is_program
            && case.get(name).is_some_and(|value| !default_methods.contains(&(name, value)))
    };
    let widest = case.machine.and_then(|machine| machine.isas.first());
    let has_method = methods.iter().any(is_chosen) || widest.is_some_and(|isa| *isa != case.isa);
    (case.variant != default_variant, Reverse(case.threads), has_method, placement, !is_local)
}

fn changes<'a>(case: &'a Case, from: &'a Case) -> Vec<&'a str> {
    Names::of(&[case, from]).differing
}
