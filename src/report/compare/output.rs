//! A comparison as a table and as JSON.

use std::collections::HashMap;

use itertools::Itertools;
use serde_json::{Value, json};

use super::doubt::Doubt;
use super::{Comparison, Row, Verdict};
use crate::record::{Fields, SCHEMA};
use crate::report::case::Case;
use crate::report::grid::Column;
use crate::report::table::{Block, marked_time, marks};
use crate::report::{group, margin, text};

impl Verdict {
    fn words(self) -> &'static str {
        match self {
            Self::Regression => "REGRESSION",
            Self::NewCheckFailed => "new check FAILED",
            Self::NewSolveFailed => "new solve FAILED",
            Self::Slower => "slower, within threshold",
            Self::Faster => "faster",
            Self::Inconclusive => "inconclusive",
            Self::Indistinguishable => "no clear change",
            Self::TooFewSamples => "too few samples",
            Self::OldCheckFailed => "old check failed",
            Self::OldSolveFailed => "old solve failed",
            Self::OnlyInOld => "only in old",
            Self::OnlyInNew => "only in new",
        }
    }
}

impl Row<'_> {
    fn sides(&self) -> [Option<&Case<'_>>; 2] {
        match self.verdict {
            Verdict::OnlyInOld => [Some(&self.case), None],
            _ => [self.old.as_ref(), Some(&self.case)],
        }
    }

    /// What stands in for the interval of simulated times.
    fn margin(&self) -> Option<f64> {
        self.case.simulated.as_ref().map(|_| margin::BETWEEN_STUDIES)
    }

    fn interval(&self) -> Option<[f64; 2]> {
        self.ratio?.interval.filter(|_| self.margin().is_none())
    }

    fn words(&self) -> String {
        let plan = if self.plan_changes().is_empty() { "" } else { "; other plan" };
        format!("{}{plan}", self.doubt.map_or(self.verdict.words(), Doubt::words))
    }

    /// How its plan has changed, if it has. `peers` are the cases to tell it from.
    fn plan_note(&self, peers: &[&Case]) -> Option<String> {
        let changes = self.plan_changes().into_iter().map(|(name, values)| {
            let [old, new] = values.map(text::value);
            format!("{name} was {old} and is {new}")
        });
        let changes = Some(changes.collect_vec()).filter(|changes| !changes.is_empty())?;
        let case = group::identify(&self.case, peers);
        Some(text::printable(&format!("The plans differ for {case}: {}.", changes.join("; "))))
    }
}

impl Comparison<'_> {
    pub fn text(&self) -> String {
        let cases = self.rows.iter().map(|row| &row.case).collect_vec();
        let rows: HashMap<_, _> =
            self.rows.iter().map(|row| (std::ptr::from_ref(&row.case), row)).collect();
        let block = |block: Block| {
            let rows =
                block.cases.iter().map(|&case| rows[&std::ptr::from_ref(case)]).collect_vec();
            let column = |heading, cell: fn(&Row) -> Option<String>| {
                Column::numbers(heading, rows.iter().map(|row| cell(row)))
            };
            let grid = block.identity.with([
                column("old", |row| row.sides()[0].map(marked_time)),
                column("new", |row| row.sides()[1].map(marked_time)),
                column("new/old", |row| Some(format!("{:.3}", row.ratio?.value))),
                column("interval", |row| row.interval().map(|[a, b]| format!("{a:.3}–{b:.3}"))),
                Column::words("", rows.iter().map(|row| Some(row.words()))),
            ]);
            let plans = rows.iter().filter_map(|row| row.plan_note(&block.cases));
            let plans: String = plans.map(|note| text::wrapped(&note)).collect();
            text::wrapped(&block.heading) + &grid.text() + &plans + "\n"
        };
        let verdicts = self.rows.iter().map(|row| row.verdict).sorted().dedup_with_count();
        let doubts = self.rows.iter().filter_map(|row| row.doubt).sorted().dedup();
        let remedies = doubts.map(|doubt| format!("{}. {}", doubt.words(), doubt.remedy()));
        let certainty = |row: &Row| match row.margin().map(text::percent) {
            Some(margin) => format!(
                "Simulated times have no interval, so a change counts only past a margin of {margin}."
            ),
            None => "All intervals hold together with 95% confidence.".into(),
        };
        let summary = [
            format!(
                "{} The threshold is {}%.",
                self.rows.iter().map(certainty).unique().join(" "),
                text::number(100.0 * self.threshold)
            ),
            verdicts.map(|(count, verdict)| format!("{}: {count}", verdict.words())).join("; "),
        ];
        let sides = self.rows.iter().flat_map(Row::sides).flatten().collect_vec();
        let notes = marks(&sides).into_iter().chain(remedies).chain(summary);
        let notes = notes.map(|note| text::wrapped(&note));
        Block::all(&cases).into_iter().map(block).chain(notes).collect()
    }

    /// A line for each case.
    pub fn json(&self) -> String {
        let line = |row: &Row| {
            let [old, new] = row.sides().map(|side| side.map(|case| case.seconds.median));
            let change = |(name, [old, new]): (&str, [&Value; 2])| {
                (name.into(), json!({"old": old, "new": new}))
            };
            let plan = Fields::from_iter(row.plan_changes().into_iter().map(change));
            let line = json!({
                "schema": SCHEMA,
                "benchmark": row.case.benchmark,
                "variant": row.case.variant,
                "params": row.case.params,
                "ranks": row.case.ranks,
                "threads": row.case.threads,
                "affinity": row.case.affinity,
                "memory": row.case.memory,
                "isa": row.case.isa,
                "old_seconds": old,
                "new_seconds": new,
                "ratio": row.ratio.map(|ratio| ratio.value),
                "interval": row.interval(),
                "margin": row.margin(),
                "verdict": row.verdict,
                "doubt": row.doubt,
                "remedy": row.doubt.map(Doubt::remedy),
                "plan_changes": (!plan.is_empty()).then_some(plan),
            });
            format!("{line}\n")
        };
        self.rows.iter().map(line).collect()
    }
}
