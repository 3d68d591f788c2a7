//! `manycore report`: a page and charts from saved results.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use itertools::Itertools;

use crate::formats::replace_atomically;
use crate::harness::console::{note, print, warn};
use crate::record::Saved;
use crate::report::Reporter;

/// Write report.html from saved results
#[derive(clap::Args)]
#[command(after_help = "Examples:
  manycore report results/today
  manycore report results/epyc results/xeon --charts figures
  manycore report nodes/*                  ranks like machines, and names the slow ones")]
pub struct Options {
    /// Results folders or .jsonl files; the page goes into the first
    #[arg(required = true, value_name = "DIR")]
    runs: Vec<PathBuf>,
    /// Also write each chart into this folder, as a stand-alone SVG
    #[arg(long, value_name = "DIR")]
    charts: Option<PathBuf>,
    /// Put the runs in the same charts, even if they are the same study on like machines
    #[arg(long)]
    overlay: bool,
    /// Print a JSON line for each finding
    #[arg(long)]
    json: bool,
}

pub fn run(reporter: &Reporter, options: Options) -> Result<ExitCode> {
    let mut runs =
        options.runs.iter().map(|path| Saved::load(path, warn)).collect::<Result<Vec<_>>>()?;
    // Folders of one name, as in nodes/*/results, are told apart by their paths.
    if !runs.iter().map(|run| &run.label).all_unique() {
        let paths = options.runs.iter().map(|path| path.iter().collect_vec()).collect_vec();
        let is_common = |&at: &usize| {
            paths
                .iter()
                .map(|path| path[..path.len() - 1].get(at))
                .all_equal_value()
                .is_ok_and(|part| part.is_some())
        };
        let common = (0..).take_while(is_common).count();
        for (run, path) in runs.iter_mut().zip(&paths) {
            run.label = PathBuf::from_iter(&path[common..]).display().to_string();
        }
    }
    let report = reporter.report(&runs);
    let report = if options.overlay { report.overlaid() } else { report };
    let first = &options.runs[0];
    let page = if first.is_dir() {
        first.join("report.html")
    } else {
        first.with_file_name("report.html")
    };
    write(&page, &report.html())?;
    if let Some(folder) = &options.charts {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        report.charts().iter().try_for_each(|(name, svg)| write(&folder.join(name), svg))?;
    }
    let place = format!("Report: {}", page.display());
    if options.json {
        print(&report.json())?;
        note(&place);
    } else {
        print(&format!("{}{place}\n", report.summary()))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn write(path: &Path, text: &str) -> Result<()> {
    replace_atomically(path, |file| file.write_all(text.as_bytes()))
}
