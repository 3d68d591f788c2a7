//! Some rows of a system, for a caller that supplies the unknowns of the others.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ops::Range;

use itertools::Itertools;

use super::convergence::{Distance, Squares};
use super::dense::DenseRows;
use super::equations::SLICE;
use super::part::{Part, list_pages, normalize, refuse_zero_diagonal, scaling_loss, stored_rows};
use super::settings::{Settings, Variant};
use super::sparse::{Dependencies, Partition, SparseRows};
use crate::Result;
use crate::affinity::{Team, Worker, share};
use crate::data::memory::Census;
use crate::data::{Csr, SharedF64, SharedVector};
use crate::kernels::shared::ranges::{join, steps};

/// The range of a system's unknowns that a rank holds, cut into one block for each rank.
pub struct Window<'a> {
    /// The system's number for the first unknown. All else is counted from there.
    pub first: usize,
    /// In order. Dense rows need the whole system's unknowns, in static shares.
    pub blocks: &'a [Range<usize>],
    /// The block whose equations the slab has.
    pub own: usize,
    pub rhs: &'a [f64],
}

/// One block of rows, stored on the threads that will sweep it.
pub struct Slab {
    settings: Settings,
    parts: Vec<Part>,
    /// By thread.
    stages: Vec<Vec<Stage>>,
    /// By thread, its rows of the iterate that [`movement`](Self::movement) last measured.
    earlier: Vec<Vec<f64>>,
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

type Loaded = (Part, Vec<Stage>);

impl Slab {
    pub fn dense(
        team: &Team,
        fill: impl Fn(usize, &mut [f64]) + Sync,
        window: &Window,
        settings: &Settings,
    ) -> Result<Self> {
        let (rhs, own) = (window.rhs, &window.blocks[window.own]);
        Self::assemble(team, window, settings, &|worker| {
            let rows = share(own.len(), worker.threads(), worker.index());
            let (rows, place) =
                (own.start + rows.start..own.start + rows.end, (window.own, window.blocks.len()));
            let rows = DenseRows::in_block(settings.isa, rows, place, rhs, &fill)?;
            Ok((Part::Dense(rows), Vec::new()))
        })
    }

    /// `matrix` is as wide and as high as the window, and empty outside the slab's rows.
    pub fn sparse(team: &Team, matrix: &Csr, window: &Window, settings: &Settings) -> Result<Self> {
        let (rhs, own) = (window.rhs, &window.blocks[window.own]);
        let partition = Partition::new(matrix, team.threads());
        Self::assemble(team, window, settings, &|worker| {
            let Range { start, end } = partition.rows_of(worker.index());
            let rows = start.clamp(own.start, own.end)..end.clamp(own.start, own.end);
            let stages = stages(matrix, rows.clone(), window);
            let rows = SparseRows::new(settings.isa, matrix, rows, rhs, Dependencies::default())?;
            Ok((Part::Sparse(rows), stages))
        })
    }

    fn assemble(
        team: &Team,
        window: &Window,
        settings: &Settings,
        load: &(dyn Fn(&Worker) -> Result<Loaded> + Sync),
    ) -> Result<Self> {
        let (parts, stages): (Vec<_>, _) = team.region(load)?.into_iter().collect::<Result<_>>()?;
        refuse_zero_diagonal(&parts, window.first)?;
        Ok(Self {
            settings: settings.clone(),
            parts,
            stages,
            earlier: Vec::new(),
            unfinished: None,
        })
    }

    /// Completes the slab before its first sweep, and returns the power of two by which it has
    /// multiplied b. `gather` gives every rank's value of a number.
    pub fn normalize(&mut self, team: &Team, gather: impl Fn(f64) -> Vec<f64>) -> Result<i32> {
        normalize(team, &mut self.parts, gather)
    }

    /// What the slab's rows of `x` lose when they are divided by 2^`exponent`.
    pub fn scaling_loss(&self, team: &Team, x: &[SharedF64], exponent: i32) -> Result<Distance> {
        scaling_loss(team, &self.parts, x, exponent)
    }

    /// How far the slab's rows of `x` have moved since the last call, or since the restart.
    pub fn movement(&mut self, team: &Team, x: &[SharedF64]) -> Result<Distance> {
        self.earlier.resize(self.parts.len(), Vec::new());
        let parts = self.parts.iter().zip(&mut self.earlier);
        let moved = team.region_with(parts, |_, (part, earlier)| part.movement(x, earlier))?;
        Ok(moved.into_iter().sum())
    }

    /// Sets the slab's own unknowns to zero, each on the thread that will write it.
    pub fn restart(&mut self, team: &Team, iterates: &[SharedVector]) -> Result<()> {
        team.region_with(&mut self.parts, |_, part| iterates.iter().for_each(|x| part.restart(x)))?;
        self.earlier.clear();
        Ok(())
    }

    /// As much of sweep `k` as can be done without the blocks of `old` that are `missing`. Once
    /// none is, the sweep ends, and gives the slab's share of the squared residual of `old`.
    /// Any variant but `Relaxed` needs them all.
    ///
    /// # Safety
    /// `old` and `new` do not overlap, and no other thread uses either during the call.
    pub unsafe fn advance(
        &mut self,
        team: &Team,
        k: u64,
        [old, new]: [&[SharedF64]; 2],
        missing: &[bool],
    ) -> Result<Option<Squares>> {
        let (begins, ends) = (self.unfinished != Some(k), !missing.contains(&true));
        self.unfinished = (!ends).then_some(k);
        let is_there = |blocks: Range<usize>| !missing[blocks].contains(&true);
        // `Relaxed` goes by stages even when all is there, so that its rounding is always the same.
        let (jitter, in_stages) = (self.settings.jitter, self.settings.variant == Variant::Relaxed);
        let parts = self.parts.iter_mut().zip(&mut self.stages);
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

    pub fn list_pages(&self, census: &mut Census, iterates: &[SharedVector]) {
        list_pages(census, &self.parts, iterates);
    }

    /// The stored rows of a dense slab, by their number among `n`. The others are empty.
    pub fn dense_rows(&self, n: usize) -> Vec<&[f64]> {
        stored_rows(&self.parts, n)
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
