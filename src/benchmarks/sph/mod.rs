//! `manycore sph`.

use std::f64::consts::PI;

use super::shared::locality::variants;
use super::shared::particles::{Physics, offset};
use crate::benchmarks::shared::locality::report::{HILBERT, PROFILE};
use crate::harness::{Axis, Description, Preset, Scale, Study};
use crate::kernels::locality::particles::System;
use crate::kernels::locality::sph::{DT, RADIUS, Sph, VISCOSITY};
use crate::kernels::ordering::Strategy;
use crate::report::profile::Profile;
use crate::report::published::Published;

/// From both ends, without the search.
const FLOPS_PER_PAIR: f64 = 84.0;
/// A step reads or writes about this much for a particle: its record and sums twice, and its cell.
const STEP_BYTES: f64 = 280.0;
const EXAMPLES: &str = "\
Examples:
  manycore sph --variant none+none,hilbert+hilbert --size 28k,2M
  manycore sph --variant all --simulate-cache o2";

impl Physics for Sph {
    const DESCRIPTION: Description = Description {
        examples: EXAMPLES,
        profile: Profile {
            published: &[Published {
                figures: &[(28_000.0, "2.27×")],
                setting: "Published for magi, a similar code whose source is not public.",
                ..HILBERT
            }],
            ..PROFILE
        },
        ..Description::new(
            "sph",
            "Run smoothed particle hydrodynamics, and compare DATA+COMPUTATION orders",
        )
    };
    const DEFAULT_SIZE: usize = 28_000;
    const DT: f64 = DT;
    const COLUMNS: &[&str] = &["x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "density"];

    /// Blocking needs a list of pairs, and none is kept.
    fn variants() -> Vec<(&'static str, &'static str)> {
        variants::all().filter(|(name, _)| !name.ends_with("blocking")).collect()
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        if preset != Preset::Full {
            return Vec::new();
        }
        // The records alone fill the caches twice.
        let large = (scale.cache / 32).max(1_000_000).min(scale.memory / 8192);
        let orders = "none+none,hilbert+none,none+hilbert,first-touch+hilbert,hilbert+hilbert";
        vec![
            Axis::Threads.study(format!("--size {large} --variant none+none,hilbert+hilbert")),
            Axis::Affinity.study(format!("--size {large} --variant hilbert+hilbert")),
            Axis::Fixed.study(format!("--variant {orders} --simulate-cache o2")),
        ]
    }

    fn bytes_per_particle(_: Strategy) -> u64 {
        // Twice over: the records, their spares, the cells and the sorts.
        600
    }

    fn work(&self) -> [f64; 2] {
        [FLOPS_PER_PAIR * self.pairs() as f64, STEP_BYTES * self.particles().0.len() as f64]
    }

    fn row(&self, index: usize) -> Vec<f64> {
        let (particle, sums) = (self.particles().0[index], self.particles().1[index]);
        [&particle.position[..], &particle.velocity, &sums.acceleration, &[sums.density]].concat()
    }

    #[inline]
    fn position(&self, index: usize) -> [f64; 3] {
        self.particles().0[index].position
    }

    fn found(&self, index: usize) -> [f64; 4] {
        bytemuck::cast(self.particles().1[index])
    }

    #[inline]
    fn effect(&self, target: usize, source: usize) -> Option<[f64; 4]> {
        let (own, other) = (&self.particles().0[target], &self.particles().0[source]);
        let (apart, squared) = offset(own.position, other.position);
        (squared < RADIUS * RADIUS).then(|| {
            let q = squared.sqrt() / RADIUS;
            let slope = 210.0 / (PI * RADIUS.powi(5)) * (1.0 - q).powi(3);
            let pressure = own.volume.sqrt() + other.volume.sqrt();
            let (slip, _) = offset(own.velocity, other.velocity);
            let drag = VISCOSITY * (own.volume + other.volume);
            let [x, y, z] =
                [0, 1, 2].map(|axis| slope * (pressure * apart[axis] - drag * slip[axis]));
            [x, y, z, 21.0 / (2.0 * PI * RADIUS.powi(3)) * (1.0 - q).powi(4) * (1.0 + 4.0 * q)]
        })
    }
}
