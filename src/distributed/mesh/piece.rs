//! A mesh cut into a piece for each rank. An edge belongs to the rank that owns its first node.
//! Where its second node is another's, the piece has a copy of that node: a ghost.

use anyhow::Result;
use bytemuck::Pod;

use crate::data::Mesh;
use crate::distributed::Ranks;
use crate::distributed::mapper::partition;

/// One rank's part of a mesh. Its nodes and edges keep the order of the whole.
pub struct Piece {
    pub mesh: Mesh,
    /// For each node, ghosts included, its number in the whole mesh and its owner.
    pub nodes: Vec<[u32; 2]>,
    /// The number of each edge in the whole mesh.
    pub edges: Vec<u32>,
}

impl Piece {
    /// Partitions the mesh that the root alone has, and sends each rank its piece.
    pub fn scatter(ranks: &Ranks, whole: Option<&Mesh>) -> Result<Self> {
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
            ..Mesh::default()
        };
        Ok(Self { mesh, nodes, edges: edges.iter().map(|&[edge, ..]| edge).collect() })
    }

    /// For the root alone, the `value` at every node of the whole mesh, from its owner's piece.
    pub fn gather<T: Pod>(&self, ranks: &Ranks, value: impl Fn(usize) -> T) -> Option<Vec<T>> {
        let own =
            self.nodes.iter().enumerate().filter(|(_, [_, owner])| *owner as usize == ranks.rank());
        ranks.gather_numbered(own.map(|(here, &[node, _])| (node as usize, value(here))))
    }

    /// Its edges that end on another rank's node.
    pub fn cut_edges(&self) -> usize {
        let owner = |node: u32| self.nodes[node as usize][1];
        self.mesh.edges.iter().filter(|&&[first, second]| owner(first) != owner(second)).count()
    }
}

/// Where a node of the whole mesh lies among those of a piece.
pub fn place(nodes: &[[u32; 2]], node: u32) -> u32 {
    nodes.partition_point(|&[other, _]| other < node) as u32
}
