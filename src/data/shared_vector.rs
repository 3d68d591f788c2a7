//! A vector that threads read while others write it, without a data race.
#![allow(unsafe_code)]

use std::borrow::Cow;
use std::ops::Deref;
#[cfg(not(loom))]
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[cfg(loom)]
use loom::sync::atomic::AtomicU64;

use super::memory::Owners;
use crate::Result;
use crate::affinity::Team;

/// An `f64` whose loads and stores are atomic but unordered, and so cost what plain ones do.
/// Flags and barriers supply the order.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct SharedF64(AtomicU64);

impl SharedF64 {
    #[inline(always)]
    pub fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    #[inline(always)]
    pub fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Relaxed);
    }
}

#[cfg(not(loom))]
#[derive(Debug)]
pub struct SharedVector {
    pages: memmap2::MmapRaw,
    bytes: std::ops::Range<usize>,
}

#[cfg(not(loom))]
impl SharedVector {
    /// Zeros, on pages that their `owners` have touched.
    pub fn placed(team: &Team, owners: &Owners) -> Result<Self> {
        let (pages, bytes) = super::Buffer::<f64>::placed(team, owners)?.into_pages();
        Ok(Self { pages: pages.into(), bytes })
    }
}

#[cfg(not(loom))]
impl Deref for SharedVector {
    type Target = [SharedF64];

    #[inline]
    fn deref(&self) -> &[SharedF64] {
        let start = self.pages.as_mut_ptr().wrapping_add(self.bytes.start);
        // SAFETY: the range is page-aligned and inside our mapping, any bits are a valid atomic,
        // and the memory is reached in no other way.
        unsafe {
            std::slice::from_raw_parts(start.cast(), self.bytes.len() / size_of::<SharedF64>())
        }
    }
}

#[cfg(loom)]
#[derive(Debug)]
pub struct SharedVector(Vec<SharedF64>);

#[cfg(loom)]
impl SharedVector {
    pub fn zeroed(len: usize) -> Self {
        Self((0..len).map(|_| SharedF64::default()).collect())
    }

    pub fn placed(_: &Team, owners: &Owners) -> Result<Self> {
        Ok(Self::zeroed(owners.len()))
    }
}

#[cfg(loom)]
impl Deref for SharedVector {
    type Target = [SharedF64];

    fn deref(&self) -> &[SharedF64] {
        &self.0
    }
}

/// Shared values as plain ones, for SIMD loads. Loom checks the claim by loading each.
///
/// # Safety
/// Every write to them happened before this call, or happens after the result is dropped.
#[inline]
pub unsafe fn settled(values: &[SharedF64]) -> Cow<'_, [f64]> {
    if cfg!(loom) {
        return values.iter().map(SharedF64::get).collect();
    }
    // SAFETY: an `AtomicU64` has the size and at least the alignment of an `f64`, and plain reads
    // race only with writes, which the caller rules out.
    Cow::Borrowed(unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) })
}

/// Sets shared values to as many plain ones, by SIMD stores.
///
/// # Safety
/// Every other access to them happened before this call, or happens after it.
#[inline]
pub unsafe fn overwrite(shared: &[SharedF64], values: &[f64]) {
    assert_eq!(shared.len(), values.len());
    if cfg!(loom) {
        return shared.iter().zip(values).for_each(|(shared, &value)| shared.set(value));
    }
    // SAFETY: as in `settled`, and an atomic may be written through a shared reference.
    unsafe { shared.as_ptr().cast::<f64>().cast_mut().copy_from(values.as_ptr(), values.len()) };
}
