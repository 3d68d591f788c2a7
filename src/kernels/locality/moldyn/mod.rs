//! Molecular dynamics over a stored list of pairs.
//!
//! Each thread owns a range of the particles, and writes no other force. A pair that joins two
//! ranges is computed by both owners; the better the order of the data, the fewer there are.

mod force;
mod list;
mod share;

use std::time::Duration;

use crossbeam::utils::CachePadded;
use itertools::{Itertools, izip};

use force::Forces;
pub use force::{CORE_SQUARED, CUTOFF};
pub use list::MOST_PARTNERS;
use list::{Listing, PairList};
pub use share::Particle;
use share::Share;

use super::particles::{Arrangement, Cloud, REORDER_STEPS, Records, System};
use crate::Result;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{MemoryTracer, Untraced, split_mut};
use crate::kernels::cache::Pass;
use crate::kernels::ordering::{ComputationOrder, Strategy};
use crate::simd::Isa;

pub const DT: f64 = 2e-4;
/// Gives 256,000 particles the published 27 million pairs.
const LIST_RADIUS: f64 = 3.78;
/// Until some particle has gone this far, no unlisted pair can be within the cutoff.
const SAFE_TRAVEL: f64 = 0.49 * (LIST_RADIUS - CUTOFF);

pub struct Moldyn {
    /// With their velocities.
    records: Records<Particle, [f64; 3]>,
    /// Each on its own cache line, since a thread writes its list's lengths as the list grows.
    lists: Vec<CachePadded<PairList>>,
    /// The steps that the lists have served, and the most that a particle has travelled in them.
    age: usize,
    travel: f64,
}

impl Moldyn {
    /// In the order of the arrangement.
    pub fn particles(&self) -> &[Particle] {
        &self.records.particles
    }

    /// The pairs that two threads both compute.
    pub fn crossing_pairs(&self) -> u64 {
        self.lists.iter().map(|list| list.foreign).sum::<u64>() / 2
    }

    /// Returns the longest move.
    fn advance(&mut self, team: &Team) -> Result<f64> {
        let (Records { cloud, particles, companions, .. }, threads) =
            (&mut self.records, team.threads());
        let parts = split_mut(particles, threads, 1).zip(split_mut(companions, threads, 1));
        let fastest = team.region_with(parts, |_, (particles, velocities)| {
            let mut fastest = 0.0f64;
            for (particle, velocity) in particles.iter_mut().zip(velocities) {
                cloud.advance(&mut particle.position, velocity, particle.force, DT);
                fastest = fastest.max(velocity.iter().map(|speed| speed * speed).sum());
            }
            fastest
        })?;
        Ok(DT * fastest.into_iter().fold(0.0, f64::max).sqrt())
    }

    fn list_pairs(&mut self, team: &Team) -> Result<()> {
        self.records.arrange(team, true, |particle| particle.position)?;
        let (particles, arrangement) = (&self.records.particles[..], &mut self.records.arrangement);
        team.phase("list");
        let sorting = team.region_with(&mut self.lists, |worker, list| {
            let (own, schedule) = (worker.share(particles.len()), arrangement.schedule(worker));
            arrangement.isa.run(Listing {
                list,
                particles,
                arrangement,
                schedule,
                own: own.clone(),
            })?;
            let start = worker.now();
            if let ComputationOrder::Sorted(order) = arrangement.strategy.computation {
                list.sort(order, own)?;
            }
            Result::<_>::Ok(worker.now() - start)
        })?;
        arrangement.reordering += sorting.into_iter().fold_ok(Duration::ZERO, Duration::max)?;
        (self.age, self.travel) = (0, 0.0);
        Ok(())
    }
}

impl System for Moldyn {
    fn new(team: &Team, cloud: Cloud, strategy: Strategy, isa: Isa) -> Result<Self> {
        let arrangement = Arrangement::new(team, cloud, LIST_RADIUS, strategy, isa)?;
        let records = Records::new(team, cloud, arrangement)?;
        let lists = (0..team.threads()).map(|_| PairList::new().map(CachePadded::new));
        let mut moldyn = Self { records, lists: lists.try_collect()?, age: 0, travel: 0.0 };
        moldyn.restart(team).map(|()| moldyn)
    }

    fn restart(&mut self, team: &Team) -> Result<()> {
        let cloud = self.records.cloud;
        let particle = |id| Particle { position: cloud.position(id), force: [0.0; 3] };
        self.age = REORDER_STEPS;
        self.records.restart(team, particle, |id| cloud.velocity(id))
    }

    fn step(&mut self, team: &Team) -> Result<()> {
        team.phase("move");
        self.travel += self.advance(team)?;
        if self.age == REORDER_STEPS || self.travel > SAFE_TRAVEL {
            self.list_pairs(team)?;
        }
        self.age += 1;
        team.phase("pass");
        self.pass(team, &mut Untraced::each(team.threads()))
    }

    fn arrangement(&self) -> &Arrangement {
        &self.records.arrangement
    }

    fn list_pages(&self, census: &mut Census) {
        self.records.list_pages(census);
        for (thread, list) in self.lists.iter().enumerate() {
            census.own(thread, &list.runs);
            census.own(thread, &list.partners);
        }
    }

    fn pairs(&self) -> u64 {
        self.lists.iter().map(|list| list.own).sum::<u64>() + self.crossing_pairs()
    }
}

impl Pass for Moldyn {
    fn pass<P: MemoryTracer>(&mut self, team: &Team, tracers: &mut [P]) -> Result<()> {
        let isa = self.records.arrangement.isa;
        let parts =
            izip!(Share::split(&mut self.records.particles, team.threads()), &self.lists, tracers);
        team.region_with(parts, |_, (share, list, tracer)| {
            isa.run(Forces { list, share, tracer })
        })?;
        Ok(())
    }
}
