use itertools::{Itertools, iproduct};

use super::*;
use crate::affinity::{Placement, Team};
use crate::data::random::{Stream, hash};

fn team(threads: usize) -> Team {
    Team::new(&Placement::unpinned(threads)).unwrap()
}

fn steps<const AXES: usize>(cells: &[[u32; AXES]]) -> Vec<u32> {
    let step = |pair: &[[u32; AXES]]| (0..AXES).map(|k| pair[0][k].abs_diff(pair[1][k])).sum();
    cells.windows(2).map(step).collect()
}

fn bandwidth(team: &Team, order: &Order, pairs: &[[u32; 2]]) -> u32 {
    let places = order.inverse(team).unwrap();
    let place = |item: u32| places.items()[item as usize];
    pairs.iter().map(|&[a, b]| place(a).abs_diff(place(b))).max().unwrap()
}

fn random_pairs(len: usize, count: usize) -> Vec<[u32; 2]> {
    let mut stream = Stream::new(1, 0);
    (0..count).map(|_| [(); 2].map(|()| stream.below(len) as u32)).collect()
}

#[test]
fn morton_keys_interleave_the_bits() {
    assert_eq!(Curve::Morton.key_2d([0b101, 0b011]), 0b10_01_11);
    assert_eq!(Curve::Morton.key_2d([u32::MAX, 0]), 0xaaaa_aaaa_aaaa_aaaa);
    assert_eq!(Curve::Morton.key_3d([0b10, 0b11, 0b01]), 0b110_011);
    assert_eq!(Curve::Morton.key_3d([(1 << 21) - 1; 3]), u64::MAX >> 1);
}

/// In aligned blocks of 16 cells a side, at every scale and at random places.
#[test]
fn successive_hilbert_cells_are_neighbours() {
    for (shift, trial) in iproduct!(0..=28, 0..3) {
        let corner = |axis| hash(trial, axis) as u32 >> shift >> 4 << 4;
        let key =
            |cell: &[u32; 2]| Curve::Hilbert.key_2d(cell.map(|at| at << shift)) >> (2 * shift);
        let square = iproduct!(0..16, 0..16).map(|(x, y)| [corner(0) + x, corner(1) + y]);
        let square = square.sorted_by_key(key).collect_vec();
        assert_eq!(steps(&square), [1; 255]);
        assert_eq!(key(&square[255]) - key(&square[0]), 255);
    }
    for shift in 0..=17 {
        let corner = |axis| hash(shift, axis) as u32 >> 11 >> shift >> 4 << 4;
        let key =
            |cell: &[u32; 3]| Curve::Hilbert.key_3d(cell.map(|at| at << shift)) >> (3 * shift);
        let cube = iproduct!(0..16, 0..16, 0..16);
        let cube = cube.map(|(x, y, z)| [corner(0) + x, corner(1) + y, corner(2) + z]);
        let cube = cube.sorted_by_key(key).collect_vec();
        assert_eq!(steps(&cube), [1; 4095]);
        assert_eq!(key(&cube[4095]) - key(&cube[0]), 4095);
    }
}

#[test]
fn points_in_a_plane_follow_the_plane_curve() {
    let cell = |item: usize| [item as u32 / 8, 5, item as u32 % 8];
    let order = Order::along_curve(&team(3), Curve::Hilbert, 64, |item| cell(item).map(f64::from));
    let path = order.unwrap().items().iter().map(|&item| cell(item as usize)).collect_vec();
    assert_eq!(steps(&path), [1; 63]);
}

#[test]
fn every_order_is_the_same_permutation_on_any_team() {
    // The last has levels that are wide enough for the team; the one before has many parts.
    for (len, count) in [(0, 0), (1, 1), (3, 0), (500, 300), (6000, 90_000)] {
        let pairs = random_pairs(len, count);
        let point = |item: usize| [0, 1, 2].map(|axis| (hash(axis, item as u64) % 9) as f64);
        let [alone, together] = [1, 7].map(team).map(|team| {
            let orders = [
                Order::along_curve(&team, Curve::Morton, len, point),
                Order::along_curve(&team, Curve::Hilbert, len, point),
                Order::random(&team, len, 5),
                Order::first_touch(&team, len, &pairs),
                Order::reverse_cuthill_mckee(&team, len, &pairs),
            ];
            orders.map(|order| order.unwrap().items().to_vec())
        });
        assert_eq!(alone, together);
        assert!(alone.into_iter().all(|items| items.into_iter().sorted().eq(0..len as u32)));
    }
}

#[test]
fn the_inverse_gives_each_items_place() {
    let team = team(3);
    let order = Order::random(&team, 100, 1).unwrap();
    let places = order.inverse(&team).unwrap();
    assert!(order.items().iter().map(|&item| places.items()[item as usize]).eq(0..100));
    assert_ne!(order.items(), Order::random(&team, 100, 2).unwrap().items());
}

#[test]
fn first_touch_follows_the_pairs() {
    let order = Order::first_touch(&team(2), 6, &[[4, 2], [2, 5], [0, 4]]).unwrap();
    assert_eq!(order.items(), [4, 2, 5, 0, 1, 3]);
}

#[test]
fn cuthill_mckee_takes_children_by_parent_and_then_by_degree() {
    // From 0, the children of 5 are 4 and then 3, which has more pairs; 4's child precedes 3's.
    let pairs = [[0, 5], [5, 3], [5, 4], [3, 1], [3, 2], [4, 6]];
    let order = Order::reverse_cuthill_mckee(&team(2), 7, &pairs).unwrap();
    assert_eq!(order.items(), [2, 1, 6, 3, 4, 5, 0]);
}

#[test]
fn cuthill_mckee_recovers_the_bandwidth_of_a_shuffled_grid() {
    let team = team(2);
    let shuffle = Order::random(&team, 400, 1).unwrap();
    let node = |x: usize, y: usize| shuffle.items()[20 * x + y];
    let sides = |(a, b)| [[node(a, b), node(a, b + 1)], [node(b, a), node(b + 1, a)]];
    let pairs = iproduct!(0..20, 0..19).flat_map(sides).collect_vec();
    let order = Order::reverse_cuthill_mckee(&team, 400, &pairs).unwrap();
    assert_eq!(bandwidth(&team, &order, &pairs), 20);
}

#[test]
#[ignore = "needs MANYCORE_TEST_DATA"]
fn cuthill_mckee_is_as_narrow_as_scipy_on_4elt() {
    // From scipy.sparse.csgraph.reverse_cuthill_mckee 1.17.1.
    const SCIPY: f64 = 612.0;
    let folder = std::path::PathBuf::from(std::env::var_os("MANYCORE_TEST_DATA").unwrap());
    let mesh = crate::formats::read_mesh(&folder.join("meshes/4elt.graph"), None).unwrap().value;
    let team = team(2);
    let order = Order::reverse_cuthill_mckee(&team, mesh.nodes, &mesh.edges).unwrap();
    let ours = f64::from(bandwidth(&team, &order, &mesh.edges));
    assert!((ours / SCIPY - 1.0).abs() <= 0.1, "{ours}");
}

#[test]
fn a_pair_that_names_a_missing_item_is_refused() {
    for order in [Order::first_touch, Order::reverse_cuthill_mckee] {
        let error = order(&team(2), 3, &[[0, 1], [1, 3]]).unwrap_err();
        assert_eq!(error.to_string(), "a pair names item 3, and there are only 3");
    }
}

#[test]
fn lexicographic_keys_put_the_smaller_end_first() {
    let mut pairs = [[3, 1], [0, 9], [1, 2], [4, 0]];
    pairs.sort_by_key(|&pair| PairOrder::Lexicographic.key(pair));
    assert_eq!(pairs, [[4, 0], [0, 9], [1, 2], [3, 1]]);
}

#[test]
fn blocking_keeps_each_pair_of_blocks_together_at_every_size() {
    let mut pairs = random_pairs(1000, 5000);
    pairs.sort_by_key(|&pair| PairOrder::Blocking.key(pair));
    for bits in 0..10 {
        let blocks = pairs.iter().map(|&[a, b]| [a.min(b) >> bits, a.max(b) >> bits]);
        assert!(blocks.dedup().all_unique());
    }
}

#[test]
fn a_key_gives_its_pair_back() {
    let orders = [PairOrder::Lexicographic, PairOrder::Blocking];
    for (order, [a, b]) in iproduct!(orders, random_pairs(1 << 32, 100)) {
        assert_eq!(order.pair(order.key([a, b])), [a.min(b), a.max(b)]);
    }
}
