//! The version of the stored JSON, and the reading of what carries one.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;

/// The version of the record and of `machine.json`. It changes only if a field changes its meaning.
pub const SCHEMA: u32 = 1;

/// A JSON file that has a `schema`, or `None` if there is no such file.
pub fn read_json<T: DeserializeOwned>(file: &Path) -> Result<Option<T>> {
    match fs::read(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => bytes.map_err(Into::into).and_then(|bytes| parse(&bytes)).map(Some),
    }
    .with_context(|| format!("cannot read {}", file.display()))
}

/// Reads JSON, unless its `schema` is newer than this program.
pub fn parse<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        schema: u32,
    }
    let text = without_bom(text);
    let Versioned { schema } = serde_json::from_slice(text).context("not a manycore result")?;
    ensure!(
        schema <= SCHEMA,
        "it has schema {schema}, and this manycore reads up to {SCHEMA}; install a newer one"
    );
    Ok(serde_json::from_slice(text)?)
}

/// Without a UTF-8 byte order mark.
pub fn without_bom(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)
}
