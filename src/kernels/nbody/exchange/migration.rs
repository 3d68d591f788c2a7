//! Bodies that leave a simulation, and bodies that join it.

use bytemuck::{Pod, Zeroable};

use crate::Result;
use crate::affinity::Team;
use crate::data::split_mut;
use crate::kernels::nbody::simulation::Simulation;
use crate::kernels::nbody::state::{Motion, State};
use crate::kernels::tree::{Point, require_room};

/// A body as it is sent to another rank. It moves between the drift and the build, so it has no
/// force.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Migrant {
    point: Point,
    motion: Motion,
}

impl Simulation {
    #[inline]
    pub(crate) fn position(&self, place: usize) -> [f64; 3] {
        self.state.points[place].position
    }

    /// The interactions of some bodies in the last step, counting at least one for each.
    pub(crate) fn cost(&self, places: std::ops::Range<usize>) -> u64 {
        self.state.motions[places].iter().map(Motion::cost).sum()
    }

    #[inline]
    pub(crate) fn migrant(&self, place: usize) -> Migrant {
        Migrant { point: self.state.points[place], motion: self.state.motions[place] }
    }

    /// Drops the bodies at the ascending places `left`, and takes in `arrivals`. The gaps are filled
    /// with the arrivals and then with the last bodies, so that no others move.
    pub(crate) fn replace(
        &mut self,
        team: &Team,
        left: &[u32],
        arrivals: &[&[Migrant]],
    ) -> Result<()> {
        let old = self.len();
        let new = old - left.len() + arrivals.iter().map(|piece| piece.len()).sum::<usize>();
        require_room(new)?;
        let gaps_before = |place: usize| left.partition_point(|&gap| (gap as usize) < place);
        let last = team.region(|worker| {
            let share = worker.share(old.saturating_sub(new));
            let places = new + share.start..new + share.end;
            let mut gaps = left[gaps_before(places.start)..].iter().peekable();
            let staying = places.filter(|&place| gaps.next_if_eq(&&(place as u32)).is_none());
            Vec::from_iter(staying.map(|place| self.migrant(place)))
        })?;

        let State { points, motions, .. } = &mut self.state;
        points.resize(team, new)?;
        motions.resize(team, new)?;
        let parts = split_mut(points, team.threads(), 1).zip(split_mut(motions, team.threads(), 1));
        team.region_with(parts, |worker, (points, motions)| {
            let mine = worker.share(new);
            let gaps = gaps_before(mine.start)..gaps_before(mine.end);
            let filled = gaps.start + mine.start.saturating_sub(old);
            let places = left[gaps].iter().map(|&gap| gap as usize);
            let fillers = arrivals.iter().copied().chain(last.iter().map(Vec::as_slice)).flatten();
            for (place, migrant) in
                places.chain(old.max(mine.start)..mine.end).zip(fillers.skip(filled))
            {
                (points[place - mine.start], motions[place - mine.start]) =
                    (migrant.point, migrant.motion);
            }
        })?;
        Ok(())
    }
}
