//! Strong and weak scaling over ranks. A launch has one rank count, so a series spans runs.

use itertools::Itertools;
use maud::{Markup, html};

use super::case::Case;
use super::charts::Sets;
use super::draw::{Axis, Figure, Plot, Point, Series};
use super::grid::{Column, Grid};
use super::group::{self, Group, Names, describe};
use super::profile::COMMUNICATION;
use super::published::PublishedSpeedUp;
use super::table::marked_time;
use super::text;
use crate::record::metrics::{COMMUNICATION_BYTES, RATE};
use crate::record::statistics::Ratio;

/// Sizes are whole numbers, so the work of a rank can stay only nearly the same.
const SAME_WORK: f64 = 0.02;
/// What may differ along a series.
const AXES: [&str; 4] = ["run", "ranks", "size", "affinity"];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// One problem on ever more ranks.
    Strong,
    /// The same work on each rank.
    Weak,
}

/// The series of one kind in one benchmark, each by rising rank count.
pub struct Scaling<'a> {
    kind: Kind,
    series: Vec<Group<'a>>,
}

impl<'a> Scaling<'a> {
    /// From the cases that passed their checks.
    pub fn all(cases: &[&'a Case]) -> Vec<Self> {
        let solved = group::only(cases, |case| (case.profile.solved)(case) && work(case).is_some());
        let benchmarks = group::sharing(&solved, &["benchmark"]);
        let all = benchmarks
            .iter()
            .flat_map(|cases| [Kind::Strong, Kind::Weak].map(|kind| Self::new(kind, cases)));
        all.filter(|scaling| !scaling.series.is_empty()).collect()
    }

    fn new(kind: Kind, cases: &[&'a Case]) -> Self {
        let fixed_work = |case: &Case| {
            work(case).unwrap_or(0.0) / if kind == Kind::Weak { case.ranks as f64 } else { 1.0 }
        };
        let slack = if kind == Kind::Weak { 1.0 + SAME_WORK } else { 1.0 };
        let workloads = group::by(cases, |case| {
            (case.key(|name| !AXES.contains(&name)), case.machine.map(|machine| &machine.cpu))
        });
        let mut series = Vec::new();
        for mut cases in workloads {
            cases.sort_by(|a, b| fixed_work(a).total_cmp(&fixed_work(b)));
            for alike in cases.chunk_by(|a, b| fixed_work(b) <= slack * fixed_work(a)) {
                let by_ranks = alike.iter().copied().sorted_by_key(|case| case.ranks);
                series.push(by_ranks.unique_by(|case| case.ranks).collect_vec());
            }
        }
        series.retain(|cases| cases.len() > 1);
        series.retain(|cases| {
            kind == Kind::Strong || !cases.iter().map(|c| c.get("size")).all_equal()
        });
        Self { kind, series }
    }

    fn title(&self) -> &'static str {
        if self.kind == Kind::Strong { "strong scaling" } else { "weak scaling" }
    }

    /// One table of all series.
    pub fn html(&self) -> Markup {
        let cases = self.series.concat();
        let heading = self.sets(self.series.clone()).heading(self.title(), "");
        html! {
            details.card open[cases.len() <= 12] {
                summary { (heading.title) }
                p.note { (heading.subtitle) }
                (self.grid().html())
                @if let Some(published) = self.published().flatten().next() {
                    p.note {
                        "Published: the speed-up of " (published.setting) ". "
                        "Ranks that share cores cannot match it."
                    }
                }
            }
        }
    }

    fn grid(&self) -> Grid {
        let rows = self.series.iter().flat_map(|set| set.iter().map(|&case| (set[0], case)));
        let (firsts, cases): (Group, Group) = rows.unzip();
        let column = |heading, cell: fn(&Case, &Case) -> String| {
            Column::numbers(heading, firsts.iter().zip(&cases).map(|(a, b)| Some(cell(a, b))))
        };
        let names = Names::of(&cases).without(&AXES).differing;
        let columns = [
            Column::words("", cases.iter().map(|case| Some(describe(case, &names)))),
            column("ranks", |_, case| case.ranks.to_string()),
            column("size", |_, case| case.get("size").unwrap_or_default().to_owned()),
            column("time", |_, case| marked_time(case)),
            column("speed-up", |first, case| {
                let mark = if case.oversubscribed { " (oversubscribed)" } else { "" };
                text::number(speed_up(first, case).value) + mark
            }),
            column("eff.", |first, case| text::percent(efficiency(first, case))),
        ];
        let figures = self.published().map(|published| Some(published?.figure.to_owned()));
        Grid::default()
            .with(columns)
            .with([Column::numbers("published", figures)])
            .with(COMMUNICATION.iter().map(|column| column.of(&cases)))
    }

    /// For each row, what others found on as many ranks.
    fn published(&self) -> impl Iterator<Item = Option<PublishedSpeedUp>> {
        let rows = self.series.iter().flat_map(|set| set.iter().map(|case| (set[0], case)));
        rows.map(|(first, case)| {
            case.profile.published_speed_up.filter(|published| {
                self.kind == Kind::Strong && [first.ranks, case.ranks] == [1, published.ranks]
            })
        })
    }

    /// How the series that reaches the most ranks fares there; of several, the fastest.
    pub fn finding(&self) -> Option<String> {
        let ends = self.series.iter().filter_map(|cases| Some((cases[0], *cases.last()?)));
        let rate = |case: &Case| case.number(RATE).unwrap_or(0.0) as u64;
        let (first, last) = ends.max_by_key(|(_, last)| (last.ranks, rate(last)))?;
        Some(format!(
            "In {} of {}, the efficiency on {} is {} of that on {}.",
            self.title(),
            describe(last, &["variant", "size", "input"]),
            describe(last, &["threads"]),
            text::percent(efficiency(first, last)),
            first.ranks,
        ))
    }

    pub fn figures(&self) -> Vec<Figure> {
        [self.speed(), self.bytes()].into_iter().flat_map(Plot::figures).collect()
    }

    fn sets(&self, series: Vec<Group<'a>>) -> Sets<'a> {
        let hidden = if self.kind == Kind::Weak { &AXES[..3] } else { &AXES[..2] };
        Sets::new(series, hidden)
    }

    fn speed(&self) -> Plot {
        let caption = match self.kind {
            Kind::Strong => {
                "One problem on ever more ranks, over the fewest. Whiskers are 95% intervals. \
                 Oversubscribed cases are in the tables only."
            }
            Kind::Weak => {
                "The problem grows with the ranks, so at 100% the time stays as it is on the \
                 fewest. Oversubscribed cases are in the tables only."
            }
        };
        let sound = self.series.iter().map(|cases| group::only(cases, |case| case.is_sound()));
        let sound = sound.filter(|cases| cases.len() > 1).collect_vec();
        let (label, height): (_, fn(f64, f64) -> f64) = match self.kind {
            Kind::Strong => ("speed-up", |speed_up, _| speed_up),
            Kind::Weak => ("efficiency (%)", |speed_up, ideal| 100.0 * speed_up / ideal),
        };
        let sets = self.sets(sound.clone());
        let series = sets.series_from(|first, case| {
            let (ratio, ideal) = (speed_up(first, case), case.ranks as f64 / first.ranks as f64);
            let interval = ratio.interval.map(|ends| ends.map(|end| height(end, ideal)));
            Some(Point { interval, ..Point::at(case.ranks as f64, height(ratio.value, ideal)) })
        });
        let counts = sound.iter().flatten().map(|case| case.ranks).sorted().dedup().collect_vec();
        let ideal = counts.iter().map(|&ranks| {
            let ideal = ranks as f64 / counts[0] as f64;
            Point::at(ranks as f64, height(ideal, ideal))
        });
        let guides = vec![Series::new("ideal".into(), ideal.collect())];
        let is_wide = self.kind == Kind::Strong && counts.len() > 3;
        let y = if is_wide { Axis::powers(2.0, label) } else { Axis::linear(label) };
        let heading = sets.heading(self.title(), caption);
        Plot { guides, ..Plot::lines(heading, Axis::swept("ranks"), y, series) }
    }

    fn bytes(&self) -> Plot {
        let caption = "What the mean rank receives in a run. Oversubscription does not change it.";
        let sets = self.sets(self.series.clone());
        let series = sets.series(|case| {
            Some(Point::at(case.ranks as f64, case.number(COMMUNICATION_BYTES)? / 1e6))
        });
        let heading = sets.heading(&format!("traffic in {}", self.title()), caption);
        Plot::lines(heading, Axis::swept("ranks"), Axis::linear("MB for each rank"), series)
    }
}

fn work(case: &Case) -> Option<f64> {
    (case.profile.work)(case)
}

/// How many times as much work `case` does in a second as `first`.
fn speed_up(first: &Case, case: &Case) -> Ratio {
    let growth = work(case).zip(work(first)).map_or(1.0, |(work, first)| work / first);
    let Ratio { value, interval } = case.lead_over(first);
    let interval = interval.filter(|_| case.ranks != first.ranks);
    Ratio { value: growth * value, interval: interval.map(|ends| ends.map(|end| growth * end)) }
}

fn efficiency(first: &Case, case: &Case) -> f64 {
    speed_up(first, case).value * first.ranks as f64 / case.ranks as f64
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::record::Record;
    use crate::report::fixture::{record, reporter};

    fn on(ranks: usize, size: usize, storage: &str, seconds: f64) -> Record {
        let params = json!({"size": size, "storage": storage});
        Record { ranks, ..record("jacobi", "sync", 1, seconds).with(params) }
    }

    /// Each record is a run of its own.
    fn tables(records: &[Record]) -> Vec<(&'static str, String)> {
        let run = |(at, record)| {
            Case::all(&reporter().0, std::slice::from_ref(record), None, &format!("{at}"))
        };
        let cases = records.iter().enumerate().flat_map(run).collect_vec();
        let cases = cases.iter().collect_vec();
        let table = |scaling: Scaling| (scaling.title(), scaling.grid().text());
        Scaling::all(&cases).into_iter().map(table).collect()
    }

    #[test]
    fn series_hold_the_problem_or_the_work_of_a_rank() {
        let records =
            [on(4, 1000, "sparse", 0.5), on(1, 1000, "sparse", 1.5), on(4, 4000, "sparse", 2.5)];
        let [strong, weak] = tables(&records).try_into().unwrap();
        assert_eq!((strong.0, weak.0), ("strong scaling", "weak scaling"));
        assert!(strong.1.ends_with("4  1000  500 ms      3.00   75%\n"), "{}", strong.1);
        assert!(weak.1.ends_with("4  4000  2.50 s      2.40   60%\n"), "{}", weak.1);
    }

    #[test]
    fn four_ranks_stand_beside_the_published_speed_up() {
        let on = |ranks, seconds| {
            let record = record("vortex", "costzones", 1, seconds).with(json!({"size": 1000}));
            Record { ranks, oversubscribed: ranks > 2, ..record }
        };
        let [(_, table)] = tables(&[on(1, 3.0), on(2, 2.0), on(4, 1.5)]).try_into().unwrap();
        assert_eq!(table.matches("3.4–3.5").count(), 1);
        assert!(table.ends_with("2.00 (oversubscribed)   50%    3.4–3.5\n"), "{table}");
    }

    #[test]
    fn a_finding_leaves_out_oversubscribed_ranks() {
        let crowded = Record { oversubscribed: true, ..on(8, 1000, "sparse", 0.1) };
        let records = [on(1, 1000, "sparse", 1.5), on(4, 1000, "sparse", 0.5), crowded];
        let expected = "jacobi: In strong scaling of sync, size 1000, the efficiency on 4 ranks \
                        of 1 thread is 75% of that on 1.";
        let run = crate::record::Saved { records: records.into(), ..Default::default() };
        let found = reporter().report(&[run]).summary().replace("\n  ", " ");
        assert_eq!(found, format!("- {expected}\n"));
    }

    #[test]
    fn the_work_of_a_dense_system_is_its_entries() {
        let weak = |size| tables(&[on(1, 1000, "dense", 1.0), on(2, size, "dense", 1.0)]);
        assert!(weak(1414)[0].1.ends_with("2.00  100%\n"));
        assert_eq!(weak(2000), []);
    }
}
