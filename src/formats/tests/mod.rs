//! The readers and writers, tested as their callers use them.

mod archives;
mod bodies;
mod columns;
mod damage;
mod edge_lists;
mod graphs;
mod harwell;
mod limits;
mod matrices;
mod meshes;
mod npy;
mod octave;
mod public_data;
mod snapshots;
mod writing;

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;

fn source(bytes: impl AsRef<[u8]>) -> Result<Source> {
    Source::new(Cursor::new(bytes.as_ref().to_vec()), u64::MAX)
}

fn rows_of(matrix: &StoredMatrix) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![f64::NAN; matrix.columns()]; matrix.rows()];
    rows.iter_mut().enumerate().for_each(|(index, row)| matrix.fill_row(index, row));
    rows
}

fn matrix(bytes: impl AsRef<[u8]>) -> Result<Vec<Vec<f64>>> {
    Ok(rows_of(&matrix::read(source(bytes)?, &mut Notes::new())?))
}

fn vector(bytes: impl AsRef<[u8]>) -> Result<Vec<f64>> {
    matrix::read_vector(source(bytes)?, &mut Notes::new())
}

fn bodies(bytes: impl AsRef<[u8]>, columns: Option<&str>) -> Result<Vec<[f64; 7]>> {
    let columns = columns.map(Columns::from_option).transpose()?;
    let bodies =
        super::bodies::read(source(bytes)?, columns, size_of::<Body>(), &mut Notes::new())?;
    Ok(bytemuck::cast_slice(&bodies).to_vec())
}

fn mesh(bytes: impl AsRef<[u8]>) -> Result<Mesh> {
    mesh::read(source(bytes)?, None, &mut Notes::new())
}

fn mesh_summary(bytes: impl AsRef<[u8]>) -> String {
    let mut notes = Notes::new();
    mesh::read(source(bytes).unwrap(), None, &mut notes).unwrap();
    notes.join("; ")
}

/// Numbers in either byte order, for the binary formats.
#[derive(Default)]
struct Bytes {
    big_endian: bool,
    all: Vec<u8>,
}

impl Bytes {
    fn new(big_endian: bool) -> Self {
        Self { big_endian, all: Vec::new() }
    }

    fn text(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.all.extend(text.as_ref());
        self
    }

    fn wholes(&mut self, wide: bool, values: &[u64]) -> &mut Self {
        for value in values {
            let bytes = &mut value.to_le_bytes()[..if wide { 8 } else { 4 }];
            if self.big_endian {
                bytes.reverse();
            }
            self.all.extend(&*bytes);
        }
        self
    }

    fn ints(&mut self, values: &[u64]) -> &mut Self {
        self.wholes(false, values)
    }

    fn reals(&mut self, wide: bool, values: &[f64]) -> &mut Self {
        let bits =
            |&value: &f64| if wide { value.to_bits() } else { (value as f32).to_bits().into() };
        self.wholes(wide, &values.iter().map(bits).collect::<Vec<_>>())
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, impl std::fmt::Display>, cause: &str) {
    let message = format!("{:#}", result.expect_err(cause));
    assert!(message.contains(cause), "`{message}` does not say `{cause}`");
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// One text, as different systems would save it.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let (front, back) = text.as_bytes().split_at(text.len() / 2);
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        format!("\n{}\x1a", text.replace('\n', " \n\t\n")).into(),
        text.chars().map(|latin| latin as u8).collect(),
        marked.clone().into(),
        utf16(&marked, u16::to_be_bytes),
        utf16(&marked, u16::to_le_bytes),
        gzip(utf16(&marked, u16::to_le_bytes)),
        [gzip(front), gzip(back)].concat(),
    ]
}

fn npy_file(version: u8, descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    let length = &(header.len() as u32).to_le_bytes()[..if version == 1 { 2 } else { 4 }];
    [b"\x93NUMPY", &[version, 0][..], length, header.as_bytes(), data].concat()
}

fn doubles(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn market(kind: &str, body: &str) -> String {
    format!("%%MatrixMarket matrix {kind}\n{body}\n")
}
