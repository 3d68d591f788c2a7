//! What a record says of a simulation: what it conserves, and how it looks.

use anyhow::Result;
use serde_json::json;

use crate::affinity::Team;
use crate::distributed::nbody::System;
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::record::{Fields, Metric, fields};

pub const FORCE_ERROR: Metric<f64> = Metric::new("force_error");
pub const ENERGY_DRIFT: Metric<f64> = Metric::new("energy_drift");
pub const SAMPLE_POSITIONS: Metric<Vec<[f64; 2]>> = Metric::new("sample_positions");

const PICTURED_BODIES: usize = 600;

/// The conserved quantities of a system.
#[derive(Clone, Copy)]
pub struct Totals {
    mass: f64,
    kinetic: f64,
    potential: f64,
    momentum: [f64; 3],
    /// Σ m|v|.
    motion: f64,
}

impl Totals {
    pub fn of(team: &Team, system: &mut System) -> Result<Self> {
        let potential = system.potential_energy(team)?;
        let simulation = system.local();
        let add = |sums: [f64; 6], terms: [f64; 6]| {
            std::array::from_fn(|index| sums[index] + terms[index])
        };
        let parts = team.region(|worker| {
            let terms = worker.share(simulation.len()).map(|place| {
                let body = simulation.stored(place).1;
                let [x, y, z] = body.velocity;
                let squared = x * x + y * y + z * z;
                [1.0, 0.5 * squared, x, y, z, squared.sqrt()].map(|term| body.mass * term)
            });
            terms.fold([0.0; 6], add)
        })?;
        let mut sums = parts.into_iter().fold([0.0; 6], add);
        system.ranks().sum(&mut sums);
        let [mass, kinetic, x, y, z, motion] = sums;
        Ok(Self { mass, kinetic, potential, momentum: [x, y, z], motion })
    }

    /// These totals, and how far they have drifted from `initial`.
    pub fn metrics(&self, initial: &Self) -> Fields {
        let energy = |totals: &Self| totals.kinetic + totals.potential;
        let slip = norm((0..3).map(|axis| self.momentum[axis] - initial.momentum[axis]));
        // A system that is barely bound has a total energy near zero.
        let energy_scale = energy(initial).abs().max(0.01 * initial.potential.abs());
        let drift = ENERGY_DRIFT.is(relative((energy(self) - energy(initial)).abs(), energy_scale));
        [drift]
            .into_iter()
            .chain(fields(json!({
                "momentum_drift": relative(slip, self.motion.max(initial.motion)),
                "total_mass": self.mass,
                "kinetic_energy": self.kinetic,
                "potential_energy": self.potential,
            })))
            .collect()
    }
}

/// The x and y of some bodies, to four digits of the picture's width. Only the root gets any.
pub fn picture(system: &System) -> Vec<[f64; 2]> {
    let (mine, count) = system.ranks().global_range(system.local().len());
    let places = (0..count).step_by(count.div_ceil(PICTURED_BODIES));
    let positions = places
        .filter(|place| mine.contains(place))
        .map(|place| system.local().stored(place - mine.start).1.position);
    let positions = system.ranks().gather(&Vec::from_iter(positions)).unwrap_or_default().concat();
    let width = largest(
        positions
            .iter()
            .flat_map(|position| [0, 1].map(|axis| position[axis] - positions[0][axis])),
    );
    let round = |value: f64| {
        let digits = 4.0 + (value.abs() / width).log10().clamp(0.0, 12.0);
        format!("{value:.*e}", digits as usize).parse().unwrap_or(value)
    };
    positions.iter().map(|position| [round(position[0]), round(position[1])]).collect()
}
