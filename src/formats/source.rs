//! The bytes of a file or a pipe, decompressed.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Result, bail, ensure};
use flate2::bufread::MultiGzDecoder;

use super::forecast::Forecast;
use crate::data::memory;

const GZIP: &[u8] = b"\x1f\x8b";
const HEAD_BYTES: u64 = 512;
/// Small, so that the position in a gzip file tells closely how much of it has been unpacked.
const PACKED_BYTES_AT_ONCE: usize = 2048;
/// Text takes about three times the room of its numbers, so a file that fits stays below this.
const BYTES_PER_BYTE_OF_MEMORY: u64 = 8;

/// Formats that turn up by mistake: an offset, the signature there, and what to say.
const FOREIGN: [(usize, &[u8], &str); 9] = [
    (0, b"PK\x03\x04", "a zip archive (npz or xlsx?); save one array as npy or CSV"),
    (0, b"BZh", "compressed with bzip2; decompress it first"),
    (0, b"\xfd7zXZ", "compressed with xz; decompress it first"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with zstd; decompress it first"),
    (0, GZIP, "compressed twice; decompress it first"),
    (0, b"\x89HDF", "an HDF5 file; save one array as npy or CSV"),
    (0, b"MATLAB 5.0 MAT", "a MATLAB file; save the matrix as Matrix Market or CSV"),
    (0, b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
    (257, b"ustar", "a tar archive; unpack it first"),
];

/// A stream whose first bytes can be looked at before they are read.
pub struct Source {
    head: Cursor<Vec<u8>>,
    rest: Box<dyn Read>,
    taken: u64,
    limit: u64,
    compressed: bool,
    /// A pipe has none.
    pub forecast: Option<Forecast>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let limit = memory::total().saturating_mul(BYTES_PER_BYTE_OF_MEMORY);
        let file = File::open(path)?;
        let mut source = Self::new(file.try_clone()?, limit)?;
        let metadata = file.metadata()?;
        if metadata.is_file() {
            let length = metadata.len();
            let [size, most] = [length, limit].map(memory::display);
            ensure!(length <= limit, "the file has {size}, and the memory here allows for {most}");
            source.forecast = Some(Forecast { file, length, compressed: source.compressed });
        }
        Ok(source)
    }

    /// A source that fails past `limit` bytes, counted after decompression.
    pub fn new(stream: impl Read + 'static, limit: u64) -> Result<Self> {
        let mut source = Self::peek(Box::new(stream), limit)?;
        if source.head().starts_with(GZIP) {
            let packed =
                BufReader::with_capacity(PACKED_BYTES_AT_ONCE, source.head.chain(source.rest));
            source = Self::peek(Box::new(Gzip(MultiGzDecoder::new(packed))), limit)?;
            source.compressed = true;
        }
        for (offset, signature, description) in FOREIGN {
            if source.head().get(offset..offset + signature.len()) == Some(signature) {
                bail!("this is {description}");
            }
        }
        Ok(source)
    }

    fn peek(mut rest: Box<dyn Read>, limit: u64) -> io::Result<Self> {
        let mut head = Vec::new();
        rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(Self {
            head: Cursor::new(head),
            rest,
            taken: 0,
            limit,
            compressed: false,
            forecast: None,
        })
    }

    /// The first few hundred bytes.
    pub fn head(&self) -> &[u8] {
        self.head.get_ref()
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

/// Says that an error came from decompression.
struct Gzip<R>(MultiGzDecoder<R>);

impl<R: io::BufRead> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            io::Error::new(error.kind(), format!("the gzip data is damaged or cut short ({error})"))
        })
    }
}
