//! The median dual: the faces between the cells of the nodes, and those on the boundary.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};
use itertools::Itertools;

use crate::affinity::Team;
use crate::data::Mesh;
use crate::error::require;
use crate::kernels::shared::ordering::sample_sort;
use crate::{Error, Result};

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
    /// Its edges are those of its triangles, in their order.
    pub mesh: Mesh,
    /// For each edge, from its first node to its second.
    pub normals: Vec<[f64; 2]>,
    pub boundaries: Vec<Boundary>,
    /// The nodes of each wall, in order.
    pub walls: Vec<Vec<u32>>,
}

impl Dual {
    /// Messages count nodes and triangles from 1.
    pub fn new(team: &Team, mut mesh: Mesh) -> Result<Self> {
        require!(
            mesh.other_cells == 0,
            "the mesh has {} quadrangles or solid elements, and must be flat triangles alone",
            mesh.other_cells
        );
        let positions = mesh.positions.as_deref().filter(|_| !mesh.triangles.is_empty());
        let positions = positions.ok_or_else(|| {
            Error::Input(
                "the mesh has no triangles with coordinates, and so no closed boundary".into(),
            )
        })?;
        let at = |node: u32| positions[node as usize];
        let turn = |[a, b, c]: [[f64; 3]; 3]| {
            (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        };

        // Each side of each triangle: its ends, whether the triangle lies to its left, and the third corner.
        let (mut sides, plane) =
            (Vec::with_capacity(3 * mesh.triangles.len()), at(mesh.triangles[0][0])[2]);
        for (index, &[a, b, c]) in mesh.triangles.iter().enumerate() {
            let longest = [[a, b], [b, c], [c, a]]
                .map(|[a, b]| (at(a)[0] - at(b)[0]).hypot(at(a)[1] - at(b)[1]));
            let (longest, area) =
                (longest.into_iter().fold(0.0, f64::max), turn([a, b, c].map(at)));
            if let Some(node) =
                [a, b, c].into_iter().find(|&node| (at(node)[2] - plane).abs() > 1e-6 * longest)
            {
                return Err(Error::Input(format!(
                    "the mesh is not flat: node {} has z = {}, and another has z = {plane}",
                    node + 1,
                    at(node)[2]
                )));
            }
            require!(
                area.abs() > 1e-12 * longest * longest,
                "triangle {} is degenerate: its nodes {}, {} and {} enclose no area",
                index + 1,
                a + 1,
                b + 1,
                c + 1
            );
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
        let normals;
        (mesh.edges, normals) = faces.into_iter().map(|(_, ends, normal)| (ends, normal)).unzip();
        Ok(Self { mesh, normals, boundaries, walls })
    }
}
