//! The two arrays of a particle kernel, and the room to reorder them in.

use bytemuck::Pod;

use crate::Result;
use crate::affinity::Team;
use crate::data::Buffer;
use crate::data::memory::Census;
use crate::kernels::shared::ordering::Order;

pub struct Records<P, C> {
    /// What neighbours read.
    pub particles: Buffer<P>,
    /// What else each particle has.
    pub companions: Buffer<C>,
    /// Kept, since fresh pages would cost more than the move.
    spare: (Buffer<P>, Buffer<C>),
}

impl<P: Pod + Send + Sync, C: Pod + Send + Sync> Records<P, C> {
    pub fn zeroed(team: &Team, len: usize) -> Result<Self> {
        let pair =
            || Result::<_>::Ok((Buffer::in_shares(team, len)?, Buffer::in_shares(team, len)?));
        let ((particles, companions), spare) = (pair()?, pair()?);
        Ok(Self { particles, companions, spare })
    }

    pub fn list_pages(&self, census: &mut Census) {
        for (particles, companions) in
            [(&self.particles, &self.companions), (&self.spare.0, &self.spare.1)]
        {
            census.shares(particles);
            census.shares(companions);
        }
    }

    pub(super) fn permute(&mut self, team: &Team, order: &Order) -> Result<()> {
        order.apply(team, &mut self.particles, &mut self.spare.0)?;
        order.apply(team, &mut self.companions, &mut self.spare.1)
    }
}
