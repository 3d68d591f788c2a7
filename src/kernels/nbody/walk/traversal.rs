//! Gravity as the tree's driver sees it: runs the walk that the settings choose.

use super::dual::{SeriesScratch, walk_by_series};
use super::group::{Scratch, walk_groups};
use super::interact::NOTHING;
use super::opening::Field;
use super::rewalk;
use super::walker::{walk_alone, walk_pooled, walk_tiled};
use crate::data::MemoryTracer;
use crate::kernels::nbody::settings::{Settings, Walk};
use crate::kernels::nbody::state::{Force, Motion};
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::kernels::tree::grouping::{Portion, places_of};
use crate::kernels::tree::schedule::Traversal;
use crate::kernels::tree::series::multipoles::Multipoles;
use crate::kernels::tree::{Point, Precision, Work};

/// What all threads read during one force evaluation.
pub struct Forces<'a> {
    pub settings: &'a Settings,
    pub field: Field<'a>,
    pub sets: SiblingSets<'a>,
    /// `None` where cells act as monopoles.
    pub multipoles: Option<Multipoles<'a>>,
    /// The targets, in the order in which they are stored.
    pub bodies: &'a [Point],
    pub motions: &'a [Motion],
    /// The nodes in one tile of the tiled walk.
    pub tile_nodes: usize,
}

impl<'a> Traversal for Forces<'a> {
    type Output = Force;
    type Scratch = (Scratch<f32>, Scratch<f64>, SeriesScratch<'a>);

    fn has_series(&self) -> bool {
        self.multipoles.is_some()
    }

    fn walk(
        &self,
        portions: &[Portion],
        forces: &mut [Force],
        (single, double, series): &mut Self::Scratch,
        tracer: &mut impl MemoryTracer,
    ) -> Work {
        let Self { settings, ref field, sets, multipoles, tile_nodes, .. } = *self;
        let (&Settings { isa, walk, precision, .. }, places) = (settings, places_of(portions));
        let (first, bodies) = (places.start, &self.bodies[places.clone()]);
        let mut store = |place: usize, force: Force, _| forces[place - first] = force;
        match (walk, multipoles, precision) {
            (_, Some(multipoles), _) => {
                walk_by_series((field, multipoles), &places, precision, series, tracer, &mut store)
            }
            (Walk::Group, _, Precision::Mixed) => {
                walk_groups::<f32, NOTHING>(isa, (field, sets), portions, single, tracer, store)
            }
            (Walk::Group, _, Precision::F64) => {
                walk_groups::<f64, NOTHING>(isa, (field, sets), portions, double, tracer, store)
            }
            (Walk::Body, ..) => forces
                .iter_mut()
                .zip(bodies)
                .for_each(|(force, body)| *force = walk_alone(field, body, tracer).0),
            (Walk::Tiled, ..) => walk_tiled(field, tile_nodes, bodies, forces, tracer),
            (Walk::Pool { size, window }, ..) => {
                walk_pooled(field, size, window, bodies, forces, tracer)
            }
        }
        Work::of(places_of(portions), forces, |force| (force.interactions, force.acceleration))
    }

    fn rewalk_risks(&self, zone: &[Portion], has_costs: bool) -> Vec<f64> {
        let Self { settings, ref field, sets, motions, .. } = *self;
        match settings.walk {
            Walk::Group => rewalk::risks(settings.isa, (field, sets), motions, zone, has_costs),
            _ => Vec::new(),
        }
    }
}
