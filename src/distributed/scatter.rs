//! The scatter on a partitioned mesh. An edge belongs to the rank that owns its first node. Where
//! its second node is another's, the rank adds to a ghost, whose sum then goes to the owner.

use anyhow::Result;
use itertools::{Itertools, izip};

use super::Ranks;
use super::halo::Halo;
use super::mapper::partition;
use crate::affinity::Team;
use crate::data::{Mesh, Unprobed};
use crate::kernels::locality::scatter::Scatter;
use crate::kernels::shared::ordering::Strategy;
use crate::simd::Isa;

/// One rank's part of a mesh. Its nodes and edges keep the order of the whole.
pub struct Piece {
    mesh: Mesh,
    /// For each node, ghosts included, its number in the whole mesh and its owner.
    nodes: Vec<[u32; 2]>,
    /// The number of each edge in the whole mesh.
    edges: Vec<u32>,
}

impl Piece {
    /// Cuts up the mesh that the root alone has.
    pub fn deal(ranks: &Ranks, whole: Option<&Mesh>) -> Result<Self> {
        let owners = ranks.agree(whole.map(|mesh| partition(mesh, ranks.count())).transpose())?;
        let (mut nodes, mut edges) =
            (vec![Vec::new(); ranks.count()], vec![Vec::new(); ranks.count()]);
        let mut positions = vec![Vec::new(); ranks.count()];
        if let Some((mesh, owners)) = whole.zip(owners) {
            let entry = |node: u32| [node, owners[node as usize] as u32];
            for (node, &owner) in (0..).zip(&owners) {
                nodes[owner].push(entry(node));
            }
            for (edge, &[first, second]) in (0..).zip(&mesh.edges) {
                let owner = owners[first as usize];
                edges[owner].push([edge, first, second]);
                nodes[owner].extend((owners[second as usize] != owner).then(|| entry(second)));
            }
            for (nodes, positions) in nodes.iter_mut().zip(&mut positions) {
                nodes.sort_unstable();
                nodes.dedup();
                if let Some(all) = &mesh.positions {
                    positions.extend(nodes.iter().map(|&[node, _]| all[node as usize]));
                }
            }
        }
        let nodes: Vec<[u32; 2]> = ranks.exchange(&nodes).swap_remove(0);
        let edges: Vec<[u32; 3]> = ranks.exchange(&edges).swap_remove(0);
        let positions: Vec<[f64; 3]> = ranks.exchange(&positions).swap_remove(0);
        let mesh = Mesh {
            nodes: nodes.len(),
            edges: edges.iter().map(|&[_, a, b]| [a, b].map(|node| place(&nodes, node))).collect(),
            positions: Some(positions).filter(|positions| positions.len() == nodes.len()),
        };
        Ok(Self { mesh, nodes, edges: edges.iter().map(|&[edge, ..]| edge).collect() })
    }

    pub fn edges(&self) -> usize {
        self.edges.len()
    }

    /// Its edges that end on another rank's node.
    pub fn cut_edges(&self) -> usize {
        let owner = |node: u32| self.nodes[node as usize][1];
        self.mesh.edges.iter().filter(|&&[first, second]| owner(first) != owner(second)).count()
    }
}

/// Where a node of the whole mesh lies among those of a piece.
fn place(nodes: &[[u32; 2]], node: u32) -> u32 {
    nodes.partition_point(|&[other, _]| other < node) as u32
}

pub struct PieceScatter {
    ranks: Ranks,
    pub kernel: Scatter,
    halo: Halo,
    /// For each ghost that other ranks have of a node here, that node and the ghost's sum. They
    /// are by node and then by rank, which fixes the order of addition.
    haunted: Vec<u32>,
    ghost_sums: Vec<[f64; 3]>,
    /// Each of those nodes once, with its complete sum.
    border: Vec<(u32, [f64; 3])>,
}

impl PieceScatter {
    /// `values(edge, side)` is what an edge of the whole mesh adds to its node on that side.
    pub fn new(
        ranks: &Ranks,
        team: &Team,
        piece: &Piece,
        strategy: Strategy,
        isa: Isa,
        values: &(dyn Fn(usize, usize) -> [f64; 3] + Sync),
    ) -> Result<Self> {
        let mut ghosts = vec![Vec::new(); ranks.count()];
        for (there, &[node, owner]) in (0u32..).zip(&piece.nodes) {
            ghosts[owner as usize]
                .extend((owner as usize != ranks.rank()).then_some([node, there]));
        }
        let ghosts = ranks.exchange::<[u32; 2]>(&ghosts).into_iter().enumerate();
        let ghosts = ghosts.flat_map(|(rank, ghosts)| {
            ghosts.into_iter().map(move |[node, there]| (place(&piece.nodes, node), rank, there))
        });
        let (mut haunted, mut wanted) = (Vec::new(), vec![Vec::new(); ranks.count()]);
        for (here, (node, rank, there)) in (0..).zip(ghosts.sorted_unstable()) {
            haunted.push(node);
            wanted[rank].extend((0..3).map(|axis| [3 * there + axis, 3 * here + axis]));
        }
        let halo = Halo::new(ranks, &wanted);
        let values = |edge: usize, side| values(piece.edges[edge] as usize, side);
        Ok(Self {
            ranks: ranks.clone(),
            kernel: Scatter::new(team, &piece.mesh, strategy, isa, &values)?,
            halo,
            ghost_sums: vec![[0.0; 3]; haunted.len()],
            border: haunted.iter().dedup().map(|&node| (node, [0.0; 3])).collect(),
            haunted,
        })
    }

    /// Computes the sums from zero, `sweeps` times.
    pub fn sweep(&mut self, team: &Team, sweeps: usize) -> Result<()> {
        let Self { kernel, halo, haunted, ghost_sums, border, .. } = self;
        for _ in 0..sweeps {
            kernel.sweep(team, 1, &mut Unprobed::each(team.threads()))?;
            let received = ghost_sums.as_flattened_mut();
            halo.refresh(|at| kernel.sum(at / 3)[at % 3], |at, sum| received[at] = sum, |_| ());
            let mut ghosts = izip!(&*haunted, &*ghost_sums).peekable();
            for (node, sum) in border.iter_mut() {
                *sum = kernel.sum(*node as usize);
                while let Some((_, ghost)) = ghosts.next_if(|&(of, _)| of == node) {
                    *sum = [0, 1, 2].map(|axis| sum[axis] + ghost[axis]);
                }
            }
        }
        Ok(())
    }

    /// The ghosts that other ranks have of this one's nodes.
    pub fn ghosts(&self) -> usize {
        self.haunted.len()
    }

    /// The sum at every node of the whole mesh, for the root alone.
    pub fn gather(&self, piece: &Piece) -> Option<Vec<[f64; 3]>> {
        let mut sums = (0..piece.nodes.len()).map(|node| self.kernel.sum(node)).collect_vec();
        self.border.iter().for_each(|&(node, sum)| sums[node as usize] = sum);
        let own = izip!(&piece.nodes, sums)
            .filter(|([_, owner], _)| *owner as usize == self.ranks.rank());
        let (nodes, sums): (Vec<_>, Vec<_>) = own.map(|(&[node, _], sum)| (node, sum)).unzip();
        let (nodes, sums) = self.ranks.gather(&nodes).zip(self.ranks.gather(&sums))?;
        let mut whole = vec![[f64::NAN; 3]; nodes.iter().map(Vec::len).sum()];
        for (&node, &sum) in izip!(nodes.iter().flatten(), sums.iter().flatten()) {
            whole[node as usize] = sum;
        }
        Some(whole)
    }
}
