//! What `manycore report` makes of one run, of several side by side, or of a fleet.

use itertools::Itertools;

use super::case::Case;
use super::findings::{self, Finding, REGRESSION};
use super::fleet::Fleet;
use super::group::Group;
use super::page::Page;
use super::profile::Profile;
use crate::record::Saved;

pub struct Report<'a> {
    /// The cases of each run, which are labelled only if there are several.
    runs: Vec<Vec<Case<'a>>>,
    fleet: Option<Fleet>,
}

impl<'a> Report<'a> {
    pub(super) fn new(profiles: &'a [Profile], runs: &'a [Saved]) -> Self {
        let labels = distinct(runs.iter().map(|run| run.label.clone()));
        let labels = labels.iter().map(|label| if runs.len() > 1 { label } else { "" });
        let cases = |(run, label): (&'a Saved, &str)| {
            Case::all(profiles, &run.records, run.machine.as_ref(), label)
        };
        let runs = runs.iter().zip(labels).map(cases).collect_vec();
        Self { fleet: Fleet::of(&runs), runs }
    }

    /// Shows the runs side by side, even if they make a fleet.
    pub fn overlaid(self) -> Self {
        Self { fleet: None, ..self }
    }

    /// The findings as a list for the terminal, after the ranking of a fleet.
    pub fn summary(&self) -> String {
        let ranking = self.fleet.iter().map(|fleet| fleet.ranking().text() + "\n");
        ranking.chain(self.findings().iter().map(Finding::text)).collect()
    }

    /// A line for each finding.
    pub fn json(&self) -> String {
        self.findings().iter().map(Finding::json).collect()
    }

    /// Whether a program was surely slower than the one that it took turns with.
    pub fn has_regression(&self) -> bool {
        self.findings().iter().any(|finding| finding.kind == REGRESSION)
    }

    /// One self-contained page.
    pub fn html(&self) -> String {
        Page::new(&self.shown().concat(), self.fleet.as_ref()).html()
    }

    /// Each chart of the page as a file name and a stand-alone SVG.
    pub fn charts(&self) -> Vec<(String, String)> {
        let shown = self.shown().concat();
        let page = Page::new(&shown, self.fleet.as_ref());
        let stems = page.figures().map(|figure| {
            let words = figure.title.split(|letter: char| !letter.is_ascii_alphanumeric());
            words.filter(|word| !word.is_empty()).take(12).join("-").to_lowercase()
        });
        let names = distinct(stems).into_iter().map(|stem| stem + ".svg");
        names.zip(page.figures().map(|figure| figure.svg().0 + "\n")).collect()
    }

    /// The runs that are shown in full. Of a fleet, that is its most typical node.
    fn shown(&self) -> Vec<Group<'_>> {
        let is_shown = |at: usize| self.fleet.as_ref().is_none_or(|fleet| fleet.typical == at);
        let runs = self.runs.iter().enumerate().filter(|&(at, _)| is_shown(at));
        runs.map(|(_, cases)| cases.iter().collect()).collect()
    }

    fn findings(&self) -> Vec<Finding> {
        let of_run = |cases: Group| {
            let label = cases.first().and_then(|case| case.get("run"));
            let labelled = |finding: Finding| label.into_iter().fold(finding, Finding::in_folder);
            findings::all(&cases).into_iter().map(labelled).collect_vec()
        };
        let of_fleet = self.fleet.iter().flat_map(|fleet| fleet.findings.clone());
        of_fleet.chain(self.shown().into_iter().flat_map(of_run)).collect()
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
