//! Chooses the number of levels, and the inner product, from a model of their cost on this team.
//!
//! A level saves an eighth of the arithmetic and adds passes over memory. Cores multiply the
//! arithmetic but share the memory, so the more threads there are, the fewer levels pay. Nothing
//! is timed, so the same product on the same machine always gives the same bits.

use super::Settings;
use super::schedule::{Form, Recursion};
use crate::affinity::Placement;
use crate::kernels::product::gemm::{Shape, native, pairs};
use crate::kernels::shared::last_level::l3_share;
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
/// A core's flops a second for each lane of its vectors: two multiply-add units at 3 GHz.
const FLOPS_PER_LANE: f64 = 12e9;
/// The bytes a second that one core can draw from L3, and from memory.
const CORE_FROM_CACHE: f64 = 60e9;
const CORE_FROM_MEMORY: f64 = 30e9;
/// A NUMA node's memory gives this much, and this much more for each core in use.
const NODE_BANDWIDTH: [f64; 2] = [50e9, 3e9];
/// Winograd's inner product on a core with spare adders, as measured on Zen 5.
const PAIR_GAIN: f64 = 1.22;

/// What the team sustains.
#[derive(Clone, Copy, Debug)]
pub struct Rates {
    pub flops: f64,
    pub bytes: f64,
    /// How many times as fast bare arithmetic is with Winograd's inner product, if that is open to choice.
    pub pair_gain: Option<f64>,
}

impl Rates {
    /// Those of a usual server with these cores, caches and nodes.
    fn nominal<T: Real>(placement: &Placement, settings: &Settings, shape: Shape) -> Self {
        let (cores, nodes) = (placement.cores() as f64, placement.nodes().len() as f64);
        let cache = l3_share(placement) * placement.threads();
        let bytes = if areas(shape)[2] * size_of::<T>() as f64 <= cache as f64 {
            cores * CORE_FROM_CACHE
        } else {
            (cores * CORE_FROM_MEMORY).min(nodes * NODE_BANDWIDTH[0] + cores * NODE_BANDWIDTH[1])
        };
        let may_gain = settings.leaves_pairs_open() && settings.isa.has_spare_adders();
        let flops = cores * FLOPS_PER_LANE * settings.isa.lanes::<T>() as f64;
        Self { flops, bytes, pair_gain: may_gain.then_some(PAIR_GAIN) }
    }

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
pub fn choose<T: Real>(placement: &Placement, settings: &Settings, shape: Shape) -> Recursion {
    if most_levels(shape) == 0 {
        return settings.recursion(0);
    }
    cheapest::<T>(placement, settings, shape, Rates::nominal::<T>(placement, settings, shape))
}

/// Each number of levels that may pay, and if `or_paired` each with Winograd's inner product too.
pub fn candidates<T: Real>(
    placement: &Placement,
    settings: &Settings,
    shape: Shape,
    or_paired: bool,
) -> Vec<Recursion> {
    let all = (0..=most_levels(shape)).flat_map(|levels| settings.recursions(levels, or_paired));
    all.map(|recursion| widened::<T>(placement, settings.isa, shape, recursion)).collect()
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

pub fn cheapest<T: Real>(
    placement: &Placement,
    settings: &Settings,
    shape: Shape,
    rates: Rates,
) -> Recursion {
    let isa = settings.isa;
    let mut recursions = candidates::<T>(placement, settings, shape, rates.pair_gain.is_some());
    recursions.retain(|&Recursion { levels, pairs, .. }| {
        levels == 0 || shape.halved(levels).shortest() >= shortest_base::<T>(isa, pairs)
    });
    least_costly(recursions.into_iter(), |recursion| {
        seconds::<T>(placement, isa, shape, rates, recursion)
            / WORTHWHILE.powi(recursion.levels as i32)
            / PAIRS_WORTHWHILE.powi(recursion.pairs.into())
    })
}

/// With as many wide levels as pay. They change no bit of the result.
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
