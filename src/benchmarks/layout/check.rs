//! Follows a sample of particles from the start, in plain `f64` and straight from the definitions.
//!
//! Near zero the square root magnifies any difference, so the paths can be compared closely only
//! under the very same deviates. Each of the kernel's is therefore checked first, and then used.

use std::f64::consts::FRAC_PI_2;

use anyhow::Result;
use itertools::iproduct;

use crate::affinity::Team;
use crate::kernels::locality::dirichlet::{DT, Noise, PARAMETERS, Problem, Share, Storage};
use crate::kernels::shared::norms::largest;
use crate::record::Check;
use crate::simd::Isa;

/// The particles that are followed, besides the last of each thread.
const SAMPLE: usize = 64;
/// A single wrong deviate moves a component by about 10⁻³.
const TOLERANCE: f64 = 1e-8;
/// For deviates that were computed in `f32`.
const DEVIATE_TOLERANCE: f64 = 1e-5;

pub fn check(
    team: &Team,
    isa: Isa,
    problem: Problem,
    shares: &[Share<impl Storage>],
) -> Result<Check> {
    let errors = team.region_with(shares, |worker, Share { particles, storage }| {
        let (count, components) = (particles.len(), 0..problem.components);
        // Zero is the starting value, to which no component returns.
        let moved = |(particle, component)| storage.value(particle, component).is_normal();
        if !iproduct!(0..count, components.clone()).all(moved) {
            return f64::NAN;
        }
        let spacing = count.div_ceil(SAMPLE.div_ceil(worker.threads())) | 1;
        largest((0..count).step_by(spacing).chain(count.checked_sub(1)).map(|local| {
            let expected = follow(isa, problem, particles.start + local);
            largest(components.clone().map(|at| storage.value(local, at) - expected[at]))
        }))
    })?;
    Ok(Check::new(largest(errors), TOLERANCE))
}

/// A particle's final components, which are NaN if the kernel's generator is wrong.
fn follow(isa: Isa, Problem { components, steps, seed, .. }: Problem, particle: usize) -> Vec<f64> {
    let (mut y, mut noise) = (vec![0.0; components], Noise::new(seed));
    let first = particle * components;
    for step in 0..steps {
        let remainder = 1.0 - y.iter().sum::<f64>();
        let drawn = isa.run(noise.draw(step, first..first + components));
        for (i, y) in y.iter_mut().enumerate() {
            let ([b, s, kappa], z) = (PARAMETERS[i % 2], f64::from(drawn[i]));
            let right =
                (z - deviate(seed, step as u64, (first + i) as u64)).abs() < DEVIATE_TOLERANCE;
            let drift = 0.5 * b * (s * remainder - (1.0 - s) * *y) * DT;
            let diffusion = (kappa * *y * remainder * DT).max(0.0).sqrt();
            *y += drift + diffusion * if right { z } else { f64::NAN };
        }
    }
    y
}

/// Philox4x32-7 and Box and Muller's transform, for one deviate.
fn deviate(seed: u64, step: u64, index: u64) -> f64 {
    let (counter, word) = (index / 64 * 16 + index % 16, (index / 16 % 4) as usize);
    let mut x = [counter, counter >> 32, step, step >> 32].map(|half| half as u32);
    for round in 0..7 {
        let p = 0xd251_1f53 * u64::from(x[0]);
        let q = 0xcd9e_8d57 * u64::from(x[2]);
        let [k, l] =
            [(seed & 0xffff_ffff) + round * 0x9e37_79b9, (seed >> 32) + round * 0xbb67_ae85];
        x = [((q >> 32) ^ k) as u32 ^ x[1], q as u32, ((p >> 32) ^ l) as u32 ^ x[3], p as u32];
    }
    let uniform = |word: u32| (f64::from(word % (1 << 23)) + 0.5) / f64::from(1 << 23);
    let radius = (-2.0 * uniform(x[word & 2]).ln()).sqrt();
    let angle = FRAC_PI_2 * uniform(x[word | 1]);
    let size = radius * if word % 2 == 0 { angle.cos() } else { angle.sin() };
    if x[word] >> 31 == 0 { size } else { -size }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::Placement;
    use crate::data::Untraced;
    use crate::data::{UnknownMajor, Unknowns};
    use crate::kernels::locality::dirichlet::{Ensemble, MOST_COMPONENTS};

    fn advanced(team: &Team, isa: Isa, problem: Problem) -> Ensemble<Unknowns<UnknownMajor>> {
        let mut ensemble = Ensemble::new(team, isa, problem).unwrap();
        ensemble.advance(team, &mut Untraced::each(team.threads())).unwrap();
        ensemble
    }

    #[test]
    fn every_instruction_set_passes_with_room_to_spare() {
        let team = Team::new(&Placement::unpinned(3)).unwrap();
        for (isa, components) in iproduct!(Isa::available(), [1, 2, 7, 16, 100, MOST_COMPONENTS]) {
            let problem = Problem { particles: 11, components, steps: 60, seed: u64::MAX - 5 };
            let found = check(&team, isa, problem, advanced(&team, isa, problem).shares()).unwrap();
            assert!(found.error.unwrap() < TOLERANCE / 1e3, "{isa} {components} {found:?}");
        }
    }

    #[test]
    fn the_check_sees_another_seed_a_missing_step_and_one_wrong_value() {
        let (team, isa) = (Team::new(&Placement::unpinned(1)).unwrap(), Isa::default());
        let problem = Problem { particles: 300, components: 3, steps: 9, seed: 1 };
        let passes = |shares: &[_]| check(&team, isa, problem, shares).unwrap().passed;
        assert!(!passes(advanced(&team, isa, Problem { seed: 2, ..problem }).shares()));
        assert!(!passes(advanced(&team, isa, Problem { steps: 8, ..problem }).shares()));
        let right = advanced(&team, isa, problem);
        let scaled = |particle, factor: f64| {
            let mut storage = Unknowns::zeros(300, 3).unwrap();
            iproduct!(0..300, 0..3).for_each(|at| storage[at] = right.shares()[0].storage[at]);
            storage[(particle, 2)] *= factor;
            passes(&[Share { particles: 0..300, storage }])
        };
        assert!(scaled(299, 1.0));
        assert!(!scaled(299, 1.0001) && !scaled(1, f64::NAN) && !scaled(1, 0.0));
    }
}
