//! Aligned memory whose pages belong to the thread that first writes them.

use std::marker::PhantomData;
use std::ops::{AddAssign, Deref, DerefMut, Range};

use bytemuck::Pod;
use memmap2::MmapMut;

use super::memory::{Owners, map_pages};
use crate::Result;
use crate::affinity::Team;

/// A zeroed slice on fresh pages. The allocator would hand back pages that another placement
/// has already touched, so each buffer is a mapping of its own.
#[derive(Debug)]
pub struct Buffer<T> {
    pages: MmapMut,
    bytes: Range<usize>,
    element: PhantomData<T>,
}

impl<T: Pod + Send + Sync> Buffer<T> {
    /// `len` zeros, on pages that nobody has touched yet. For one thread.
    pub fn zeroed(len: usize) -> Result<Self> {
        Self::with_borders(len, std::iter::empty())
    }

    /// The same for a team whose workers will each first write their static share.
    pub fn in_shares(team: &Team, len: usize) -> Result<Self> {
        Self::in_runs(team, len, &Owners::shares(len, team.threads()))
    }

    /// The same for `owners` that will each first write their runs.
    pub fn in_runs(team: &Team, len: usize, owners: &Owners) -> Result<Self> {
        Self::with_borders(len, owners.borders(team.placement()))
    }

    fn with_borders(len: usize, borders: impl Iterator<Item = usize>) -> Result<Self> {
        let in_bytes = |items: usize| items.saturating_mul(size_of::<T>());
        let (pages, bytes) = map_pages(in_bytes(len), borders.map(in_bytes))?;
        Ok(Self { pages, bytes, element: PhantomData })
    }

    /// Zeros, on pages that their `owners` have touched.
    pub fn placed(team: &Team, owners: &Owners) -> Result<Self> {
        let mut buffer = Self::in_runs(team, owners.len(), owners)?;
        team.region_with(owners.split(&mut buffer, team.threads()), |_, runs| {
            runs.into_iter().for_each(bytemuck::fill_zeroes);
        })?;
        Ok(buffer)
    }

    /// `len` zeros, on pages near the calling thread.
    pub fn touched(len: usize) -> Result<Self> {
        let mut buffer = Self::zeroed(len)?;
        bytemuck::fill_zeroes(&mut buffer);
        Ok(buffer)
    }

    /// Takes a new length, after which the contents are arbitrary. The pages stay if they suffice.
    pub fn reuse(&mut self, team: &Team, len: usize) -> Result<()> {
        if len > self.capacity() {
            let owners = Owners::shares(len, team.threads());
            *self = Self::in_runs(team, len.saturating_add(len / 4), &owners)?;
        }
        self.set_len(len);
        Ok(())
    }

    /// Takes a new length and keeps the contents. Any further elements are arbitrary.
    pub fn resize(&mut self, team: &Team, len: usize) -> Result<()> {
        if len <= self.capacity() {
            return self.reuse(team, len);
        }
        let mut larger = Self::zeroed(0)?;
        larger.reuse(team, len)?;
        concatenate(team, &[self], &mut larger[..self.len()], |&value| value)?;
        *self = larger;
        Ok(())
    }

    /// Empties it, and makes room for `capacity` items on pages that the calling thread touches.
    pub fn restart(&mut self, capacity: usize) -> Result<()> {
        if capacity > self.capacity() {
            *self = Self::zeroed(capacity)?;
        }
        self.set_len(0);
        Ok(())
    }

    /// Adds `items` at the end, moving to more pages if it must.
    #[inline]
    pub fn append(&mut self, items: &[T]) -> Result<()> {
        let items: &[u8] = bytemuck::cast_slice(items);
        if self.bytes.end + items.len() > self.pages.len() {
            self.grow(items.len() / size_of::<T>())?;
        }
        self.pages[self.bytes.end..][..items.len()].copy_from_slice(items);
        self.bytes.end += items.len();
        Ok(())
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<()> {
        let mut larger = Self::zeroed(2 * (self.len() + more))?;
        larger.set_len(self.len());
        larger.copy_from_slice(self);
        *self = larger;
        Ok(())
    }

    fn set_len(&mut self, len: usize) {
        self.bytes.end = self.bytes.start + len * size_of::<T>();
    }

    fn capacity(&self) -> usize {
        (self.pages.len() - self.bytes.start) / size_of::<T>()
    }

    /// The mapping, and the bytes of it that hold the items.
    #[cfg(not(loom))]
    pub(super) fn into_pages(self) -> (MmapMut, Range<usize>) {
        (self.pages, self.bytes)
    }

    /// Exchanges the contents with those of a buffer of as many bytes, without copying.
    pub fn swap_pages<U>(&mut self, other: &mut Buffer<U>) {
        assert_eq!(self.bytes.len(), other.bytes.len());
        std::mem::swap(&mut self.pages, &mut other.pages);
        std::mem::swap(&mut self.bytes, &mut other.bytes);
    }

    /// A buffer of `value(index)`, in which each worker first touches its static share.
    pub fn from_fn(team: &Team, len: usize, value: impl Fn(usize) -> T + Sync) -> Result<Self> {
        let mut buffer = Self::in_shares(team, len)?;
        buffer.fill_with(team, value)?;
        Ok(buffer)
    }

    /// Takes a new length and sets every item, in the same pages if they suffice.
    pub fn refill(
        &mut self,
        team: &Team,
        len: usize,
        value: impl Fn(usize) -> T + Sync,
    ) -> Result<()> {
        self.reuse(team, len)?;
        fill(team, self, value)
    }

    /// Has each worker set its static share to `value(index)`.
    pub fn fill_with(&mut self, team: &Team, value: impl Fn(usize) -> T + Sync) -> Result<()> {
        fill(team, self, value)
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.pages[self.bytes.clone()])
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.pages[self.bytes.clone()])
    }
}

/// Has each worker set its static share of `items` to `value(index)`.
pub fn fill<T: Send>(
    team: &Team,
    items: &mut [T],
    value: impl Fn(usize) -> T + Sync,
) -> Result<()> {
    let len = items.len();
    team.region_with(split_mut(items, team.threads(), 1), |worker, part| {
        for (slot, index) in part.iter_mut().zip(worker.share(len)) {
            *slot = value(index);
        }
    })?;
    Ok(())
}

/// Has the team fill `whole` with what `make` gives for each item of the `pieces`, in order.
pub fn concatenate<S: Sync, T: Send>(
    team: &Team,
    pieces: &[&[S]],
    whole: &mut [T],
    make: impl Fn(&S) -> T + Sync,
) -> Result<()> {
    let len = whole.len();
    team.region_with(split_mut(whole, team.threads(), 1), |worker, part| {
        let items = pieces.iter().copied().flatten().skip(worker.share(len).start);
        part.iter_mut().zip(items).for_each(|(slot, item)| *slot = make(item));
    })?;
    Ok(())
}

/// Has each thread free what it allocated. One thread would miss its cache for every item.
pub fn release<T: Send>(team: &Team, items: Vec<T>) -> Result<()> {
    Ok(team.region_with(items, |_, item| drop(item)).map(drop)?)
}

/// Cuts `items`, taken as rows of `width`, into the static shares of `parts` threads, for
/// [`Team::region_with`]. Worker `t` gets the rows of [`Worker::share`](crate::affinity::Worker::share).
pub fn split_mut<T>(
    mut items: &mut [T],
    parts: usize,
    width: usize,
) -> impl Iterator<Item = &mut [T]> {
    let rows = items.len().checked_div(width).unwrap_or(0);
    // One thread does this before a region, so it divides only once.
    let (fewest, longer) = (rows / parts.max(1), rows % parts.max(1));
    (0..parts).map(move |part| {
        let len = (fewest + usize::from(part < longer)) * width;
        items.split_off_mut(..len).expect("the shares add up to the whole")
    })
}

/// Where each of some parts of these `lengths` starts, and the last ends.
pub fn edges_of<N: AddAssign + Copy + Default>(lengths: impl IntoIterator<Item = N>) -> Vec<N> {
    let mut end = N::default();
    let ends = [end].into_iter().chain(lengths).map(|length| {
        end += length;
        end
    });
    ends.collect()
}

/// The parts of `items` between successive `edges`, which ascend.
pub fn split_at_edges<'a, T>(
    items: &'a mut [T],
    edges: &[usize],
) -> impl Iterator<Item = &'a mut [T]> {
    let mut rest = &mut items[edges[0]..];
    edges.windows(2).map(move |ends| {
        rest.split_off_mut(..ends[1] - ends[0]).expect("the edges lie within the items")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn appending_keeps_the_contents_as_it_outgrows_its_pages() {
        let mut buffer = Buffer::<u32>::zeroed(5).unwrap();
        buffer.restart(3).unwrap();
        (0..3000).for_each(|pair| buffer.append(&[2 * pair, 2 * pair + 1]).unwrap());
        assert!(buffer.iter().copied().eq(0..6000));
    }
}
