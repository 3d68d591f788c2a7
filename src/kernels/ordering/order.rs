//! Permutations of data, found on the team.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use bytemuck::Pod;

use super::cube::Bounds;
use super::curve::Curve;
use super::gather::gather;
use super::sort::sample_sort;
use crate::Result;
use crate::affinity::Team;
use crate::data::{Buffer, random};
use crate::error::require;

/// A permutation of fewer than 2³² items, numbered from zero. None depends on the team.
#[derive(Debug)]
pub struct Order(Buffer<u32>);

impl Order {
    /// Along a curve through the points' bounding cube, with 21 bits an axis. Points that all have
    /// the same x, y or z follow the plane curve.
    pub fn along_curve(
        team: &Team,
        curve: Curve,
        len: usize,
        position: impl Fn(usize) -> [f64; 3] + Sync,
    ) -> Result<Self> {
        const CELLS: u32 = 1 << 21;
        let bounds = Bounds::on_team(team, len, &position)?;
        let flat = (0..3).find(|&axis| bounds.low[axis] == bounds.high[axis]);
        let scale = f64::from(CELLS) / bounds.extent();
        Self::by_key(team, len, &|item| {
            let point = position(item);
            let cell =
                |axis: usize| (((point[axis] - bounds.low[axis]) * scale) as u32).min(CELLS - 1);
            match flat {
                Some(axis) => curve.key_2d([cell((axis + 1) % 3), cell((axis + 2) % 3)]),
                None => curve.key_3d([0, 1, 2].map(cell)),
            }
        })
    }

    /// A shuffle, which is the same for the same seed.
    pub fn random(team: &Team, len: usize, seed: u64) -> Result<Self> {
        Self::by_key(team, len, &|item| random::hash(seed, item as u64))
    }

    /// In the order in which `pairs` first name the items. Those in no pair come last.
    pub fn first_touch(team: &Team, len: usize, pairs: &[[u32; 2]]) -> Result<Self> {
        check_pairs(team, len, pairs)?;
        // Complemented, so that zero means untouched.
        let (ends, earliest) = (pairs.as_flattened(), bytemuck::zeroed_vec::<AtomicU64>(len));
        team.region(|worker| {
            for end in worker.share(ends.len()) {
                // Relaxed: the end of the region publishes the result.
                let (slot, time) = (&earliest[ends[end] as usize], !(end as u64));
                if slot.load(Relaxed) < time {
                    slot.fetch_max(time, Relaxed);
                }
            }
        })?;
        Self::by_key(team, len, &|item| !earliest[item].load(Relaxed))
    }

    /// The item at each place.
    pub fn items(&self) -> &[u32] {
        &self.0
    }

    /// The order whose [`items`](Self::items) are the place of each item in this one.
    pub fn inverse(&self, team: &Team) -> Result<Self> {
        let (items, places) = (self.items(), bytemuck::zeroed_vec::<AtomicU32>(self.0.len()));
        team.region(|worker| {
            for place in worker.share(items.len()) {
                places[items[place] as usize].store(place as u32, Relaxed);
            }
        })?;
        Self::from_fn(team, items.len(), |item| places[item].load(Relaxed))
    }

    /// By ascending key, and by number where keys are equal.
    pub(crate) fn by_key(
        team: &Team,
        len: usize,
        key: &(dyn Fn(usize) -> u64 + Sync),
    ) -> Result<Self> {
        check_len(len)?;
        let entry = |item| u128::from(key(item)) << 64 | item as u128;
        let mut entries = Buffer::from_fn(team, len, entry)?;
        sample_sort(team, &mut entries, &mut Buffer::in_shares(team, len)?)?;
        let entries = &entries[..];
        Self::from_fn(team, len, |place| entries[place] as u32)
    }

    pub(super) fn from_fn(
        team: &Team,
        len: usize,
        item: impl Fn(usize) -> u32 + Sync,
    ) -> Result<Self> {
        Buffer::from_fn(team, len, item).map(Self)
    }

    /// Puts `values` in this order, with `spare` as scratch space.
    pub(crate) fn apply<T: Pod + Send + Sync>(
        &self,
        team: &Team,
        values: &mut Buffer<T>,
        spare: &mut Buffer<T>,
    ) -> Result<()> {
        let items = self.items();
        gather(team, values, spare, |place| items[place] as usize)?;
        std::mem::swap(values, spare);
        Ok(())
    }
}

fn check_len(len: usize) -> Result<()> {
    require!(len < u32::MAX as usize, "an order has fewer than {} items, not {len}", u32::MAX);
    Ok(())
}

pub(super) fn check_pairs(team: &Team, len: usize, pairs: &[[u32; 2]]) -> Result<()> {
    check_len(len)?;
    let highest =
        team.region(|worker| pairs[worker.share(pairs.len())].as_flattened().iter().max())?;
    if let Some(&item) = highest.into_iter().flatten().max() {
        require!((item as usize) < len, "a pair names item {item}, and there are only {len}");
    }
    Ok(())
}
