//! Where a program runs: one team, and perhaps other ranks with theirs.

use std::ops::Range;

use bytemuck::Pod;

use super::Ranks;
use crate::affinity::{Placement, Policy, Team, share};
use crate::simd::Isa;
use crate::{Error, Result};

/// This process's team, and its place among the ranks that an MPI launcher started.
///
/// Every rank must make the same calls in the same order, on its main thread.
pub struct Job<'a> {
    pub(crate) team: &'a Team,
    pub(crate) ranks: Ranks,
    pub(crate) isa: Isa,
}

impl<'a> Job<'a> {
    /// One rank, on a team of your own.
    pub fn alone(team: &'a Team) -> Self {
        Self { team, ranks: Ranks::default(), isa: Isa::default() }
    }

    /// Joins the other ranks, if there are any, and runs `program` with a thread on each CPU of this
    /// rank's share. An error on any rank ends them all. Ranks need the feature `mpi`, and a process
    /// that is one of several can call this only once.
    pub fn run<T>(policy: Policy, program: impl FnOnce(&Job) -> Result<T>) -> Result<T> {
        let ranks = Ranks::join().map_err(|cause| {
            Error::Unsupported(cause.map_or("MPI did not start".into(), |cause| cause.to_string()))
        })?;
        let team = || -> anyhow::Result<_> {
            let topology = ranks.claim_cpus()?;
            Ok(Team::new(&Placement::new(&topology, policy, topology.cpus().len())?)?)
        };
        let result = team()
            .and_then(|team| Ok(program(&Job { ranks: ranks.clone(), ..Job::alone(&team) })?));
        let result = ranks.agree(result);
        ranks.leave();
        result.map_err(Error::flatten)
    }

    /// This rank's threads.
    pub fn team(&self) -> &'a Team {
        self.team
    }

    /// The instruction set that kernels are to use.
    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// This rank's number. The first is 0.
    pub fn rank(&self) -> usize {
        self.ranks.rank()
    }

    /// This rank's share of `len` items.
    pub fn share(&self, len: usize) -> Range<usize> {
        share(len, self.ranks.count(), self.rank())
    }

    /// Has the first rank alone `make` something, such as a mesh. The others get an empty one.
    pub fn on_first<T: Default>(&self, make: impl FnOnce() -> Result<T>) -> Result<T> {
        self.agree(if self.ranks.is_root() { make() } else { Ok(T::default()) })
    }

    /// Keeps the team awake through a series of short loops, where no messages pass between them.
    pub fn lead<T: Send>(&self, series: impl FnOnce(&Job) -> Result<T> + Send) -> Result<T> {
        let (team, isa) = (self.team, self.isa);
        match self.ranks.count() {
            1 => team.lead(|| series(&Job { isa, ..Job::alone(team) })),
            _ => series(self),
        }
    }

    /// Combines a `value` of each of the `items` on every rank, starting from `zero`.
    pub fn reduce<S: Sync, T: Pod + Send + Sync>(
        &self,
        items: &[S],
        value: impl Fn(&S) -> T + Sync,
        zero: T,
        combine: impl Fn(T, T) -> T + Sync,
    ) -> Result<T> {
        let parts = self.team.region(|worker| {
            items[worker.share(items.len())].iter().map(&value).fold(zero, &combine)
        })?;
        Ok(self.combine(parts, zero, combine))
    }

    /// Combines the `parts` of this rank's threads with those of the other ranks.
    pub(crate) fn combine<T: Pod>(&self, parts: Vec<T>, zero: T, combine: impl Fn(T, T) -> T) -> T {
        let own = parts.into_iter().fold(zero, &combine);
        if size_of::<T>() == 0 {
            own
        } else {
            self.ranks.all_gather(own).into_iter().fold(zero, combine)
        }
    }

    /// Turns an error on any rank into the same error on all.
    pub(crate) fn agree<T>(&self, result: Result<T>) -> Result<T> {
        self.ranks.agree(result.map_err(Into::into)).map_err(Error::flatten)
    }
}
