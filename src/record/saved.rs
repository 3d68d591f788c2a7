//! Reading results back. Every later version must open what this one wrote.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::schema::{parse, without_bom};
use super::{Machine, Record, Settings, read_json};

pub const RECORDS_FILE: &str = "results.jsonl";
pub const MACHINE_FILE: &str = "machine.json";

/// The results of one run.
#[derive(Clone, Debug, Default)]
pub struct Saved {
    pub machine: Option<Machine>,
    pub records: Vec<Record>,
    /// The name of the folder, or of a file of records that stands alone.
    pub label: String,
}

impl Saved {
    /// Reads a results folder or a file of records. A torn last line is left out, and `warn` hears of it.
    pub fn load(path: &Path, warn: impl Fn(&str)) -> Result<Self> {
        let file = if path.is_dir() { path.join(RECORDS_FILE) } else { path.to_owned() };
        let bytes = fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
        let (mut records, intact) = parse_records(&bytes, &file)?;
        if intact < bytes.len() {
            warn(&format!("{} ends in a torn line, which is left out", file.display()));
        }
        ensure!(!records.is_empty(), "{} holds no results", file.display());

        let file = std::path::absolute(&file)?;
        let folder = file.parent().filter(|_| file.ends_with(RECORDS_FILE));
        let folder = folder.map(fs::canonicalize).transpose()?;
        let name = folder.as_deref().map_or(file.file_stem(), Path::file_name);
        if let Some(settings) = folder.as_deref().map_or(Ok(None), Settings::load)? {
            records.iter_mut().for_each(|record| record.inherit_inputs(&settings.inputs));
        }
        Ok(Self {
            machine: folder.as_deref().map_or(Ok(None), |at| read_json(&at.join(MACHINE_FILE)))?,
            records,
            label: name.unwrap_or_default().to_string_lossy().into_owned(),
        })
    }
}

/// The records, and the length of the text that they fill: less than all if the last is torn.
pub fn parse_records(bytes: &[u8], file: &Path) -> Result<(Vec<Record>, usize)> {
    let (mut records, mut intact) = (Vec::new(), 0);
    for (index, line) in bytes.split_inclusive(|&byte| byte == b'\n').enumerate() {
        if !without_bom(line).trim_ascii().is_empty() {
            if is_torn(line) {
                break;
            }
            let place = || format!("{}, line {}", file.display(), index + 1);
            records.push(parse::<Record>(line).with_context(place)?.with_last_virtual_time());
        }
        intact += line.len();
    }
    Ok((records, intact))
}

/// Whether a line is the start of a record, or the zeros that a crash can leave in place of one.
fn is_torn(line: &[u8]) -> bool {
    !line.ends_with(b"\n")
        && matches!(line[0], b'{' | 0)
        && serde_json::from_slice::<serde_json::Value>(line).is_err()
}
