//! A simulation as a library user sees it. `stages` has the parts of a step.

use super::settings::Settings;
use super::state::State;
use crate::Result;
use crate::affinity::Team;
use crate::data::Body;
use crate::error::require;
use crate::kernels::tree::driver::Driver;
use crate::kernels::tree::{Cost, MAX_BODIES, Point};

/// Up to this many bodies, the potential energy is summed over all pairs.
const ALL_PAIRS_BODIES: usize = 20_000;
const POTENTIAL_THETA: f64 = 0.5;

/// Bodies under their own gravity. The results are the same bits on a team of any size.
///
/// ```
/// use manycore::affinity::{Placement, Team};
/// use manycore::data::Model;
/// use manycore::kernels::nbody::{Settings, Simulation};
///
/// let team = Team::new(&Placement::unpinned(2))?;
/// let bodies = Model::Plummer.generate(&team, 1000, 1)?;
/// let mut simulation = Simulation::new(&team, &bodies, &Settings::default())?;
/// simulation.step(&team, 0.01)?;
/// assert_ne!(simulation.bodies()[0].position, bodies[0].position);
/// # Ok::<(), manycore::Error>(())
/// ```
pub struct Simulation {
    pub(super) settings: Settings,
    pub(super) threads: usize,
    pub(super) state: State,
    pub(super) driver: Driver<Point>,
    pub(super) steps: u64,
    /// Whether the tree and the forces belong to the present positions.
    pub(super) evaluated: bool,
}

impl Simulation {
    /// Copies the bodies to pages that `team` first touches.
    pub fn new(team: &Team, bodies: &[Body], settings: &Settings) -> Result<Self> {
        require!(
            (1..=MAX_BODIES).contains(&bodies.len()),
            "a simulation takes 1 to {MAX_BODIES} bodies, not {}",
            bodies.len()
        );
        Self::of_part(team, bodies, 0, settings)
    }

    /// Computes the accelerations at the present positions: sorts, builds the tree and walks it.
    pub fn evaluate(&mut self, team: &Team) -> Result<Cost> {
        team.lead(|| {
            self.build(team)?;
            self.walk(team)
        })
    }

    /// Advances by `dt`. The first step evaluates the starting forces too, unless that has been
    /// done; the cost returned leaves that out. After an error the bodies are part-way through.
    pub fn step(&mut self, team: &Team, dt: f64) -> Result<Cost> {
        require!(dt.is_finite(), "the time step must be finite, not {dt}");
        if !self.evaluated {
            self.evaluate(team)?;
        }
        team.lead(|| {
            let before = self.begin_step(team, dt)?;
            let mut cost = self.evaluate(team)?;
            cost.phases.update = before + self.end_step(team, dt)?;
            Ok(cost)
        })
    }

    /// The bodies, in the order in which they were given.
    pub fn bodies(&self) -> Vec<Body> {
        self.in_input_order(|place| self.stored(place).1)
    }

    /// The accelerations of the last evaluation or step, in the same order; zeros before any.
    pub fn accelerations(&self) -> Vec<[f64; 3]> {
        self.in_input_order(|place| self.stored(place).2)
    }

    /// The potential energy, in `f64`: over all pairs up to 20,000 bodies, and by the tree beyond.
    pub fn potential_energy(&mut self, team: &Team) -> Result<f64> {
        if !self.evaluated {
            self.evaluate(team)?;
        }
        self.potential_share(team, potential_theta(self.len()))
    }
}

/// The accuracy of the potential energy of `count` bodies.
pub(crate) fn potential_theta(count: usize) -> f64 {
    if count <= ALL_PAIRS_BODIES { 0.0 } else { POTENTIAL_THETA }
}
