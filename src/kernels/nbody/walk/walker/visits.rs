//! A body's walk cut into visits, each of which reads one node or one source. It gives the bits of
//! the whole walk, and serves the models of hardware.

use std::ops::Range;

use super::Walker;
use crate::data::Untraced;
use crate::kernels::nbody::state::Force;
use crate::kernels::nbody::walk::opening::Field;
use crate::kernels::nbody::walk::tolerance::is_below;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::squared_distance;

pub struct Visits {
    walker: Walker,
    /// The bodies of an opened leaf that are still to be applied.
    pub sources: Range<usize>,
}

impl Visits {
    pub fn new(field: &Field, body: &Point) -> Self {
        Self { walker: Walker::new(field, body, &mut Untraced), sources: 0..0 }
    }

    #[inline(always)]
    pub fn node(&self) -> usize {
        self.walker.next
    }

    #[inline(always)]
    pub fn visit(&mut self, field: &Field) {
        let Self { walker, sources } = self;
        if let Some(place) = sources.next() {
            walker.interact(field, &field.tree.points[place]);
        } else {
            let node = &field.tree.nodes[walker.next];
            let distance = squared_distance(node.monopole.position, walker.body.position);
            if node.monopole.mass == 0.0 || walker.opening.accepts_node(node, distance) {
                walker.interact(field, &node.monopole);
                walker.next = node.skip as usize;
                return;
            }
            if node.is_leaf(walker.next) {
                *sources = node.bodies();
            }
        }
        walker.next += usize::from(sources.start == sources.end);
    }

    /// After the last node. There is no force yet if its result calls for a finer walk, which then begins.
    pub fn finish(&mut self, field: &Field) -> Option<Force> {
        let Walker { body, tolerance, force, .. } = self.walker;
        if field.theta > 0.0 && is_below(force.acceleration, tolerance.least_result()) {
            self.walker = Walker::with_tolerance(field, &body, tolerance.tighter());
            return None;
        }
        Some(self.walker.finish(field, &mut Untraced))
    }
}
