//! Cuts a zone into chunks: the units of work that its owner takes in turn, and that other threads
//! can steal.

use std::ops::Range;

use super::balance::Balance;
use super::grouping::{Portion, places_of};

/// The fraction of a zone in its first chunk, and the fraction of the remainder in each later one.
/// As in OpenMP's guided schedule, chunks shrink so that all threads finish together. The likelier
/// stealing is, the smaller they are.
type Fractions = [f64; 2];
const OF_EQUAL_COST: Fractions = [0.75, 0.3];
const OF_EQUAL_COUNT: Fractions = [0.5, 0.3];
const WITH_REWALKS: Fractions = [0.06, 0.06];
/// A chunk of more bodies than this is at most this fraction of its zone. Nobody can help with a chunk
/// that has been taken, and some cost several times the mean.
const LARGE: (f64, f64) = (2048.0, 1.0 / 16.0);

/// Consecutive portions of a zone. With a `risk` above zero, it is a single group that may walk
/// again, and so take far longer than its interactions suggest.
pub struct Chunk {
    pub portions: Range<usize>,
    pub risk: f64,
}

/// Joins a `zone`'s portions into chunks. `risks` has a score for each portion, or is empty. No
/// group is split, since each part would repeat its walk.
pub fn join(zone: &[Portion], risks: &[f64], balance: Balance, has_costs: bool) -> Vec<Chunk> {
    let [first, later] = match balance {
        _ if risks.iter().any(|&risk| risk > 0.0) => WITH_REWALKS,
        Balance::CostZones if has_costs => OF_EQUAL_COST,
        _ => OF_EQUAL_COUNT,
    };
    let (mut chunks, largest) =
        (Vec::<Chunk>::new(), LARGE.0.max(LARGE.1 * places_of(zone).len() as f64));
    for next in 0..zone.len() {
        let risk = risks.get(next).copied().unwrap_or(0.0);
        let has_room = |last: &&mut Chunk| {
            let start = last.portions.start;
            let most =
                if start == 0 { first } else { later } * places_of(&zone[start..]).len() as f64;
            last.risk.max(risk) == 0.0
                && places_of(&zone[start..=next]).len() as f64 <= most.min(largest)
        };
        match chunks.last_mut().filter(has_room) {
            Some(last) => last.portions.end += 1,
            None => chunks.push(Chunk { portions: next..next + 1, risk }),
        }
    }
    chunks
}
