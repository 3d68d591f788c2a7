//! The tar archives of the SuiteSparse Matrix Collection, which hold `NAME/NAME.mtx` or
//! `NAME/NAME.rb`, and beside it files such as `NAME_b.mtx`.

use std::io::{self, Read, Take};

use anyhow::{Context, Result, bail};

use super::stored::Wanted;
use crate::formats::file::{Notes, Source};
use crate::formats::text::quote;

/// The `wanted` member if the source is an archive, and else the source itself.
pub fn unpack(source: Source, wanted: Wanted, notes: &mut Notes) -> Result<Source> {
    if source.head().get(257..262) != Some(b"ustar") {
        return Ok(source);
    }
    let suffix = match wanted {
        Wanted::Matrix => "",
        Wanted::Vector => "_b",
        Wanted::Coordinates => "_coord",
    };
    let mut archive = tar::Archive::new(source);
    let found = find(&mut archive, suffix).context("the tar archive is damaged or cut short")?;
    let Some((name, size)) = found else {
        bail!(
            "this tar archive has no NAME/NAME{suffix}.mtx, as one from the SuiteSparse collection \
             would; unpack it, and give one of its files"
        );
    };
    notes.push(format!("{name} in a tar archive"));
    Ok(Source::peek(Box::new(Member(archive.into_inner().take(size))), size)?)
}

/// Leaves the archive at the start of the member's data, and returns its name and size.
fn find(archive: &mut tar::Archive<Source>, suffix: &str) -> io::Result<Option<(String, u64)>> {
    // Raw, since the crate would otherwise hold a long name in memory, whatever its length.
    for entry in archive.entries()?.raw(true) {
        let entry = entry?;
        let path = entry.path_bytes();
        let text = String::from_utf8_lossy(&path);
        let mut parts = text.rsplit('/');
        if let (Some(file), Some(folder)) = (parts.next(), parts.next())
            && ["mtx", "rb"].iter().any(|kind| file == format!("{folder}{suffix}.{kind}"))
            && entry.header().entry_type().is_file()
        {
            return Ok(Some((quote(&path), entry.size())));
        }
    }
    Ok(None)
}

struct Member(Take<Source>);

impl Read for Member {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.limit() == 0 {
            // gzip keeps its checksum at the end of the archive.
            return io::copy(self.0.get_mut(), &mut io::sink()).map(|_| 0);
        }
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() => Err(io::Error::other("the tar archive is cut short")),
            count => Ok(count),
        }
    }
}
