//! Rectangular parts of a matrix, for threads that share it.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;

use crate::affinity::Touches;

/// A rectangle of a matrix, without the right to touch it. Anyone may copy and cut it.
/// [`read`](Self::read) and [`write`](Self::write) give access, on the promise that no other thread
/// is in the way.
#[derive(Clone, Copy, Debug)]
pub struct RawView<'a, T> {
    start: *mut T,
    rows: usize,
    columns: usize,
    stride: usize,
    writable: bool,
    memory: PhantomData<&'a [T]>,
}

// SAFETY: a raw view is only an address; each access goes through a promise about other threads.
unsafe impl<T: Send + Sync> Send for RawView<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for RawView<'_, T> {}

impl<'a, T: Copy> RawView<'a, T> {
    /// `elements` as rows of `columns`, for reading only.
    pub fn of(elements: &'a [T], rows: usize, columns: usize) -> Self {
        assert!(rows.checked_mul(columns).is_some_and(|len| len <= elements.len()));
        let start = elements.as_ptr().cast_mut();
        Self { start, rows, columns, stride: columns, writable: false, memory: PhantomData }
    }

    /// `elements` as rows of `columns`.
    pub fn of_mut(elements: &'a mut [T], rows: usize, columns: usize) -> Self {
        assert!(rows.checked_mul(columns).is_some_and(|len| len <= elements.len()));
        let start = elements.as_mut_ptr();
        Self { start, rows, columns, stride: columns, writable: true, memory: PhantomData }
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The distance between rows, in elements.
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Tells virtual time that it is read or written.
    pub fn log(&self, log: &mut Touches, is_write: bool) {
        log.rows(self.start, [self.rows, self.columns, self.stride], is_write);
    }

    /// Whether both have the same extents and stride.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.rows, self.columns, self.stride) == (other.rows, other.columns, other.stride)
    }

    /// Where an element is, or would be: for prefetching, and for foreign libraries.
    #[inline(always)]
    pub fn address(&self, row: usize, column: usize) -> *mut T {
        self.start.wrapping_add(row * self.stride + column)
    }

    #[inline(always)]
    pub fn part(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && columns.end <= self.columns);
        Self {
            start: self.address(rows.start, columns.start),
            rows: rows.len(),
            columns: columns.len(),
            ..self
        }
    }

    /// # Safety
    /// No thread writes these elements while the view, or a row of it, is in use.
    #[inline(always)]
    pub unsafe fn read(self) -> View<'a, T> {
        View(self)
    }

    /// # Safety
    /// Nothing else reads or writes these elements while the view is in use.
    #[inline(always)]
    pub unsafe fn write(self) -> ViewMut<'a, T> {
        assert!(self.writable);
        ViewMut(self)
    }
}

/// A rectangle that nobody is writing.
#[derive(Clone, Copy, Debug)]
pub struct View<'a, T>(RawView<'a, T>);

impl<'a, T: Copy> View<'a, T> {
    /// `elements` as rows of `columns`.
    pub fn of(elements: &'a [T], rows: usize, columns: usize) -> Self {
        Self(RawView::of(elements, rows, columns))
    }

    #[inline(always)]
    pub fn raw(&self) -> &RawView<'a, T> {
        &self.0
    }

    #[inline(always)]
    pub fn part(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self(self.0.part(rows, columns))
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &'a [T] {
        assert!(row < self.0.rows);
        // SAFETY: the row lies inside the view, which `RawView::read` promised nobody writes.
        unsafe { std::slice::from_raw_parts(self.0.address(row, 0), self.0.columns) }
    }
}

/// A rectangle that this thread has to itself.
#[derive(Debug)]
pub struct ViewMut<'a, T>(RawView<'a, T>);

impl<'a, T: Copy> ViewMut<'a, T> {
    #[inline(always)]
    pub fn raw(&self) -> &RawView<'a, T> {
        &self.0
    }

    /// The entries of part of a matrix that has one column.
    pub fn column(&mut self) -> &mut [T] {
        assert_eq!((self.0.columns, self.0.stride), (1, 1));
        // SAFETY: they lie side by side in the view, which `RawView::write` promised is ours alone.
        unsafe { std::slice::from_raw_parts_mut(self.0.start, self.0.rows) }
    }

    #[inline(always)]
    pub fn row(&mut self, row: usize) -> &mut [T] {
        assert!(row < self.0.rows);
        // SAFETY: the row lies inside the view, which `RawView::write` promised is ours alone.
        unsafe { std::slice::from_raw_parts_mut(self.0.address(row, 0), self.0.columns) }
    }
}
