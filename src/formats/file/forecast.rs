//! How many rows a table will have, long before it has been read.
//!
//! The first rows need not be like the rest, so their rate is carried over only as far as samples
//! of the rest bear it out. A forecast that is too low costs time; one too high refuses a good file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use flate2::Compression;
use flate2::read::DeflateEncoder;

const SAMPLES: u64 = 64;
const SAMPLE_BYTES: u64 = 4096;
/// More than gzip needs for a number with all its digits.
const MOST_PACKED_BYTES_PER_FIELD: f64 = 12.0;

/// A second handle on a regular file that is being read, which shares the reader's position.
pub struct Forecast {
    pub file: File,
    pub length: u64,
    pub compressed: bool,
}

impl Forecast {
    /// The fields in the whole file, given those in the `text_bytes` that have been read.
    pub fn fields(&self, fields: u64, text_bytes: u64) -> io::Result<f64> {
        let position = (&self.file).stream_position()?;
        if position >= self.length {
            return Ok(fields as f64);
        }
        let (read, rest) = (0..position, position..self.length);
        let so_far = fields as f64 / position as f64;
        let per_byte = if !self.compressed {
            so_far * (self.field_density(rest)? / self.field_density(read)?).min(1.0)
        } else if self.packs_evenly(text_bytes as f64 / position as f64, rest)? {
            so_far
        } else {
            so_far.min(1.0 / MOST_PACKED_BYTES_PER_FIELD)
        };
        (&self.file).seek(SeekFrom::Start(position))?;
        Ok(fields as f64 + per_byte * (self.length - position) as f64)
    }

    fn field_density(&self, part: Range<u64>) -> io::Result<f64> {
        let (text, parts) = (self.samples(part)?.concat(), |byte| b" \t,;\r\n".contains(&byte));
        let ends = text.windows(2).filter(|pair| !parts(pair[0]) && parts(pair[1])).count();
        Ok(ends as f64 / text.len() as f64)
    }

    /// Whether the `rest` of a gzip file seems to expand by the same `ratio` as its start.
    fn packs_evenly(&self, ratio: f64, rest: Range<u64>) -> io::Result<bool> {
        let trailer = self.bytes(self.length.saturating_sub(4), 4)?;
        let stated = f64::from(u32::from_le_bytes(trailer.try_into().unwrap_or_default()));
        let expected = ratio * self.length as f64;
        // The trailer states the size of the last member only, and modulo 2³².
        if expected < u32::MAX.into() && stated > expected / 8.0 {
            return Ok(stated > 0.9 * expected);
        }
        // Only text that repeats itself packs into something that packs again.
        for sample in self.samples(rest)? {
            let mut packed = DeflateEncoder::new(&sample[..], Compression::fast());
            if io::copy(&mut packed, &mut io::sink())? > sample.len() as u64 / 2 {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn samples(&self, part: Range<u64>) -> io::Result<Vec<Vec<u8>>> {
        let size = SAMPLE_BYTES.min(part.end - part.start);
        let spacing = (part.end - part.start - size) / (SAMPLES - 1);
        (0..SAMPLES).map(|index| self.bytes(part.start + index * spacing, size)).collect()
    }

    fn bytes(&self, start: u64, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        (&self.file).seek(SeekFrom::Start(start))?;
        (&self.file).take(count).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
