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
use crate::kernels::tree::grouping::{GROUP_BODIES, Group, for_each_group};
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
    pub fn cut(&self, zone: Range<usize>) -> Vec<Piece> {
        let has_costs = self.motions[zone.clone()].iter().take(1).any(|motion| motion.cost() > 1);
        let groups = self.groups(&zone, has_costs);
        join(&zone, groups, self.settings.balance, has_costs)
    }

    /// Each group's part of a zone.
    fn groups(&self, zone: &Range<usize>, has_costs: bool) -> Vec<Piece> {
        let Self { settings, field, sets, motions } = *self;
        let costs = |bodies: &Range<usize>| motions[bodies.clone()].iter().map(Motion::cost);
        let is_searched = settings.walk == Walk::Group && zone.len() <= LARGEST_SEARCHED;
        let add = |(sum, most): (u64, u64), cost: u64| (sum + cost, most.max(cost));
        let (sum, most) = if is_searched { costs(zone).fold((0, 0), add) } else { (0, 0) };
        let dear = DEAR * sum / zone.len().max(1) as u64;
        let is_suspect = is_searched && (!has_costs || most > dear);

        let (mut groups, queue, mut next_tested) = (Vec::new(), &mut List::default(), 0);
        for_each_group(field.tree, zone, GROUP_BODIES, |Group { bodies: group, .. }| {
            let places = group.start.max(zone.start)..group.end.min(zone.end);
            if places.is_empty() {
                return;
            }
            let mut dearness = f64::from(is_suspect && costs(&places).any(|cost| cost > dear));
            if is_suspect && groups.len() >= next_tested {
                let bounds = Bounds::of(field.tree.points[group].iter().map(|body| body.position));
                let (acceleration, pull) =
                    settings.isa.run(Estimate { field, sets, bounds, queue });
                let doubt = Allowance::doubt(acceleration, pull);
                next_tested = groups.len() + 1 + if doubt < LITTLE_DOUBT { SKIPPED } else { 0 };
                dearness += doubt.max(0.0);
            }
            groups.push(Piece { places, dearness });
        });
        groups
    }
}
