//! One rank's sources and their tree. Ranks exchange clusters between the build and the walk.

use super::law::Law;
use super::pair::{Cluster, Found, Pair};
use super::summaries::summarise;
use super::walk::Field;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{Buffer, Untraced};
use crate::kernels::tree::balance::{Balance, Zones};
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::build::octree::Tree;
use crate::kernels::tree::cost::Cost;
use crate::kernels::tree::driver::Driver;
use crate::kernels::tree::essential::{Exporter, Lists, Subdomain, export};
use crate::kernels::tree::point::Point;
use crate::simd::Isa;
use crate::{Error, Result};

/// The sources that one rank holds, in Morton order, and their tree.
pub struct Part<L: Law<N>, const N: usize> {
    driver: Driver<Cluster<L::Summary>>,
    sources: Buffer<L::Source>,
    points: Buffer<Point>,
    /// Before a walk, each holds its source's cost.
    found: Buffer<Found<N>>,
    summaries: Buffer<L::Summary>,
}

impl<L: Law<N>, const N: usize> Part<L, N> {
    pub fn new(team: &Team) -> Result<Self> {
        const { assert!(size_of::<L::Source>() > 0 && size_of::<L::Summary>() > 0) };
        Ok(Self {
            driver: Driver::new(team, 0)?,
            sources: Buffer::zeroed(0)?,
            points: Buffer::zeroed(0)?,
            found: Buffer::zeroed(0)?,
            summaries: Buffer::zeroed(0)?,
        })
    }

    pub fn list_pages(&self, census: &mut Census) {
        self.driver.list_pages(census);
        census.shares(&self.sources);
        census.shares(&self.found);
        census.common(&self.points);
        census.common(&self.summaries);
    }

    /// Sorts the sources, each of which had a `cost` in the last walk, and builds their tree.
    pub fn build(
        &mut self,
        team: &Team,
        law: &L,
        given: &[L::Source],
        cost: impl Fn(usize) -> u64 + Sync,
    ) -> Result<()> {
        let len = given.len();
        let order = self.driver.sort(team, len, |index| law.position(&given[index]))?;
        self.sources.reuse(team, len)?;
        order.gather(team, given, &mut self.sources)?;
        let sources = &self.sources[..];
        let point = |source| Point { position: law.position(source), mass: law.weight(source) };
        self.points.refill(team, len, |place| point(&sources[place]))?;
        self.found.refill(team, len, |place| Pair([0.0; N], cost(order.index(place)).max(1)))?;

        let summary = |place: usize| law.summarise(&sources[place]);
        self.driver.build(team, &self.points, |tree| {
            summarise(team, law, (tree, 0), &mut self.summaries, summary)
        })
    }

    pub fn subdomain(&self, team: &Team, law: &L) -> Result<Subdomain> {
        let sources = &self.sources[..];
        Subdomain::new(team, self.driver.octree.over(&self.points), |place| {
            law.target(&sources[place])
        })
    }

    /// What each of the ranks' `parts` can need of this rank, which is number `own`.
    pub fn export(
        &self,
        team: &Team,
        law: &L,
        parts: (&[Subdomain], usize),
    ) -> Result<Lists<Cluster<L::Summary>>> {
        let tree = self.driver.octree.over(&self.points);
        export(team, tree, parts, &Clusters { law, tree, part: self })
    }

    /// Adds the clusters `received` from other ranks to the sources, until the next build.
    pub fn import(
        &mut self,
        team: &Team,
        law: &L,
        received: &[&[Cluster<L::Summary>]],
    ) -> Result<()> {
        let own = self.sources.len();
        self.driver.import(team, received, |cluster| cluster.0, (&mut self.points, own))?;
        let (tree, imports) = (self.driver.octree.over(&self.points), &self.driver.imports);
        summarise(team, law, (tree, own), &mut self.summaries, |place| imports.at(place - own).1)
    }

    /// Computes the effects. One that is not finite is an error.
    pub fn walk(&mut self, team: &Team, law: &L, isa: Isa, balance: Balance) -> Result<Cost> {
        let Self { driver, sources, points, found, summaries } = self;
        let zones = Zones::new(team, balance, found, |found| found.1)?;
        let results = (&mut found[..], &mut Untraced::each(team.threads())[..]);
        let cost = driver.walk(team, (points, zones), true, results, |tree, sets, imports| {
            Ok(Field { law, isa, tree, sets, summaries, sources, imports })
        })?;
        match cost.first_failure().map(|place| law.target(&sources[place])) {
            Some(target) => Err(Error::Input(format!("the effect at {target:?} is not finite"))),
            None => Ok(cost),
        }
    }

    /// After a walk, what it found for each source, in the order in which they were given.
    pub fn results(&self, team: &Team, results: &mut Buffer<Found<N>>) -> Result<()> {
        let (places, found) = (self.driver.order.places(team)?, &self.found[..]);
        let places = places.items();
        results.refill(team, places.len(), |index| found[places[index] as usize])
    }
}

struct Clusters<'a, L: Law<N>, const N: usize> {
    law: &'a L,
    tree: Tree<'a>,
    part: &'a Part<L, N>,
}

impl<L: Law<N>, const N: usize> Exporter for Clusters<'_, L, N> {
    type Item = Cluster<L::Summary>;

    fn accepts(&self, part: &Subdomain, index: usize, _: &[&Node]) -> bool {
        let Node { monopole, radius, .. } = self.tree.nodes[index];
        let gap = part.squared_gap(monopole.position);
        gap > radius * radius && self.law.accepts(&self.part.summaries[index], radius, gap)
    }

    fn cell(&self, index: usize) -> Self::Item {
        Pair(self.tree.nodes[index].monopole, self.part.summaries[index])
    }

    fn body(&self, place: usize) -> Self::Item {
        Pair(self.tree.points[place], self.law.summarise(&self.part.sources[place]))
    }
}
