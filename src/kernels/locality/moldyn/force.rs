//! The force pass: a Lennard-Jones force with a soft core, a vector of pairs at a time.

use pulp::Scalar;

use super::list::{AHEAD, PairList};
use super::share::Share;
use crate::data::MemoryTracer;
use crate::simd::{Cpu, Lanes, Task};

pub const CUTOFF: f64 = 3.5;
/// Random places put some particles all but on top of each other, so the core is soft.
pub const CORE_SQUARED: f64 = 0.5;

/// Computes the forces on one thread's particles.
pub struct Forces<'a, P> {
    pub list: &'a PairList,
    pub share: Share<'a>,
    pub tracer: &'a mut P,
}

impl<P: MemoryTracer> Task for Forces<'_, P> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(mut self, cpu: C) {
        for index in self.share.own() {
            let force = self.share.force(index);
            self.tracer.touch(force);
            *force = [0.0; 3];
        }
        let (lanes, mut partners) = (C::F64_LANES, &self.list.partners[..]);
        for (turn, run) in self.list.runs.iter().enumerate() {
            let centre = self.share.position(run.first as usize);
            self.tracer.touch(run);
            self.tracer.touch(centre);
            let (own, foreign) = (usize::from(run.own), usize::from(run.foreign));
            let (mut total, mut wide) = ([0.0; 3], [cpu.splat_f64s(0.0); 3]);
            if own.max(foreign) >= lanes {
                self.interact::<C, true>(cpu, *centre, partners, own / lanes, &mut wide);
                self.interact::<C, false>(
                    cpu,
                    *centre,
                    &partners[own..],
                    foreign / lanes,
                    &mut wide,
                );
                for axis in 0..3 {
                    total[axis] = cpu.reduce_sum_f64s(wide[axis]);
                }
            } else if let Some(later) = self.list.runs.get(turn + AHEAD) {
                // Short runs come from blocking, where nearly every pair is a run.
                self.share.prefetch::<true>(cpu, later.first);
                self.share.prefetch::<true>(cpu, partners[AHEAD - 1]);
            }
            let (own_left, foreign_left) = (own % lanes, foreign % lanes);
            let rest = [&partners[own - own_left..], &partners[own + foreign - foreign_left..]];
            self.interact::<_, true>(Scalar::new(), *centre, rest[0], own_left, &mut total);
            self.interact::<_, false>(Scalar::new(), *centre, rest[1], foreign_left, &mut total);

            let force = self.share.force(run.first as usize);
            self.tracer.touch(force);
            *force = [0, 1, 2].map(|axis| force[axis] + total[axis]);
            partners = &partners[own + foreign..];
        }
    }
}

impl<P: MemoryTracer> Forces<'_, P> {
    /// Adds to `total` the forces of the first `vectors` of `partners` on a particle at `centre`.
    /// With `REACTS`, it also subtracts them from the partners, by Newton's third law.
    #[inline(always)]
    fn interact<C: Cpu, const REACTS: bool>(
        &mut self,
        cpu: C,
        centre: [f64; 3],
        partners: &[u32],
        vectors: usize,
        total: &mut [C::f64s; 3],
    ) {
        let lanes = C::F64_LANES;
        let mut forces = [cpu.splat_f64s(0.0); 3];
        // The reactions are stored one vector late, so that the stores need not wait for the
        // current division.
        for vector in 0..vectors {
            let now = &partners[vector * lanes..][..AHEAD + lanes];
            now[AHEAD..].iter().for_each(|&later| self.share.prefetch::<REACTS>(cpu, later));
            self.tracer.touch(&now[..lanes]);
            let mut offsets = self.share.positions(cpu, &now[..lanes], self.tracer);
            let mut softened = cpu.splat_f64s(CORE_SQUARED);
            for axis in 0..3 {
                offsets[axis] = cpu.sub_f64s(cpu.splat_f64s(centre[axis]), offsets[axis]);
                softened = cpu.mul_add_e_f64s(offsets[axis], offsets[axis], softened);
            }
            let strength = strength(cpu, softened);
            if REACTS && vector > 0 {
                self.share.subtract(
                    cpu,
                    &partners[(vector - 1) * lanes..][..lanes],
                    forces,
                    self.tracer,
                );
            }
            for axis in 0..3 {
                forces[axis] = cpu.mul_f64s(strength, offsets[axis]);
                total[axis] = cpu.add_f64s(total[axis], forces[axis]);
            }
        }
        if REACTS && vectors > 0 {
            self.share.subtract(
                cpu,
                &partners[(vectors - 1) * lanes..][..lanes],
                forces,
                self.tracer,
            );
        }
    }
}

/// The force over the distance: 48s⁷ − 24s⁴ with s = 1/(r² + core²), less its value at the
/// cutoff, and zero beyond.
#[inline(always)]
fn strength<C: Cpu>(cpu: C, softened: C::f64s) -> C::f64s {
    const LAST: f64 = CUTOFF * CUTOFF + CORE_SQUARED;
    const SHIFT: f64 = (24.0 - 48.0 / (LAST * LAST * LAST)) / (LAST * LAST * LAST * LAST);
    let s = cpu.div_f64s(cpu.splat_f64s(1.0), softened);
    let (squared, steep) = (cpu.mul_f64s(s, s), cpu.mul_f64s(s, cpu.splat_f64s(48.0)));
    let factor = cpu.mul_add_e_f64s(steep, squared, cpu.splat_f64s(-24.0));
    let strength =
        cpu.mul_add_e_f64s(cpu.mul_f64s(squared, squared), factor, cpu.splat_f64s(SHIFT));
    f64::if_less(cpu, softened, cpu.splat_f64s(LAST), strength, cpu.splat_f64s(0.0))
}
