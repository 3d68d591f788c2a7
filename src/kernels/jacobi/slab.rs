//! Some rows of a system, for a caller that supplies the unknowns of the others.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ops::Range;

use itertools::Itertools;

use super::convergence::Squares;
use super::dense::{DenseRows, FillRow};
use super::equations::SLICE;
use super::part::Part;
use super::settings::{Settings, Variant};
use super::sparse::{Dependencies, Partition, SparseRows};
use crate::Result;
use crate::affinity::Team;
use crate::data::{Csr, SharedF64};
use crate::kernels::shared::ranges::{join, steps};

/// The range of a system's unknowns that a rank holds, cut into one block for each rank. All is
/// counted from its start.
pub struct Window<'a> {
    /// In order. Dense rows need the whole system's unknowns, in static shares.
    pub blocks: &'a [Range<usize>],
    /// The block whose equations the slab has.
    pub own: usize,
    pub rhs: &'a [f64],
}

/// One rank's rows, numbered from the start of its window.
pub enum Block<'a> {
    Dense(FillRow<'a>),
    /// As wide and as high as the window, and empty outside the rank's rows.
    Sparse(&'a Csr),
}

/// How far a team has come in its sweep of one block of rows.
pub struct Slab {
    settings: Settings,
    /// By thread.
    stages: Vec<Vec<Stage>>,
    /// The sweep that has been begun and not ended.
    unfinished: Option<u64>,
}

/// The sparse rows of one thread that can be swept once the same blocks are there.
struct Stage {
    blocks: Range<usize>,
    slices: Vec<Range<usize>>,
    /// Their share of the squared residual, once swept.
    squares: Option<Squares>,
}

impl Slab {
    /// Also gives the parts, which it has stored on the threads that will sweep them.
    pub fn new(
        team: &Team,
        block: Block,
        window: &Window,
        settings: &Settings,
    ) -> Result<(Self, Vec<Part>)> {
        let (isa, rhs, own) = (settings.isa, window.rhs, &window.blocks[window.own]);
        let loaded = match block {
            Block::Dense(fill) => team.region(|worker| {
                let rows = worker.share(own.len());
                let rows = own.start + rows.start..own.start + rows.end;
                let rows =
                    DenseRows::in_block(isa, rows, (window.own, window.blocks.len()), rhs, fill)?;
                Ok((Part::Dense(rows), Vec::new()))
            }),
            Block::Sparse(matrix) => {
                let partition = Partition::new(matrix, team.threads());
                team.region(|worker| {
                    let Range { start, end } = partition.rows_of(worker.index());
                    let rows = start.clamp(own.start, own.end)..end.clamp(own.start, own.end);
                    let stages = stages(matrix, rows.clone(), window);
                    let rows = SparseRows::new(isa, matrix, rows, rhs, Dependencies::default())?;
                    Ok((Part::Sparse(rows), stages))
                })
            }
        }?;
        let (parts, stages) = loaded.into_iter().collect::<Result<_>>()?;
        Ok((Self { settings: settings.clone(), stages, unfinished: None }, parts))
    }

    /// As much of sweep `k` as can be done without the blocks of `old` that are `missing`. Once
    /// none is, the sweep ends, and gives the slab's share of the squared residual of `old`.
    /// Any variant but `Relaxed` needs them all.
    ///
    /// # Safety
    /// `parts` came with this slab. `old` and `new` do not overlap, and no other thread uses either
    /// during the call.
    pub unsafe fn advance(
        &mut self,
        team: &Team,
        parts: &mut [Part],
        k: u64,
        [old, new]: [&[SharedF64]; 2],
        missing: &[bool],
    ) -> Result<Option<Squares>> {
        let (begins, ends) = (self.unfinished != Some(k), !missing.contains(&true));
        self.unfinished = (!ends).then_some(k);
        let is_there = |blocks: Range<usize>| !missing[blocks].contains(&true);
        // `Relaxed` goes by stages even when all is there, so that its rounding is always the same.
        let (jitter, in_stages) = (self.settings.jitter, self.settings.variant == Variant::Relaxed);
        let parts = parts.iter_mut().zip(&mut self.stages);
        let squares = team.region_with(parts, |worker, (part, stages)| {
            if begins {
                jitter.delay(worker, k);
            }
            match part {
                Part::Dense(rows) if in_stages => {
                    if begins {
                        rows.begin();
                    }
                    while rows.find_ready(is_there) {
                        // SAFETY: nobody writes `old` in this region.
                        unsafe { rows.step(old) };
                    }
                    if ends { rows.add_segments(old, new) } else { Squares::default() }
                }
                Part::Sparse(rows) if in_stages => {
                    let due = stages.iter_mut().filter(|stage| stage.squares.is_none());
                    for stage in due.filter(|stage| is_there(stage.blocks.clone())) {
                        // SAFETY: nobody writes `old`, and each thread has its own rows of `new`.
                        let sweep = |slices| unsafe { rows.sweep_slices(slices, old, new) };
                        stage.squares = Some(stage.slices.iter().cloned().map(sweep).sum());
                    }
                    stages.iter_mut().filter_map(|stage| stage.squares.take_if(|_| ends)).sum()
                }
                // SAFETY: as for the slices.
                whole => unsafe { whole.sweep(old, new) },
            }
        })?;
        Ok(ends.then(|| squares.into_iter().sum()))
    }
}

fn stages(matrix: &Csr, rows: Range<usize>, window: &Window) -> Vec<Stage> {
    let block_of =
        |&column: &u32| window.blocks.partition_point(|block| block.end <= column as usize);
    let mut slices = BTreeMap::<_, Vec<_>>::new();
    for (slice, rows) in steps(rows, SLICE).enumerate() {
        let ends = rows.flat_map(|row| matrix.row(row).0).minmax().into_option();
        let blocks = ends.map_or([window.own; 2], |ends| <[_; 2]>::from(ends).map(block_of));
        slices.entry(blocks).or_default().push(slice..slice + 1);
    }
    let stage = |([first, last], slices): ([usize; 2], Vec<_>)| Stage {
        blocks: first..last + 1,
        slices: slices.into_iter().coalesce(join).collect(),
        squares: None,
    };
    slices.into_iter().map(stage).collect()
}
