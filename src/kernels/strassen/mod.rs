//! Matrix products: Strassen's algorithm, depth first, over a packed GEMM.

mod block;
mod error_bound;
mod execute;
mod levels;
mod magnitudes;
mod published;
mod scaling;
mod schedule;
mod settings;
mod spot_check;
#[cfg(test)]
mod tests;
mod winograd;

use std::time::Duration;

use error_bound::Bounds;
pub(crate) use error_bound::ENTRY_TOLERANCE;
use execute::Executor;
use scaling::Scaling;
use schedule::{Form, Recursion};
pub use settings::{Levels, Settings, Variant};
pub(crate) use settings::{MAX_FUSED_LEVELS, MAX_LEVELS};

pub use super::gemm::Shape;
use crate::affinity::Team;
use crate::data::Matrix;
use crate::data::memory::{self, Census};
use crate::error::require;
use crate::simd::Real;
use crate::{Error, Result};

/// Tuning goes through its candidates so many times, and runs each for at least this long.
const TUNING_ROUNDS: usize = 2;
const TUNING_TURN: Duration = Duration::from_millis(20);

impl Settings {
    /// An upper estimate of the bytes that a plan allocates, besides scaled copies of A and B.
    pub(crate) fn memory<T>(&self, shape: Shape, threads: usize) -> f64 {
        const PACKING_PER_THREAD: f64 = 4e6;
        const PANELS: f64 = 80e6;
        const BYTES_PER_BASE_PRODUCT: f64 = 1e3;
        let known = self.known_levels(shape);
        let levels = known.unwrap_or_else(|| levels::most_levels(shape));
        let elements = |recursion: &Recursion| -> f64 {
            let temporaries = recursion.temporaries(shape).into_iter();
            temporaries.map(|(rows, columns)| rows as f64 * columns as f64).sum()
        };
        let recursions = match known {
            Some(levels) => {
                vec![levels::with_breadth_first(threads, shape, self.recursion(levels))]
            }
            None => levels::candidates(threads, self, shape, self.may_choose_winograd_inner()),
        };
        let elements = recursions.iter().map(elements).fold(0.0, f64::max);
        let gemms = f64::from(
            1 + recursions.iter().map(|recursion| recursion.breadth_first).fold(0, u32::max),
        );
        let packing = (gemms * (PANELS + PACKING_PER_THREAD * threads as f64)).min(shape.flops());
        let plan = elements * size_of::<T>() as f64
            + packing
            + BYTES_PER_BASE_PRODUCT * 7f64.powi(levels as i32);
        // Tuning holds two plans at a time, and operands that refuse the levels get a plain one.
        let spare = match self.levels {
            Levels::Tune => plan,
            _ if known.is_none() && levels > 0 => packing,
            _ => 0.0,
        };
        // Equilibration keeps a few sizes for each row and column, and each thread some for each
        // column.
        let Shape { m, k, n } = shape;
        let lists = 24.0 * (m + k + n) as f64 + 2.0 * threads as f64 * k.max(n) as f64;
        let looks_at_operands =
            levels > 0 || self.winograd_inner == Some(true) || self.levels == Levels::Tune;
        plan + spare + if looks_at_operands { 8.0 * lists } else { 0.0 }
    }
}

/// The plan and the workspace for products of one shape, in `f64` or `f32`.
///
/// ```
/// use manycore::affinity::{Placement, Team};
/// use manycore::data::Matrix;
/// use manycore::kernels::strassen::{Settings, Shape, Strassen};
///
/// let team = Team::new(&Placement::unpinned(2))?;
/// let a = Matrix::from_rows(&team, 100, 100, |_, row| row.fill(2.0))?;
/// let mut c = Matrix::zeros(100, 100)?;
/// Strassen::new(&team, Shape::square(100), &Settings::default())?.multiply(&team, &a, &a, &mut c)?;
/// assert_eq!(c[(3, 4)], 400.0);
/// # Ok::<(), manycore::Error>(())
/// ```
pub struct Strassen<T = f64> {
    shape: Shape,
    threads: usize,
    settings: Settings,
    recursion: Recursion,
    executor: Executor<T>,
    /// Equilibrated copies of A and B, made when operands first need them.
    scaled: Option<[Matrix<T>; 2]>,
    /// The GEMM alone, planned when operands first refuse the recursion.
    plain: Option<Executor<T>>,
    route: Route,
    used_winograd_inner: bool,
    awaits_tuning: bool,
}

/// A plan's levels, and whether it has Winograd's inner product. The settings decide the rest.
pub(crate) type Choice = (u32, bool);

/// How the last product was formed.
#[derive(Clone, Copy, PartialEq)]
enum Route {
    AsGiven,
    Equilibrated,
    GemmAlone,
}

impl<T: Real> Strassen<T> {
    /// Plans the product for `team`, which also first touches the workspace.
    pub fn new(team: &Team, shape: Shape, settings: &Settings) -> Result<Self> {
        let Shape { m, k, n } = shape;
        require!(
            shape.shortest() > 0 && m.max(k).max(n) <= i32::MAX as usize,
            "cannot multiply {m}×{k} by {k}×{n}: each extent must be from 1 to {}",
            i32::MAX
        );
        let recursion = match settings.known_levels(shape) {
            Some(levels) => {
                levels::with_breadth_first(team.threads(), shape, settings.recursion(levels))
            }
            None => levels::choose::<T>(team.placement(), settings, shape),
        };
        Ok(Self {
            shape,
            threads: team.threads(),
            settings: settings.clone(),
            recursion,
            executor: Executor::new(team, settings, shape, recursion)?,
            scaled: None,
            plain: None,
            route: Route::AsGiven,
            used_winograd_inner: false,
            awaits_tuning: settings.levels == Levels::Tune
                && settings.known_levels(shape).is_none(),
        })
    }

    /// Sets `c` to `a·b`. Operands whose rows or columns differ widely in size are first scaled by
    /// powers of two, in copies that join the workspace.
    pub fn multiply(
        &mut self,
        team: &Team,
        a: &Matrix<T>,
        b: &Matrix<T>,
        c: &mut Matrix<T>,
    ) -> Result<()> {
        let Shape { m, k, n } = self.shape;
        for (name, matrix, (rows, columns)) in
            [("A", a, (m, k)), ("B", b, (k, n)), ("C", c, (m, n))]
        {
            let found = (matrix.rows(), matrix.columns());
            require!(
                found == (rows, columns),
                "{name} is {}×{}, but the plan is for {rows}×{columns}",
                found.0,
                found.1
            );
        }
        require!(
            team.threads() == self.threads,
            "the plan is for {} threads, not {}",
            self.threads,
            team.threads()
        );
        if self.awaits_tuning {
            self.tune(team, [a, b], c)?;
        }
        if self.executor.is_serial() {
            return self.take_route(team, [a, b], c);
        }
        team.lead(|| self.take_route(team, [a, b], c))
    }

    /// Keeps the plan that is fastest on these operands.
    fn tune(&mut self, team: &Team, operands: [&Matrix<T>; 2], c: &mut Matrix<T>) -> Result<()> {
        let mut best = (Duration::MAX, self.choice());
        for _ in 0..TUNING_ROUNDS {
            for Recursion { levels, winograd_inner, .. } in self.candidates(team) {
                self.adopt(team, (levels, winograd_inner))?;
                let turn = std::time::Instant::now();
                loop {
                    let start = team.now();
                    team.lead(|| self.take_route(team, operands, c))?;
                    // A candidate that is too inaccurate for these operands falls back on the plain
                    // product.
                    if !self.gave_up_levels() {
                        best = best.min((team.now() - start, self.choice()));
                    }
                    if turn.elapsed() >= TUNING_TURN {
                        break;
                    }
                }
            }
        }
        self.adopt(team, best.1)
    }

    fn candidates(&self, team: &Team) -> Vec<Recursion> {
        let or_winograd_inner = self.settings.may_choose_winograd_inner();
        levels::candidates(team.threads(), &self.settings, self.shape, or_winograd_inner)
    }

    pub(crate) fn choice(&self) -> Choice {
        (self.recursion.levels, self.recursion.winograd_inner)
    }

    /// Takes a choice that tuning has made before.
    pub(crate) fn adopt(&mut self, team: &Team, choice: Choice) -> Result<()> {
        let is_chosen =
            |candidate: &Recursion| (candidate.levels, candidate.winograd_inner) == choice;
        let recursion = self.candidates(team).into_iter().find(is_chosen);
        let recursion = recursion.ok_or_else(|| Error::Input("no such plan was tuned".into()))?;
        self.executor = Executor::new(team, &self.settings, self.shape, recursion)?;
        (self.recursion, self.awaits_tuning) = (recursion, false);
        Ok(())
    }

    /// Follows the plan on the operands as they are, or else on scaled copies. Where neither is
    /// accurate enough, automatic levels give way to the GEMM alone.
    fn take_route(
        &mut self,
        team: &Team,
        operands: [&Matrix<T>; 2],
        c: &mut Matrix<T>,
    ) -> Result<()> {
        let (Recursion { levels, winograd_inner, .. }, isa) = (self.recursion, self.settings.isa);
        (self.route, self.used_winograd_inner) = (Route::AsGiven, false);
        if levels == 0 && !winograd_inner {
            return self.executor.run(team, operands, c, None);
        }
        team.phase("scale");
        let bounds = Bounds::of(team, isa, operands, |_, _| true)?;
        let scaling = if bounds.allow::<T>(levels) {
            None
        } else {
            // No copies are made of operands that automatic levels would refuse all the same.
            let useless = if self.settings.levels.is_automatic() {
                ENTRY_TOLERANCE / 8.0
            } else {
                f64::INFINITY
            };
            scaling::equilibrate(team, isa, operands, useless)?
        };
        let is_done = match scaling {
            None => self.recurse(team, operands, &bounds, c)?,
            Some(scaling) => self.recurse_scaled(team, operands, &scaling, c)?,
        };
        if is_done {
            return Ok(());
        }
        (self.route, self.used_winograd_inner) = (Route::GemmAlone, false);
        let make = || Executor::new(team, &self.settings, self.shape, Recursion::PLAIN);
        let plain = self.plain.take().map_or_else(make, Ok)?;
        self.plain.insert(plain).run(team, operands, c, None)
    }

    /// Runs the recursion. Returns whether `c` now holds a product that is accurate enough.
    fn recurse(
        &mut self,
        team: &Team,
        [a, b]: [&Matrix<T>; 2],
        bounds: &Bounds,
        c: &mut Matrix<T>,
    ) -> Result<bool> {
        let (Recursion { levels, winograd_inner, .. }, isa) = (self.recursion, self.settings.isa);
        let is_guarded = self.settings.levels.is_automatic();
        if is_guarded && !bounds.allow::<T>(levels) {
            return Ok(false);
        }
        self.used_winograd_inner = winograd_inner && bounds.allow::<T>(0);
        self.executor.run(team, [a, b], c, self.used_winograd_inner.then(|| bounds.balance()))?;
        Ok(!is_guarded
            || spot_check::largest_error(team, isa, [a, b, c], levels)?
                <= bounds.allowed_error::<T>())
    }

    fn recurse_scaled(
        &mut self,
        team: &Team,
        operands: [&Matrix<T>; 2],
        scaling: &Scaling,
        c: &mut Matrix<T>,
    ) -> Result<bool> {
        let mut copies =
            self.scaled.take().map_or_else(|| room_for_copies(team, self.shape), Ok)?;
        scaling.apply(team, operands, &mut copies)?;
        let keeps = |side, line| scaling.keeps(side, line);
        let bounds = Bounds::of(team, self.settings.isa, copies.each_ref(), keeps)?;
        let is_done = self.recurse(team, copies.each_ref(), &bounds, c)?;
        self.scaled = Some(copies);
        if is_done {
            self.route = Route::Equilibrated;
            scaling.undo(team, c)?;
        }
        Ok(is_done)
    }

    /// The levels of recursion above the GEMM: those of the last product, or else of the plan.
    pub fn levels(&self) -> u32 {
        if self.gave_up_levels() { 0 } else { self.recursion.levels }
    }

    /// What the levels of the last product may multiply the error by. Winograd's sums are longer
    /// than Strassen's, and his bound grows by half as much again.
    pub(crate) fn error_growth(&self) -> f64 {
        let is_winograd = self.recursion.form == Form::Winograd;
        let upper = if is_winograd { self.levels() - self.fused_levels() } else { 0 };
        2f64.powi(self.levels() as i32) * 1.5f64.powi(upper as i32)
    }

    pub(crate) fn gave_up_levels(&self) -> bool {
        self.route == Route::GemmAlone
    }

    /// Whether the last product used Winograd's inner product.
    pub(crate) fn used_winograd_inner(&self) -> bool {
        self.used_winograd_inner
    }

    pub(crate) fn equilibrated(&self) -> bool {
        self.route == Route::Equilibrated
    }

    /// The bytes held in temporaries and packing buffers.
    pub fn workspace_bytes(&self) -> usize {
        let copies = self.scaled.iter().flatten().map(|copy| size_of_val(copy.as_slice()));
        copies.sum::<usize>() + self.executor.temporary_bytes() + self.packing_bytes()
    }

    /// A zero C, each part of it on the NUMA node of the threads that will write it.
    pub(crate) fn destination(&self, team: &Team) -> Result<Matrix<T>> {
        self.executor.destination(team, (self.shape.m, self.shape.n))
    }

    /// Lists the pages of the workspace and of `c`.
    pub(crate) fn list_pages(&self, census: &mut Census, c: &Matrix<T>) {
        self.scaled.iter().flatten().for_each(|copy| census.common(copy.as_slice()));
        self.executor.list_pages(census, c);
    }

    pub(crate) fn fused_levels(&self) -> u32 {
        self.recursion.fused.min(self.levels())
    }

    pub(crate) fn breadth_first_levels(&self) -> u32 {
        self.recursion.breadth_first.min(self.levels())
    }

    pub(crate) fn packing_bytes(&self) -> usize {
        self.executor.packing_bytes() + self.plain.as_ref().map_or(0, Executor::packing_bytes)
    }
}

fn room_for_copies<T: Real>(team: &Team, Shape { m, k, n }: Shape) -> Result<[Matrix<T>; 2]> {
    memory::require((k * (m + n) * size_of::<T>()) as u64, "scaling copies of A and B")?;
    Ok([Matrix::from_rows(team, m, k, |_, _| ())?, Matrix::from_rows(team, k, n, |_, _| ())?])
}
