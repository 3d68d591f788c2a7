//! The layer under the binary readers: numbers in either byte order, and positions for errors.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Result, bail, ensure};

pub struct Binary<R> {
    stream: BufReader<R>,
    pub big_endian: bool,
    position: u64,
}

impl<R: Read> Binary<R> {
    pub fn new(stream: R, big_endian: bool) -> Self {
        Self { stream: BufReader::new(stream), big_endian, position: 0 }
    }

    /// The bytes that have been read.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn at_end(&mut self) -> Result<bool> {
        Ok(self.stream.fill_buf()?.is_empty())
    }

    #[inline]
    pub fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        match self.stream.read_exact(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                bail!("cut short at byte {}", self.position)
            }
            outcome => outcome?,
        }
        self.position += N as u64;
        Ok(bytes)
    }

    pub fn skip(&mut self, count: u64) -> Result<()> {
        let skipped = io::copy(&mut self.stream.by_ref().take(count), &mut io::sink())?;
        self.position += skipped;
        ensure!(skipped == count, "cut short at byte {}", self.position);
        Ok(())
    }

    /// An unsigned number of eight bytes if `wide`, and else of four.
    #[inline]
    pub fn whole(&mut self, wide: bool) -> Result<u64> {
        Ok(match (wide, self.big_endian) {
            (true, true) => u64::from_be_bytes(self.bytes()?),
            (true, false) => u64::from_le_bytes(self.bytes()?),
            (false, true) => u32::from_be_bytes(self.bytes()?).into(),
            (false, false) => u32::from_le_bytes(self.bytes()?).into(),
        })
    }

    /// An unsigned number of four bytes.
    #[inline]
    pub fn int(&mut self) -> Result<u64> {
        self.whole(false)
    }

    /// A finite float of eight bytes if `wide`, and else of four.
    #[inline]
    pub fn real(&mut self, wide: bool) -> Result<f64> {
        let (at, bits) = (self.position, self.whole(wide)?);
        let value = if wide { f64::from_bits(bits) } else { f32::from_bits(bits as u32).into() };
        ensure!(value.is_finite(), "byte {at}: {value} is not a finite number");
        Ok(value)
    }

    #[inline]
    pub fn triple(&mut self, wide: bool) -> Result<[f64; 3]> {
        Ok([self.real(wide)?, self.real(wide)?, self.real(wide)?])
    }

    /// The bytes up to the next line feed, or the first few hundred of them, without space around.
    pub fn line(&mut self) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        self.position += self.stream.by_ref().take(256).read_until(b'\n', &mut line)? as u64;
        ensure!(!line.is_empty(), "cut short at byte {}", self.position);
        Ok(line.trim_ascii().to_vec())
    }
}
