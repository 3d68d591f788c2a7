//! Chooses the number of levels, and the inner product, from a model of their cost on this team.
//!
//! A level saves an eighth of the arithmetic and adds passes over memory. Cores multiply the
//! arithmetic but share the memory, so the more threads there are, the fewer levels pay. Nothing
//! is timed, so the same product on the same machine always gives the same bits.

use super::schedule::{Form, Recursion};
use super::settings::Settings;
use crate::affinity::{Placement, Team};
use crate::kernels::gemm::registers::inner_product;
use crate::kernels::gemm::{Shape, native};
use crate::kernels::shared::last_level::l3_share;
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
const BARRIER_SECONDS: f64 = 2e-6;
/// The time that a thread loses on each panel, in tiles, because it starts on a cold block of B.
const LOST_PER_PANEL: usize = 6;
/// The same for each round, in which it waits for the last chunk.
const LOST_PER_ROUND: usize = 10;
/// What Winograd's inner product adds for each panel: the thread reads a whole cold micro-panel of
/// B, to find its correction terms.
const LOST_TO_CORRECTIONS: usize = 10;
/// A level may be breadth first only while each thread has fewer entries of a base product than
/// this. Such a level triples its temporaries, and this bounds that memory by the size of the team.
const THIN_SHARE: usize = 1 << 14;
const MOST_BREADTH_FIRST: u32 = 2;
/// One core of a server, with its share of the memory.
const USUAL_CORE: Rates = Rates { flops: 50e9, bytes: 5e9, winograd_inner_gain: None };
/// A core's flops a second for each lane of its vectors: two multiply-add units at 3 GHz.
const FLOPS_PER_LANE: f64 = 12e9;
/// The bytes a second that one core can draw from L3, and from memory.
const CORE_FROM_CACHE: f64 = 60e9;
const CORE_FROM_MEMORY: f64 = 30e9;
/// A NUMA node's memory gives this much, and this much more for each core in use.
const NODE_BANDWIDTH: [f64; 2] = [50e9, 3e9];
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
    fn nominal<T: Real>(team: &Team, settings: &Settings, shape: Shape) -> Self {
        let placement = team.placement();
        let (cores, nodes) = (placement.cores() as f64, placement.nodes().len() as f64);
        let cache = l3_share(placement) * placement.threads();
        let bytes = if areas(shape)[2] * size_of::<T>() as f64 <= cache as f64 {
            cores * CORE_FROM_CACHE
        } else if team.is_simulated() {
            // In virtual time each thread has the real memory to itself.
            cores * CORE_FROM_MEMORY
        } else {
            (cores * CORE_FROM_MEMORY).min(nodes * NODE_BANDWIDTH[0] + cores * NODE_BANDWIDTH[1])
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
pub fn choose<T: Real>(team: &Team, settings: &Settings, shape: Shape) -> Recursion {
    if most_levels(shape) == 0 {
        return settings.recursion(0);
    }
    cheapest::<T>(team.placement(), settings, shape, Rates::nominal::<T>(team, settings, shape))
}

/// Each number of levels that may pay, and if `or_winograd_inner` each with Winograd's inner
/// product too.
pub fn candidates<T: Real>(
    placement: &Placement,
    settings: &Settings,
    shape: Shape,
    or_winograd_inner: bool,
) -> Vec<Recursion> {
    let all =
        (0..=most_levels(shape)).flat_map(|levels| settings.recursions(levels, or_winograd_inner));
    all.map(|recursion| with_breadth_first::<T>(placement, settings.isa, shape, recursion))
        .collect()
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
        candidates::<T>(placement, settings, shape, rates.winograd_inner_gain.is_some());
    recursions.retain(|&recursion| {
        let base = shape.halved(recursion.levels);
        recursion.levels == 0 || base.shortest() >= shortest_base::<T>(isa, recursion)
    });
    least_costly(recursions.into_iter(), |recursion| {
        seconds::<T>(placement, isa, shape, rates, recursion)
            / WORTHWHILE.powi(recursion.levels as i32)
            / WINOGRAD_INNER_WORTHWHILE.powi(recursion.winograd_inner.into())
    })
}

/// The `recursion` with as many breadth-first levels as pay. They change no bit of the result.
pub fn with_breadth_first<T: Real>(
    placement: &Placement,
    isa: Isa,
    shape: Shape,
    recursion: Recursion,
) -> Recursion {
    let threads = placement.threads();
    let most = most_breadth_first(shape, threads, recursion)
        .breadth_first
        .min(native::most_sub_teams(placement).ilog(4));
    if most == 0 {
        return recursion;
    }
    let [flops, bytes] = [USUAL_CORE.flops, USUAL_CORE.bytes].map(|rate| rate * threads as f64);
    least_costly(
        (0..=most).map(|breadth_first| Recursion { breadth_first, ..recursion }),
        |recursion| {
            seconds::<T>(placement, isa, shape, Rates { flops, bytes, ..USUAL_CORE }, recursion)
                / WORTHWHILE.powi(recursion.breadth_first as i32)
        },
    )
}

/// The `recursion` with the most breadth-first levels that [`with_breadth_first`] may give to so
/// many threads.
pub fn most_breadth_first(shape: Shape, threads: usize, recursion: Recursion) -> Recursion {
    let Recursion { levels, fused, form, .. } = recursion;
    let Shape { m, k, n } = shape.halved(levels);
    let largest = m.saturating_mul(k.max(n)).max(k.saturating_mul(n));
    let is_thin = |&breadth_first: &u32| {
        let of_a_sub_team = threads >> (2 * breadth_first);
        of_a_sub_team >= 4 && largest / of_a_sub_team < THIN_SHARE
    };
    let upper = if form == Form::Winograd && largest > 0 { levels - fused } else { 0 };
    Recursion {
        breadth_first: (0..upper.min(MOST_BREADTH_FIRST)).take_while(is_thin).count() as u32,
        ..recursion
    }
}

fn least_costly(
    all: impl Iterator<Item = Recursion>,
    cost: impl Fn(Recursion) -> f64,
) -> Recursion {
    let costed = all.map(|recursion| (cost(recursion), recursion));
    costed.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is always the plainest").1
}

/// The time that so many `sub_teams` take for one base product each, side by side.
fn base_seconds<T: Real>(
    placement: &Placement,
    isa: Isa,
    (base, sub_teams): (Shape, usize),
    rates: Rates,
    Recursion { fused, winograd_inner, .. }: Recursion,
) -> f64 {
    let (blocking, submatrices) =
        native::plan::<T>(placement, isa, (base, sub_teams), winograd_inner);
    let (mut slowest, mut packed, mut barriers) = (0, 0, 0);
    let k_panels = base.k.div_ceil(blocking.kc);
    for submatrix in submatrices.iter().flatten() {
        let (rows, columns) = (submatrix.rows.len(), submatrix.columns.len());
        let [mc, nc] = blocking.mc_nc(submatrix);
        let (down, across) = (rows.div_ceil(mc), columns.div_ceil(nc));
        let tiles = rows.div_ceil(blocking.mr) * columns.div_ceil(blocking.nr);
        let panels_per_round = blocking.panels_per_round(submatrix, 7usize.pow(fused));
        let per_panel = LOST_PER_PANEL + usize::from(winograd_inner) * LOST_TO_CORRECTIONS;
        let lost = (per_panel + LOST_PER_ROUND / panels_per_round) * down * across;
        slowest = slowest.max(tiles.div_ceil(submatrix.threads.len()) + lost);
        packed += (rows * across + columns * down) * base.k;
        barriers = barriers.max((down * across * k_panels).div_ceil(panels_per_round));
    }
    let covered = slowest * placement.threads() * blocking.mr * blocking.nr;
    let share = rates
        .winograd_inner_gain
        .filter(|_| winograd_inner)
        .map_or(1.0, |gain| 1.0 / gain + EXPOSED_BY_WINOGRAD_INNER);
    let arithmetic = share * 2.0 * covered as f64 * base.k as f64 / rates.flops;
    let [packing, updates] = [packed as f64, 2.0 * (sub_teams * k_panels) as f64 * areas(base)[2]]
        .map(|moved| moved * TERMS.powi(fused as i32));
    let exposed = (EXPOSED[0] * packing + EXPOSED[1] * updates) * rates.per_element::<T>();
    (arithmetic + exposed).max((packing + updates) * rates.in_memory::<T>() / SUSTAINED)
        + barriers as f64 * BARRIER_SECONDS
}

/// The time of the whole product: its base products, additions and peeled edges.
fn seconds<T: Real>(
    placement: &Placement,
    isa: Isa,
    shape: Shape,
    rates: Rates,
    recursion: Recursion,
) -> f64 {
    let (Recursion { levels, fused, breadth_first, winograd_inner, .. }, per_element) =
        (recursion, rates.per_element::<T>());
    // A breadth-first level forms four products side by side, and then three.
    let steps = (0..1usize << breadth_first).map(|fours| {
        let sub_teams =
            4usize.pow(fours.count_ones()) * 3usize.pow(breadth_first - fours.count_ones());
        base_seconds::<T>(placement, isa, (shape.halved(levels), sub_teams), rates, recursion)
    });
    let products = 7f64.powi((levels - breadth_first) as i32) * steps.sum::<f64>();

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
