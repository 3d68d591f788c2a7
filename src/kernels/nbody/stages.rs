//! The stages of a step. A caller that spreads one system over several simulations runs them
//! itself, and trades bodies and points in between.

use std::time::Duration;

use super::dearness::Cutter;
use super::expansion::multipoles::MultipoleTable;
use super::state::{COST_BITS, Force, Motion, State};
use super::walk::dual::Dual;
use super::walk::group::{Room, walk_groups};
use super::walk::opening::Field;
use super::walk::walker::{walk_alone, walk_pooled, walk_tiled};
use super::{Cost, Phases, Precision, Settings, Simulation, Walk};
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{Body, Probe, Unprobed};
use crate::error::require;
use crate::kernels::shared::cache::Pass;
use crate::kernels::shared::ordering::SpatialOrder;
use crate::kernels::tree::balance::{Tally, distribute};
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::build::octree::{LEAF_BODIES, Octree};
use crate::kernels::tree::build::siblings::{SiblingSets, SiblingTable};
use crate::kernels::tree::essential::Imports;
use crate::kernels::tree::grouping::{Portion, places_of, portions};
use crate::kernels::tree::{LARGEST_VALUE, Point, is_usable, require_room};
use crate::{Error, Result};

/// The most bodies in a system that several simulations share.
const MAX_NUMBERED: u64 = 1 << (u64::BITS - COST_BITS);

/// One for each precision.
type Rooms = (Room<f32>, Room<f64>);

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
            order: SpatialOrder::new(team, bodies.len(), LEAF_BODIES)?,
            imports: Imports::new(team)?,
            octree: Octree::new(team.threads())?,
            siblings: SiblingTable::new()?,
            multipoles: MultipoleTable::new()?,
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
        self.order.list_pages(census);
        census.common(self.octree.over(&[]).nodes);
        self.siblings.list_pages(census);
        self.multipoles.list_pages(census);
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

    /// Half a kick, and the drift.
    pub(crate) fn begin_step(&mut self, team: &Team, dt: f64) -> Result<Duration> {
        (self.steps, self.evaluated) = (self.steps + 1, false);
        self.advance(team, dt, Some(dt))
    }

    /// Sorts the bodies and builds their tree.
    pub(crate) fn build(&mut self, team: &Team) -> Result<Phases> {
        require!(
            team.threads() == self.threads,
            "the simulation is laid out for {} threads, not {}",
            self.threads,
            team.threads()
        );
        team.lead(|| self.sort_and_build(team))
    }

    fn sort_and_build(&mut self, team: &Team) -> Result<Phases> {
        let start = team.now();
        self.state.fit(team)?;
        self.order.resize(team, self.len())?;
        let points = &self.state.points[..];
        let sorting = self.order.sort(team, |index| points[index].position)?;
        match self.settings.sorted {
            true => self.state.sort(team, &self.order)?,
            false => self.state.sort_copy(team, &self.order)?,
        }
        let sorted = team.now() - start;
        team.phase("tree");
        self.octree.build(team, &self.order, self.state.sources(self.settings.sorted), 0)?;
        Ok(Phases::of_build(sorting, sorted, team.now() - start))
    }

    /// Computes the forces, and adds their times to the `phases` of the build.
    pub(crate) fn walk(&mut self, team: &Team, phases: Phases) -> Result<Cost> {
        team.lead(|| self.walk_probed(team, phases, &mut Unprobed::each(team.threads())))
    }

    fn walk_probed<P: Probe>(
        &mut self,
        team: &Team,
        phases: Phases,
        probes: &mut [P],
    ) -> Result<Cost> {
        let start = team.now();
        let State { points, motions, forces, spare } = &mut self.state;
        team.phase("zones");
        let edges = self.settings.balance.zones(team, motions, Motion::cost)?;
        let zones = team.now() - start;

        let Settings { isa, walk, precision, theta, softening, sorted, .. } = self.settings;
        let (points, sources) = (&points[..], if sorted { &points[..] } else { &spare[..] });
        let field = &Field::new(self.octree.over(sources), theta, softening);
        team.phase("tree");
        let sets = match walk {
            Walk::Group => self.siblings.build(team, field.tree)?,
            _ => SiblingSets::default(),
        };
        let dual = match self.settings.series() {
            Some(series) => {
                let multipoles = self.multipoles.build(team, (field.tree, sets), series)?;
                Some(Dual { isa, field, sets, multipoles, series })
            }
            None => None,
        };
        let before_walk = team.now() - start;
        let stretch = team.placement().caches().l1 / size_of::<Node>();
        team.phase("walk");
        let cutter = Cutter { settings: &self.settings, field, sets, motions };
        let walk_piece = |piece: &[Portion],
                          forces: &mut [Force],
                          rooms: &mut Rooms,
                          probe: &mut P| {
            let zone = places_of(piece);
            let (first, bodies) = (zone.start, &points[zone.clone()]);
            let mut store = |place: usize, force: Force, _| forces[place - first] = force;
            if let Some(dual) = &dual {
                return match precision {
                    Precision::Mixed => dual.walk::<f32>(zone, probe, &mut store),
                    Precision::F64 => dual.walk::<f64>(zone, probe, &mut store),
                };
            }
            match (walk, precision) {
                (Walk::Group, Precision::Mixed) => {
                    walk_groups::<f32, false>(isa, (field, sets), piece, &mut rooms.0, probe, store)
                }
                (Walk::Group, Precision::F64) => {
                    walk_groups::<f64, false>(isa, (field, sets), piece, &mut rooms.1, probe, store)
                }
                (Walk::Body, _) => forces
                    .iter_mut()
                    .zip(bodies)
                    .for_each(|(force, body)| *force = walk_alone(field, body, probe).0),
                (Walk::Tiled, _) => walk_tiled(field, stretch.max(1), bodies, forces, probe),
                (Walk::Pool { size, window }, _) => {
                    walk_pooled(field, size, window, bodies, forces, probe)
                }
            }
        };
        let dealing = (self.settings.balance, field.tree, &edges[..]);
        let (cut, results) = (|zone: &[Portion]| cutter.cut(zone), (&mut forces[..], probes));
        let work = distribute(team, dealing, cut, results, |piece, forces, rooms, probe| {
            walk_piece(piece, forces, rooms, probe);
            Tally::of(places_of(piece), forces, |force| (force.interactions, force.acceleration))
        })?;
        if let Some(place) = work.iter().filter_map(|work| work.failed).min() {
            return Err(self.explain_failure(place));
        }
        self.evaluated = true;
        let (tree, walk) = (phases.tree + before_walk - zones, team.now() - start - before_walk);
        Ok(Cost { phases: Phases { tree, zones, walk, ..phases }, work })
    }

    /// The other half of the kick.
    pub(crate) fn end_step(&mut self, team: &Team, dt: f64) -> Result<Duration> {
        self.advance(team, dt, None)
    }

    /// Half the potential energy of each body here, in the field of all the sources.
    pub(crate) fn potential_share(&mut self, team: &Team, theta: f64) -> Result<f64> {
        let Settings { isa, softening, sorted, gravity, .. } = self.settings;
        let tree = self.octree.over(self.state.sources(sorted));
        let (field, sets) = (Field::new(tree, theta, softening), self.siblings.build(team, tree)?);
        let sums = team.region(|worker| {
            let mut sum = 0.0;
            let add = |place: usize, _, depth: f64| sum += tree.points[place].mass * depth;
            let (own, room) =
                (portions(tree, worker.share(self.state.len())), &mut Room::default());
            walk_groups::<f64, true>(isa, (&field, sets), &own, room, &mut Unprobed, add);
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
    fn pass<P: Probe>(&mut self, team: &Team, probes: &mut [P]) -> Result<()> {
        self.walk_probed(team, Phases::default(), probes).map(drop)
    }
}
