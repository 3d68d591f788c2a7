//! Finds the groups of a zone that may walk again, so that they become pieces of their own.

use std::ops::Range;

use super::state::Motion;
use super::walk::allowance::Allowance;
use super::walk::estimate::Estimate;
use super::walk::opening::Field;
use super::{Settings, Walk};
use crate::kernels::shared::ordering::Bounds;
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::kernels::tree::descent::List;
use crate::kernels::tree::grouping::{Portion, places_of};
use crate::kernels::tree::pieces::{Piece, join};

/// A body that last cost this many times its zone's mean has walked again in `f64`.
const DEAR: u64 = 2;
/// In a zone with more bodies, no one group matters.
const LARGEST_SEARCHED: usize = 16_384;
/// Pulls change slowly along the curve. So after a group with less doubt than this, a few are skipped.
const LITTLE_DOUBT: f64 = -0.25;
const SKIPPED: usize = 4;

pub struct Cutter<'a> {
    pub settings: &'a Settings,
    pub field: &'a Field<'a>,
    pub sets: SiblingSets<'a>,
    pub motions: &'a [Motion],
}

impl Cutter<'_> {
    pub fn cut(&self, zone: &[Portion]) -> Vec<Piece> {
        let has_costs = self.costs(places_of(zone)).next().is_some_and(|cost| cost > 1);
        join(zone, &self.dearness(zone, has_costs), self.settings.balance, has_costs)
    }

    fn costs(&self, places: Range<usize>) -> impl Iterator<Item = u64> {
        self.motions[places].iter().map(Motion::cost)
    }

    /// Of each portion, or of none if no group is likely to walk again.
    fn dearness(&self, zone: &[Portion], has_costs: bool) -> Vec<f64> {
        let (&Self { settings, field, sets, .. }, places) = (self, places_of(zone));
        if settings.walk != Walk::Group || places.len() > LARGEST_SEARCHED {
            return Vec::new();
        }
        let add = |(sum, most): (u64, u64), cost: u64| (sum + cost, most.max(cost));
        let (sum, most) = self.costs(places.clone()).fold((0, 0), add);
        let dear = DEAR * sum / places.len().max(1) as u64;
        if has_costs && most <= dear {
            return Vec::new();
        }
        let (queue, mut next_tested) = (&mut List::default(), 0);
        let of_portion = |(index, Portion { group, places }): (usize, &Portion)| {
            let was_dear = f64::from(self.costs(places.clone()).any(|cost| cost > dear));
            if index < next_tested {
                return was_dear;
            }
            let bounds =
                Bounds::of(field.tree.points[group.clone()].iter().map(|body| body.position));
            let (acceleration, pull) = settings.isa.run(Estimate { field, sets, bounds, queue });
            let doubt = Allowance::doubt(acceleration, pull);
            next_tested = index + 1 + if doubt < LITTLE_DOUBT { SKIPPED } else { 0 };
            was_dear + doubt.max(0.0)
        };
        zone.iter().enumerate().map(of_portion).collect()
    }
}
