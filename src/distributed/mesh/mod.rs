//! Values on the nodes and edges of a mesh, and loops over them.
//!
//! A [`Domain`] cuts the mesh among the ranks, reorders each piece, and shares it among the threads.
//! A loop writes one set of values, which it borrows, and reads any others, so it cannot race. Mark
//! its body as `#[inline(always)]` to have it compiled for the CPU's vector instructions.
//!
//! This smooths a value, by moving each node halfway to the mean of its neighbours:
//!
//! ```
//! use manycore::affinity::Policy;
//! use manycore::data::Mesh;
//! use manycore::distributed::{Job, mesh::Domain};
//!
//! Job::run(Policy::Balanced, |job| {
//!     let mesh = job.on_first(|| Mesh::new(3, vec![[0, 1], [1, 2]]))?;
//!     let mut domain = Domain::new(job, &mesh, Default::default())?;
//!     let mut heat = domain.on_nodes(job, |node| [0.0, 0.0, 8.0][node])?;
//!     let mut sums = domain.on_nodes(job, |_| [0.0; 2])?;
//!
//!     let view = heat.view();
//!     domain.sum_edges(job, &mut sums, move |_, [a, b]| [[view[b], 1.0], [view[a], 1.0]])?;
//!     let sums = sums.view();
//!     domain.for_nodes(job, &mut heat, move |node, heat| {
//!         *heat = (*heat + sums[node][0] / sums[node][1]) / 2.0;
//!     })?;
//!     let all = domain.gather(job, &heat)?;
//!     assert!(job.rank() > 0 || all == [0.0, 2.0, 4.0]);
//!     Ok(())
//! })?;
//! # Ok::<(), manycore::Error>(())
//! ```

pub(crate) mod ghosts;
pub(crate) mod piece;
#[cfg(test)]
mod tests;

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::Pod;
use itertools::Itertools;

use super::Job;
use crate::data::{Buffer, Mesh};
use crate::error::require;
use crate::kernels::mesh::loops::Loops;
pub use crate::kernels::mesh::values::{Edge, Node, Values, View};
use crate::kernels::ordering::Strategy;
use crate::{Error, Result};
use ghosts::Ghosts;
use piece::Piece;

/// This rank's part of a mesh, laid out for its team.
///
/// A rank also keeps ghosts: copies of other ranks' nodes that its edges meet. They get their sums
/// and take part in the loops, so they stay up to date as long as a body depends on values alone.
pub struct Domain {
    identity: u64,
    /// The threads and the ranks that it is laid out for.
    layout: [usize; 2],
    pub(crate) loops: Loops,
    pub(crate) shared: Option<Shared>,
}

/// A rank's piece of the mesh and its ghosts. A job of one rank has none.
pub(crate) struct Shared {
    pub piece: Piece,
    pub ghosts: Ghosts,
    /// By place.
    is_ghost: Vec<bool>,
}

impl Domain {
    /// Lays out the first rank's `mesh`. That of any other rank is ignored.
    pub fn new(job: &Job, mesh: &Mesh, orders: Strategy) -> Result<Self> {
        static MADE: AtomicU64 = AtomicU64::new(0);
        let Job { team, ranks, .. } = job;
        job.on_first(|| mesh.validate())?;
        let whole = Some(mesh).filter(|_| ranks.is_root());
        let piece = (ranks.count() > 1).then(|| Piece::scatter(ranks, whole));
        let piece = piece.transpose().map_err(Error::flatten)?;
        let loops =
            job.agree(Loops::new(team, piece.as_ref().map_or(mesh, |piece| &piece.mesh), orders))?;
        let shared = piece.map(|piece| {
            let owner = |place| piece.nodes[loops.node_number(place)][1] as usize;
            let is_ghost = (0..loops.nodes).map(|place| owner(place) != ranks.rank()).collect();
            Shared { ghosts: Ghosts::new(ranks, &piece, &loops.layout), piece, is_ghost }
        });
        Ok(Self {
            identity: MADE.fetch_add(1, Relaxed),
            layout: [team.threads(), ranks.count()],
            loops,
            shared,
        })
    }

    /// Gives each node a `value` by its number in the mesh. Only the first rank's is asked.
    pub fn on_nodes<T: Pod + Send + Sync>(
        &self,
        job: &Job,
        value: impl Fn(usize) -> T + Sync,
    ) -> Result<Values<Node, T>> {
        self.check(job, self.identity)?;
        let numbers = self
            .shared
            .as_ref()
            .map(|shared| shared.piece.nodes.iter().map(|node| node[0]).collect_vec());
        let value = scatter(job, numbers.as_deref(), value);
        Ok(self.own(Buffer::from_fn(job.team, self.loops.nodes, |place| {
            value(self.loops.node_number(place))
        })?))
    }

    /// Gives each edge a `value` by its number in the mesh. Only the first rank's is asked.
    pub fn on_edges<T: Pod + Send + Sync>(
        &self,
        job: &Job,
        value: impl Fn(usize) -> T + Sync,
    ) -> Result<Values<Edge, T>> {
        self.check(job, self.identity)?;
        let value = scatter(job, self.shared.as_ref().map(|shared| &shared.piece.edges[..]), value);
        let numbers = self.loops.edge_numbers();
        Ok(self.own(self.loops.on_edges(job.team, |held| value(numbers[held] as usize))?))
    }

    /// Sets each node's sum to what its edges give it. The `body` gets an edge and its two nodes, in
    /// the mesh's order, and says what goes to each. The bits do not depend on the number of threads.
    pub fn sum_edges<const N: usize>(
        &mut self,
        job: &Job,
        sums: &mut Values<Node, [f64; N]>,
        body: impl Fn(Edge, [Node; 2]) -> [[f64; N]; 2] + Copy + Sync,
    ) -> Result<()> {
        self.check(job, sums.mesh)?;
        self.loops.sum_edges((job.team, job.isa), &mut sums.items, body)?;
        if let Some(Shared { ghosts, .. }) = &mut self.shared {
            ghosts.collect(&job.ranks, &mut sums.items);
            ghosts.spread(&job.ranks, &mut sums.items);
        }
        Ok(())
    }

    /// Lets the `body` change the value on each edge.
    pub fn for_edges<T: Pod + Send>(
        &self,
        job: &Job,
        values: &mut Values<Edge, T>,
        body: impl Fn(Edge, [Node; 2], &mut T) + Sync,
    ) -> Result<()> {
        self.check(job, values.mesh)?;
        self.loops.for_edges(job.team, &mut values.items, body)
    }

    /// Lets the `body` change the value on each node.
    pub fn for_nodes<T: Pod + Send>(
        &self,
        job: &Job,
        values: &mut Values<Node, T>,
        body: impl Fn(Node, &mut T) + Copy + Sync,
    ) -> Result<()> {
        self.reduce_nodes(job, values, body, (), |(), ()| ())
    }

    /// The same, and combines what it returns for each node of the whole mesh, starting from `zero`.
    pub fn reduce_nodes<T: Pod + Send, R: Pod + Send + Sync>(
        &self,
        job: &Job,
        values: &mut Values<Node, T>,
        body: impl Fn(Node, &mut T) -> R + Copy + Sync,
        zero: R,
        combine: impl Fn(R, R) -> R + Copy + Sync,
    ) -> Result<R> {
        self.check(job, values.mesh)?;
        let is_ghost = self.shared.as_ref().map_or(&[][..], |shared| &shared.is_ghost);
        let parts = self.loops.fold_nodes(
            (job.team, job.isa),
            &mut values.items,
            zero,
            #[inline(always)]
            move |total, node, value| {
                let result = body(node, value);
                if is_ghost.get(node.place as usize) == Some(&true) {
                    total
                } else {
                    combine(total, result)
                }
            },
        )?;
        Ok(job.combine(parts, zero, combine))
    }

    /// A node's number in the mesh.
    pub fn number(&self, node: Node) -> usize {
        let here = self.loops.node_number(node.place as usize);
        self.shared.as_ref().map_or(here, |shared| shared.piece.nodes[here][0] as usize)
    }

    /// The value on each node, in the mesh's order. Only the first rank gets any.
    pub fn gather<T: Pod>(&self, job: &Job, values: &Values<Node, T>) -> Result<Vec<T>> {
        self.check(job, values.mesh)?;
        let items = &values.items[..];
        let value = |node| items[self.loops.layout.place(node)];
        Ok(match &self.shared {
            Some(shared) => shared.piece.gather(&job.ranks, value).unwrap_or_default(),
            None => (0..self.loops.nodes).map(value).collect(),
        })
    }

    fn own<K, T>(&self, items: Buffer<T>) -> Values<K, T> {
        Values { items, mesh: self.identity, on: PhantomData }
    }

    fn check(&self, job: &Job, mesh: u64) -> Result<()> {
        let [threads, ranks] = self.layout;
        require!(
            self.layout == [job.team.threads(), job.ranks.count()],
            "the domain is laid out for {threads} threads on each of {ranks} ranks"
        );
        require!(mesh == self.identity, "these values belong to another domain");
        Ok(())
    }
}

/// Evaluates `value` on the first rank, and scatters the results. `numbers` gives each local item's
/// number in the whole mesh.
fn scatter<T: Pod + Sync, V: Fn(usize) -> T + Sync>(
    job: &Job,
    numbers: Option<&[u32]>,
    value: V,
) -> impl Fn(usize) -> T + Sync + use<T, V> {
    let received = numbers.map(|numbers| {
        let wanted =
            job.ranks.gather(numbers).unwrap_or_else(|| vec![Vec::new(); job.ranks.count()]);
        let answer = |numbers: Vec<u32>| {
            numbers.into_iter().map(|number| value(number as usize)).collect_vec()
        };
        job.ranks.exchange(&wanted.into_iter().map(answer).collect_vec()).swap_remove(0)
    });
    move |item| received.as_ref().map_or_else(|| value(item), |received| received[item])
}
