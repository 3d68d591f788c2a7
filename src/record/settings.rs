//! `study.json`: what a study must have in common with the one that it resumes.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Fields, Inputs, read_json};

pub const SETTINGS_FILE: &str = "study.json";

/// What shapes the results but does not show in them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub schema: u32,
    /// Values by the name of their option or variable.
    pub options: Fields,
    pub inputs: Inputs,
    /// The options that chose the cases of `manycore bench`, so that a bare `--resume` finds them.
    pub bench: Option<Vec<String>>,
}

impl Settings {
    pub fn load(folder: &Path) -> Result<Option<Self>> {
        read_json(&folder.join(SETTINGS_FILE))
    }

    /// Notes the length and checksum of an input file. A pipe cannot be read twice, so has none.
    pub fn add_input(&mut self, path: &Path) -> Result<()> {
        if path.is_file() {
            let mut summed = flate2::CrcWriter::new(io::sink());
            let length = File::open(path)
                .and_then(|mut file| io::copy(&mut file, &mut summed))
                .with_context(|| format!("cannot read {}", path.display()))?;
            let fingerprint = format!("{length} bytes, CRC-32 {:08x}", summed.crc().sum());
            self.inputs.insert(path.display().to_string(), fingerprint);
        }
        Ok(())
    }

    /// Names the first difference from the settings of `now`.
    pub fn check_same(&self, now: &Self) -> Result<()> {
        let shown = |value: &Value| match value {
            Value::Null => "not given".to_owned(),
            other => other.to_string(),
        };
        for (name, then) in &self.options {
            let now = now.options.get(name).unwrap_or(&Value::Null);
            if then != now {
                let (then, now) = (shown(then), shown(now));
                let dashes = if name.starts_with(char::is_lowercase) { "--" } else { "" };
                bail!(
                    "it was made with other settings: {dashes}{name} was {then}, and is {now} now"
                );
            }
        }
        for (file, then) in &self.inputs {
            if now.inputs.get(file).is_some_and(|now| now != then) {
                bail!("its input {file} has changed");
            }
        }
        Ok(())
    }
}
