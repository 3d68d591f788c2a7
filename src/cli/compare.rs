//! `manycore compare`: the ratios between two runs, and an exit code for a regression gate.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::harness::console::{is_closed_pipe, note, print, warn};
use crate::record::Saved;
use crate::report::Reporter;

/// Compare two runs case by case; exit with 1 on a regression, or a failed check or solve
#[derive(clap::Args)]
#[command(after_help = "Examples:
  manycore compare results/before results/after
  manycore compare old.jsonl new.jsonl --threshold 2% --json")]
pub struct Options {
    /// The baseline: a results folder or a .jsonl file
    old: PathBuf,
    /// The run to judge
    new: PathBuf,
    /// The slowdown, in percent, past which a significant one is a regression
    #[arg(long, value_name = "PERCENT", default_value = "5%", value_parser = share)]
    threshold: f64,
    /// Also fail on an inconclusive slowdown past the threshold, or a case missing from the new run
    #[arg(long)]
    strict: bool,
    /// Print a JSON line for each case
    #[arg(long)]
    json: bool,
}

fn share(percent: &str) -> Result<f64, &'static str> {
    let number = percent.strip_suffix('%').unwrap_or(percent).trim().parse::<f64>().ok();
    let number = number.filter(|number| (0.0..f64::INFINITY).contains(number));
    number
        .map(|number| number / 100.0)
        .ok_or("expected a percentage of 0 or more, such as 5 or 2.5%")
}

pub fn run(reporter: &Reporter, options: Options) -> Result<ExitCode> {
    let (old, new) = (Saved::load(&options.old, warn)?, Saved::load(&options.new, warn)?);
    let is_simulated = |run: &Saved| run.records.iter().all(|record| record.simulated.is_some());
    ensure!(
        is_simulated(&old) == is_simulated(&new),
        "the times of {} are simulated, and cannot be compared with measured ones",
        if is_simulated(&old) { &options.old } else { &options.new }.display()
    );
    let comparison = reporter.compare(&old, &new, options.threshold);
    comparison.warnings.iter().for_each(|warning| warn(warning));
    ensure!(
        comparison.has_matches(),
        "{} and {} have no case in common; run both with the same options and inputs",
        options.old.display(),
        options.new.display()
    );
    let text = if options.json { comparison.json() } else { comparison.text() };
    let unproven = if options.strict { comparison.unproven() } else { 0 };
    let printed = print(&text);
    if unproven > 0 {
        note(&format!("--strict fails on missing cases and inconclusive slowdowns: {unproven}"));
    }
    match printed {
        // A gate keeps its verdict when its reader stops early.
        Err(error) if !is_closed_pipe(&error) => Err(error),
        _ => Ok(ExitCode::from(u8::from(comparison.has_failed() || unproven > 0))),
    }
}
