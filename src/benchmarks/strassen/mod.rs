//! `manycore strassen`: its options, and the workloads that they give.

mod check;
mod metrics;
mod operands;
mod presets;
mod report;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use itertools::{Itertools, iproduct};
use serde_json::{Value, json};

use super::shared::inputs::spelling;
use crate::affinity::Team;
use crate::distributed::{Job, Ranks};
use crate::formats;
use crate::harness::console::warn;
use crate::harness::values::{parse_count, parse_positive};
use crate::harness::{Benchmark, Description, Effort, Pace, Preset, Request, Scale, Study, Trial};
use crate::kernels::gemm::{Blas, Library};
use crate::kernels::strassen::{Levels, MAX_FUSED_LEVELS, MAX_LEVELS, Settings, Shape, Variant};
use metrics::inner_product_name;
use operands::{Generator, Operands};
use trial::{Precision, Prepared};

pub use trial::Product;

const DEFAULT_SIZE: usize = 2048;
const EXAMPLES: &str = "\
Examples:
  manycore strassen --size 8192 --variant fused,gemm      Strassen against the GEMM alone
  manycore strassen --size 4096 --levels 0,1,2,3,4        where recursion stops paying
  manycore strassen --input identity --levels 0,2,4 --precision f64,f32    what it costs in accuracy
  manycore strassen --variant gemm --gemm native,blas --blas libopenblas.so.0
  manycore strassen --a A.mtx --b B.npy --save C.npy";

#[derive(Args)]
pub struct Options {
    /// Rectangular products: 6000x3000x5000 is 6000×3000 times 3000×5000
    #[arg(long, value_name = "MxKxN", value_delimiter = ',', value_parser = parse_shape, conflicts_with = "a")]
    shape: Vec<Shape>,

    /// The generated operands
    #[arg(long, value_enum, default_value = "random", conflicts_with = "a")]
    input: Generator,

    /// Read A from a table, or a Matrix Market, NumPy, SciPy, Harwell-Boeing or Octave file
    #[arg(long, value_name = "FILE")]
    a: Option<PathBuf>,

    /// Read B from a file [default: A]
    #[arg(long, value_name = "FILE", requires = "a")]
    b: Option<PathBuf>,

    /// Levels of recursion: 0 to 6, auto, or tune to time the candidates
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "auto", value_parser = parse_levels)]
    levels: Vec<Levels>,

    /// Instead of --levels: recurse while every extent exceeds this
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_positive, conflicts_with = "levels")]
    cutoff: Vec<usize>,

    /// How many of the lowest levels `fused` leaves to the GEMM: 1 or 2 [default: 2, or 1 with Winograd's inner product on AVX-512]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_FUSED_LEVELS)))]
    fused_levels: Vec<u32>,

    /// How `fused` forms the sums of products in its GEMM
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_enum, default_value = "auto")]
    inner_product: Vec<InnerProduct>,

    /// The GEMM under the recursion [default: native, or blas with --blas]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_enum)]
    gemm: Vec<Gemm>,

    /// The OpenBLAS, MKL or BLIS library to load [default: the system's]
    #[arg(long, value_name = "LIB")]
    blas: Option<PathBuf>,

    /// The type of the entries
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_enum, default_value = "f64")]
    precision: Vec<Precision>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Gemm {
    Native,
    Matrixmultiply,
    Blas,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum InnerProduct {
    /// The faster one with --levels auto or tune, and otherwise plain
    Auto,
    /// One multiply-add for each term
    Plain,
    /// Trades a quarter of the multiplications for additions
    Winograd,
}

impl InnerProduct {
    fn winograd_inner(self) -> Option<bool> {
        (self != Self::Auto).then_some(self == Self::Winograd)
    }
}

fn parse_shape(text: &str) -> Result<Shape, String> {
    let extents = text.split(['x', 'X', '×']).collect_tuple();
    let (m, k, n) =
        extents.ok_or_else(|| format!("`{text}` is not a shape such as 6000x3000x5000"))?;
    Ok(Shape { m: parse_positive(m)?, k: parse_positive(k)?, n: parse_positive(n)? })
}

fn parse_levels(text: &str) -> Result<Levels, String> {
    match parse_count(text) {
        Ok(levels) if levels <= MAX_LEVELS as usize => Ok(Levels::Fixed(levels as u32)),
        _ if text.trim() == "auto" => Ok(Levels::Auto),
        _ if text.trim() == "tune" => Ok(Levels::Tune),
        _ => Err(format!("`{text}` is not auto, tune or a number from 0 to {MAX_LEVELS}")),
    }
}

impl Options {
    fn operands(&self, request: &Request<Variant>) -> Result<Vec<Operands>> {
        if let Some(a) = &self.a {
            request.refuse_size("--a")?;
            return Ok(vec![Operands::read(
                a,
                self.b.as_deref(),
                self.precision.contains(&Precision::F32),
            )?]);
        }
        let sizes = if self.shape.is_empty() {
            request.sizes_or(DEFAULT_SIZE)
        } else {
            request.sizes.clone()
        };
        let shapes = sizes.into_iter().map(Shape::square).chain(self.shape.iter().copied());
        shapes.map(|shape| Operands::generated(self.input, shape, request.seed)).collect()
    }

    fn libraries(&self) -> Result<Vec<Option<Library>>> {
        let default = [if self.blas.is_some() { Gemm::Blas } else { Gemm::Native }];
        let gemms = if self.gemm.is_empty() { &default[..] } else { &self.gemm };
        ensure!(
            self.blas.is_none() || gemms.contains(&Gemm::Blas),
            "--blas needs `blas` in --gemm"
        );
        let load = |gemm: &Gemm| {
            Ok(match gemm {
                Gemm::Native => None,
                Gemm::Matrixmultiply => Some(Library::MatrixMultiply),
                Gemm::Blas => {
                    // MPI's own threads would have the loading refused, with a cause that misleads.
                    ensure!(Ranks::world().count() == 1, "strassen cannot run on several ranks");
                    Some(Library::Blas(Arc::new(Blas::load(self.blas.as_deref())?)))
                }
            })
        };
        gemms.iter().map(load).collect()
    }
}

impl Benchmark for Product {
    type Options = Options;
    type Variant = Variant;

    fn describe() -> Description {
        let about = "Multiply matrices by Strassen's algorithm over a tuned GEMM";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            writes_problem: true,
            is_implied_by_options: true,
            ..Description::new("strassen", about)
        }
    }

    fn variants() -> Vec<(&'static str, Variant)> {
        use Variant::{Classic, Fused, Gemm, Reordered};
        vec![("fused", Fused), ("reordered", Reordered), ("classic", Classic), ("gemm", Gemm)]
    }

    fn workloads(options: Options, request: &Request<Variant>) -> Result<Vec<Self>> {
        let cutoffs: Vec<_> = options.cutoff.iter().copied().map(Levels::Cutoff).collect();
        let levels = if cutoffs.is_empty() { &options.levels } else { &cutoffs };
        let fused =
            options.fused_levels.iter().copied().map(Some).pad_using(1, |_| None).collect_vec();
        let libraries = options.libraries()?;
        let operands: Vec<_> = options.operands(request)?.into_iter().map(Arc::new).collect();

        let methods = iproduct!(&request.variants, levels, &fused, &options.inner_product);
        let combinations = iproduct!(&operands, &options.precision, &libraries, methods);
        Ok(Vec::from_iter(combinations.map(|(operands, &precision, library, method)| {
            let (&variant, &levels, &fused_levels, inner_product) = method;
            let variant = if variant == Variant::Fused && library.is_some() {
                warn("only the native GEMM can fuse Strassen's sums, so `reordered` runs over the library instead");
                Variant::Reordered
            } else {
                variant
            };
            let (winograd_inner, library) = (inner_product.winograd_inner(), library.clone());
            let settings = Settings { variant, levels, fused_levels, winograd_inner, library, ..Settings::default() };
            Product { operands: operands.clone(), precision, settings }
        })))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        presets::studies(preset, scale)
    }

    fn variant(&self) -> Variant {
        self.settings.variant
    }

    fn params(&self) -> Value {
        let Settings { variant, levels, fused_levels, winograd_inner, library, .. } =
            &self.settings;
        let (Shape { m, k, n }, is_fused) = (self.operands.shape, *variant == Variant::Fused);
        let (levels, cutoff) = match *levels {
            _ if *variant == Variant::Gemm => (Value::Null, None),
            Levels::Auto => (json!("auto"), None),
            Levels::Tune => (json!("tune"), None),
            Levels::Fixed(levels) => (json!(levels), None),
            Levels::Cutoff(cutoff) => (Value::Null, Some(cutoff)),
        };
        let (gemm, blas) = match library {
            None => (Gemm::Native, None),
            Some(Library::MatrixMultiply) => (Gemm::Matrixmultiply, None),
            Some(Library::Blas(blas)) => (Gemm::Blas, Some(blas.name())),
        };
        json!({
            "size": if m == n && k == n { json!(n) } else { json!(format!("{m}x{k}x{n}")) },
            "input": self.operands.name,
            "precision": spelling(self.precision),
            "gemm": spelling(gemm),
            "blas": blas,
            "levels": levels,
            "cutoff": cutoff,
            "fused_levels": fused_levels.filter(|_| is_fused),
            "inner_product": winograd_inner.filter(|_| is_fused).map(inner_product_name),
        })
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

    fn effort(&self, pace: Pace) -> Option<Effort> {
        let (shape @ Shape { m, k, n }, is_single) =
            (self.operands.shape, self.precision == Precision::F32);
        let rate = pace.flops * if is_single { 1.8 } else { 0.9 };
        let entries = (m as f64 + n as f64) * k as f64 + m as f64 * n as f64;
        Some(Effort { run: shape.flops() / rate, set_up: pace.scalar(1.2e-8 * entries) })
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        let product =
            Self { settings: Settings { isa: job.isa, ..self.settings.clone() }, ..self.clone() };
        Ok(match self.precision {
            Precision::F64 => Box::new(Prepared::<f64>::new(job.team, product)?),
            Precision::F32 => Box::new(Prepared::<f32>::new(job.team, product)?),
        })
    }

    fn write_problem(&self, team: &Team, path: &Path) -> Result<()> {
        formats::write_matrix(path, &self.operands.a::<f64>(team)?)
    }
}
