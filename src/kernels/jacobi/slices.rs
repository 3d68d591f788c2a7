//! Sparse rows in slices of eight, stored so that a vector takes one entry of each row.
//!
//! A slice is a few *bands* of eight values, with zeros where a row has no entry. A band whose
//! columns are consecutive needs one index, and loads x whole. Any other has an index for each row:
//! a short one if the columns lie close. What too few rows share goes to a *tail* for each row,
//! eight entries at a time, and the last few are *scraps*.

use std::array;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::Result;
use crate::data::memory::Census;
use crate::data::{Buffer, Csr};
use crate::error::require;

pub const SLICE: usize = 8;
/// With fewer entries than these, a band would take far more room than scraps do.
const FEWEST_ON_A_DIAGONAL: usize = 4;
const FEWEST_GATHERED: usize = 5;

/// Where a slice starts in each list.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Start {
    pub diagonal: u32,
    pub near: u32,
    pub far: u32,
    pub tail: u32,
    pub scrap: u32,
}

/// The columns of a band that lie close, from the first of them.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Near {
    pub slice: u32,
    pub base: u32,
    pub offsets: [u16; SLICE],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Far {
    pub slice: u32,
    pub columns: [u32; SLICE],
}

/// A row's tail lies between the `end` of the one before and its own.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tail {
    pub row: u32,
    pub end: u32,
}

/// One entry. The rows of a slice take turns, so that one loop serves them all without waiting for a sum.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Scrap {
    pub value: f64,
    pub column: u32,
    pub row: u32,
}

/// Eight values at a time, each eight with its `Index`.
pub struct Eights<Index> {
    pub indices: Buffer<Index>,
    pub values: Buffer<[f64; SLICE]>,
}

impl<Index: Pod + Send + Sync> Eights<Index> {
    fn with_room(capacity: usize) -> Result<Self> {
        Ok(Self { indices: with_room(capacity)?, values: with_room(capacity)? })
    }

    fn push(&mut self, index: Index, entries: [Option<Entry>; SLICE]) -> Result<()> {
        self.values.append(&[entries.map(|entry| entry.map_or(0.0, |(_, value)| value))])?;
        self.indices.append(&[index])
    }

    fn lists(&self) -> [&[u8]; 2] {
        [bytemuck::cast_slice(&self.indices), bytemuck::cast_slice(&self.values)]
    }
}

/// Some rows of a matrix, less the diagonal, and counted from the first. A zero that fills a band
/// stands in the column of one of the band's entries, or within a slice's height of it among these
/// rows' own.
pub struct Slices {
    /// One more than there are slices.
    pub starts: Buffer<Start>,
    /// Each with its first column.
    pub diagonals: Eights<u32>,
    pub near: Eights<Near>,
    pub far: Eights<Far>,
    /// They begin with an empty one.
    pub tails: Buffer<Tail>,
    pub tail_entries: Eights<[u32; SLICE]>,
    pub scraps: Buffer<Scrap>,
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
            diagonals: Eights::with_room(entries / SLICE)?,
            near: Eights::with_room(entries / SLICE)?,
            far: Eights::with_room(0)?,
            tails: Buffer::touched(1)?,
            tail_entries: Eights::with_room(0)?,
            scraps: with_room(0)?,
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
            let bands = slices.take_gathered(slice, &lanes)?;
            slices.take_rest(
                slice,
                lanes.each_ref().map(|lane| lane.get(bands..).unwrap_or_default()),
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

    fn lists(&self) -> impl Iterator<Item = &[u8]> {
        use bytemuck::cast_slice as bytes;
        let Self { starts, diagonals, near, far, tails, tail_entries, scraps } = self;
        let eights = [diagonals.lists(), near.lists(), far.lists(), tail_entries.lists()];
        eights.into_iter().flatten().chain([bytes(starts), bytes(tails), bytes(scraps)])
    }

    fn mark_start(&mut self) -> Result<()> {
        let lengths = [
            self.diagonals.values.len(),
            self.near.values.len(),
            self.far.values.len(),
            self.tails.len() - 1,
            self.scraps.len(),
        ];
        let [diagonal, near, far, tail, scrap] = lengths.map(|length| length as u32);
        self.starts.append(&[Start { diagonal, near, far, tail, scrap }])
    }

    /// Moves the diagonals that enough lanes share into bands. Only among the `own` columns may a
    /// lane read what its row does not need, since other threads write the rest at any time.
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
            let is_band =
                on_it.iter().flatten().count() >= if is_own { FEWEST_ON_A_DIAGONAL } else { SLICE };
            if is_band {
                self.diagonals.push(base as u32, on_it)?;
            }
            for (lane, entry) in on_it.into_iter().enumerate() {
                let Some(entry) = entry else { continue };
                lanes[lane][kept[lane]] = entry;
                (seen[lane], kept[lane]) = (seen[lane] + 1, kept[lane] + usize::from(!is_band));
            }
        }
        lanes.iter_mut().zip(kept).for_each(|(lane, kept)| lane.truncate(kept));
        Ok(())
    }

    /// Makes a band of each lane's n-th entry for as long as enough have one, and counts the bands.
    fn take_gathered(&mut self, slice: u32, lanes: &[Vec<Entry>; SLICE]) -> Result<usize> {
        let mut lengths = lanes.each_ref().map(Vec::len);
        lengths.sort_unstable();
        let bands = lengths[SLICE - FEWEST_GATHERED];
        for at in 0..bands {
            let entries = lanes.each_ref().map(|lane| lane.get(at).copied());
            let base = entries.iter().flatten().fold(u32::MAX, |base, entry| base.min(entry.0));
            let columns = entries.map(|entry| entry.map_or(base, |(column, _)| column));
            if columns.iter().all(|&column| column - base <= u16::MAX.into()) {
                let offsets = columns.map(|column| (column - base) as u16);
                self.near.push(Near { slice, base, offsets }, entries)?;
            } else {
                self.far.push(Far { slice, columns }, entries)?;
            }
        }
        Ok(bands)
    }

    fn take_rest(&mut self, slice: u32, lanes: [&[Entry]; SLICE]) -> Result<()> {
        let lanes = lanes.map(<[Entry]>::as_chunks::<SLICE>);
        let rows = (slice * SLICE as u32..).take(SLICE);
        for (row, (eights, _)) in
            rows.clone().zip(lanes).filter(|(_, (eights, _))| !eights.is_empty())
        {
            for entries in eights {
                self.tail_entries.push(entries.map(|(column, _)| column), entries.map(Some))?;
            }
            self.tails.append(&[Tail { row, end: self.tail_entries.values.len() as u32 }])?;
        }
        for at in 0..lanes.iter().map(|(_, few)| few.len()).max().unwrap_or(0) {
            for (row, (_, few)) in rows.clone().zip(lanes) {
                let scrap = few.get(at).map(|&(column, value)| Scrap { value, column, row });
                self.scraps.append(scrap.as_slice())?;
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
