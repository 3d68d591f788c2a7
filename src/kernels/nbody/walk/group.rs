//! The group walk: neighbouring bodies share one walk and one interaction list.
//!
//! Groups and their lists depend on the tree alone. A zone that ends inside a group makes the whole
//! group's list and applies it to its own bodies, so forces are the same for any team.

use std::ops::Range;

use super::allowance::Allowance;
use super::estimate;
use super::feed::{Batches, Feed};
use super::interact::Targets;
use super::opening::{Field, Opening};
use super::pending::{Loaded, Outcome, Pending, rounding};
use crate::data::Probe;
use crate::kernels::nbody::state::Force;
use crate::kernels::shared::ordering::Bounds;
use crate::kernels::tree::build::octet::vectors;
use crate::kernels::tree::build::siblings::{SiblingSets, Siblings};
use crate::kernels::tree::descent::{Descent, List, Visitor};
use crate::kernels::tree::grouping::{Portion, Vicinity};
use crate::simd::{Cpu, Isa, Real, Task};

/// One thread's room for its walks in `T`, which lasts from one piece to the next.
#[derive(Default)]
pub struct Room<T> {
    pending: Vec<Pending>,
    /// For first walks, and for later ones. Each is made when it is first needed.
    first: Option<Box<Lists<T>>>,
    later: Option<Box<Lists<f64>>>,
}

/// Calls `found(place, force, depth)` for each body of the `portions`. The depth of the potential
/// is computed only with `DEPTH`.
pub fn walk_groups<T: Real, const DEPTH: bool>(
    isa: Isa,
    (field, sets): (&Field, SiblingSets),
    portions: &[Portion],
    Room { pending, first, later }: &mut Room<T>,
    probe: &mut impl Probe,
    mut found: impl FnMut(usize, Force, f64),
) {
    for Portion { group, places } in portions {
        pending.extend(places.clone().map(Pending::new));
        let (found, mut earlier) = (&mut found, None);
        while !pending.is_empty() {
            let walk = Round { field, sets, group: group.clone(), earlier, pending, found, probe };
            // What is left after pulls cancel needs more digits than the first walk has.
            earlier = Some(match earlier {
                None => isa.run(GroupWalk::<T, _, _, DEPTH>(walk, Lists::of(first, field.theta))),
                Some(_) => isa.run(GroupWalk::<f64, _, _, DEPTH>(walk, Lists::of(later, 0.0))),
            });
        }
    }
}

/// They serve one group after another.
struct Lists<T> {
    queue: List,
    /// The leaves that were opened.
    leaves: List,
    batches: Batches<T>,
    targets: Vec<Targets<T>>,
}

impl<T: Real> Lists<T> {
    fn of(kept: &mut Option<Box<Self>>, theta: f64) -> &mut Self {
        kept.get_or_insert_with(|| {
            let (queue, leaves, targets) = Default::default();
            Box::new(Self { queue, leaves, batches: Batches::new(theta), targets })
        })
    }
}

/// One walk of a group, which leaves pending the bodies that need another.
struct Round<'a, F, P> {
    field: &'a Field<'a>,
    sets: SiblingSets<'a>,
    group: Range<usize>,
    /// What the last walk was allowed.
    earlier: Option<Allowance>,
    pending: &'a mut Vec<Pending>,
    found: &'a mut F,
    probe: &'a mut P,
}

struct GroupWalk<'a, T, F, P, const DEPTH: bool>(Round<'a, F, P>, &'a mut Lists<T>);

impl<T: Real, F: FnMut(usize, Force, f64), P: Probe, const DEPTH: bool> Task
    for GroupWalk<'_, T, F, P, DEPTH>
{
    type Output = Allowance;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Allowance {
        let Self(Round { field, sets, group, earlier, pending, found, probe }, lists) = self;
        let Lists { queue, leaves, batches, targets } = lists;
        let members = &field.tree.points[group];
        probe.touch(members);
        let bounds = Bounds::of(members.iter().map(|point| point.position));
        let mut loaded = Loaded::new(field, &bounds, pending, T::lanes::<C>(), targets);

        let (allowance, rounding) = match earlier {
            Some(earlier) => (earlier.tighter(), 0.0),
            None => {
                let coarse = Descent::from_roots(cpu, sets, queue);
                let (acceleration, pull) = estimate::for_group(cpu, field, &bounds, coarse, probe);
                (Allowance::new(acceleration, pull), rounding(field, members, &bounds))
            }
        };
        let (opening, vicinity) =
            (Opening::for_group(field.theta, allowance), loaded.frame.vicinity);
        let feed = Feed::<C, T, P, DEPTH>::new(cpu, &mut loaded, batches, probe);
        let mut opener = Opener { cpu, opening, vicinity, feed };
        Descent::from_roots(cpu, sets, queue).walk(leaves, &mut opener);
        let mut feed = opener.feed;
        feed.bodies_of(field.tree, leaves.items());
        let sources = feed.finish();

        let is_exact = field.theta == 0.0 && earlier.is_some();
        let least = if is_exact { 0.0 } else { allowance.least_result().max(rounding) };
        loaded.settle::<DEPTH>(
            field,
            pending,
            Outcome { sources, least: |_| least, walks_alone: true },
            probe,
            found,
        );
        pending.retain(|body| !body.has_force);
        allowance
    }
}

struct Opener<'a, C, T, P, const DEPTH: bool> {
    cpu: C,
    opening: Opening,
    vicinity: Vicinity,
    feed: Feed<'a, C, T, P, DEPTH>,
}

impl<C: Cpu, T: Real, P: Probe, const DEPTH: bool> Visitor for Opener<'_, C, T, P, DEPTH> {
    #[inline(always)]
    fn probe(&mut self) -> &mut impl Probe {
        self.feed.probe()
    }

    #[inline(always)]
    fn take(&mut self, siblings: &Siblings) -> u8 {
        let (cpu, mut accepted) = (self.cpu, 0);
        for lane in vectors::<C>() {
            let cells = siblings.cells(lane);
            let gap = self.vicinity.squared_gap(cpu, cells.position);
            accepted |= cpu.bits_of_m64s(self.opening.accepts(cpu, &cells, gap)) << lane;
        }
        self.feed.cells(&siblings.monopoles, accepted & (siblings.leaves | siblings.parents));
        accepted
    }
}
