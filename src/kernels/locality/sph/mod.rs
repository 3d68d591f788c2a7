//! A gas by smoothed particle hydrodynamics. Each particle finds its neighbours anew in each step,
//! sums their effects on itself alone, and throws the list away. So that one list is enough,
//! pressures come from the densities of the step before.

mod sums;

use itertools::izip;

use sums::Summation;
pub use sums::{Particle, RADIUS, Sums, VISCOSITY};

use super::particles::{Arrangement, Cloud, REORDER_STEPS, Records, System};
use crate::Result;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{MemoryTracer, Untraced, split_mut};
use crate::kernels::cache::Pass;
use crate::kernels::ordering::Strategy;
use crate::simd::Isa;

pub const DT: f64 = 0.01;

pub struct Sph {
    records: Records<Particle, Sums>,
    steps: usize,
    pairs: u64,
}

impl Sph {
    /// In the order of the arrangement.
    pub fn particles(&self) -> (&[Particle], &[Sums]) {
        (&self.records.particles, &self.records.companions)
    }

    fn advance(&mut self, team: &Team) -> Result<()> {
        let Records { cloud, particles, companions, .. } = &mut self.records;
        team.region_with(split_mut(particles, team.threads(), 1), |worker, particles| {
            for (particle, sums) in particles.iter_mut().zip(&companions[worker.share(cloud.len)]) {
                let Particle { position, velocity, volume, stress } = particle;
                cloud.advance(position, velocity, sums.acceleration, DT);
                *volume = sums.density.recip();
                *stress = volume.sqrt();
            }
        })?;
        Ok(())
    }
}

impl System for Sph {
    fn new(team: &Team, cloud: Cloud, strategy: Strategy, isa: Isa) -> Result<Self> {
        let arrangement = Arrangement::new(team, cloud, RADIUS, strategy, isa)?;
        let mut sph = Self { records: Records::new(team, cloud, arrangement)?, steps: 0, pairs: 0 };
        sph.restart(team).map(|()| sph)
    }

    fn restart(&mut self, team: &Team) -> Result<()> {
        let cloud = self.records.cloud;
        let particle = |id| Particle {
            position: cloud.position(id),
            velocity: cloud.velocity(id),
            volume: 1.0,
            stress: 1.0,
        };
        self.steps = 0;
        self.records.restart(team, particle, |_| Sums { acceleration: [0.0; 3], density: 1.0 })
    }

    fn step(&mut self, team: &Team) -> Result<()> {
        team.phase("move");
        self.advance(team)?;
        let is_due = self.steps.is_multiple_of(REORDER_STEPS);
        self.records.arrange(team, is_due, |particle| particle.position)?;
        self.steps += 1;
        team.phase("pass");
        self.pass(team, &mut Untraced::each(team.threads()))
    }

    fn arrangement(&self) -> &Arrangement {
        &self.records.arrangement
    }

    fn list_pages(&self, census: &mut Census) {
        self.records.list_pages(census);
    }

    fn pairs(&self) -> u64 {
        self.pairs
    }
}

impl Pass for Sph {
    fn pass<P: MemoryTracer>(&mut self, team: &Team, tracers: &mut [P]) -> Result<()> {
        let (particles, arrangement) = (&self.records.particles[..], &self.records.arrangement);
        let parts = izip!(split_mut(&mut self.records.companions, team.threads(), 1), tracers);
        let neighbours = team.region_with(parts, |worker, (sums, tracer)| {
            let (schedule, first) =
                (arrangement.schedule(worker), worker.share(particles.len()).start);
            arrangement.isa.run(Summation {
                particles,
                cells: &arrangement.cells,
                schedule,
                first,
                sums,
                tracer,
            })
        })?;
        self.pairs = neighbours.iter().sum::<u64>() / 2;
        Ok(())
    }
}
