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

/// Where a slice starts in each list. Its bands are the diagonal ones, the near and then the far.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Start {
    pub band: u32,
    pub near: u32,
    pub far: u32,
    pub tail: u32,
    pub scrap: u32,
}

/// A row's tail lies between the `end` of the one before and its own.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tail {
    pub lane: u32,
    pub end: u32,
}

/// One entry. The rows of a slice take turns, so that one loop serves them all without waiting for a sum.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Scrap {
    pub value: f64,
    pub column: u32,
    pub lane: u32,
}

/// Some rows of a matrix, less the diagonal. A zero that fills a band stands in the column of one of
/// the band's entries, or within a slice's height of it among these rows' own.
pub struct Slices {
    /// One more than there are slices.
    pub starts: Buffer<Start>,
    pub values: Buffer<[f64; SLICE]>,
    /// The first column of each band.
    pub bases: Buffer<u32>,
    /// Each lane's column, from the base.
    pub near: Buffer<[u16; SLICE]>,
    pub far: Buffer<[u32; SLICE]>,
    /// They begin with an empty one.
    pub tails: Buffer<Tail>,
    pub tail_columns: Buffer<[u32; SLICE]>,
    pub tail_values: Buffer<[f64; SLICE]>,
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
            values: with_room(entries / SLICE)?,
            bases: with_room(entries / SLICE)?,
            near: with_room(0)?,
            far: with_room(0)?,
            tails: Buffer::touched(1)?,
            tail_columns: with_room(0)?,
            tail_values: with_room(0)?,
            scraps: with_room(0)?,
        };
        let mut lanes: [Vec<Entry>; SLICE] = Default::default();
        for first in rows.clone().step_by(SLICE) {
            for (row, lane) in (first..).zip(&mut lanes) {
                let (columns, values) =
                    if row < rows.end { matrix.row(row) } else { (&[][..], &[][..]) };
                let entries = columns.iter().copied().zip(values.iter().copied());
                lane.clear();
                lane.extend(entries.filter(|&(column, _)| column as usize != row));
            }
            slices.mark_start()?;
            slices.take_diagonals(&mut lanes, &rows)?;
            let bands = slices.take_gathered(&lanes)?;
            slices.take_rest(lanes.each_ref().map(|lane| lane.get(bands..).unwrap_or_default()))?;
        }
        slices.mark_start()?;
        Ok(slices)
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        self.lists().into_iter().for_each(|list| census.own(thread, list));
    }

    pub fn bytes(&self) -> usize {
        self.lists().iter().map(|list| list.len()).sum()
    }

    fn lists(&self) -> [&[u8]; 9] {
        use bytemuck::cast_slice as bytes;
        [
            bytes(&self.starts),
            bytes(&self.values),
            bytes(&self.bases),
            bytes(&self.near),
            bytes(&self.far),
            bytes(&self.tails),
            bytes(&self.tail_columns),
            bytes(&self.tail_values),
            bytes(&self.scraps),
        ]
    }

    fn mark_start(&mut self) -> Result<()> {
        let lengths = [
            self.values.len(),
            self.near.len(),
            self.far.len(),
            self.tails.len() - 1,
            self.scraps.len(),
        ];
        let [band, near, far, tail, scrap] = lengths.map(|length| length as u32);
        self.starts.append(&[Start { band, near, far, tail, scrap }])
    }

    fn push_band(&mut self, base: u32, entries: [Option<Entry>; SLICE]) -> Result<()> {
        self.values.append(&[entries.map(|entry| entry.map_or(0.0, |(_, value)| value))])?;
        self.bases.append(&[base])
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
                self.push_band(base as u32, on_it)?;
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
    fn take_gathered(&mut self, lanes: &[Vec<Entry>; SLICE]) -> Result<usize> {
        let mut lengths = lanes.each_ref().map(Vec::len);
        lengths.sort_unstable();
        let bands = lengths[SLICE - FEWEST_GATHERED];
        for takes_near in [true, false] {
            for at in 0..bands {
                let entries = lanes.each_ref().map(|lane| lane.get(at).copied());
                let base = entries.iter().flatten().fold(u32::MAX, |base, entry| base.min(entry.0));
                let offsets = entries.map(|entry| entry.map_or(0, |(column, _)| column - base));
                match offsets.iter().all(|&offset| offset <= u16::MAX.into()) {
                    is_near if is_near != takes_near => continue,
                    true => self.near.append(&[offsets.map(|offset| offset as u16)])?,
                    false => self.far.append(&[offsets])?,
                }
                self.push_band(base, entries)?;
            }
        }
        Ok(bands)
    }

    fn take_rest(&mut self, lanes: [&[Entry]; SLICE]) -> Result<()> {
        let lanes = lanes.map(<[Entry]>::as_chunks::<SLICE>);
        for (lane, (eights, _)) in (0..).zip(lanes).filter(|(_, (eights, _))| !eights.is_empty()) {
            for entries in eights {
                self.tail_columns.append(&[entries.map(|(column, _)| column)])?;
                self.tail_values.append(&[entries.map(|(_, value)| value)])?;
            }
            self.tails.append(&[Tail { lane, end: self.tail_values.len() as u32 }])?;
        }
        for at in 0..lanes.iter().map(|(_, few)| few.len()).max().unwrap_or(0) {
            for (lane, (_, few)) in (0..).zip(lanes) {
                let scrap = few.get(at).map(|&(column, value)| Scrap { value, column, lane });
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
