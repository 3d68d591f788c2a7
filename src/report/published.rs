//! Figures that others published, beside the nearest thing that each run measured.

use itertools::Itertools;

use super::case::{Case, PLACEMENT};
use super::grid::{Column, Grid};
use super::{group, text};

/// A problem more than this many times as large or as small as a published one is no match for it.
const MAX_SIZE_RATIO: f64 = 5.0;

/// What others found on another machine.
pub struct Published {
    pub claim: &'static str,
    pub ours: Ours,
    /// Problem sizes, each with its figure.
    pub figures: &'static [(f64, &'static str)],
    pub setting: &'static str,
    pub source: &'static str,
}

/// A speed-up over one rank that others found.
#[derive(Clone, Copy)]
pub struct PublishedSpeedUp {
    pub ranks: usize,
    pub figure: &'static str,
    /// Whose code it was, and on what.
    pub setting: &'static str,
}

/// How to find our own figure.
pub enum Ours {
    /// The attribute in which two cases differ, and its values in the faster and the slower one.
    Lead([&'static str; 3]),
    /// A variant, and the figure of one of its cases.
    Own(&'static str, fn(&Case) -> Option<String>),
}

impl Published {
    /// For the cases of one benchmark. Each size that we ran stands by the nearest published one.
    pub fn grid(&self, cases: &[&Case]) -> Grid {
        let distance = |a: f64, b: f64| (1e6 * (a / b).ln().abs()) as u64;
        let nearest =
            |size| self.figures.iter().map(|row| row.0).min_by_key(|&s| distance(s, size));
        let ours = |run: group::Group| {
            let found = self.ours.figures(&run);
            let cell = |&(size, _): &(f64, &str)| {
                let near =
                    found.iter().filter_map(|(case, figure)| Some((case.size()?, case, figure)));
                let near = near.filter(|(our_size, ..)| {
                    nearest(*our_size) == Some(size)
                        && distance(*our_size, size) <= distance(MAX_SIZE_RATIO, 1.0)
                });
                let (_, case, figure) = near.min_by_key(|(our_size, case, _)| {
                    (std::cmp::Reverse(case.threads), distance(*our_size, size))
                })?;
                Some(format!(
                    "{figure} at {}",
                    group::describe(case, &["size", "input", "threads"])
                ))
            };
            let cells = self.figures.iter().map(|row| cell(row).or(Some("not measured".into())));
            let name = group::describe(run[0], &["run", "simulated"]);
            Column::words(if name.is_empty() { "measured here" } else { &name }, cells)
        };
        let sizes = self.figures.iter().map(|&(size, _)| Some(text::whole(size)));
        let theirs = self.figures.iter().map(|&(_, figure)| Some(figure.to_owned()));
        Grid::default()
            .with([
                Column::numbers("size", sizes),
                Column::numbers("published (another machine)", theirs),
            ])
            .with(group::sharing(cases, &["run", "simulated"]).into_iter().map(ours))
    }
}

impl Ours {
    /// Every figure that a run gives, with its case. A lead is that of a like-for-like comparison.
    fn figures<'a>(&self, run: &[&'a Case]) -> Vec<(&'a Case<'a>, String)> {
        let rivals = group::only(run, |case| case.competes());
        let [name, fast, slow] = match *self {
            Self::Lead(sides) => sides,
            Self::Own(variant, figure) => {
                let cases = rivals.into_iter().filter(|case| case.variant == variant);
                return cases.filter_map(|case| Some((case, figure(case)?))).collect();
            }
        };
        let free = [&[name, PLACEMENT[1]], run[0].profile.methods].concat();
        let comparisons =
            group::by(&rivals, |case| (case.key(|name| !free.contains(&name)), &case.cpus));
        let pair = |rivals: group::Group<'a>| {
            let side = |value| group::only(&rivals, |case| case.get(name) == Some(value));
            let pairs = side(fast).into_iter().cartesian_product(side(slow));
            let (fast, slow) =
                pairs.min_by_key(|&(a, b)| group::Names::of(&[a, b]).differing.len())?;
            Some((fast, text::times(fast.lead_over(slow))))
        };
        comparisons.into_iter().filter_map(pair).collect()
    }
}
