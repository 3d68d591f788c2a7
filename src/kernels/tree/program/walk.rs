//! The walks under a program's law, and direct summation.

use std::marker::PhantomData;
use std::ops::Range;

use super::law::Law;
use super::pair::{Cluster, Found, Pair};
use super::targets::Targets;
use crate::data::{MemoryTracer, Untraced};
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::build::block::{BLOCK, vectors};
use crate::kernels::tree::build::octree::Tree;
use crate::kernels::tree::build::siblings::{SiblingSets, Siblings};
use crate::kernels::tree::descent::{Descent, List, Visitor};
use crate::kernels::tree::essential::Imports;
use crate::kernels::tree::grouping::{PaddedBox, Portion, for_each_group, places_of};
use crate::kernels::tree::schedule::Traversal;
use crate::kernels::tree::series::dual::{DualWalk, LARGEST_GROUP, Rest, Round, Scale};
use crate::kernels::tree::series::multipoles::Multipoles;
use crate::kernels::tree::{Point, Precision, Work};
use crate::simd::{Cpu, Isa, Lanes, Real, Task};

/// The part of the sum of the sources' effects that is taken to be left after they cancel.
const USUAL_NET: f64 = 0.01;

/// What the walks of one evaluation share.
pub struct Field<'a, L: Law<N>, const N: usize> {
    pub law: &'a L,
    pub isa: Isa,
    pub tree: Tree<'a>,
    pub sets: SiblingSets<'a>,
    pub summaries: &'a [L::Summary],
    /// In place of those, under a vector potential.
    pub multipoles: Option<Multipoles<'a>>,
    /// This rank's own sources, which are the tree's first points. The other points are imports.
    pub sources: &'a [L::Source],
    pub imports: &'a Imports<Cluster<L::Summary>>,
}

impl<'a, L: Law<N>, const N: usize> Traversal for Field<'a, L, N> {
    type Output = Found<N>;
    type Scratch = ([List; 2], Option<DualWalk<'a>>);

    fn has_series(&self) -> bool {
        self.multipoles.is_some()
    }

    /// A zone that ends inside a group takes the whole group's walk, so effects are the same on any team.
    fn walk(
        &self,
        portions: &[Portion],
        results: &mut [Found<N>],
        (lists, walk): &mut Self::Scratch,
        _: &mut impl MemoryTracer,
    ) -> Work {
        let (zone, mut remaining) = (places_of(portions), &mut *results);
        let mut take =
            |len: usize| remaining.split_off_mut(..len).expect("the groups fill their zone");
        let Some((multipoles, potential)) = self.multipoles.zip(self.law.vector_potential()) else {
            for Portion { group, places } in portions {
                let (group, mine, found) = (group.clone(), places.clone(), take(places.len()));
                self.run(GroupWalk { field: self, group, mine, lists, found });
            }
            return Work::of(zone, results, |found| (found.1, found.0));
        };
        let walk = walk.get_or_insert_with(|| DualWalk::new(multipoles));
        let (reference, precision) = (potential.typical, self.law.precision());
        let scale = &|_| Scale { reference, pull: reference / USUAL_NET };
        for_each_group(self.tree, &zone, LARGEST_GROUP, |group| {
            let Range { start, end } = group.bodies;
            let places = &Vec::from_iter(start.max(zone.start)..end.min(zone.end));
            let targets =
                &Vec::from_iter(self.sources[start..end].iter().map(|own| self.law.target(own)));
            let round = Round { group: &group, targets, places, scale, precision };
            walk.walk(round, &mut Untraced, &mut |rest, _| {
                let targets = &targets[places[0] - start..][rest.bodies.clone()];
                self.run(Finish { field: self, rest, targets, found: take(targets.len()) });
            });
        });
        Work::of(zone, results, |found| (found.1, found.0))
    }
}

impl<L: Law<N>, const N: usize> Field<'_, L, N> {
    fn run<W>(&self, work: W)
    where
        In<W, f32>: Task<Output = ()>,
        In<W, f64>: Task<Output = ()>,
    {
        match self.law.precision() {
            Precision::Mixed => self.isa.run(In(work, PhantomData::<f32>)),
            Precision::F64 => self.isa.run(In(work, PhantomData::<f64>)),
        }
    }

    /// Applies each source and each imported cluster under the `cells`.
    #[inline(always)]
    fn add_members<C: Cpu, T: Real>(&self, cells: &[u32], targets: &mut Targets<C, T, N>) {
        let Self { law, tree, sources, imports, .. } = *self;
        tree.log_leaves(cells);
        let mut waiting = None;
        for place in cells.iter().flat_map(|&cell| tree.nodes[cell as usize].bodies()) {
            let Point { position, mass } = tree.points[place];
            match sources.get(place) {
                Some(_) if mass == 0.0 => {}
                Some(&source) => match waiting.take() {
                    Some(first) => targets.add_sources(law, [first, (position, source)]),
                    None => waiting = Some((position, source)),
                },
                None => targets.add_summary(law, position, imports.at(place - sources.len()).1),
            }
        }
        if let Some(last) = waiting {
            targets.add_sources(law, [last]);
        }
    }
}

/// The direct sums that end a dual walk.
struct Finish<'a, L: Law<N>, const N: usize> {
    field: &'a Field<'a, L, N>,
    rest: Rest<'a>,
    targets: &'a [[f64; 3]],
    found: &'a mut [Found<N>],
}

impl<L: Law<N>, T: Real, const N: usize> Task for In<Finish<'_, L, N>, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Finish { field, rest, targets, found } = self.0;
        let mut targets =
            Targets::<C, T, N>::new(cpu, rest.bounds.centre(), targets.iter().copied());
        field.add_members(rest.cells, &mut targets);
        for (index, (found, gathered)) in found.iter_mut().zip(rest.gathered).enumerate() {
            let mut effect = targets.effect(index);
            effect.iter_mut().zip(gathered).for_each(|(near, far)| *near += far);
            *found = Pair(effect, rest.cost + targets.interactions);
        }
    }
}

struct GroupWalk<'a, L: Law<N>, const N: usize> {
    field: &'a Field<'a, L, N>,
    group: Range<usize>,
    mine: Range<usize>,
    lists: &'a mut [List; 2],
    found: &'a mut [Found<N>],
}

/// A walk in the arithmetic of `T`.
struct In<W, T>(W, PhantomData<T>);

impl<L: Law<N>, T: Real, const N: usize> Task for In<GroupWalk<'_, L, N>, T> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let GroupWalk { field, group, mine, lists: [queue, leaves], found } = self.0;
        let Field { law, sets, sources, .. } = *field;
        let targets_of =
            |places: Range<usize>| sources[places].iter().map(|source| law.target(source));
        let bounds = Bounds::of(targets_of(group));
        let targets = Targets::<C, T, N>::new(cpu, bounds.centre(), targets_of(mine));
        let mut opener = Opener {
            cpu,
            field,
            padded_box: PaddedBox::new(&bounds, 0.0),
            targets,
            tracer: Untraced,
        };
        Descent::from_roots(cpu, sets, queue).walk(leaves, &mut opener);

        let mut targets = opener.targets;
        field.add_members(leaves.items(), &mut targets);
        for (index, found) in found.iter_mut().enumerate() {
            *found = Pair(targets.effect(index), targets.interactions);
        }
    }
}

struct Opener<'a, C: Cpu, T: Real, L: Law<N>, const N: usize> {
    cpu: C,
    field: &'a Field<'a, L, N>,
    padded_box: PaddedBox,
    targets: Targets<C, T, N>,
    tracer: Untraced,
}

impl<C: Cpu, T: Real, L: Law<N>, const N: usize> Visitor for Opener<'_, C, T, L, N> {
    #[inline(always)]
    fn tracer(&mut self) -> &mut impl MemoryTracer {
        &mut self.tracer
    }

    #[inline(always)]
    fn accept(&mut self, siblings: &Siblings) -> u8 {
        let (&Field { law, summaries, .. }, mut gaps, mut accepted) = (self.field, [0.0; BLOCK], 0);
        for lane in vectors::<C>() {
            let gap = self.padded_box.squared_gap(self.cpu, siblings.monopoles.position::<C>(lane));
            f64::store::<C>(&mut gaps[lane..], gap);
        }
        let present = (siblings.leaves | siblings.parents).count_ones() as usize;
        for (lane, &gap) in gaps.iter().enumerate().take(present) {
            let (summary, radius) =
                (&summaries[siblings.nodes[lane] as usize], siblings.radius[lane]);
            if gap > radius * radius && law.accepts(summary, radius, gap) {
                self.targets.add_summary(law, siblings.monopoles.get(lane).position, *summary);
                accepted |= 1 << lane;
            }
        }
        accepted
    }
}

/// The effect of all `sources` at each of the `positions`, in `f64`.
pub struct Direct<'a, L: Law<N>, const N: usize> {
    pub law: &'a L,
    pub sources: &'a [L::Source],
    pub positions: &'a [[f64; 3]],
}

impl<L: Law<N>, const N: usize> Task for Direct<'_, L, N> {
    type Output = Vec<[f64; N]>;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Self::Output {
        let Self { law, sources, positions } = self;
        let mut targets = Targets::<C, f64, N>::new(cpu, [0.0; 3], positions.iter().copied());
        for source in sources {
            if law.weight(source) > 0.0 {
                targets.add_sources(law, [(law.position(source), *source)]);
            }
        }
        (0..positions.len()).map(|index| targets.effect(index)).collect()
    }
}
