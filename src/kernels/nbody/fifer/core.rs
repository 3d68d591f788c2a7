//! A scalar core. A visit takes a fixed time, and then its hardware thread waits for any miss.

use std::ops::Range;

use super::machine::{CoreDesign, LINE_BYTES};
use super::memory::Private;
use super::unit::{Activity, Shared, Unit, Walks};
use crate::Result;
use crate::affinity::share;
use crate::kernels::nbody::walk::walker::BATCH;

/// The address of the suspended walks, a line for each, beyond any tree and its bodies.
const STATES: usize = 1 << 48;

pub struct Core<W: Walks> {
    design: CoreDesign,
    caches: Private,
    /// The bodies that take turns, and the nodes in a turn.
    tile: (usize, usize),
    threads: Vec<Thread<W>>,
    now: u64,
}

struct Thread<W: Walks> {
    waiting: Range<usize>,
    batch: Vec<(usize, W::State)>,
    first_state: usize,
    /// The walk whose turn it is, whether its state has yet to be loaded, and the node at which the
    /// turn ends.
    turn: usize,
    is_new_turn: bool,
    end: usize,
    /// The cycle in which its last miss is answered.
    ready: u64,
}

impl<W: Walks> Core<W> {
    /// Its hardware threads share the L1 cache, so each one's tile is a part of it.
    pub fn new(
        design: CoreDesign,
        caches: Private,
        l1_bytes: usize,
        (index, bodies): (usize, Range<usize>),
    ) -> Self {
        let count = design.hardware_threads;
        let thread = |at| {
            let own = share(bodies.len(), count, at);
            let (waiting, first_state) =
                (bodies.start + own.start..bodies.start + own.end, (index * count + at) * BATCH);
            Thread {
                waiting,
                batch: Vec::new(),
                first_state,
                turn: 0,
                is_new_turn: true,
                end: 0,
                ready: 0,
            }
        };
        let tile = if design.is_tiled {
            (BATCH, (l1_bytes / LINE_BYTES / count).max(1))
        } else {
            (1, usize::MAX)
        };
        Self { design, caches, tile, threads: (0..count).map(thread).collect(), now: 0 }
    }
}

impl<W: Walks> Unit<W> for Core<W> {
    fn advance(&mut self, shared: &mut Shared<W>, end: u64) -> Result<Option<u64>> {
        let Self { design, caches, tile, threads, now } = self;
        while *now < end {
            let Some(at) = (0..threads.len()).min_by_key(|&at| threads[at].ready) else {
                return Ok(Some(*now));
            };
            let thread = &mut threads[at];
            shared.counts.spent[Activity::Memory as usize] += thread.ready.saturating_sub(*now);
            *now = thread.ready.max(*now);
            if !thread.find_turn(shared, *tile) {
                threads.remove(at);
                continue;
            }
            let (body, state) = &mut thread.batch[thread.turn];
            let mut cycles = caches.read(shared, shared.walks.wanted(state));
            if std::mem::take(&mut thread.is_new_turn) {
                let address = match design.is_tiled {
                    true => STATES + LINE_BYTES * (thread.first_state + *body % BATCH),
                    false => shared.walks.address(*body),
                };
                cycles = cycles.max(caches.read(shared, address));
            }
            shared.walks.visit(state);
            shared.counts.visits += 1;
            shared.counts.spent[Activity::Compute as usize] += design.visit_cycles;
            *now += design.visit_cycles;
            thread.ready = *now + cycles.saturating_sub(caches.hit_cycles);
        }
        Ok(None)
    }
}

impl<W: Walks> Thread<W> {
    /// Moves on to a walk that has a visit to make, if any is left.
    #[inline(always)]
    fn find_turn(
        &mut self,
        Shared { walks, counts, .. }: &mut Shared<W>,
        (bodies, nodes): (usize, usize),
    ) -> bool {
        loop {
            match self.batch.get(self.turn) {
                Some((_, state)) if walks.node(state) < self.end => return true,
                Some(_) => (self.turn, self.is_new_turn) = (self.turn + 1, true),
                None => {
                    let before = self.batch.len();
                    self.batch.retain_mut(|(body, state)| {
                        walks.node(state) < walks.nodes() || !walks.retire(*body, state)
                    });
                    counts.retired += before - self.batch.len();
                    if self.batch.is_empty() {
                        self.batch.extend(
                            self.waiting
                                .by_ref()
                                .take(bodies)
                                .map(|body| (body, walks.start(body))),
                        );
                    }
                    let Some(lowest) = self.batch.iter().map(|(_, state)| walks.node(state)).min()
                    else {
                        return false;
                    };
                    (self.turn, self.end) = (0, walks.nodes().min(lowest.saturating_add(nodes)));
                }
            }
        }
    }
}
