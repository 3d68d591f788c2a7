//! Moves triples, such as x, y and z, between records and vectors.
#![allow(unsafe_code)]

use pulp::Simd;

use super::MOST_F64_LANES;

/// A triple for each lane, each with a spare fourth value.
pub type Rows = [[f64; 4]; MOST_F64_LANES];

pub trait Triples: Simd {
    /// Vectors of x, of y and of z, from the `triple` of each lane.
    #[inline(always)]
    fn gather_triples<'a>(self, triple: impl Fn(usize) -> &'a [f64; 3]) -> [Self::f64s; 3] {
        let mut vectors = [self.splat_f64s(0.0); 3];
        let values: &mut [f64] = bytemuck::cast_slice_mut(&mut vectors);
        for lane in 0..Self::F64_LANES {
            (0..3).for_each(|component| {
                values[component * Self::F64_LANES + lane] = triple(lane)[component]
            });
        }
        vectors
    }

    /// The reverse of `gather_triples`: a row for each lane.
    #[inline(always)]
    fn split_triples(self, vectors: [Self::f64s; 3]) -> Rows {
        let (values, mut rows): (&[f64], _) = (bytemuck::cast_slice(&vectors), Rows::default());
        for (lane, row) in rows.iter_mut().enumerate().take(Self::F64_LANES) {
            (0..3)
                .for_each(|component| row[component] = values[component * Self::F64_LANES + lane]);
        }
        rows
    }

    #[inline(always)]
    fn subtract_row(self, triple: &mut [f64; 3], row: [f64; 4]) {
        (0..3).for_each(|component| triple[component] -= row[component]);
    }
}

impl Triples for pulp::Scalar {}

#[cfg(target_arch = "aarch64")]
impl Triples for pulp::aarch64::Neon {}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256d, __m512d, _mm256_mask_storeu_pd, _mm256_maskz_loadu_pd};

    use bytemuck::cast;
    use pulp::x86::{V3, V4};

    use super::{Rows, Triples};

    /// AVX2 keeps the portable code, since its masked stores are very slow on AMD.
    impl Triples for V3 {}

    /// A masked move takes a whole triple. A vector holds the rows of lanes l and l + 2, and two
    /// rounds of shuffles turn four of those into columns, or back.
    impl Triples for V4 {
        #[inline(always)]
        fn gather_triples<'a>(self, triple: impl Fn(usize) -> &'a [f64; 3]) -> [Self::f64s; 3] {
            let (f, mut rows) = (self.avx512f, [cast::<_, __m512d>([0.0; 8]); 4]);
            for (rows, lane) in rows.iter_mut().zip([0, 1, 4, 5]) {
                let low = f._mm512_castpd256_pd512(load(self, triple(lane)));
                *rows = f._mm512_insertf64x4::<1>(low, load(self, triple(lane + 2)));
            }
            let [a, b, c, d] = rows;
            let (xz, xz_high) = (f._mm512_unpacklo_pd(a, b), f._mm512_unpacklo_pd(c, d));
            let (y, y_high) = (f._mm512_unpackhi_pd(a, b), f._mm512_unpackhi_pd(c, d));
            cast([
                f._mm512_shuffle_f64x2::<0b10_00_10_00>(xz, xz_high),
                f._mm512_shuffle_f64x2::<0b10_00_10_00>(y, y_high),
                f._mm512_shuffle_f64x2::<0b11_01_11_01>(xz, xz_high),
            ])
        }

        #[inline(always)]
        fn split_triples(self, vectors: [Self::f64s; 3]) -> Rows {
            let (f, [x, y, z]): (_, [__m512d; 3]) = (self.avx512f, cast(vectors));
            let (even, odd) = (f._mm512_unpacklo_pd(x, y), f._mm512_unpackhi_pd(x, y));
            let mut rows = Rows::default();
            for (xy, lane) in [(even, 0), (odd, 1), (even, 4), (odd, 5)] {
                let (pair, third) = (lane as u64 & !1, 8 + lane as u64);
                let picks =
                    [pair, pair + 1, third, third, pair + 2, pair + 3, third + 2, third + 2];
                [rows[lane], rows[lane + 2]] = cast(f._mm512_permutex2var_pd(xy, cast(picks), z));
            }
            rows
        }

        #[inline(always)]
        fn subtract_row(self, triple: &mut [f64; 3], row: [f64; 4]) {
            let difference = self.avx._mm256_sub_pd(load(self, triple), cast(row));
            // SAFETY: `self` proves AVX-512, and the mask keeps the store within the triple.
            unsafe { _mm256_mask_storeu_pd(triple.as_mut_ptr(), 0b111, difference) }
        }
    }

    #[inline(always)]
    fn load(_: V4, triple: &[f64; 3]) -> __m256d {
        // SAFETY: the token proves AVX-512, and the mask keeps the load within the triple.
        unsafe { _mm256_maskz_loadu_pd(0b111, triple.as_ptr()) }
    }
}
