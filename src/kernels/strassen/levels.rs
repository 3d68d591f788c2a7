//! Chooses the number of levels, and the inner product, from a model of their cost on this team.
//!
//! A level saves an eighth of the arithmetic and adds passes over memory. Cores multiply the
//! arithmetic but share the memory, so the more threads there are, the fewer levels pay. Nothing
//! is timed, so the same product on the same machine always gives the same bits.

use itertools::Itertools;

use super::schedule::{Form, Recursion};
use super::settings::Settings;
use crate::affinity::Placement;
use crate::kernels::gemm::registers::{inner_product, tile::tile_size};
use crate::kernels::gemm::{Shape, native};
use crate::kernels::shared::last_level::{l3_groups_by_node, l3_share};
use crate::simd::{Isa, Real};

/// Each level multiplies the error by two or more, so deeper recursion has to be asked for.
const MOST_LEVELS: u32 = 4;
/// The shortest side of a base product. A shorter one moves too much memory for its arithmetic, and
/// measures slower.
const SHORTEST_BASE: usize = 384;
/// Another level must promise this share of the time or less, since the model is rough.
const WORTHWHILE: f64 = 0.98;
/// The same for Winograd's inner product. It adds less to the error than a level does, so it may
/// promise less.
const WINOGRAD_INNER_WORTHWHILE: f64 = 0.99;
/// The GEMM's memory work that plain arithmetic hides but Winograd's inner product does not, as a
/// share of the plain arithmetic's time.
const EXPOSED_BY_WINOGRAD_INNER: f64 = 0.1;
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
/// The usual MC and NC, and KC.
const BLOCK: [f64; 2] = [1024.0, 512.0];
/// The time that a thread loses on each panel, in tiles, at its barrier and on a cold block of B. And
/// with Winograd's inner product, for whose correction terms it reads a whole cold micro-panel.
const LOST_PER_PANEL: [f64; 2] = [16.0, 26.0];
/// With fewer entries of a base product for each thread, an L3 group's part is smaller than a block,
/// and it packs more than it need. A level then goes breadth first, which triples its temporaries.
const THIN_SHARE: usize = 1 << 17;
const MOST_BREADTH_FIRST: u32 = 2;
const SMALLEST_SUB_TEAM: usize = 4;
/// A core's flops a second for each lane of its vectors: two multiply-add units at 3 GHz.
const FLOPS_PER_LANE: f64 = 12e9;
/// The bytes a second that one core can draw from L3, and from memory.
const CORE_FROM_CACHE: f64 = 60e9;
const CORE_FROM_MEMORY: f64 = 30e9;
/// A package's memory gives this much, and this much more for each core in use.
const PACKAGE_BANDWIDTH: [f64; 2] = [52e9, 2e9];
/// The speed of Winograd's inner product on a core with spare adders: with AVX2, which has too few
/// registers for it, and with AVX-512.
const WINOGRAD_INNER_GAINS: [f64; 2] = [1.22, 1.3];

/// What the team sustains.
#[derive(Clone, Copy, Debug)]
pub struct Rates {
    pub flops: f64,
    pub bytes: f64,
    /// How many times as fast bare arithmetic is with Winograd's inner product, if that is open to choice.
    pub winograd_inner_gain: Option<f64>,
}

impl Rates {
    /// The rates of a usual server with these cores, caches and nodes.
    fn nominal<T: Real>(placement: &Placement, settings: &Settings, shape: Shape) -> Self {
        let packages = placement.cpu_by_thread().iter().unique_by(|cpu| cpu.package).count().max(1);
        let cores = placement.cores() as f64;
        // Another L3 cache is no nearer than memory.
        let cache = l3_share(placement) * placement.threads() / placement.cache_groups().len();
        let bytes = if areas(shape)[2] * size_of::<T>() as f64 <= cache as f64 {
            cores * CORE_FROM_CACHE
        } else {
            let [least, each] = PACKAGE_BANDWIDTH;
            (cores * CORE_FROM_MEMORY).min(packages as f64 * least + cores * each)
        };
        let may_gain = settings.may_choose_winograd_inner() && settings.isa.has_spare_adders();
        let flops = cores * FLOPS_PER_LANE * settings.isa.lanes::<T>() as f64;
        let gain = WINOGRAD_INNER_GAINS[usize::from(inner_product::outruns_packing(settings.isa))];
        Self { flops, bytes, winograd_inner_gain: may_gain.then_some(gain) }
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

/// Each number of levels that may pay, and if `or_winograd_inner` each with Winograd's inner
/// product too.
pub fn candidates(
    threads: usize,
    settings: &Settings,
    shape: Shape,
    or_winograd_inner: bool,
) -> Vec<Recursion> {
    let all =
        (0..=most_levels(shape)).flat_map(|levels| settings.recursions(levels, or_winograd_inner));
    let for_team = |recursion: Recursion| {
        // A second fused level would have every L3 group pack thin parts of four blocks.
        let spread = with_breadth_first(
            threads,
            shape,
            Recursion { fused: recursion.fused.min(1), ..recursion },
        );
        let prefers_spread = recursion.fused > 1 && settings.fused_levels.is_none();
        if prefers_spread && spread.breadth_first > 0 {
            spread
        } else {
            with_breadth_first(threads, shape, recursion)
        }
    };
    all.map(for_team).collect()
}

/// The most levels that [`choose`] may give.
pub fn most_levels(shape: Shape) -> u32 {
    (shape.shortest() / SHORTEST_BASE).checked_ilog2().unwrap_or(0).min(MOST_LEVELS)
}

/// The side of the smallest base product that pays. It is larger where Winograd's inner product
/// leaves too little time to repay the sums of a level that is not fused.
fn shortest_base<T: Real>(isa: Isa, recursion: Recursion) -> usize {
    let Recursion { levels, fused, winograd_inner, .. } = recursion;
    let plain = SHORTEST_BASE.max(native::shortest_overlapped::<T>(isa));
    let is_hurried = winograd_inner && inner_product::outruns_packing(isa) && levels > fused;
    if is_hurried { plain * 3 / 2 } else { plain }
}

/// The candidate that the model expects to be fastest at these `rates`.
pub fn cheapest<T: Real>(
    placement: &Placement,
    settings: &Settings,
    shape: Shape,
    rates: Rates,
) -> Recursion {
    let isa = settings.isa;
    let mut recursions =
        candidates(placement.threads(), settings, shape, rates.winograd_inner_gain.is_some());
    recursions.retain(|&recursion| {
        let base = shape.halved(recursion.levels);
        recursion.levels == 0 || base.shortest() >= shortest_base::<T>(isa, recursion)
    });
    let cost = |&recursion: &Recursion| {
        seconds::<T>(placement, isa, shape, rates, recursion)
            / WORTHWHILE.powi(recursion.levels as i32)
            / WINOGRAD_INNER_WORTHWHILE.powi(recursion.winograd_inner.into())
    };
    recursions.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("one has no levels")
}

/// The `recursion` with a breadth-first level for as long as the threads' shares are thin. Such a
/// level changes no bit of the result.
pub fn with_breadth_first(threads: usize, shape: Shape, recursion: Recursion) -> Recursion {
    let Recursion { levels, fused, form, .. } = recursion;
    let Shape { m, k, n } = shape.halved(levels);
    let largest = m.saturating_mul(k.max(n)).max(k.saturating_mul(n));
    let is_thin = |&earlier: &u32| {
        let threads = threads >> (2 * earlier);
        threads >= 4 * SMALLEST_SUB_TEAM && largest / threads < THIN_SHARE
    };
    let upper = if form == Form::Winograd && largest > 0 { levels - fused } else { 0 };
    let breadth_first = (0..upper.min(MOST_BREADTH_FIRST)).take_while(is_thin).count() as u32;
    Recursion { breadth_first, ..recursion }
}

/// The team's time for one base product.
fn base_seconds<T: Real>(
    placement: &Placement,
    isa: Isa,
    base: Shape,
    rates: Rates,
    Recursion { fused, breadth_first, winograd_inner, .. }: Recursion,
) -> f64 {
    // A breadth-first level forms four products side by side, and then three.
    let sub_teams = 3.5f64.powi(breadth_first as i32);
    let groups = (l3_groups_by_node(placement).concat().len() as f64).max(sub_teams);
    let ([_, _, area], (mr, nr)) = (areas(base), tile_size::<T>(isa));
    let group_size = placement.threads() as f64 / groups;
    let block = (area * sub_teams / groups).min(BLOCK[0].max(256.0 * group_size.sqrt()).powi(2));
    let lost = LOST_PER_PANEL[usize::from(winograd_inner)] * (mr * nr) as f64 * group_size / block;
    let share = rates
        .winograd_inner_gain
        .filter(|_| winograd_inner)
        .map_or(1.0, |gain| 1.0 / gain + EXPOSED_BY_WINOGRAD_INNER);
    let arithmetic = share * (1.0 + lost) * base.flops() / rates.flops;
    let moved = |elements: f64| 2.0 * area * elements * TERMS.powi(fused as i32);
    let [packing, updates] =
        [base.k as f64 / block.sqrt(), (base.k as f64 / BLOCK[1]).ceil()].map(moved);
    let exposed = (EXPOSED[0] * packing + EXPOSED[1] * updates) * rates.per_element::<T>();
    // A block of C stays in L3 from one panel to the next.
    (arithmetic + exposed).max((packing + moved(1.0)) * rates.in_memory::<T>() / SUSTAINED)
}

/// The time of the whole product: its base products, additions and peeled edges.
fn seconds<T: Real>(
    placement: &Placement,
    isa: Isa,
    shape: Shape,
    rates: Rates,
    recursion: Recursion,
) -> f64 {
    let (Recursion { levels, fused, winograd_inner, .. }, per_element) =
        (recursion, rates.per_element::<T>());
    let base = base_seconds::<T>(placement, isa, shape.halved(levels), rates, recursion);
    let products = 7f64.powi(levels as i32) * base;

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
    let balancing = f64::from(winograd_inner) * (a + b) * per_element;
    products + additions.sum::<f64>() + edges.sum::<f64>() + balancing
}

/// The numbers of entries in A, B and C.
fn areas(Shape { m, k, n }: Shape) -> [f64; 3] {
    [m * k, k * n, m * n].map(|area| area as f64)
}
