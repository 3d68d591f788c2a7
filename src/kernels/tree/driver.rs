//! The stages of one evaluation under any law, with their buffers and their timing.
//!
//! The caller owns the bodies, and calls in turn:
//!
//! 1. [`Driver::sort`], after which it puts its bodies in that order;
//! 2. [`Driver::build`];
//! 3. [`Driver::import`], if other ranks have sent points;
//! 4. [`Driver::walk`], over the [`Zones`] of its bodies.

use std::time::Duration;

use bytemuck::Pod;

use super::balance::Zones;
use super::build::octree::{LEAF_BODIES, Octree, Tree};
use super::build::siblings::{SiblingSets, SiblingTable};
use super::cost::{Cost, Phases};
use super::essential::{Imports, Received, non_empty};
use super::point::{Point, require_room};
use super::schedule::{self, Traversal};
use super::series::multipoles::{Charges, MultipoleTable, Multipoles};
use super::series::remote::RemoteCells;
use crate::Result;
use crate::affinity::Team;
use crate::data::memory::Census;
use crate::data::{Buffer, MemoryTracer};
use crate::kernels::ordering::{SortTimes, SpatialOrder};

/// The tables beside the tree that a walk needs.
#[derive(Clone, Copy)]
pub struct Tables<'a> {
    /// Whether it takes bodies in groups, and so needs the sibling sets.
    pub in_groups: bool,
    pub series: Option<Charges<'a>>,
}

/// A tree and its workspace. `I` is what other ranks send for a cell or a body.
pub struct Driver<I> {
    pub order: SpatialOrder,
    pub octree: Octree,
    pub siblings: SiblingTable,
    pub imports: Imports<I>,
    multipoles: MultipoleTable,
    remote: RemoteCells,
    /// When the last sort began, on the team's clock.
    start: Duration,
    /// The times of the last sort and build.
    phases: Phases,
}

impl<I: Pod + Send + Sync> Driver<I> {
    /// With room to sort `len` bodies. It grows when there are more.
    pub fn new(team: &Team, len: usize) -> Result<Self> {
        Ok(Self {
            order: SpatialOrder::new(team, len, LEAF_BODIES)?,
            octree: Octree::new(team.threads())?,
            siblings: SiblingTable::new()?,
            imports: Imports::new(team)?,
            multipoles: MultipoleTable::new()?,
            remote: RemoteCells::new(team)?,
            start: Duration::ZERO,
            phases: Phases::default(),
        })
    }

    pub fn list_pages(&self, census: &mut Census) {
        self.order.list_pages(census);
        census.common(self.octree.over(&[]).nodes);
        self.siblings.list_pages(census);
        self.multipoles.list_pages(census);
    }

    /// Finds the Morton order of `len` bodies. The `sort` phase lasts until the build, so that it
    /// includes the caller's moving of the bodies.
    pub fn sort(
        &mut self,
        team: &Team,
        len: usize,
        position: impl Fn(usize) -> [f64; 3] + Sync,
    ) -> Result<&SpatialOrder> {
        self.start = team.now();
        require_room(len)?;
        self.order.resize(team, len)?;
        let SortTimes { bounds, keys } = self.order.sort(team, position)?;
        self.phases = Phases { bounds, keys, ..Phases::default() };
        Ok(&self.order)
    }

    /// Builds the tree of the sorted `points`. Within the same phase, `summarise` computes whatever
    /// else the law keeps for each cell.
    pub fn build(
        &mut self,
        team: &Team,
        points: &[Point],
        summarise: impl FnOnce(Tree) -> Result<()>,
    ) -> Result<()> {
        let (sorted, Phases { bounds, keys, .. }) = (team.now(), self.phases);
        self.phases.sort = (sorted - self.start).saturating_sub(bounds + keys);
        team.phase("tree");
        self.remote.clear();
        self.octree.build(team, &self.order, points, 0)?;
        summarise(self.octree.over(points))?;
        self.phases.tree = team.now() - sorted;
        Ok(())
    }

    /// The moments of the tree as it stands, from which to choose what other ranks need.
    pub fn multipoles<'a>(
        &'a mut self,
        team: &Team,
        points: &'a [Point],
        charges: Charges<'a>,
    ) -> Result<Multipoles<'a>> {
        let tree = self.octree.over(points);
        self.multipoles.build(team, (tree, self.siblings.build(team, tree)?), &self.remote, charges)
    }

    /// Appends the `point` of each received item to the first `own` of the `points`, and builds a
    /// second tree over them. Cells with moments get a third. They replace any earlier imports, and
    /// last until the next build.
    pub fn import(
        &mut self,
        team: &Team,
        received: &Received<I>,
        point: impl Fn(&I) -> Point + Sync,
        (points, own): (&mut Buffer<Point>, usize),
    ) -> Result<()> {
        let order =
            self.imports.append(team, &non_empty(&received.points), point, (points, own))?;
        self.remote.clear();
        self.octree.build(team, order, points, own)?;
        received.cells.as_ref().map_or(Ok(()), |(cells, series)| {
            self.remote.append(team, (&non_empty(cells), *series), points, &mut self.octree)
        })
    }

    /// Computes the `results` by the traversal that `prepare` makes, and returns the cost since the
    /// sort. The `tables` and `prepare` count as `tree`.
    pub fn walk<'a, W: Traversal>(
        &'a mut self,
        team: &Team,
        (points, zones): (&'a [Point], Zones),
        Tables { in_groups, series }: Tables<'a>,
        (results, tracers): (&mut [W::Output], &mut [impl MemoryTracer]),
        prepare: impl FnOnce(Tree<'a>, SiblingSets<'a>, Option<Multipoles<'a>>, &'a Imports<I>) -> W,
    ) -> Result<Cost> {
        let (start, tree, mut phases) = (team.now(), self.octree.over(points), self.phases);
        team.phase("tree");
        let sets = if in_groups { self.siblings.build(team, tree)? } else { Default::default() };
        let multipoles = match series {
            Some(charges) => {
                Some(self.multipoles.build(team, (tree, sets), &self.remote, charges)?)
            }
            None => None,
        };
        let traversal = prepare(tree, sets, multipoles, &self.imports);
        let prepared = team.now();

        team.phase("walk");
        let work = schedule::run(team, (tree, &zones), &traversal, (results, tracers))?;
        phases.zones = zones.time;
        phases.tree += prepared - start;
        phases.walk = team.now() - prepared;
        Ok(Cost { phases, work })
    }
}
