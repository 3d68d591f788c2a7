//! How many fields a table will have, from its first rows and the size of its file.
//!
//! The first rows need not be like the rest, so the forecast is lowered if samples of the rest
//! have longer fields. A forecast that is too low costs time; one too high refuses a good file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

const SAMPLES: u64 = 64;
const SAMPLE_BYTES: u64 = 4096;

/// A second handle on an uncompressed file that is being read. It shares the reader's position.
pub struct Forecast {
    pub file: File,
    pub length: u64,
}

impl Forecast {
    /// The fields in the whole file, given those that have been read.
    pub fn fields(&self, fields: u64) -> io::Result<f64> {
        let position = (&self.file).stream_position()?;
        if position >= self.length {
            return Ok(fields as f64);
        }
        let density =
            self.fields_per_byte(position..self.length)? / self.fields_per_byte(0..position)?;
        (&self.file).seek(SeekFrom::Start(position))?;
        let unread = (self.length - position) as f64 / position as f64;
        Ok(fields as f64 * (1.0 + unread * density.min(1.0)))
    }

    /// In evenly spaced samples of a `part` of the file.
    fn fields_per_byte(&self, part: Range<u64>) -> io::Result<f64> {
        let size = SAMPLE_BYTES.min(part.end - part.start);
        let spacing = (part.end - part.start - size) / (SAMPLES - 1);
        let mut text = Vec::new();
        for index in 0..SAMPLES {
            (&self.file).seek(SeekFrom::Start(part.start + index * spacing))?;
            (&self.file).take(size).read_to_end(&mut text)?;
        }
        let separates = |byte| b" \t,;\r\n".contains(&byte);
        let ends = text.windows(2).filter(|pair| !separates(pair[0]) && separates(pair[1])).count();
        Ok(ends as f64 / text.len() as f64)
    }
}
