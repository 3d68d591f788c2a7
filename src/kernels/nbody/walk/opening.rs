//! The opening rule, or multipole acceptance criterion: when a cell may stand in for its bodies.
//!
//! The classic rule limits the angle that a cell subtends. This one limits its error: the monopole
//! of a cell at distance d errs by about Σmr²/d⁴, which must be a small part of the target's
//! acceleration. Heavy cells are then opened sooner and light ones later, which takes far fewer
//! interactions for the same accuracy.

use pulp::Scalar;

use super::tolerance::Tolerance;
use crate::kernels::nbody::settings::{DEFAULT_THETA, Walk};
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::build::octree::Tree;
use crate::kernels::tree::build::siblings::Cells;
use crate::simd::Cpu;

/// One cell's error at the default θ, set so that a Plummer model's RMS error is near 1.2e-3. A group may
/// allow more, since distances are taken from its nearest corner.
const GROUP_ERROR: f64 = 5.5e-3;
const BODY_ERROR: f64 = 2.5e-4;
/// Where only one cell's pull is known, the acceleration is taken to be this fraction of it. A
/// smaller one gains no accuracy.
pub const NET_FRACTION: f64 = 0.4;

/// Within the softening length, the force is nearly linear. So a cell of less than this part of it is
/// as good as its monopole at the softened distance, even for its own bodies.
const TINY: f64 = 1.0 / 32.0;

/// The rule for one body, or one group of them.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    /// The least (distance/radius)². Never below 1, so a cell that holds the target is opened.
    clearance: f64,
    /// The most Σmr²/d⁴.
    error: f64,
    /// The radius of a tiny cell, and what adds to its squared distance.
    tiny: f64,
    blur: f64,
}

/// What the walks of one evaluation share.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub tree: Tree<'a>,
    pub theta: f64,
    pub softening_squared: f64,
    /// Of all the sources.
    pub mass: f64,
}

impl<'a> Field<'a> {
    pub fn new(tree: Tree<'a>, theta: f64, softening: f64) -> Self {
        let mass = tree.roots().map(|(_, root)| root.monopole.mass).sum();
        Self { tree, theta, softening_squared: softening.powi(2), mass }
    }
}

impl Opening {
    #[inline(always)]
    pub fn for_body(theta: f64, tolerance: Tolerance) -> Self {
        Self::new(theta, BODY_ERROR * tolerance.reference)
    }

    #[inline(always)]
    pub fn for_group(theta: f64, tolerance: Tolerance) -> Self {
        Self::new(theta, GROUP_ERROR * tolerance.reference)
    }

    /// For targets of `walk` on which some one cell pulls at least as hard as `pull`.
    #[inline]
    pub fn for_pull(theta: f64, walk: Walk, pull: f64) -> Self {
        let error = if walk == Walk::Group { GROUP_ERROR } else { BODY_ERROR };
        Self::new(theta, error * NET_FRACTION * pull)
    }

    #[inline(always)]
    fn new(theta: f64, error: f64) -> Self {
        let ratio = theta / DEFAULT_THETA;
        Self {
            clearance: ratio.powi(-2).max(1.0),
            error: error * ratio.powi(4),
            tiny: 0.0,
            blur: 0.0,
        }
    }

    #[inline(always)]
    pub fn softened(self, softening_squared: f64) -> Self {
        Self { tiny: TINY * softening_squared.sqrt(), blur: softening_squared, ..self }
    }

    #[inline(always)]
    pub fn accepts<C: Cpu>(self, cpu: C, cells: &Cells<C>, squared_distance: C::f64s) -> C::m64s {
        let is_tiny = cpu.less_than_f64s(cells.radius, cpu.splat_f64s(self.tiny));
        let blurred = cpu.add_f64s(squared_distance, cpu.splat_f64s(self.blur));
        let squared_distance = cpu.select_f64s(is_tiny, blurred, squared_distance);
        let clearance = cpu.mul_f64s(cpu.splat_f64s(self.clearance), cells.radius);
        let error = cpu.mul_f64s(cpu.splat_f64s(self.error), squared_distance);
        cpu.and_m64s(
            cpu.greater_than_f64s(squared_distance, cpu.mul_f64s(clearance, cells.radius)),
            cpu.less_than_or_equal_f64s(cells.spread, cpu.mul_f64s(error, squared_distance)),
        )
    }

    #[inline(always)]
    pub fn accepts_node(self, node: &Node, squared_distance: f64) -> bool {
        self.accepts(Scalar::new(), &node.into(), squared_distance)
    }
}
