//! The order of a mesh's nodes in memory, and the assignment of each edge's two ends to threads.

use std::time::Duration;

use crate::Result;
use crate::affinity::{Team, share};
use crate::data::{Buffer, Mesh};
use crate::error::require;
use crate::kernels::ordering::{
    ComputationOrder, Curve, DataOrder, Order, PairOrder, Strategy, bucket_sort,
};

/// Both ends of every edge have 32-bit numbers.
const MAX_EDGES: usize = i32::MAX as usize;

pub struct Layout {
    /// Where each node of the input lies; `None` if they have not moved.
    pub places: Option<Order>,
    /// How long it took to find the two orders.
    pub reordering: Duration,
}

/// For each thread, the edge ends that lie on the nodes that it owns, in the order of the edges.
pub struct Ends {
    /// Twice the edge's number in the input, plus the side.
    pub numbers: Buffer<u32>,
    /// Where each thread's ends start, and where the last thread's finish.
    pub cuts: Vec<usize>,
}

impl Layout {
    pub fn new(team: &Team, mesh: &Mesh, strategy: Strategy) -> Result<(Self, Ends)> {
        let (edges, threads) = (mesh.edges.len(), team.threads());
        require!(edges <= MAX_EDGES, "a mesh has at most {MAX_EDGES} edges, not {edges}");
        let start = team.now();
        let (places, sequence) = team.lead(|| orders(team, mesh, strategy))?;
        let layout = Self { places, reordering: team.now() - start };

        let firsts =
            Vec::from_iter((1..threads).map(|thread| share(mesh.nodes, threads, thread).start));
        let owner = |end| firsts.partition_point(|&first| first <= layout.place_of_end(mesh, end));
        let mut numbers =
            Buffer::from_fn(team, 2 * edges, |end| (2 * at(&sequence, end / 2) + end % 2) as u32)?;
        let scratch = &mut Buffer::in_shares(team, 2 * edges)?;
        let cuts = bucket_sort(team, &mut numbers, scratch, |ends| ends.map(owner), |_| ())?;
        Ok((layout, Ends { numbers, cuts }))
    }

    /// Where a node of the input lies.
    #[inline]
    pub fn place(&self, node: usize) -> usize {
        at(&self.places, node)
    }

    #[inline]
    pub fn place_of_end(&self, mesh: &Mesh, end: u32) -> usize {
        self.place(mesh.edges.as_flattened()[end as usize] as usize)
    }
}

impl Ends {
    pub fn of(&self, thread: usize) -> &[u32] {
        &self.numbers[self.cuts[thread]..self.cuts[thread + 1]]
    }
}

/// The item at `index` of an order, where `None` leaves all as it is.
#[inline]
pub fn at(order: &Option<Order>, index: usize) -> usize {
    order.as_ref().map_or(index, |order| order.items()[index] as usize)
}

/// The new place of each node, and the order in which the edges are computed.
fn orders(team: &Team, mesh: &Mesh, strategy: Strategy) -> Result<(Option<Order>, Option<Order>)> {
    let Mesh { nodes, edges, positions, .. } = mesh;
    require!(positions.is_some() || !strategy.needs_positions(), "this order needs coordinates");
    let positions = positions.as_deref().unwrap_or_default();
    let along =
        |curve| Order::along_curve(team, curve, *nodes, |node| positions[node])?.inverse(team);
    let sorted = |order: PairOrder, places: &Option<Order>| {
        let key = |edge: usize| order.key(edges[edge].map(|node| at(places, node as usize) as u32));
        Order::by_key(team, edges.len(), &key)
    };

    let (mut hilbert, mut sequence) = (None, None);
    if strategy.computation == ComputationOrder::Hilbert {
        hilbert = Some(along(Curve::Hilbert)?);
        sequence = Some(sorted(PairOrder::Lexicographic, &hilbert)?);
    }
    let places = match strategy.data {
        DataOrder::None => None,
        DataOrder::Random(seed) => Some(Order::random(team, *nodes, seed)?),
        DataOrder::FirstTouch => {
            let edges = Buffer::from_fn(team, edges.len(), |turn| edges[at(&sequence, turn)])?;
            Some(Order::first_touch(team, *nodes, &edges)?.inverse(team)?)
        }
        DataOrder::Curve(Curve::Hilbert) if hilbert.is_some() => hilbert,
        DataOrder::Curve(curve) => Some(along(curve)?),
        DataOrder::ReverseCuthillMckee => {
            Some(Order::reverse_cuthill_mckee(team, *nodes, edges)?.inverse(team)?)
        }
    };
    if let ComputationOrder::Sorted(order) = strategy.computation {
        sequence = Some(sorted(order, &places)?);
    }
    Ok((places, sequence))
}
