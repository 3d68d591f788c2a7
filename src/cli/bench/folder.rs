//! The folders under `results/`.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::record::{SETTINGS_FILE, Settings};

const ROOT: &str = "results";
const EXAMPLES: [&str; 2] = ["example", "example-phi"];

/// Makes a folder named after the time, which no other study has.
pub fn create() -> Result<PathBuf> {
    let time = jiff::ZonedDateTime::now().strftime("%Y-%m-%d-%H%M%S").to_string();
    let mut folder = Path::new(ROOT).join(&time);
    for attempt in 2.. {
        match fs::create_dir_all(ROOT).map(|()| fs::create_dir(&folder)) {
            Ok(Err(error)) if error.kind() == ErrorKind::AlreadyExists => {
                folder.set_file_name(format!("{time}-{attempt}"));
            }
            made => {
                let fault =
                    || format!("cannot make a folder under {ROOT}/; name one with --output");
                made.flatten().with_context(fault)?;
                break;
            }
        }
    }
    Ok(folder)
}

/// The study that ran last, of those begun with `arguments` if there are any such. The examples
/// that come with the sources are not the user's.
pub fn latest(arguments: &[String]) -> Option<PathBuf> {
    let folders = fs::read_dir(ROOT).ok()?.flatten().map(|entry| entry.path());
    let studies = folders
        .filter(|folder| !EXAMPLES.iter().any(|name| folder.ends_with(name)))
        .filter_map(|folder| {
            let saved = Settings::load(&folder).ok()??.bench?;
            let ran = fs::metadata(folder.join(SETTINGS_FILE)).ok()?.modified().ok()?;
            Some((!arguments.is_empty() && saved == arguments, ran, folder))
        });
    studies.max().map(|(_, _, folder)| folder)
}

/// The options with which the study in `folder` was made.
pub fn arguments(folder: &Path) -> Vec<String> {
    Settings::load(folder).ok().flatten().and_then(|settings| settings.bench).unwrap_or_default()
}
