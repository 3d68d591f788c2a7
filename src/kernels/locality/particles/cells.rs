//! A cell list: finds the particles within a radius, in `f32` copies of the positions that are
//! sorted into a grid.
//!
//! Only the distance decides, and it has the same bits from both ends and on every instruction
//! set. So each pair is found from both ends or from neither, in any order of the particles.

use std::ops::Range;

use itertools::{Itertools, iproduct, izip};

use super::Cloud;
use super::grid::{Grid, ROWS};
use crate::Result;
use crate::affinity::{Team, share};
use crate::data::memory::{Census, Owners};
use crate::data::{Buffer, MemoryTracer, Untraced, split_mut};
use crate::kernels::ordering::{group_starts, sample_sort};
use crate::simd::{Cpu, MOST_F64_LANES};

const MOST_LANES: usize = 2 * MOST_F64_LANES;
/// A particle's columns are the bits of x, y and z, its index and its rank.
const COLUMNS: usize = 5;
const INDEX: usize = 3;
const RANK: usize = 4;
/// Each column is this much longer than a multiple of 4096 values. That leaves room for a vector
/// past the end, and keeps the columns out of each other's cache sets.
const STAGGER: usize = 832;

pub struct Cells {
    radius: f32,
    grid: Grid,
    /// Sort keys: each particle's cell in the high half, and its index in the low.
    entries: Buffer<u64>,
    scratch: Buffer<u64>,
    starts: Buffer<usize>,
    /// The columns, end to end. A *slot* is a particle's place in them, in the order of the cells.
    columns: Buffer<u32>,
}

/// The result of a neighbour search. The next search reuses its buffer.
#[derive(Default)]
pub struct Found {
    room: Vec<u32>,
    len: usize,
}

impl Found {
    #[inline(always)]
    pub fn values(&self) -> &[u32] {
        &self.room[..self.len]
    }

    /// Room for the result of searching `rows`, and for the rest of its last vector.
    #[inline(always)]
    fn room_for(&mut self, rows: &[Range<usize>]) -> &mut [u32] {
        let most = rows.iter().map(Range::len).sum::<usize>() + MOST_LANES;
        if self.room.len() < most {
            self.room.resize(most, 0);
        }
        &mut self.room
    }
}

impl Cells {
    pub fn new(team: &Team, cloud: Cloud, radius: f64) -> Result<Self> {
        let grid = Grid::new(cloud.side as f32, radius as f32);
        let height = cloud.len.next_multiple_of(4096) + STAGGER;
        let slots = iproduct!(0..COLUMNS, 0..team.threads()).map(|(column, thread)| {
            let Range { start, end } = share(cloud.len, team.threads(), thread);
            (thread, column * height + start..column * height + end)
        });
        Ok(Self {
            radius: radius as f32,
            grid,
            entries: Buffer::in_shares(team, cloud.len)?,
            scratch: Buffer::in_shares(team, cloud.len)?,
            starts: Buffer::in_shares(team, grid.cells() + 1)?,
            columns: Buffer::in_runs(team, COLUMNS * height, &Owners::new(slots))?,
        })
    }

    pub fn list_pages(&self, census: &mut Census) {
        census.shares(&self.entries);
        census.shares(&self.scratch);
        census.common(&self.starts);
        census.common(&self.columns);
    }

    /// Sorts the particles into the cells.
    pub fn fill(
        &mut self,
        team: &Team,
        position: &(dyn Fn(usize) -> [f64; 3] + Sync),
        ranks: &[u32],
    ) -> Result<()> {
        let (len, threads, grid) = (self.entries.len(), team.threads(), self.grid);
        let position = |index: usize| position(index).map(|value| value as f32);
        self.entries
            .fill_with(team, |index| u64::from(grid.cell(position(index))) << 32 | index as u64)?;
        sample_sort(team, &mut self.entries, &mut self.scratch)?;
        group_starts(team, &self.entries, &mut self.starts)?;

        let height = self.columns.len() / COLUMNS;
        let mut columns = self
            .columns
            .chunks_mut(height)
            .map(|all| split_mut(&mut all[..len], threads, 1))
            .collect_vec();
        let parts = std::iter::from_fn(|| {
            columns.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>()
        });
        team.region_with(parts, |worker, mut columns| {
            for (slot, &entry) in self.entries[worker.share(len)].iter().enumerate() {
                let index = entry as u32;
                let [x, y, z] = position(index as usize).map(f32::to_bits);
                for (column, value) in
                    columns.iter_mut().zip([x, y, z, index, ranks[index as usize]])
                {
                    column[slot] = value;
                }
            }
        })?;
        Ok(())
    }

    #[inline(always)]
    fn column(&self, number: usize) -> &[u32] {
        let height = self.columns.len() / COLUMNS;
        &self.columns[number * height..][..height]
    }

    /// Finds the indices of the particles near `centre`, one there included; or, with `RANKS`,
    /// their ranks.
    #[inline(always)]
    pub fn neighbours<C: Cpu, const RANKS: bool>(
        &self,
        cpu: C,
        centre: [f64; 3],
        found: &mut Found,
        tracer: &mut impl MemoryTracer,
    ) {
        self.neighbours_in::<C, RANKS>(cpu, &self.search(centre, tracer), found, tracer);
    }

    /// The same, for a search that has been begun.
    #[inline(always)]
    pub fn neighbours_in<C: Cpu, const RANKS: bool>(
        &self,
        cpu: C,
        search: &Search,
        found: &mut Found,
        tracer: &mut impl MemoryTracer,
    ) {
        let labels = self.column(if RANKS { RANK } else { INDEX });
        let (room, mut len) = (found.room_for(&search.rows), 0);
        for row in &search.rows {
            for slot in vectors::<C>(row) {
                let is_near = search.test(cpu, slot..row.end, tracer);
                len += keep(cpu, is_near, load::<C>(&labels[slot..], tracer), &mut room[len..]);
            }
        }
        found.len = len;
    }

    /// Finds the neighbours whose indices are in `own` and whose ranks are above `rank`, and all
    /// those outside `own`.
    #[inline(always)]
    pub fn partners<C: Cpu>(
        &self,
        cpu: C,
        (centre, rank): ([f64; 3], u32),
        own: &Range<usize>,
        [later, foreign]: &mut [Found; 2],
    ) {
        let tracer = &mut Untraced;
        let (search, indices, ranks) =
            (self.search(centre, tracer), self.column(INDEX), self.column(RANK));
        let (mut lens, rooms) =
            ([0; 2], [later.room_for(&search.rows), foreign.room_for(&search.rows)]);
        let (first, count) = (cpu.splat_u32s(own.start as u32), cpu.splat_u32s(own.len() as u32));
        for row in &search.rows {
            for slot in vectors::<C>(row) {
                let is_near = search.test(cpu, slot..row.end, tracer);
                let indices = load::<C>(&indices[slot..], tracer);
                let is_own = cpu.less_than_u32s(cpu.sub_u32s(indices, first), count);
                let is_later =
                    cpu.less_than_u32s(cpu.splat_u32s(rank), load::<C>(&ranks[slot..], tracer));
                let is_later = cpu.and_m32s(is_near, cpu.and_m32s(is_own, is_later));
                let is_foreign = cpu.and_m32s(is_near, cpu.not_m32s(is_own));
                lens[0] += keep(cpu, is_later, indices, &mut rooms[0][lens[0]..]);
                lens[1] += keep(cpu, is_foreign, indices, &mut rooms[1][lens[1]..]);
            }
        }
        [later.len, foreign.len] = lens;
    }

    /// Finds the rows that the sphere about `centre` meets.
    #[inline(always)]
    pub fn search(&self, centre: [f64; 3], tracer: &mut impl MemoryTracer) -> Search<'_> {
        let (centre, starts) = (centre.map(|value| value as f32), &self.starts[..]);
        let ([firsts, ends], mut rows) = (self.grid.spans(centre), [const { 0..0 }; ROWS]);
        for (row, first, end) in izip!(&mut rows, firsts, ends) {
            let (start, end) = (&starts[first as usize], &starts[end as usize]);
            tracer.touch(start);
            tracer.touch(end);
            *row = *start..*end;
        }
        let coordinates = [self.column(0), self.column(1), self.column(2)];
        Search { coordinates, centre, radius_squared: self.radius * self.radius, rows }
    }
}

pub struct Search<'a> {
    coordinates: [&'a [u32]; 3],
    centre: [f32; 3],
    radius_squared: f32,
    /// The slots that the sphere may hold.
    rows: [Range<usize>; ROWS],
}

impl Search<'_> {
    /// Which of the first vector of `slots` are within the radius.
    #[inline(always)]
    fn test<C: Cpu>(&self, cpu: C, slots: Range<usize>, tracer: &mut impl MemoryTracer) -> C::m32s {
        const LANES: [u32; MOST_LANES] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let mut squared = cpu.splat_f32s(0.0);
        for (all, centre) in self.coordinates.into_iter().zip(self.centre) {
            let values = cpu.transmute_f32s_u32s(load::<C>(&all[slots.start..], tracer));
            let offset = cpu.sub_f32s(values, cpu.splat_f32s(centre));
            squared = cpu.add_f32s(squared, cpu.mul_f32s(offset, offset));
        }
        let lanes = load::<C>(&LANES, &mut Untraced);
        let is_slot = cpu.less_than_u32s(lanes, cpu.splat_u32s(slots.len() as u32));
        cpu.and_m32s(is_slot, cpu.less_than_f32s(squared, cpu.splat_f32s(self.radius_squared)))
    }
}

/// The first slot of each vector of a row. An empty row has one too, which avoids a mispredicted
/// branch.
#[inline(always)]
fn vectors<C: Cpu>(row: &Range<usize>) -> impl Iterator<Item = usize> {
    (0..row.len().div_ceil(C::F32_LANES).max(1)).map(|vector| row.start + vector * C::F32_LANES)
}

#[inline(always)]
fn load<C: Cpu>(from: &[u32], tracer: &mut impl MemoryTracer) -> C::u32s {
    let values = &from[..C::U32_LANES];
    tracer.touch(values);
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(values))
}

/// Writes the selected values at the start of `room`, and counts them.
#[inline(always)]
fn keep<C: Cpu>(cpu: C, selected: C::m32s, values: C::u32s, room: &mut [u32]) -> usize {
    let (packed, count) = cpu.compress_u32s(selected, values);
    room[..C::U32_LANES].copy_from_slice(bytemuck::cast_slice(&[packed]));
    count
}
