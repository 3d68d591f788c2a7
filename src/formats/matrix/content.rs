//! Which format holds a file's numbers.

use anyhow::Result;

use super::array::{Numbers, Wanted};
use super::octave::Variable;
use super::{harwell, market, npy, npz, plain, suitesparse};
use crate::formats::file::{Notes, Source};
use crate::formats::text::{Lines, Preamble, Table, is_market_banner};

/// A file after any archive has been unpacked: the numbers of a format with a signature, or unread text.
pub enum Unpacked {
    Numbers(Numbers),
    Text(Lines),
}

impl Unpacked {
    pub fn new(source: Source, wanted: Wanted, notes: &mut Notes) -> Result<Self> {
        let source = suitesparse::unpack(source, wanted, notes)?;
        if source.head().starts_with(npy::MAGIC) {
            return Ok(Self::Numbers(Numbers::Dense(npy::read(source, notes)?)));
        }
        if source.head().starts_with(npz::MAGIC) {
            return Ok(Self::Numbers(npz::read(source, notes)?));
        }
        let mut lines = Lines::new(source)?;
        if harwell::starts(lines.preview()?) {
            return Ok(Self::Numbers(harwell::read(lines, wanted, notes)?));
        }
        Ok(Self::Text(lines))
    }
}

/// A file's numbers, or a plain table at its first row. That is left unread, because
/// the caller decides which columns hold numbers.
pub enum Content {
    Numbers(Numbers),
    Table(Lines, Preamble),
}

impl Content {
    pub fn of(source: Source, wanted: Wanted, notes: &mut Notes) -> Result<Self> {
        match Unpacked::new(source, wanted, notes)? {
            Unpacked::Numbers(numbers) => Ok(Self::Numbers(numbers)),
            Unpacked::Text(lines) => Self::of_text(lines, notes),
        }
    }

    pub fn of_text(mut lines: Lines, notes: &mut Notes) -> Result<Self> {
        let preamble = Preamble::read(&mut lines)?;
        if is_market_banner(lines.text()) {
            return Ok(Self::Numbers(market::read(lines, notes)?));
        }
        match Variable::declared_in(&preamble) {
            Some(variable) => Ok(Self::Numbers(variable.read(lines, notes)?)),
            None => Ok(Self::Table(lines, preamble)),
        }
    }

    /// Whether a text has a Matrix Market banner or Octave's header.
    pub fn is_declared(mut preview: Lines) -> bool {
        Preamble::read(&mut preview).is_ok_and(|preamble| {
            is_market_banner(preview.text()) || Variable::declared_in(&preamble).is_some()
        })
    }

    pub fn into_numbers(self, notes: &mut Notes) -> Result<Numbers> {
        match self {
            Self::Numbers(numbers) => Ok(numbers),
            Self::Table(lines, preamble) => {
                Ok(Numbers::Dense(plain::read(Table::new(lines, preamble)?, notes)?))
            }
        }
    }
}
