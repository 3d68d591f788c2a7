//! The dual tree walk, for small errors. It divides the targets as well as the sources.
//!
//! A large group takes what is far from it as one series. Its halves take what is far from them,
//! and so on, until the rest is cheaper to sum directly. All choices depend on the tree alone, so
//! forces are the same for any team.

use std::ops::Range;

use super::estimate::Estimate;
use super::interact::Targets;
use super::interaction_list::{Batches, InteractionList};
use super::opening::Field;
use super::pending::{GroupTargets, Outcome, Pending, neighbours_rounding, rounding};
use super::separation::{FarField, Separate, SiblingMask, Sphere};
use super::tolerance::Tolerance;
use crate::data::MemoryTracer;
use crate::kernels::nbody::expansion::accuracy::Series;
use crate::kernels::nbody::expansion::local::{Evaluate, Expand, Local};
use crate::kernels::nbody::expansion::multipoles::Multipoles;
use crate::kernels::nbody::state::Force;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::Point;
use crate::kernels::tree::build::node::squared_distance;
use crate::kernels::tree::build::siblings::SiblingSets;
use crate::kernels::tree::descent::List;
use crate::kernels::tree::grouping::{Group, for_each_group};
use crate::simd::{Cpu, Isa, Real, Task};

/// Enough bodies that starting from the roots for each group costs little.
const LARGEST_GROUP: usize = 2048;
/// A group is halved if its direct sums would take as long as the series of this many cells.
const SERIES_PER_HALVING: usize = 500;

/// What the walks of one evaluation share.
#[derive(Clone, Copy)]
pub struct Dual<'a> {
    pub isa: Isa,
    pub field: &'a Field<'a>,
    pub sets: SiblingSets<'a>,
    pub multipoles: Multipoles<'a>,
    pub series: Series,
}

impl Dual<'_> {
    /// Calls `found(place, force, _)` for each body in `zone`.
    pub fn walk<T: Real>(
        &self,
        zone: Range<usize>,
        tracer: &mut impl MemoryTracer,
        found: &mut impl FnMut(usize, Force, f64),
    ) {
        let (mut first, mut precise) = (Walk::<T>::new(self), None);
        let mut pending = Vec::new();
        for_each_group(self.field.tree, &zone, LARGEST_GROUP, |group| {
            let mine = group.bodies.start.max(zone.start)..group.bodies.end.min(zone.end);
            pending.extend(mine.map(Pending::new));
            first.round(0, &group, &mut pending, tracer, found);
            // What is left after pulls cancel needs more digits than the first walk has.
            let mut rounds = 0;
            while !pending.is_empty() {
                rounds += 1;
                let precise = precise.get_or_insert_with(|| Box::new(Walk::<f64>::new(self)));
                precise.round(rounds, &group, &mut pending, tracer, found);
            }
        });
    }
}

/// One thread's workspace, reused from group to group.
struct Walk<'a, T> {
    dual: &'a Dual<'a>,
    /// The walks that this group has had.
    earlier: usize,
    /// A stack of the sources that each enclosing group was too near to expand, and has left for
    /// its halves.
    left: Vec<SiblingMask>,
    queue: Vec<SiblingMask>,
    coarse: List,
    distant: FarField<'a>,
    local: Local<T>,
    places: Vec<[f64; 3]>,
    near: Vec<u32>,
    batches: Batches<T>,
    targets: Vec<Targets<T>>,
}

/// What a group inherits from the groups that enclose it.
#[derive(Clone)]
struct Inherited {
    /// A range of [`Walk::left`].
    sources: Range<usize>,
    /// The least acceleration for which their tolerances were tight enough.
    least: f64,
    /// Their series, as so many interactions for each body.
    cost: u64,
    /// The smallest of their boxes that is more than a point, and so can give a frame its unit.
    bounds: Bounds,
}

impl<'a, T: Real> Walk<'a, T> {
    fn new(dual: &'a Dual<'a>) -> Self {
        let (left, queue, coarse, distant, places, near, targets) = Default::default();
        let (local, batches) = (Local::new(dual.series), Batches::new(0.0));
        Self {
            dual,
            earlier: 0,
            left,
            queue,
            coarse,
            distant,
            local,
            places,
            near,
            batches,
            targets,
        }
    }

    /// One walk of a group, which leaves pending the bodies that need another.
    fn round(
        &mut self,
        earlier: usize,
        group: &Group,
        pending: &mut Vec<Pending>,
        tracer: &mut impl MemoryTracer,
        found: &mut impl FnMut(usize, Force, f64),
    ) {
        (self.earlier, self.left) = (earlier, vec![SiblingMask::ROOTS]);
        let bounds = Bounds::of([self.dual.field.tree.points[group.bodies.start].position]);
        let start = Inherited { sources: 0..1, least: 0.0, cost: 0, bounds };
        let gathered = &mut vec![[0.0; 3]; pending.len()];
        self.descend(group, start, (pending, gathered), tracer, found);
        pending.retain(|body| !body.has_force);
    }

    /// `pending` are bodies of `group`, and `gathered` their accelerations so far.
    fn descend(
        &mut self,
        group: &Group,
        inherited: Inherited,
        (pending, gathered): (&mut [Pending], &mut [[f64; 3]]),
        tracer: &mut impl MemoryTracer,
        found: &mut impl FnMut(usize, Force, f64),
    ) {
        if pending.is_empty() {
            return;
        }
        let Dual { isa, field, sets, series, .. } = *self.dual;
        let members = &field.tree.points[group.bodies.clone()];
        tracer.touch(members);
        let bounds = Bounds::of(members.iter().map(|point| point.position));
        let distances =
            members.iter().map(|point| squared_distance(point.position, bounds.centre()));
        let sphere =
            Sphere { centre: bounds.centre(), radius: distances.fold(0.0, f64::max).sqrt() };
        let (acceleration, pull) =
            isa.run(Estimate { field, sets, bounds, queue: &mut self.coarse });
        let tolerance = (0..self.earlier)
            .fold(Tolerance::new(acceleration, pull), |tolerance, _| tolerance.tighter());

        let start = self.left.len();
        self.separate(inherited.sources, sphere, members.len(), tolerance, tracer);
        let pairs = self.add_distant(sphere, pending, gathered);
        let here = Inherited {
            sources: start..self.left.len(),
            least: inherited.least.max(tolerance.least_result()),
            cost: inherited.cost + pairs.div_ceil(members.len()) as u64,
            bounds: if sphere.radius > 0.0 { bounds } else { inherited.bounds },
        };
        // Leaves do not count, since smaller groups would sum them directly too.
        let cells = self.left[start..].iter().flat_map(|chosen| chosen.parents(sets).nodes(sets));
        let near: usize = cells.map(|cell| field.tree.nodes[cell as usize].count as usize).sum();
        let repays_halving = near * members.len() > SERIES_PER_HALVING * series.pairs()[0];
        if repays_halving && sphere.radius > 0.0 {
            let [low, high] = group.halves(field.tree);
            let cut = pending.partition_point(|body| body.place < high.bodies.start);
            let (pending, gathered) = (pending.split_at_mut(cut), gathered.split_at_mut(cut));
            self.descend(&low, here.clone(), (pending.0, gathered.0), tracer, found);
            self.descend(&high, here, (pending.1, gathered.1), tracer, found);
        } else {
            self.finish(members, here, (pending, gathered), tracer, found);
        }
        self.left.truncate(start);
    }

    /// Sums what is left directly.
    fn finish(
        &mut self,
        members: &[Point],
        Inherited { sources, least, cost, bounds }: Inherited,
        (pending, gathered): (&mut [Pending], &[[f64; 3]]),
        tracer: &mut impl MemoryTracer,
        found: &mut impl FnMut(usize, Force, f64),
    ) {
        let Dual { isa, field, sets, series, .. } = *self.dual;
        let Self { left, near, batches, targets, .. } = self;
        let mut loaded = GroupTargets::new(field, &bounds, pending, isa.lanes::<T>(), targets);
        loaded.start_from(gathered);
        near.clear();
        left[sources].iter().for_each(|chosen| near.extend(chosen.nodes(sets)));
        let sources =
            isa.run(SumDirectly { field, cells: near, loaded: &mut loaded, batches, tracer });

        let is_f64 = size_of::<T>() == size_of::<f64>();
        let rounded = if is_f64 { least } else { least.max(rounding(field, members, &bounds)) };
        let least = |place: usize| match is_f64 {
            true => least,
            false => {
                rounded.max(neighbours_rounding(field, place, bounds.extent()) / series.tolerance)
            }
        };
        let outcome = Outcome { sources: cost + sources, least, walks_alone: is_f64 };
        loaded.finish::<false>(field, pending, outcome, tracer, found);
    }

    fn separate(
        &mut self,
        sources: Range<usize>,
        sphere: Sphere,
        targets: usize,
        tolerance: Tolerance,
        tracer: &mut impl MemoryTracer,
    ) {
        let Dual { isa, field, sets, multipoles, series } = self.dual;
        self.queue.clear();
        self.queue.extend_from_slice(&self.left[sources]);
        isa.run(Separate {
            field,
            sets: *sets,
            multipoles,
            series,
            sphere,
            error: series.tolerance * tolerance.reference,
            takes_leaves: targets > series.pairs()[1],
            queue: &mut self.queue,
            distant: &mut self.distant,
            left: &mut self.left,
        });
        self.queue.iter().for_each(|chosen| tracer.touch(sets.starting_at(chosen.first_sibling)));
        self.distant.cells.iter().for_each(|cell| tracer.touch(cell.moments));
    }

    /// Adds the series of the distant sources, and returns what it cost in pairs of bodies.
    fn add_distant(&mut self, sphere: Sphere, pending: &[Pending], sums: &mut [[f64; 3]]) -> usize {
        let Self { dual, distant: FarField { cells, bodies }, local, places, .. } = self;
        if cells.is_empty() && bodies.is_empty() {
            return 0;
        }
        dual.isa.run(Expand { local, cells, bodies });
        let scale = if sphere.radius > 0.0 { 1.0 / sphere.radius } else { 0.0 };
        places.clear();
        places.extend(pending.iter().map(|body| {
            let position = dual.field.tree.points[body.place].position;
            [0, 1, 2].map(|axis| (sphere.centre[axis] - position[axis]) * scale)
        }));
        dual.isa.run(Evaluate { local, places });
        let added = sums.as_flattened_mut().iter_mut().zip(places.as_flattened());
        added.for_each(|(sum, part)| *sum += part);
        let [of_a_cell, of_a_body] = dual.series.pairs();
        cells.len() * of_a_cell + bodies.len() * of_a_body
    }
}

/// Applies the bodies of `cells`, and returns their number.
struct SumDirectly<'a, 'b, T, P> {
    field: &'a Field<'a>,
    cells: &'a [u32],
    loaded: &'a mut GroupTargets<'b, T>,
    batches: &'a mut Batches<T>,
    tracer: &'a mut P,
}

impl<T: Real, P: MemoryTracer> Task for SumDirectly<'_, '_, T, P> {
    type Output = u64;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> u64 {
        let mut list =
            InteractionList::<C, T, P, false>::new(cpu, self.loaded, self.batches, self.tracer);
        list.bodies_of(self.field.tree, self.cells);
        list.finish()
    }
}
