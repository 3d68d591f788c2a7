//! `manycore strassen`: its options, and the workloads that they give.

mod check;
mod operands;
mod trial;

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::{ArgMatches, Args, Command, FromArgMatches, ValueEnum};
use itertools::{Itertools, iproduct};

use super::support::{distinct, refuse_size, sizes_or, spelling};
use crate::affinity::Team;
use crate::distributed::Ranks;
use crate::formats;
use crate::kernels::product::gemm::{Blas, Library};
use crate::kernels::product::strassen::{
    Levels, MAX_FUSED_LEVELS, MAX_LEVELS, Settings, Shape, Variant,
};
use crate::suite::values::{parse_count, parse_positive};
use crate::suite::{Axis, Benchmark, Preset, Request, Scale, Study, check_case_count, warn};
use operands::{Generator, Operands};
use trial::Product;

const DEFAULT_SIZE: usize = 2048;
const EXAMPLES: &str = "\
Examples:
  manycore strassen --size 8192 --variant fused,gemm      Strassen against the GEMM alone
  manycore strassen --size 4096 --levels 0,1,2,3,4        where recursion stops paying
  manycore strassen --input identity --levels 0,2,4 --precision f64,f32    what it costs in accuracy
  manycore strassen --variant gemm --gemm native,blas --blas libopenblas.so.0
  manycore strassen --a A.mtx --b B.npy --save C.npy";

pub struct StrassenBenchmark;

#[derive(Args)]
struct Options {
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

    fn name(winograd_inner: bool) -> String {
        spelling(if winograd_inner { Self::Winograd } else { Self::Plain })
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Precision {
    F64,
    F32,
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
    fn operands(&self, request: &Request) -> Result<Vec<Operands>> {
        if let Some(a) = &self.a {
            refuse_size(request, "--a")?;
            return Ok(vec![Operands::read(
                a,
                self.b.as_deref(),
                self.precision.contains(&Precision::F32),
            )?]);
        }
        let sizes = if self.shape.is_empty() {
            sizes_or(request, DEFAULT_SIZE)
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

impl Benchmark for StrassenBenchmark {
    fn name(&self) -> &'static str {
        "strassen"
    }

    fn variants(&self) -> Vec<&'static str> {
        vec!["fused", "reordered", "classic", "gemm"]
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command)
            .about("Multiply matrices by Strassen's algorithm over a tuned GEMM")
            .after_help(EXAMPLES)
    }

    fn workloads(
        &self,
        request: &Request,
        matches: &ArgMatches,
    ) -> Result<Vec<Box<dyn crate::suite::Workload>>> {
        let options = Options::from_arg_matches(matches)?;
        let cutoffs: Vec<_> = options.cutoff.iter().copied().map(Levels::Cutoff).collect();
        let levels = if cutoffs.is_empty() { &options.levels } else { &cutoffs };
        let fused =
            options.fused_levels.iter().copied().map(Some).pad_using(1, |_| None).collect_vec();
        let problems = request.sizes.len() + options.shape.len();
        check_case_count(&[
            problems,
            request.variants.len(),
            levels.len(),
            fused.len(),
            options.inner_product.len(),
            options.gemm.len(),
            options.precision.len(),
        ])?;
        let libraries = options.libraries()?;
        let operands: Vec<_> = options.operands(request)?.into_iter().map(Rc::new).collect();

        let methods = iproduct!(&request.variants, levels, &fused, &options.inner_product);
        let combinations = iproduct!(&operands, &options.precision, &libraries, methods);
        Ok(distinct(combinations.map(|(operands, &precision, library, method)| {
            let (&name, &levels, &fused_levels, inner_product) = method;
            let (name, variant) = match name {
                "fused" if library.is_none() => (name, Variant::Fused),
                "fused" => {
                    warn("only the native GEMM can fuse Strassen's sums, so `reordered` runs over the library instead");
                    ("reordered", Variant::Reordered)
                }
                "reordered" => (name, Variant::Reordered),
                "classic" => (name, Variant::Classic),
                _ => (name, Variant::Gemm),
            };
            let (winograd_inner, library) = (inner_product.winograd_inner(), library.clone());
            let settings = Settings { variant, levels, fused_levels, winograd_inner, library, ..Settings::default() };
            Product { name, operands: operands.clone(), precision, settings }
        })))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
        // Three matrices and the workspace of each of several cases have to fit together.
        let fitting = |n: usize| {
            (0..)
                .map(|halvings| n >> halvings)
                .find(|&n| 200 * (n * n) as u64 <= scale.memory)
                .unwrap_or(1)
        };
        let [swept, large] = match scale.cores {
            _ if preset == Preset::Smoke => [96, 192],
            // Every case of `quick` runs nine times or more, on one thread too.
            0..8 if preset == Preset::Quick => [1536, 3072],
            8..64 if preset == Preset::Quick => [3072, 6144],
            _ if preset == Preset::Quick => [3072, 10240],
            0..8 => [2048, 4096],
            8..64 => [4096, 8192],
            _ => [6144, 16384],
        }
        .map(fitting);
        // At a tiny size no level pays, and `fused` would be the GEMM again.
        let levels = if preset == Preset::Smoke { "2" } else { "auto" };
        match preset {
            Preset::Smoke | Preset::Quick => vec![
                Axis::Threads.study(format!("--size {swept} --levels {levels} --variant fused,gemm"),
                ),
                Axis::Affinity.study(format!("--size {swept} --levels {levels}")),
                Axis::Fixed.study(format!("--size {swept} --variant reordered,classic --levels 2"),
                ),
                Axis::Fixed.study(format!("--size {large} --levels {levels} --variant fused,gemm"),
                ),
            ],
            Preset::Full => vec![
                Axis::Threads.study(format!("--size {swept},{large} --variant fused,reordered,gemm"),
                ),
                Axis::Affinity.study(format!("--size {large} --variant fused,gemm")),
                Axis::Fixed.study(format!(
                        "--size {},{swept},{large} --variant fused,reordered,classic --levels 0,1,2,3,4",
                        swept / 2
                    ),
                ),
                Axis::Fixed.study(format!(
                        "--size {swept} --variant gemm --gemm native,matrixmultiply --precision f64,f32"
                    ),
                ),
                Axis::Fixed.study(format!(
                        "--size {swept} --input identity --levels 0,1,2,3,4 --precision f64,f32"
                    ),
                ),
            ],
            Preset::Phi if scale.is_simulated => vec![
                Axis::Threads.study("--size 1024 --variant gemm"),
                Axis::Threads.study("--size 1024,2048 --variant reordered --levels 2"),
                Axis::Fixed.study("--size 2048 --variant reordered,fused,gemm --levels 1,2,3"),
            ],
            Preset::Phi => vec![Axis::Threads.study("--size 8192,16384 --variant reordered,fused,gemm",
            )],
        }
    }

    fn generate(
        &self,
        team: &Team,
        request: &Request,
        matches: &ArgMatches,
        path: &Path,
    ) -> Result<()> {
        let operands = Options::from_arg_matches(matches)?.operands(request)?;
        ensure!(operands.len() == 1, "a file holds one matrix, so give one size or shape");
        formats::write_matrix(path, &operands[0].a::<f64>(team)?)
    }
}
