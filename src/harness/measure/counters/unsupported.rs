//! Systems without perf events.

use std::io;

use super::events::Counts;

pub enum Events {}

impl Events {
    pub fn hardware(_cpu: Option<usize>) -> io::Result<Self> {
        Err(io::Error::other("they need Linux"))
    }

    pub fn read(self) -> io::Result<Counts> {
        match self {}
    }
}

pub fn allow_many_files() {}
