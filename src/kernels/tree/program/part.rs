//! One rank's sources and their tree. Ranks exchange clusters between the build and the walk.

use std::ops::Range;

use super::law::{Law, VectorPotential};
use super::pair::{Cluster, Found, Pair};
use super::summaries::summarise;
use super::walk::Field;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{Buffer, Untraced, fill};
use crate::kernels::tree::balance::{Balance, Zones};
use crate::kernels::tree::build::node::Node;
use crate::kernels::tree::build::octree::Tree;
use crate::kernels::tree::cost::Cost;
use crate::kernels::tree::driver::{Driver, Tables};
use crate::kernels::tree::essential::{Essentials, Exporter, Received, Subdomain, export};
use crate::kernels::tree::point::Point;
use crate::kernels::tree::series::accuracy::{Effect, Series};
use crate::kernels::tree::series::export::essentials;
use crate::kernels::tree::series::multipoles::Charges;
use crate::simd::Isa;
use crate::{Error, Result};

/// The sources that one rank holds, in Morton order, and their tree.
pub struct Part<L: Law<N>, const N: usize> {
    driver: Driver<Cluster<L::Summary>>,
    sources: Buffer<L::Source>,
    points: Buffer<Point>,
    /// Before a walk, each holds its source's cost.
    found: Buffer<Found<N>>,
    /// Of each node; or under series, the direction of each point's strength.
    summaries: Buffer<L::Summary>,
    directions: Buffer<[f64; 3]>,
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
            directions: Buffer::zeroed(0)?,
        })
    }

    pub fn list_pages(&self, census: &mut Census) {
        self.driver.list_pages(census);
        census.shares(&self.sources);
        census.shares(&self.found);
        census.common(&self.points);
        census.common(&self.summaries);
        census.common(&self.directions);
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
            describe(
                team,
                law,
                (tree, 0..len),
                (&mut self.summaries, &mut self.directions),
                summary,
            )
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
        &mut self,
        team: &Team,
        (law, isa): (&L, Isa),
        parts: (&[Subdomain], usize),
    ) -> Result<Essentials<Cluster<L::Summary>>> {
        let Self { driver, sources, points, summaries, directions, .. } = self;
        let body = |place: usize| Pair(points[place], law.summarise(&sources[place]));
        let Some(potential) = law.vector_potential() else {
            let tree = driver.octree.over(points);
            let clusters = Clusters { law, tree, summaries, body };
            return Ok(Essentials { points: export(team, tree, parts, &clusters)?, cells: None });
        };
        let allowed = potential.error * potential.typical;
        let multipoles = driver.multipoles(team, points, charges(&potential, directions, isa))?;
        essentials(team, multipoles, parts, |_, _| allowed, body)
    }

    /// Adds the clusters `received` from other ranks to the sources, until the next build.
    pub fn import(
        &mut self,
        team: &Team,
        law: &L,
        received: &Received<Cluster<L::Summary>>,
    ) -> Result<()> {
        let own = self.sources.len();
        self.driver.import(team, received, |cluster| cluster.0, (&mut self.points, own))?;
        let (tree, imports) = (self.driver.octree.over(&self.points), &self.driver.imports);
        let places = own..own + received.points.iter().map(Vec::len).sum::<usize>();
        let tables = (&mut self.summaries, &mut self.directions);
        describe(team, law, (tree, places), tables, |place| imports.at(place - own).1)
    }

    /// Computes the effects. One that is not finite is an error.
    pub fn walk(&mut self, team: &Team, law: &L, isa: Isa, balance: Balance) -> Result<Cost> {
        let Self { driver, sources, points, found, summaries, directions } = self;
        let zones = Zones::new(team, balance, found, |found| found.1)?;
        let results = (&mut found[..], &mut Untraced::each(team.threads())[..]);
        let series = law.vector_potential().map(|own| charges(&own, directions, isa));
        let tables = Tables { in_groups: true, series };
        let cost = driver.walk(
            team,
            (points, zones),
            tables,
            results,
            |tree, sets, multipoles, imports| Field {
                law,
                isa,
                tree,
                sets,
                summaries,
                multipoles,
                sources,
                imports,
            },
        )?;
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

/// Appends to one of the tables what the walk needs for the tree of the points at `places`.
fn describe<L: Law<N>, const N: usize>(
    team: &Team,
    law: &L,
    (tree, places): (Tree, Range<usize>),
    (summaries, directions): (&mut Buffer<L::Summary>, &mut Buffer<[f64; 3]>),
    member: impl Fn(usize) -> L::Summary + Sync,
) -> Result<()> {
    let Some(VectorPotential { strength, .. }) = law.vector_potential() else {
        return summarise(team, law, (tree, places.start), summaries, member);
    };
    directions.resize(team, places.start)?;
    directions.resize(team, places.end)?;
    fill(team, &mut directions[places.start..], |index| {
        let place = places.start + index;
        strength(&member(place)).map(|own| own / tree.points[place].mass.max(f64::MIN_POSITIVE))
    })
}

fn charges<'a, S>(
    potential: &VectorPotential<S>,
    directions: &'a [[f64; 3]],
    isa: Isa,
) -> Charges<'a> {
    Charges {
        series: Series::new(Effect::Curl, potential.error, potential.softening),
        directions,
        isa,
    }
}

struct Clusters<'a, L: Law<N>, B, const N: usize> {
    law: &'a L,
    tree: Tree<'a>,
    summaries: &'a [L::Summary],
    body: B,
}

impl<L: Law<N>, B, const N: usize> Exporter for Clusters<'_, L, B, N>
where
    B: Fn(usize) -> Cluster<L::Summary> + Sync,
{
    type Item = Cluster<L::Summary>;

    fn accepts(&self, part: &Subdomain, index: usize, _: &[&Node]) -> bool {
        let Node { monopole, radius, .. } = self.tree.nodes[index];
        let gap = part.squared_gap(monopole.position);
        gap > radius * radius && self.law.accepts(&self.summaries[index], radius, gap)
    }

    fn cell(&self, index: usize) -> Self::Item {
        Pair(self.tree.nodes[index].monopole, self.summaries[index])
    }

    fn body(&self, place: usize) -> Self::Item {
        (self.body)(place)
    }
}
