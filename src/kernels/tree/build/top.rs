//! Finishes the few cells whose children belong to several threads, in log T rounds.

use crate::Result;
use crate::affinity::Team;
use crate::data::{release, split_at_edges};

/// Each round finishes cells up to this many times as large as the last did.
const ROUND_GROWTH: usize = 4;

/// A cell whose entries, from `start` in a table, depend on other threads. `items` has room for
/// them.
pub struct Waiting<V> {
    pub start: usize,
    pub bodies: usize,
    pub items: V,
}

/// Computes the `table` entries of the cells that are `waiting`, in a tree of `len` bodies. Each
/// thread owns the entries between two `edges`. `finish(table, start, items, done)` fills one
/// cell's `items`. A child of more than `done` bodies may still be waiting, and `finish` must then
/// compute that too.
pub fn finish_top<T: Copy + Send + Sync, V: AsMut<[T]> + Send>(
    team: &Team,
    (table, edges): (&mut [T], &[usize]),
    mut waiting: Vec<Vec<Waiting<V>>>,
    len: usize,
    finish: impl Fn(&[T], usize, &mut [T], usize) + Sync,
) -> Result<()> {
    let (mut done, mut largest) = (0, len.div_ceil(team.threads()).max(1));
    loop {
        largest = largest.saturating_mul(ROUND_GROWTH);
        team.region_with(&mut waiting, |_, own| {
            for cell in own.iter_mut().filter(|cell| cell.bodies <= largest) {
                finish(table, cell.start, cell.items.as_mut(), done);
            }
        })?;
        let parts = split_at_edges(table, edges).zip(&mut waiting);
        team.region_with(parts, |worker, (part, own)| {
            for mut cell in own.extract_if(.., |cell| cell.bodies <= largest) {
                let items = cell.items.as_mut();
                part[cell.start - edges[worker.index()]..][..items.len()].copy_from_slice(items);
            }
        })?;
        if largest >= len {
            return release(team, waiting);
        }
        done = largest;
    }
}
