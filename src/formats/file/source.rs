//! The bytes of a file or a pipe, decompressed.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use flate2::read::MultiGzDecoder;

use super::alloc::reserve;
use super::forecast::Forecast;
use crate::data::memory;

pub const GZIP_MAGIC: &[u8] = b"\x1f\x8b\x08";
const HEAD_BYTES: u64 = 512;
/// Text takes about three times the room of its numbers, so a file that fits stays below this.
const BYTES_PER_BYTE_OF_MEMORY: u64 = 8;

thread_local! {
    static OPENED: RefCell<BTreeSet<PathBuf>> = const { RefCell::new(BTreeSet::new()) };
}

/// The files that this thread's readers have opened since the last call. Some formats keep a part
/// in a file that the user never named.
pub fn take_opened() -> BTreeSet<PathBuf> {
    OPENED.take()
}

/// A stream whose first bytes can be looked at before they are read.
pub struct Source {
    head: Cursor<Vec<u8>>,
    rest: Box<dyn Read>,
    taken: u64,
    limit: u64,
    compressed: bool,
    /// Only an uncompressed regular file has one.
    pub forecast: Option<Forecast>,
    /// For the formats that keep a part in a second file.
    pub path: PathBuf,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let limit = memory::total().saturating_mul(BYTES_PER_BYTE_OF_MEMORY);
        let file = File::open(path)?;
        let mut source = Self::new(file.try_clone()?, limit)?;
        source.path = path.into();
        OPENED.with_borrow_mut(|opened| opened.insert(path.into()));
        let metadata = file.metadata()?;
        if metadata.is_file() {
            let length = metadata.len();
            let [size, most] = [length, limit].map(memory::display);
            ensure!(length <= limit, "the file has {size}, and the memory here allows for {most}");
            source.forecast = (!source.compressed).then_some(Forecast { file, length });
        }
        Ok(source)
    }

    /// A source that fails past `limit` bytes, counted after decompression.
    pub fn new(stream: impl Read + 'static, limit: u64) -> Result<Self> {
        let mut source = Self::peek(Box::new(stream), limit)?;
        if source.head().starts_with(GZIP_MAGIC) {
            let decoder = MultiGzDecoder::new(source.head.chain(source.rest));
            source = Self::peek(Box::new(Gzip(decoder)), limit)?;
            source.compressed = true;
        }
        Ok(source)
    }

    /// As [`Self::new`], without decompression.
    pub fn peek(mut rest: Box<dyn Read>, limit: u64) -> io::Result<Self> {
        let mut head = Vec::new();
        rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(Self {
            head: Cursor::new(head),
            rest,
            taken: 0,
            limit,
            compressed: false,
            forecast: None,
            path: PathBuf::new(),
        })
    }

    /// The first few hundred bytes.
    pub fn head(&self) -> &[u8] {
        self.head.get_ref()
    }

    /// The content up to `most` bytes, for the formats that must see their end first.
    pub fn into_bytes(self, most: u64) -> Result<Vec<u8>> {
        let (mut stream, mut bytes) = (self.take(most), Vec::new());
        loop {
            let more = bytes.len() / 4 + (1 << 16);
            reserve(&mut bytes, more + 1)?;
            if stream.by_ref().take(more as u64).read_to_end(&mut bytes)? < more {
                return Ok(bytes);
            }
        }
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.head.read(buffer)? {
            0 => self.rest.read(buffer)?,
            count => count,
        };
        self.taken += count as u64;
        if self.taken > self.limit {
            let limit = memory::display(self.limit);
            return Err(io::Error::other(format!(
                "the content exceeds this machine's limit of {limit}"
            )));
        }
        Ok(count)
    }
}

/// A decoder whose errors say that they are about gzip.
struct Gzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            io::Error::other(format!(
                "the gzip data is damaged, cut short or padded ({error}); `gzip -d` unpacks a padded file"
            ))
        })
    }
}
