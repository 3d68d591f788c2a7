//! Tables, findings, charts and comparisons, made from records alone.
//!
//! A benchmark needs nothing here to get its table, findings and default charts. To add its own
//! columns and charts, give it a [`profile::Profile`] in [`benchmarks`].

mod benchmarks;
mod case;
mod charts;
mod compare;
mod csv;
mod draw;
mod findings;
#[cfg(test)]
mod fixture;
mod grid;
mod group;
mod limit;
mod losses;
mod machine;
mod margin;
mod page;
mod profile;
mod published;
mod ranks;
mod roof;
mod table;
mod text;

use itertools::Itertools;

use self::case::Case;
pub use self::compare::Comparison;
pub use self::csv::csv;
use self::page::Page;
use self::roof::Resource;
use crate::record::{Record, Saved};

/// The records as a table for the terminal.
pub fn table(records: &[Record]) -> String {
    table::text(&Case::all(records, None, "").iter().collect_vec())
}

/// The findings of a run as a list for the terminal, with the causes that only its machine shows.
pub fn summary(run: &Saved) -> String {
    let cases = Case::all(&run.records, run.machine.as_ref(), "");
    let item = |finding: findings::Finding| {
        let commands = finding.commands.iter().map(|line| format!("    {line}\n"));
        text::wrapped(&format!("- {}: {}", finding.topic, finding.sentences.join(" ")))
            + &commands.collect::<String>()
    };
    findings::all(&cases.iter().collect_vec()).into_iter().map(item).collect()
}

/// Whether other records are judged against this one.
pub fn is_limit(record: &Record) -> bool {
    Resource::probed_by(record).is_some()
}

/// The places of the probes that measured less than some kernel then reached.
pub fn passed_probes(records: &[Record]) -> Vec<usize> {
    let cases = Case::all(records, None, "");
    let limits = cases.iter().filter_map(|case| Some((case, case.limit()?)));
    let passed = limits.filter(|(_, limit)| limit.is_passed()).collect_vec();
    let is_passed = |probe: &Record| {
        passed.iter().any(|(case, limit)| {
            Resource::probed_by(probe) == Some(limit.resource) && roof::is_beside(probe, case)
        })
    };
    records.iter().positions(is_passed).collect()
}

/// The variant that the report takes for a benchmark's default.
#[cfg(test)]
pub fn default_variant(benchmark: &str) -> Option<&'static str> {
    Some(profile::Profile::of(benchmark)).filter(|own| !own.is_probe).map(|own| own.default_variant)
}

/// One self-contained page, with the runs overlaid.
pub fn html(runs: &[Saved]) -> anyhow::Result<String> {
    Ok(Page::new(&overlay(runs).iter().collect_vec()).html())
}

/// Each chart of the page as a file name and a stand-alone SVG.
pub fn charts(runs: &[Saved]) -> Vec<(String, String)> {
    let cases = overlay(runs);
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
fn overlay(runs: &[Saved]) -> Vec<Case<'_>> {
    let labels = distinct(runs.iter().map(|run| run.label.clone()));
    let labels = labels.iter().map(|label| if runs.len() > 1 { label } else { "" });
    let cases = runs
        .iter()
        .zip(labels)
        .map(|(run, label)| Case::all(&run.records, run.machine.as_ref(), label));
    cases.flatten().collect()
}

/// The names, with a number after each that came before.
fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut taken = std::collections::HashSet::new();
    let claim = |name: String| {
        let numbered = (2..).map(|number| format!("{name}-{number}"));
        [name.clone()].into_iter().chain(numbered).find(|name| taken.insert(name.clone()))
    };
    names.filter_map(claim).collect()
}
