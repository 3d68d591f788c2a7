//! The update that ends every variant's sweep.

use super::squares::Squares;
use crate::Result;
use crate::data::memory::Census;
use crate::data::{Buffer, SharedF64};
use crate::error::require;
use crate::kernels::shared::norms::norm;

/// The right-hand side and the diagonal of one thread's rows.
pub struct Equations {
    /// The first row that cannot be relaxed.
    pub zero_diagonal: Option<usize>,
    /// `[bᵢ, aᵢᵢ]`.
    terms: Buffer<[f64; 2]>,
    /// 1/‖b‖ and 1/‖D⁻¹b‖, applied before squaring so that large units do not overflow.
    scales: [f64; 2],
}

impl Equations {
    /// Takes each row's number and diagonal entry.
    pub fn new(rhs: &RightHandSide, rows: &[(usize, f64)]) -> Result<Self> {
        let mut terms = Buffer::zeroed(rows.len())?;
        for (terms, &(row, diagonal)) in terms.iter_mut().zip(rows) {
            *terms = [rhs.values[row], diagonal];
        }
        let zero_diagonal =
            rows.iter().find(|&&(_, diagonal)| diagonal == 0.0).map(|&(row, _)| row);
        Ok(Self { zero_diagonal, terms, scales: [rhs.scale, 0.0] })
    }

    /// These rows' part of ‖D⁻¹b‖, the length of the first step from zero.
    pub fn first_step(&self) -> f64 {
        norm(self.terms.iter().map(|[b, diagonal]| b / diagonal))
    }

    /// Takes ‖D⁻¹b‖ of the whole system, which is known only once all rows are loaded.
    pub fn set_first_step(&mut self, length: f64) {
        self.scales[1] = inverse(length);
    }

    pub fn list_pages(&self, census: &mut Census, thread: usize) {
        census.own(thread, &self.terms);
    }

    /// Given (Ax)ᵢ for the thread's rows from `first` on, writes xᵢ + (bᵢ − (Ax)ᵢ)/aᵢᵢ to `new`.
    /// That is Jacobi's iterate, and yields the residual of x for free: the result is these rows'
    /// share of it. `OFF_DIAGONAL` products still lack aᵢᵢxᵢ.
    #[inline(always)]
    pub fn relax<const OFF_DIAGONAL: bool>(
        &self,
        first: usize,
        products: &[f64],
        old: &[SharedF64],
        new: &[SharedF64],
    ) -> Squares {
        let mut squares = Squares::default();
        for (((&[b, diagonal], product), old), new) in
            self.terms[first..].iter().zip(products).zip(old).zip(new)
        {
            let old = old.get();
            let residual = if OFF_DIAGONAL { b - product - diagonal * old } else { b - product };
            let step = residual / diagonal;
            new.set(old + step);
            squares +=
                Squares([(residual * self.scales[0]).powi(2), (step * self.scales[1]).powi(2)]);
        }
        squares
    }
}

/// A checked right-hand side.
pub struct RightHandSide<'a> {
    values: &'a [f64],
    scale: f64,
}

impl<'a> RightHandSide<'a> {
    pub fn new(values: &'a [f64]) -> Result<Self> {
        require!(!values.is_empty(), "the system has no rows");
        if let Some(row) = values.iter().position(|value| !value.is_finite()) {
            return Err(crate::Error::Input(format!(
                "row {} of the right-hand side is {}",
                row + 1,
                values[row]
            )));
        }
        let largest = values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        if largest < f64::MIN_POSITIVE {
            return Ok(Self { values, scale: 1.0 });
        }
        let norm = values.iter().map(|value| (value / largest).powi(2)).sum::<f64>().sqrt();
        Ok(Self { values, scale: 1.0 / largest / norm })
    }

    /// Some of a right-hand side whose norm is `norm`.
    pub fn part(values: &'a [f64], norm: f64) -> Self {
        Self { values, scale: inverse(norm) }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }
}

/// Against a norm of zero, a residual counts as it is.
fn inverse(norm: f64) -> f64 {
    if norm < f64::MIN_POSITIVE { 1.0 } else { 1.0 / norm }
}
