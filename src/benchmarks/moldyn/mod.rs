//! `manycore moldyn`.

use serde_json::json;

use super::shared::locality::report::HILBERT;
use super::shared::locality::variants::{self, PUBLISHED};
use super::shared::particles::{Physics, offset};
use crate::benchmarks::shared::locality::report::PROFILE;
use crate::harness::{Axis, Description, Effort, Pace, Preset, Scale, Study};
use crate::kernels::locality::moldyn::{CORE_SQUARED, CUTOFF, DT, MOST_PARTNERS, Moldyn};
use crate::kernels::locality::particles::System;
use crate::kernels::ordering::{ComputationOrder, PairOrder, Strategy};
use crate::record::{Fields, fields};
use crate::report::profile::Profile;

/// The records, the velocities, the cells and the sorts.
const BYTES_BESIDE_PAIRS: u64 = 260;
const FLOPS_PER_PAIR: f64 = 26.0;
const EXAMPLES: &str = "\
Examples:
  manycore moldyn --variant none+none,hilbert+hilbert
  manycore moldyn --variant published --simulate-cache o2    the baseline and the seven published orders";

impl Physics for Moldyn {
    const DESCRIPTION: Description = Description {
        examples: EXAMPLES,
        profile: Profile { published: &[HILBERT], ..PROFILE },
        ..Description::new(
            "moldyn",
            "Run molecular dynamics on a pair list, and compare DATA+COMPUTATION orders",
        )
    };
    const DEFAULT_SIZE: usize = 256_000;
    const DT: f64 = DT;
    const COLUMNS: &[&str] = &["x", "y", "z", "fx", "fy", "fz"];

    fn variants() -> Vec<(&'static str, &'static str)> {
        variants::all().chain([(PUBLISHED, PUBLISHED)]).collect()
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        let pair = "--variant none+none,hilbert+hilbert";
        // The records alone fill the caches three times.
        let large = (scale.cache / 16).max(1_000_000).min(scale.memory / 16_384);
        match preset {
            Preset::Smoke => vec![Axis::Fixed.study(format!("{pair} --steps 5 --size 500"))],
            Preset::Quick => {
                let size = (Self::DEFAULT_SIZE).max(10_000 * scale.working_cores());
                vec![Axis::Fixed.study(format!("{pair} --steps 3 --size {size}"))]
            }
            Preset::Full => vec![
                Axis::Threads.study(pair),
                Axis::Affinity.study("--variant hilbert+hilbert"),
                Axis::Fixed.study("--variant published --simulate-cache o2"),
                Axis::Fixed.study(format!("--size {large} {pair}")),
            ],
            Preset::Phi => Vec::new(),
        }
    }

    fn bytes_per_particle(strategy: Strategy) -> u64 {
        // Blocking sorts a key for each partner, and leaves a run for each.
        let is_blocked = strategy.computation == ComputationOrder::Sorted(PairOrder::Blocking);
        2 * (BYTES_BESIDE_PAIRS + MOST_PARTNERS as u64 * if is_blocked { 16 } else { 4 })
    }

    fn effort(particles: f64, steps: f64, pace: Pace) -> Option<Effort> {
        let step = pace.scalar(4e-7 * particles);
        Some(Effort { run: (steps + 2.0) * step, set_up: (steps + 6.0) * step })
    }

    fn work(&self) -> [f64; 2] {
        let (pairs, records) = (self.pairs() as f64, size_of_val(self.particles()) as f64);
        [FLOPS_PER_PAIR * pairs, 4.0 * pairs + records]
    }

    fn metrics(&self) -> Fields {
        fields(json!({"crossing_pairs": self.crossing_pairs()}))
    }

    fn row(&self, index: usize) -> Vec<f64> {
        bytemuck::cast_slice(&[self.particles()[index]]).to_vec()
    }

    #[inline]
    fn position(&self, index: usize) -> [f64; 3] {
        self.particles()[index].position
    }

    fn found(&self, index: usize) -> [f64; 4] {
        let [x, y, z] = self.particles()[index].force;
        [x, y, z, 0.0]
    }

    #[inline]
    fn effect(&self, target: usize, source: usize) -> Option<[f64; 4]> {
        let ([x, y, z], squared) = offset(self.position(target), self.position(source));
        let law = |squared: f64| {
            let softened = squared + CORE_SQUARED;
            48.0 / softened.powi(7) - 24.0 / softened.powi(4)
        };
        (squared < CUTOFF * CUTOFF)
            .then(|| [x, y, z, 0.0].map(|part| part * (law(squared) - law(CUTOFF * CUTOFF))))
    }
}
