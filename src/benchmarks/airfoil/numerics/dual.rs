//! The median dual: the faces between the cells of the nodes, and those on the boundary.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};
use itertools::Itertools;

use super::plane::{flatten, turn};
use crate::Result;
use crate::affinity::Team;
use crate::data::Mesh;
use crate::error::require;
use crate::kernels::ordering::sample_sort;

/// A node's share of the boundary. It is all zeros inside.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Boundary {
    /// Out of the flow.
    pub normal: [f64; 2],
    /// The normal's length in the far field, and 0 on a wall.
    pub open: f64,
}

#[derive(Default)]
pub struct Dual {
    /// Triangles alone, at a constant z. Its edges are those of its triangles, in their order.
    pub mesh: Mesh,
    /// The given mesh's names for x and y.
    pub axes: [char; 2],
    /// For each edge, from its first node to its second.
    pub normals: Vec<[f64; 2]>,
    pub boundaries: Vec<Boundary>,
    /// The nodes of each wall, in order.
    pub walls: Vec<Vec<u32>>,
}

impl Dual {
    /// Messages count nodes from 1.
    pub fn new(team: &Team, mut mesh: Mesh) -> Result<Self> {
        let axes = flatten(&mut mesh)?;
        let positions = mesh.positions.as_deref().expect("a flat mesh has positions");
        let at = |node: u32| positions[node as usize];

        // Each side of each triangle: its ends, whether the triangle lies to its left, and the third corner.
        let mut sides = Vec::with_capacity(3 * mesh.triangles.len());
        for (index, &[a, b, c]) in mesh.triangles.iter().enumerate() {
            let area = turn([a, b, c].map(at));
            sides.extend(
                [[a, b, c], [b, c, a], [c, a, b]]
                    .map(|[a, b, c]| ([a.min(b), a.max(b)], (a < b) == (area > 0.0), c, index)),
            );
        }
        let mut scratch = sides.clone();
        sample_sort(team, &mut sides, &mut scratch)?;
        drop(scratch);
        // A file lists a triangle once for each group that it is in.
        sides.dedup_by_key(|&mut (ends, _, corner, _)| (ends, corner));

        let (mut faces, mut following) = (Vec::new(), BTreeMap::new());
        for sides in sides.chunk_by(|one, other| one.0 == other.0) {
            let ([a, b], is_left, ..) = sides[0];
            require!(
                sides.iter().map(|side| side.1).all_unique(),
                "triangles overlap at the edge of nodes {} and {}, so there is no closed boundary",
                a + 1,
                b + 1
            );
            let mut normal = [0.0; 2];
            for &(_, is_left, corner, _) in sides {
                let to_centroid = |axis: usize| {
                    (2.0 * at(corner)[axis] - at(a)[axis] - at(b)[axis])
                        / if is_left { 6.0 } else { -6.0 }
                };
                normal = [normal[0] + to_centroid(1), normal[1] - to_centroid(0)];
            }
            faces.push((sides.iter().map(|side| side.3).min(), [a, b], normal));
            let [from, to] = if is_left { [a, b] } else { [b, a] };
            require!(
                sides.len() == 2 || following.insert(from, to).is_none(),
                "there is no closed boundary: it meets itself at node {}",
                from + 1
            );
        }
        faces.sort_by_key(|face| face.0);

        let (mut walls, mut boundaries) = (Vec::new(), vec![Boundary::default(); mesh.nodes]);
        while let Some((&first, _)) = following.first_key_value() {
            let nodes =
                std::iter::successors(following.remove(&first), |node| following.remove(node))
                    .collect_vec();
            for (&before, &node, &after) in nodes.iter().circular_tuple_windows() {
                boundaries[node as usize].normal =
                    [(at(after)[1] - at(before)[1]) / 2.0, (at(before)[0] - at(after)[0]) / 2.0];
            }
            walls.push(nodes);
        }
        let area = |nodes: &Vec<u32>| {
            nodes.windows(2).map(|side| turn([nodes[0], side[0], side[1]].map(at))).sum::<f64>()
        };
        let outermost = walls
            .iter()
            .map(area)
            .position_max_by(f64::total_cmp)
            .expect("flat triangles have a boundary");
        for node in walls.remove(outermost) {
            let Boundary { normal: [x, y], open } = &mut boundaries[node as usize];
            *open = x.hypot(*y);
        }
        // The flow lies to the left, so a wall runs clockwise, or encloses nothing as a plate does.
        for wall in &walls {
            let [x, y, _] = at(wall[0]);
            let reach = wall.iter().map(|&node| (at(node)[0] - x).hypot(at(node)[1] - y));
            require!(
                area(wall) <= 1e-9 * reach.fold(0.0, f64::max).powi(2),
                "node {} lies on a separate piece of the mesh; mesh the flow alone, with a hole for each wall",
                wall[0] + 1
            );
        }
        let normals;
        (mesh.edges, normals) = faces.into_iter().map(|(_, ends, normal)| (ends, normal)).unzip();
        Ok(Self { mesh, axes, normals, boundaries, walls })
    }
}
