//! The two arrays of a particle kernel, in the order that their arrangement gives them.

use bytemuck::Pod;

use super::{Arrangement, Cloud};
use crate::Result;
use crate::affinity::Team;
use crate::data::Buffer;
use crate::data::memory::Census;
use crate::kernels::ordering::Strategy;

pub struct Records<P, C> {
    pub cloud: Cloud,
    /// The fields that a particle's neighbours read.
    pub particles: Buffer<P>,
    /// The fields that only the particle itself uses.
    pub companions: Buffer<C>,
    pub arrangement: Arrangement,
    /// Scratch space for reordering. It is kept, since page faults would cost more than the move.
    spare: (Buffer<P>, Buffer<C>),
}

impl<P: Pod + Send + Sync, C: Pod + Send + Sync> Records<P, C> {
    /// Call [`restart`](Self::restart) before any other use.
    pub fn new(team: &Team, cloud: Cloud, arrangement: Arrangement) -> Result<Self> {
        let len = cloud.len;
        let pair =
            || Result::<_>::Ok((Buffer::in_shares(team, len)?, Buffer::in_shares(team, len)?));
        let ((particles, companions), spare) = (pair()?, pair()?);
        Ok(Self { cloud, particles, companions, arrangement, spare })
    }

    /// Takes the input's order, with the records that the functions make for each number.
    pub fn restart(
        &mut self,
        team: &Team,
        particle: impl Fn(usize) -> P + Sync,
        companion: impl Fn(usize) -> C + Sync,
    ) -> Result<()> {
        self.particles.fill_with(team, particle)?;
        self.companions.fill_with(team, companion)?;
        self.arrangement.restart(team)
    }

    /// Sorts the particles into their cells. If it `reorders`, it first finds both orders anew and
    /// moves the records.
    pub fn arrange(
        &mut self,
        team: &Team,
        reorders: bool,
        position: impl Fn(&P) -> [f64; 3] + Sync,
    ) -> Result<()> {
        let Self { particles, companions, arrangement, spare, .. } = self;
        if reorders {
            team.phase("reorder");
            let (start, now) = (team.now(), &particles[..]);
            if arrangement.strategy != Strategy::NONE
                && let Some(order) = arrangement.renumber(team, &|index| position(&now[index]))?
            {
                order.apply(team, particles, &mut spare.0)?;
                order.apply(team, companions, &mut spare.1)?;
            }
            arrangement.reordering = team.now() - start;
        }
        team.phase("cells");
        let now = &particles[..];
        arrangement.fill_cells(team, &|index| position(&now[index]))
    }

    pub fn list_pages(&self, census: &mut Census) {
        [&self.particles, &self.spare.0].into_iter().for_each(|buffer| census.shares(buffer));
        [&self.companions, &self.spare.1].into_iter().for_each(|buffer| census.shares(buffer));
        self.arrangement.list_pages(census);
    }
}
