//! The update that ends every variant's sweep.

use std::ops::Range;

use super::convergence::{Distance, Squares};
use super::scaling::Magnitudes;
use crate::Result;
use crate::affinity::touches;
use crate::data::memory::Census;
use crate::data::{Buffer, SharedF64};
use crate::error::require;
use crate::kernels::shared::norms::{norm, times_power_of_two};
use crate::simd::{Cpu, Lanes};

/// The rows that are updated together, and so the height of a sparse slice.
pub const SLICE: usize = 8;

/// The right-hand side and the diagonal of one thread's rows.
pub struct Equations {
    /// The first row that cannot be relaxed.
    pub zero_diagonal: Option<usize>,
    /// bᵢ and aᵢᵢ, by slice. Past the last row they say that 1·x = 0.
    terms: Buffer<[[f64; SLICE]; 2]>,
    rows: usize,
    /// 1/‖b‖ and 1/‖D⁻¹b‖, applied before squaring so that large units do not overflow.
    scales: [f64; 2],
}

impl Equations {
    /// Takes each row's number and diagonal entry.
    pub fn new(rhs: &[f64], rows: &[(usize, f64)]) -> Result<Self> {
        let mut terms = Buffer::zeroed(rows.len().div_ceil(SLICE))?;
        terms.fill([[0.0; SLICE], [1.0; SLICE]]);
        for (at, &(row, entry)) in rows.iter().enumerate() {
            let [b, diagonal] = &mut terms[at / SLICE];
            (b[at % SLICE], diagonal[at % SLICE]) = (rhs[row], entry);
        }
        let zero_diagonal =
            rows.iter().find(|&&(_, diagonal)| diagonal == 0.0).map(|&(row, _)| row);
        Ok(Self { zero_diagonal, terms, rows: rows.len(), scales: [0.0; 2] })
    }

    /// bᵢ and aᵢᵢ of each row.
    fn rows(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        let rows = self.terms.iter().flat_map(|&[b, diagonal]| b.into_iter().zip(diagonal));
        rows.take(self.rows)
    }

    pub fn magnitudes(&self) -> Magnitudes {
        Magnitudes::join(self.rows().map(|(b, diagonal)| Magnitudes::of_row(b, diagonal)))
    }

    /// Multiplies b by 2^`exponent`, and returns these rows' ‖b‖ and ‖D⁻¹b‖.
    pub fn scale(&mut self, exponent: i32) -> [f64; 2] {
        let entries = self.terms.iter_mut().flat_map(|[b, _]| b);
        entries.for_each(|b| *b = times_power_of_two(*b, exponent));
        [norm(self.rows().map(|(b, _)| b)), norm(self.rows().map(|(b, diagonal)| b / diagonal))]
    }

    /// Takes ‖b‖ and ‖D⁻¹b‖ of the whole system. Against a b of zero, a residual counts as it is.
    pub fn set_norms(&mut self, norms: [f64; 2]) {
        self.scales = norms.map(|norm| if norm == 0.0 { 1.0 } else { 1.0 / norm });
    }

    /// These rows' share of the distance between two vectors, given as `pairs` of their entries.
    pub fn distance(&self, pairs: impl Iterator<Item = (f64, f64)>) -> Distance {
        let [plain, scaled] = self.scales;
        let of_row = |((_, diagonal), (x, y)): ((f64, f64), (f64, f64))| {
            let squares = |x: f64| Squares([(diagonal * x * plain).powi(2), (x * scaled).powi(2)]);
            Distance { size: squares(x), gap: squares(x - y) }
        };
        self.rows().zip(pairs).map(of_row).sum()
    }

    /// The terms of some slices.
    pub fn of_slices(&self, slices: Range<usize>) -> &[[[f64; SLICE]; 2]] {
        &self.terms[slices]
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        census.own(thread, &self.terms);
    }

    /// Given (Ax)ᵢ for the thread's rows from `first` on, writes xᵢ + (bᵢ − (Ax)ᵢ)/aᵢᵢ to `new`.
    /// That is Jacobi's iterate, and yields the residual of x for free: the result is these rows'
    /// share of it.
    #[inline(always)]
    pub fn relax(
        &self,
        first: usize,
        products: &[f64],
        old: &[SharedF64],
        new: &[SharedF64],
    ) -> Squares {
        touches(|log| log.write(new));
        let mut squares = Squares::default();
        let terms = &self.terms[..];
        for (((at, product), old), new) in (first..).zip(products).zip(old).zip(new) {
            let [b, diagonal] = terms[at / SLICE].each_ref().map(|terms| terms[at % SLICE]);
            let (old, residual) = (old.get(), b - product);
            let step = residual / diagonal;
            new.set(old + step);
            squares +=
                Squares([(residual * self.scales[0]).powi(2), (step * self.scales[1]).powi(2)]);
        }
        squares
    }

    #[inline(always)]
    pub fn slice_update<C: Cpu>(&self, cpu: C) -> SliceUpdate<'_, C> {
        let ([plain, scaled], zero) = (self.scales, cpu.splat_f64s(0.0));
        let scales = [cpu.splat_f64s(plain), cpu.splat_f64s(scaled)];
        SliceUpdate { cpu, terms: &self.terms, scales, squares: [zero; 2] }
    }
}

/// [`Equations::relax`] in SIMD, a slice at a time.
pub struct SliceUpdate<'a, C: Cpu> {
    cpu: C,
    terms: &'a [[[f64; SLICE]; 2]],
    scales: [C::f64s; 2],
    squares: [C::f64s; 2],
}

impl<C: Cpu> SliceUpdate<'_, C> {
    /// Gives the slice's new unknowns. `products` are its (Ax)ᵢ, less aᵢᵢxᵢ.
    #[inline(always)]
    pub fn relax(
        &mut self,
        slice: usize,
        products: &[f64; SLICE],
        mut x: [f64; SLICE],
    ) -> [f64; SLICE] {
        let (cpu, [b, diagonal]) = (self.cpu, &self.terms[slice]);
        for lane in (0..SLICE / C::F64_LANES).map(|vector| vector * C::F64_LANES) {
            let product = f64::load::<C>(&products[lane..]);
            let (old, diagonal) = (f64::load::<C>(&x[lane..]), f64::load::<C>(&diagonal[lane..]));
            let others = cpu.sub_f64s(f64::load::<C>(&b[lane..]), product);
            let residual = cpu.sub_f64s(others, cpu.mul_f64s(diagonal, old));
            let step = cpu.div_f64s(residual, diagonal);
            f64::store::<C>(&mut x[lane..], cpu.add_f64s(old, step));
            for (part, value) in [residual, step].into_iter().enumerate() {
                let value = cpu.mul_f64s(value, self.scales[part]);
                self.squares[part] = f64::fma(cpu, value, value, self.squares[part]);
            }
        }
        x
    }

    #[inline(always)]
    pub fn squares(self) -> Squares {
        Squares([f64::total(self.cpu, self.squares[0]), f64::total(self.cpu, self.squares[1])])
    }
}

/// Refuses a right-hand side that is empty or not finite.
pub fn check_rhs(rhs: &[f64]) -> Result<()> {
    require!(!rhs.is_empty(), "the system has no rows");
    for (row, value) in (1usize..).zip(rhs) {
        require!(value.is_finite(), "row {row} of the right-hand side is {value}");
    }
    Ok(())
}
