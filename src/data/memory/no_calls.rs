//! Systems without Linux's NUMA calls, which count as forbidding them.

use std::io::{ErrorKind::Unsupported, Result};

pub fn thread_policy() -> Result<(i32, Vec<usize>)> {
    Err(Unsupported.into())
}

pub fn set_thread_policy(_mode: i32, _nodes: &[usize]) -> Result<()> {
    Err(Unsupported.into())
}

pub fn nodes_of(_addresses: &[usize]) -> Result<Vec<Option<usize>>> {
    Err(Unsupported.into())
}

pub fn prefer_huge_pages<T>(_: &Vec<T>) {}
