//! The shapes of elements, under Gmsh's numbers for them.

use anyhow::{Context, Result};

/// The sides of a shape, as pairs of corners. Every element lists its corners first.
type Sides = &'static [[u8; 2]];

const POINT: Sides = &[];
const LINE: Sides = &[[0, 1]];
const TRIANGLE: Sides = &[[0, 1], [1, 2], [2, 0]];
const QUADRANGLE: Sides = &[[0, 1], [1, 2], [2, 3], [3, 0]];
const TETRAHEDRON: Sides = &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]];
const PYRAMID: Sides = &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 4], [2, 3], [2, 4], [3, 4]];
const PRISM: Sides = &[[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]];
#[rustfmt::skip]
const HEXAHEDRON: Sides = &[
    [0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7],
];

/// For each shape, the type numbers and node counts of orders one to five, and then of the
/// incomplete elements, which have nodes on their sides only.
#[rustfmt::skip]
const TYPES: [(Sides, &[(u8, u8)]); 8] = [
    (TETRAHEDRON, &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56), (137, 16), (32, 22), (33, 28)]),
    (TRIANGLE, &[(2, 3), (9, 6), (21, 10), (23, 15), (25, 21), (20, 9), (22, 12), (24, 15)]),
    (QUADRANGLE, &[(3, 4), (10, 9), (36, 16), (37, 25), (38, 36), (16, 8), (39, 12), (40, 16), (41, 20)]),
    (HEXAHEDRON, &[(5, 8), (12, 27), (92, 64), (93, 125), (94, 216), (17, 20), (99, 32), (100, 44), (101, 56)]),
    (PRISM, &[(6, 6), (13, 18), (90, 40), (91, 75), (106, 126), (18, 15), (111, 24), (112, 33), (113, 42)]),
    (PYRAMID, &[(7, 5), (14, 14), (118, 30), (119, 55), (120, 91), (19, 13), (125, 21), (126, 29), (127, 37)]),
    (LINE, &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6)]),
    (POINT, &[(15, 1)]),
];

#[derive(Clone, Copy)]
pub struct ElementType {
    pub number: u64,
    pub nodes: usize,
    pub sides: Sides,
    /// Whether it has nodes besides its corners.
    pub high_order: bool,
}

impl ElementType {
    pub fn of(number: u64) -> Result<Self> {
        let found = TYPES.iter().find_map(|&(sides, types)| {
            let at = types.iter().position(|&(known, _)| u64::from(known) == number)?;
            Some(Self { number, nodes: types[at].1.into(), sides, high_order: at > 0 })
        });
        found.with_context(|| {
            format!(
                "element type {number} is not supported; use Gmsh's usual shapes, of order five \
                 or less"
            )
        })
    }
}
