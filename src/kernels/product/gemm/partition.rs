//! Cuts C into rectangles for groups of threads.

use std::collections::BTreeMap;
use std::ops::Range;

use itertools::Itertools;

use super::Shape;
use crate::affinity::{Placement, share};

/// Some threads, and the rectangle of C that they compute.
#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    pub threads: Vec<usize>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

/// The rows and the columns of a register tile, on whose multiples the cuts fall.
pub type Tile = (usize, usize);

/// A page belongs to one node, so nodes share a row only in stretches of many pages.
const SHORTEST_STRETCH: usize = 1 << 14;

/// The threads of each NUMA node, in crews that share an L3 cache.
pub fn crews_by_node(placement: &Placement) -> Vec<Vec<Vec<usize>>> {
    let mut nodes = BTreeMap::<_, Vec<_>>::new();
    for group in placement.cache_groups() {
        let crews = group.iter().copied().into_group_map_by(|&thread| placement.node_of(thread));
        crews.into_iter().for_each(|(node, crew)| nodes.entry(node).or_default().push(crew));
    }
    nodes.into_values().collect()
}

/// A patch for each NUMA node. C is stored by rows, so the cuts follow the rows where they can.
pub fn by_node(placement: &Placement, shape: Shape, tile: Tile) -> Vec<Patch> {
    let nodes = crews_by_node(placement).iter().map(|crews| crews.concat()).collect_vec();
    let cuts_rows = |rows: usize, columns: usize, nodes: usize| {
        rows >= columns || (rows >= nodes * tile.0 && columns < nodes * SHORTEST_STRETCH)
    };
    bisect(&nodes, [0..shape.m, 0..shape.n], tile, &cuts_rows)
}

/// For each of some products that are formed side by side, a patch for each crew, within that of
/// its node. Every node gives each of these `lanes` an equal share of its threads, and at least one.
pub fn by_crew(placement: &Placement, shape: Shape, tile: Tile, lanes: usize) -> Vec<Vec<Patch>> {
    let mut patches = vec![Vec::new(); lanes];
    for (node, crews) in by_node(placement, shape, tile).iter().zip(crews_by_node(placement)) {
        assert!(node.threads.len() >= lanes);
        let seats = crews.iter().enumerate().flat_map(|(crew, own)| vec![crew; own.len()]);
        let seats = seats.zip(&node.threads).collect_vec();
        for (lane, patches) in patches.iter_mut().enumerate() {
            let crews = seats[share(seats.len(), lanes, lane)].chunk_by(|a, b| a.0 == b.0);
            let crews = crews.map(|crew| crew.iter().map(|(_, thread)| **thread).collect());
            patches.extend(node.divide(&crews.collect_vec(), tile));
        }
    }
    patches
}

/// A patch for each thread, within that of its node. Threads that share a cache are neighbours.
pub fn by_thread(placement: &Placement, shape: Shape, tile: Tile) -> Vec<Patch> {
    let alone = |node: &Patch| node.threads.iter().map(|&thread| vec![thread]).collect_vec();
    by_node(placement, shape, tile)
        .iter()
        .flat_map(|node| node.divide(&alone(node), tile))
        .collect()
}

impl Patch {
    /// Halves the longer side, which keeps the parts square and so their operands small.
    fn divide(&self, groups: &[Vec<usize>], tile: Tile) -> Vec<Self> {
        let sides = [self.rows.clone(), self.columns.clone()];
        bisect(groups, sides, tile, &|rows, columns, _| rows >= columns)
    }
}

/// Gives each group a rectangle in proportion to its threads. `cuts_rows(rows, columns, groups)`
/// chooses the side to halve.
fn bisect(
    groups: &[Vec<usize>],
    [rows, columns]: [Range<usize>; 2],
    tile: Tile,
    cuts_rows: &dyn Fn(usize, usize, usize) -> bool,
) -> Vec<Patch> {
    if let [threads] = groups {
        return vec![Patch { threads: threads.clone(), rows, columns }];
    }
    let (first, second) = groups.split_at(groups.len() / 2);
    let count = |groups: &[Vec<usize>]| groups.iter().map(Vec::len).sum();
    let [before, after] = if cuts_rows(rows.len(), columns.len(), groups.len()) {
        let middle = cut(&rows, tile.0, count(first), count(groups));
        [[rows.start..middle, columns.clone()], [middle..rows.end, columns]]
    } else {
        let middle = cut(&columns, tile.1, count(first), count(groups));
        [[rows.clone(), columns.start..middle], [rows, middle..columns.end]]
    };
    [bisect(first, before, tile, cuts_rows), bisect(second, after, tile, cuts_rows)].concat()
}

/// The multiple of `unit` nearest to `part`/`whole` of the way through `range`.
fn cut(range: &Range<usize>, unit: usize, part: usize, whole: usize) -> usize {
    let units = (range.len().div_ceil(unit) * part + whole / 2) / whole;
    range.end.min(range.start + units * unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patches(group_sizes: &[usize], rows: usize, columns: usize) -> Vec<Patch> {
        let mut threads = 0..;
        let groups: Vec<_> =
            group_sizes.iter().map(|&size| threads.by_ref().take(size).collect()).collect();
        Patch { threads: groups.concat(), rows: 0..rows, columns: 0..columns }
            .divide(&groups, (8, 24))
    }

    #[test]
    fn every_element_and_every_thread_is_in_one_patch() {
        for groups in [&[1][..], &[7], &[4, 3], &[8, 8, 1], &[240], &[16; 12]] {
            for (rows, columns) in [(1, 1), (5, 300), (301, 7), (250, 333)] {
                let patches = patches(groups, rows, columns);
                let mut owners = vec![0; rows * columns];
                for patch in &patches {
                    for row in patch.rows.clone() {
                        patch
                            .columns
                            .clone()
                            .for_each(|column| owners[row * columns + column] += 1);
                    }
                }
                assert!(owners.iter().all(|&count| count == 1));
                assert!(
                    patches
                        .iter()
                        .flat_map(|patch| patch.threads.clone())
                        .eq(0..groups.iter().sum())
                );
            }
        }
    }

    #[test]
    #[cfg(feature = "hwloc")]
    fn nodes_get_whole_rows_unless_those_are_few_or_very_long() {
        use crate::affinity::{Policy, Topology};
        // Two nodes share each L3 cache, so a crew is half of a cache's threads.
        let server = Topology::from_synthetic("pack:2 l3:1 numa:2 core:2 pu:1").unwrap();
        let placement = Placement::new(&server, Policy::Scatter, 8).unwrap();
        let cuts = |m, n| {
            let patches =
                by_crew(&placement, Shape { m, k: 1, n }, (5, 10), 1).concat().into_iter();
            patches
                .map(|patch| (patch.threads, patch.rows.start, patch.columns.start))
                .collect_vec()
        };
        let crews = [[0, 2], [4, 6], [1, 3], [5, 7]].map(Vec::from);
        let starts = |down: usize, across: usize| {
            (0..4).map(|node| (crews[node].clone(), node * down, node * across)).collect_vec()
        };
        assert_eq!(cuts(400, 4000), starts(100, 0));
        assert_eq!(cuts(5, 4000), starts(0, 1000));
        assert_eq!(cuts(400, 80_000), starts(0, 20_000));
    }

    #[test]
    #[cfg(feature = "hwloc")]
    fn each_lane_has_threads_on_every_node_and_no_crew_spans_two_caches() {
        use crate::affinity::{Policy, Topology};
        let server = Topology::from_synthetic("pack:2 numa:1 l3:2 core:3 pu:1").unwrap();
        let placement = Placement::new(&server, Policy::Compact, 12).unwrap();
        let lanes = by_crew(&placement, Shape::square(40), (5, 10), 3);
        let crews = lanes.iter().map(|lane| lane.iter().map(|patch| &patch.threads[..]));
        let expected: [&[&[usize]]; 3] =
            [&[&[0, 1], &[6, 7]], &[&[2], &[3], &[8], &[9]], &[&[4, 5], &[10, 11]]];
        assert_eq!(crews.map(Vec::from_iter).collect_vec(), expected);
        for patch in lanes.concat() {
            assert_eq!(patch.rows, if patch.threads[0] < 6 { 0..20 } else { 20..40 });
        }
    }

    #[test]
    fn patches_are_in_proportion_to_their_threads() {
        for groups in [&[16; 12][..], &[64, 64], &[8, 8, 3]] {
            let ideal = 2048 * 2048 / groups.iter().sum::<usize>();
            let load = |patch: &Patch| patch.rows.len() * patch.columns.len() / patch.threads.len();
            let heaviest = patches(groups, 2048, 2048).iter().map(load).max().unwrap();
            assert!(heaviest < ideal * 21 / 20, "{groups:?}: {heaviest} against {ideal}");
        }
    }
}
