//! Cuts a zone into the pieces that its thread takes in turn, and that others can help with.

use std::ops::Range;

use super::Balance;

/// The part of a zone in its first piece, and the part of what is left in each later one. Pieces
/// shrink, so that all threads finish together, and the likelier help is, the smaller they are.
type Parts = [f64; 2];
const OF_EQUAL_COST: Parts = [0.75, 0.3];
const OF_EQUAL_COUNT: Parts = [0.5, 0.3];
const WITH_DEAR_GROUPS: Parts = [0.06, 0.06];

/// Some places. Where `dearness` is above zero, they are a group that may walk again, which takes
/// far longer than its interactions say.
pub struct Piece {
    pub places: Range<usize>,
    pub dearness: f64,
}

/// Joins each group's part of a zone into pieces. A group that was cut would be walked twice.
pub fn join(
    zone: &Range<usize>,
    groups: Vec<Piece>,
    balance: Balance,
    has_costs: bool,
) -> Vec<Piece> {
    let [first, later] = match balance {
        _ if groups.iter().any(|group| group.dearness > 0.0) => WITH_DEAR_GROUPS,
        Balance::CostZones if has_costs => OF_EQUAL_COST,
        _ => OF_EQUAL_COUNT,
    };
    let mut pieces = Vec::<Piece>::new();
    for group in groups {
        let has_room = |Piece { places, dearness }: &&mut Piece| {
            let part = if places.start == zone.start { first } else { later };
            let most = part * (zone.end - places.start) as f64;
            dearness.max(group.dearness) == 0.0 && (group.places.end - places.start) as f64 <= most
        };
        match pieces.last_mut().filter(has_room) {
            Some(last) => last.places.end = group.places.end,
            None => pieces.push(group),
        }
    }
    pieces
}
