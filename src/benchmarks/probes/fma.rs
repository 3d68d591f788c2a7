//! The peak rate of arithmetic.

use anyhow::Result;
use serde_json::json;

use super::common::{PROBE, Presets, busy_cpus, worst};
use super::probe::Probe;
use crate::affinity::Team;
use crate::harness::{Assessment, Axis, Description, Effort, Pace, Scale, Trial};
use crate::kernels::probes::fma::{Chains, GROWTH, Grown, STEPS};
use crate::record::metrics::FlopPrecision;
use crate::record::{Check, Record};
use crate::report::charts::by_threads;
use crate::report::profile::Profile;
use crate::report::roof::Resource;
use crate::simd::Isa;

const HELP: &str = "--size is the number of vector multiply-adds on each CPU.\n\n\
           Example:\n  manycore fma --threads sweep --variant f64,f32";

pub struct Peak {
    isa: Isa,
    is_single: bool,
    /// For each thread.
    instructions: usize,
    results: Vec<Grown>,
}

impl Probe for Peak {
    type Variant = FlopPrecision;
    const DESCRIPTION: Description = Description {
        examples: HELP,
        profile: Profile { measures, charts: by_threads, ..PROBE },
        ..Description::new("fma", "Peak rate of multiply-adds")
    };
    const VARIANTS: &[(&str, FlopPrecision)] =
        &[("f64", FlopPrecision::F64), ("f32", FlopPrecision::F32)];

    fn default_size(_: Scale) -> usize {
        120_000_000
    }

    fn effort(_: FlopPrecision, size: f64, pace: Pace) -> Effort {
        Effort { run: pace.scalar(1.6e-10 * size * pace.threads as f64), set_up: 0.0 }
    }

    fn presets(_: Scale) -> Presets {
        Presets {
            axes: &[Axis::Threads, Axis::Affinity],
            variants: "all",
            smoke: "--size 1",
            simulated: Some("--variant f64,f32 --size 1M"),
        }
    }

    fn new(team: &Team, isa: Isa, variant: FlopPrecision, size: usize) -> Result<Self> {
        let instructions = size.div_ceil(team.threads().div_ceil(busy_cpus(team)));
        Ok(Self {
            isa,
            is_single: variant == FlopPrecision::F32,
            instructions,
            results: Vec::new(),
        })
    }
}

impl Trial for Peak {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.results = team.region(|_| match self.is_single {
            true => self.isa.run(Chains::<f32>::new(self.instructions)),
            false => self.isa.run(Chains::<f64>::new(self.instructions)),
        })?;
        Ok(())
    }

    /// Compares each thread's sum with the closed form of the work that it claims.
    fn assess(&mut self, _: &Team, seconds: f64) -> Result<Assessment> {
        let error = worst(self.results.iter().map(|&Grown { passes, chains, lanes, sum }| {
            let starts = passes as f64 * (lanes * chains * (chains + 1) / 2) as f64;
            sum / (starts * (1.0 + GROWTH).powf(STEPS as f64)) - 1.0
        }));
        // One rounding for each step of a chain, and one for each pass that is added up.
        let epsilon = if self.is_single { f32::EPSILON.into() } else { f64::EPSILON };
        let passes = self.results.first().map_or(0, |grown| grown.passes);
        let tolerance = STEPS as f64 * epsilon + passes as f64 * f64::EPSILON;
        let gflops = self.results.iter().map(Grown::flops).sum::<f64>() / seconds / 1e9;
        Ok(Assessment::new(Check::new(error, tolerance), gflops, "GFLOP/s")
            .with([("gflops".into(), json!(gflops))]))
    }
}

fn measures(record: &Record) -> Option<Resource> {
    Some(if record.variant == "f32" { Resource::Single } else { Resource::Double })
}

#[cfg(test)]
mod tests {
    use super::super::tests::{passes, team};
    use super::*;
    use crate::affinity::Policy;

    #[test]
    fn the_check_sees_one_step_too_few() {
        let team = team(Policy::None, 2);
        for (isa, &(_, variant)) in itertools::iproduct!(Isa::available(), Peak::VARIANTS) {
            let mut peak = Peak::new(&team, isa, variant, 300_000).unwrap();
            assert!(!passes(&mut peak, &team));
            for factor in [1.0 / (1.0 + GROWTH), f64::NAN] {
                peak.run(&team).unwrap();
                assert!(passes(&mut peak, &team), "{variant:?} {isa}");
                peak.results[1].sum *= factor;
                assert!(!passes(&mut peak, &team));
            }
        }
    }

    #[test]
    fn a_multiply_add_is_two_flops() {
        let team = team(Policy::None, 1);
        let mut peak =
            Peak::new(&team, "scalar".parse().unwrap(), FlopPrecision::F64, 24 * STEPS).unwrap();
        peak.run(&team).unwrap();
        assert_eq!(peak.assess(&team, 1.0).unwrap().rate, 48.0 * STEPS as f64 / 1e9);
    }
}
