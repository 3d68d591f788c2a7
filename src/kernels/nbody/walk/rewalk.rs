//! Predicts which groups will walk again in `f64`. They take far longer than the rest, so the
//! scheduler starts them first.

use std::ops::Range;

use super::estimate::Estimate;
use super::opening::Field;
use super::tolerance::Tolerance;
use crate::kernels::nbody::state::Motion;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::kernels::tree::descent::List;
use crate::kernels::tree::grouping::{Portion, places_of};
use crate::simd::Isa;

/// A body whose last cost was over this many times its zone's mean is taken to have walked again.
const COSTLY: u64 = 2;
/// A zone is searched if it has no more bodies than this, or is one of so many. Otherwise no one group
/// matters to its time.
const LARGEST_SEARCHED: usize = 16_384;
const MANY_ZONES: usize = 32;
/// Forces change slowly along the curve. So after a group whose cancellation is below this, the
/// next `SKIPPED` groups are not estimated.
const LITTLE_CANCELLATION: f64 = -0.25;
const SKIPPED: usize = 4;

/// A score for each portion of a `zone`, above zero if it was costly in the last walk or if its pulls
/// seem to cancel. The list is empty where the zone is not worth searching.
pub fn risks(
    isa: Isa,
    (field, sets): (&Field, SiblingSets),
    motions: &[Motion],
    zone: &[Portion],
    has_costs: bool,
) -> Vec<f64> {
    let places = places_of(zone);
    if places.len() > LARGEST_SEARCHED.max(motions.len() / MANY_ZONES) {
        return Vec::new();
    }
    let costs = |places: Range<usize>| motions[places].iter().map(Motion::cost);
    let add = |(sum, most): (u64, u64), cost: u64| (sum + cost, most.max(cost));
    let (sum, most) = costs(places.clone()).fold((0, 0), add);
    let costly = COSTLY * sum / places.len().max(1) as u64;
    if has_costs && most <= costly {
        return Vec::new();
    }
    let (queue, mut next_tested) = (&mut List::default(), 0);
    let risk = |(index, Portion { group, places }): (usize, &Portion)| {
        let was_costly = f64::from(costs(places.clone()).any(|cost| cost > costly));
        if index < next_tested {
            return was_costly;
        }
        let bounds = Bounds::of(field.tree.points[group.clone()].iter().map(|body| body.position));
        let (acceleration, pull) = isa.run(Estimate { field, sets, bounds, queue });
        let cancellation = Tolerance::cancellation(acceleration, pull);
        next_tested = index + 1 + if cancellation < LITTLE_CANCELLATION { SKIPPED } else { 0 };
        was_costly + cancellation.max(0.0)
    };
    zone.iter().enumerate().map(risk).collect()
}
