//! A whole system on one team: storing it, solving it, and summing up the solve.
#![allow(unsafe_code)]

use super::convergence::{Distance, Goal, Log, Squares, Summary};
use super::dense::{DenseRows, PairedRows};
use super::drivers::Solve;
use super::equations::check_rhs;
use super::part::Part;
use super::settings::{Settings, Variant};
use super::shared_state::SharedState;
use super::sparse::{Cache, MOST_DEPTH, Partition, Renumbered, SparseRows, Threads, Wavefront};
use super::stored::StoredSystem;
use crate::Result;
use crate::affinity::Team;
use crate::data::memory::Owners;
use crate::data::{Csr, edges_of, release};
use crate::error::require;
use crate::kernels::shared::last_level::{l3_groups_by_node, l3_share};
use crate::kernels::shared::reduction::ROUNDS_AHEAD;

/// How many sweeps `Relaxed` runs ahead of the convergence test. Having read all of a dense
/// iterate, a thread already has the residual of the one before; sparse threads get one more sweep
/// of slack.
pub const DENSE_LAG: u64 = 2;
pub const SPARSE_LAG: u64 = 3;
const _: () = assert!(SPARSE_LAG <= ROUNDS_AHEAD);
const _: () = assert!(MOST_DEPTH as u64 <= ROUNDS_AHEAD);
/// The share of a thread's caches that the rows between its first wave and its last may fill.
const CACHE_FILLED: f64 = 0.75;

/// A system, stored on the threads that will sweep it.
///
/// ```
/// use manycore::affinity::{Placement, Team};
/// use manycore::kernels::jacobi::{Jacobi, Settings};
///
/// let team = Team::new(&Placement::unpinned(2))?;
/// let a = [[4.0, 1.0], [2.0, 5.0]];
/// let fill = |index: usize, row: &mut [f64]| row.copy_from_slice(&a[index]);
/// let mut jacobi = Jacobi::dense(&team, fill, &[6.0, 12.0], &Settings::default())?;
/// jacobi.solve(&team)?;
/// assert!((jacobi.solution()[1] - 2.0).abs() < 1e-12);
/// # Ok::<(), manycore::Error>(())
/// ```
pub struct Jacobi {
    pub(super) settings: Settings,
    pub(super) stored: StoredSystem,
    /// How many sweeps a thread may run ahead of the convergence test.
    lag: u64,
    wavefront: Option<Wavefront>,
}

impl Jacobi {
    /// A dense system. Each row's owner calls `fill(index, row)` on zeros, so the matrix never
    /// exists twice and its pages are local.
    pub fn dense(
        team: &Team,
        fill: impl Fn(usize, &mut [f64]) + Sync,
        rhs: &[f64],
        settings: &Settings,
    ) -> Result<Self> {
        check_rhs(rhs)?;
        let isa = settings.isa;
        let parts = team.region(|worker| match settings.variant {
            Variant::Paired => {
                PairedRows::new(isa, worker.index(), worker.threads(), rhs, &fill).map(Part::Paired)
            }
            _ => DenseRows::new(isa, worker.index(), worker.threads(), rhs, &fill).map(Part::Dense),
        })?;
        Self::assemble(team, parts, DENSE_LAG, None, settings)
    }

    /// A sparse system. Threads copy blocks of rows with equal numbers of non-zeros.
    pub fn sparse(team: &Team, matrix: &Csr, rhs: &[f64], settings: &Settings) -> Result<Self> {
        check_rhs(rhs)?;
        let (rows, columns) = (matrix.rows(), matrix.columns());
        require!(rows == columns, "Jacobi needs a square matrix, not {rows}×{columns}");
        require!(
            rows == rhs.len(),
            "the matrix has {rows} rows, but the right-hand side has {}",
            rhs.len()
        );
        require!(settings.variant != Variant::Paired, "the paired variant needs dense storage");
        if settings.variant != Variant::Wavefront {
            return Self::of_rows(team, matrix, rhs, None, settings);
        }
        let (partition, placement) = (Partition::new(matrix, team.threads()), team.placement());
        let l2 = placement.caches().l2;
        let all_levels = (CACHE_FILLED * (l2 + l3_share(placement)) as f64) as usize;
        let (groups, cache) = (&l3_groups_by_node(placement).concat(), Cache { l2, all_levels });
        let threads = Threads { blocks: partition.edges(), groups, cache };
        let wavefront = team.install(|| Wavefront::by_levels(matrix, threads))?;
        // A zero on the diagonal must be named by its own row.
        if wavefront.is_none()
            && (0..rows).all(|row| matrix.diagonal(row) != 0.0)
            && let Some(Renumbered { matrix, order, places, wavefront }) =
                Renumbered::new(team, matrix, threads)?
        {
            let rhs = Vec::from_iter(order.into_iter().map(|row| rhs[row as usize]));
            let mut solver = Self::of_rows(team, &matrix, &rhs, Some(wavefront), settings)?;
            solver.stored.places = Some(places);
            return Ok(solver);
        }
        Self::of_rows(team, matrix, rhs, wavefront, settings)
    }

    fn of_rows(
        team: &Team,
        matrix: &Csr,
        rhs: &[f64],
        wavefront: Option<Wavefront>,
        settings: &Settings,
    ) -> Result<Self> {
        let partition = Partition::new(matrix, team.threads());
        let has_flags = matches!(settings.variant, Variant::Relaxed | Variant::Wavefront);
        let sources = (has_flags && wavefront.is_none())
            .then(|| team.region(|worker| partition.mark_boundary(worker.index())))
            .transpose()?;
        let parts = team.region(|worker| {
            let (me, sources) = (worker.index(), sources.as_ref());
            let dependencies = sources.map(|sources| partition.dependencies(me, sources));
            let dependencies = dependencies.unwrap_or_default();
            SparseRows::new(settings.isa, matrix, partition.rows_of(me), rhs, dependencies)
                .map(Part::Sparse)
        })?;
        Self::assemble(team, parts, SPARSE_LAG, wavefront, settings)
    }

    fn assemble(
        team: &Team,
        parts: Vec<Result<Part>>,
        relaxed_lag: u64,
        wavefront: Option<Wavefront>,
        settings: &Settings,
    ) -> Result<Self> {
        if let Some(tolerance) = settings.tolerance {
            require!(
                tolerance >= 0.0 && tolerance.is_finite(),
                "the tolerance must be zero or more, not {tolerance}"
            );
        }
        let parts: Vec<_> = parts.into_iter().collect::<Result<_>>()?;
        let depth = wavefront.as_ref().map_or(1, |wavefront| wavefront.depth as u64);
        let mut settings = settings.clone();
        if settings.variant == Variant::Wavefront && depth == 1 {
            settings.variant = Variant::Relaxed;
        }
        let lag = match (settings.variant, settings.tolerance) {
            (Variant::Relaxed, Some(_)) => relaxed_lag,
            (Variant::Wavefront, Some(_)) => depth,
            _ => 1,
        };
        // The blocks of `Paired` are shorter than a page, so its x is only spread.
        let owners = Owners::between(&edges_of(parts.iter().map(Part::row_count)));
        let stored = StoredSystem::new(team, parts, 0, |own| vec![own], (lag + 1, &owners))?;
        Ok(Self { settings, stored, lag, wavefront })
    }

    /// Iterates from x = 0. Divergence is an outcome, not an error. A solution that is too large
    /// or too small for `f64` is an error.
    pub fn solve(&mut self, team: &Team) -> Result<Summary> {
        require!(
            team.threads() == self.stored.parts.len(),
            "the system is laid out for {} threads, not {}",
            self.stored.parts.len(),
            team.threads()
        );
        team.lead(|| Goal::of(&self.settings).solve(|goal| self.iterate(team, goal)))
    }

    /// The x of the last solve.
    pub fn solution(&self) -> Vec<f64> {
        self.stored.solution(0..self.stored.iterates[0].len())
    }

    fn iterate(&mut self, team: &Team, goal: Goal) -> Result<(Summary, Distance)> {
        let (variant, lag) = (self.settings.variant, self.lag);
        let StoredSystem { parts, iterates, .. } = &mut self.stored;
        let flag_groups = parts[0].flag_groups(iterates[0].len(), team.threads());
        let solve = Solve {
            state: SharedState::new(iterates, team.tree(), flag_groups, variant, goal),
            goal,
            jitter: self.settings.jitter,
        };
        // SAFETY: `&mut self` keeps all else from the iterates, and the shared state is new.
        // `assemble` got one part for each thread, stored for this variant, and no two with the
        // same row.
        let logs = unsafe {
            match (variant, &self.wavefront) {
                (Variant::Direct, _) => solve.direct(team, parts)?,
                (Variant::Async, _) => solve.asynchronous(team, parts)?,
                (_, Some(wavefront)) => {
                    team.region(|worker| solve.in_waves(worker, parts, wavefront))?
                }
                _ => {
                    team.region_with(parts, |worker, part| solve.exact(worker, part, variant, lag))?
                }
            }
        };
        let summary = self.summarize(&logs);
        release(team, logs)?;
        let in_place = matches!(variant, Variant::Direct | Variant::Async);
        self.stored.answer = if in_place { 0 } else { (summary.iterations % (lag + 1)) as usize };
        Ok((summary, self.stored.scaling_loss(team)?))
    }

    fn summarize(&self, logs: &[Log]) -> Summary {
        let working =
            || logs.iter().zip(&self.stored.parts).filter(|(_, part)| part.row_count() > 0);
        let iterations = working().map(|(log, _)| log.iterations).min().unwrap_or(0);
        let history = (0..).map_while(|sample: usize| {
            let (k, squares) = working().try_fold((0, 0.0), |(_, sum), (log, _)| {
                log.squares.get(sample).map(|&(k, squares)| (k, sum + squares))
            })?;
            (k < iterations).then(|| (k, f64::sqrt(squares)))
        });
        let row_sweeps: f64 =
            working().map(|(log, part)| log.iterations as f64 * part.row_count() as f64).sum();
        Summary {
            outcome: logs[0].outcome(),
            iterations,
            iterations_by_thread: logs.iter().map(|log| log.iterations).collect(),
            history: history.chain(logs[0].verdict.map(|(_, last)| (iterations, last))).collect(),
            mean_iterations: row_sweeps / self.stored.iterates[0].len() as f64,
        }
    }

    /// The residual of the solution, from one more sweep that leaves it unchanged. Only for
    /// `Async`.
    pub(crate) fn final_residual(&mut self, team: &Team) -> Result<f64> {
        let squares = team.region_with(&mut self.stored.parts, |_, part| {
            // SAFETY: nobody writes the first iterate, and each thread has its own rows of the
            // second.
            unsafe { part.sweep(&self.stored.iterates[0], &self.stored.iterates[1]) }
        })?;
        Ok(squares.into_iter().sum::<Squares>().plain().sqrt())
    }

    pub(crate) fn stored(&self) -> &StoredSystem {
        &self.stored
    }

    /// The sweeps that share one pass over the matrix.
    pub(crate) fn depth(&self) -> u64 {
        self.wavefront.as_ref().map_or(1, |wavefront| wavefront.depth as u64)
    }

    /// What one pass over a sparse system reads and writes.
    pub(crate) fn sparse_bytes(&self) -> Option<usize> {
        self.stored.parts.iter().map(|part| Some(part.sparse()?.bytes())).sum()
    }

    /// The rows in a block of `Paired`.
    pub(crate) fn block_rows(&self) -> Option<usize> {
        if let Part::Paired(part) = &self.stored.parts[0] {
            Some(part.distribution.block_rows)
        } else {
            None
        }
    }
}
