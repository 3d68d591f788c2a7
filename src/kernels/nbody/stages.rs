//! The stages of a step. Across ranks, the caller runs them one by one, and exchanges bodies and
//! essential points in between.

use std::time::Duration;

use bytemuck::Zeroable;

use super::settings::{Settings, Walk};
use super::simulation::Simulation;
use super::state::{COST_BITS, Motion, State};
use super::walk::group::{Scratch, walk_groups};
use super::walk::interact::POTENTIAL;
use super::walk::opening::Field;
use super::walk::traversal::Forces;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{Body, MemoryTracer, Untraced};
use crate::error::require;
use crate::kernels::cache::Pass;
use crate::kernels::tree::balance::Zones;
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::driver::{Driver, Tables};
use crate::kernels::tree::grouping::{GROUP_BODIES, portions};
use crate::kernels::tree::{Cost, LARGEST_VALUE, Point, is_usable, require_room};
use crate::{Error, Result};

/// The most bodies in a system that several simulations share.
const MAX_NUMBERED: u64 = 1 << (u64::BITS - COST_BITS);

impl Simulation {
    /// A simulation of the `bodies`, perhaps none, that start at `first` in the input.
    pub(crate) fn of_part(
        team: &Team,
        bodies: &[Body],
        first: usize,
        settings: &Settings,
    ) -> Result<Self> {
        settings.validate()?;
        require_room(bodies.len())?;
        require!(
            (first + bodies.len()) as u64 <= MAX_NUMBERED,
            "a system takes at most {MAX_NUMBERED} bodies"
        );
        for (number, body) in (first + 1..).zip(bodies) {
            require!(body.mass >= 0.0, "body {number} has the mass {}", body.mass);
            require!(
                [[body.mass; 3], body.position, body.velocity].into_iter().all(is_usable),
                "body {number} has a value that is not finite, or beyond {LARGEST_VALUE:e}"
            );
        }
        let mut simulation = Self {
            settings: settings.resolved(),
            threads: team.threads(),
            state: State::new(team, bodies.len())?,
            driver: Driver::new(team, bodies.len())?,
            steps: 0,
            evaluated: false,
        };
        simulation.restart(team, bodies, first)?;
        Ok(simulation)
    }

    /// Goes back to the bodies that it was made from, keeping the buffers.
    pub(crate) fn restart(&mut self, team: &Team, bodies: &[Body], first: usize) -> Result<()> {
        (self.steps, self.evaluated) = (0, false);
        self.state.load(team, bodies, first)
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn list_pages(&self, census: &mut Census) {
        self.state.list_pages(census);
        self.driver.list_pages(census);
    }

    /// The number of bodies.
    pub(crate) fn len(&self) -> usize {
        self.state.len()
    }

    /// The index in the input, the state and the acceleration of the body stored at `place`.
    #[inline]
    pub(crate) fn stored(&self, place: usize) -> (usize, Body, [f64; 3]) {
        let (Point { position, mass }, motion) =
            (self.state.points[place], self.state.motions[place]);
        let acceleration =
            self.state.forces[place].acceleration.map(|value| value * self.settings.gravity);
        (motion.id(), Body { mass, position, velocity: motion.velocity }, acceleration)
    }

    /// One value for each body, from its place here, in the order of the input.
    pub(crate) fn in_input_order<T: Zeroable>(&self, value: impl Fn(usize) -> T) -> Vec<T> {
        let mut values = bytemuck::zeroed_vec(self.len());
        for (place, motion) in self.state.motions.iter().enumerate() {
            values[motion.id()] = value(place);
        }
        values
    }

    /// Half a kick, and the drift.
    pub(crate) fn begin_step(&mut self, team: &Team, dt: f64) -> Result<Duration> {
        (self.steps, self.evaluated) = (self.steps + 1, false);
        self.advance(team, dt, Some(dt))
    }

    /// Sorts the bodies and builds their tree.
    pub(crate) fn build(&mut self, team: &Team) -> Result<()> {
        require!(
            team.threads() == self.threads,
            "the simulation is laid out for {} threads, not {}",
            self.threads,
            team.threads()
        );
        let Self { settings, state, driver, .. } = self;
        team.lead(|| {
            let points = &state.points[..];
            let order = driver.sort(team, state.len(), |index| points[index].position)?;
            state.fit(team)?;
            match settings.sorted {
                true => state.sort(team, order)?,
                false => state.sort_copy(team, order)?,
            }
            driver.build(team, state.sources(settings.sorted), |_| Ok(()))
        })
    }

    /// Computes the forces. The cost includes that of the last build.
    pub(crate) fn walk(&mut self, team: &Team) -> Result<Cost> {
        team.lead(|| self.walk_traced(team, &mut Untraced::each(team.threads())))
    }

    fn walk_traced<P: MemoryTracer>(&mut self, team: &Team, tracers: &mut [P]) -> Result<Cost> {
        let Self { settings, state, driver, .. } = self;
        let State { points: bodies, motions, forces, spare } = state;
        let sources = if settings.sorted { &bodies[..] } else { &spare[..] };
        let zones = Zones::new(team, settings.balance, motions, Motion::cost)?;
        let (in_groups, results) = (settings.walk == Walk::Group, (&mut forces[..], tracers));
        let tables = Tables { in_groups, series: settings.charges() };
        let cost =
            driver.walk(team, (sources, zones), tables, results, |tree, sets, multipoles, _| {
                let field = Field::new(tree, settings.theta, settings.softening);
                let tile_nodes = (team.placement().caches().l1 / size_of::<Node>()).max(1);
                Forces { settings, field, sets, multipoles, bodies, motions, tile_nodes }
            })?;
        if let Some(place) = cost.first_failure() {
            return Err(self.explain_failure(place));
        }
        self.evaluated = true;
        Ok(cost)
    }

    /// The other half of the kick.
    pub(crate) fn end_step(&mut self, team: &Team, dt: f64) -> Result<Duration> {
        self.advance(team, dt, None)
    }

    /// Half the potential energy of each body here, in the field of all the sources.
    pub(crate) fn potential_share(&mut self, team: &Team, theta: f64) -> Result<f64> {
        let Settings { isa, softening, sorted, gravity, .. } = self.settings;
        let tree = self.driver.octree.over(self.state.sources(sorted));
        let (field, sets) =
            (Field::new(tree, theta, softening), self.driver.siblings.build(team, tree)?);
        let sums = team.region(|worker| {
            let mut sum = 0.0;
            let add = |place: usize, _, potential: f64| sum += tree.points[place].mass * potential;
            let (own, scratch) = (
                portions(tree, worker.share(self.state.len()), GROUP_BODIES),
                &mut Scratch::default(),
            );
            walk_groups::<f64, POTENTIAL>(isa, (&field, sets), &own, scratch, &mut Untraced, add);
            sum
        })?;
        Ok(-0.5 * gravity * sums.iter().sum::<f64>())
    }

    /// Half a kick, and a drift if one is given.
    fn advance(&mut self, team: &Team, dt: f64, drift: Option<f64>) -> Result<Duration> {
        let start = team.now();
        team.phase("update");
        match self.state.advance(team, 0.5 * dt * self.settings.gravity, drift)? {
            None => Ok(team.now() - start),
            Some(id) => Err(Error::Input(format!(
                "in step {}, the position or velocity of body {} overflowed; use a shorter time step or more softening",
                self.steps,
                id + 1
            ))),
        }
    }

    fn explain_failure(&self, place: usize) -> Error {
        let State { points, motions, .. } = &self.state;
        let number = |place: usize| motions[place].id() + 1;
        let is_twin = |&other: &usize| {
            other != place
                && points[other].mass > 0.0
                && points[other].position == points[place].position
        };
        let cause = match (0..self.len()).find(is_twin).filter(|_| self.settings.softening == 0.0) {
            Some(twin) => format!(
                "bodies {} and {} coincide, so the force between them is infinite",
                number(place),
                number(twin)
            ),
            None => format!("the acceleration of body {} overflowed", number(place)),
        };
        Error::Input(format!("in step {}, {cause}; use more softening", self.steps))
    }
}

/// A pass is the walk, and follows a build.
impl Pass for Simulation {
    fn pass<P: MemoryTracer>(&mut self, team: &Team, tracers: &mut [P]) -> Result<()> {
        self.walk_traced(team, tracers).map(drop)
    }
}
