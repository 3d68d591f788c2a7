//! Chooses the number of levels, and the inner product, from a model of their cost on this team.
//!
//! A level saves an eighth of the arithmetic and adds passes over memory. Cores multiply the
//! arithmetic but share the memory, so the more threads there are, the fewer levels pay.

use std::time::{Duration, Instant};

use super::Settings;
use super::execute::Executor;
use super::schedule::{Form, Recursion, Schedule};
use crate::Result;
use crate::affinity::{Placement, Team};
use crate::data::{Buffer, Matrix, split_mut};
use crate::kernels::product::gemm::{Shape, adders, native, pairs};
use crate::simd::{Isa, Real};

/// Each level multiplies the error by two or more, so deeper recursion has to be asked for.
const MOST_LEVELS: u32 = 4;
/// A shorter base product moves too much memory for its arithmetic, and measures slower.
const SHORTEST_BASE: usize = 384;
/// Another level must promise this share of the time or less, since the model is rough.
const WORTHWHILE: f64 = 0.98;
/// Winograd's inner product adds less to the error than a level does, so it may promise less.
const PAIRS_WORTHWHILE: f64 = 0.99;
/// The GEMM's other work that hides behind plain arithmetic but not behind pairs, as a share of the former.
const EXPOSED_BY_PAIRS: f64 = 0.1;
/// A probe runs so many times at least, and until this much real time is over.
const FEWEST_TRIALS: usize = 4;
const SHORTEST_PROBE: Duration = Duration::from_millis(20);
/// The quadrants that a level reads or writes: of each operand, and of C.
const STRASSEN_PASSES: [f64; 2] = [20.0, 19.0];
const WINOGRAD_PASSES: [f64; 2] = [14.0, 8.0];
/// The mean number of terms in a sum, for each fused level.
const TERMS: f64 = 12.0 / 7.0;
/// The shares of the GEMM's traffic, for packing and for C, that its prefetching fails to hide.
const EXPOSED: [f64; 2] = [0.3, 0.1];
/// The share of the bandwidth that prefetching can draw before the arithmetic stalls.
const SUSTAINED: f64 = 0.7;
/// Moving one element takes instructions too: about as many as these operations do.
const FLOPS_PER_MOVE: f64 = 6.0;
const BARRIER_SECONDS: f64 = 2e-6;
/// What a thread loses to each panel, in tiles: it starts on a cold block of B, also within a batch.
const LOST_PER_PANEL: usize = 6;
/// And to each round, as it waits for the last piece.
const LOST_PER_ROUND: usize = 10;
/// With pairs, to each panel again: it waits for the whole of a cold strip, to find its surplus.
const LOST_TO_SURPLUS: usize = 10;
/// A wide level triples its temporaries. It is considered only while each thread has fewer entries
/// of a base product than this, which bounds that memory by the size of the team.
const THIN_SHARE: usize = 1 << 14;
const MOST_WIDE: u32 = 2;
/// One core of a server, with its share of the memory.
const USUAL_CORE: Rates = Rates { flops: 50e9, bytes: 5e9, pair_gain: None };

/// What the team sustains.
#[derive(Clone, Copy, Debug)]
pub struct Rates {
    pub flops: f64,
    pub bytes: f64,
    /// How many times as fast bare arithmetic is with Winograd's inner product, if that is open to choice.
    pub pair_gain: Option<f64>,
}

impl Rates {
    /// The seconds for which one element holds up the memory.
    fn in_memory<T>(self) -> f64 {
        size_of::<T>() as f64 / self.bytes
    }

    /// The same with the instructions that move it.
    fn per_element<T>(self) -> f64 {
        self.in_memory::<T>() + FLOPS_PER_MOVE / self.flops
    }
}

/// The cheapest of the recursions that the `settings` leave open.
pub fn choose<T: Real>(team: &Team, settings: &Settings, shape: Shape) -> Result<Recursion> {
    if most_levels(shape) == 0 {
        return Ok(settings.recursion(0));
    }
    let rates = Rates {
        flops: measure_flops::<T>(team, settings.isa)?,
        bytes: measure_bytes::<T>(team, shape)?,
        pair_gain: settings.tries_pairs().then(|| adders::speed_of_pairs(settings.isa)),
    };
    Ok(cheapest::<T>(team.placement(), settings, shape, rates))
}

/// The most levels that [`choose`] may give.
pub fn most_levels(shape: Shape) -> u32 {
    (shape.shortest() / SHORTEST_BASE).checked_ilog2().unwrap_or(0).min(MOST_LEVELS)
}

/// The side of the smallest base product that pays. With `pairs` the arithmetic is over sooner.
fn shortest_base<T: Real>(isa: Isa, pairs: bool) -> usize {
    let plain = SHORTEST_BASE.max(native::shortest_overlapped::<T>(isa));
    if pairs && pairs::outrun_packing(isa) { plain * 3 / 2 } else { plain }
}

/// The bytes that [`choose`] holds while it measures, at most.
pub fn probe_bytes<T>(shape: Shape) -> usize {
    shape.m.saturating_mul(shape.n).saturating_mul(size_of::<T>())
}

pub fn cheapest<T: Real>(
    placement: &Placement,
    settings: &Settings,
    shape: Shape,
    rates: Rates,
) -> Recursion {
    let isa = settings.isa;
    let recursions = (0..=most_levels(shape))
        .flat_map(|levels| settings.recursions(levels, rates.pair_gain.is_some()))
        .filter(|&Recursion { levels, pairs, .. }| {
            levels == 0 || shape.halved(levels).shortest() >= shortest_base::<T>(isa, pairs)
        })
        .map(|recursion| widened::<T>(placement, isa, shape, recursion));
    least_costly(recursions, |recursion| {
        seconds::<T>(placement, isa, shape, rates, recursion)
            / WORTHWHILE.powi(recursion.levels as i32)
            / PAIRS_WORTHWHILE.powi(recursion.pairs.into())
    })
}

/// With as many wide levels as pay. They change no bit of the result, so nothing is measured.
pub fn widened<T: Real>(
    placement: &Placement,
    isa: Isa,
    shape: Shape,
    recursion: Recursion,
) -> Recursion {
    let threads = placement.threads();
    let most = widest(shape, threads, recursion).wide.min(native::most_lanes(placement).ilog(4));
    if most == 0 {
        return recursion;
    }
    let [flops, bytes] = [USUAL_CORE.flops, USUAL_CORE.bytes].map(|rate| rate * threads as f64);
    least_costly((0..=most).map(|wide| Recursion { wide, ..recursion }), |recursion| {
        seconds::<T>(placement, isa, shape, Rates { flops, bytes, ..USUAL_CORE }, recursion)
            / WORTHWHILE.powi(recursion.wide as i32)
    })
}

/// With the most wide levels that [`widened`] may give to so many threads.
pub fn widest(shape: Shape, threads: usize, recursion: Recursion) -> Recursion {
    let Recursion { levels, fused, form, .. } = recursion;
    let Shape { m, k, n } = shape.halved(levels);
    let largest = m.saturating_mul(k.max(n)).max(k.saturating_mul(n));
    let is_thin = |&wide: &u32| {
        let of_a_lane = threads >> (2 * wide);
        of_a_lane >= 4 && largest / of_a_lane < THIN_SHARE
    };
    let upper = if form == Form::Winograd && largest > 0 { levels - fused } else { 0 };
    Recursion { wide: (0..upper.min(MOST_WIDE)).take_while(is_thin).count() as u32, ..recursion }
}

fn least_costly(
    all: impl Iterator<Item = Recursion>,
    cost: impl Fn(Recursion) -> f64,
) -> Recursion {
    let costed = all.map(|recursion| (cost(recursion), recursion));
    costed.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is always the plainest").1
}

/// The time of one base product in each of some `lanes`.
fn base_seconds<T: Real>(
    placement: &Placement,
    isa: Isa,
    (base, lanes): (Shape, usize),
    rates: Rates,
    Recursion { fused, pairs, .. }: Recursion,
) -> f64 {
    let (blocking, patches) = native::plan::<T>(placement, isa, (base, lanes), pairs);
    let (mut slowest, mut packed, mut barriers) = (0, 0, 0);
    let depths = base.k.div_ceil(blocking.depth);
    for patch in patches.iter().flatten() {
        let (rows, columns) = (patch.rows.len(), patch.columns.len());
        let [height, width] = blocking.panel(patch);
        let (down, across) = (rows.div_ceil(height), columns.div_ceil(width));
        let tiles = rows.div_ceil(blocking.tile_rows) * columns.div_ceil(blocking.tile_columns);
        let batch = blocking.batch(patch, 7usize.pow(fused));
        let per_panel = LOST_PER_PANEL + usize::from(pairs) * LOST_TO_SURPLUS;
        let lost = (per_panel + LOST_PER_ROUND / batch) * down * across;
        slowest = slowest.max(tiles.div_ceil(patch.threads.len()) + lost);
        packed += (rows * across + columns * down) * base.k;
        barriers = barriers.max((down * across * depths).div_ceil(batch));
    }
    let covered = slowest * placement.threads() * blocking.tile_rows * blocking.tile_columns;
    let share = rates.pair_gain.filter(|_| pairs).map_or(1.0, |gain| 1.0 / gain + EXPOSED_BY_PAIRS);
    let arithmetic = share * 2.0 * covered as f64 * base.k as f64 / rates.flops;
    let [packing, updates] = [packed as f64, 2.0 * (lanes * depths) as f64 * areas(base)[2]]
        .map(|moved| moved * TERMS.powi(fused as i32));
    let exposed = (EXPOSED[0] * packing + EXPOSED[1] * updates) * rates.per_element::<T>();
    (arithmetic + exposed).max((packing + updates) * rates.in_memory::<T>() / SUSTAINED)
        + barriers as f64 * BARRIER_SECONDS
}

fn seconds<T: Real>(
    placement: &Placement,
    isa: Isa,
    shape: Shape,
    rates: Rates,
    recursion: Recursion,
) -> f64 {
    let (Recursion { levels, fused, wide, pairs, .. }, per_element) =
        (recursion, rates.per_element::<T>());
    // A wide level forms four products side by side, and then three.
    let steps = (0..1usize << wide).map(|fours| {
        let lanes = 4usize.pow(fours.count_ones()) * 3usize.pow(wide - fours.count_ones());
        base_seconds::<T>(placement, isa, (shape.halved(levels), lanes), rates, recursion)
    });
    let products = 7f64.powi((levels - wide) as i32) * steps.sum::<f64>();

    let [operand_passes, result_passes] =
        if recursion.form == Form::Winograd { WINOGRAD_PASSES } else { STRASSEN_PASSES };
    let additions = (0..levels - fused).map(|depth| {
        let [a, b, c] = areas(shape.halved(depth + 1));
        7f64.powi(depth as i32) * (operand_passes * (a + b) + result_passes * c) * per_element
    });
    // A peeled edge streams the one matrix that lacks its dimension.
    let odd = [shape.n, shape.m, shape.k].map(|extent| extent % (1 << levels) != 0);
    let edges = areas(shape)
        .into_iter()
        .zip(odd)
        .map(|(area, odd)| f64::from(odd) * 2.0 * area * per_element);
    let [a, b, _] = areas(shape);
    let balancing = f64::from(pairs) * (a + b) * per_element;
    products + additions.sum::<f64>() + edges.sum::<f64>() + balancing
}

/// Of A, B and C.
fn areas(Shape { m, k, n }: Shape) -> [f64; 3] {
    [m * k, k * n, m * n].map(|area| area as f64)
}

/// The rate of the GEMM with about the shortest base product for each thread.
fn measure_flops<T: Real>(team: &Team, isa: Isa) -> Result<f64> {
    let k = shortest_base::<T>(isa, false);
    let side = k * team.threads().isqrt();
    let shape = Shape { m: side, k, n: side };
    let ones = |rows, columns| Matrix::from_rows(team, rows, columns, |_, row| row.fill(T::one()));
    let (a, b, mut c) = (ones(shape.m, shape.k)?, ones(shape.k, shape.n)?, ones(shape.m, shape.n)?);
    let schedule = Schedule::new(shape, Recursion::PLAIN);
    let mut gemm = Executor::new(team, isa, schedule, &[], None)?;
    Ok(shape.flops() / fastest(team, || gemm.run(team, [&a, &b], &mut c, None))?)
}

/// The rate of an update in place, on as much memory as C or as overflows the caches.
fn measure_bytes<T: Real>(team: &Team, shape: Shape) -> Result<f64> {
    let placement = team.placement();
    let cache = placement.caches().l3 * placement.cache_groups().len()
        + placement.caches().l2 * team.threads();
    let bytes = probe_bytes::<T>(shape).min(4 * cache);
    let mut buffer = Buffer::from_fn(team, bytes / size_of::<u64>(), |_| 0u64)?;
    let seconds = fastest(team, || {
        let parts = split_mut(&mut buffer, team.threads(), 1);
        team.region_with(parts, |_, part| part.iter_mut().for_each(|word| *word += 1))?;
        Ok(())
    })?;
    Ok(2.0 * bytes as f64 / seconds)
}

/// The least seconds of some trials.
fn fastest(team: &Team, mut run: impl FnMut() -> Result<()>) -> Result<f64> {
    let (mut least, end) = (f64::INFINITY, Instant::now() + SHORTEST_PROBE);
    for _ in (0..).take_while(|&trial| trial < FEWEST_TRIALS || Instant::now() < end) {
        let start = team.now();
        run()?;
        least = least.min((team.now() - start).as_secs_f64());
    }
    Ok(least)
}
