//! NumPy's npy format, versions 1 to 3.
//!
//! The header is parsed here because `npyz` allocates whatever length a header claims for itself.

use std::io::{self, Read, Write};

use anyhow::{Context, Result, bail, ensure};

use super::dense::{check_shape, from_column_major, from_row_major};
use super::stored::StoredMatrix;
use crate::data::memory;
use crate::formats::file::{Notes, push};
use crate::formats::text::quote;

pub const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: u64 = 1 << 16;
const VALUES_AT_ONCE: usize = 1 << 13;

/// Reads an array of one or two dimensions.
pub fn read(mut stream: impl Read, notes: &mut Notes) -> Result<StoredMatrix> {
    let header = Header::read(&mut stream)?;
    let (rows, columns) = match header.shape[..] {
        [rows] => check_shape(rows, 1)?,
        [rows, columns] => check_shape(rows, columns)?,
        ref shape => bail!("the array has {} dimensions, not one or two", shape.len()),
    };
    let (values, by_columns) = (header.values(stream)?, header.by_columns);
    if let Some(at) = values.iter().position(|value| !value.is_finite()) {
        let (row, column) =
            if by_columns { (at % rows, at / rows) } else { (at / columns, at % columns) };
        bail!("row {}, column {}: {} is not a finite number", row + 1, column + 1, values[at]);
    }
    let order = if by_columns { "Fortran" } else { "C" };
    notes.push(format!("npy of {} in {order} order", header.descr));
    let matrix = if by_columns { from_column_major } else { from_row_major };
    matrix(rows, columns, &values).map(StoredMatrix::Dense)
}

pub struct Header {
    descr: String,
    pub by_columns: bool,
    pub shape: Vec<u64>,
}

impl Header {
    pub fn read(stream: &mut impl Read) -> Result<Self> {
        let header = read_header(stream)?;
        let malformed = || format!("the npy header {} is malformed", quote(header.as_bytes()));
        let header = header.replace('"', "'").replace(char::is_whitespace, "");
        let entry = |key: &str| header.split_once(&format!("'{key}':")).map(|(_, value)| value);
        let between = |key, open, close| Some(entry(key)?.strip_prefix(open)?.split_once(close)?.0);

        ensure!(
            between("descr", '[', ']').is_none(),
            "the array has named fields; save a plain one"
        );
        let descr = between("descr", '\'', '\'').with_context(malformed)?.into();
        let by_columns = match entry("fortran_order") {
            Some(value) if value.starts_with("True") => true,
            Some(value) if value.starts_with("False") => false,
            _ => bail!(malformed()),
        };
        // Python 2 wrote an L after a long integer.
        let shape = between("shape", '(', ')').with_context(malformed)?.split_terminator(',');
        let shape: Result<_, _> = shape.map(|size| size.trim_end_matches('L').parse()).collect();
        Ok(Self { descr, by_columns, shape: shape.ok().with_context(malformed)? })
    }

    /// Reads the numbers that follow the header, which must end the stream.
    pub fn values(&self, mut stream: impl Read) -> Result<Vec<f64>> {
        let element = Element::parse(&self.descr)?;
        let count = self.shape.iter().fold(1, |count: u64, &size| count.saturating_mul(size));
        let room = count.saturating_mul(size_of::<f64>() as u64);
        memory::require(room, &format!("an array of {count} values"))?;
        let (count, mut values, mut bytes) = (count as usize, Vec::new(), Vec::new());
        while values.len() < count {
            let wanted = (count - values.len()).min(VALUES_AT_ONCE) * element.size;
            bytes.clear();
            stream.by_ref().take(wanted as u64).read_to_end(&mut bytes)?;
            for bytes in bytes.chunks_exact(element.size) {
                push(&mut values, element.decode(bytes))?;
            }
            ensure!(bytes.len() == wanted, "cut short after {} of {count} values", values.len());
        }
        // Reading to the end also makes gzip and zip verify their checksums.
        ensure!(stream.read(&mut [0])? == 0, "more data follows the {count} values of the array");
        Ok(values)
    }
}

fn read_header(stream: &mut impl Read) -> Result<String> {
    let mut take = |count: u64| {
        let mut bytes = Vec::new();
        stream.take(count).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 == count, "cut short inside the npy header");
        Ok(bytes)
    };
    ensure!(take(MAGIC.len() as u64)? == MAGIC, "this is not an npy array");
    let length = match take(2)?[0] {
        1 => take(2)?,
        2 | 3 => take(4)?,
        version => bail!("npy version {version} is unknown; versions 1 to 3 are read"),
    };
    let length = length.iter().rev().fold(0, |length, &byte| length << 8 | u64::from(byte));
    ensure!(
        length <= LONGEST_HEADER,
        "the npy header claims {length} bytes, and the limit is {LONGEST_HEADER}"
    );
    Ok(String::from_utf8_lossy(&take(length)?).into_owned())
}

/// The type of an array's values, such as `<f8`.
struct Element {
    big_endian: bool,
    kind: u8,
    size: usize,
}

impl Element {
    fn parse(descr: &str) -> Result<Self> {
        let (order, kind, size) = match *descr.as_bytes() {
            [order @ (b'<' | b'>'), kind @ (b'f' | b'i' | b'u'), size @ (b'2' | b'4' | b'8')]
            | [order @ (b'<' | b'>' | b'|'), kind @ (b'b' | b'i' | b'u'), size @ b'1'] => {
                (order, kind, size)
            }
            [_, b'c', ..] => bail!("complex numbers are not supported"),
            _ => bail!(
                "the type {} is not a float or an integer of up to 64 bits",
                quote(descr.as_bytes())
            ),
        };
        Ok(Self { big_endian: order == b'>', kind, size: usize::from(size - b'0') })
    }

    #[inline]
    fn decode(&self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = match self.big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rev().fold(0, append),
        };
        let unused = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (b'f', 8) => f64::from_bits(bits),
            (b'f', 4) => f32::from_bits(bits as u32).into(),
            (b'f', _) => half::f16::from_bits(bits as u16).into(),
            (b'i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        }
    }
}

/// Writes the header for floats of `size` bytes, in this machine's byte order and by rows.
pub fn write_header(out: &mut dyn Write, size: usize, shape: &[usize]) -> io::Result<()> {
    /// With the ten bytes before it, a multiple of 64, and enough for two dimensions of any size.
    const LENGTH: u16 = 118;
    let order = if cfg!(target_endian = "big") { '>' } else { '<' };
    let shape: String = shape.iter().map(|size| format!("{size},")).collect();
    let header =
        format!("{{'descr': '{order}f{size}', 'fortran_order': False, 'shape': ({shape})}}");
    out.write_all(&[MAGIC, &[1, 0], &LENGTH.to_le_bytes()].concat())?;
    writeln!(out, "{header:0$}", usize::from(LENGTH) - 1)
}
