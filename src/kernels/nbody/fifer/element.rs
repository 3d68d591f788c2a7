//! A processing element. Its pool of walks goes round a ring of queues:
//!
//! manage → `unfetched` → reference machine → `arrived` → compute → sorter → `visited` → manage
//!
//! Manage and compute share the array, one at a time. The other two work all the while.

use std::collections::VecDeque;
use std::ops::Range;

use super::machine::ElementDesign;
use super::memory::Private;
use super::queue::Queue;
use super::unit::{Activity, Shared, Unit, Walks};
use crate::Result;
use crate::error::require;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Manage,
    Compute,
}

/// Queues hold the numbers of slots in the pool.
pub struct Element<W: Walks> {
    design: ElementDesign,
    caches: Private,
    waiting: Range<usize>,
    pool: Vec<(usize, W::State)>,
    unretired: usize,
    unfetched: Queue<usize>,
    /// Each with the cycle in which it comes out.
    fetching: Queue<(u64, usize)>,
    arrived: Queue<usize>,
    pipeline: Queue<(u64, usize)>,
    /// Each with its node, the lowest first.
    sorting: VecDeque<(usize, usize)>,
    visited: Queue<usize>,
    stage: Stage,
    is_draining: bool,
    /// The cycle in which the array has been reconfigured for the stage.
    configured: u64,
    now: u64,
}

impl<W: Walks> Unit<W> for Element<W> {
    fn advance(&mut self, shared: &mut Shared<W>, end: u64) -> Result<Option<u64>> {
        while self.unretired > 0 && self.now < end {
            let activity = self.work(shared);
            let has_sorted = self.pass_on(&shared.walks);
            self.fetch(shared);
            shared.counts.spent[activity as usize] += 1;
            let is_stuck = matches!(activity, Activity::Memory) && !has_sorted && self.is_still();
            require!(
                !is_stuck,
                "deadlock in cycle {}: the sorter holds {} states and waits to be full, but no more will come",
                self.now,
                self.sorting.len()
            );
            self.now += 1;
        }
        Ok((self.unretired == 0).then_some(self.now))
    }
}

impl<W: Walks> Element<W> {
    pub fn new(design: ElementDesign, caches: Private, bodies: Range<usize>) -> Self {
        let pool = design.pool_size.min(bodies.len());
        Self {
            design,
            caches,
            unretired: bodies.len(),
            waiting: bodies,
            pool: Vec::new(),
            unfetched: Queue::new(design.queue_size, pool),
            fetching: Queue::new(design.fetches, pool),
            arrived: Queue::new(design.queue_size, pool),
            pipeline: Queue::new(usize::MAX, pool),
            sorting: VecDeque::new(),
            visited: Queue::new(design.queue_size, pool),
            stage: Stage::Manage,
            is_draining: false,
            configured: 0,
            now: 0,
        }
    }

    /// The scheduler keeps a stage until it can make no progress. Of two stages, the other then has
    /// the longer input queue, as soon as it can work at all.
    #[inline(always)]
    fn work(&mut self, shared: &mut Shared<W>) -> Activity {
        if self.now < self.configured {
            return Activity::Switch;
        }
        if !self.is_draining {
            match (self.stage, self.can_manage(), self.can_compute()) {
                (Stage::Manage, true, _) => return self.manage(shared),
                (Stage::Compute, _, true) => return self.compute(shared),
                (_, false, false) if self.pipeline.is_empty() => return Activity::Memory,
                (_, false, false) => return Activity::Drain,
                _ => self.is_draining = true,
            }
        }
        if !self.pipeline.is_empty() {
            return Activity::Drain;
        }
        self.stage = if self.stage == Stage::Manage { Stage::Compute } else { Stage::Manage };
        (self.is_draining, self.configured) = (false, self.now + self.design.switch_cycles);
        shared.counts.switches += 1;
        Activity::Switch
    }

    fn has_vacancy(&self) -> bool {
        self.pool.len() < self.design.pool_size && !self.waiting.is_empty()
    }

    #[inline(always)]
    fn can_manage(&self) -> bool {
        (!self.visited.is_empty() || self.has_vacancy()) && self.unfetched.has_room()
    }

    /// A state enters the pipeline only if there will be room for it at the end.
    #[inline(always)]
    fn can_compute(&self) -> bool {
        let room = self.design.queue_size + self.design.sorter.map_or(0, |sorter| sorter.window);
        !self.arrived.is_empty()
            && self.pipeline.len() + self.sorting.len() + self.visited.len() < room
    }

    fn is_still(&self) -> bool {
        self.fetching.is_empty()
            && self.pipeline.is_empty()
            && !self.can_manage()
            && !self.can_compute()
    }

    #[inline(always)]
    fn manage(&mut self, Shared { walks, counts, .. }: &mut Shared<W>) -> Activity {
        let slot = if self.has_vacancy() { None } else { self.visited.pop() };
        if let Some(slot) = slot {
            let (body, state) = &mut self.pool[slot];
            if walks.node(state) < walks.nodes() || !walks.retire(*body, state) {
                self.unfetched.push(slot);
                return Activity::Manage;
            }
            (counts.retired, self.unretired) = (counts.retired + 1, self.unretired - 1);
        }
        if let Some(body) = self.waiting.next() {
            self.unfetched.push(slot.unwrap_or(self.pool.len()));
            match slot {
                Some(slot) => self.pool[slot] = (body, walks.start(body)),
                None => self.pool.push((body, walks.start(body))),
            }
        }
        Activity::Manage
    }

    #[inline(always)]
    fn compute(&mut self, shared: &mut Shared<W>) -> Activity {
        if let Some(slot) = self.arrived.pop() {
            shared.walks.visit(&mut self.pool[slot].1);
            shared.counts.visits += 1;
            self.pipeline.push((self.now + self.design.pipeline_depth - 1, slot));
        }
        Activity::Compute
    }

    /// Moves states from the pipeline towards the manage stage, and says whether the sorter took or gave one.
    #[inline(always)]
    fn pass_on(&mut self, walks: &W) -> bool {
        let Some(sorter) = self.design.sorter else {
            if let Some(slot) = pop_due(&mut self.pipeline, self.now) {
                self.visited.push(slot);
            }
            return false;
        };
        let is_ready =
            self.sorting.len() == sorter.window || (self.visited.is_empty() && !sorter.is_naive);
        let given =
            (is_ready && self.visited.has_room()).then(|| self.sorting.pop_front()).flatten();
        if let Some((_, slot)) = given {
            self.visited.push(slot);
        }
        if self.sorting.len() < sorter.window
            && let Some(slot) = pop_due(&mut self.pipeline, self.now)
        {
            let (node, mut place) = (walks.node(&self.pool[slot].1), self.sorting.len());
            self.sorting.push_back((node, slot));
            while place > 0 && self.sorting[place - 1].0 > node {
                self.sorting.swap(place - 1, place);
                place -= 1;
            }
            return true;
        }
        given.is_some()
    }

    /// The reference machine asks for one state's node and body in a cycle, and delivers in order.
    #[inline(always)]
    fn fetch(&mut self, shared: &mut Shared<W>) {
        if self.arrived.has_room()
            && let Some(slot) = pop_due(&mut self.fetching, self.now)
        {
            self.arrived.push(slot);
        }
        if self.fetching.has_room()
            && let Some(slot) = self.unfetched.pop()
        {
            let (body, state) = &self.pool[slot];
            let [node, body] = [shared.walks.wanted(state), shared.walks.address(*body)];
            let cycles = self.caches.read(shared, node).max(self.caches.read(shared, body));
            self.fetching.push((self.now + cycles, slot));
        }
    }
}

#[inline(always)]
fn pop_due(line: &mut Queue<(u64, usize)>, now: u64) -> Option<usize> {
    line.pop_if(|(due, _)| due <= now).map(|(_, slot)| slot)
}
