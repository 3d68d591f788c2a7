//! The group walk: neighbouring bodies share one walk and one interaction list.
//!
//! Groups and their lists depend on the tree alone. A zone that ends inside a group makes the whole
//! group's list and applies it to its own bodies, so forces are the same for any team.

use std::ops::Range;

use super::estimate;
use super::frame::Frame;
use super::interact::Targets;
use super::interaction_list::{Batches, InteractionList};
use super::opening::{Field, Opening};
use super::pending::{Alone, GroupTargets, Outcome, Pending, rounding};
use super::tolerance::Tolerance;
use crate::data::MemoryTracer;
use crate::kernels::nbody::state::Force;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::build::block::vectors;
use crate::kernels::tree::build::siblings::{SiblingSets, Siblings};
use crate::kernels::tree::descent::{Descent, List, Visitor};
use crate::kernels::tree::grouping::{PaddedBox, Portion};
use crate::simd::{Cpu, Isa, Real, Task};

/// One thread's workspace for its walks in `T`, which lasts from one chunk to the next.
#[derive(Default)]
pub struct Scratch<T> {
    pending: Vec<Pending>,
    /// For first walks, and for later ones. Each is made when it is first needed.
    first: Option<Box<Lists<T>>>,
    later: Option<Box<Lists<f64>>>,
}

/// Calls `found(place, force, potential)` for each body of the `portions`. The potential, Σ m/r, is
/// computed only where it is the `EXTRA`.
pub fn walk_groups<T: Real, const EXTRA: u8>(
    isa: Isa,
    (field, sets): (&Field, SiblingSets),
    portions: &[Portion],
    Scratch { pending, first, later }: &mut Scratch<T>,
    tracer: &mut impl MemoryTracer,
    mut found: impl FnMut(usize, Force, f64),
) {
    for Portion { group, places } in portions {
        pending.extend(places.clone().map(Pending::new));
        let (found, mut earlier) = (&mut found, None);
        while !pending.is_empty() {
            let walk = Round { field, sets, group: group.clone(), earlier, pending, found, tracer };
            // What is left after pulls cancel needs more digits than the first walk has.
            earlier = Some(match earlier {
                None => isa.run(GroupWalk::<T, _, _, EXTRA>(walk, Lists::of(first, field.theta))),
                Some(_) => isa.run(GroupWalk::<f64, _, _, EXTRA>(walk, Lists::of(later, 0.0))),
            });
        }
    }
}

/// The buffers of a walk, reused from group to group.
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
    /// The tolerance of this group's last walk, if it has had one.
    earlier: Option<Tolerance>,
    pending: &'a mut Vec<Pending>,
    found: &'a mut F,
    tracer: &'a mut P,
}

struct GroupWalk<'a, T, F, P, const EXTRA: u8>(Round<'a, F, P>, &'a mut Lists<T>);

impl<T: Real, F: FnMut(usize, Force, f64), P: MemoryTracer, const EXTRA: u8> Task
    for GroupWalk<'_, T, F, P, EXTRA>
{
    type Output = Tolerance;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Tolerance {
        let Self(Round { field, sets, group, earlier, pending, found, tracer }, lists) = self;
        let Lists { queue, leaves, batches, targets } = lists;
        let members = &field.tree.points[group];
        tracer.touch(members);
        let bounds = Bounds::of(members.iter().map(|point| point.position));
        let mut loaded = GroupTargets::new(field, &bounds, pending, T::lanes::<C>(), targets);

        let (tolerance, rounding) = match earlier {
            Some(earlier) => (earlier.tighter(), 0.0),
            None => {
                let coarse = Descent::from_roots(cpu, sets, queue);
                let (acceleration, pull) = estimate::for_group(cpu, field, &bounds, coarse, tracer);
                (Tolerance::new(acceleration, pull), rounding(field, members, &bounds))
            }
        };
        // Only bodies are tested for being too close, so a cell may lie among the targets only where
        // the softening rules that out.
        let Frame { padded_box, lengths, .. } = loaded.frame;
        let blur =
            if lengths.softening < lengths.too_close { 0.0 } else { field.softening_squared };
        let opening = Opening::for_group(field.theta, tolerance).softened(blur);
        let list = InteractionList::<C, T, P, EXTRA>::new(cpu, &mut loaded, batches, tracer);
        let mut opener = Opener { cpu, opening, padded_box, list };
        Descent::from_roots(cpu, sets, queue).walk(leaves, &mut opener);
        let mut list = opener.list;
        field.tree.log_leaves(leaves.items());
        list.bodies_of(field.tree, leaves.items());
        let sources = list.finish();

        let is_exact = field.theta == 0.0 && earlier.is_some();
        let least = if is_exact { 0.0 } else { tolerance.least_result().max(rounding) };
        loaded.finish::<EXTRA>(
            field,
            pending,
            Outcome { sources, least, least_per_tide: 0.0, alone: Alone::Walks },
            tracer,
            found,
        );
        pending.retain(|body| !body.has_force);
        tolerance
    }
}

struct Opener<'a, C, T, P, const EXTRA: u8> {
    cpu: C,
    opening: Opening,
    padded_box: PaddedBox,
    list: InteractionList<'a, C, T, P, EXTRA>,
}

impl<C: Cpu, T: Real, P: MemoryTracer, const EXTRA: u8> Visitor for Opener<'_, C, T, P, EXTRA> {
    #[inline(always)]
    fn tracer(&mut self) -> &mut impl MemoryTracer {
        self.list.tracer()
    }

    #[inline(always)]
    fn accept(&mut self, siblings: &Siblings) -> u8 {
        let (cpu, mut accepted) = (self.cpu, 0);
        for lane in vectors::<C>() {
            let cells = siblings.cells(lane);
            let gap = self.padded_box.squared_gap(cpu, cells.position);
            accepted |= cpu.bits_of_m64s(self.opening.accepts(cpu, &cells, gap)) << lane;
        }
        self.list.cells(&siblings.monopoles, accepted & (siblings.leaves | siblings.parents));
        accepted
    }
}
