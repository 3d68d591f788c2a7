//! A results folder that is being written: its records as they come, and what resuming needs.

mod journal;

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use crate::formats::{remove_abandoned, replace_atomically};
use crate::harness::console::warn;
use crate::harness::measure::History;
use crate::harness::plan::{Case, format_fields, format_ranks};
use crate::record::saved::{MACHINE_FILE, RECORDS_FILE, parse_records};
use crate::record::{Machine, Record, SETTINGS_FILE, Settings, read_json};
use crate::report::Reporter;
use journal::Journal;

const CSV_FILE: &str = "results.csv";
/// The CSV is rewritten whole, so past this many records only after every so many.
const CSV_STRIDE: usize = 100;

/// Holds the folder's lock until it is dropped.
pub struct Store {
    folder: PathBuf,
    file: File,
    machine: Machine,
    records: Vec<Record>,
    journal: Journal,
}

impl Store {
    /// Makes or reopens the folder. One with results opens only to resume the same study.
    pub fn open(
        folder: &Path,
        resume: bool,
        machine: Machine,
        settings: &Settings,
        cases: &[Case],
    ) -> Result<Self> {
        let (name, path) = (folder.display(), folder.join(RECORDS_FILE));
        let is_taken = |file| folder.join(file).exists();
        ensure!(
            is_taken(RECORDS_FILE) || !(is_taken(CSV_FILE) || is_taken(MACHINE_FILE)),
            "{name} holds earlier results without their {RECORDS_FILE}; choose another folder"
        );
        let mut file = fs::create_dir_all(folder)
            .and_then(|()| File::options().read(true).append(true).create(true).open(&path))
            .with_context(|| format!("cannot write to {name}"))?;
        ensure!(file.metadata()?.is_file(), "{} is not an ordinary file", path.display());
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!("another manycore is writing to {name}"),
            Err(TryLockError::Error(_)) => {
                warn(&format!("{name} cannot be locked; do not let two studies write to it"));
            }
        }

        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).with_context(|| format!("cannot read {}", path.display()))?;
        let journal = Journal::open(folder).with_context(|| format!("cannot read {name}"))?;
        ensure!(
            resume || (bytes.is_empty() && journal.is_empty()),
            "{name} already holds results; add --resume to complete them, or choose another folder"
        );
        let (records, intact) = parse_records(&bytes, &path)?;
        let mut store = Self { folder: folder.to_owned(), file, machine, records, journal };
        if !(store.records.is_empty() && store.journal.is_empty()) {
            store.machine = store
                .earlier_machine(settings, cases)
                .with_context(|| format!("cannot resume {name}"))?;
        }
        if resume {
            remove_abandoned(folder);
        }
        store.end_at(&bytes[..intact]).with_context(|| store.cannot_save())?;
        store.write_json(SETTINGS_FILE, settings)?;
        store.write_json(MACHINE_FILE, &store.machine)?;
        Ok(store)
    }

    /// As it was when the study began.
    pub fn machine(&self) -> &Machine {
        &self.machine
    }

    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// The runs that earlier sessions made of a case that has no record.
    pub fn history(&self, case: &Case) -> History {
        self.journal.history(case)
    }

    /// Saves the runs of a case that awaits another visit.
    pub fn save_history(&self, case: &Case, history: &History) -> Result<()> {
        self.journal.append(case, history).with_context(|| self.cannot_save())
    }

    /// Adds a record and syncs it to disk, or leaves the file as it was.
    pub fn append(&mut self, record: &Record, reporter: &Reporter) -> Result<()> {
        let line = serde_json::to_string(record)? + "\n";
        let length = self.file.metadata()?.len();
        let written = self.file.write_all(line.as_bytes()).and_then(|()| self.file.sync_data());
        if written.is_err() {
            // Should this fail too, resuming drops the torn line.
            let _ = self.file.set_len(length);
        }
        written.with_context(|| self.cannot_save())?;
        self.records.push(record.clone());
        let count = self.records.len();
        if count < CSV_STRIDE || count.is_multiple_of(CSV_STRIDE) {
            self.write_csv(reporter)?;
        }
        Ok(())
    }

    /// Brings the CSV and the `machine`'s warnings up to date.
    pub fn finish(&self, machine: &Machine, is_complete: bool, reporter: &Reporter) -> Result<()> {
        if is_complete {
            self.journal.remove();
        }
        self.write_json(MACHINE_FILE, machine)?;
        self.write_csv(reporter)
    }

    /// The saved machine, if the saved results belong to this study.
    fn earlier_machine(&self, settings: &Settings, cases: &[Case]) -> Result<Machine> {
        let machine: Machine = read_json(&self.folder.join(MACHINE_FILE))?
            .with_context(|| format!("{MACHINE_FILE} is missing"))?;
        machine.check_same(&self.machine)?;
        let earlier =
            Settings::load(&self.folder)?.with_context(|| format!("{SETTINGS_FILE} is missing"))?;
        earlier.check_same(settings)?;
        if let Some(stray) = self.records.iter().find(|r| !cases.iter().any(|case| case.matches(r)))
        {
            let Record { benchmark, variant, threads, affinity, isa, memory, .. } = stray;
            bail!(
                "it was made with other settings: this command lacks its case {benchmark} \
                 {variant}{}{} threads={threads} {affinity} {isa} memory={memory}",
                format_fields(&stray.params),
                format_ranks(stray.ranks)
            );
        }
        Ok(machine)
    }

    /// Cuts off a torn line, and completes a last record that lacks only its line end.
    fn end_at(&mut self, intact: &[u8]) -> io::Result<()> {
        self.file.set_len(intact.len() as u64)?;
        match intact.last() {
            None | Some(b'\n') => Ok(()),
            Some(_) => self.file.write_all(b"\n"),
        }
    }

    fn write_csv(&self, reporter: &Reporter) -> Result<()> {
        self.write(CSV_FILE, &reporter.csv(&self.records))
    }

    fn write_json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.write(name, &(serde_json::to_string_pretty(value)? + "\n"))
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        replace_atomically(&self.folder.join(name), |file| file.write_all(text.as_bytes()))
            .with_context(|| self.cannot_save())
    }

    fn cannot_save(&self) -> String {
        let folder = self.folder.display();
        format!("cannot save results in {folder} (once that is mended, --resume continues)")
    }
}
