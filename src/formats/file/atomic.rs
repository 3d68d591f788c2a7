//! Replacing a file so that it is either the old one or the whole new one.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

/// A temporary file's name is this, and so many letters and digits.
const PREFIX: &str = ".manycore-";
const RANDOM_LETTERS: usize = 6;

/// Fills a temporary file beside `path` and renames it. A symbolic link is followed, and
/// permissions are kept. A pipe or a device cannot be replaced, so it is written to.
pub fn replace_atomically(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let fill = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        write(&mut out)?;
        out.flush()
    };
    let replaced = stage(path).and_then(|staged| match staged {
        None => fill(&File::create(path)?),
        Some((temporary, target)) => {
            fill(temporary.as_file())?;
            temporary.as_file().sync_all()?;
            temporary.persist(target).map(drop).map_err(|error| error.error)
        }
    });
    replaced.with_context(|| cannot_write(path))
}

/// Finds out whether `path` can be replaced, and leaves it as it is.
pub fn check_writable(path: &Path) -> Result<()> {
    stage(path).map(drop).with_context(|| cannot_write(path))
}

/// Removes the temporary files that killed processes have left in `folder`, as far as it may.
pub fn remove_abandoned(folder: &Path) {
    let is_temporary = |entry: &fs::DirEntry| {
        let name = entry.file_name();
        let random = name.as_encoded_bytes().strip_prefix(PREFIX.as_bytes()).unwrap_or_default();
        random.len() == RANDOM_LETTERS
            && random.iter().all(u8::is_ascii_alphanumeric)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
    };
    for entry in fs::read_dir(folder).into_iter().flatten().flatten().filter(is_temporary) {
        let file = File::options().append(true).open(entry.path());
        if file.is_ok_and(|file| file.try_lock().is_ok()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// A temporary file and the name that it is to take, or none for a pipe or a device.
fn stage(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    let permissions = match fs::metadata(path) {
        Ok(old) if !old.is_file() && !old.is_dir() => return Ok(None),
        Ok(old) => {
            // A rename would ignore write protection. This also refuses a folder.
            File::options().append(true).open(path)?;
            Some(old.permissions())
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let folder = |path: &Path| path.parent().unwrap_or(path).to_owned();
    let mut target = std::path::absolute(path)?;
    // This ends, because `metadata` has failed on any loop of links.
    while let Ok(link) = fs::read_link(&target) {
        target = folder(&target).join(link);
    }
    let temporary = tempfile::Builder::new()
        .prefix(PREFIX)
        .rand_bytes(RANDOM_LETTERS)
        .make_in(folder(&target), |path| File::create_new(path))?;
    // Marks it as in use. Where there are no locks, no file counts as abandoned.
    let _ = temporary.as_file().try_lock();
    if let Some(permissions) = permissions {
        temporary.as_file().set_permissions(permissions)?;
    }
    Ok(Some((temporary, target)))
}
