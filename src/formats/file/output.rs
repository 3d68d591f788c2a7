//! Output files, whose extension names their format and their compression.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::atomic::replace_atomically;

pub fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let (_, compressed) = extension(path);
    replace_atomically(path, |out| {
        if !compressed {
            return write(out);
        }
        let mut out = BufWriter::new(GzEncoder::new(out, Compression::fast()));
        write(&mut out)?;
        out.into_inner().map_err(|error| error.into_error())?.finish().map(drop)
    })
}

/// The extension that names the format, in lower case, and whether `.gz` follows it.
pub fn extension(path: &Path) -> (String, bool) {
    let name = path.to_string_lossy().to_ascii_lowercase();
    let plain = name.strip_suffix(".gz");
    let (_, extension) = plain.unwrap_or(&name).rsplit_once('.').unwrap_or_default();
    (extension.to_owned(), plain.is_some())
}
