//! One solve, as the harness runs it.

use std::sync::{Arc, PoisonError};

use anyhow::{Context, Result};
use serde_json::json;

use super::check::{Reference, Residual, Rows, has_shrunk};
use super::metrics::{CONVERGENCE, ITERATIONS, OUTCOME, RESIDUAL, outcome_name};
use super::system::System;
use crate::affinity::Team;
use crate::data::Csr;
use crate::data::memory::{self, Census};
use crate::distributed::Job;
use crate::distributed::jacobi::BlockJacobi;
use crate::distributed::mapper::BlockRows;
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::jacobi::{Block, Jacobi, Outcome, Settings, StoredSystem, Summary, Variant};
use crate::kernels::shared::norms::times_power_of_two;
use crate::record::metrics::{BYTES_MOVED, FlopPrecision};
use crate::record::{Check, Fields};

/// The key of the converged solution among a system's references.
const SOLUTION: u64 = u64::MAX;

#[derive(Clone)]
pub struct Solve {
    pub system: Arc<System>,
    pub sparse: bool,
    pub settings: Settings,
}

impl Solve {
    pub fn trial(&self, &Job { team, ref ranks, isa }: &Job) -> Result<Box<dyn Trial>> {
        let (system, settings) = (&self.system, Settings { isa, ..self.settings.clone() });
        let (is_alone, rows) =
            (ranks.count() == 1, BlockRows::rows_of(ranks, system.n, ranks.rank()));
        let window =
            if self.sparse && !is_alone { system.window(team, rows.clone())? } else { 0..system.n };
        let (layout, rhs) =
            (BlockRows::new(ranks, system.n, window.clone()), system.rhs(window.clone()));
        let compressed = match (self.sparse, is_alone) {
            (false, _) => None,
            (true, true) => Some(system.compressed(team)?),
            (true, false) => Some(Arc::new(system.compress(team, rows, window)?)),
        };
        let load = || -> Result<Solver> {
            let across = |rows: Block| BlockJacobi::new(team, &layout, rows, &rhs, &settings);
            Ok(match (&compressed, is_alone) {
                (Some(matrix), true) => {
                    Solver::Alone(Jacobi::sparse(team, matrix, &rhs, &settings)?)
                }
                (None, true) => {
                    Solver::Alone(Jacobi::dense(team, system.filler(), &rhs, &settings)?)
                }
                (Some(matrix), false) => Solver::Across(across(Block::Sparse(matrix))?.into()),
                (None, false) => Solver::Across(across(Block::Dense(&system.filler()))?.into()),
            })
        };
        let solver = load().with_context(|| system.name.clone())?;
        let rhs = solver.scaled(rhs);
        Ok(Box::new(Prepared {
            solve: self.clone(),
            layout,
            compressed,
            rhs,
            solver,
            summary: None,
        }))
    }

    /// What each of `ranks` holds.
    pub fn bytes(&self, ranks: usize, threads: usize) -> u64 {
        let (system, n, share) = (&self.system, self.system.n as f64, 1.0 / ranks as f64);
        let (matrix, window) = if self.sparse {
            (share * system.sparse_bytes(), n.min(share * n + system.reach()))
        } else {
            (share * system.dense_bytes(), n)
        };
        let padding = |bytes: f64| memory::padding(bytes as u64) as f64;
        let (threads, vector) = (threads as f64, 8.0 * window);
        let of_thread = if self.sparse {
            // Besides the CSR form, its rows with up to half as much again in zeros, in five lists.
            1.5 * matrix / threads + 5.0 * padding(matrix / threads)
        } else {
            // Its rows, and copies of x.
            matrix / threads + padding(matrix / threads) + 3.0 * vector
        };
        // The wavefront may renumber a matrix from a file, through a graph and a copy.
        let may_renumber = self.settings.variant == Variant::Wavefront && system.reach() >= n;
        let csr = if self.sparse { matrix * if may_renumber { 2.5 } else { 1.0 } } else { 0.0 };
        // The solver has up to five iterates; the other vectors are b and the check's.
        (csr + threads * of_thread + 16.0 * vector + 5.0 * padding(vector)) as u64
    }
}

enum Solver {
    Alone(Jacobi),
    Across(Box<BlockJacobi>),
}

impl Solver {
    fn stored(&self) -> &StoredSystem {
        match self {
            Self::Alone(jacobi) => jacobi.stored(),
            Self::Across(jacobi) => jacobi.stored(),
        }
    }

    /// b or x times the solver's power of two. That changes no relative error, and keeps the
    /// check's own sums from overflow and underflow.
    fn scaled(&self, mut values: Vec<f64>) -> Vec<f64> {
        let exponent = self.stored().exponent;
        values.iter_mut().for_each(|value| *value = times_power_of_two(*value, exponent));
        values
    }
}

/// `compressed` and `rhs` span this rank's window. `rhs` is [scaled](Solver::scaled).
struct Prepared {
    solve: Solve,
    layout: BlockRows,
    compressed: Option<Arc<Csr>>,
    rhs: Vec<f64>,
    solver: Solver,
    summary: Option<Summary>,
}

impl Prepared {
    /// The entries of A, and the bytes of one pass over them.
    fn pass(&self) -> (f64, f64) {
        let n = self.layout.n as f64;
        let Some(matrix) = &self.compressed else { return (n * n, 8.0 * n * n) };
        let entries: f64 = self.layout.ranks.all_gather(matrix.nonzeros() as f64).iter().sum();
        // A sparse sweep also moves each row's start, b, the diagonal, and the old and new x.
        (entries, 12.0 * entries + 36.0 * n)
    }

    /// The bytes that an iteration really moves, where several may share a pass over A.
    fn bytes_per_iteration(&self) -> f64 {
        let Solver::Alone(jacobi) = &self.solver else { return self.pass().1 };
        let sharing =
            if self.solve.settings.variant == Variant::Paired { 2 } else { jacobi.depth() };
        jacobi.sparse_bytes().map_or(self.pass().1, |bytes| bytes as f64) / sharing as f64
    }

    /// A reference vector, computed once for all the cases of a system.
    fn cached(
        &self,
        key: u64,
        compute: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Arc<Vec<f64>>> {
        let mut references =
            self.solve.system.references.lock().unwrap_or_else(PoisonError::into_inner);
        let vector = references.get(&key).cloned().map_or_else(|| compute().map(Arc::new), Ok)?;
        references.insert(key, vector.clone());
        Ok(vector)
    }

    /// `claimed` is the solver's own residual of `x`, where it has one.
    fn check(
        &self,
        reference: &Reference,
        summary: &Summary,
        x: &[f64],
        residual: Residual,
        claimed: Option<f64>,
    ) -> Result<Check> {
        let Some(claimed) = claimed else {
            let expected =
                self.cached(summary.iterations, || reference.iterate(summary.iterations))?;
            return Ok(reference.compare(x, &expected, summary.iterations));
        };
        let tolerance = self.solve.settings.tolerance;
        let confirmed =
            residual.confirms(claimed, tolerance.filter(|_| summary.outcome == Outcome::Converged));
        if tolerance.is_some() || !confirmed.passed {
            return Ok(confirmed);
        }
        // A fixed number of asynchronous sweeps has no one right answer.
        let dominance = reference.dominance()?;
        let solution = self.cached(SOLUTION, || reference.solution(dominance))?;
        Ok(Some(has_shrunk(x, &solution, dominance))
            .filter(|shrunk| !shrunk.passed)
            .unwrap_or(confirmed))
    }

    /// What went wrong, if the solve diverged or missed its tolerance.
    fn diagnosis(
        &self,
        reference: &Reference,
        summary: &Summary,
        Residual { value: residual, scaled, .. }: Residual,
    ) -> Result<Option<String>> {
        let (name, iterations) = (&self.solve.system.name, summary.iterations);
        let fault = match (summary.outcome, self.solve.settings.tolerance) {
            (Outcome::Diverged, _) => format!(
                "Jacobi diverged on {name}: the residual is {residual:.1e} after {iterations} iterations"
            ),
            (Outcome::IterationLimit, Some(tolerance)) if residual <= tolerance => format!(
                "Jacobi did not reach {tolerance:e} on {name}: large rows hide the others, and with each row divided by its diagonal the residual is {scaled:.1e} at the limit of {iterations} iterations"
            ),
            (Outcome::IterationLimit, Some(tolerance)) => {
                format!(
                    "Jacobi did not reach {tolerance:e} on {name}: the residual is {residual:.1e} at the limit of {iterations} iterations"
                )
            }
            (Outcome::Stalled, Some(tolerance)) => {
                return Ok(Some(format!(
                    "Jacobi cannot reach {tolerance:e} on {name}: rounding allows no more, and x has stopped improving after {iterations} iterations. The residual is {residual:.1e}, or {scaled:.1e} with each row divided by its diagonal. Loosen --tolerance{}",
                    if scaled <= tolerance {
                        ", or divide each row of A and b by its diagonal entry"
                    } else {
                        ""
                    }
                )));
            }
            _ => return Ok(None),
        };
        let hint = match reference.dominance()? {
            dominance if dominance < 1.0 => {
                "The matrix is diagonally dominant, so raise --iterations".into()
            }
            dominance => format!(
                "Convergence is certain only for a strictly diagonally dominant matrix, and here a row's other entries add up to {dominance:.3} times its diagonal"
            ),
        };
        Ok(Some(format!("{fault}. {hint}")))
    }
}

impl Trial for Prepared {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.summary = Some(match &mut self.solver {
            Solver::Alone(jacobi) => jacobi.solve(team)?,
            Solver::Across(jacobi) => jacobi.solve(team)?,
        });
        Ok(())
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let summary = self.summary.take().context("nothing has run")?;
        let Settings { variant, tolerance, iterations: planned, .. } = self.solve.settings;
        let claimed = match &mut self.solver {
            _ if tolerance.is_some() => summary.history.last().map(|&(_, residual)| residual),
            Solver::Alone(jacobi) if variant == Variant::Async => {
                Some(jacobi.final_residual(team)?)
            }
            _ => None,
        };
        let rows = match &self.compressed {
            Some(matrix) => Rows::Sparse(matrix),
            None => Rows::Dense(self.solver.stored().dense_rows()),
        };
        let reference = Reference { layout: &self.layout, team, rows, rhs: &self.rhs };
        let x = self.solver.scaled(self.solver.stored().solution(self.layout.own()));
        let residual = reference.residual(&x)?;

        let (entries, pass) = self.pass();
        let bytes = pass * summary.mean_iterations;
        let history = summary.history.iter().map(|&(at, residual)| (at, Some(residual)));
        let mut metrics = Fields::from_iter([
            ITERATIONS.is(summary.iterations),
            RESIDUAL.is(residual.value),
            ("scaled_residual".into(), json!(residual.scaled)),
            OUTCOME.is(outcome_name(summary.outcome).to_owned()),
            ("gbytes_per_second".into(), json!(bytes / seconds / 1e9)),
            ("iterations_by_thread".into(), json!(summary.iterations_by_thread)),
            CONVERGENCE.is(Vec::from_iter(history)),
            BYTES_MOVED.is(self.bytes_per_iteration() * summary.mean_iterations),
        ]);
        if let Solver::Alone(jacobi) = &self.solver {
            metrics.extend(jacobi.block_rows().map(|rows| ("block_rows".into(), rows.into())));
            metrics.extend(
                (variant == Variant::Wavefront).then(|| ("depth".into(), jacobi.depth().into())),
            );
        }

        // A fixed count that was carried out has done what was asked, even if it diverged.
        let diagnosis = self.diagnosis(&reference, &summary, residual)?;
        let (warning, unconverged) = if tolerance.is_none() && summary.iterations >= planned {
            (diagnosis, None)
        } else {
            (None, diagnosis)
        };
        let check = self.check(&reference, &summary, &x, residual, claimed)?;
        Ok(Assessment::new(check, bytes / seconds / 1e9, "GB/s")
            .with(metrics)
            .with_flops(2.0 * entries * summary.mean_iterations, FlopPrecision::F64)
            .with_bytes(bytes)
            .warning(warning)
            .unconverged(unconverged))
    }

    fn list_pages(&self, census: &mut Census) {
        self.solver.stored().list_pages(census);
    }

    fn save(&self, output: Output) -> Result<()> {
        let parts = self.layout.ranks.gather(&self.solver.stored().solution(self.layout.own()));
        parts.map_or(Ok(()), |parts| formats::write_vector(output.path, &parts.concat()))
    }
}
