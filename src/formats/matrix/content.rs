//! Which format holds a file's numbers.

use anyhow::Result;

use super::octave::Variable;
use super::stored::{StoredMatrix, Wanted};
use super::{harwell, market, npy, npz, plain, suitesparse};
use crate::formats::file::{Notes, Source};
use crate::formats::text::{Lines, Preamble, Table, is_market_banner};

/// A file after any archive has been unpacked: the matrix of a format with a signature, or unread text.
pub enum Unpacked {
    Matrix(StoredMatrix),
    Text(Lines),
}

impl Unpacked {
    pub fn new(source: Source, wanted: Wanted, notes: &mut Notes) -> Result<Self> {
        let source = suitesparse::unpack(source, wanted, notes)?;
        if source.head().starts_with(npy::MAGIC) {
            return Ok(Self::Matrix(npy::read(source, notes)?));
        }
        if source.head().starts_with(npz::MAGIC) {
            return Ok(Self::Matrix(npz::read(source, notes)?));
        }
        let mut lines = Lines::new(source)?;
        if harwell::starts(lines.preview()?) {
            return Ok(Self::Matrix(harwell::read(lines, wanted, notes)?));
        }
        Ok(Self::Text(lines))
    }
}

/// A file's matrix, or a plain table at its first row. That is left unread, because
/// the caller decides which columns hold numbers.
pub enum Content {
    Matrix(StoredMatrix),
    Table(Lines, Preamble),
}

impl Content {
    pub fn of(source: Source, wanted: Wanted, notes: &mut Notes) -> Result<Self> {
        match Unpacked::new(source, wanted, notes)? {
            Unpacked::Matrix(matrix) => Ok(Self::Matrix(matrix)),
            Unpacked::Text(lines) => Self::of_text(lines, notes),
        }
    }

    pub fn of_text(mut lines: Lines, notes: &mut Notes) -> Result<Self> {
        let preamble = Preamble::read(&mut lines)?;
        if is_market_banner(lines.text()) {
            return Ok(Self::Matrix(market::read(lines, notes)?));
        }
        match Variable::declared_in(&preamble) {
            Some(variable) => Ok(Self::Matrix(variable.read(lines, notes)?)),
            None => Ok(Self::Table(lines, preamble)),
        }
    }

    /// Whether a text has a Matrix Market banner or Octave's header.
    pub fn is_declared(mut preview: Lines) -> bool {
        Preamble::read(&mut preview).is_ok_and(|preamble| {
            is_market_banner(preview.text()) || Variable::declared_in(&preamble).is_some()
        })
    }

    pub fn into_matrix(self, notes: &mut Notes) -> Result<StoredMatrix> {
        match self {
            Self::Matrix(matrix) => Ok(matrix),
            Self::Table(lines, preamble) => plain::read(Table::new(lines, preamble)?, notes),
        }
    }
}
