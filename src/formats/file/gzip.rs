//! gzip as the program of that name reads it: any number of members, then perhaps zeros.

use std::io::{self, BufRead, Read};

use flate2::bufread::GzDecoder;

pub const MAGIC: &[u8] = b"\x1f\x8b\x08";
/// Tapes and `dd` fill up a block, and no block is this large.
const LONGEST_PADDING: usize = 64_000_000;

/// Holds the member that is being read, and none at the end.
pub struct Gzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Gzip<R> {
    pub fn new(packed: R) -> Self {
        Self(Some(GzDecoder::new(packed)))
    }

    fn unpack(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(mut member) = self.0.take() {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                self.0 = Some(member);
                return Ok(count);
            }
            let mut rest = member.into_inner();
            match rest.fill_buf()?.first() {
                None | Some(0) => skip_padding(rest)?,
                Some(_) => self.0 = Some(GzDecoder::new(rest)),
            }
        }
        Ok(0)
    }
}

impl<R: BufRead> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.unpack(buffer).map_err(|error| {
            io::Error::other(format!("the gzip data is damaged or cut short ({error})"))
        })
    }
}

fn skip_padding(rest: impl BufRead) -> io::Result<()> {
    for (count, byte) in rest.bytes().enumerate() {
        if byte? != 0 || count == LONGEST_PADDING {
            return Err(io::Error::other("more than padding follows its end"));
        }
    }
    Ok(())
}
