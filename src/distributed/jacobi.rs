//! Jacobi's iteration on block rows. Each sweep needs the unknowns of the sweep before.
#![allow(unsafe_code)]

use anyhow::Result;
use itertools::Itertools;

use super::Ranks;
use super::halo::{Halo, Wanted};
use super::mapper::BlockRows;
use crate::affinity::Team;
use crate::data::memory::Owners;
use crate::kernels::jacobi::{
    Block, Distance, Goal, Log, Plateau, Settings, Slab, Squares, StoredSystem, Summary, Variant,
    Window, stalled,
};

pub struct BlockJacobi {
    ranks: Ranks,
    settings: Settings,
    slab: Slab,
    halo: Halo,
    /// Its iterates are windows: of the even ones, and of the odd ones.
    stored: StoredSystem,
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
        let window = Window { blocks, own: ranks.rank(), rhs };
        let halo = Halo::new(&ranks, &wanted(layout, &rows));
        let (slab, parts) = Slab::new(team, rows, &window, &settings)?;
        let (gather, owners) =
            (|own| ranks.all_gather(own), Owners::shares(rhs.len(), team.threads()));
        let stored = StoredSystem::new(team, parts, layout.window().start, gather, (2, &owners))?;
        Ok(Self { ranks, settings, slab, halo, stored })
    }

    /// Iterates from x = 0. Every rank gets the same summary.
    pub fn solve(&mut self, team: &Team) -> Result<Summary> {
        Ok(Goal::of(&self.settings).solve(|goal| self.iterate(team, goal))?)
    }

    pub fn stored(&self) -> &StoredSystem {
        &self.stored
    }

    fn iterate(&mut self, team: &Team, goal: Goal) -> crate::Result<(Summary, Distance)> {
        let StoredSystem { parts, iterates, .. } = &mut self.stored;
        team.region_with(parts, |_, part| iterates.iter().for_each(|x| part.restart(x)))?;
        // By thread, its rows of the iterate whose movement was last measured.
        let mut earlier = Vec::new();
        let (mut log, mut plateau, mut k) = (Log::default(), Plateau::default(), 0);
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
                    earlier.resize(team.threads(), Vec::new());
                    let x = &self.stored.iterates[k as usize % 2];
                    let parts = self.stored.parts.iter().zip(&mut earlier);
                    let moved =
                        team.region_with(parts, |_, (part, earlier)| part.movement(x, earlier))?;
                    verdict = stalled(k, squares, self.total(moved.into_iter().sum()));
                }
                if verdict.is_some() {
                    break verdict;
                }
            }
            k += 1;
        };
        self.stored.answer = k as usize % 2;

        let log = log.end(k, verdict);
        let (noted, mut squares): (Vec<_>, Vec<_>) =
            log.squares.iter().copied().filter(|&(noted, _)| noted < k).unzip();
        self.ranks.sum(&mut squares);
        let history = noted.into_iter().zip(squares.into_iter().map(f64::sqrt));
        let summary = Summary {
            outcome: log.outcome(),
            iterations: k,
            iterations_by_thread: vec![k; team.threads()],
            history: history.chain(verdict.map(|(_, last)| (k, last))).collect(),
            mean_iterations: k as f64,
        };
        let loss = self.stored.scaling_loss(team)?;
        // Without scaling there is nothing to add up, and no message is spent on it.
        Ok((summary, if self.stored.exponent == 0 { loss } else { self.total(loss) }))
    }

    fn total(&self, own: Distance) -> Distance {
        self.ranks.all_gather(own).into_iter().sum()
    }

    /// Returns this rank's share of the squared residual of iterate `k`.
    fn sweep(&mut self, team: &Team, k: u64) -> crate::Result<Squares> {
        let Self { ranks, slab, halo, settings, stored } = self;
        let StoredSystem { parts, iterates, .. } = stored;
        let [old, new] = [k, k + 1].map(|k| &iterates[k as usize % 2][..]);
        let mut squares = Ok(None);
        let (value, copy) =
            (|at: usize| [old[at].get()], |at: usize, [value]: [f64; 1]| old[at].set(value));
        halo.refresh(ranks, value, copy, |missing| {
            if squares.is_ok() && (settings.variant == Variant::Relaxed || !missing.contains(&true))
            {
                // SAFETY: the slab's parts and the two iterates are borrowed from `&mut self`, and
                // the halo writes `old` on this thread, between these calls.
                squares = unsafe { slab.advance(team, parts, k, [old, new], missing) };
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

#[cfg(all(test, not(loom)))]
mod tests {
    use itertools::iproduct;

    use super::*;
    use crate::affinity::Placement;
    use crate::data::systems::{poisson, random_row};
    use crate::kernels::jacobi::{Jacobi, Outcome};

    #[test]
    fn one_block_solves_as_a_whole_system_does() {
        let (n, team) = (36, Team::new(&Placement::unpinned(2)).unwrap());
        let (layout, matrix) = (BlockRows::new(&Ranks::default(), n, 0..n), poisson(n, 2));
        let fill = |index: usize, row: &mut [f64]| random_row(1, index, row);
        // So large that it has to be scaled.
        let rhs = Vec::from_iter((1..=n).map(|row| 1e250 / row as f64));
        let (goals, mut outcomes) = ([(None, 7), (Some(0.0), 9999)], Vec::new());
        for (variant, is_sparse, (tolerance, iterations)) in
            iproduct!([Variant::Sync, Variant::Relaxed], [false, true], goals)
        {
            let mut settings = Settings::default();
            (settings.variant, settings.tolerance, settings.iterations) =
                (variant, tolerance, iterations);
            let (rows, whole) = match is_sparse {
                true => (Block::Sparse(&matrix), Jacobi::sparse(&team, &matrix, &rhs, &settings)),
                false => (Block::Dense(&fill), Jacobi::dense(&team, fill, &rhs, &settings)),
            };
            let mut whole = whole.unwrap();
            whole.solve(&team).unwrap();
            let mut block = BlockJacobi::new(&team, &layout, rows, &rhs, &settings).unwrap();
            let outcome = block.solve(&team).unwrap().outcome;
            assert_eq!(outcome == Outcome::IterationLimit, tolerance.is_none());
            outcomes.push(outcome);
            for (x, expected) in block.stored().solution(0..n).into_iter().zip(whole.solution()) {
                assert!((x / expected - 1.0).abs() < 1e-13, "{settings:?}");
            }
        }
        // The others may reach a residual of exactly zero.
        assert!(outcomes.contains(&Outcome::Stalled));
    }
}
