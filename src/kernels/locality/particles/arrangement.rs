//! The data order and the computation order of the particles.

use std::time::Duration;

use itertools::Itertools;

use super::{Cells, Cloud, Found};
use crate::Result;
use crate::affinity::{Team, Worker};
use crate::data::memory::Census;
use crate::data::{Buffer, Untraced, split_mut};
use crate::error::require;
use crate::kernels::ordering::{ComputationOrder, Curve, DataOrder, Graph, Order, Strategy};
use crate::simd::{Cpu, Isa, Task};

/// Leaves room for the numbers of the cells in 32 bits.
const MAX_PARTICLES: usize = 1 << 31;

type Positions<'a> = &'a (dyn Fn(usize) -> [f64; 3] + Sync);

/// A particle's *index* is its place in memory, and its *rank* its place in the computation order.
/// Each thread owns a static share of the indices, and computes them by ascending rank.
pub struct Arrangement {
    pub strategy: Strategy,
    pub isa: Isa,
    pub cells: Cells,
    /// The number in the input, and the rank, of the particle at each index.
    pub ids: Buffer<u32>,
    pub ranks: Buffer<u32>,
    /// The indices of each thread's share, by ascending rank.
    schedule: Buffer<u32>,
    spare: Buffer<u32>,
    /// What the last reordering took.
    pub reordering: Duration,
}

impl Arrangement {
    /// Particles are neighbours within `radius`.
    pub fn new(
        team: &Team,
        cloud: Cloud,
        radius: f64,
        strategy: Strategy,
        isa: Isa,
    ) -> Result<Self> {
        let len = cloud.len;
        require!(len <= MAX_PARTICLES, "there can be at most {MAX_PARTICLES} particles, not {len}");
        let numbers = || Buffer::in_shares(team, len);
        let (ids, ranks, schedule, spare) = (numbers()?, numbers()?, numbers()?, numbers()?);
        let cells = Cells::new(team, cloud, radius)?;
        Ok(Self { strategy, isa, cells, ids, ranks, schedule, spare, reordering: Duration::ZERO })
    }

    pub fn list_pages(&self, census: &mut Census) {
        for numbers in [&self.ids, &self.ranks, &self.schedule, &self.spare] {
            census.shares(numbers);
        }
        self.cells.list_pages(census);
    }

    /// Takes the input's order.
    pub fn restart(&mut self, team: &Team) -> Result<()> {
        let all = [&mut self.ids, &mut self.ranks, &mut self.schedule];
        all.into_iter().try_for_each(|numbers| numbers.fill_with(team, |index| index as u32))
    }

    /// The indices of a worker's particles, in the computation order.
    pub fn schedule(&self, worker: &Worker) -> &[u32] {
        &self.schedule[worker.share(self.schedule.len())]
    }

    pub(super) fn fill_cells(&mut self, team: &Team, position: Positions) -> Result<()> {
        self.cells.fill(team, position, &self.ranks)
    }

    /// Sets the ids, the ranks and the schedule, and returns the permutation to apply to the
    /// particles.
    pub(super) fn renumber(&mut self, team: &Team, position: Positions) -> Result<Option<Order>> {
        let (len, Strategy { data, computation }) = (self.ids.len(), self.strategy);
        let along = |curve| Order::along_curve(team, curve, len, position);
        let follows_memory = match computation {
            ComputationOrder::None => false,
            ComputationOrder::Hilbert => data == DataOrder::Curve(Curve::Hilbert),
            ComputationOrder::Sorted(_) => true,
        };
        if computation == ComputationOrder::Hilbert && !follows_memory {
            let places = along(Curve::Hilbert)?.inverse(team)?;
            self.ranks.fill_with(team, |index| places.items()[index])?;
        }
        let order = match data {
            DataOrder::None => None,
            DataOrder::Random(seed) => Some(Order::random(team, len, seed)?),
            DataOrder::Curve(curve) => Some(along(curve)?),
            DataOrder::FirstTouch => Some(self.first_touch(team, position)?),
            DataOrder::ReverseCuthillMckee => {
                self.fill_cells(team, position)?;
                let graph = Neighbours::<false> { arrangement: self, position };
                Some(Order::reverse_cuthill_mckee_of(team, &graph)?)
            }
        };
        if let Some(order) = &order {
            order.apply(team, &mut self.ids, &mut self.spare)?;
        }
        // Where the computation follows memory, the ranks and the schedule stay the identity.
        if !follows_memory {
            if let Some(order) = &order {
                order.apply(team, &mut self.ranks, &mut self.spare)?;
            }
            self.sort_schedule(team)?;
        }
        Ok(order)
    }

    /// A particle is first touched when it or its earliest neighbour is computed.
    fn first_touch(&mut self, team: &Team, position: Positions) -> Result<Order> {
        self.fill_cells(team, position)?;
        let (len, graph) = (self.ids.len(), Neighbours::<true> { arrangement: self, position });
        let mut keys = Buffer::in_shares(team, len)?;
        team.region_with(split_mut(&mut keys, team.threads(), 1), |worker, keys| {
            let mut found = Found::default();
            for (key, index) in keys.iter_mut().zip(worker.share(len)) {
                let own = self.ranks[index];
                let earliest =
                    graph.neighbours(index, &mut found).iter().copied().fold(own, u32::min);
                *key = u64::from(earliest) << 32 | u64::from(own);
            }
        })?;
        Order::by_key(team, len, &|index| keys[index])
    }

    fn sort_schedule(&mut self, team: &Team) -> Result<()> {
        let ranks = &self.ranks[..];
        team.region_with(split_mut(&mut self.schedule, team.threads(), 1), |worker, schedule| {
            let entry = |index: usize| u64::from(ranks[index]) << 32 | index as u64;
            let entries = worker.share(ranks.len()).map(entry).sorted_unstable();
            schedule.iter_mut().zip(entries).for_each(|(slot, entry)| *slot = entry as u32);
        })?;
        Ok(())
    }
}

/// The graph of neighbours, searched anew each time. With `RANKS`, it lists their ranks.
struct Neighbours<'a, const RANKS: bool> {
    arrangement: &'a Arrangement,
    position: Positions<'a>,
}

impl<const RANKS: bool> Graph for Neighbours<'_, RANKS> {
    type Scratch = Found;

    fn nodes(&self) -> usize {
        self.arrangement.ids.len()
    }

    fn neighbours<'a>(&'a self, node: usize, found: &'a mut Found) -> &'a [u32] {
        struct Find<'a, const RANKS: bool>(&'a Cells, [f64; 3], &'a mut Found);

        impl<const RANKS: bool> Task for Find<'_, RANKS> {
            type Output = ();

            #[inline(always)]
            fn run<C: Cpu>(self, cpu: C) {
                self.0.neighbours::<C, RANKS>(cpu, self.1, self.2, &mut Untraced);
            }
        }
        let Arrangement { isa, cells, .. } = self.arrangement;
        isa.run(Find::<RANKS>(cells, (self.position)(node), found));
        found.values()
    }
}
