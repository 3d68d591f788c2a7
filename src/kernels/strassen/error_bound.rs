//! Tells, in one pass over A and B, whether a recursion keeps every entry of C accurate.
//!
//! Strassen's sums give each entry an error that follows the largest 2-norms among A's rows and B's
//! columns. That is small against |A||B| only if |A||B| is nowhere small itself. By Cauchy and
//! Schwarz, an entry of |A||B| is at least k·(μ·μ′ − σ·σ′), with the mean μ and the deviation σ of
//! the magnitudes in its row, and μ′ and σ′ in its column. Clipping the magnitudes keeps that true,
//! and keeps a few large ones from swelling σ.

use std::array;
use std::ops::Range;

use itertools::{Itertools, iproduct};

use crate::Result;
use crate::affinity::{Team, touches};
use crate::data::Matrix;
use crate::kernels::shared::norms::largest;
use crate::kernels::shared::ranges::steps;
use crate::simd::{Cpu, Isa, Real, Task};

/// The error that [`Levels::Auto`](super::Levels::Auto) allows an entry, in ε times its |A||B|.
pub const ENTRY_TOLERANCE: f64 = 2000.0;
/// The largest error of an entry, in ε times the two norms: of a plain product, and what a level
/// multiplies it by. Operands whose blocks repeat can pass it, which the spot check sees.
const PLAIN_ERROR: f64 = 16.0;
const GROWTH_PER_LEVEL: f64 = 1.75;
/// Magnitudes are clipped at this many times the mean of a sample of so many.
const CLIP: f64 = 1.5;
const CLIP_SAMPLE: usize = 128;
/// The rows and columns of the tiles in which B is read. They do not depend on the team, so
/// neither does any sum.
const TILE: [usize; 2] = [128, 512];
/// Longer sums would lose too much in `f32`.
const LONGEST_SUM: usize = 1 << 14;
/// Vectors are taken so many at a time, to shorten the chains of additions.
const UNROLL: usize = 4;
/// Rows are prefetched this far ahead, since the arithmetic leaves the core few loads in flight.
const PREFETCH_BYTES: usize = 4096;

/// The sums of a line's clipped magnitudes, of their squares, and of the unclipped squares.
type Moments<V = f64> = [V; 3];

/// The worst of A's rows, or of B's columns.
#[derive(Clone, Copy)]
struct Extremes {
    largest_norm: f64,
    least_mean: f64,
    /// σ over μ.
    largest_variation: f64,
}

impl Extremes {
    const OF_NONE: Self =
        Self { largest_norm: 0.0, least_mean: f64::INFINITY, largest_variation: 0.0 };

    /// Of one line of `len` entries, whose moments are in units of `clip`.
    fn of([sum, squares, unclipped]: Moments, len: usize, clip: f64) -> Self {
        let mean = sum / len as f64;
        let variance = (squares / len as f64 - mean * mean).max(0.0);
        Self {
            largest_norm: unclipped.sqrt() * clip,
            least_mean: mean * clip,
            largest_variation: variance.sqrt() / mean,
        }
    }

    /// A NaN stays, and then fails every test.
    fn merged(self, other: Self) -> Self {
        Self {
            largest_norm: largest([self.largest_norm, other.largest_norm]),
            least_mean: self.least_mean.min(other.least_mean),
            largest_variation: largest([self.largest_variation, other.largest_variation]),
        }
    }
}

/// What one pass found of A's rows and of B's columns.
pub struct Bounds {
    sides: [Extremes; 2],
    k: usize,
}

impl Bounds {
    /// `counts(0, i)` says whether row i of C matters, and `counts(1, j)` whether column j does.
    pub fn of<T: Real>(
        team: &Team,
        isa: Isa,
        [a, b]: [&Matrix<T>; 2],
        counts: impl Fn(usize, usize) -> bool + Sync,
    ) -> Result<Self> {
        let (k, n, clips) = (b.rows(), b.columns(), [a, b].map(clip_of));
        let scales = clips.map(|clip| T::narrow(clip.recip()));
        let tiles = iproduct!(steps(0..k, TILE[0]), steps(0..n, TILE[1])).collect_vec();
        let parts = team.region(|worker| {
            worker.phase("scale");
            touches(|log| {
                for matrix in [a, b] {
                    log.read(&matrix.as_slice()[worker.share(matrix.as_slice().len())]);
                }
            });
            let of_row = |row| isa.run(OfRow { row: a.row(row), scale: scales[0] });
            let rows = worker.share(a.rows()).filter(|&row| counts(0, row));
            let rows = rows.map(|row| Extremes::of(of_row(row), k, clips[0]));
            let of_tile = |tile| isa.run(OfColumns { matrix: b, tile, scale: scales[1] });
            let tiles = tiles[worker.share(tiles.len())].iter().cloned().map(of_tile);
            (rows.fold(Extremes::OF_NONE, Extremes::merged), tiles.collect_vec())
        })?;
        let by_tile = parts.iter().flat_map(|(_, tiles)| tiles).collect_vec();
        let columns = team.region(|worker| {
            let own = worker.share(n);
            let mut sums = vec![[0.0; 3]; own.len()];
            for band in by_tile.chunks(n.div_ceil(TILE[1])) {
                for (sums, column) in sums.iter_mut().zip(own.clone()) {
                    let tile = band[column / TILE[1]];
                    *sums = array::from_fn(|at| sums[at] + tile[at][column % TILE[1]].into());
                }
            }
            let counted = own.zip(sums).filter(|&(column, _)| counts(1, column));
            let each = counted.map(|(_, sums)| Extremes::of(sums, k, clips[1]));
            each.fold(Extremes::OF_NONE, Extremes::merged)
        })?;
        let rows = parts.iter().map(|&(rows, _)| rows).collect();
        let worst = |all: Vec<_>| all.into_iter().fold(Extremes::OF_NONE, Extremes::merged);
        Ok(Self { sides: [rows, columns].map(worst), k })
    }

    /// The error that every entry of C may have. It is not positive if |A||B| may have a zero.
    pub fn allowed_error<T: Real>(&self) -> f64 {
        let [a, b] = self.sides;
        let overlap = 1.0 - a.largest_variation * b.largest_variation;
        let least_entry = self.k as f64 * a.least_mean * b.least_mean * overlap;
        ENTRY_TOLERANCE * T::epsilon().into() * least_entry
    }

    /// Whether so many `levels`, with or without Winograd's inner product, stay within that error
    /// and within the range of the type.
    pub fn allow<T: Real>(&self, levels: u32) -> bool {
        // A level adds up to four quadrants.
        let highest = T::max_value().sqrt().into() / 4f64.powi(levels as i32 + 1);
        let lowest = T::min_positive_value().sqrt().into();
        let is_in_range =
            |side: &Extremes| side.least_mean >= lowest && side.largest_norm <= highest;
        let [a, b] = self.sides.map(|side| side.largest_norm);
        let error = PLAIN_ERROR * GROWTH_PER_LEVEL.powi(levels as i32) * T::epsilon().into();
        self.sides.iter().all(is_in_range) && error * a * b <= self.allowed_error::<T>()
    }

    /// The power of two that multiplies A and divides B to bring them to one size.
    pub fn balance(&self) -> f64 {
        let [a, b] = self.sides.map(|side| side.largest_norm.log2());
        2f64.powi(((b - a) / 2.0).round() as i32)
    }
}

/// Any level gives a true bound, and one near the usual magnitude gives a tight one.
fn clip_of<T: Real>(matrix: &Matrix<T>) -> f64 {
    const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;
    let entries = matrix.as_slice();
    let place = |at: usize| ((at as f64 * GOLDEN_RATIO).fract() * entries.len() as f64) as usize;
    let magnitudes = (0..CLIP_SAMPLE).map(|at| entries[place(at)].abs().into());
    magnitudes.map(|size| size * (CLIP / CLIP_SAMPLE as f64)).sum()
}

/// Adds the moments of some `entries`, lane by lane. `scale` brings the clipping level to 1.
#[inline(always)]
fn add<C: Cpu, T: Real>(
    cpu: C,
    sums: &mut Moments<T::Vector<C>>,
    entries: [T::Vector<C>; UNROLL],
    scale: T,
) {
    let mut own = [T::splat(cpu, T::zero()); 3];
    for entries in entries {
        let size = T::vmul(cpu, T::vabs(cpu, entries), T::splat(cpu, scale));
        let clipped = T::vmin(cpu, size, T::splat(cpu, T::one()));
        own[0] = T::vadd(cpu, own[0], clipped);
        own[1] = T::fma(cpu, clipped, clipped, own[1]);
        own[2] = T::fma(cpu, size, size, own[2]);
    }
    for (sum, own) in sums.iter_mut().zip(own) {
        *sum = T::vadd(cpu, *sum, own);
    }
}

/// The vector at `start`, with zeros past the end of the `line`.
#[inline(always)]
fn load<C: Cpu, T: Real>(cpu: C, line: &[T], start: usize) -> T::Vector<C> {
    match line.get(start..start + T::lanes::<C>()) {
        Some(whole) => T::load::<C>(whole),
        None => T::load_partial(cpu, &line[start.min(line.len())..]),
    }
}

struct OfRow<'a, T> {
    row: &'a [T],
    scale: T,
}

impl<T: Real> Task for OfRow<'_, T> {
    type Output = Moments;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Moments {
        let (lanes, zero, mut totals) = (T::lanes::<C>(), T::splat(cpu, T::zero()), [0.0; 3]);
        for part in self.row.chunks(LONGEST_SUM) {
            let mut sums = [zero; 3];
            for start in (0..part.len()).step_by(UNROLL * lanes) {
                let ahead = part.as_ptr().wrapping_add(start).wrapping_byte_add(PREFETCH_BYTES);
                cpu.prefetch_run(ahead, UNROLL * lanes);
                let mut entries = [zero; UNROLL];
                for (at, entries) in entries.iter_mut().enumerate() {
                    *entries = load(cpu, part, start + at * lanes);
                }
                add(cpu, &mut sums, entries, self.scale);
            }
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total += T::total(cpu, sum).into();
            }
        }
        totals
    }
}

struct OfColumns<'a, T> {
    matrix: &'a Matrix<T>,
    tile: (Range<usize>, Range<usize>),
    scale: T,
}

impl<T: Real> Task for OfColumns<'_, T> {
    type Output = Moments<Vec<T>>;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Self::Output {
        let ((rows, columns), lanes, zero) = (self.tile, T::lanes::<C>(), T::splat(cpu, T::zero()));
        let mut sums = vec![[zero; 3]; columns.len().div_ceil(lanes)];
        let (whole, ragged) = sums.split_at_mut(columns.len() / lanes);
        let (zeros, next_rows) = (vec![T::zero(); columns.len()], UNROLL * self.matrix.columns());
        for rows in steps(rows, UNROLL) {
            let (mut lines, mut entries) = ([&zeros[..]; UNROLL], [zero; UNROLL]);
            for (line, row) in lines.iter_mut().zip(rows) {
                *line = &self.matrix.row(row)[columns.clone()];
            }
            for (at, sums) in whole.iter_mut().enumerate() {
                for (entries, line) in entries.iter_mut().zip(lines) {
                    cpu.prefetch(line.as_ptr().wrapping_add(at * lanes + next_rows));
                    *entries = T::load::<C>(&line[at * lanes..]);
                }
                add(cpu, sums, entries, self.scale);
            }
            if let [sums] = ragged {
                for (entries, line) in entries.iter_mut().zip(lines) {
                    *entries = load(cpu, line, whole.len() * lanes);
                }
                add(cpu, sums, entries, self.scale);
            }
        }
        array::from_fn(|at| {
            bytemuck::cast_slice(&sums.iter().map(|sums| sums[at]).collect_vec()).to_vec()
        })
    }
}
