//! Adds the sums at a piece's ghost nodes to their owners', and sends the totals back.

use itertools::Itertools;

use super::piece::{Piece, place};
use crate::distributed::Ranks;
use crate::distributed::halo::Halo;
use crate::kernels::mesh::layout::Layout;

pub struct Ghosts {
    halo: Halo,
    /// For each ghost that other ranks have of a node here, that node's place. They are by node and
    /// then by rank, which fixes the order of addition.
    originals: Vec<u32>,
    arrived: Vec<f64>,
}

impl Ghosts {
    pub fn new(ranks: &Ranks, piece: &Piece, layout: &Layout) -> Self {
        let mut ghosts = vec![Vec::new(); ranks.count()];
        for (here, &[node, owner]) in piece.nodes.iter().enumerate() {
            let is_ghost = owner as usize != ranks.rank();
            ghosts[owner as usize].extend(is_ghost.then(|| [node, layout.place(here) as u32]));
        }
        let ghosts = ranks.exchange::<[u32; 2]>(&ghosts).into_iter().enumerate();
        let ghosts = ghosts.flat_map(|(rank, ghosts)| {
            ghosts.into_iter().map(move |[node, there]| (place(&piece.nodes, node), rank, there))
        });
        let (mut originals, mut wanted) = (Vec::new(), vec![Vec::new(); ranks.count()]);
        for (ghost, (node, rank, there)) in (0..).zip(ghosts.sorted_unstable()) {
            originals.push(layout.place(node as usize) as u32);
            wanted[rank].push([there, ghost]);
        }
        Self { halo: Halo::new(ranks, &wanted), originals, arrived: Vec::new() }
    }

    /// The ghosts that other ranks have of this one's nodes.
    pub fn len(&self) -> usize {
        self.originals.len()
    }

    /// Adds each ghost's sum to its owner's.
    pub fn collect<const N: usize>(&mut self, ranks: &Ranks, sums: &mut [[f64; N]]) {
        self.arrived.resize(N * self.len(), 0.0);
        let (arrived, _) = self.arrived.as_chunks_mut::<N>();
        self.halo.refresh(ranks, |place| sums[place], |ghost, sum| arrived[ghost] = sum, |_| ());
        for (&place, ghost) in self.originals.iter().zip(arrived) {
            sums[place as usize].iter_mut().zip(ghost).for_each(|(sum, part)| *sum += *part);
        }
    }

    /// Gives each ghost its owner's sum.
    pub fn spread<const N: usize>(&mut self, ranks: &Ranks, sums: &mut [[f64; N]]) {
        let sums = std::cell::Cell::from_mut(sums).as_slice_of_cells();
        let owners = |ghost: usize| sums[self.originals[ghost] as usize].get();
        self.halo.reverse();
        self.halo.refresh(ranks, owners, |place, sum| sums[place].set(sum), |_| ());
        self.halo.reverse();
    }
}
