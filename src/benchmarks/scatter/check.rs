//! The values on the edges, and a plain loop that checks every node's sum.

use crate::data::{Mesh, random};
use crate::kernels::shared::norms::{largest, relative};
use crate::record::Check;

/// What the end `side` of an edge of the input adds to its node. Each is from 1 to 2, so a lost
/// or doubled end shows.
pub fn values(seed: u64, edge: usize, side: usize) -> [f64; 3] {
    [0, 1, 2]
        .map(|axis| 1.0 + random::unit(random::hash(seed, (6 * edge + 3 * side + axis) as u64)))
}

/// The largest relative error in `sum(node)`.
pub fn check(mesh: &Mesh, seed: u64, sum: impl Fn(usize) -> [f64; 3]) -> Check {
    let mut expected = vec![[0.0; 3]; mesh.nodes];
    for (edge, nodes) in mesh.edges.iter().enumerate() {
        for (side, &node) in nodes.iter().enumerate() {
            let sums = expected[node as usize].iter_mut();
            sums.zip(values(seed, edge, side)).for_each(|(sum, value)| *sum += value);
        }
    }
    let errors = expected.iter().enumerate().flat_map(|(node, expected)| {
        sum(node)
            .into_iter()
            .zip(expected)
            .map(|(found, &expected)| relative(found - expected, expected))
    });
    Check::new(largest(errors), 1e-12)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_end_and_a_nan_fail() {
        let mesh = Mesh { nodes: 3, edges: vec![[2, 0]], ..Mesh::default() };
        let passes = |sums: [[f64; 3]; 3]| check(&mesh, 7, |node| sums[node]).passed;
        let (first, second) = (values(7, 0, 0), values(7, 0, 1));
        assert!(passes([second, [0.0; 3], first]));
        assert!(!passes([first, [0.0; 3], second]));
        assert!(!passes([second, [0.0; 3], [0.0; 3]]));
        assert!(!passes([second, [f64::NAN; 3], first]));
    }
}
