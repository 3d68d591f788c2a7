//! Finds the particles within a radius, in `f32` copies that are sorted into a grid of cells.
//!
//! Only the distance decides, and it has the same bits from both ends and on every instruction
//! set. So each pair is found from both ends or from neither, in any order of the particles.

use std::ops::Range;

use arrayvec::ArrayVec;
use itertools::izip;

use super::Cloud;
use crate::Result;
use crate::affinity::Team;
use crate::data::{Buffer, split_mut};
use crate::kernels::cache::Probe;
use crate::kernels::ordering::{group_starts, sample_sort};
use crate::kernels::simd::{Cpu, Lanes};

/// Cells are this much shorter along x, so that a search can trim each row to its sphere.
const ROW_DIVISIONS: usize = 4;
/// Cells and rows are reckoned with a radius this much larger, which covers rounding.
const MARGIN: f32 = 1.002;
const MOST_LANES: usize = 16;

pub struct Cells {
    radius: f32,
    /// The rows along y, and along z.
    rows: usize,
    row_width: f32,
    /// Each particle's cell, above its index.
    entries: Buffer<u64>,
    scratch: Buffer<u64>,
    starts: Buffer<usize>,
    /// By slot, with room for a vector past the end.
    coordinates: [Buffer<f32>; 3],
    indices: Buffer<u32>,
    ranks: Buffer<u32>,
}

/// The result of a search, in room that the next one uses again.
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
    pub fn new(cloud: Cloud, radius: f64) -> Result<Self> {
        let (radius, side) = (radius as f32, cloud.side as f32);
        let (rows, slots) = (((side / (MARGIN * radius)) as usize).max(1), cloud.len + MOST_LANES);
        Ok(Self {
            radius,
            rows,
            row_width: side / rows as f32,
            entries: Buffer::zeroed(cloud.len)?,
            scratch: Buffer::zeroed(cloud.len)?,
            starts: Buffer::zeroed(ROW_DIVISIONS * rows.pow(3) + 1)?,
            coordinates: [Buffer::zeroed(slots)?, Buffer::zeroed(slots)?, Buffer::zeroed(slots)?],
            indices: Buffer::zeroed(slots)?,
            ranks: Buffer::zeroed(slots)?,
        })
    }

    /// Sorts the particles into the cells.
    pub fn fill(
        &mut self,
        team: &Team,
        position: &(dyn Fn(usize) -> [f64; 3] + Sync),
        ranks: &[u32],
    ) -> Result<()> {
        let (len, threads, grid) = (self.entries.len(), team.threads(), self.grid());
        let position = |index: usize| position(index).map(|value| value as f32);
        team.region_with(split_mut(&mut self.entries, threads, 1), |worker, entries| {
            for (entry, index) in entries.iter_mut().zip(worker.share(len)) {
                let [x, y, z] = position(index);
                let cell = grid.first_cell(grid.row(y), grid.row(z)) + grid.column(x);
                *entry = (cell as u64) << 32 | index as u64;
            }
        })?;
        sample_sort(team, &mut self.entries, &mut self.scratch)?;
        group_starts(team, &self.entries, &mut self.starts)?;

        let [xs, ys, zs] =
            self.coordinates.each_mut().map(|all| split_mut(&mut all[..len], threads, 1));
        let [indices, slot_ranks] =
            [&mut self.indices, &mut self.ranks].map(|all| split_mut(&mut all[..len], threads, 1));
        team.region_with(
            izip!(xs, ys, zs, indices, slot_ranks),
            |worker, (xs, ys, zs, indices, slot_ranks)| {
                for (slot, &entry) in self.entries[worker.share(len)].iter().enumerate() {
                    indices[slot] = entry as u32;
                    slot_ranks[slot] = ranks[indices[slot] as usize];
                    [xs[slot], ys[slot], zs[slot]] = position(indices[slot] as usize);
                }
            },
        )?;
        Ok(())
    }

    /// Finds the indices of the particles near `centre`, one there included; or, with `RANKS`,
    /// their ranks.
    #[inline(always)]
    pub fn neighbours<C: Cpu, const RANKS: bool>(
        &self,
        cpu: C,
        centre: [f64; 3],
        found: &mut Found,
        probe: &mut impl Probe,
    ) {
        let (search, labels) =
            (self.search(centre, probe), if RANKS { &self.ranks[..] } else { &self.indices[..] });
        let (room, mut len) = (found.room_for(&search.rows), 0);
        for row in &search.rows {
            for slot in row.clone().step_by(f32::lanes::<C>()) {
                let is_near = search.test(cpu, slot..row.end, probe);
                len += keep(cpu, is_near, load::<C>(&labels[slot..], probe), &mut room[len..]);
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
        probe: &mut impl Probe,
    ) {
        let (search, indices, ranks) =
            (self.search(centre, probe), &self.indices[..], &self.ranks[..]);
        let (mut lens, rooms) =
            ([0; 2], [later.room_for(&search.rows), foreign.room_for(&search.rows)]);
        let (first, count) = (cpu.splat_u32s(own.start as u32), cpu.splat_u32s(own.len() as u32));
        for row in &search.rows {
            for slot in row.clone().step_by(f32::lanes::<C>()) {
                let is_near = search.test(cpu, slot..row.end, probe);
                let indices = load::<C>(&indices[slot..], probe);
                let is_own = cpu.less_than_u32s(cpu.sub_u32s(indices, first), count);
                let is_later =
                    cpu.less_than_u32s(cpu.splat_u32s(rank), load::<C>(&ranks[slot..], probe));
                let is_later = cpu.and_m32s(is_near, cpu.and_m32s(is_own, is_later));
                let is_foreign = cpu.and_m32s(is_near, cpu.not_m32s(is_own));
                lens[0] += keep(cpu, is_later, indices, &mut rooms[0][lens[0]..]);
                lens[1] += keep(cpu, is_foreign, indices, &mut rooms[1][lens[1]..]);
            }
        }
        [later.len, foreign.len] = lens;
    }

    /// The slots that the sphere about `centre` may hold, in each of the nine rows that it may meet.
    #[inline(always)]
    fn search(&self, centre: [f64; 3], probe: &mut impl Probe) -> Search<'_> {
        let (centre, grid, starts) =
            (centre.map(|value| value as f32), self.grid(), &self.starts[..]);
        let ([x, y, z], reach) = (centre, MARGIN * self.radius);
        // Each row at or beside that of a coordinate, with its distance.
        let around = |at: f32| {
            let (row, past) = (grid.row(at), at - grid.row(at) as f32 * self.row_width);
            [(row.wrapping_sub(1), past), (row, 0.0), (row + 1, self.row_width - past)]
        };
        let mut rows = ArrayVec::new();
        for (layer, dz) in around(z) {
            for (row, dy) in around(y) {
                let squared = reach * reach - dy * dy - dz * dz;
                if layer < self.rows && row < self.rows && squared > 0.0 {
                    let (first, half) = (grid.first_cell(row, layer), squared.sqrt());
                    let start = &starts[first + grid.column(x - half)];
                    let end = &starts[first + grid.column(x + half) + 1];
                    probe.touch(start);
                    probe.touch(end);
                    rows.push(*start..*end);
                }
            }
        }
        let coordinates = self.coordinates.each_ref().map(|all| &all[..]);
        Search { coordinates, centre, radius_squared: self.radius * self.radius, rows }
    }

    #[inline(always)]
    fn grid(&self) -> Grid {
        Grid { rows: self.rows as u32, rows_per_length: self.row_width.recip() }
    }
}

/// Numbers the cells. Those at the walls also hold what lies beyond.
#[derive(Clone, Copy)]
struct Grid {
    rows: u32,
    rows_per_length: f32,
}

impl Grid {
    #[inline(always)]
    fn row(self, at: f32) -> usize {
        ((at * self.rows_per_length) as u32).min(self.rows - 1) as usize
    }

    #[inline(always)]
    fn column(self, x: f32) -> usize {
        const DIVISIONS: u32 = ROW_DIVISIONS as u32;
        ((x * (self.rows_per_length * DIVISIONS as f32)) as u32).min(DIVISIONS * self.rows - 1)
            as usize
    }

    #[inline(always)]
    fn first_cell(self, row: usize, layer: usize) -> usize {
        (layer * self.rows as usize + row) * self.rows as usize * ROW_DIVISIONS
    }
}

struct Search<'a> {
    coordinates: [&'a [f32]; 3],
    centre: [f32; 3],
    radius_squared: f32,
    rows: ArrayVec<Range<usize>, 9>,
}

impl Search<'_> {
    /// Which of the first vector of `slots` are within the radius.
    #[inline(always)]
    fn test<C: Cpu>(&self, cpu: C, slots: Range<usize>, probe: &mut impl Probe) -> C::m32s {
        const LANES: [u32; MOST_LANES] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let mut squared = cpu.splat_f32s(0.0);
        for (all, centre) in self.coordinates.into_iter().zip(self.centre) {
            let values = &all[slots.start..][..f32::lanes::<C>()];
            probe.touch(values);
            let offset = cpu.sub_f32s(f32::load::<C>(values), cpu.splat_f32s(centre));
            squared = cpu.add_f32s(squared, cpu.mul_f32s(offset, offset));
        }
        let lanes = cpu.transmute_u32s_f32s(f32::load::<C>(bytemuck::cast_slice(&LANES)));
        let is_slot = cpu.less_than_u32s(lanes, cpu.splat_u32s(slots.len() as u32));
        cpu.and_m32s(is_slot, cpu.less_than_f32s(squared, cpu.splat_f32s(self.radius_squared)))
    }
}

#[inline(always)]
fn load<C: Cpu>(from: &[u32], probe: &mut impl Probe) -> C::u32s {
    let values = &from[..C::U32_LANES];
    probe.touch(values);
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(values))
}

/// Writes the selected values at the start of `room`, and counts them.
#[inline(always)]
fn keep<C: Cpu>(cpu: C, selected: C::m32s, values: C::u32s, room: &mut [u32]) -> usize {
    let (packed, count) = cpu.compress_u32s(selected, values);
    room[..C::U32_LANES].copy_from_slice(bytemuck::cast_slice(&[packed]));
    count
}
