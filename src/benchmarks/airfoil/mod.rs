//! `manycore airfoil`: its options, and the workloads that they give.

mod check;
mod metrics;
mod numerics;
mod pressure;
mod problem;
mod progress;
mod report;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use clap::Args;
use itertools::iproduct;
use serde_json::{Value, json};

use super::shared::inputs::{WhileInUse, announce, parse_real, parse_tolerance};
use super::shared::locality::{CacheOption, variants};
use crate::affinity::{Placement, Team};
use crate::data::memory;
use crate::distributed::Job;
use crate::formats;
use crate::harness::console::note;
use crate::harness::values::parse_positive;
use crate::harness::{Axis, Benchmark, Description, Preset, Request, Scale, Study, Trial};
use numerics::{Dual, Stream};
use problem::{DUAL_BYTES_PER_NODE, Input};
use trial::Prepared;

pub use trial::Run;

const DEFAULT_SIZE: usize = 100_000;
const DEFAULT_ITERATIONS: usize = 100;
const MOST_ITERATIONS: usize = 100_000;
/// The flow's values, the layout, and the check's copies.
const BYTES_PER_NODE: u64 = 800;
const EXAMPLES: &str = "\
Examples:
  manycore airfoil --size 1M --iterations 10 --variant none+none,random+none,rcm+lexicographic
  manycore airfoil --size 10k --tolerance 1e-4                    lift, drag and the pressure
  manycore airfoil --mesh wing.msh --mach 0.5 --angle 0,2,4 --tolerance 1e-5";

#[derive(Args)]
pub struct Options {
    /// Read flat triangles or quadrangles from a Gmsh or Triangle file, instead of meshing a NACA 0012
    #[arg(long, value_name = "FILE")]
    mesh: Option<PathBuf>,

    /// The Mach number of the free stream
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.8", value_parser = parse_real)]
    mach: Vec<f64>,

    /// The angle of attack, in degrees
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1.25", value_parser = parse_real)]
    angle: Vec<f64>,

    /// Iterations to do, or with --tolerance the most allowed [default: 100, or 1e5]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_positive)]
    iterations: Vec<usize>,

    /// Stop when the density's residual is at most this share of its first value
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_tolerance)]
    tolerance: Vec<f64>,
}

impl Options {
    fn inputs(&self, request: &Request<&'static str>) -> Result<Vec<Input>> {
        let input = |name, size, file| Input { name, size, file, generated: WhileInUse::default() };
        let Some(path) = &self.mesh else {
            let generated = |size| input("naca0012".into(), size, None);
            return Ok(request.sizes_or(DEFAULT_SIZE).into_iter().map(generated).collect());
        };
        request.refuse_size("--mesh")?;
        let (name, mesh) = (path.display().to_string(), announce(formats::read_mesh(path, None)?));
        let nodes = mesh.triangles.len() / 2 + mesh.quadrangles.len();
        memory::require((nodes as u64).saturating_mul(DUAL_BYTES_PER_NODE), &name)?;
        let dual = Dual::new(&Team::new(&Placement::unpinned(1))?, mesh).context(name.clone())?;
        ensure!(
            !dual.walls.is_empty(),
            "{name}: there is no wall, since the mesh has no hole; leave the airfoil's inside unmeshed, as Gmsh's `Plane Surface(1) = {{far field, airfoil}}` does"
        );
        if let [along, up @ 'z'] = dual.axes {
            note(&format!(
                "{name} lies in the plane of {along} and {up}, so --angle turns from {along} towards {up}"
            ));
        }
        Ok(vec![input(name, dual.mesh.nodes, Some(Arc::new(dual)))])
    }
}

impl Benchmark for Run {
    type Options = Options;
    type Variant = &'static str;

    fn describe() -> Description {
        let about =
            "Solve the Euler flow round an airfoil on the mesh, and compare NODE+EDGE orders";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            writes_problem: true,
            ..Description::new("airfoil", about)
        }
    }

    fn variants() -> Vec<(&'static str, &'static str)> {
        variants::all().collect()
    }

    fn workloads(options: Options, request: &Request<&'static str>) -> Result<Vec<Self>> {
        let Options { mach, angle, iterations, tolerance, .. } = &options;
        ensure!(
            mach.iter().all(|mach| (1e-3..=1e3).contains(mach)),
            "--mach must be from 0.001 to 1000"
        );
        let (default, tolerances) = match &tolerance[..] {
            [] => (DEFAULT_ITERATIONS, vec![None]),
            given => (MOST_ITERATIONS, given.iter().copied().map(Some).collect()),
        };
        let iterations = if iterations.is_empty() { &[default] } else { &iterations[..] };
        let orders = variants::chosen(request, &CacheOption::default())?;
        let runs = iproduct!(
            options.inputs(request)?.into_iter().map(Arc::new),
            mach,
            angle,
            iterations,
            tolerances,
            orders
        );
        Ok(Vec::from_iter(runs.map(|(input, &mach, &degrees, &iterations, tolerance, orders)| {
            Run { orders, input, stream: Stream { mach, degrees }, iterations, tolerance }
        })))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        if preset != Preset::Full {
            return Vec::new();
        }
        // The values fill the caches twice.
        let size = (scale.cache / 150).max(1_000_000).min(scale.memory / 8192);
        let orders = "none+none,random+none,hilbert+lexicographic,rcm+lexicographic";
        vec![
            Axis::Threads.study(format!("--size {size} --iterations 5")),
            Axis::Affinity.study(format!("--size {size} --iterations 5")),
            Axis::Fixed.study(format!("--size {size} --iterations 5 --variant {orders}")),
            Axis::Fixed.study("--size 10k --tolerance 1e-3"),
        ]
    }

    fn variant(&self) -> &'static str {
        self.orders.name
    }

    fn params(&self) -> Value {
        json!({
            "size": self.input.size,
            "input": self.input.name,
            "mach": self.stream.mach,
            "angle": self.stream.degrees,
            "iterations": self.iterations,
            "tolerance": self.tolerance,
        })
    }

    fn memory(&self, _threads: usize) -> u64 {
        (self.input.size as u64).saturating_mul(BYTES_PER_NODE + DUAL_BYTES_PER_NODE)
    }

    /// The first rank asks for the room of the whole mesh when it makes it.
    fn rank_memory(&self, ranks: usize, threads: usize) -> Result<u64> {
        Ok(self.memory(threads) / ranks as u64)
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        Ok(Box::new(Prepared::new(self, job)?))
    }

    fn write_problem(&self, team: &Team, path: &Path) -> Result<()> {
        formats::write_mesh(path, &self.input.dual(&Job::alone(team))?.mesh)
    }
}
