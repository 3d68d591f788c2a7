//! `manycore airfoil`: its options, and the workloads that they give.

mod check;
mod pressure;
mod progress;
mod trial;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use clap::{ArgMatches, Args, Command, FromArgMatches};
use itertools::iproduct;

use super::locality::{CacheOption, variants};
use super::support::{
    WhileInUse, announce, distinct, parse_real, parse_tolerance, refuse_size, sizes_or,
};
use crate::affinity::{Placement, Team};
use crate::applications::airfoil::{Dual, Stream, naca0012};
use crate::data::memory;
use crate::distributed::Job;
use crate::formats;
use crate::suite::values::parse_positive;
use crate::suite::{
    Axis, Benchmark, Preset, Request, Scale, Study, Workload, check_case_count, note,
};
use trial::Run;

const DEFAULT_SIZE: usize = 100_000;
const DEFAULT_ITERATIONS: usize = 100;
const MOST_ITERATIONS: usize = 100_000;
/// The mesh, and the sides of its triangles twice over, for the making of the dual.
const DUAL_BYTES_PER_NODE: u64 = 500;
const EXAMPLES: &str = "\
Examples:
  manycore airfoil --size 1M --iterations 10 --variant none+none,random+none,rcm+lexicographic
  manycore airfoil --size 10k --tolerance 1e-4                    lift, drag and the pressure
  manycore airfoil --mesh wing.msh --mach 0.5 --angle 0,2,4 --tolerance 1e-5";

pub struct AirfoilBenchmark;

#[derive(Args)]
struct Options {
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

/// The mesh that several cases share.
struct Input {
    name: String,
    size: usize,
    file: Option<Rc<Dual>>,
    generated: WhileInUse<Dual>,
}

impl Input {
    /// Only the first rank needs it.
    fn dual(&self, job: &Job) -> Result<Rc<Dual>> {
        let generate = || {
            let bytes = (self.size as u64).saturating_mul(DUAL_BYTES_PER_NODE);
            memory::require(bytes, &format!("a mesh of {} nodes", self.size))?;
            Dual::new(job.team(), naca0012(job.team(), self.size)?)
        };
        match &self.file {
            Some(dual) => Ok(dual.clone()),
            None => self.generated.get(|| Ok(job.on_first(generate)?)),
        }
    }
}

impl Options {
    fn inputs(&self, request: &Request) -> Result<Vec<Input>> {
        let input = |name, size, file| Input { name, size, file, generated: WhileInUse::default() };
        let Some(path) = &self.mesh else {
            let generated = |size| input("naca0012".into(), size, None);
            return Ok(sizes_or(request, DEFAULT_SIZE).into_iter().map(generated).collect());
        };
        refuse_size(request, "--mesh")?;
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
        Ok(vec![input(name, dual.mesh.nodes, Some(Rc::new(dual)))])
    }
}

impl Benchmark for AirfoilBenchmark {
    fn name(&self) -> &'static str {
        "airfoil"
    }

    fn variants(&self) -> Vec<&'static str> {
        variants::names().collect()
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command)
            .about(
                "Solve the Euler flow round an airfoil on the mesh, and compare NODE+EDGE orders",
            )
            .after_help(EXAMPLES)
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let options = Options::from_arg_matches(matches)?;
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
        check_case_count(&[
            request.sizes.len(),
            mach.len(),
            angle.len(),
            iterations.len(),
            tolerances.len(),
            orders.len(),
        ])?;
        let runs = iproduct!(
            options.inputs(request)?.into_iter().map(Rc::new),
            mach,
            angle,
            iterations,
            tolerances,
            orders
        );
        Ok(distinct(runs.map(|(input, &mach, &degrees, &iterations, tolerance, orders)| Run {
            orders,
            input,
            stream: Stream { mach, degrees },
            iterations,
            tolerance,
        })))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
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

    fn can_go_unnamed(&self) -> bool {
        false
    }

    fn generate(
        &self,
        team: &Team,
        request: &Request,
        matches: &ArgMatches,
        path: &Path,
    ) -> Result<()> {
        let dual =
            Options::from_arg_matches(matches)?.inputs(request)?[0].dual(&Job::alone(team))?;
        formats::write_mesh(path, &dual.mesh)
    }
}
