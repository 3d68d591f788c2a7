//! The dual tree walk, which divides the targets as well as the sources.
//!
//! A large group takes what is far from it as one series. Its halves take what is far from them,
//! and so on, until the rest is cheaper to sum directly. That sum is the caller's. All choices
//! depend on the tree alone, so effects are the same for any team.

use std::ops::Range;

use super::local::{Evaluate, Expand, Local};
use super::multipoles::Multipoles;
use super::separation::{Errors, FarField, Separate, SiblingMask, Sphere};
use crate::affinity::touches;
use crate::data::MemoryTracer;
use crate::kernels::ordering::Bounds;
use crate::kernels::tree::Precision;
use crate::kernels::tree::grouping::Group;

/// Enough bodies that starting from the roots for each group costs little.
pub const LARGEST_GROUP: usize = 2048;
/// A group of more bodies shares the cost of a series among many, and so can afford a smaller error.
const SMALL_GROUP: f64 = 64.0;
/// A group gets a scale of its own once its radius is under this part of that of the last scale.
const RESCALED: f64 = 0.25;
/// The part of a group's error that any one cell may make.
const ONE_CELL: f64 = 0.25;
/// What the cells' estimates count for in a body's error: those that point every way, and those that
/// softening aligns.
const COUNTED: [f64; 2] = [0.25, 0.2];
/// A group is halved while its direct sums would take longer than the series that its halves would
/// add: about so many for each cell that it has left, and at most.
const SERIES_OF_HALVES: [usize; 2] = [16, 450];

/// One walk for some of a group's bodies.
#[derive(Clone, Copy)]
pub struct Round<'a> {
    pub group: &'a Group,
    /// Where the effect is wanted, for each body of the group.
    pub targets: &'a [[f64; 3]],
    /// Those that take part, in order.
    pub places: &'a [usize],
    /// The scale of the effects within a box.
    pub scale: &'a dyn Fn(Bounds) -> Scale,
    pub precision: Precision,
}

#[derive(Clone, Copy, Default)]
pub struct Scale {
    /// The size of effect to which the series' error is relative.
    pub reference: f64,
    /// The sum of the sizes of all sources' effects.
    pub pull: f64,
}

/// What is left to sum directly for a small group.
pub struct Rest<'a> {
    /// A range of [`Round::places`], and the series' effects on those.
    pub bodies: Range<usize>,
    pub gathered: &'a [[f64; 3]],
    /// The nodes whose bodies remain.
    pub cells: &'a [u32],
    /// The smallest box around the targets that is more than a point, if any is.
    pub bounds: Bounds,
    /// An estimate of the series' error.
    pub error: f64,
    pub scale: Scale,
    /// The series, as so many interactions for each body.
    pub cost: u64,
}

/// One thread's workspace, reused from group to group.
pub struct DualWalk<'a> {
    multipoles: Multipoles<'a>,
    /// A stack of the sources that each enclosing group was too near to expand, and has left for
    /// its halves.
    left: Vec<SiblingMask>,
    queue: Vec<SiblingMask>,
    distant: FarField<'a>,
    /// For the high degrees of a series, and for the low ones that need more digits.
    locals: (Local<f32>, Local<f64>),
    offsets: Vec<[f64; 3]>,
    gathered: Vec<[f64; 3]>,
    cells: Vec<u32>,
}

/// What a group inherits from the groups that enclose it.
#[derive(Clone)]
struct Inherited {
    /// A range of [`DualWalk::left`].
    sources: Range<usize>,
    errors: Errors,
    cost: u64,
    bounds: Bounds,
    /// With the radius of the group that it is of.
    scale: (Scale, f64),
}

impl<'a> DualWalk<'a> {
    pub fn new(multipoles: Multipoles<'a>) -> Self {
        let (left, queue, distant, offsets, gathered, cells) = Default::default();
        let locals = (Local::new(multipoles.series), Local::new(multipoles.series));
        Self { multipoles, left, queue, distant, locals, offsets, gathered, cells }
    }

    /// Calls `finish` for each small group that has some of the round's bodies, in order.
    pub fn walk<P: MemoryTracer>(
        &mut self,
        round: Round,
        tracer: &mut P,
        finish: &mut dyn FnMut(Rest, &mut P),
    ) {
        self.left.clear();
        self.left.push(SiblingMask::ROOTS);
        self.gathered.clear();
        self.gathered.resize(round.places.len(), [0.0; 3]);
        let (errors, bounds) = (Errors::default(), Bounds::of([round.targets[0]]));
        let scale = (Scale::default(), f64::INFINITY);
        let start = Inherited { sources: 0..1, errors, cost: 0, bounds, scale };
        self.descend(&round, (round.group, 0..round.places.len()), start, tracer, finish);
    }

    /// `bodies` is the range of the round's places that lie in `group`.
    fn descend<P: MemoryTracer>(
        &mut self,
        round: &Round,
        (group, bodies): (&Group, Range<usize>),
        inherited: Inherited,
        tracer: &mut P,
        finish: &mut dyn FnMut(Rest, &mut P),
    ) {
        if bodies.is_empty() {
            return;
        }
        let (Multipoles { tree, series, .. }, count) = (self.multipoles, group.bodies.len());
        tracer.touch(&tree.points[group.bodies.clone()]);
        let members = &round.targets[group.bodies.start - round.group.bodies.start..][..count];
        let bounds = Bounds::of(members.iter().copied());
        let sphere = Sphere::around(members, bounds.centre());

        let has_shrunk = sphere.radius < RESCALED * inherited.scale.1;
        let scale =
            if has_shrunk { ((round.scale)(bounds), sphere.radius) } else { inherited.scale };
        let Scale { reference, pull } = scale.0;
        let double_order = match round.precision {
            Precision::Mixed => series.double_order(reference / pull),
            Precision::F64 => series.order,
        };

        let start = self.left.len();
        let errors = self.separate(inherited.sources, sphere, count, reference, tracer);
        let errors = Errors { rounding: errors.rounding * series.rounding(double_order), ..errors };
        let pairs = self.add_distant(round, (sphere, double_order), bodies.clone());
        let here = Inherited {
            sources: start..self.left.len(),
            errors: inherited.errors + errors,
            cost: inherited.cost + pairs.div_ceil(count) as u64,
            bounds: if sphere.radius > 0.0 { bounds } else { inherited.bounds },
            scale,
        };
        if sphere.radius > 0.0 && self.repays_halving(start, count) {
            let [low, high] = group.halves(tree);
            let places = &round.places[bodies.clone()];
            let cut = bodies.start + places.partition_point(|&place| place < high.bodies.start);
            self.descend(round, (&low, bodies.start..cut), here.clone(), tracer, finish);
            self.descend(round, (&high, cut..bodies.end), here, tracer, finish);
        } else {
            finish(self.rest(bodies, here), tracer);
        }
        self.left.truncate(start);
    }

    /// For a group of `count` bodies, which has left the sources from `start`.
    fn repays_halving(&self, start: usize, count: usize) -> bool {
        let Multipoles { tree, sets, series, remote, .. } = self.multipoles;
        let left = &self.left[start..];
        // Other ranks' cells have no bodies to sum.
        let has_remote = remote.first_node < tree.nodes.len()
            && left
                .iter()
                .flat_map(|own| own.nodes(sets))
                .any(|at| at as usize >= remote.first_node);
        // Leaves do not count, since smaller groups would sum them directly too.
        let cells = left.iter().flat_map(|chosen| chosen.parents(sets).nodes(sets));
        let sizes = cells.map(|cell| tree.nodes[cell as usize].count as usize);
        let (cells, near) = sizes.fold((0, 0), |(cells, near), size| (cells + 1, near + size));
        let added = (SERIES_OF_HALVES[0] * (cells + 1)).min(SERIES_OF_HALVES[1]);
        has_remote || near * count > added * series.pairs(series.order)[0]
    }

    fn rest(&mut self, bodies: Range<usize>, here: Inherited) -> Rest<'_> {
        let (Inherited { sources, errors, cost, bounds, scale: (scale, _) }, sets) =
            (here, self.multipoles.sets);
        let error = COUNTED[0] * errors.random + COUNTED[1] * errors.aligned + errors.rounding;
        self.cells.clear();
        self.cells.extend(self.left[sources].iter().flat_map(|chosen| chosen.nodes(sets)));
        let gathered = &self.gathered[bodies.clone()];
        Rest { bodies, gathered, cells: &self.cells, bounds, error, scale, cost }
    }

    fn separate(
        &mut self,
        sources: Range<usize>,
        sphere: Sphere,
        targets: usize,
        reference: f64,
        tracer: &mut impl MemoryTracer,
    ) -> Errors {
        let Multipoles { isa, sets, series, .. } = self.multipoles;
        let sharing = (SMALL_GROUP / targets as f64).min(1.0).sqrt();
        self.queue.clear();
        self.queue.extend_from_slice(&self.left[sources]);
        let errors = isa.run(Separate {
            multipoles: &self.multipoles,
            sphere,
            error: ONE_CELL * sharing * series.error * reference,
            takes_leaves: targets > series.pairs(series.order)[1],
            queue: &mut self.queue,
            distant: &mut self.distant,
            left: &mut self.left,
        });
        self.queue.iter().for_each(|chosen| tracer.touch(sets.starting_at(chosen.first_sibling)));
        let cells = self.distant.cells.iter().flatten();
        cells.clone().for_each(|cell| tracer.touch(cell.moments));
        touches(|log| cells.for_each(|cell| log.read_once(cell.moments)));
        errors
    }

    /// Adds the series of the distant sources, with the degrees up to `split` in `f64`. Returns what
    /// it cost in pairs of bodies.
    fn add_distant(
        &mut self,
        round: &Round,
        (sphere, split): (Sphere, usize),
        bodies: Range<usize>,
    ) -> usize {
        let Multipoles { isa, series, .. } = self.multipoles;
        let Self { distant, locals: (single, double), offsets, gathered, .. } = self;
        let scale = if sphere.radius > 0.0 { 1.0 / sphere.radius } else { 0.0 };
        offsets.clear();
        offsets.extend(round.places[bodies.clone()].iter().map(|place| {
            let target = round.targets[place - round.group.bodies.start];
            [0, 1, 2].map(|axis| (sphere.centre[axis] - target[axis]) * scale)
        }));
        let (FarField { cells, bodies }, sums) = (&*distant, &mut gathered[bodies]);
        if isa.run(Expand { local: single, degrees: split + 1..=series.order, cells, bodies }) {
            isa.run(Evaluate { local: single, places: offsets, sums });
        }
        if split > 0 && isa.run(Expand { local: double, degrees: 1..=split, cells, bodies }) {
            isa.run(Evaluate { local: double, places: offsets, sums });
        }
        let cost = |order: usize| {
            let [of_a_cell, of_a_body] = series.pairs(order);
            cells[order].len() * of_a_cell + bodies[order].len() * of_a_body
        };
        (0..=series.order).map(cost).sum()
    }
}
