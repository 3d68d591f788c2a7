//! The bodies, in the order of the last sort, and the leapfrog's kick and drift.

use bytemuck::{Pod, Zeroable};

use crate::Result;
use crate::affinity::{Team, touches};
use crate::data::memory::Census;
use crate::data::{Body, Buffer, split_mut};
use crate::kernels::ordering::SpatialOrder;
use crate::kernels::tree::{Point, is_usable};

/// The low bits of a body's label, which hold its cost.
pub const COST_BITS: u32 = 24;
const LARGEST_COST: u64 = (1 << COST_BITS) - 1;

/// A body's velocity and label, which move with its point in each sort.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Motion {
    pub velocity: [f64; 3],
    /// Its index in the input in the high bits, and its interactions in the last walk in the low.
    label: u64,
}

impl Motion {
    #[inline(always)]
    pub fn id(&self) -> usize {
        (self.label >> COST_BITS) as usize
    }

    #[inline(always)]
    pub fn cost(&self) -> u64 {
        self.label & LARGEST_COST
    }
}

/// What a walk found for a body.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Force {
    /// With G = 1.
    pub acceleration: [f64; 3],
    pub interactions: u64,
}

/// The arrays of the bodies. The tree is built over the *sources*: the points in Morton order,
/// followed by any imported ones.
pub struct State {
    pub points: Buffer<Point>,
    pub motions: Buffer<Motion>,
    pub forces: Buffer<Force>,
    /// The points in Morton order while the bodies stay unsorted; otherwise room for the sort.
    pub spare: Buffer<Point>,
}

impl State {
    pub fn new(team: &Team, len: usize) -> Result<Self> {
        Ok(Self {
            points: Buffer::from_fn(team, len, |_| Point::zeroed())?,
            motions: Buffer::from_fn(team, len, |_| Motion::zeroed())?,
            forces: Buffer::from_fn(team, len, |_| Force::zeroed())?,
            spare: Buffer::from_fn(team, len, |_| Point::zeroed())?,
        })
    }

    /// The number of bodies.
    pub fn len(&self) -> usize {
        self.motions.len()
    }

    /// Pages belong to the static shares: zones move from step to step, and every other phase is
    /// static.
    pub fn list_pages(&self, census: &mut Census) {
        let (points, imported) = self.points.split_at(self.len());
        census.shares(points);
        census.common(imported);
        census.shares(&self.motions);
        census.shares(&self.forces);
        census.shares(&self.spare);
    }

    pub fn sources(&self, sorted: bool) -> &[Point] {
        if sorted { &self.points } else { &self.spare }
    }

    /// Takes `bodies`, which start at `first` in the input.
    pub fn load(&mut self, team: &Team, bodies: &[Body], first: usize) -> Result<()> {
        self.points.reuse(team, bodies.len())?;
        self.motions.reuse(team, bodies.len())?;
        let threads = team.threads();
        let parts =
            split_mut(&mut self.points, threads, 1).zip(split_mut(&mut self.motions, threads, 1));
        team.region_with(parts, |worker, (points, motions)| {
            for ((point, motion), index) in
                points.iter_mut().zip(motions).zip(worker.share(bodies.len()))
            {
                let Body { mass, position, velocity } = bodies[index];
                let label = ((first + index) as u64) << COST_BITS | 1;
                (*point, *motion) = (Point { position, mass }, Motion { velocity, label });
            }
        })?;
        Ok(())
    }

    /// Drops the imported points, and fits the other buffers to the bodies.
    pub fn fit(&mut self, team: &Team) -> Result<()> {
        let len = self.len();
        self.points.resize(team, len)?;
        self.forces.reuse(team, len)?;
        self.spare.reuse(team, len)
    }

    /// Copies the points to `spare` in Morton order.
    pub fn sort_copy(&mut self, team: &Team, order: &SpatialOrder) -> Result<()> {
        order.gather(team, &self.points, &mut self.spare)
    }

    /// Puts the bodies in Morton order. The forces are not moved, since the next walk overwrites
    /// them.
    pub fn sort(&mut self, team: &Team, order: &SpatialOrder) -> Result<()> {
        self.sort_copy(team, order)?;
        self.points.swap_pages(&mut self.spare);
        order.gather(team, &self.motions, bytemuck::cast_slice_mut(&mut self.spare))?;
        self.motions.swap_pages(&mut self.spare);
        Ok(())
    }

    /// Adds `kick` times the accelerations to the velocities, then `drift` times the velocities to
    /// the positions, and records each body's cost. Returns the first body that overflowed.
    pub fn advance(&mut self, team: &Team, kick: f64, drift: Option<f64>) -> Result<Option<usize>> {
        let (threads, len) = (team.threads(), self.len());
        let parts = split_mut(&mut self.points[..len], threads, 1).zip(split_mut(
            &mut self.motions,
            threads,
            1,
        ));
        let overflowed = team.region_with(parts, |worker, (points, motions)| {
            touches(|log| {
                log.read(&self.forces[worker.share(len)]);
                log.write(motions);
                drift.iter().for_each(|_| log.write(points));
            });
            let mut overflowed = usize::MAX;
            for ((point, motion), force) in
                points.iter_mut().zip(motions).zip(&self.forces[worker.share(len)])
            {
                motion.velocity =
                    [0, 1, 2].map(|axis| motion.velocity[axis] + kick * force.acceleration[axis]);
                motion.label =
                    motion.label & !LARGEST_COST | force.interactions.clamp(1, LARGEST_COST);
                let mut usable = is_usable(motion.velocity);
                if let Some(drift) = drift {
                    point.position =
                        [0, 1, 2].map(|axis| point.position[axis] + drift * motion.velocity[axis]);
                    usable &= is_usable(point.position);
                }
                if !usable {
                    overflowed = overflowed.min(motion.id());
                }
            }
            overflowed
        })?;
        Ok(overflowed.into_iter().min().filter(|&id| id != usize::MAX))
    }
}
