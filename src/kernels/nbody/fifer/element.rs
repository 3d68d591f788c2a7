//! A processing element. Its pool of walks goes round a ring of queues:
//!
//! manage → `unfetched` → reference machine → `arrived` → compute → sorter → `visited` → manage
//!
//! Manage and compute share the array, one at a time. The other two work all the while.

use std::collections::VecDeque;
use std::ops::Range;

use super::memory::Private;
use super::{Activity, ElementDesign, Shared, Unit, Walks};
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
    unfetched: VecDeque<usize>,
    /// Each with the cycle in which it comes out.
    fetching: VecDeque<(u64, usize)>,
    arrived: VecDeque<usize>,
    pipeline: VecDeque<(u64, usize)>,
    /// Each with its node, the lowest first.
    sorting: VecDeque<(usize, usize)>,
    visited: VecDeque<usize>,
    stage: Stage,
    is_draining: bool,
    /// The cycle from which the stage can work.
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
        Self {
            design,
            caches,
            unretired: bodies.len(),
            waiting: bodies,
            pool: Vec::new(),
            unfetched: VecDeque::new(),
            fetching: VecDeque::new(),
            arrived: VecDeque::new(),
            pipeline: VecDeque::new(),
            sorting: VecDeque::new(),
            visited: VecDeque::new(),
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
        (!self.visited.is_empty() || self.has_vacancy())
            && self.unfetched.len() < self.design.queue_size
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
        let slot = if self.has_vacancy() { None } else { self.visited.pop_front() };
        if let Some(slot) = slot {
            let (body, state) = &mut self.pool[slot];
            if walks.node(state) < walks.nodes() || !walks.retire(*body, state) {
                self.unfetched.push_back(slot);
                return Activity::Manage;
            }
            (counts.retired, self.unretired) = (counts.retired + 1, self.unretired - 1);
        }
        if let Some(body) = self.waiting.next() {
            self.unfetched.push_back(slot.unwrap_or(self.pool.len()));
            match slot {
                Some(slot) => self.pool[slot] = (body, walks.start(body)),
                None => self.pool.push((body, walks.start(body))),
            }
        }
        Activity::Manage
    }

    #[inline(always)]
    fn compute(&mut self, shared: &mut Shared<W>) -> Activity {
        if let Some(slot) = self.arrived.pop_front() {
            shared.walks.visit(&mut self.pool[slot].1);
            shared.counts.visits += 1;
            self.pipeline.push_back((self.now + self.design.pipeline_depth - 1, slot));
        }
        Activity::Compute
    }

    /// Moves states from the pipeline towards the manage stage, and says whether the sorter took or gave one.
    #[inline(always)]
    fn pass_on(&mut self, walks: &W) -> bool {
        let Some(sorter) = self.design.sorter else {
            self.visited.extend(pop_due(&mut self.pipeline, self.now));
            return false;
        };
        let is_ready =
            self.sorting.len() == sorter.window || (self.visited.is_empty() && !sorter.is_naive);
        let given = (is_ready && self.visited.len() < self.design.queue_size)
            .then(|| self.sorting.pop_front())
            .flatten();
        self.visited.extend(given.map(|(_, slot)| slot));
        if self.sorting.len() < sorter.window
            && let Some(slot) = pop_due(&mut self.pipeline, self.now)
        {
            let node = walks.node(&self.pool[slot].1);
            self.sorting
                .insert(self.sorting.partition_point(|&(other, _)| other <= node), (node, slot));
            return true;
        }
        given.is_some()
    }

    /// The reference machine asks for one state's node and body in a cycle, and delivers in order.
    #[inline(always)]
    fn fetch(&mut self, shared: &mut Shared<W>) {
        if self.arrived.len() < self.design.queue_size {
            self.arrived.extend(pop_due(&mut self.fetching, self.now));
        }
        if self.fetching.len() < self.design.fetches
            && let Some(slot) = self.unfetched.pop_front()
        {
            let (body, state) = &self.pool[slot];
            let [node, body] = [shared.walks.wanted(state), shared.walks.address(*body)];
            let cycles = self.caches.read(shared, node).max(self.caches.read(shared, body));
            self.fetching.push_back((self.now + cycles, slot));
        }
    }
}

#[inline(always)]
fn pop_due(line: &mut VecDeque<(u64, usize)>, now: u64) -> Option<usize> {
    line.front().filter(|&&(due, _)| due <= now)?;
    line.pop_front().map(|(_, slot)| slot)
}
