//! Gravity's rule for the essential points: those that the bodies of another rank can need.
//!
//! A cell is sent as one point, or under series with its moments, if the targets in the other rank's box would accept it. Their
//! tolerance grows with their acceleration, which the sender does not know. It uses the strongest
//! pull of any cell around this one, or of the whole system. That falls more slowly with distance
//! than the error does, so the nearest point of the box is the worst case.

use super::clipping::{Side, penalise_clipped};
use crate::Result;
use crate::affinity::Team;
use crate::kernels::nbody::settings::{Settings, Walk};
use crate::kernels::nbody::simulation::Simulation;
use crate::kernels::nbody::state::State;
use crate::kernels::nbody::walk::opening::{Field, NET_FRACTION, Opening};
use crate::kernels::nbody::walk::tolerance::NEGLIGIBLE;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::{Node, squared_distance};
use crate::kernels::tree::essential::{Essentials, Exporter, Received, Subdomain, export};
use crate::kernels::tree::series::export::essentials;

/// Each of these follows a build.
impl Simulation {
    /// This rank's box and root cell. It also penalises the cells that the box clips, so call it
    /// once for each build.
    pub(crate) fn subdomain(&mut self, team: &Team) -> Result<Subdomain> {
        let points = &self.state.points[..self.len()];
        let subdomain =
            Subdomain::new(team, self.driver.octree.over(points), |place| points[place].position)?;
        penalise_clipped(team, self.driver.octree.nodes_mut(0), &subdomain.bounds, Side::Inside)?;
        Ok(subdomain)
    }

    /// What each of the ranks' `parts` can need of rank `own` for its forces. Each of the
    /// `refinements` halves θ, and does as much for the error of series.
    pub(crate) fn essentials(
        &mut self,
        team: &Team,
        (parts, own): (&[Subdomain], usize),
        refinements: i32,
    ) -> Result<Essentials<Point>> {
        let Settings { walk, theta, softening, .. } = self.settings;
        let finer = 0.5f64.powi(refinements);
        let Some(charges) = self.settings.charges() else {
            return self.essential_points(team, (parts, own), (walk, finer * theta));
        };
        let (points, whole) = (self.state.sources(self.settings.sorted), whole(parts));
        let error = NET_FRACTION * finer.powi(4) * charges.series.error;
        let allowed = |part: &Subdomain, around: &[&Node]| {
            error * strongest_pull(part, around, &whole, softening * softening)
        };
        let multipoles = self.driver.multipoles(team, points, charges)?;
        essentials(team, multipoles, (parts, own), allowed, |place| points[place])
    }

    /// The same for a `walk` with monopoles at `theta`.
    pub(crate) fn essential_points(
        &self,
        team: &Team,
        (parts, own): (&[Subdomain], usize),
        (walk, theta): (Walk, f64),
    ) -> Result<Essentials<Point>> {
        let tree = self.driver.octree.over(self.state.sources(self.settings.sorted));
        let field = Field::new(tree, theta, self.settings.softening);
        let exporter = Monopoles { field, walk, whole: whole(parts) };
        Ok(Essentials { points: export(team, tree, (parts, own), &exporter)?, cells: None })
    }

    /// After a walk, how far pulls cancel. For each body, that is the whole system's pull over its
    /// acceleration. Returns the sum of the squares of those ratios, and the largest.
    pub(crate) fn cancellation(&self, team: &Team, parts: &[Subdomain]) -> Result<[f64; 2]> {
        let (whole, Settings { gravity, softening, .. }) = (whole(parts), &self.settings);
        let add =
            |[squares, most]: [f64; 2], [more, other]: [f64; 2]| [squares + more, most.max(other)];
        let of_body = |place: usize| {
            let (_, body, acceleration) = self.stored(place);
            let distance = squared_distance(body.position, whole.monopole.position).sqrt();
            let pull = gravity * least_pull(&whole, distance, softening * softening);
            let share = squared_distance(acceleration.map(|value| value / pull), [0.0; 3]).sqrt();
            let ratio = if pull > 0.0 { 1.0 / share.max(NEGLIGIBLE) } else { 0.0 };
            // Whole numbers add up alike in any order, and so on any team.
            [(ratio * ratio).round(), ratio]
        };
        let parts =
            team.region(|worker| worker.share(self.len()).map(of_body).fold([0.0; 2], add))?;
        Ok(parts.into_iter().fold([0.0; 2], add))
    }

    /// Adds what was `received` from other ranks to the sources until the next build, in place of
    /// any earlier ones.
    pub(crate) fn import(
        &mut self,
        team: &Team,
        received: &Received<Point>,
        subdomain: &Subdomain,
    ) -> Result<()> {
        let (own, State { points, spare, .. }) = (self.len(), &mut self.state);
        let sources = if self.settings.sorted { points } else { spare };
        self.driver.import(team, received, |&point| point, (sources, own))?;
        penalise_clipped(team, self.driver.octree.nodes_mut(own), &subdomain.bounds, Side::Outside)
    }
}

/// The root of the whole system.
fn whole(parts: &[Subdomain]) -> Node {
    let roots = parts.iter().map(|part| &part.root).filter(|root| root.monopole.mass > 0.0);
    let whole = Node::default().with_children(roots.clone());
    // A few parts always lie flat, which says nothing of the system.
    let spread = roots.map(|Node { monopole, spread, .. }| {
        spread + monopole.mass * squared_distance(monopole.position, whole.monopole.position)
    });
    Node { spread: spread.sum(), ..whole }
}

/// A cell pulls at least as hard as its mass would from its mean squared distance.
fn least_pull(cell: &Node, distance: f64, softening_squared: f64) -> f64 {
    let mass = cell.monopole.mass;
    mass / (distance * distance + cell.spread / mass + softening_squared)
}

/// On the point of `part` that is nearest to the last of the cells `around`, from any of those or
/// from the `whole`.
fn strongest_pull(part: &Subdomain, around: &[&Node], whole: &Node, softening_squared: f64) -> f64 {
    let centre = around[around.len() - 1].monopole.position;
    let gap = part.squared_gap(centre).sqrt();
    let pull_of = |cell: &Node| {
        let distance = gap + squared_distance(cell.monopole.position, centre).sqrt();
        least_pull(cell, distance, softening_squared)
    };
    around.iter().copied().chain([whole]).map(pull_of).fold(0.0, f64::max)
}

struct Monopoles<'a> {
    field: Field<'a>,
    walk: Walk,
    whole: Node,
}

impl Exporter for Monopoles<'_> {
    type Item = Point;

    fn accepts(&self, part: &Subdomain, index: usize, around: &[&Node]) -> bool {
        let node = &self.field.tree.nodes[index];
        let squared_gap = part.squared_gap(node.monopole.position);
        let pull = strongest_pull(part, around, &self.whole, self.field.softening_squared);
        Opening::for_pull(self.field.theta, self.walk, pull).accepts_node(node, squared_gap)
    }

    fn cell(&self, index: usize) -> Point {
        self.field.tree.nodes[index].monopole
    }

    fn body(&self, place: usize) -> Point {
        self.field.tree.points[place]
    }
}
