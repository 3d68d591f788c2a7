//! When a cell may stand in for its bodies.
//!
//! The classic rule limits the angle that a cell subtends. This one limits its error: the monopole
//! of a cell at distance d errs by about Σmr²/d⁴, which must be a small part of the target's
//! acceleration. Heavy cells are then opened sooner and light ones later, which takes far fewer
//! interactions for the same accuracy.

use super::node::{Node, squared_distance};
use super::settings::Walk;
use super::tree::Tree;
use crate::kernels::cache::Probe;

/// The error allowed grows as the fourth power of θ.
pub const DEFAULT_THETA: f64 = 0.7;
/// One cell's error at that θ, set so that a Plummer model's RMS error is near 1.2e-3. A group may
/// allow more, since distances are taken from its nearest corner.
const GROUP_ERROR: f64 = 5e-3;
const BODY_ERROR: f64 = 2.5e-4;
/// The radius over distance at which the coarse walk opens a cell.
const COARSE_ANGLE: f64 = 0.9;
/// Where pulls cancel, the acceleration is taken to be this part of their sum.
const CANCELLED: f64 = 0.05;
/// Where only one cell's pull is known, it is taken to be this part of that. Less gains no accuracy.
const UNOPPOSED: f64 = 0.4;

/// The rule for one body, or one group of them.
#[derive(Clone, Copy, Debug)]
pub struct Opening {
    /// The least (distance/radius)². Never below 1, so a cell that holds the target is opened.
    clearance: f64,
    /// The most Σmr²/d⁴.
    error: f64,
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
        let mass = tree.roots().map(|root| root.monopole.mass).sum();
        Self { tree, theta, softening_squared: softening.powi(2), mass }
    }
}

impl Opening {
    #[inline(always)]
    pub fn for_body(field: &Field, position: [f64; 3], probe: &mut impl Probe) -> Self {
        Self::new(field.theta, BODY_ERROR * least_acceleration(field, position, 0.0, probe))
    }

    /// For bodies within about `reach` of `centre`.
    #[inline(always)]
    pub fn for_group(field: &Field, centre: [f64; 3], reach: f64, probe: &mut impl Probe) -> Self {
        Self::new(field.theta, GROUP_ERROR * least_acceleration(field, centre, reach, probe))
    }

    /// For targets of `walk` on which some one cell pulls at least as hard as `pull`.
    #[inline]
    pub fn for_pull(theta: f64, walk: Walk, pull: f64) -> Self {
        let error = if walk == Walk::Group { GROUP_ERROR } else { BODY_ERROR };
        Self::new(theta, error * UNOPPOSED * pull)
    }

    #[inline(always)]
    fn new(theta: f64, error: f64) -> Self {
        let ratio = theta / DEFAULT_THETA;
        Self { clearance: ratio.powi(-2).max(1.0), error: error * ratio.powi(4) }
    }

    #[inline(always)]
    pub fn accepts(self, node: &Node, squared_distance: f64) -> bool {
        (squared_distance > self.clearance * node.radius * node.radius)
            & (node.spread <= self.error * squared_distance * squared_distance)
    }
}

/// A rough figure for the weakest acceleration within `reach` of `centre`: that at the centre, from
/// a coarse walk, less the tide.
#[inline(always)]
fn least_acceleration(field: &Field, centre: [f64; 3], reach: f64, probe: &mut impl Probe) -> f64 {
    let (mut index, mut acceleration, mut pull, mut tide) = (0, [0.0; 3], 0.0, 0.0);
    while let Some(node) = field.tree.nodes.get(index) {
        probe.touch(node);
        let Node { monopole, radius, .. } = node;
        let squared =
            squared_distance(monopole.position, centre) + reach * reach + field.softening_squared;
        if radius * radius > COARSE_ANGLE * COARSE_ANGLE * squared && !node.is_leaf(index) {
            index += 1;
            continue;
        }
        index = node.skip as usize;
        // The leaf that holds the target says nothing at this resolution.
        if squared > radius * radius {
            let inverse = 1.0 / squared.sqrt();
            let strength = monopole.mass * inverse * inverse;
            let towards = [0, 1, 2].map(|axis| (monopole.position[axis] - centre[axis]) * inverse);
            acceleration = [0, 1, 2].map(|axis| acceleration[axis] + strength * towards[axis]);
            pull += strength * squared_distance(towards, [0.0; 3]).sqrt();
            tide += strength * (reach * inverse);
        }
    }
    let size = squared_distance(acceleration.map(|value| value / pull), [0.0; 3]).sqrt() * pull;
    (size - tide).max(CANCELLED * pull)
}
