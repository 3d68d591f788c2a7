//! `manycore scatter`: its options, and the workloads that they give.

mod check;
mod distributed;
mod run;
mod trial;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Result, bail};
use clap::{ArgMatches, Args, Command, FromArgMatches};
use itertools::iproduct;

use super::locality::{CacheOption, Orders, variants};
use super::support::{WhileInUse, announce, distinct, refuse_size, sizes_or};
use crate::affinity::Team;
use crate::data::Mesh;
use crate::formats;
use crate::suite::values::parse_positive;
use crate::suite::{
    Axis, Benchmark, Preset, Request, Scale, Study, Workload, check_case_count, warn,
};
use run::{Input, Run};

const DEFAULT_SIZE: usize = 1_000_000;
const EXAMPLES: &str = "\
Examples:
  manycore scatter --variant none+none,random+none,hilbert+lexicographic,rcm+lexicographic
  manycore scatter --mesh wing.msh --variant all --simulate-cache host
  manycore scatter --mesh 4elt.graph --variant rcm+lexicographic --save sums.npy";

pub struct ScatterBenchmark;

#[derive(Args)]
struct Options {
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
    fn inputs(&self, request: &Request) -> Result<Vec<Input>> {
        let input = |name, nodes, edges, file| Input {
            name,
            nodes,
            edges,
            seed: request.seed,
            file,
            generated: WhileInUse::default(),
            dealt: WhileInUse::default(),
        };
        let Some(path) = &self.mesh else {
            let generated =
                |nodes: usize| input("triangles".into(), nodes, nodes.saturating_mul(3), None);
            return Ok(sizes_or(request, DEFAULT_SIZE).into_iter().map(generated).collect());
        };
        refuse_size(request, "--mesh")?;
        let mesh = announce(formats::read_mesh(path, self.coordinates.as_deref())?);
        Ok(vec![input(
            path.display().to_string(),
            mesh.nodes,
            mesh.edges.len(),
            Some(Rc::new(mesh)),
        )])
    }
}

impl Benchmark for ScatterBenchmark {
    fn name(&self) -> &'static str {
        "scatter"
    }

    fn variants(&self) -> Vec<&'static str> {
        variants::names().collect()
    }

    fn describe(&self, command: Command) -> Command {
        Options::augment_args(command)
            .about("Add values from the edges of a mesh to its nodes, and compare NODE+EDGE orders")
            .after_help(EXAMPLES)
    }

    fn workloads(&self, request: &Request, matches: &ArgMatches) -> Result<Vec<Box<dyn Workload>>> {
        let options = Options::from_arg_matches(matches)?;
        let mut orders = variants::chosen(request, &options.cache)?;
        check_case_count(&[request.sizes.len(), orders.len(), options.sweeps.len()])?;
        let inputs = options.inputs(request)?;
        if inputs[0].file.as_ref().is_some_and(|mesh| mesh.positions.is_none())
            && let Some(Orders { name, .. }) = orders.iter().find(|o| o.strategy.needs_positions())
        {
            let lack = format!("{} has none; give them with --coordinates FILE", inputs[0].name);
            if request.variants.len() < self.variants().len() {
                bail!("{name} needs coordinates, and {lack}");
            }
            warn(&format!("skipped: the morton and hilbert orders need coordinates, and {lack}"));
            orders.retain(|orders| !orders.strategy.needs_positions());
        }
        let runs = iproduct!(inputs.into_iter().map(Rc::new), options.sweeps, orders);
        Ok(distinct(runs.map(|(input, sweeps, orders)| Run { orders, input, sweeps })))
    }

    fn studies(&self, preset: Preset, scale: Scale) -> Vec<Study> {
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

    fn generate(
        &self,
        team: &Team,
        request: &Request,
        matches: &ArgMatches,
        path: &Path,
    ) -> Result<()> {
        let mesh = Options::from_arg_matches(matches)?.inputs(request)?[0].mesh(team)?;
        // A file of lines keeps the edges in their order.
        formats::write_mesh(path, &Mesh { triangles: Vec::new(), ..Rc::unwrap_or_clone(mesh) })
    }
}
