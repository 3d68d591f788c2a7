//! One product, as the suite runs it.

use std::rc::Rc;

use anyhow::Result;
use serde_json::{Value, json};

use super::check::{self, check, entry_error, identity_error, refuse_overflow};
use super::operands::Operands;
use super::{InnerProduct, Precision};
use crate::affinity::Team;
use crate::benchmarks::support::spelling;
use crate::data::Matrix;
use crate::data::memory::Census;
use crate::formats;
use crate::kernels::product::gemm::Library;
use crate::kernels::product::strassen::{
    ENTRY_TOLERANCE, Levels, MAX_FUSED_LEVELS, Settings, Shape, Strassen, Variant,
};
use crate::record::{Check, Fields, fields};
use crate::simd::{Isa, Real};
use crate::suite::{Assessment, Output, Trial, Workload};

#[derive(Clone)]
pub struct Product {
    pub name: &'static str,
    pub operands: Rc<Operands>,
    pub precision: Precision,
    pub settings: Settings,
}

impl Workload for Product {
    fn variant(&self) -> &'static str {
        self.name
    }

    fn params(&self) -> Fields {
        let (
            Shape { m, k, n },
            Settings { variant, levels, fused_levels, winograd_inner, library, .. },
        ) = (self.operands.shape, &self.settings);
        let mut params = fields(json!({
            "size": if m == n && k == n { json!(n) } else { json!(format!("{m}x{k}x{n}")) },
            "input": self.operands.name,
            "precision": spelling(self.precision),
            "gemm": match library {
                None => "native",
                Some(Library::MatrixMultiply) => "matrixmultiply",
                Some(Library::Blas(_)) => "blas",
            },
        }));
        if let Some(Library::Blas(blas)) = library {
            params.insert("blas".into(), blas.name().into());
        }
        match *levels {
            _ if *variant == Variant::Gemm => None,
            Levels::Auto => params.insert("levels".into(), "auto".into()),
            Levels::Tune => params.insert("levels".into(), "tune".into()),
            Levels::Fixed(levels) => params.insert("levels".into(), levels.into()),
            Levels::Cutoff(cutoff) => params.insert("cutoff".into(), cutoff.into()),
        };
        // With Winograd's inner product, the default depends on the instruction set.
        if let (Variant::Fused, Some(fused)) = (variant, *fused_levels)
            && (fused != MAX_FUSED_LEVELS || *winograd_inner == Some(true))
        {
            params.insert("fused_levels".into(), fused.into());
        }
        if let (Variant::Fused, Some(winograd_inner)) = (variant, *winograd_inner) {
            params.insert("inner_product".into(), InnerProduct::name(winograd_inner).into());
        }
        params
    }

    fn memory(&self, threads: usize) -> u64 {
        let shape = self.operands.shape;
        let [m, k, n] = [shape.m, shape.k, shape.n].map(|extent| extent as f64);
        // Whether a file needs scaled copies shows only in the run, which then asks for the room.
        let is_scaled =
            self.operands.product_is_identity() && self.settings.variant != Variant::Gemm;
        let copies = if is_scaled { 2.0 } else { 1.0 };
        let matrices = copies * (m * k + k * n) + m * n;
        (check::memory(shape)
            + match self.precision {
                Precision::F64 => 8.0 * matrices + self.settings.memory::<f64>(shape, threads),
                Precision::F32 => 4.0 * matrices + self.settings.memory::<f32>(shape, threads),
            }) as u64
    }

    fn prepare(&self, team: &Team, isa: Isa) -> Result<Box<dyn Trial>> {
        let product = Self { settings: Settings { isa, ..self.settings.clone() }, ..self.clone() };
        Ok(match self.precision {
            Precision::F64 => Box::new(Prepared::<f64>::new(team, product)?),
            Precision::F32 => Box::new(Prepared::<f32>::new(team, product)?),
        })
    }
}

struct Prepared<T> {
    product: Product,
    strassen: Strassen<T>,
    a: Matrix<T>,
    b: Matrix<T>,
    c: Matrix<T>,
}

impl<T: Real> Prepared<T> {
    fn new(team: &Team, product: Product) -> Result<Self> {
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
        let mut metrics = fields(json!({
            "gflops": gflops,
            "levels": strassen.levels(),
            "fused_levels": strassen.fused_levels(),
            "breadth_first_levels": strassen.breadth_first_levels(),
            "inner_product": InnerProduct::name(strassen.used_winograd_inner()),
            "equilibrated": strassen.equilibrated(),
            "workspace_bytes": strassen.workspace_bytes(),
            "packing_bytes": strassen.packing_bytes(),
            "flops": flops,
            "bytes": self.bytes_moved() as u64,
            "flop_precision": T::NAME,
        }));
        if product.operands.product_is_identity() {
            metrics.insert("identity_error".into(), identity_error(team, c)?);
        }
        if let Some(Library::Blas(blas)) = &product.settings.library {
            let control = blas
                .thread_control()
                .map_or("its own threads not controlled".into(), |name| format!("{name}(1)"));
            metrics.insert(
                "blas_threads".into(),
                format!("each thread of the team calls it on one tile; {control}").into(),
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
        Ok(Assessment {
            check,
            rate: (gflops, "GFLOP/s"),
            metrics,
            warnings: self.warnings(check, entry_error),
            unconverged: None,
        })
    }

    fn bytes_moved(&self) -> f64 {
        [&self.a, &self.b, &self.c].iter().map(|matrix| size_of_val(matrix.as_slice()) as f64).sum()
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
