//! Copies values into a new order, on the team.

use crate::Result;
use crate::affinity::{Team, touches};
use crate::data::split_mut;
use crate::simd::{Cpu, Isa, Task};

/// How many places ahead a value is prefetched. A shuffle misses every cache at each one.
const AHEAD: usize = 64;

/// Sets each place in `to` to the value at `index(place)` in `from`.
pub fn gather<T: Copy + Send + Sync>(
    team: &Team,
    from: &[T],
    to: &mut [T],
    index: impl Fn(usize) -> usize + Sync,
) -> Result<()> {
    let (isa, len) = (Isa::default(), to.len());
    team.region_with(split_mut(to, team.threads(), 1), |worker, to| {
        let first = worker.share(len).start;
        // As if the order were nearly the old one, as it is from one step to the next.
        touches(|log| {
            log.read(&from[worker.share(from.len())]);
            log.write(to);
        });
        isa.run(Gather { from, to, index: |place| index(first + place) });
    })?;
    Ok(())
}

struct Gather<'a, T, I> {
    from: &'a [T],
    to: &'a mut [T],
    index: I,
}

impl<T: Copy, I: Fn(usize) -> usize> Task for Gather<'_, T, I> {
    type Output = ();

    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        let Self { from, to, index } = self;
        for place in 0..to.len() {
            let later = index((place + AHEAD).min(to.len() - 1));
            cpu.prefetch_to_l2(from.as_ptr().wrapping_add(later));
            to[place] = from[index(place)];
        }
    }
}
