//! The force pass: a Lennard-Jones force with a soft core, a vector of pairs at a time.

use std::ops::Range;

use super::list::PairList;
use super::share::Share;
use super::{CORE_SQUARED, CUTOFF};
use crate::kernels::cache::Probe;
use crate::kernels::simd::{Cpu, Lanes, Task};

const MOST_LANES: usize = 8;
/// How many pairs ahead a partner is fetched.
const AHEAD: usize = 48;

/// Computes the forces on one thread's particles.
pub struct Forces<'a, P> {
    pub list: &'a PairList,
    pub share: Share<'a>,
    /// Worth its instructions only where partners are scattered.
    pub prefetches: bool,
    pub probe: &'a mut P,
}

impl<P: Probe> Task for Forces<'_, P> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(mut self, cpu: C) {
        for index in self.share.own() {
            let force = self.share.force(index);
            self.probe.touch(force);
            *force = [0.0; 3];
        }
        for (run, [own, foreign]) in self.list.ranges() {
            self.probe.touch(run);
            let centre = self.share.position(run.first as usize);
            self.probe.touch(centre);
            let (mut wide, mut narrow) = ([cpu.splat_f64s(0.0); 3], [0.0; 3]);
            let is_long = own.len().max(foreign.len()) >= C::F64_LANES;
            let own = self.interact::<C, true>(cpu, *centre, own, &mut wide);
            let foreign = self.interact::<C, false>(cpu, *centre, foreign, &mut wide);
            self.interact::<_, true>(pulp::Scalar::new(), *centre, own, &mut narrow);
            self.interact::<_, false>(pulp::Scalar::new(), *centre, foreign, &mut narrow);

            let force = self.share.force(run.first as usize);
            self.probe.touch(force);
            for axis in 0..3 {
                force[axis] += narrow[axis];
                if is_long {
                    force[axis] += cpu.reduce_sum_f64s(wide[axis]);
                }
            }
        }
    }
}

impl<P: Probe> Forces<'_, P> {
    /// Adds to `total` the forces of whole vectors of `pairs` on a particle at `centre`, and with
    /// `REACTS` takes them from the partners. Returns the pairs that are left.
    #[inline(always)]
    fn interact<C: Cpu, const REACTS: bool>(
        &mut self,
        cpu: C,
        centre: [f64; 3],
        pairs: Range<usize>,
        total: &mut [C::f64s; 3],
    ) -> Range<usize> {
        let (lanes, all) = (C::F64_LANES, &self.list.partners[..]);
        for (next, partners) in
            (pairs.start + AHEAD..).step_by(lanes).zip(all[pairs.clone()].chunks_exact(lanes))
        {
            if self.prefetches
                && let Some(later) = all.get(next..next + lanes)
            {
                for &partner in later {
                    let particle = self.share.address(partner as usize).cast::<f64>();
                    cpu.prefetch(particle);
                    cpu.prefetch(particle.wrapping_add(if REACTS { 5 } else { 2 }));
                }
            }
            self.probe.touch(partners);
            let mut columns = [[0.0; MOST_LANES]; 3];
            for (lane, &partner) in partners.iter().enumerate() {
                let position = self.share.position(partner as usize);
                self.probe.touch(position);
                [columns[0][lane], columns[1][lane], columns[2][lane]] = *position;
            }
            let mut offsets = [cpu.splat_f64s(0.0); 3];
            let mut softened = cpu.splat_f64s(CORE_SQUARED);
            for axis in 0..3 {
                offsets[axis] =
                    cpu.sub_f64s(cpu.splat_f64s(centre[axis]), f64::load::<C>(&columns[axis]));
                softened = cpu.mul_add_e_f64s(offsets[axis], offsets[axis], softened);
            }
            let strength = strength(cpu, softened);
            for axis in 0..3 {
                let force = cpu.mul_f64s(strength, offsets[axis]);
                total[axis] = cpu.add_f64s(total[axis], force);
                f64::store::<C>(&mut columns[axis], force);
            }
            for (lane, &partner) in partners.iter().enumerate().filter(|_| REACTS) {
                let force = self.share.force(partner as usize);
                self.probe.touch(force);
                (0..3).for_each(|axis| force[axis] -= columns[axis][lane]);
            }
        }
        pairs.end - pairs.len() % lanes..pairs.end
    }
}

/// The force over the distance: 48s⁷ − 24s⁴ with s = 1/(r² + core²), less its value at the
/// cutoff, and zero beyond.
#[inline(always)]
fn strength<C: Cpu>(cpu: C, softened: C::f64s) -> C::f64s {
    const LAST: f64 = CUTOFF * CUTOFF + CORE_SQUARED;
    const SHIFT: f64 = (24.0 - 48.0 / (LAST * LAST * LAST)) / (LAST * LAST * LAST * LAST);
    let s = cpu.div_f64s(cpu.splat_f64s(1.0), softened);
    let squared = cpu.mul_f64s(s, s);
    let factor =
        cpu.mul_add_e_f64s(cpu.mul_f64s(s, cpu.splat_f64s(48.0)), squared, cpu.splat_f64s(-24.0));
    let strength =
        cpu.mul_add_e_f64s(cpu.mul_f64s(squared, squared), factor, cpu.splat_f64s(SHIFT));
    f64::if_less(cpu, softened, cpu.splat_f64s(LAST), strength, cpu.splat_f64s(0.0))
}
