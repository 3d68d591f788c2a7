//! A k-way partition of a mesh: equal numbers of nodes, with few edges between them.

use anyhow::{Context, Result, ensure};

use crate::affinity::share;
use crate::data::Mesh;
use crate::distributed::link;

/// With fewer nodes than this for a part, METIS may complain on standard output.
const FEWEST_NODES: usize = 32;
/// METIS counts both ends of the edges in 32 bits.
const LARGEST: usize = i32::MAX as usize / 2;

/// The part of each node. A mesh too small to be worth more is cut in the order of its nodes.
pub fn partition(mesh: &Mesh, parts: usize) -> Result<Vec<usize>> {
    let (nodes, ends) = (mesh.nodes, mesh.edges.as_flattened());
    ensure!(
        nodes.max(mesh.edges.len()) <= LARGEST,
        "METIS takes at most {LARGEST} nodes and edges"
    );
    if nodes < FEWEST_NODES * parts || ends.is_empty() {
        return Ok((0..parts)
            .flat_map(|part| share(nodes, parts, part).map(move |_| part))
            .collect());
    }
    // Each node's count becomes the end of its neighbours, and then, as they are filled in
    // backwards, their start.
    let (mut starts, mut neighbours) = (vec![0; nodes + 1], vec![0; ends.len()]);
    ends.iter().for_each(|&node| starts[node as usize] += 1);
    (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
    for (end, &node) in ends.iter().enumerate() {
        starts[node as usize] -= 1;
        neighbours[starts[node as usize] as usize] = ends[end ^ 1] as i32;
    }
    let owners = link::partition(&starts, &neighbours, parts as i32).context("METIS failed")?;
    Ok(owners.into_iter().map(|owner| owner as usize).collect())
}
