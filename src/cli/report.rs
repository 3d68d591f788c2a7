//! `manycore report`: a page and charts from saved results.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::formats::replace_atomically;
use crate::harness::console::{print, warn};
use crate::record::Saved;
use crate::report::Reporter;

/// Write report.html from saved results
#[derive(clap::Args)]
#[command(after_help = "Examples:
  manycore report results/today
  manycore report results/epyc results/xeon --charts figures")]
pub struct Options {
    /// Results folders or .jsonl files, which are overlaid; the page goes into the first
    #[arg(required = true, value_name = "DIR")]
    runs: Vec<PathBuf>,
    /// Also write each chart into this folder, as a stand-alone SVG
    #[arg(long, value_name = "DIR")]
    charts: Option<PathBuf>,
}

pub fn run(reporter: &Reporter, options: Options) -> Result<ExitCode> {
    let runs =
        options.runs.iter().map(|path| Saved::load(path, warn)).collect::<Result<Vec<_>>>()?;
    let first = &options.runs[0];
    let page = if first.is_dir() {
        first.join("report.html")
    } else {
        first.with_file_name("report.html")
    };
    write(&page, &reporter.html(&runs))?;
    if let Some(folder) = &options.charts {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        reporter.charts(&runs).iter().try_for_each(|(name, svg)| write(&folder.join(name), svg))?;
    }
    print(&format!("{}Report: {}\n", reporter.summary(&runs[0]), page.display()))?;
    Ok(ExitCode::SUCCESS)
}

fn write(path: &Path, text: &str) -> Result<()> {
    replace_atomically(path, |file| file.write_all(text.as_bytes()))
}
