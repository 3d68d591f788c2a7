//! Gravity's walks, as the model sees them. The nodes lie from address 0, and the bodies after them.

use super::unit::Walks;
use crate::kernels::nbody::simulation::Simulation;
use crate::kernels::nbody::walk::opening::Field;
use crate::kernels::nbody::walk::walker::visits::Visits;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::Node;

pub struct Gravity<'a> {
    field: Field<'a>,
    /// With G = 1, in the order in which the simulation stores its bodies.
    pub accelerations: Vec<[f64; 3]>,
}

impl<'a> Gravity<'a> {
    /// On the tree of a simulation's last evaluation, which sorted its bodies.
    pub fn new(Simulation { driver, state, settings, .. }: &'a Simulation) -> Self {
        let field =
            Field::new(driver.octree.over(&state.points), settings.theta, settings.softening);
        Self { field, accelerations: vec![[f64::NAN; 3]; state.len()] }
    }
}

impl Walks for Gravity<'_> {
    type State = Visits;

    fn bodies(&self) -> usize {
        self.accelerations.len()
    }

    #[inline(always)]
    fn nodes(&self) -> usize {
        self.field.tree.nodes.len()
    }

    fn start(&self, body: usize) -> Visits {
        Visits::new(&self.field, &self.field.tree.points[body])
    }

    #[inline(always)]
    fn node(&self, state: &Visits) -> usize {
        state.node()
    }

    #[inline(always)]
    fn wanted(&self, state: &Visits) -> usize {
        if state.sources.is_empty() {
            state.node() * size_of::<Node>()
        } else {
            self.address(state.sources.start)
        }
    }

    #[inline(always)]
    fn address(&self, body: usize) -> usize {
        self.nodes() * size_of::<Node>() + body * size_of::<Point>()
    }

    #[inline(always)]
    fn visit(&self, state: &mut Visits) {
        state.visit(&self.field);
    }

    fn retire(&mut self, body: usize, state: &mut Visits) -> bool {
        state
            .finish(&self.field)
            .map(|force| self.accelerations[body] = force.acceleration)
            .is_some()
    }
}
