//! What stands for `link.rs` in a build without MPI: a type that has no values.

use anyhow::{Result, bail};

use super::notices::{Arrived, Failure};

const NO_MPI: &str = "this manycore was built without MPI, so each rank would run a copy of its \
                      own; build it with `--features mpi`, or start one process";

pub enum Link {}

impl Link {
    pub fn connect() -> Result<Self> {
        bail!(NO_MPI)
    }

    pub fn place(&self) -> (usize, usize) {
        match *self {}
    }

    pub fn hosts(&self) -> Vec<usize> {
        match *self {}
    }

    pub fn stop_spinning(&self) {}

    pub fn all_gather(&self, _own: &[u8], _all: &mut [u8]) {}

    pub fn all_to_all(&self, _outgoing: &[u64], _incoming: &mut [u64]) {}

    pub fn broadcast(&self, _bytes: &mut [u8]) {}

    pub fn sum_at_root<T>(&self, _values: &mut [T]) {}

    pub fn max(&self, _values: &mut [f64]) {}

    pub fn transfer(&self, _: &[(usize, &[u8])], _: Vec<(usize, &mut [u8])>, _: Arrived) {}

    pub fn first_failure(&self, _own: Option<&str>) -> Option<Failure> {
        match *self {}
    }

    pub fn disconnect(&self) {}
}

/// A number that MPI can add.
pub trait Number {}

impl<T> Number for T {}

pub fn partition(_starts: &[i32], _neighbours: &[i32], _parts: i32) -> Result<Vec<i32>> {
    bail!(NO_MPI)
}
