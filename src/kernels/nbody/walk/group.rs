//! The group walk: neighbouring bodies share one walk and one interaction list.
//!
//! Groups and their lists depend on the tree alone. A zone that ends inside a group makes the whole
//! group's list and applies it to its own bodies, so forces are the same for any team.

use std::ops::Range;

use super::allowance::{Allowance, is_below};
use super::descent::{Descent, List};
use super::estimate;
use super::feed::{Batches, Feed};
use super::frame::Frame;
use super::grouping::for_each_group;
use super::interact::Targets;
use super::opening::{Field, Opening};
use super::walker::walk_alone;
use crate::data::Probe;
use crate::kernels::nbody::build::octet::vectors;
use crate::kernels::nbody::build::siblings::SiblingSets;
use crate::kernels::nbody::build::tree::Tree;
use crate::kernels::nbody::state::Force;
use crate::kernels::shared::ordering::Bounds;
use crate::simd::{Cpu, Isa, Real, Task};

/// An acceleration below this part of a group's pull on itself may be mostly the rounding of `f32`.
const LOST_IN_ROUNDING: f64 = 0.25;

/// Calls `found(place, force, depth)` for each body in `zone`. The depth of the potential is
/// computed only with `DEPTH`.
pub fn walk_groups<T: Real, const DEPTH: bool>(
    isa: Isa,
    field: &Field,
    sets: SiblingSets,
    zone: Range<usize>,
    probe: &mut impl Probe,
    mut found: impl FnMut(usize, Force, f64),
) {
    let (mut lists, mut precise) = (Lists::<T>::new(field.theta), None);
    let mut pending = Vec::new();
    for_each_group(field.tree, &zone, &mut |group| {
        let mine = group.start.max(zone.start)..group.end.min(zone.end);
        pending.extend(mine.map(|place| Pending { place, interactions: 0 }));
        let (pending, found, mut earlier) = (&mut pending, &mut found, None);
        while !pending.is_empty() {
            let walk = Round { field, sets, group: group.clone(), earlier, pending, found, probe };
            // What is left after pulls cancel needs more digits than the first walk has.
            earlier = Some(match earlier {
                None => isa.run(GroupWalk::<T, _, _, DEPTH>(walk, &mut lists)),
                Some(_) => isa.run(GroupWalk::<f64, _, _, DEPTH>(
                    walk,
                    precise.get_or_insert_with(|| Box::new(Lists::new(0.0))),
                )),
            });
        }
    });
}

/// A body without a force yet, and what it has cost so far.
#[derive(Clone, Copy)]
struct Pending {
    place: usize,
    interactions: u64,
}

/// One thread's room, which serves one group after another.
struct Lists<T> {
    queue: List,
    /// The leaves that were opened.
    leaves: List,
    batches: Batches<T>,
    targets: Vec<Targets<T>>,
}

impl<T: Real> Lists<T> {
    fn new(theta: f64) -> Self {
        let (queue, leaves, targets) = Default::default();
        Self { queue, leaves, batches: Batches::new(theta), targets }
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
        let Field { tree, softening_squared, mass, theta } = *field;
        let (lanes, members) = (T::lanes::<C>(), &tree.points[group]);
        probe.touch(members);
        let bounds = Bounds::of(members.iter().map(|point| point.position));
        let frame = Frame::<T>::new(&bounds, softening_squared, mass);
        lists.targets.clear();
        lists.targets.resize(pending.len().div_ceil(lanes), Targets::new());
        for (targets, bodies) in lists.targets.iter_mut().zip(pending.chunks(lanes)) {
            for (lane, body) in bodies.iter().enumerate() {
                let [x, y, z] = &mut targets.position;
                [x[lane], y[lane], z[lane]] = frame.position(tree.points[body.place].position);
            }
        }

        let coarse = Descent::from_roots(cpu, sets, &mut lists.queue);
        let (allowance, rounding) = match earlier {
            Some(earlier) => (earlier.tighter(), 0.0),
            None => {
                let own: f64 = members.iter().map(|point| point.mass).sum();
                let own_pull = own / (bounds.extent().powi(2) + softening_squared);
                let (acceleration, pull) = estimate::for_group(cpu, field, &bounds, coarse, probe);
                (Allowance::new(acceleration, pull), LOST_IN_ROUNDING * own_pull)
            }
        };
        let opening = Opening::for_group(theta, allowance);
        let sources = lists.walk::<C, P, DEPTH>(cpu, (tree, sets), opening, &frame, probe);

        let is_exact = theta == 0.0 && earlier.is_some();
        let least = if is_exact { 0.0 } else { allowance.least_result().max(rounding) };
        let (meets_itself, mut left) = (frame.lengths.softening < frame.lengths.too_close, 0);
        for index in 0..pending.len() {
            let (place, interactions) =
                (pending[index].place, pending[index].interactions + sources);
            let (body, targets, lane) =
                (&tree.points[place], &lists.targets[index / lanes], index % lanes);
            let [ax, ay, az] = &targets.acceleration;
            let has_close_pair =
                targets.too_close[lane] != f64::from(meets_itself && body.mass > 0.0);
            match frame.acceleration([ax[lane], ay[lane], az[lane]]).filter(|_| !has_close_pair) {
                Some(acceleration) if !is_below(acceleration, least) => {
                    let own = if DEPTH && !meets_itself {
                        body.mass / softening_squared.sqrt()
                    } else {
                        0.0
                    };
                    found(
                        place,
                        Force { acceleration, interactions },
                        frame.depth(targets.depth[lane]) - own,
                    );
                }
                Some(_) => {
                    pending[left] = Pending { place, interactions };
                    left += 1;
                }
                // A hard binary, or sizes that the frame cannot span.
                None => {
                    let (force, depth) = walk_alone(field, body, probe);
                    found(
                        place,
                        Force { interactions: interactions + force.interactions, ..force },
                        depth,
                    );
                }
            }
        }
        pending.truncate(left);
        allowance
    }
}

impl<T: Real> Lists<T> {
    /// Finds every source, applies it to the targets, and returns their number.
    #[inline(always)]
    fn walk<C: Cpu, P: Probe, const DEPTH: bool>(
        &mut self,
        cpu: C,
        (tree, sets): (Tree, SiblingSets),
        opening: Opening,
        frame: &Frame<T>,
        probe: &mut P,
    ) -> u64 {
        let Self { queue, leaves, batches, targets } = self;
        let mut feed = Feed::<C, T, P, DEPTH>::new(cpu, frame, batches, targets, probe);
        let mut descent = Descent::from_roots(cpu, sets, queue);
        leaves.clear();
        while let Some(siblings) = descent.visit(feed.probe()) {
            let mut accepted = 0;
            for lane in vectors::<C>() {
                let cells = siblings.cells(lane);
                let gap = frame.vicinity.squared_gap(cpu, cells.position);
                accepted |= cpu.bits_of_m64s(opening.accepts(cpu, &cells, gap)) << lane;
            }
            feed.cells(&siblings.monopoles, accepted & (siblings.leaves | siblings.parents));
            leaves.push_chosen(cpu, siblings.nodes, !accepted & siblings.leaves);
            descent.open(siblings, !accepted);
        }
        feed.leaves(tree, leaves.items());
        feed.finish()
    }
}
