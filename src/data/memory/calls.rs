//! Linux's calls for NUMA policies and for finding and sizing pages. Containers often forbid them.
#![allow(unsafe_code)]

use std::io;

use libc::{c_int, c_long, c_ulong};

/// The most nodes that Linux can be built for.
const MAX_NODES: usize = 1024;
const WORD_BITS: usize = c_ulong::BITS as usize;
/// The bits above these modify a mode.
const MODE_BITS: c_int = 0xff;

type Mask = [c_ulong; MAX_NODES / WORD_BITS];

/// Asks for huge pages under a large vector that is about to be filled, which spares most of its page
/// faults. It is only a hint.
pub fn prefer_huge_pages<T>(vector: &Vec<T>) {
    const LEAST_BYTES: usize = 4 << 20;
    let (start, bytes) = (vector.as_ptr().addr(), vector.capacity() * size_of::<T>());
    let first = start - start % rustix::param::page_size();
    if bytes >= LEAST_BYTES {
        let page = vector.as_ptr().with_addr(first).cast_mut().cast();
        // SAFETY: these pages are mapped, and this advice changes neither their contents nor their rights.
        unsafe { libc::madvise(page, start + bytes - first, libc::MADV_HUGEPAGE) };
    }
}

/// The calling thread's mode, as set_mempolicy(2) numbers them, and its nodes.
pub fn thread_policy() -> io::Result<(i32, Vec<usize>)> {
    let (mut mode, mut mask, none): (c_int, _, c_ulong) = (0, Mask::default(), 0);
    // SAFETY: the call writes one integer, and at most `MAX_NODES` bits of the mask.
    check(unsafe {
        libc::syscall(libc::SYS_get_mempolicy, &raw mut mode, &raw mut mask, MAX_NODES, none, none)
    })?;
    let is_set = |node: &usize| mask[node / WORD_BITS] >> (node % WORD_BITS) & 1 == 1;
    Ok((mode & MODE_BITS, (0..MAX_NODES).filter(is_set).collect()))
}

/// Governs the pages that the calling thread, and the threads that it starts, touch from now on.
pub fn set_thread_policy(mode: i32, nodes: &[usize]) -> io::Result<()> {
    let mut mask = Mask::default();
    for node in nodes {
        let word = mask.get_mut(node / WORD_BITS).ok_or(io::ErrorKind::InvalidInput)?;
        *word |= 1 << (node % WORD_BITS);
    }
    // SAFETY: the call reads one bit fewer than it is told, and so exactly the mask.
    check(unsafe {
        libc::syscall(libc::SYS_set_mempolicy, c_long::from(mode), &raw const mask, MAX_NODES + 1)
    })
}

/// The node of the page at each address; `None` for a page that is not in memory.
pub fn nodes_of(addresses: &[usize]) -> io::Result<Vec<Option<usize>>> {
    let (mut nodes, none): (Vec<c_int>, c_ulong) = (vec![0; addresses.len()], 0);
    let (count, pages) = (addresses.len(), addresses.as_ptr());
    // SAFETY: without targets nothing moves; the call reads `count` addresses, follows none of
    // them, and writes as many integers.
    check(unsafe {
        libc::syscall(libc::SYS_move_pages, none, count, pages, none, nodes.as_mut_ptr(), none)
    })?;
    Ok(nodes.into_iter().map(|node| node.try_into().ok()).collect())
}

fn check(status: c_long) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
