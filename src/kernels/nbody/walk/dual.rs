//! Gravity by series, for small errors. The series' estimated errors add up on the way down, and a
//! body whose acceleration is too small for them walks again with a tighter tolerance.

use std::ops::Range;

use super::estimate::Estimate;
use super::near::{Near, NearField};
use super::opening::Field;
use super::pending::Pending;
use super::tolerance::{NEGLIGIBLE, Tolerance};
use crate::data::MemoryTracer;
use crate::kernels::nbody::state::Force;
use crate::kernels::tree::Precision;
use crate::kernels::tree::descent::List;
use crate::kernels::tree::grouping::for_each_group;
use crate::kernels::tree::series::dual::{DualWalk, LARGEST_GROUP, Round, Scale};
use crate::kernels::tree::series::multipoles::Multipoles;

/// The least error that direct sums in `f32` can keep within.
const LEAST_SINGLE_ERROR: f64 = 2e-6;

/// One thread's workspace, made for its first zone.
pub type SeriesScratch<'a> = Option<(DualWalk<'a>, NearField)>;

/// Calls `found(place, force, _)` for each body in `zone`.
pub fn walk_by_series<'a, P: MemoryTracer>(
    (field, multipoles): (&Field, Multipoles<'a>),
    zone: &Range<usize>,
    first_precision: Precision,
    scratch: &mut SeriesScratch<'a>,
    tracer: &mut P,
    found: &mut impl FnMut(usize, Force, f64),
) {
    let Multipoles { isa, tree, sets, series, .. } = multipoles;
    let (walk, near) = scratch.get_or_insert_with(|| (DualWalk::new(multipoles), NearField::new()));
    for_each_group(tree, zone, LARGEST_GROUP, |group| {
        let mine = group.bodies.start.max(zone.start)..group.bodies.end.min(zone.end);
        let mut pending = Vec::from_iter(mine.map(Pending::new));
        let members = &tree.points[group.bodies.clone()];
        let targets = &Vec::from_iter(members.iter().map(|point| point.position));
        let mut earlier = 0;
        while !pending.is_empty() {
            let places = &Vec::from_iter(pending.iter().map(|body| body.place));
            let scale = &|bounds| {
                let queue = &mut List::default();
                let (acceleration, pull) = isa.run(Estimate { field, sets, bounds, queue });
                let first = Tolerance::new(acceleration, pull);
                Scale {
                    reference: (0..earlier).fold(first, |own, _| own.tighter()).reference,
                    pull,
                }
            };
            // What is left after pulls cancel needs more digits, too.
            let precision = if earlier == 0 { first_precision } else { Precision::F64 };
            let is_single = precision == Precision::Mixed && series.error >= LEAST_SINGLE_ERROR;
            let round = Round { group: &group, targets, places, scale, precision };
            walk.walk(round, tracer, &mut |rest, tracer| {
                let (least, pull) = (rest.error / series.error, rest.scale.pull);
                // No walk would help an estimate that is not finite.
                let least =
                    if least > NEGLIGIBLE * pull && least.is_finite() { least } else { 0.0 };
                let (bodies, error) = (rest.bodies.clone(), is_single.then_some(series.error));
                near.sum(
                    Near { isa, field, rest, least, error },
                    &mut pending[bodies],
                    tracer,
                    found,
                );
            });
            pending.retain(|body| !body.has_force);
            earlier += 1;
        }
    });
}
