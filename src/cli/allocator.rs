//! The binaries' allocator.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

use super::launch::ERROR;

/// The system's allocator, except that running out of memory is an error like any other, where
/// Rust would abort. Cases are refused beforehand by an estimate, but what a tree or a file takes
/// depends on the data.
pub struct Allocator;

// SAFETY: every call goes to `System` with the same arguments, and its result comes back unchanged.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of this method.
        or_exit(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        or_exit(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as in `alloc`.
        or_exit(unsafe { System.realloc(block, layout, size) }, size)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn or_exit(block: *mut u8, bytes: usize) -> *mut u8 {
    if block.is_null() { exit(bytes) } else { block }
}

/// Allocates nothing. The lock is never released, so only one thread reports.
#[cold]
fn exit(bytes: usize) -> ! {
    let mut stderr = std::io::stderr().lock();
    let _ = writeln!(stderr, "error: out of memory: cannot allocate {bytes} more bytes");
    // SAFETY: `_exit` takes an integer, and runs no handler that could allocate.
    unsafe { libc::_exit(ERROR.into()) }
}
