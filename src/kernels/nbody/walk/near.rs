//! The direct sums that end a dual walk: in `f32` first, and again in `f64` for each body whose
//! neighbours are too close for that.

use super::interact::{NOTHING, TIDE, Targets};
use super::interaction_list::{Batches, InteractionList};
use super::opening::Field;
use super::pending::{Alone, GroupTargets, Outcome, Pending};
use crate::data::MemoryTracer;
use crate::kernels::nbody::state::Force;
use crate::kernels::tree::series::dual::Rest;
use crate::simd::{Cpu, Isa, Real, Task};

/// One thread's workspace.
pub struct NearField {
    single: Box<Lists<f32>>,
    double: Box<Lists<f64>>,
    /// The bodies that need `f64`, and their accelerations from the series.
    again: (Vec<Pending>, Vec<[f64; 3]>),
}

type Lists<T> = (Batches<T>, Vec<Targets<T>>);

/// One group's sums.
pub struct Near<'a> {
    pub isa: Isa,
    pub field: &'a Field<'a>,
    pub rest: Rest<'a>,
    /// The acceleration below which a body needs another walk.
    pub least: f64,
    /// The relative error that `f32` must keep within, or `None` for `f64` alone.
    pub error: Option<f64>,
}

impl NearField {
    pub fn new() -> Self {
        let (single, double) = ((Batches::new(0.0), Vec::new()), (Batches::new(0.0), Vec::new()));
        Self { single: Box::new(single), double: Box::new(double), again: Default::default() }
    }

    /// Adds the rest's pull to what the bodies have gathered, and calls `found` for those that are
    /// then accurate enough.
    pub fn sum(
        &mut self,
        near: Near,
        pending: &mut [Pending],
        tracer: &mut impl MemoryTracer,
        found: &mut impl FnMut(usize, Force, f64),
    ) {
        let Self { single, double, again: (again, starts) } = self;
        near.field.tree.log_leaves(near.rest.cells);
        let Some(error) = near.error else {
            return near.sum_in::<f64, NOTHING>(double, 0.0, pending, tracer, found);
        };
        // An offset slips by a part of the group's size, and the pull by the tide times that.
        let slip = f64::from(f32::EPSILON) * near.rest.bounds.extent();
        near.sum_in::<f32, TIDE>(single, slip / error, pending, tracer, found);
        again.clear();
        starts.clear();
        for (&body, &start) in pending.iter().zip(near.rest.gathered).filter(|own| !own.0.has_force)
        {
            again.push(body);
            starts.push(start);
        }
        if !again.is_empty() {
            let near = Near { rest: Rest { gathered: starts, cost: 0, ..near.rest }, ..near };
            near.sum_in::<f64, NOTHING>(double, 0.0, again, tracer, found);
            let unfinished = pending.iter_mut().filter(|body| !body.has_force);
            unfinished.zip(&*again).for_each(|(body, &done)| *body = done);
        }
    }
}

impl Near<'_> {
    fn sum_in<T: Real, const EXTRA: u8>(
        &self,
        (batches, targets): &mut Lists<T>,
        least_per_tide: f64,
        pending: &mut [Pending],
        tracer: &mut impl MemoryTracer,
        found: &mut impl FnMut(usize, Force, f64),
    ) {
        let Self { isa, field, rest: Rest { gathered, cells, bounds, cost, .. }, least, .. } =
            *self;
        let mut loaded = GroupTargets::new(field, &bounds, pending, isa.lanes::<T>(), targets);
        loaded.start_from(gathered);
        let direct =
            SumDirectly::<T, _, EXTRA> { field, cells, loaded: &mut loaded, batches, tracer };
        let sources = cost + isa.run(direct);
        let is_double = size_of::<T>() == size_of::<f64>();
        let alone = if is_double { Alone::Sums { cells, gathered } } else { Alone::Waits };
        let outcome = Outcome { sources, least, least_per_tide, alone };
        loaded.finish::<EXTRA>(field, pending, outcome, tracer, found);
    }
}

/// Applies the bodies of `cells`, and returns their number.
struct SumDirectly<'a, 'b, T, P, const EXTRA: u8> {
    field: &'a Field<'a>,
    cells: &'a [u32],
    loaded: &'a mut GroupTargets<'b, T>,
    batches: &'a mut Batches<T>,
    tracer: &'a mut P,
}

impl<T: Real, P: MemoryTracer, const EXTRA: u8> Task for SumDirectly<'_, '_, T, P, EXTRA> {
    type Output = u64;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> u64 {
        let mut list =
            InteractionList::<C, T, P, EXTRA>::new(cpu, self.loaded, self.batches, self.tracer);
        list.bodies_of(self.field.tree, self.cells);
        list.finish()
    }
}
