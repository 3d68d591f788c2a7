//! One product, as the harness runs it.

use std::sync::Arc;

use anyhow::Result;
use clap::ValueEnum;
use serde_json::{Value, json};

use super::check::{check, entry_error, identity_error, refuse_overflow};
use super::metrics::{
    BREADTH_FIRST_LEVELS, EQUILIBRATED, FUSED_LEVELS, IDENTITY_ERROR, INNER_PRODUCT, LEVELS,
    WORKSPACE_BYTES, inner_product_name,
};
use super::operands::Operands;
use crate::affinity::Team;
use crate::data::Matrix;
use crate::data::memory::Census;
use crate::formats;
use crate::harness::{Assessment, Output, Trial};
use crate::kernels::gemm::Library;
use crate::kernels::strassen::{ENTRY_TOLERANCE, Levels, Settings, Strassen, Variant};
use crate::record::metrics::FlopPrecision;
use crate::record::{Check, Fields};
use crate::simd::{Isa, Real};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Precision {
    F64,
    F32,
}

#[derive(Clone)]
pub struct Product {
    pub operands: Arc<Operands>,
    pub precision: Precision,
    pub settings: Settings,
}

pub struct Prepared<T> {
    product: Product,
    strassen: Strassen<T>,
    a: Matrix<T>,
    b: Matrix<T>,
    c: Matrix<T>,
}

impl<T: Real> Prepared<T> {
    pub fn new(team: &Team, product: Product) -> Result<Self> {
        let Product { operands, settings, .. } = &product;
        let strassen = Strassen::new(team, operands.shape, settings)?;
        let c = strassen.destination(team)?;
        Ok(Self { strassen, a: operands.a(team)?, b: operands.b(team)?, c, product })
    }

    fn warnings(&self, check: Check, entry_error: f64) -> Vec<String> {
        let (Settings { levels, library, isa, variant, winograd_inner, .. }, used) =
            (&self.product.settings, self.strassen.levels());
        let mut warnings = Vec::new();
        if *variant != Variant::Gemm && matches!(*levels, Levels::Fixed(asked) if asked > used) {
            warnings.push(format!(
                "this shape can be halved only {used} times, so that many levels were used"
            ));
        }
        if library.is_some() && *isa != Isa::default() {
            warnings.push("--isa governs only Strassen's additions here: the library chooses its own instructions".into());
        }
        if matches!(library, Some(Library::Blas(blas)) if blas.thread_control().is_none()) {
            warnings.push("this BLAS has no known way to set its thread count; if it is threaded, limit it to 1 in its environment".into());
        }
        if self.strassen.gave_up_levels() {
            warnings.push("Strassen's sums could cost some entries of this product their digits or their range, so it took no levels".into());
        }
        if *variant == Variant::Fused
            && *winograd_inner == Some(true)
            && !self.strassen.used_winograd_inner()
        {
            warnings.push("Winograd's inner product would cost this product digits, since the entries of A or B differ too much in size or are extreme, so the plain one was used".into());
        }
        if used > 0 && !levels.is_automatic() && (!check.passed || entry_error > 1.0) {
            warnings.push("Strassen's sums mix large entries into small ones, which have lost digits here; take fewer levels, with --levels auto or --levels 0".into());
        }
        warnings
    }
}

impl<T: Real> Trial for Prepared<T> {
    fn settle_plan(&mut self, team: &Team, earlier: Option<&Value>) -> Result<Option<Value>> {
        let Settings { variant, levels, .. } = self.product.settings;
        if variant == Variant::Gemm || !levels.is_automatic() {
            return Ok(None);
        }
        if levels == Levels::Tune {
            match earlier {
                Some(choice) => {
                    self.strassen.adopt(team, serde_json::from_value(choice.clone())?)?
                }
                None => self.run(team)?,
            }
            self.c = self.strassen.destination(team)?;
        }
        Ok(Some(json!(self.strassen.choice())))
    }

    /// An entry that a run fails to write will fail the check.
    fn reset(&mut self, team: &Team) -> Result<()> {
        Ok(self.c.update_rows(team, |_, row| row.fill(T::nan()))?)
    }

    fn run(&mut self, team: &Team) -> Result<()> {
        Ok(self.strassen.multiply(team, &self.a, &self.b, &mut self.c)?)
    }

    fn assess(&mut self, team: &Team, seconds: f64) -> Result<Assessment> {
        let Self { product, strassen, a, b, c } = &*self;
        let flops = product.operands.shape.flops();
        let gflops = flops / seconds / 1e9;
        let mut metrics = Fields::from_iter([
            ("gflops".into(), json!(gflops)),
            LEVELS.is(strassen.levels()),
            FUSED_LEVELS.is(strassen.fused_levels()),
            BREADTH_FIRST_LEVELS.is(strassen.breadth_first_levels()),
            INNER_PRODUCT.is(inner_product_name(strassen.used_winograd_inner()).to_owned()),
            EQUILIBRATED.is(strassen.equilibrated()),
            WORKSPACE_BYTES.is(strassen.workspace_bytes()),
            ("packing_bytes".into(), json!(strassen.packing_bytes())),
        ]);
        if product.operands.product_is_identity() {
            metrics.extend([IDENTITY_ERROR.is(identity_error(team, c)?)]);
        }
        if let Some(Library::Blas(blas)) = &product.settings.library {
            let control = blas
                .thread_control()
                .map_or("its own threads not controlled".into(), |name| format!("{name}(1)"));
            metrics.insert(
                "blas_threads".into(),
                format!("each thread of the team calls it on one block of C; {control}").into(),
            );
        }
        let mut check = check(team, a, b, c, strassen.error_growth())?;
        if !check.passed {
            refuse_overflow(a, b, c)?;
        }
        let entry_error = entry_error(team, a, b, c)? / ENTRY_TOLERANCE;
        if product.settings.levels.is_automatic() && check.passed && entry_error > 1.0 {
            check = Check::new(entry_error * check.tolerance, check.tolerance);
        }
        let precision = match product.precision {
            Precision::F64 => FlopPrecision::F64,
            Precision::F32 => FlopPrecision::F32,
        };
        Ok(Assessment::new(check, gflops, "GFLOP/s")
            .with(metrics)
            .with_flops(flops, precision)
            .with_bytes(
                [&self.a, &self.b, &self.c]
                    .iter()
                    .map(|matrix| size_of_val(matrix.as_slice()) as f64)
                    .sum(),
            )
            .warning(self.warnings(check, entry_error)))
    }

    fn list_pages(&self, census: &mut Census) {
        census.common(self.a.as_slice());
        census.common(self.b.as_slice());
        self.strassen.list_pages(census, &self.c);
    }

    fn save(&self, output: Output) -> Result<()> {
        formats::write_matrix(output.path, &self.c)
    }
}
