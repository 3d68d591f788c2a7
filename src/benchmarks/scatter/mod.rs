//! `manycore scatter`: its options, and the workloads that they give.

mod check;
mod problem;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use clap::Args;
use itertools::iproduct;
use serde_json::{Value, json};

use super::shared::inputs::{WhileInUse, announce};
use super::shared::locality::{CacheModel, CacheOption, Orders, report, variants};
use crate::affinity::Team;
use crate::data::Mesh;
use crate::distributed::Job;
use crate::formats;
use crate::harness::console::warn;
use crate::harness::values::parse_positive;
use crate::harness::{Axis, Benchmark, Description, Preset, Request, Scale, Study, Trial};
use problem::Input;
use trial::Prepared;

pub use trial::Run;

const DEFAULT_SIZE: usize = 1_000_000;
const EXAMPLES: &str = "\
Examples:
  manycore scatter --variant none+none,random+none,hilbert+lexicographic,rcm+lexicographic
  manycore scatter --mesh wing.msh --variant all --simulate-cache host
  manycore scatter --mesh 4elt.graph --variant rcm+lexicographic --save sums.npy";

#[derive(Args)]
pub struct Options {
    /// Read the mesh from a Gmsh, Triangle, TetGen or METIS file, a list of edges or a sparse matrix
    #[arg(long, value_name = "FILE")]
    mesh: Option<PathBuf>,

    /// The positions of the nodes, a row of 2 or 3 numbers for each
    #[arg(long, value_name = "FILE", requires = "mesh")]
    coordinates: Option<PathBuf>,

    /// The sweeps over the edges in one run
    #[arg(long, visible_alias = "steps", value_name = "LIST", value_delimiter = ',', default_value = "20", value_parser = parse_positive)]
    sweeps: Vec<usize>,

    #[command(flatten)]
    cache: CacheOption,
}

impl Options {
    fn inputs(&self, request: &Request<&'static str>) -> Result<Vec<Input>> {
        let input = |name, nodes, edges, file| Input {
            name,
            nodes,
            edges,
            seed: request.seed,
            file,
            generated: WhileInUse::default(),
            partitioned: WhileInUse::default(),
        };
        let Some(path) = &self.mesh else {
            let generated =
                |nodes: usize| input("triangles".into(), nodes, nodes.saturating_mul(3), None);
            return Ok(request.sizes_or(DEFAULT_SIZE).into_iter().map(generated).collect());
        };
        request.refuse_size("--mesh")?;
        let mesh = announce(formats::read_mesh(path, self.coordinates.as_deref())?);
        Ok(vec![input(
            path.display().to_string(),
            mesh.nodes,
            mesh.edges.len(),
            Some(Arc::new(mesh)),
        )])
    }
}

impl Benchmark for Run {
    type Options = Options;
    type Variant = &'static str;

    fn describe() -> Description {
        let about =
            "Add values from the edges of a mesh to its nodes, and compare NODE+EDGE orders";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            writes_problem: true,
            is_implied_by_options: true,
            ..Description::new("scatter", about)
        }
    }

    fn variants() -> Vec<(&'static str, &'static str)> {
        variants::all().collect()
    }

    fn workloads(options: Options, request: &Request<&'static str>) -> Result<Vec<Self>> {
        let mut orders = variants::chosen(request, &options.cache)?;
        let inputs = options.inputs(request)?;
        if inputs[0].file.as_ref().is_some_and(|mesh| mesh.positions.is_none())
            && let Some(Orders { name, .. }) = orders.iter().find(|o| o.strategy.needs_positions())
        {
            let lack = format!("{} has none; give them with --coordinates FILE", inputs[0].name);
            if request.variants.len() < Self::variants().len() {
                bail!("{name} needs coordinates, and {lack}");
            }
            warn(&format!("skipped: the morton and hilbert orders need coordinates, and {lack}"));
            orders.retain(|orders| !orders.strategy.needs_positions());
        }
        let runs = iproduct!(inputs.into_iter().map(Arc::new), options.sweeps, orders);
        Ok(Vec::from_iter(runs.map(|(input, sweeps, orders)| Run { orders, input, sweeps })))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        if preset != Preset::Full {
            return Vec::new();
        }
        // The nodes alone fill the caches twice.
        let size = (scale.cache / 12).max(DEFAULT_SIZE as u64).min(scale.memory / 4096);
        let orders =
            "none+none,random+none,random+lexicographic,hilbert+lexicographic,rcm+lexicographic";
        vec![
            Axis::Threads
                .study(format!("--size {size} --variant random+none,hilbert+lexicographic")),
            Axis::Affinity.study(format!("--size {size} --variant hilbert+lexicographic")),
            Axis::Fixed.study(format!("--size {size} --variant {orders}")),
            Axis::Fixed.study(format!("--size 200k --variant {orders} --simulate-cache o2")),
        ]
    }

    fn variant(&self) -> &'static str {
        self.orders.name
    }

    fn params(&self) -> Value {
        json!({
            "size": self.input.nodes,
            "input": self.input.name,
            "sweeps": self.sweeps,
            "simulate_cache": self.orders.cache.map(CacheModel::name),
        })
    }

    fn memory(&self, _threads: usize) -> u64 {
        self.input.held_bytes()
    }

    fn rank_memory(&self, ranks: usize, threads: usize) -> Result<u64> {
        ensure!(
            self.orders.cache.is_none(),
            "--simulate-cache replays the whole mesh in one process"
        );
        Ok(self.memory(threads) / ranks as u64)
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        Ok(Box::new(Prepared::new(self, job)?))
    }

    fn write_problem(&self, team: &Team, path: &Path) -> Result<()> {
        let mesh = Arc::unwrap_or_clone(self.input.mesh(team)?);
        // A file of lines keeps the edges in their order.
        formats::write_mesh(path, &Mesh { triangles: Vec::new(), quadrangles: Vec::new(), ..mesh })
    }
}
