//! Sparse rows in sliced ELLPACK (SELL): slices of eight rows, stored so that a SIMD vector takes
//! one entry of each row, with zeros where a row has none.
//!
//! A slice has up to four parts:
//! - *Diagonals*: eight values in consecutive columns, which need one index and load x as a vector.
//! - *ELL*: eight values with an index each, of 16 bits if their columns lie close and else of 32.
//! - *Long rows*: what a row has beyond the ELL part, in CSR form and eight entries at a time.
//! - The *COO remainder*: the last few entries of each row, one by one.

use std::array;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::Result;
use crate::affinity::Touches;
use crate::data::memory::Census;
use crate::data::{Buffer, Csr};
use crate::error::require;
use crate::kernels::jacobi::equations::SLICE;

/// The fewest entries in a diagonal, and in a column of the ELL part. Fewer are smaller as COO.
const FEWEST_ON_A_DIAGONAL: usize = 4;
const FEWEST_IN_ELL: usize = 5;

/// Where a slice starts in each list.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Start {
    pub diagonal: u32,
    pub ell16: u32,
    pub ell32: u32,
    pub long_row: u32,
    pub coo: u32,
}

/// The indices of eight ELL values, as 16-bit offsets from the least of them.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Ell16 {
    pub slice: u32,
    pub base: u32,
    pub offsets: [u16; SLICE],
}

/// The same where they lie too far apart for that.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Ell32 {
    pub slice: u32,
    pub columns: [u32; SLICE],
}

/// A long row's entries lie between the `end` of the row before and its own.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct LongRow {
    pub row: u32,
    pub end: u32,
}

/// An entry of the COO remainder. A slice's rows are interleaved, so that successive additions
/// go to different sums and can overlap.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct CooEntry {
    pub value: f64,
    pub column: u32,
    pub row: u32,
}

/// A list of SIMD vectors of values, each with the `Index` that says where its entries lie.
pub struct Vectors<Index> {
    pub indices: Buffer<Index>,
    pub values: Buffer<[f64; SLICE]>,
}

impl<Index: Pod + Send + Sync> Vectors<Index> {
    fn with_room(capacity: usize) -> Result<Self> {
        Ok(Self { indices: with_room(capacity)?, values: with_room(capacity)? })
    }

    fn push(&mut self, index: Index, entries: [Option<Entry>; SLICE]) -> Result<()> {
        self.values.append(&[entries.map(|entry| entry.map_or(0.0, |(_, value)| value))])?;
        self.indices.append(&[index])
    }

    fn log(&self, log: &mut Touches, part: Range<usize>) {
        log.read(&self.indices[part.clone()]);
        log.read(&self.values[part]);
    }

    fn lists(&self) -> [&[u8]; 2] {
        [bytemuck::cast_slice(&self.indices), bytemuck::cast_slice(&self.values)]
    }
}

/// Some rows of a matrix, without the main diagonal and numbered from the first. A padding zero
/// reads x in the column of a real entry of its vector, or at most seven columns from it and
/// among these rows' own.
pub struct Slices {
    /// One more than there are slices.
    pub starts: Buffer<Start>,
    /// Each with its first column.
    pub diagonals: Vectors<u32>,
    pub ell16: Vectors<Ell16>,
    pub ell32: Vectors<Ell32>,
    /// The first is empty, so that each real one has a predecessor.
    pub long_rows: Buffer<LongRow>,
    pub long_row_entries: Vectors<[u32; SLICE]>,
    pub remainder: Buffer<CooEntry>,
}

type Entry = (u32, f64);

impl Slices {
    pub fn new(matrix: &Csr, rows: Range<usize>) -> Result<Self> {
        let entries = matrix.nonzeros_before(rows.end) - matrix.nonzeros_before(rows.start);
        require!(
            entries <= u32::MAX as usize,
            "one thread would hold {entries} non-zeros, more than {}; use more threads",
            u32::MAX
        );
        let mut slices = Self {
            starts: with_room(rows.len() / SLICE + 2)?,
            diagonals: Vectors::with_room(entries / SLICE)?,
            ell16: Vectors::with_room(entries / SLICE)?,
            ell32: Vectors::with_room(0)?,
            long_rows: Buffer::touched(1)?,
            long_row_entries: Vectors::with_room(0)?,
            remainder: with_room(0)?,
        };
        let mut lanes: [Vec<Entry>; SLICE] = Default::default();
        for (slice, first) in (0..).zip(rows.clone().step_by(SLICE)) {
            for (row, lane) in (first..).zip(&mut lanes) {
                let (columns, values) =
                    if row < rows.end { matrix.row(row) } else { (&[][..], &[][..]) };
                let entries = columns.iter().copied().zip(values.iter().copied());
                lane.clear();
                lane.extend(entries.filter(|&(column, _)| column as usize != row));
            }
            slices.mark_start()?;
            slices.take_diagonals(&mut lanes, &rows)?;
            let width = slices.take_ell(slice, &lanes)?;
            slices.take_remainder(
                slice,
                lanes.each_ref().map(|lane| lane.get(width..).unwrap_or_default()),
            )?;
        }
        slices.mark_start()?;
        Ok(slices)
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        self.lists().for_each(|list| census.own(thread, list));
    }

    pub fn bytes(&self) -> usize {
        self.lists().map(<[u8]>::len).sum()
    }

    /// Tells virtual time that some slices are read.
    pub fn log(&self, log: &mut Touches, slices: Range<usize>) {
        let (first, last) = (self.starts[slices.start], self.starts[slices.end]);
        let between = |start: u32, end: u32| start as usize..end as usize;
        let long_rows = [first, last].map(|start| self.long_rows[start.long_row as usize].end);
        log.read(&self.starts[slices]);
        self.diagonals.log(log, between(first.diagonal, last.diagonal));
        self.ell16.log(log, between(first.ell16, last.ell16));
        self.ell32.log(log, between(first.ell32, last.ell32));
        self.long_row_entries.log(log, between(long_rows[0], long_rows[1]));
        log.read(&self.remainder[between(first.coo, last.coo)]);
    }

    /// For each vector of a slice's diagonals and ELL part, a column that it reads.
    pub fn columns_of(&self, slice: usize) -> impl Iterator<Item = usize> {
        let (first, last) = (self.starts[slice], self.starts[slice + 1]);
        let diagonals =
            self.diagonals.indices[first.diagonal as usize..last.diagonal as usize].iter().copied();
        let near = self.ell16.indices[first.ell16 as usize..last.ell16 as usize]
            .iter()
            .map(|ell| ell.base);
        let far = self.ell32.indices[first.ell32 as usize..last.ell32 as usize]
            .iter()
            .map(|ell| ell.columns[0]);
        diagonals.chain(near).chain(far).map(|column| column as usize)
    }

    fn lists(&self) -> impl Iterator<Item = &[u8]> {
        use bytemuck::cast_slice as bytes;
        let Self { starts, diagonals, ell16, ell32, long_rows, long_row_entries, remainder } = self;
        let vectors = [diagonals.lists(), ell16.lists(), ell32.lists(), long_row_entries.lists()];
        vectors.into_iter().flatten().chain([bytes(starts), bytes(long_rows), bytes(remainder)])
    }

    fn mark_start(&mut self) -> Result<()> {
        let lengths = [
            self.diagonals.values.len(),
            self.ell16.values.len(),
            self.ell32.values.len(),
            self.long_rows.len() - 1,
            self.remainder.len(),
        ];
        let [diagonal, ell16, ell32, long_row, coo] = lengths.map(|length| length as u32);
        self.starts.append(&[Start { diagonal, ell16, ell32, long_row, coo }])
    }

    /// Moves the diagonals that enough rows share out of `lanes`. A diagonal is padded only within
    /// the `own` columns, since other threads may be writing the unknowns that it would read
    /// elsewhere.
    fn take_diagonals(
        &mut self,
        lanes: &mut [Vec<Entry>; SLICE],
        own: &Range<usize>,
    ) -> Result<()> {
        let (mut seen, mut kept) = ([0; SLICE], [0; SLICE]);
        loop {
            let heads: [_; SLICE] = array::from_fn(|lane| lanes[lane].get(seen[lane]).copied());
            let base_of = |lane: usize| Some(i64::from(heads[lane]?.0) - lane as i64);
            let Some(base) = (0..SLICE).filter_map(base_of).min() else { break };
            let on_it = array::from_fn(|lane| heads[lane].filter(|_| base_of(lane) == Some(base)));
            let is_own = base >= own.start as i64 && base + SLICE as i64 <= own.end as i64;
            let is_stored =
                on_it.iter().flatten().count() >= if is_own { FEWEST_ON_A_DIAGONAL } else { SLICE };
            if is_stored {
                self.diagonals.push(base as u32, on_it)?;
            }
            for (lane, entry) in on_it.into_iter().enumerate() {
                let Some(entry) = entry else { continue };
                lanes[lane][kept[lane]] = entry;
                (seen[lane], kept[lane]) = (seen[lane] + 1, kept[lane] + usize::from(!is_stored));
            }
        }
        lanes.iter_mut().zip(kept).for_each(|(lane, kept)| lane.truncate(kept));
        Ok(())
    }

    /// Stores each row's n-th entry in the ELL part for as long as enough rows have one, and
    /// returns the part's width.
    fn take_ell(&mut self, slice: u32, lanes: &[Vec<Entry>; SLICE]) -> Result<usize> {
        let mut lengths = lanes.each_ref().map(Vec::len);
        lengths.sort_unstable();
        let width = lengths[SLICE - FEWEST_IN_ELL];
        for at in 0..width {
            let entries = lanes.each_ref().map(|lane| lane.get(at).copied());
            let base = entries.iter().flatten().fold(u32::MAX, |base, entry| base.min(entry.0));
            let columns = entries.map(|entry| entry.map_or(base, |(column, _)| column));
            if columns.iter().all(|&column| column - base <= u16::MAX.into()) {
                let offsets = columns.map(|column| (column - base) as u16);
                self.ell16.push(Ell16 { slice, base, offsets }, entries)?;
            } else {
                self.ell32.push(Ell32 { slice, columns }, entries)?;
            }
        }
        Ok(width)
    }

    /// Stores what is left: whole vectors as long rows, and the rest as COO.
    fn take_remainder(&mut self, slice: u32, lanes: [&[Entry]; SLICE]) -> Result<()> {
        let lanes = lanes.map(<[Entry]>::as_chunks::<SLICE>);
        let rows = (slice * SLICE as u32..).take(SLICE);
        for (row, (vectors, _)) in
            rows.clone().zip(lanes).filter(|(_, (vectors, _))| !vectors.is_empty())
        {
            for entries in vectors {
                self.long_row_entries.push(entries.map(|(column, _)| column), entries.map(Some))?;
            }
            self.long_rows
                .append(&[LongRow { row, end: self.long_row_entries.values.len() as u32 }])?;
        }
        for at in 0..lanes.iter().map(|(_, few)| few.len()).max().unwrap_or(0) {
            for (row, (_, few)) in rows.clone().zip(lanes) {
                let coo = few.get(at).map(|&(column, value)| CooEntry { value, column, row });
                self.remainder.append(coo.as_slice())?;
            }
        }
        Ok(())
    }
}

fn with_room<T: Pod + Send + Sync>(capacity: usize) -> Result<Buffer<T>> {
    // A mapping is a page at least, and growing takes a new one.
    let mut buffer = Buffer::zeroed(capacity.max(4096 / size_of::<T>()))?;
    buffer.restart(0).map(|()| buffer)
}
