//! Tables, findings, charts and comparisons, made from records alone.
//!
//! A benchmark needs nothing here to get its table, findings and default charts. To add its own
//! columns and charts, it has a [`Profile`].

pub mod case;
pub mod charts;
mod compare;
mod csv;
pub mod draw;
mod findings;
#[cfg(test)]
mod fixture;
mod grid;
pub mod group;
mod limit;
mod losses;
mod machine;
mod margin;
mod page;
pub mod profile;
pub mod published;
mod ranks;
pub mod roof;
pub mod table;
pub mod text;

use itertools::Itertools;

use self::case::{Case, profile_of};
use self::compare::Comparison;
use self::page::Page;
use self::profile::Profile;
use self::roof::Resource;
use crate::record::{Record, Saved};

pub use self::csv::csv;

/// Shows records, with the profiles of the benchmarks that this program has.
#[derive(Default)]
pub struct Reporter(pub Vec<Profile>);

impl Reporter {
    /// The records as a table for the terminal.
    pub fn table(&self, records: &[Record]) -> String {
        table::text(&Case::all(&self.0, records, None, "").iter().collect_vec())
    }

    /// The findings of a run as a list for the terminal, with the causes that only its machine shows.
    pub fn summary(&self, run: &Saved) -> String {
        let cases = Case::all(&self.0, &run.records, run.machine.as_ref(), "");
        let item = |finding: findings::Finding| {
            let commands = finding.commands.iter().map(|line| format!("    {line}\n"));
            text::wrapped(&format!("- {}: {}", finding.topic, finding.sentences.join(" ")))
                + &commands.collect::<String>()
        };
        findings::all(&cases.iter().collect_vec()).into_iter().map(item).collect()
    }

    /// A regression is a significant slowdown whose estimate passes `threshold` (0.05 for 5%).
    pub fn compare<'a>(&'a self, old: &'a Saved, new: &'a Saved, threshold: f64) -> Comparison<'a> {
        Comparison::new(&self.0, old, new, threshold)
    }

    /// The limit that a record measures, if other records are judged against it.
    pub fn limit_in(&self, record: &Record) -> Option<Resource> {
        (profile_of(&self.0, record).measures)(record)
    }

    /// The indices of the probes that measured less than some kernel then reached.
    pub fn exceeded_probes(&self, records: &[Record]) -> Vec<usize> {
        let cases = Case::all(&self.0, records, None, "");
        let limits = cases.iter().filter_map(|case| Some((case, case.limit()?)));
        let exceeded = limits.filter(|(_, limit)| limit.is_exceeded()).collect_vec();
        let is_exceeded = |probe: &Record| {
            exceeded.iter().any(|(case, limit)| {
                self.limit_in(probe) == Some(limit.resource) && roof::has_same_cpus(probe, case)
            })
        };
        records.iter().positions(is_exceeded).collect()
    }

    /// One self-contained page, with the runs overlaid.
    pub fn html(&self, runs: &[Saved]) -> String {
        Page::new(&self.overlay(runs).iter().collect_vec()).html()
    }

    /// Each chart of the page as a file name and a stand-alone SVG.
    pub fn charts(&self, runs: &[Saved]) -> Vec<(String, String)> {
        let cases = self.overlay(runs);
        let Page { overview, sections, .. } = Page::new(&cases.iter().collect_vec());
        let figures = sections.into_iter().flat_map(|section| section.figures);
        let figures = overview.into_iter().chain(figures).collect_vec();
        let stems = figures.iter().map(|figure| {
            let words = figure.title.split(|letter: char| !letter.is_ascii_alphanumeric());
            words.filter(|word| !word.is_empty()).take(12).join("-").to_lowercase()
        });
        let names = distinct(stems).into_iter().map(|stem| stem + ".svg");
        names.zip(figures.iter().map(|figure| figure.svg().0 + "\n")).collect()
    }

    /// The cases of all runs, which are labelled only if there are several.
    fn overlay<'a>(&'a self, runs: &'a [Saved]) -> Vec<Case<'a>> {
        let labels = distinct(runs.iter().map(|run| run.label.clone()));
        let labels = labels.iter().map(|label| if runs.len() > 1 { label } else { "" });
        let cases = runs
            .iter()
            .zip(labels)
            .map(|(run, label)| Case::all(&self.0, &run.records, run.machine.as_ref(), label));
        cases.flatten().collect()
    }
}

/// The names, with a number added to each repeat.
fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut taken = std::collections::HashSet::new();
    let claim = |name: String| {
        let numbered = (2..).map(|number| format!("{name}-{number}"));
        [name.clone()].into_iter().chain(numbered).find(|name| taken.insert(name.clone()))
    };
    names.filter_map(claim).collect()
}
