//! Aligned memory whose pages belong to the thread that first writes them.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;
use memmap2::MmapMut;

use super::memory;
use crate::affinity::Team;
use crate::{Error, Result};

const HUGE_PAGE: usize = 2 << 20;

/// A zeroed slice on fresh pages. The allocator would hand back pages that another placement
/// has already touched, so each buffer is a mapping of its own.
#[derive(Debug)]
pub struct Buffer<T> {
    pages: MmapMut,
    bytes: Range<usize>,
    element: PhantomData<T>,
}

impl<T: Pod + Send + Sync> Buffer<T> {
    /// `len` zeros, on pages that nobody has touched yet.
    pub fn zeroed(len: usize) -> Result<Self> {
        let (pages, bytes) = map_pages(len.saturating_mul(size_of::<T>()))?;
        Ok(Self { pages, bytes, element: PhantomData })
    }

    /// `len` zeros, on pages near the calling thread.
    pub fn touched(len: usize) -> Result<Self> {
        let mut buffer = Self::zeroed(len)?;
        bytemuck::fill_zeroes(&mut buffer);
        Ok(buffer)
    }

    /// Takes a new length, after which the contents are arbitrary. The pages stay if they suffice.
    pub fn reuse(&mut self, len: usize) -> Result<()> {
        if len > self.capacity() {
            *self = Self::zeroed(len.saturating_add(len / 4))?;
        }
        self.bytes.end = self.bytes.start + len * size_of::<T>();
        Ok(())
    }

    /// Takes a new length and keeps the contents. Any further elements are arbitrary.
    pub fn resize(&mut self, team: &Team, len: usize) -> Result<()> {
        if len <= self.capacity() {
            return self.reuse(len);
        }
        let mut larger = Self::zeroed(0)?;
        larger.reuse(len)?;
        concatenate(team, &[self], &mut larger[..self.len()], |&value| value)?;
        *self = larger;
        Ok(())
    }

    fn capacity(&self) -> usize {
        (self.pages.len() - self.bytes.start) / size_of::<T>()
    }

    /// Exchanges the contents with those of a buffer of as many bytes, without copying.
    pub fn swap_pages<U>(&mut self, other: &mut Buffer<U>) {
        assert_eq!(self.bytes.len(), other.bytes.len());
        std::mem::swap(&mut self.pages, &mut other.pages);
        std::mem::swap(&mut self.bytes, &mut other.bytes);
    }

    /// A buffer of `value(index)`, in which each worker first touches its static share.
    pub fn from_fn(team: &Team, len: usize, value: impl Fn(usize) -> T + Sync) -> Result<Self> {
        let mut buffer = Self::zeroed(len)?;
        buffer.fill_with(team, value)?;
        Ok(buffer)
    }

    /// Has each worker set its static share to `value(index)`.
    pub fn fill_with(&mut self, team: &Team, value: impl Fn(usize) -> T + Sync) -> Result<()> {
        let len = self.len();
        team.region_with(split_mut(self, team.threads(), 1), |worker, part| {
            for (slot, index) in part.iter_mut().zip(worker.share(len)) {
                *slot = value(index);
            }
        })?;
        Ok(())
    }
}

/// A new mapping, and the `size` bytes of it to use. Large ones ask for huge pages.
pub(super) fn map_pages(size: usize) -> Result<(MmapMut, Range<usize>)> {
    let huge = size >= HUGE_PAGE / 2;
    let alignment = if huge { HUGE_PAGE } else { 1 };
    let pages =
        MmapMut::map_anon(size.saturating_add(2 * (alignment - 1)).max(1)).map_err(|error| {
            Error::Memory(format!("cannot allocate {}: {error}", memory::display(size as u64)))
        })?;
    #[cfg(target_os = "linux")]
    if huge {
        // Only a hint: a kernel without transparent huge pages refuses it.
        let _ = pages.advise(memmap2::Advice::HugePage);
    }
    let start = pages.as_ptr().align_offset(alignment);
    Ok((pages, start..start + size))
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

/// Cuts `items`, taken as rows of `width`, into the static shares of `parts` threads.
pub fn split_mut<T>(
    mut items: &mut [T],
    parts: usize,
    width: usize,
) -> impl Iterator<Item = &mut [T]> {
    let rows = items.len().checked_div(width).unwrap_or(0);
    (0..parts).map(move |part| {
        let len = crate::affinity::share(rows, parts, part).len() * width;
        items.split_off_mut(..len).expect("the shares add up to the whole")
    })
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
