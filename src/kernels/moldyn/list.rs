//! One thread's pairs, as runs that share their first particle.

use std::ops::Range;

use super::share::Particle;
use crate::kernels::cache::Unprobed;
use crate::kernels::ordering::PairOrder;
use crate::kernels::particles::Arrangement;
use crate::kernels::simd::{Cpu, Task};

/// The pairs of a particle that the thread owns. Its partners are first the thread's `own`, which
/// feel the reaction, and then `foreign` ones, whose owners compute the pair again.
#[derive(Clone, Copy)]
pub struct Run {
    pub first: u32,
    pub own: u16,
    pub foreign: u16,
}

#[derive(Default)]
pub struct PairList {
    pub runs: Vec<Run>,
    pub partners: Vec<u32>,
    /// The pairs with a foreign partner.
    pub crossing: u64,
}

impl PairList {
    /// Each run, with its partners.
    #[inline(always)]
    pub fn ranges(&self) -> impl Iterator<Item = (&Run, [Range<usize>; 2])> {
        self.runs.iter().scan(0, |next, run| {
            let own = *next..*next + usize::from(run.own);
            *next = own.end + usize::from(run.foreign);
            Some((run, [own.clone(), own.end..*next]))
        })
    }

    /// Sorts a list whose runs follow memory. The thread owns the particles in `own`.
    pub fn sort(&mut self, order: PairOrder, own: Range<usize>) {
        let mut partners = std::mem::take(&mut self.partners);
        if order == PairOrder::Lexicographic {
            self.ranges()
                .flat_map(|(_, parts)| parts)
                .for_each(|part| partners[part].sort_unstable());
            self.partners = partners;
            return;
        }
        let mut keys = Vec::with_capacity(partners.len());
        for (run, [own, foreign]) in self.ranges() {
            keys.extend(
                partners[own.start..foreign.end]
                    .iter()
                    .map(|&second| order.key([run.first, second])),
            );
        }
        keys.sort_unstable();

        self.clear_into(partners);
        let is_own = |index: u32| own.contains(&(index as usize));
        for [low, high] in keys.into_iter().map(|key| order.pair(key)) {
            match (is_own(low), is_own(high)) {
                (true, true) => self.push(low, &[high], &[]),
                (true, false) => self.push(low, &[], &[high]),
                _ => self.push(high, &[], &[low]),
            }
        }
    }

    fn clear_into(&mut self, partners: Vec<u32>) {
        (self.partners, self.crossing) = (partners, 0);
        self.partners.clear();
        self.runs.clear();
    }

    #[inline(always)]
    fn push(&mut self, first: u32, own: &[u32], foreign: &[u32]) {
        let count = |partners: &[u32]| u16::try_from(partners.len()).expect("a density near one");
        let (own_count, foreign_count) = (count(own), count(foreign));
        match self.runs.last_mut() {
            Some(run) if run.first == first && (run.foreign == 0 || own.is_empty()) => {
                (run.own, run.foreign) = (run.own + own_count, run.foreign + foreign_count);
            }
            _ => self.runs.push(Run { first, own: own_count, foreign: foreign_count }),
        }
        self.partners.extend_from_slice(own);
        self.partners.extend_from_slice(foreign);
        self.crossing += u64::from(foreign_count);
    }
}

/// Lists the pairs of a thread's particles, in their turns. A pair within `own` goes to its
/// earlier end.
pub struct Listing<'a> {
    pub list: &'a mut PairList,
    pub particles: &'a [Particle],
    pub arrangement: &'a Arrangement,
    pub turns: &'a [u32],
    pub own: Range<usize>,
}

impl Task for Listing<'_> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { list, particles, arrangement, turns, own } = self;
        let (mut found, partners) = (Default::default(), std::mem::take(&mut list.partners));
        list.clear_into(partners);
        for &first in turns {
            let particle = (particles[first as usize].position, arrangement.ranks[first as usize]);
            arrangement.cells.partners(cpu, particle, &own, &mut found, &mut Unprobed);
            list.push(first, found[0].values(), found[1].values());
        }
    }
}
