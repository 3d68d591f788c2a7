//! The group walk: neighbouring bodies share one walk and one interaction list.
//!
//! Groups and their lists depend on the tree alone. A zone that ends inside a group makes the whole
//! group's list and applies it to its own bodies, so forces are the same for any team.

use std::ops::Range;

use super::descent::{Descent, List};
use super::estimate;
use super::feed::{Batches, Feed};
use super::frame::Frame;
use super::grouping::for_each_group;
use super::interact::Targets;
use super::octet::vectors;
use super::opening::{Field, Opening};
use super::siblings::SiblingSets;
use super::state::Force;
use super::walker::walk_alone;
use crate::kernels::cache::Probe;
use crate::kernels::ordering::Bounds;
use crate::kernels::simd::{Cpu, Isa, Real, Task};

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
    let mut lists = Lists {
        queue: List::default(),
        leaves: List::default(),
        batches: Batches::new(field.theta),
        targets: Vec::new(),
    };
    for_each_group(field.tree, &zone, &mut |group| {
        let mine = group.start.max(zone.start)..group.end.min(zone.end);
        if !mine.is_empty() {
            isa.run(GroupWalk::<T, _, _, DEPTH> {
                field,
                sets,
                group,
                mine,
                lists: &mut lists,
                found: &mut found,
                probe,
            });
        }
    });
}

/// One thread's room, which serves one group after another.
struct Lists<T> {
    queue: List,
    /// The leaves that were opened.
    leaves: List,
    batches: Batches<T>,
    targets: Vec<Targets<T>>,
}

struct GroupWalk<'a, T, F, P, const DEPTH: bool> {
    field: &'a Field<'a>,
    sets: SiblingSets<'a>,
    group: Range<usize>,
    mine: Range<usize>,
    lists: &'a mut Lists<T>,
    found: &'a mut F,
    probe: &'a mut P,
}

impl<T: Real, F: FnMut(usize, Force, f64), P: Probe, const DEPTH: bool> Task
    for GroupWalk<'_, T, F, P, DEPTH>
{
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(mut self, cpu: C) {
        let Field { tree, softening_squared, mass, .. } = *self.field;
        let (lanes, bodies) = (T::lanes::<C>(), &tree.points[self.mine.clone()]);
        self.probe.touch(&tree.points[self.group.clone()]);
        let bounds = Bounds::of(tree.points[self.group.clone()].iter().map(|point| point.position));
        let frame = Frame::<T>::new(&bounds, softening_squared, mass);
        self.lists.targets.clear();
        self.lists.targets.resize(bodies.len().div_ceil(lanes), Targets::new());
        for (targets, bodies) in self.lists.targets.iter_mut().zip(bodies.chunks(lanes)) {
            for (lane, body) in bodies.iter().enumerate() {
                let [x, y, z] = &mut targets.position;
                [x[lane], y[lane], z[lane]] = frame.position(body.position);
            }
        }

        let interactions = self.walk(cpu, &bounds, &frame);

        let meets_itself = frame.lengths.softening < frame.lengths.too_close;
        for (index, body) in bodies.iter().enumerate() {
            let (targets, lane) = (&self.lists.targets[index / lanes], index % lanes);
            let [ax, ay, az] = &targets.acceleration;
            let has_close_pair =
                targets.too_close[lane] != f64::from(meets_itself && body.mass > 0.0);
            let (force, depth) = match frame.acceleration([ax[lane], ay[lane], az[lane]]) {
                Some(acceleration) if !has_close_pair => {
                    let own = if DEPTH && !meets_itself {
                        body.mass / softening_squared.sqrt()
                    } else {
                        0.0
                    };
                    (Force { acceleration, interactions }, frame.depth(targets.depth[lane]) - own)
                }
                // A hard binary, or sizes that the frame cannot span.
                _ => {
                    let (force, depth) = walk_alone(self.field, body, self.probe);
                    (Force { interactions: interactions + force.interactions, ..force }, depth)
                }
            };
            (self.found)(self.mine.start + index, force, depth);
        }
    }
}

impl<T: Real, F, P: Probe, const DEPTH: bool> GroupWalk<'_, T, F, P, DEPTH> {
    /// Finds and applies every source for a group within `bounds`, and returns their number.
    #[inline(always)]
    fn walk<C: Cpu>(&mut self, cpu: C, bounds: &Bounds, frame: &Frame<T>) -> u64 {
        let (field, sets, Lists { queue, leaves, batches, targets }) =
            (self.field, self.sets, &mut *self.lists);
        let coarse = Descent::from_roots(cpu, sets, queue);
        let acceleration = estimate::for_group(cpu, field, bounds, coarse, self.probe);
        let opening = Opening::for_group(field.theta, acceleration);

        let mut feed = Feed::<C, T, P, DEPTH>::new(cpu, frame, batches, targets, self.probe);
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
        feed.leaves(field.tree, leaves.items());
        feed.finish()
    }
}
