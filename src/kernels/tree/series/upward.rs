//! The moments of one cell, from its bodies and its children. Each lane works on one of those.

use bytemuck::Zeroable;

use super::accuracy::Series;
use super::terms::{ALL, Line, MOST_ORDER, to_harmonic, vectors};
use crate::kernels::tree::Point;
use crate::simd::{Cpu, Task};

/// A child in its parent's units, with its row of moments in its own.
#[derive(Clone, Copy)]
pub struct Child<'a> {
    pub monopole: Point,
    pub radius: f64,
    pub moments: &'a [f64],
}

/// One thread's, from cell to cell.
#[derive(Default)]
pub struct Workspace {
    /// In the parent's units.
    pub bodies: Vec<Point>,
    lines: Vec<Line>,
    totals: Vec<f64>,
}

/// Sets `row` to the moments of the `children`, and of the workspace's bodies.
pub struct Upward<'a> {
    pub series: Series,
    pub children: &'a [Child<'a>],
    /// Where this potential starts in the children's rows.
    pub first: usize,
    pub workspace: &'a mut Workspace,
    pub row: &'a mut [f64],
}

impl Task for Upward<'_> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { series, children, first, workspace: Workspace { bodies, lines, totals }, row } =
            self;
        let terms = ALL.up_to(series.moment_order());
        lines.resize(2 * terms.len(), Line::zeroed());
        let (sums, part) = vectors::<C, f64>(lines)[..2 * terms.len()].split_at_mut(terms.len());
        sums.fill(Zeroable::zeroed());
        for batch in bodies.chunks(C::F64_LANES) {
            let point = in_lanes::<C>(batch.iter());
            (part[0], sums[0]) = (point[3], cpu.add_f64s(sums[0], point[3]));
            for (at, term) in terms.iter().enumerate().skip(1) {
                part[at] = cpu.mul_f64s(part[term.parent()], point[usize::from(term.axis) % 4]);
                sums[at] = cpu.add_f64s(sums[at], part[at]);
            }
        }
        for (sum, term) in sums.iter_mut().zip(terms) {
            *sum = cpu.mul_f64s(*sum, cpu.splat_f64s(term.inverse_factorial));
        }
        for batch in children.chunks(C::F64_LANES) {
            shift(cpu, series, (batch, first), part);
            for (sum, &part) in sums.iter_mut().zip(&*part) {
                *sum = cpu.add_f64s(*sum, part);
            }
        }
        totals.resize(terms.len(), 0.0);
        for (total, &sum) in totals.iter_mut().zip(&*sums) {
            *total = cpu.reduce_sum_f64s(sum);
        }
        if series.is_harmonic() { to_harmonic(totals, row) } else { row.copy_from_slice(totals) }
    }
}

/// The x, y, z and masses. Spare lanes have none.
#[inline(always)]
fn in_lanes<'a, C: Cpu>(points: impl Iterator<Item = &'a Point>) -> [C::f64s; 4] {
    let mut vectors = [Zeroable::zeroed(); 4];
    let rows: &mut [f64] = bytemuck::cast_slice_mut(&mut vectors);
    for (lane, &Point { position: [x, y, z], mass }) in points.enumerate() {
        (0..).zip([x, y, z, mass]).for_each(|(row, value)| rows[row * C::F64_LANES + lane] = value);
    }
    vectors
}

/// Sets `moments` to those of some children about their parent's centre.
#[inline(always)]
fn shift<C: Cpu>(
    cpu: C,
    series: Series,
    (children, first): (&[Child], usize),
    moments: &mut [C::f64s],
) {
    let (order, basis) = (series.moment_order(), series.bases()[0]);
    moments.fill(Zeroable::zeroed());
    let lanes: &mut [f64] = bytemuck::cast_slice_mut(moments);
    for (lane, child) in children.iter().enumerate() {
        let mut scale = child.monopole.mass;
        for degree in 0..=order {
            for at in basis.of_degree(degree) {
                lanes[usize::from(basis.terms[at].index) * C::F64_LANES + lane] =
                    scale * child.moments[first + at];
            }
            scale *= child.radius;
        }
    }
    let offset = in_lanes::<C>(children.iter().map(|child| &child.monopole));
    let terms = &ALL.terms[..moments.len()];
    for (axis, &offset) in offset[..3].iter().enumerate() {
        let mut factors = [cpu.splat_f64s(1.0); MOST_ORDER];
        for n in 1..=order {
            factors[n] =
                cpu.mul_f64s(factors[n - 1], cpu.mul_f64s(offset, cpu.splat_f64s(1.0 / n as f64)));
        }
        // From the top down, so that each moment reads the lower ones before they move.
        for (at, term) in terms.iter().enumerate().rev() {
            let (mut lower, mut sum) = (at, moments[at]);
            for &factor in &factors[1..=usize::from(term.powers[axis])] {
                lower = usize::from(terms[lower].below[axis]);
                sum = cpu.mul_add_e_f64s(factor, moments[lower], sum);
            }
            moments[at] = sum;
        }
    }
}
