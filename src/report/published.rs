//! Figures that others published, beside the nearest thing that each run measured.

use itertools::Itertools;

use super::case::{Case, PLACEMENT};
use super::grid::{Column, Grid};
use super::{group, text};

pub const FATAYER: &str =
    "Fatayer, Experimental Evaluation of Parallel Program Scalability on Xeon Phi SMP (2014)";

/// A problem more than this many times as large or as small as a published one is no match for it.
const FURTHEST: f64 = 5.0;

/// How many times as fast one method was as another, on another machine.
pub struct Published {
    pub claim: &'static str,
    /// The trait in which our two cases differ, and its values in the faster and the slower one.
    pub ours: [&'static str; 3],
    /// Problem sizes, each with its gain.
    pub gains: &'static [(f64, f64)],
    pub setting: &'static str,
    pub source: &'static str,
}

impl Published {
    /// For the cases of one benchmark. Each size that we ran stands by the nearest published one.
    pub fn grid(&self, cases: &[&Case]) -> Grid {
        let distance = |a: f64, b: f64| (1e6 * (a / b).ln().abs()) as u64;
        let nearest =
            |size| self.gains.iter().map(|gain| gain.0).min_by_key(|&s| distance(s, size));
        let ours = |run: group::Group| {
            let pairs = self.pairs(&run);
            let cell = |&(size, _): &(f64, f64)| {
                let near = pairs.iter().filter(|(own, ..)| {
                    nearest(*own) == Some(size) && distance(*own, size) <= distance(FURTHEST, 1.0)
                });
                let (_, fast, slow) = near.min_by_key(|(own, fast, _)| {
                    (std::cmp::Reverse(fast.threads), distance(*own, size))
                })?;
                let setting = group::describe(fast, &["size", "input", "threads"]);
                Some(format!("{} at {setting}", text::times(fast.lead_over(slow))))
            };
            let cells = self.gains.iter().map(|gain| cell(gain).or(Some("not measured".into())));
            Column::words(run[0].get("run").unwrap_or("measured here"), cells)
        };
        let sizes = self.gains.iter().map(|&(size, _)| Some(text::whole(size)));
        let gains = self.gains.iter().map(|&(_, gain)| Some(format!("{gain:.2}×")));
        Grid::default()
            .with([
                Column::numbers("size", sizes),
                Column::numbers("published (another machine)", gains),
            ])
            .with(group::sharing(cases, &["run"]).into_iter().map(ours))
    }

    /// The size and the two cases of every like-for-like comparison in a run.
    fn pairs<'a>(&self, run: &[&'a Case]) -> Vec<(f64, &'a Case<'a>, &'a Case<'a>)> {
        let [name, fast, slow] = self.ours;
        let free = [&[name, PLACEMENT[1]], run[0].profile.methods].concat();
        let rivals = group::only(run, |case| case.competes());
        let contests =
            group::by(&rivals, |case| (case.key(|name| !free.contains(&name)), &case.cpus));
        let pair = |rivals: group::Group<'a>| {
            let side = |value| group::only(&rivals, |case| case.get(name) == Some(value));
            let pairs = side(fast).into_iter().cartesian_product(side(slow));
            let (fast, slow) =
                pairs.min_by_key(|&(a, b)| group::Names::of(&[a, b]).differing.len())?;
            Some((fast.size()?, fast, slow))
        };
        contests.into_iter().filter_map(pair).collect()
    }
}
