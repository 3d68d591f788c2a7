//! `manycore fifer`: the machines to model, and the bodies that they walk.

mod metrics;
mod report;
mod trial;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use clap::{Args, value_parser};
use itertools::iproduct;
use serde::Serialize;
use serde_json::{Value, json};

use super::barnes_hut::{BYTES_PER_BODY, BodyOptions, SAVE_ACCELERATIONS};
use super::shared::inputs::parse_real;
use super::shared::locality::variants::PUBLISHED;
use crate::distributed::Job;
use crate::harness::{Axis, Benchmark, Description, Output, Preset, Request, Scale, Study, Trial};
use crate::kernels::nbody::fifer::{
    Cache, CoreDesign, Design, ElementDesign, LINE_BYTES, Machine, Sorter,
};
use crate::kernels::nbody::{Precision, Settings, Walk};
use crate::record::fields;
use trial::Prepared;

pub use trial::Run;

const VARIANTS: [&str; 4] = ["fifer", "fifer-sorted", "core", "core-tiled"];
/// The variant, the units and the hardware threads of each row of the paper's table.
const PUBLISHED_ROWS: [(&str, usize, usize); 5] = [
    ("core", 1, 1),
    ("core-tiled", 1, 1),
    ("core-tiled", 4, 4),
    ("fifer", 4, 1),
    ("fifer-sorted", 4, 1),
];
const DEFAULT_SIZE: usize = 32_768;
/// The last level for each unit, in KB.
const LAST_OF_CORE: usize = 2048;
const LAST_OF_ELEMENT: usize = 512;
/// A state in a pool, and its entries in the queues.
const BYTES_PER_STATE: u64 = 250;
const EXAMPLES: &str = "\
Examples:
  manycore fifer --variant published --size 262144       the paper's five configurations
  manycore fifer --variant fifer,fifer-sorted --units 1 --size 100k --pool-size 32,64,128,256,512,1024,2048";

fn count() -> RangedU64ValueParser<usize> {
    (1..=1 << 20).into()
}

fn few() -> RangedU64ValueParser<usize> {
    (1..=1024).into()
}

fn cycles() -> RangedU64ValueParser {
    value_parser!(u64).range(1..=10_000)
}

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    bodies: BodyOptions,

    /// The accuracy: smaller is more exact, and 0 sums all pairs
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "0.7", value_parser = parse_real)]
    theta: Vec<f64>,

    /// Plummer's softening length
    #[arg(long, value_name = "LENGTH", default_value = "0.01", value_parser = parse_real)]
    softening: f64,

    /// The cores or processing elements
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "4", value_parser = few())]
    units: Vec<usize>,

    /// The hardware threads of each core
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1", value_parser = few())]
    hardware_threads: Vec<usize>,

    /// The walks in progress on each element
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "256", value_parser = count())]
    pool_size: Vec<usize>,

    /// The states that the sorter holds
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "16", value_parser = count())]
    sorter_window: Vec<usize>,

    /// Let the sorter always wait to be full, to see it deadlock
    #[arg(long)]
    naive_sorter: bool,

    /// Write the accelerations of a single case, in the input's order
    #[arg(long, value_name = "FILE")]
    save_accelerations: Option<PathBuf>,

    #[command(flatten)]
    assumed: Assumptions,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Assumptions")]
struct Assumptions {
    /// The KB of each unit's L1
    #[arg(long, value_name = "KB", default_value = "32", value_parser = count())]
    l1_size: usize,

    /// The KB of each core's L2; an element has none
    #[arg(long, value_name = "KB", default_value = "256", value_parser = count())]
    l2_size: usize,

    /// The KB of the shared last level, for each unit [default: 512 an element, 2048 a core]
    #[arg(long, value_name = "KB", value_parser = count())]
    last_size: Option<usize>,

    /// The cycles of an access that L1 answers
    #[arg(long, value_name = "CYCLES", default_value = "4", value_parser = cycles())]
    l1_latency: u64,

    /// The same for L2
    #[arg(long, value_name = "CYCLES", default_value = "12", value_parser = cycles())]
    l2_latency: u64,

    /// The same for the last level
    #[arg(long, value_name = "CYCLES", default_value = "40", value_parser = cycles())]
    last_latency: u64,

    /// The same for the memory
    #[arg(long, value_name = "CYCLES", default_value = "120", value_parser = cycles())]
    memory_latency: u64,

    /// The cycles of a switch between stages, besides the drain
    #[arg(long, value_name = "CYCLES", default_value = "12", value_parser = cycles())]
    switch_cycles: u64,

    /// The cycles that a state spends in the compute stage
    #[arg(long, value_name = "CYCLES", default_value = "16", value_parser = cycles())]
    pipeline_depth: u64,

    /// The fetches that the reference machine has in flight
    #[arg(long, value_name = "N", default_value = "16", value_parser = count())]
    fetches: usize,

    /// The states that a queue holds, at least half the pool [default: the pool's size]
    #[arg(long, value_name = "N", value_parser = count())]
    queue_size: Option<usize>,

    /// A core's cycles for a visit that hits in L1
    #[arg(long, value_name = "CYCLES", default_value = "31", value_parser = cycles())]
    visit_cycles: u64,
}

impl Options {
    fn machine(
        &self,
        (name, units, hardware_threads): (&str, usize, usize),
        pool_size: usize,
        window: usize,
    ) -> Result<Machine> {
        let Assumptions {
            switch_cycles,
            pipeline_depth,
            fetches,
            visit_cycles,
            memory_latency,
            ..
        } = self.assumed;
        let (assumed, cache) =
            (&self.assumed, |size: usize, cycles| Cache { bytes: size << 10, cycles });
        let (design, last) = if name.starts_with("core") {
            let (is_tiled, l2) = (name == "core-tiled", cache(assumed.l2_size, assumed.l2_latency));
            (
                Design::Cores(CoreDesign { is_tiled, hardware_threads, visit_cycles, l2 }),
                LAST_OF_CORE,
            )
        } else {
            let queue_size = assumed.queue_size.unwrap_or(pool_size);
            ensure!(
                pool_size <= 2 * queue_size,
                "a pool of {pool_size} could block queues of {queue_size}; raise --queue-size to half of it"
            );
            let sorter =
                (name == "fifer-sorted").then_some(Sorter { window, is_naive: self.naive_sorter });
            (
                Design::Elements(ElementDesign {
                    pool_size,
                    queue_size,
                    fetches,
                    pipeline_depth,
                    switch_cycles,
                    sorter,
                }),
                LAST_OF_ELEMENT,
            )
        };
        let last = cache(assumed.last_size.unwrap_or(last), assumed.last_latency);
        Ok(Machine {
            design,
            units,
            l1: cache(assumed.l1_size, assumed.l1_latency),
            last,
            memory_cycles: memory_latency,
        })
    }
}

impl Benchmark for Run {
    type Options = Options;
    type Variant = &'static str;

    fn describe() -> Description {
        let about = "Model the cycles of the Fifer accelerator, and of cores, on the tree's walk";
        Description {
            examples: EXAMPLES,
            profile: report::PROFILE,
            needs_real_machine: Some("it is a model of a machine itself"),
            ..Description::new("fifer", about)
        }
    }

    fn variants() -> Vec<(&'static str, &'static str)> {
        VARIANTS.into_iter().chain([PUBLISHED]).map(|name| (name, name)).collect()
    }

    fn workloads(options: Options, request: &Request<&'static str>) -> Result<Vec<Self>> {
        let Options { theta, units, hardware_threads, pool_size, sorter_window, .. } = &options;
        let names = request.variants.iter().copied().filter(|&name| name != PUBLISHED);
        let mut rows = Vec::from_iter(iproduct!(
            names,
            units.iter().copied(),
            hardware_threads.iter().copied()
        ));
        let is_given = |name: &str| request.is_given(name);
        // `all` has each variant already.
        if request.variants.contains(&PUBLISHED) && request.variants.len() <= VARIANTS.len() {
            ensure!(
                !rows.is_empty() || !(is_given("units") || is_given("hardware_threads")),
                "--variant published sets the units and their threads"
            );
            rows.extend(PUBLISHED_ROWS);
        }
        let starts = options.bodies.starts(request, DEFAULT_SIZE, BYTES_PER_BODY as usize)?;
        let (mut runs, mut changed) = (Vec::new(), fields(json!(options.assumed)));
        changed.retain(|name, _| is_given(name));
        for (start, &theta, row, &pool_size, &window) in
            iproduct!(starts.into_iter().map(Arc::new), theta, rows, pool_size, sorter_window)
        {
            let settings = Settings {
                theta,
                softening: options.softening,
                walk: Walk::Body,
                precision: Precision::F64,
                ..Settings::default()
            };
            settings.validate()?;
            let (machine, accelerations) =
                (options.machine(row, pool_size, window)?, options.save_accelerations.clone());
            runs.push(Run {
                name: row.0,
                start,
                settings,
                machine,
                changed: changed.clone(),
                accelerations,
            });
        }
        Ok(runs)
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        let studies = [
            "--variant published",
            "--variant fifer,fifer-sorted --units 1 --size 16k --pool-size 32,64,128,256,512,1024",
        ];
        let is_wanted = preset == Preset::Full && !scale.is_simulated;
        studies.into_iter().filter(|_| is_wanted).map(|study| Axis::Fixed.study(study)).collect()
    }

    fn variant(&self) -> &'static str {
        self.name
    }

    fn params(&self) -> Value {
        let mut params = fields(json!({
            "size": self.start.count,
            "input": self.start.name,
            "softening": self.settings.softening,
            "theta": self.settings.theta,
            "units": self.machine.units,
        }));
        params.extend(fields(match self.machine.design {
            Design::Cores(core) => json!({"hardware_threads": core.hardware_threads}),
            Design::Elements(element) => json!({
                "pool_size": element.pool_size,
                "sorter_window": element.sorter.map(|sorter| sorter.window),
                "naive_sorter": element.sorter.and_then(|sorter| sorter.is_naive.then_some("on")),
            }),
        }));
        params.extend(self.changed.clone());
        params.into()
    }

    fn memory(&self, _threads: usize) -> u64 {
        let Machine { design, units, l1, last, .. } = self.machine;
        let l2 = if let Design::Cores(core) = design { core.l2.bytes } else { 0 };
        let tags = units * (l1.bytes + l2 + last.bytes) / LINE_BYTES * size_of::<usize>();
        (self.start.count as u64)
            .saturating_mul(BYTES_PER_BODY + BYTES_PER_STATE)
            .saturating_add(tags as u64)
    }

    fn outputs(&self) -> Vec<Output<'_>> {
        Vec::from_iter(
            self.accelerations.as_deref().map(|path| Output { option: SAVE_ACCELERATIONS, path }),
        )
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        Ok(Box::new(Prepared::new(self, job.team, job.isa)?))
    }
}
