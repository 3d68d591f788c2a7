//! The nodes and edges of an unstructured mesh.

use super::random::Stream;
use super::{edges_of, memory, split_at_edges, split_mut};
use crate::affinity::{Team, Worker};
use crate::error::require;
use crate::{Error, Result};

/// How far a node strays from its grid point. Below a quarter, every cell stays convex.
const JITTER: f64 = 0.24;

/// An undirected graph without loops, in the order of its source. Nodes are numbered from 0.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mesh {
    /// How many there are.
    pub nodes: usize,
    /// Each edge once.
    pub edges: Vec<[u32; 2]>,
    /// Of each node, where they are known.
    pub positions: Option<Vec<[f64; 3]>>,
    /// The corners of those elements that are triangles.
    pub triangles: Vec<[u32; 3]>,
    /// The corners of those that are quadrangles, in order round each.
    pub(crate) quadrangles: Vec<[u32; 4]>,
    /// How many solid elements there are.
    pub(crate) solids: usize,
}

impl Mesh {
    /// A graph, without positions or triangles.
    pub fn new(nodes: usize, edges: Vec<[u32; 2]>) -> Result<Self> {
        let mesh = Self { nodes, edges, ..Self::default() };
        mesh.validate().map(|()| mesh)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let nodes = self.nodes;
        require!(
            nodes < u32::MAX as usize,
            "a mesh has fewer than {} nodes, not {nodes}",
            u32::MAX
        );
        for &[a, b] in &self.edges {
            require!(
                a != b && (a.max(b) as usize) < nodes,
                "the edge [{a}, {b}] does not join two of the {nodes} nodes"
            );
        }
        let positions = self.positions.as_ref().map_or(nodes, Vec::len);
        require!(positions == nodes, "a mesh of {nodes} nodes has {positions} positions");
        Ok(())
    }

    /// An irregular triangulation of a square in the plane z = 0, with a mean degree near six: a
    /// shaken grid whose cells are cut along their shorter diagonal. Nodes and edges come as an
    /// advancing front would leave them, row after row, on a team of any size.
    pub(crate) fn generate(team: &Team, nodes: usize, seed: u64) -> Result<Self> {
        let what = format!("a mesh of {nodes} nodes");
        let count = u32::try_from(nodes)
            .map_err(|_| Error::Input(format!("{what} exceeds the limit of {}", u32::MAX)))?;
        let bytes_per_node = size_of::<[f64; 3]>() + 3 * size_of::<[u32; 2]>();
        memory::require(u64::from(count) * bytes_per_node as u64, &what)?;

        let width = count.isqrt().max(2);
        let mut positions: Vec<[f64; 3]> = bytemuck::zeroed_vec(nodes);
        team.region_with(split_mut(&mut positions, team.threads(), 1), |worker, positions| {
            let first = worker.share(nodes).start as u32;
            let mut random = Stream::new(seed, 0).after(2 * u64::from(first));
            let mut shake =
                |at: u32| (f64::from(at) + 0.5 + JITTER * random.signed()) / f64::from(width);
            for (position, node) in positions.iter_mut().zip(first..) {
                *position = [shake(node % width), shake(node / width), 0.0];
            }
        })?;

        let edges_of_worker = |worker: &Worker| {
            worker.share(nodes).flat_map(|node| edges_to(node as u32, width, &positions))
        };
        let cuts = edges_of(team.region(|worker| edges_of_worker(worker).count())?);
        let mut edges: Vec<[u32; 2]> = bytemuck::zeroed_vec(cuts[team.threads()]);
        team.region_with(split_at_edges(&mut edges, &cuts), |worker, edges| {
            edges_of_worker(worker).enumerate().for_each(|(at, edge)| edges[at] = edge);
        })?;
        Ok(Self { nodes, edges, positions: Some(positions), ..Self::default() })
    }
}

/// The edges that the front adds with `node`, on a grid of `width` columns.
fn edges_to(node: u32, width: u32, positions: &[[f64; 3]]) -> impl Iterator<Item = [u32; 2]> {
    let length = |ends: [u32; 2]| {
        let [a, b] = ends.map(|node| positions[node as usize]);
        (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)
    };
    let (left, below) = ((!node.is_multiple_of(width)).then(|| node - 1), node.checked_sub(width));
    let diagonal = left.zip(below).map(|(left, below)| {
        let (rising, falling) = ([below - 1, node], [below, left]);
        if length(rising) < length(falling) { rising } else { falling }
    });
    diagonal.into_iter().chain([left, below].into_iter().flatten().map(move |other| [other, node]))
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;
    use crate::affinity::Placement;

    fn generate(threads: usize, nodes: usize, seed: u64) -> Result<Mesh> {
        Mesh::generate(&Team::new(&Placement::unpinned(threads))?, nodes, seed)
    }

    #[test]
    fn a_generated_mesh_is_a_planar_triangulation() {
        for nodes in [1, 2, 3, 4, 5, 17, 100, 131] {
            let Mesh { edges, positions, .. } = generate(3, nodes, 3).unwrap();
            let positions = positions.unwrap();
            assert_eq!(positions.len(), nodes);
            assert!(edges.iter().all_unique() && edges.iter().all(|[a, b]| a < b));
            let turn = |[a, b]: [u32; 2], c: u32| {
                let [a, b, c] = [a, b, c].map(|node| positions[node as usize]);
                (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
            };
            let parts = |edge, [c, d]: [u32; 2]| turn(edge, c) * turn(edge, d) < 0.0;
            let mut triangles = 0;
            for (&one, &other) in edges.iter().cartesian_product(&edges) {
                assert!(!(parts(one, other) && parts(other, one)), "{one:?} crosses {other:?}");
                triangles += usize::from(one[1] == other[0] && edges.contains(&[one[0], other[1]]));
            }
            // Euler's formula, which holds only if the mesh is connected and has no other faces.
            assert_eq!(nodes + triangles, edges.len() + 1);
        }
    }

    #[test]
    fn the_mean_degree_is_near_six_and_the_seed_matters_but_not_the_team() {
        let mesh = generate(1, 10_007, 1).unwrap();
        assert!((5.9..6.0).contains(&(2.0 * mesh.edges.len() as f64 / mesh.nodes as f64)));
        assert_eq!(mesh, generate(7, 10_007, 1).unwrap());
        assert_ne!(mesh.edges, generate(1, 10_007, 2).unwrap().edges);
        assert!(generate(1, usize::MAX, 1).is_err());
    }
}
