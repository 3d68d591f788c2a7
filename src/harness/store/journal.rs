//! `visits.jsonl`: the runs of the cases that await another visit, so that resuming loses none.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::harness::console::warn;
use crate::harness::measure::History;
use crate::harness::plan::Case;

const JOURNAL_FILE: &str = "visits.jsonl";

/// Each line is a case and its history. The last line for a case replaces the earlier ones.
pub struct Journal {
    path: PathBuf,
    histories: BTreeMap<String, History>,
}

impl Journal {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let path = folder.join(JOURNAL_FILE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            bytes => bytes?,
        };
        let lines = bytes.split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty());
        let damaged = |_: &_| {
            warn(&format!("{} has a damaged line, whose runs are made again", path.display()));
        };
        let histories =
            lines.filter_map(|line| serde_json::from_slice(line).inspect_err(damaged).ok());
        Ok(Self { histories: histories.collect(), path })
    }

    pub fn is_empty(&self) -> bool {
        self.histories.is_empty()
    }

    /// What earlier sessions found.
    pub fn history(&self, case: &Case) -> History {
        self.histories.get(&name(case)).cloned().unwrap_or_default()
    }

    /// The line end comes first, to separate this line from one that a crash has torn.
    pub fn append(&self, case: &Case, history: &History) -> io::Result<()> {
        let line = format!("\n{}", serde_json::to_string(&(name(case), history))?);
        File::options().append(true).create(true).open(&self.path)?.write_all(line.as_bytes())
    }

    pub fn remove(&self) {
        // A journal that cannot be removed is harmless: all its cases have records.
        let _ = fs::remove_file(&self.path);
    }
}

fn name(case: &Case) -> String {
    format!("{case} cpus={:?}", case.placement.cpus().unwrap_or_default())
}
