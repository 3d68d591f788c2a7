//! `report.html`: one file with no script, that fetches nothing.

use itertools::Itertools;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::case::Case;
use super::draw::Figure;
use super::findings::{Advice, Finding};
use super::fleet::Fleet;
use super::grid::{Column, Grid};
use super::group::{self, Group};
use super::ranks::Scaling;
use super::table::{self, Block};
use super::{charts, findings, machine, text};

/// The cases of all runs, and their charts by section.
pub struct Page<'a> {
    runs: Vec<Group<'a>>,
    cases: Group<'a>,
    fleet: Option<&'a Fleet>,
    /// The chart that stands with the findings.
    overview: Option<Figure>,
    /// Those that come before the findings, and the rest.
    opening: Vec<Section>,
    sections: Vec<Section>,
}

struct Section {
    title: String,
    /// What comes before the charts.
    lead: Markup,
    figures: Vec<Figure>,
}

impl<'a> Page<'a> {
    pub fn new(cases: &[&'a Case], fleet: Option<&'a Fleet>) -> Self {
        let runs = group::sharing(cases, &["run"]);
        let passed = group::only(cases, |case| case.check.passed);
        let (probes, benchmarks): (Vec<_>, Vec<_>) = group::sharing(&passed, &["benchmark"])
            .into_iter()
            .partition(|cases| cases[0].profile.is_probe);

        let mut sections = vec![Section {
            title: "Machine".into(),
            lead: html! { @for run in &runs { (machine(run[0])) } },
            figures: runs.iter().flat_map(|cases| charts::placements(cases)).collect(),
        }];
        let rooflines = runs.iter().filter_map(|cases| charts::roofline(cases)).flatten();
        let figures = rooflines
            .chain(probes.iter().flat_map(|cases| charts::of_benchmark(cases)))
            .collect_vec();
        if !figures.is_empty() {
            sections.push(Section { title: "Limits".into(), lead: html! {}, figures });
        }
        let scaling = Scaling::all(&passed);
        if !scaling.is_empty() {
            sections.push(Section {
                title: "Across ranks".into(),
                lead: html! { @for series in &scaling { (series.html()) } },
                figures: scaling.iter().flat_map(Scaling::figures).collect(),
            });
        }
        let first_benchmark = sections.len();
        sections.extend(benchmarks.iter().map(|cases| Section {
            title: text::printable(&cases[0].benchmark),
            lead: html! {},
            figures: charts::of_benchmark(cases),
        }));
        // One benchmark's speed-up has a chart already.
        let advice = findings::advice(cases);
        let sweeps = advice.iter().filter_map(Advice::sweep).collect_vec();
        let of_all = (sweeps.len() > 1 && benchmarks.len() > 1).then(|| charts::overview(&sweeps));
        let mut overview = of_all.into_iter().flatten().next().or_else(|| {
            let first =
                sections[first_benchmark..].iter_mut().find(|section| !section.figures.is_empty());
            Some(first?.figures.remove(0))
        });
        let charted = sections.split_off(first_benchmark);
        // The benchmarks come before the machine that they ran on.
        sections.splice(0..0, charted.into_iter().filter(|section| !section.figures.is_empty()));
        let of_fleet = fleet.map(|fleet| Section {
            title: "Fleet".into(),
            lead: html! { div.card { (fleet.ranking().html()) (list(&fleet.findings)) } },
            figures: fleet.figures(),
        });
        let mut opening = of_fleet.into_iter().chain(Section::of_advice(&advice)).collect_vec();
        let figures =
            opening.iter_mut().chain(&mut sections).flat_map(|section| &mut section.figures);
        figures.chain(&mut overview).for_each(|figure| figure.stamp = stamp(cases));
        Self { runs, cases: cases.to_vec(), fleet, overview, opening, sections }
    }

    /// In the order of the page.
    pub fn figures(&self) -> impl Iterator<Item = &Figure> {
        let [opening, rest] = [&self.opening, &self.sections]
            .map(|sections| sections.iter().flat_map(|section| &section.figures));
        opening.chain(&self.overview).chain(rest)
    }

    pub fn html(&self) -> String {
        let [opening, charted] = [&self.opening, &self.sections]
            .map(|sections| sections.iter().map(|section| (&*section.title, Some(section.html()))));
        let sections = opening.chain([("Findings", Some(self.findings()))]).chain(charted);
        let sections = sections.chain([
            ("Published figures", self.published()),
            ("All results", Some(self.results())),
        ]);
        let sections = sections.filter_map(|(title, body)| Some((title, body?))).collect_vec();
        let failed = self.cases.iter().filter(|case| !case.check.passed).count();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy"
                        content="default-src 'none'; style-src 'unsafe-inline'";
                    title { "manycore report" }
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    header {
                        h1 { "manycore report" }
                        @if let Some(stamp) = stamp(&self.cases) {
                            p.warning { strong { (stamp) } ": such times are virtual, not measured." }
                        }
                        p {
                            @if let Some(fleet) = self.fleet {
                                (fleet.nodes()) " nodes, of which the most typical is shown in full · "
                            }
                            @for machine in self.runs.iter().filter_map(|run| run[0].machine) {
                                (machine::headline(machine)) " · "
                            }
                            (text::count(self.cases.len(), "case")) " · "
                            @if failed == 0 { "every check passed" }
                            @else { strong.failed { (failed) " FAILED the check" } }
                        }
                        nav {
                            @for (at, (title, _)) in sections.iter().enumerate() {
                                a href={ "#s" (at) } { (title) }
                            }
                        }
                    }
                    main {
                        @for (at, (title, body)) in sections.iter().enumerate() {
                            section id={ "s" (at) } { h2 { (title) } (body) }
                        }
                    }
                }
            }
        };
        page.into_string()
    }

    fn findings(&self) -> Markup {
        html! {
            div.lead {
                div { @for cases in &self.runs { (findings_of(cases)) } }
                @if let Some(figure) = &self.overview { (card(figure, true)) }
            }
        }
    }

    fn published(&self) -> Option<Markup> {
        let benchmarks = group::sharing(&self.cases, &["benchmark"]);
        let claims = benchmarks
            .iter()
            .flat_map(|cases| cases[0].profile.published.iter().map(move |claim| (claim, cases)));
        let claims = claims.collect_vec();
        (!claims.is_empty()).then(|| {
            html! {
                p.note {
                    "Others measured the published figures on another machine, with other code. \
                     A figure with × says how many times as fast the first is as the second."
                }
                @for (published, cases) in claims {
                    div.card {
                        h3 { (published.claim) }
                        (published.grid(cases).html())
                        p.note { (published.setting) " Source: " cite { (published.source) } "." }
                    }
                }
            }
        })
    }

    fn results(&self) -> Markup {
        html! {
            @for block in Block::all(&self.cases) {
                @let has_failure = block.cases.iter().any(|case| !case.check.passed);
                details.card open[has_failure || block.cases.len() <= 12] {
                    summary { (block.heading) }
                    (block.results().with(block.metrics()).html())
                    @if let Some(losses) = block.losses() { (losses.html()) }
                }
            }
            @for note in table::notes(&self.cases) { p.note { (note) } }
        }
    }
}

impl Section {
    /// The table of advice, and for each benchmark the map that it was read from.
    fn of_advice(advice: &[Advice]) -> Option<Self> {
        let rows = advice.iter().filter(|one| one.has_rivals()).map(Advice::row).collect_vec();
        let column = |(at, heading): (usize, &str)| {
            Column::words(heading, rows.iter().map(|row| row[at].clone()))
        };
        let table = Grid::default().with(Advice::HEADINGS.into_iter().enumerate().map(column));
        (!rows.is_empty()).then(|| Self {
            title: "Advice".into(),
            lead: html! {
                div.card.advice {
                    (table.html())
                    p.note {
                        "The gain is over the case nearest to the defaults. Policies joined by = give \
                         the same CPUs. The findings below have the reasons, and lines for a job script."
                    }
                }
            },
            figures: advice.iter().filter_map(|one| charts::share_of_best(&one.most_placed())).collect(),
        })
    }

    fn html(&self) -> Markup {
        html! {
            (self.lead)
            div.figures {
                @for (at, figure) in self.figures.iter().enumerate() {
                    (card(figure, at == 0 || self.figures[at - 1].caption != figure.caption))
                }
            }
        }
    }
}

fn card(figure: &Figure, is_captioned: bool) -> Markup {
    html! {
        figure.card {
            (figure.svg())
            @if is_captioned && !figure.caption.is_empty() { figcaption.note { (figure.caption) } }
        }
    }
}

fn list(findings: &[Finding]) -> Markup {
    html! {
        dl.findings {
            @for topic in findings.chunk_by(|a, b| a.topic == b.topic) {
                dt { (topic[0].topic) }
                @for finding in topic {
                    dd {
                        @for (at, sentence) in finding.sentences.iter().enumerate() {
                            @let is_advice = at == 0 && finding.sentences.len() > 1;
                            span { @if is_advice { strong { (sentence) } } @else { (sentence) } }
                        }
                        @for line in &finding.commands { pre { (line) } }
                    }
                }
            }
        }
    }
}

fn findings_of(run: &[&Case]) -> Markup {
    let findings = findings::all(run);
    html! {
        div.card {
            (run_title(run[0]))
            @if findings.is_empty() {
                p { "Nothing to compare: sweep --threads, --affinity or --variant." }
            }
            (list(&findings))
            @for warning in run[0].machine.iter().flat_map(|machine| &machine.warnings) {
                p.warning { strong { "Warning: " } (text::printable(warning)) }
            }
        }
    }
}

/// What of these cases is simulated, if any is.
fn stamp(cases: &[&Case]) -> Option<String> {
    let machines = cases.iter().filter_map(|case| case.simulated_on()).unique().collect_vec();
    let is_all = cases.iter().all(|case| case.simulated.is_some());
    let extent = if is_all { "Simulated" } else { "Includes runs simulated" };
    (!machines.is_empty())
        .then(|| text::printable(&format!("{extent} on {}", text::list(machines))))
}

fn run_title(case: &Case) -> Markup {
    html! { @if let Some(run) = case.get("run") { h3 { (text::printable(run)) } } }
}

fn machine(case: &Case) -> Markup {
    html! {
        div.card {
            (run_title(case))
            @if let Some(machine) = case.machine {
                dl.facts {
                    @let facts = [machine::conditions(machine), machine::provenance(machine)];
                    @for (name, value) in facts.concat() {
                        div { dt { (name) } dd { (text::printable(&value)) } }
                    }
                    @for (name, value) in case.simulated.iter().flat_map(|model| &model.rates) {
                        div { dt { (text::printable(name)) } dd { (text::printable(&machine::rate(value))) } }
                    }
                }
            } @else {
                p.note { "These results came without a machine.json." }
            }
        }
    }
}
