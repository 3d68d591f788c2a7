use super::*;
use crate::affinity::Placement;
use crate::data::Untraced;

#[test]
fn every_end_reaches_its_node_once_in_every_order() {
    // Whole numbers add up to the same bits in any order.
    let values = |edge: usize, side: usize| [1.0, edge as f64, side as f64];
    for (nodes, threads) in [(1, 2), (5, 9), (700, 1), (700, 3)] {
        let team = Team::new(&Placement::unpinned(threads)).unwrap();
        let mesh = Mesh::generate(&team, nodes, 1).unwrap();
        let mut expected = vec![[0.0; 3]; nodes];
        for (end, &node) in mesh.edges.as_flattened().iter().enumerate() {
            let sum = expected[node as usize].iter_mut();
            sum.zip(values(end / 2, end % 2)).for_each(|(sum, value)| *sum += value);
        }
        for strategy in Strategy::all() {
            let mut scatter =
                Scatter::new(&team, &mesh, strategy, Isa::default(), &values).unwrap();
            scatter.sweep(&team, 2, &mut Untraced::each(threads)).unwrap();
            assert!((0..nodes).all(|node| scatter.sum(node) == expected[node]), "{strategy:?}");
        }
    }
}
