//! Barnes-Hut across ranks. Each rank simulates the bodies in its box, with the points of the
//! others' trees that it needs as further sources.

use std::time::Duration;

use anyhow::Result;
use bytemuck::Pod;

use super::Ranks;
use super::mapper::Bisection;
use super::tree::decomposition::{Overhead, exchange, exchange_essentials, rebalance, timed};
use crate::affinity::Team;
use crate::data::{Body, Buffer, memory};
use crate::kernels::nbody::{Cost, Migrant, Settings, Simulation, Walk, potential_theta};
use crate::kernels::tree::Point;
use crate::kernels::tree::essential::{Essentials, Subdomain, non_empty};

/// One rank's part of a system; on a single rank, the whole of it. All ranks call it in step.
pub struct System {
    ranks: Ranks,
    /// The bodies on all ranks.
    count: usize,
    /// Where this rank's starting bodies lie in the input.
    first: usize,
    local: Simulation,
    bisection: Bisection,
    /// Of each rank, as of the last build.
    subdomains: Vec<Subdomain>,
    /// How many times θ has been halved for imports, because pulls have been found to cancel.
    refinements: i32,
    /// Send buffers, packed by destination rank.
    migrants: Buffer<Migrant>,
    essentials: (Buffer<Point>, Buffer<f64>),
}

impl System {
    /// The input is the ranks' `bodies`, one after another.
    pub fn new(ranks: &Ranks, team: &Team, bodies: &[Body], settings: &Settings) -> Result<Self> {
        let (mine, count) = ranks.global_range(bodies.len());
        let local = match ranks.count() {
            1 => Simulation::new(team, bodies, settings),
            _ => Simulation::of_part(team, bodies, mine.start, settings),
        };
        Ok(Self {
            ranks: ranks.clone(),
            count,
            first: mine.start,
            local: ranks.agree(local.map_err(Into::into))?,
            bisection: Bisection::new(ranks.count()),
            subdomains: Vec::new(),
            refinements: 0,
            migrants: Buffer::zeroed(0)?,
            essentials: (Buffer::zeroed(0)?, Buffer::zeroed(0)?),
        })
    }

    /// Goes back to the bodies that it was made from, and forgets the planes.
    pub fn restart(&mut self, team: &Team, bodies: &[Body]) -> Result<()> {
        (self.bisection, self.refinements) = (Bisection::new(self.ranks.count()), 0);
        Ok(self.local.restart(team, bodies, self.first)?)
    }

    pub fn ranks(&self) -> &Ranks {
        &self.ranks
    }

    /// The bodies that this rank holds now.
    pub fn local(&self) -> &Simulation {
        &self.local
    }

    /// Computes the accelerations at the present positions.
    pub fn evaluate(&mut self, team: &Team) -> Result<(Cost, Overhead)> {
        if self.ranks.count() == 1 {
            return self.unshared(|whole| whole.evaluate(team));
        }
        let mut overhead = Overhead::default();
        timed(&mut overhead.bisect, || self.rebalance(team))?;
        overhead.migrated = timed(&mut overhead.migrate, || self.migrate(team))?;
        self.local.build(team)?;
        let (theta, rank) = (self.local.settings().theta, self.ranks.rank());
        let subdomain =
            || team.lead(|| self.local.subdomain(team)).map(|own| self.ranks.all_gather(own));
        self.subdomains = timed(&mut overhead.essential, subdomain)?;
        let mut discarded = Duration::ZERO;
        loop {
            overhead.imported = timed(&mut overhead.essential, || {
                let parts = (&self.subdomains[..], rank);
                let exports = team.lead(|| self.local.essentials(team, parts, self.refinements))?;
                self.import(team, exports)
            })?;
            let cost = self.local.walk(team);
            let mut cost = timed(&mut overhead.wait, || self.agree(cost))?;
            cost.phases.walk += discarded;
            let needed = timed(&mut overhead.essential, || self.refinements_needed(team))?;
            if needed <= self.refinements || theta == 0.0 {
                return Ok((cost, Overhead { bodies: self.local.len(), ..overhead }));
            }
            (self.refinements, discarded) = (needed, cost.phases.walk);
        }
    }

    /// Advances by `dt`, after an evaluation.
    pub fn step(&mut self, team: &Team, dt: f64) -> Result<(Cost, Overhead)> {
        if self.ranks.count() == 1 {
            return self.unshared(|whole| whole.step(team, dt));
        }
        let before = self.local.begin_step(team, dt);
        let before = self.agree(before)?;
        let (mut cost, overhead) = self.evaluate(team)?;
        let after = self.local.end_step(team, dt);
        cost.phases.update = before + self.agree(after)?;
        Ok((cost, overhead))
    }

    /// The potential energy of the whole system, after an evaluation.
    pub fn potential_energy(&mut self, team: &Team) -> Result<f64> {
        let theta = potential_theta(self.count);
        if self.ranks.count() > 1 {
            let parts = (&self.subdomains[..], self.ranks.rank());
            self.import(team, self.local.essential_points(team, parts, (Walk::Group, theta))?)?;
        }
        let mut energy = [self.local.potential_share(team, theta)?];
        self.ranks.sum(&mut energy);
        Ok(energy[0])
    }

    /// For the root alone, a `value` of each body and its acceleration, in the input's order.
    pub fn collect<T: Pod>(&self, value: impl Fn(Body, [f64; 3]) -> T) -> Result<Option<Vec<T>>> {
        let numbered = |place| {
            let (id, body, acceleration) = self.local.stored(place);
            (id, value(body, acceleration))
        };
        if self.ranks.count() == 1 {
            return Ok(Some(self.local.in_input_order(|place| numbered(place).1)));
        }
        let bytes = self.count * (2 * size_of::<T>() + size_of::<usize>());
        self.agree(match self.ranks.is_root() {
            true => memory::require(bytes as u64, "saving the bodies of all ranks"),
            false => Ok(()),
        })?;
        Ok(self.ranks.gather_numbered((0..self.local.len()).map(numbered)))
    }

    /// With no messages between the stages, the team can stay awake through them all.
    fn unshared(
        &mut self,
        stages: impl FnOnce(&mut Simulation) -> crate::Result<Cost>,
    ) -> Result<(Cost, Overhead)> {
        Ok((stages(&mut self.local)?, Overhead { bodies: self.count, ..Overhead::default() }))
    }

    fn agree<T>(&self, result: crate::Result<T>) -> Result<T> {
        self.ranks.agree(result.map_err(Into::into))
    }
}

/// What the ranks exchange before a walk.
impl System {
    fn rebalance(&mut self, team: &Team) -> crate::Result<()> {
        let (local, planes) = (&self.local, (&mut self.bisection, self.local.settings().balance));
        rebalance(
            (&self.ranks, team),
            planes,
            local.len(),
            |place| local.position(place),
            |places| local.cost(places),
        )
    }

    /// Sends each body to the owner of its position, and counts those that arrive.
    fn migrate(&mut self, team: &Team) -> Result<usize> {
        let (local, bisection) = (&self.local, &self.bisection);
        let (rank, count) = (self.ranks.rank(), self.ranks.count());
        let found = team.region(|worker| {
            let (mut leaving, mut by_owner) = (Vec::new(), vec![Vec::new(); count]);
            for place in worker.share(local.len()) {
                let owner = bisection.owner(local.position(place));
                if owner != rank {
                    leaving.push(place as u32);
                    by_owner[owner].push(place as u32);
                }
            }
            (leaving, by_owner)
        })?;
        let (leaving, by_owner): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let migrant = |&place: &u32| local.migrant(place as usize);
        let arrivals = exchange(&self.ranks, team, &by_owner, &mut self.migrants, migrant)?;
        self.local.replace(team, &leaving.concat(), &non_empty(&arrivals))?;
        Ok(arrivals.iter().map(Vec::len).sum())
    }

    /// Exchanges the essential points and cells, and counts those that arrive.
    fn import(&mut self, team: &Team, exports: Essentials<Point>) -> Result<usize> {
        let imports = exchange_essentials(&self.ranks, team, exports, &mut self.essentials)?;
        let own = &self.subdomains[self.ranks.rank()];
        team.lead(|| self.local.import(team, &imports, own))?;
        Ok(imports.count())
    }

    /// After a walk, how often θ must be halved for imports that suit the accelerations found. Each
    /// halving makes their error at least four times smaller.
    fn refinements_needed(&self, team: &Team) -> Result<i32> {
        /// How far the pull that senders assume may exceed an acceleration: in the RMS, and at
        /// worst.
        const TOLERATED: [f64; 2] = [3.0, 200.0];
        let all = self.ranks.all_gather(self.local.cancellation(team, &self.subdomains)?);
        let rms = (all.iter().map(|part| part[0]).sum::<f64>() / self.count as f64).sqrt();
        let worst = all.iter().map(|part| part[1]).fold(0.0, f64::max);
        Ok((rms / TOLERATED[0]).max(worst / TOLERATED[1]).log(4.0).ceil() as i32)
    }
}
