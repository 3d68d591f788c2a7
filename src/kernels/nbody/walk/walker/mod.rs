//! One body's walk through the tree in `f64`, and three orders in which to take many of them.
//! Each body meets the same nodes in the same order under all three, so they give the same bits.

pub mod visits;

use std::collections::VecDeque;

use super::estimate;
use super::opening::{Field, Opening};
use super::tolerance::{Tolerance, is_below};
use crate::data::MemoryTracer;
use crate::kernels::nbody::state::Force;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::squared_distance;

/// The bodies that take turns in the tiled walk.
pub const BATCH: usize = 256;

/// The state of one body's walk, which can be suspended and resumed.
#[derive(Clone, Copy)]
pub struct Walker {
    body: Point,
    tolerance: Tolerance,
    opening: Opening,
    next: usize,
    force: Force,
    /// Σ m/r, without the sign.
    potential: f64,
    /// The sources met at the body's own position, less the body itself.
    coincident: i64,
}

impl Walker {
    #[inline]
    fn new(field: &Field, body: &Point, tracer: &mut impl MemoryTracer) -> Self {
        tracer.touch(body);
        Self::with_tolerance(field, body, estimate::for_body(field, body.position, tracer))
    }

    #[inline]
    fn with_tolerance(field: &Field, body: &Point, tolerance: Tolerance) -> Self {
        let softening_squared = field.softening_squared;
        let potential =
            if softening_squared > 0.0 { -body.mass / softening_squared.sqrt() } else { 0.0 };
        Self {
            body: *body,
            tolerance,
            opening: Opening::for_body(field.theta, tolerance).softened(field.softening_squared),
            next: 0,
            force: Force::default(),
            potential,
            coincident: -i64::from(body.mass > 0.0),
        }
    }

    /// Accepts, opens or sums one node.
    #[inline(always)]
    fn visit(&mut self, field: &Field, tracer: &mut impl MemoryTracer) {
        let node = &field.tree.nodes[self.next];
        tracer.touch(node);
        if node.monopole.mass == 0.0
            || self
                .opening
                .accepts_node(node, squared_distance(node.monopole.position, self.body.position))
        {
            self.interact(field, &node.monopole);
            self.next = node.skip as usize;
            return;
        }
        if node.is_leaf(self.next) {
            let points = &field.tree.points[node.bodies()];
            tracer.touch(points);
            points.iter().for_each(|point| self.interact(field, point));
        }
        self.next += 1;
    }

    #[inline(always)]
    fn interact(&mut self, field: &Field, source: &Point) {
        if source.mass == 0.0 {
            return;
        }
        self.force.interactions += 1;
        let squared =
            squared_distance(source.position, self.body.position) + field.softening_squared;
        if squared == 0.0 {
            self.coincident += 1;
            return;
        }
        let inverse = 1.0 / squared.sqrt();
        let term = source.mass * inverse;
        self.potential += term;
        for axis in 0..3 {
            self.force.acceleration[axis] +=
                term * inverse * ((source.position[axis] - self.body.position[axis]) * inverse);
        }
    }

    #[inline]
    fn advance_to(&mut self, field: &Field, end: usize, tracer: &mut impl MemoryTracer) {
        tracer.touch(self);
        while self.next < end {
            self.visit(field, tracer);
        }
    }

    /// The force at the end of the walk, and of any more that its result calls for. It is NaN for a
    /// body that shares its position with a mass, without softening.
    fn finish(&mut self, field: &Field, tracer: &mut impl MemoryTracer) -> Force {
        while field.theta > 0.0 && is_below(self.force.acceleration, self.tolerance.least_result())
        {
            let interactions = self.force.interactions;
            *self = Self::with_tolerance(field, &self.body, self.tolerance.tighter());
            self.force.interactions = interactions;
            self.advance_to(field, field.tree.nodes.len(), tracer);
        }
        self.result()
    }

    fn result(&self) -> Force {
        if self.coincident > 0 {
            Force { acceleration: [f64::NAN; 3], ..self.force }
        } else {
            self.force
        }
    }
}

/// The force on a body, and its potential Σ m/r.
pub fn walk_alone(field: &Field, body: &Point, tracer: &mut impl MemoryTracer) -> (Force, f64) {
    let mut walker = Walker::new(field, body, tracer);
    walker.advance_to(field, field.tree.nodes.len(), tracer);
    (walker.finish(field, tracer), walker.potential)
}

/// The force on a body from the bodies of `cells`, added to an `acceleration` from all others.
pub fn sum_alone(field: &Field, body: &Point, cells: &[u32], acceleration: [f64; 3]) -> Force {
    let mut walker = Walker::with_tolerance(field, body, Tolerance::new(0.0, 0.0));
    walker.force.acceleration = acceleration;
    let places = cells.iter().flat_map(|&cell| field.tree.nodes[cell as usize].bodies());
    places.for_each(|place| walker.interact(field, &field.tree.points[place]));
    walker.result()
}

/// A batch of bodies takes turns on each tile of `tile_nodes` nodes, which stays in cache.
pub fn walk_tiled(
    field: &Field,
    tile_nodes: usize,
    bodies: &[Point],
    forces: &mut [Force],
    tracer: &mut impl MemoryTracer,
) {
    let (nodes, mut walkers) = (field.tree.nodes.len(), Vec::with_capacity(BATCH));
    for (bodies, forces) in bodies.chunks(BATCH).zip(forces.chunks_mut(BATCH)) {
        walkers.extend(bodies.iter().map(|body| Walker::new(field, body, tracer)));
        while let Some(start) =
            walkers.iter().map(|walker| walker.next).min().filter(|&start| start < nodes)
        {
            walkers
                .iter_mut()
                .for_each(|walker| walker.advance_to(field, nodes.min(start + tile_nodes), tracer));
        }
        forces
            .iter_mut()
            .zip(walkers.drain(..))
            .for_each(|(force, mut walker)| *force = walker.finish(field, tracer));
    }
}

/// A pool of `size` walks advances round-robin, a node at a time. Of the next `window` in line,
/// the one at the lowest node goes first, which keeps the pool together.
pub fn walk_pooled(
    field: &Field,
    size: usize,
    window: usize,
    bodies: &[Point],
    forces: &mut [Force],
    tracer: &mut impl MemoryTracer,
) {
    let mut waiting = bodies.iter().zip(forces);
    let entrants = waiting.by_ref().take(size);
    let mut pool: Vec<_> =
        entrants.map(|(body, force)| (Walker::new(field, body, tracer), force)).collect();
    // Each turn is a walk's next node and its slot in the pool.
    let mut line: VecDeque<_> = (0..pool.len()).map(|slot| (0, slot)).collect();
    while let Some(lowest) = (0..window.min(line.len())).min_by_key(|&place| line[place].0) {
        let Some((_, slot)) = line.swap_remove_front(lowest) else { break };
        let (walker, force) = &mut pool[slot];
        tracer.touch(walker);
        walker.visit(field, tracer);
        if walker.next == field.tree.nodes.len() {
            **force = walker.finish(field, tracer);
            let Some((body, force)) = waiting.next() else { continue };
            pool[slot] = (Walker::new(field, body, tracer), force);
        }
        line.push_back((pool[slot].0.next, slot));
    }
}
