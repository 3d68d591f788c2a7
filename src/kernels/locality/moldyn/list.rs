//! One thread's neighbour list: its pairs, as runs that share their first particle.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::share::Particle;
use crate::Result;
use crate::data::Buffer;
use crate::kernels::locality::particles::Arrangement;
use crate::kernels::ordering::PairOrder;
use crate::simd::{Cpu, Task};

/// How many pairs ahead a partner is prefetched.
pub const AHEAD: usize = 48;
/// A particle has 226 neighbours on average, and on many threads it lists nearly all of them.
pub const MOST_PARTNERS: usize = 230;

/// The pairs of a particle that the thread owns. Its partners are first the thread's `own`, which
/// feel the reaction, and then `foreign` ones, whose owners compute the pair again.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Run {
    pub first: u32,
    pub own: u16,
    pub foreign: u16,
}

pub struct PairList {
    pub runs: Buffer<Run>,
    /// Run after run, and then zeros for a pass to read ahead into.
    pub partners: Buffer<u32>,
    /// The partners of each kind.
    pub own: u64,
    pub foreign: u64,
}

impl PairList {
    pub fn new() -> Result<Self> {
        Ok(Self { runs: Buffer::zeroed(0)?, partners: Buffer::zeroed(0)?, own: 0, foreign: 0 })
    }

    /// Sorts a list whose runs are in the order of memory. The thread owns the particles in `own`.
    pub fn sort(&mut self, order: PairOrder, own: Range<usize>) -> Result<()> {
        let mut rest = &mut self.partners[..];
        let mut next = |len: usize| rest.split_off_mut(..len).expect("a run has its partners");
        if order == PairOrder::Lexicographic {
            let parts = self.runs.iter().flat_map(|run| [run.own, run.foreign]);
            parts.for_each(|len| next(len.into()).sort_unstable());
            return Ok(());
        }
        let mut keys = Vec::with_capacity((self.own + self.foreign) as usize);
        for run in self.runs.iter() {
            keys.extend(
                next(usize::from(run.own + run.foreign))
                    .iter()
                    .map(|&second| order.key([run.first, second])),
            );
        }
        keys.sort_unstable();

        self.clear(keys.len(), keys.len())?;
        let is_own = |index: u32| own.contains(&(index as usize));
        for [low, high] in keys.into_iter().map(|key| order.pair(key)) {
            match (is_own(low), is_own(high)) {
                (true, true) => self.push(low, &[high], &[]),
                (true, false) => self.push(low, &[], &[high]),
                _ => self.push(high, &[], &[low]),
            }?;
        }
        self.pad()
    }

    /// Empties the list, and makes room for as much as it is likely to hold.
    fn clear(&mut self, runs: usize, partners: usize) -> Result<()> {
        (self.own, self.foreign) = (0, 0);
        self.runs.restart(runs)?;
        self.partners.restart(partners + AHEAD)
    }

    #[inline(always)]
    fn push(&mut self, first: u32, own: &[u32], foreign: &[u32]) -> Result<()> {
        let count = |partners: &[u32]| u16::try_from(partners.len()).expect("a density near one");
        let run = Run { first, own: count(own), foreign: count(foreign) };
        (self.own, self.foreign) =
            (self.own + u64::from(run.own), self.foreign + u64::from(run.foreign));
        match self.runs.last_mut() {
            Some(last) if last.first == first && (last.foreign == 0 || own.is_empty()) => {
                (last.own, last.foreign) = (last.own + run.own, last.foreign + run.foreign);
            }
            _ => self.runs.append(&[run])?,
        }
        self.partners.append(own)?;
        self.partners.append(foreign)
    }

    fn pad(&mut self) -> Result<()> {
        self.partners.append(&[0; AHEAD])
    }
}

/// Lists the pairs of a thread's particles, in the computation order. A pair within `own` is listed
/// once, under the particle that is computed first.
pub struct Listing<'a> {
    pub list: &'a mut PairList,
    pub particles: &'a [Particle],
    pub arrangement: &'a Arrangement,
    pub schedule: &'a [u32],
    pub own: Range<usize>,
}

impl Task for Listing<'_> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) -> Result<()> {
        let Self { list, particles, arrangement, schedule, own } = self;
        let mut found = Default::default();
        list.clear(schedule.len(), schedule.len() * MOST_PARTNERS)?;
        for &first in schedule {
            let particle = (particles[first as usize].position, arrangement.ranks[first as usize]);
            arrangement.cells.partners(cpu, particle, &own, &mut found);
            list.push(first, found[0].values(), found[1].values())?;
        }
        list.pad()
    }
}
