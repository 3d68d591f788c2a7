//! The tree under a program's own [`Law`], in the stages that ranks trade between.

mod law;
mod summaries;
mod targets;
mod walk;

use bytemuck::{Pod, Zeroable};

pub use law::Law;
use summaries::summarise;
use walk::Field;
pub use walk::{Direct, Found};

use super::balance::{Tally, distribute};
use super::build::node::Node;
use super::build::octree::{LEAF_BODIES, Octree, Tree};
use super::build::siblings::SiblingTable;
use super::essential::{Exporter, Imports, Lists, Outline, export};
use super::grouping::{Portion, places_of};
use super::pieces::join;
use super::{Balance, Cost, Phases, Point, require_room};
use crate::Result;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{Buffer, Unprobed};
use crate::kernels::shared::ordering::SpatialOrder;
use crate::simd::Isa;

/// Two values with no padding between, whatever their types.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Pair<A, B>(pub A, pub B);

/// A cell or a source, on its way to another part of the system.
pub type Cluster<S> = Pair<Point, S>;

/// The sources that one process holds, along the curve.
pub struct Part<L: Law<N>, const N: usize> {
    order: SpatialOrder,
    sources: Buffer<L::Source>,
    points: Buffer<Point>,
    /// Before a walk, each holds its source's cost.
    found: Buffer<Found<N>>,
    octree: Octree,
    summaries: Buffer<L::Summary>,
    siblings: SiblingTable,
    imports: Imports<Cluster<L::Summary>>,
}

impl<L: Law<N>, const N: usize> Part<L, N> {
    pub fn new(team: &Team) -> Result<Self> {
        const { assert!(size_of::<L::Source>() > 0 && size_of::<L::Summary>() > 0) };
        Ok(Self {
            order: SpatialOrder::new(team, 0, LEAF_BODIES)?,
            sources: Buffer::zeroed(0)?,
            points: Buffer::zeroed(0)?,
            found: Buffer::zeroed(0)?,
            octree: Octree::new(team.threads())?,
            summaries: Buffer::zeroed(0)?,
            siblings: SiblingTable::new()?,
            imports: Imports::new(team)?,
        })
    }

    pub fn list_pages(&self, census: &mut Census) {
        self.order.list_pages(census);
        census.shares(&self.sources);
        census.shares(&self.found);
        census.common(&self.points);
        census.common(self.octree.over(&[]).nodes);
        census.common(&self.summaries);
        self.siblings.list_pages(census);
    }

    /// Sorts the sources, each of which had a `cost` in the last walk, and builds their tree.
    pub fn build(
        &mut self,
        team: &Team,
        law: &L,
        given: &[L::Source],
        cost: impl Fn(usize) -> u64 + Sync,
    ) -> Result<Phases> {
        let (start, len) = (team.now(), given.len());
        require_room(len)?;
        self.order.resize(team, len)?;
        let sorting = self.order.sort(team, |index| law.position(&given[index]))?;
        self.sources.reuse(team, len)?;
        self.order.gather(team, given, &mut self.sources)?;
        let (sources, order) = (&self.sources[..], &self.order);
        let point = |source| Point { position: law.position(source), mass: law.weight(source) };
        self.points.refill(team, len, |place| point(&sources[place]))?;
        self.found.refill(team, len, |place| Pair([0.0; N], cost(order.index(place)).max(1)))?;
        let sorted = team.now() - start;

        team.phase("tree");
        self.octree.build(team, order, &self.points, 0)?;
        let tree = self.octree.over(&self.points);
        summarise(team, law, (tree, 0), &mut self.summaries, |place| {
            law.summarise(&sources[place])
        })?;
        Ok(Phases::of_build(sorting, sorted, team.now() - start))
    }

    pub fn outline(&self, team: &Team, law: &L) -> Result<Outline> {
        let sources = &self.sources[..];
        Outline::new(team, self.octree.over(&self.points), |place| law.target(&sources[place]))
    }

    /// What each of the system's `parts` can need of number `own`.
    pub fn export(
        &self,
        team: &Team,
        law: &L,
        parts: (&[Outline], usize),
    ) -> Result<Lists<Cluster<L::Summary>>> {
        let tree = self.octree.over(&self.points);
        export(team, tree, parts, &Clusters { law, tree, part: self })
    }

    /// Makes the `pieces` act on the targets until the next build.
    pub fn import(
        &mut self,
        team: &Team,
        law: &L,
        pieces: &[&[Cluster<L::Summary>]],
    ) -> Result<()> {
        let own = self.sources.len();
        self.imports.build(
            team,
            pieces,
            |cluster| cluster.0,
            (&mut self.octree, &mut self.points, own),
        )?;
        let tree = self.octree.over(&self.points);
        summarise(team, law, (tree, own), &mut self.summaries, |place| {
            self.imports.at(place - own).1
        })
    }

    /// Computes the effects, and adds their times to the `phases` of the build.
    pub fn walk(
        &mut self,
        team: &Team,
        law: &L,
        (isa, balance): (Isa, Balance),
        phases: Phases,
    ) -> Result<Cost> {
        let start = team.now();
        team.phase("zones");
        let edges = balance.zones(team, &self.found, |found| found.1)?;
        let has_costs = self.found.first().is_some_and(|found| found.1 > 1);
        let zones = team.now() - start;

        team.phase("tree");
        let tree = self.octree.over(&self.points);
        let sets = self.siblings.build(team, tree)?;
        let Self { summaries, sources, imports, .. } = self;
        let field = Field { law, tree, sets, summaries, sources, imports };
        let before_walk = team.now() - start;

        team.phase("walk");
        let cut = |zone: &[Portion]| join(zone, &[], balance, has_costs);
        let results = (&mut self.found[..], &mut Unprobed::each(team.threads())[..]);
        let work =
            distribute(team, (balance, tree, &edges), cut, results, |piece, found, lists, _| {
                field.walk(isa, piece, lists, found);
                Tally::of(places_of(piece), found, |found| (found.1, found.0))
            })?;
        let (tree, walk) = (phases.tree + before_walk - zones, team.now() - start - before_walk);
        Ok(Cost { phases: Phases { tree, zones, walk, ..phases }, work })
    }

    /// After a walk, the position of the first target whose effect is not finite.
    pub fn failure(&self, law: &L, cost: &Cost) -> Option<[f64; 3]> {
        let place = cost.work.iter().filter_map(|work| work.failed).min()?;
        Some(law.target(&self.sources[place]))
    }

    /// After a walk, what it found for each source, in the order in which they were given.
    pub fn results(&self, team: &Team, results: &mut Buffer<Found<N>>) -> Result<()> {
        let (places, found) = (self.order.places(team)?, &self.found[..]);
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

    fn accepts(&self, part: &Outline, index: usize, _: &[&Node]) -> bool {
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
