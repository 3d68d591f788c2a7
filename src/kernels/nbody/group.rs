//! The group walk: neighbouring bodies share one walk and one interaction list.
//!
//! Groups and their lists depend on the tree alone. A zone that ends inside a group makes the whole
//! group's list and applies it to its own bodies, so forces are the same for any team.

use std::ops::Range;

use super::frame::Frame;
use super::grouping::for_each_group;
use super::interact::{Interact, Source, Targets};
use super::node::Node;
use super::opening::{Field, Opening};
use super::state::Force;
use super::walker::walk_alone;
use crate::kernels::cache::Probe;
use crate::kernels::ordering::Bounds;
use crate::kernels::simd::{Cpu, Isa, Real, Task};

/// A full list is applied and emptied: it stays in L1, and `f32` sums stay short.
const LIST_SOURCES: usize = 512;
/// Below this θ, the error of an estimated square root would show.
const ROUGH_THETA: f64 = 0.45;

/// Calls `found(place, force, depth)` for each body in `zone`. The depth of the potential is
/// computed only with `DEPTH`.
pub fn walk_groups<T: Real, const DEPTH: bool>(
    isa: Isa,
    field: &Field,
    zone: Range<usize>,
    probe: &mut impl Probe,
    mut found: impl FnMut(usize, Force, f64),
) {
    let empty = [[T::zero(); 4]; LIST_SOURCES];
    let mut lists = Lists { far: empty, near: empty, targets: Vec::new() };

    for_each_group(field.tree, &zone, &mut |group| {
        let mine = group.start.max(zone.start)..group.end.min(zone.end);
        if !mine.is_empty() {
            isa.run(GroupWalk::<T, _, _, DEPTH> {
                field,
                group,
                mine,
                lists: &mut lists,
                found: &mut found,
                probe,
            });
        }
    });
}

struct Lists<T> {
    /// The sources outside the group's vicinity, and those inside.
    far: [Source<T>; LIST_SOURCES],
    near: [Source<T>; LIST_SOURCES],
    targets: Vec<Targets<T>>,
}

struct GroupWalk<'a, T, F, P, const DEPTH: bool> {
    field: &'a Field<'a>,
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
                let [x, y, z, _] = frame.convert(body);
                (targets.position[0][lane], targets.position[1][lane], targets.position[2][lane]) =
                    (x, y, z);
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
    /// Lists and applies every source for a group within `bounds`, and returns their number.
    #[inline(always)]
    fn walk<C: Cpu>(&mut self, cpu: C, bounds: &Bounds, frame: &Frame<T>) -> u64 {
        let (tree, opening) = (
            self.field.tree,
            Opening::for_group(self.field, bounds.centre(), 0.5 * bounds.extent(), self.probe),
        );
        let (mut index, mut far, mut near, mut total) = (0, 0, 0, 0);
        while let Some(node) = tree.nodes.get(index) {
            self.probe.touch(node);
            let Node { monopole, skip, .. } = node;
            cpu.prefetch(tree.nodes.as_ptr().wrapping_add(*skip as usize));
            cpu.prefetch(tree.points.as_ptr().wrapping_add(node.first as usize));
            let sources = if opening.accepts(node, frame.vicinity.squared_gap(monopole))
                || monopole.mass == 0.0
            {
                index = *skip as usize;
                std::slice::from_ref(monopole)
            } else {
                index += 1;
                if !node.is_leaf(index - 1) {
                    continue;
                }
                &tree.points[node.bodies()]
            };
            self.probe.touch(sources);
            for source in sources.iter().filter(|source| source.mass > 0.0) {
                if frame.vicinity.contains(source) {
                    self.lists.near[near] = frame.convert(source);
                    near += 1;
                } else {
                    self.lists.far[far] = frame.convert(source);
                    far += 1;
                }
                if far.max(near) == LIST_SOURCES {
                    total +=
                        self.apply(cpu, frame, std::mem::take(&mut far), std::mem::take(&mut near));
                }
            }
        }
        total + self.apply(cpu, frame, far, near)
    }

    #[inline(always)]
    fn apply<C: Cpu>(&mut self, cpu: C, frame: &Frame<T>, far: usize, near: usize) -> u64 {
        let Lists { far: far_sources, near: near_sources, targets } = self.lists;
        for (sources, careful) in
            [(&far_sources[..far], self.field.theta < ROUGH_THETA), (&near_sources[..near], true)]
        {
            self.probe.touch(sources);
            self.probe.touch(&targets[..]);
            cpu.run_apart(Interact::<T, DEPTH> {
                sources,
                careful,
                lengths: frame.lengths,
                targets,
            });
        }
        (far + near) as u64
    }
}
