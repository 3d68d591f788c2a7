//! Jacobi's iteration on block rows. Each sweep needs the unknowns of the sweep before.
#![allow(unsafe_code)]

use std::ops::Range;

use anyhow::Result;
use itertools::Itertools;

use super::Ranks;
use super::halo::{Halo, Wanted};
use super::mapper::BlockRows;
use crate::affinity::Team;
use crate::data::memory::{Census, Owners};
use crate::data::{Csr, SharedVector};
use crate::kernels::jacobi::{
    Distance, Goal, Log, Plateau, Settings, Slab, Squares, Summary, Variant, Window, stalled,
};
use crate::kernels::shared::norms::times_power_of_two;

/// One rank's rows, numbered from the start of its window.
pub enum Block<'a> {
    Dense(&'a (dyn Fn(usize, &mut [f64]) + Sync)),
    Sparse(&'a Csr),
}

pub struct BlockJacobi {
    ranks: Ranks,
    settings: Settings,
    own: Range<usize>,
    slab: Slab,
    halo: Halo,
    /// Windows of the even iterates, and of the odd ones.
    iterates: [SharedVector; 2],
    answer: usize,
    /// The iterates are those of b times 2 to this power.
    pub exponent: i32,
}

impl BlockJacobi {
    /// `rhs` is this rank's window of b.
    pub fn new(
        team: &Team,
        layout: &BlockRows,
        rows: Block,
        rhs: &[f64],
        settings: &Settings,
    ) -> Result<Self> {
        let (ranks, mut settings) = (layout.ranks.clone(), settings.clone());
        // Each rank meets noise of its own.
        settings.jitter.seed = settings.jitter.seed.wrapping_add(ranks.rank() as u64);
        let blocks = &(0..ranks.count()).map(|rank| layout.place_of(rank)).collect_vec();
        let window = Window { first: layout.window().start, blocks, own: ranks.rank(), rhs };
        let halo = Halo::new(&ranks, &wanted(layout, &rows));
        let mut slab = match rows {
            Block::Dense(fill) => Slab::dense(team, fill, &window, &settings),
            Block::Sparse(matrix) => Slab::sparse(team, matrix, &window, &settings),
        }?;
        let exponent = slab.normalize(team, |own| ranks.all_gather(own))?;
        let owners = Owners::shares(rhs.len(), team.threads());
        let iterates = [SharedVector::placed(team, &owners)?, SharedVector::placed(team, &owners)?];
        Ok(Self { ranks, settings, own: layout.own(), slab, halo, iterates, answer: 0, exponent })
    }

    /// Iterates from x = 0. Every rank gets the same summary.
    pub fn solve(&mut self, team: &Team) -> Result<Summary> {
        Ok(Goal::of(&self.settings).solve(|goal| self.iterate(team, goal))?)
    }

    /// This rank's part of the x of the last solve.
    pub fn solution(&self) -> Vec<f64> {
        let x = self.iterates[self.answer][self.own.clone()].iter();
        x.map(|x| times_power_of_two(x.get(), -self.exponent)).collect()
    }

    /// The stored rows of a dense system, in order. Those of other ranks are empty.
    pub fn dense_rows(&self) -> Vec<&[f64]> {
        self.slab.dense_rows(self.iterates[0].len())
    }

    pub fn list_pages(&self, census: &mut Census) {
        self.slab.list_pages(census, &self.iterates);
    }

    fn iterate(&mut self, team: &Team, goal: Goal) -> crate::Result<(Summary, Distance)> {
        self.slab.restart(team, &self.iterates)?;
        let (mut log, mut plateau, mut k) = (Log::new(), Plateau::default(), 0);
        let verdict = loop {
            if goal.tolerance.is_none() && k == goal.iterations {
                break None;
            }
            let mut squares = self.sweep(team, k)?;
            log.note(goal, k, squares);
            if goal.tolerance.is_some() {
                self.ranks.sum(&mut squares.0);
                let mut verdict = goal.judge(k, squares);
                if verdict.is_none() && goal.may_stall(&mut plateau, k, squares) {
                    let moved = self.slab.movement(team, &self.iterates[k as usize % 2])?;
                    verdict = stalled(k, squares, self.total(moved));
                }
                if verdict.is_some() {
                    break verdict;
                }
            }
            k += 1;
        };
        self.answer = k as usize % 2;

        let Log { outcome, residual, squares, .. } = log.end(k, verdict);
        let (noted, mut squares): (Vec<_>, Vec<_>) =
            squares.into_iter().filter(|&(noted, _)| noted < k).unzip();
        self.ranks.sum(&mut squares);
        let history = noted.into_iter().zip(squares.into_iter().map(f64::sqrt));
        let summary = Summary {
            outcome,
            iterations: k,
            iterations_by_thread: vec![k; team.threads()],
            history: history.chain(residual.map(|last| (k, last))).collect(),
            mean_iterations: k as f64,
        };
        let loss = self.slab.scaling_loss(team, &self.iterates[self.answer], self.exponent)?;
        // Without scaling there is nothing to add up, and no message is spent on it.
        Ok((summary, if self.exponent == 0 { loss } else { self.total(loss) }))
    }

    fn total(&self, own: Distance) -> Distance {
        self.ranks.all_gather(own).into_iter().sum()
    }

    /// Returns this rank's share of the squared residual of iterate `k`.
    fn sweep(&mut self, team: &Team, k: u64) -> crate::Result<Squares> {
        let Self { ranks, slab, halo, iterates, settings, .. } = self;
        let [old, new] = [k, k + 1].map(|k| &iterates[k as usize % 2][..]);
        let mut squares = Ok(None);
        let (value, copy) =
            (|at: usize| [old[at].get()], |at: usize, [value]: [f64; 1]| old[at].set(value));
        halo.refresh(ranks, value, copy, |missing| {
            if squares.is_ok() && (settings.variant == Variant::Relaxed || !missing.contains(&true))
            {
                // SAFETY: the two iterates are borrowed from `&mut self`, and the halo writes
                // `old` on this thread, between these calls.
                squares = unsafe { slab.advance(team, k, [old, new], missing) };
            }
        });
        Ok(squares?.expect("every block has come"))
    }
}

/// The unknowns of other ranks that `rows` read.
fn wanted(layout: &BlockRows, rows: &Block) -> Vec<Wanted> {
    let (window, own) = (layout.window(), layout.own());
    let mut is_read = vec![matches!(rows, Block::Dense(_)) && !own.is_empty(); window.len()];
    if let Block::Sparse(matrix) = rows {
        own.clone().flat_map(|row| matrix.row(row).0).for_each(|&at| is_read[at as usize] = true);
    }
    is_read[own].fill(false);
    let of_owner = |owner| {
        let there = |here| window.start + here - layout.window_of(owner).start;
        let read = layout.place_of(owner).filter(|&here| is_read[here]);
        read.map(|here| [there(here) as u32, here as u32]).collect()
    };
    (0..layout.ranks.count()).map(of_owner).collect()
}
