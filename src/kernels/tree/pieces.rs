//! Cuts a zone into the pieces that its thread takes in turn, and that others can help with.

use std::ops::Range;

use super::balance::Balance;
use super::grouping::{Portion, places_of};

/// The part of a zone in its first piece, and the part of what is left in each later one. Pieces
/// shrink, so that all threads finish together, and the likelier help is, the smaller they are.
type Parts = [f64; 2];
const OF_EQUAL_COST: Parts = [0.75, 0.3];
const OF_EQUAL_COUNT: Parts = [0.5, 0.3];
const WITH_DEAR_GROUPS: Parts = [0.06, 0.06];

/// Some of a zone's portions. Where `dearness` is above zero, it is one group that may walk again,
/// which takes far longer than its interactions say.
pub struct Piece {
    pub portions: Range<usize>,
    pub dearness: f64,
}

/// Joins a `zone`'s portions into pieces, given the `dearness` of each or of none. A group that was
/// cut would be walked twice.
pub fn join(zone: &[Portion], dearness: &[f64], balance: Balance, has_costs: bool) -> Vec<Piece> {
    let [first, later] = match balance {
        _ if dearness.iter().any(|&dearness| dearness > 0.0) => WITH_DEAR_GROUPS,
        Balance::CostZones if has_costs => OF_EQUAL_COST,
        _ => OF_EQUAL_COUNT,
    };
    let mut pieces = Vec::<Piece>::new();
    for next in 0..zone.len() {
        let dearness = dearness.get(next).copied().unwrap_or(0.0);
        let has_room = |last: &&mut Piece| {
            let start = last.portions.start;
            let most =
                if start == 0 { first } else { later } * places_of(&zone[start..]).len() as f64;
            last.dearness.max(dearness) == 0.0
                && places_of(&zone[start..=next]).len() as f64 <= most
        };
        match pieces.last_mut().filter(has_room) {
            Some(last) => last.portions.end += 1,
            None => pieces.push(Piece { portions: next..next + 1, dearness }),
        }
    }
    pieces
}
