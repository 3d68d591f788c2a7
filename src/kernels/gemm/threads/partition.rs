//! Cuts C into submatrices: for NUMA nodes, and within those for L3 groups or single threads.

use std::ops::Range;

use itertools::Itertools;

use crate::affinity::{Placement, share};
use crate::kernels::gemm::operands::shape::Shape;
use crate::kernels::gemm::registers::tile::TileSize;
use crate::kernels::shared::last_level::l3_groups_by_node;

/// A rectangle of C, and the threads that compute it.
#[derive(Clone, Debug, PartialEq)]
pub struct Submatrix {
    pub threads: Vec<usize>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

/// The fewest columns that each node must get for long rows to be cut among nodes. A page lies on
/// one node, so each part has to span many pages.
const FEWEST_COLUMNS_PER_NODE: usize = 1 << 14;

/// A submatrix for each NUMA node. C is stored by rows, so nodes get whole rows where they can.
pub fn by_node(placement: &Placement, shape: Shape, tile: TileSize) -> Vec<Submatrix> {
    among_nodes(&l3_groups_by_node(placement), shape, tile)
}

fn among_nodes(nodes: &[Vec<Vec<usize>>], shape: Shape, tile: TileSize) -> Vec<Submatrix> {
    let nodes = nodes.iter().map(|l3_groups| l3_groups.concat()).collect_vec();
    let cuts_rows = |rows: usize, columns: usize, nodes: usize| {
        rows >= columns || (rows >= nodes * tile.0 && columns < nodes * FEWEST_COLUMNS_PER_NODE)
    };
    bisect(&nodes, [0..shape.m, 0..shape.n], tile, &cuts_rows)
}

/// For each sub-team, a submatrix for each of its L3 groups, within that of the group's node.
/// Sub-teams take equal runs of the machine, so each has as few nodes and caches as it can.
pub fn by_l3_group(
    placement: &Placement,
    shape: Shape,
    tile: TileSize,
    sub_teams: usize,
) -> Vec<Vec<Submatrix>> {
    let nodes = l3_groups_by_node(placement);
    let of_sub_team = |sub_team: usize| {
        let (own, mut places) = (share(placement.threads(), sub_teams, sub_team), 0..);
        let mut nodes = nodes.clone();
        for l3_groups in &mut nodes {
            l3_groups.iter_mut().for_each(|threads| {
                threads.retain(|_| places.next().is_some_and(|at| own.contains(&at)))
            });
            l3_groups.retain(|threads| !threads.is_empty());
        }
        nodes.retain(|l3_groups| !l3_groups.is_empty());
        let parts = among_nodes(&nodes, shape, tile).into_iter().zip(&nodes);
        parts.flat_map(|(node, l3_groups)| node.divide(l3_groups, tile)).collect()
    };
    (0..sub_teams).map(of_sub_team).collect()
}

/// A submatrix for each thread, within that of its node. Threads that share a cache are neighbours.
pub fn by_thread(placement: &Placement, shape: Shape, tile: TileSize) -> Vec<Submatrix> {
    let alone = |node: &Submatrix| node.threads.iter().map(|&thread| vec![thread]).collect_vec();
    by_node(placement, shape, tile)
        .iter()
        .flat_map(|node| node.divide(&alone(node), tile))
        .collect()
}

impl Submatrix {
    /// Cuts this among `groups` of threads. It halves the longer side each time, which keeps the
    /// parts square and so their operands small.
    fn divide(&self, groups: &[Vec<usize>], tile: TileSize) -> Vec<Self> {
        let sides = [self.rows.clone(), self.columns.clone()];
        bisect(groups, sides, tile, &|rows, columns, _| rows >= columns)
    }
}

/// Gives each group a rectangle in proportion to its threads. `cuts_rows(rows, columns, groups)`
/// chooses the side to halve.
fn bisect(
    groups: &[Vec<usize>],
    [rows, columns]: [Range<usize>; 2],
    tile: TileSize,
    cuts_rows: &dyn Fn(usize, usize, usize) -> bool,
) -> Vec<Submatrix> {
    if let [threads] = groups {
        return vec![Submatrix { threads: threads.clone(), rows, columns }];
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

    fn submatrices(group_sizes: &[usize], rows: usize, columns: usize) -> Vec<Submatrix> {
        let mut threads = 0..;
        let groups: Vec<_> =
            group_sizes.iter().map(|&size| threads.by_ref().take(size).collect()).collect();
        Submatrix { threads: groups.concat(), rows: 0..rows, columns: 0..columns }
            .divide(&groups, (8, 24))
    }

    #[test]
    fn every_element_and_every_thread_is_in_one_submatrix() {
        for groups in [&[1][..], &[7], &[4, 3], &[8, 8, 1], &[240], &[16; 12]] {
            for (rows, columns) in [(1, 1), (5, 300), (301, 7), (250, 333)] {
                let submatrices = submatrices(groups, rows, columns);
                let mut owners = vec![0; rows * columns];
                for submatrix in &submatrices {
                    for row in submatrix.rows.clone() {
                        submatrix
                            .columns
                            .clone()
                            .for_each(|column| owners[row * columns + column] += 1);
                    }
                }
                assert!(owners.iter().all(|&count| count == 1));
                assert!(
                    submatrices
                        .iter()
                        .flat_map(|submatrix| submatrix.threads.clone())
                        .eq(0..groups.iter().sum())
                );
            }
        }
    }

    #[test]
    #[cfg(feature = "hwloc")]
    fn nodes_get_whole_rows_unless_those_are_few_or_very_long() {
        use crate::affinity::{Policy, Topology};
        // Two nodes share each L3 cache, so an L3 group is half of a cache's threads.
        let server = Topology::from_synthetic("pack:2 l3:1 numa:2 core:2 pu:1").unwrap();
        let placement = Placement::new(&server, Policy::Scatter, 8).unwrap();
        let cuts = |m, n| {
            let submatrices =
                by_l3_group(&placement, Shape { m, k: 1, n }, (5, 10), 1).concat().into_iter();
            submatrices
                .map(|submatrix| (submatrix.threads, submatrix.rows.start, submatrix.columns.start))
                .collect_vec()
        };
        let l3_groups = [[0, 2], [4, 6], [1, 3], [5, 7]].map(Vec::from);
        let starts = |down: usize, across: usize| {
            (0..4).map(|node| (l3_groups[node].clone(), node * down, node * across)).collect_vec()
        };
        assert_eq!(cuts(400, 4000), starts(100, 0));
        assert_eq!(cuts(5, 4000), starts(0, 1000));
        assert_eq!(cuts(400, 80_000), starts(0, 20_000));
    }

    #[test]
    #[cfg(feature = "hwloc")]
    fn sub_teams_take_runs_of_the_machine_and_no_group_spans_two_caches() {
        use crate::affinity::{Policy, Topology};
        let server = Topology::from_synthetic("pack:2 numa:1 l3:2 core:3 pu:1").unwrap();
        let placement = Placement::new(&server, Policy::Compact, 12).unwrap();
        let sub_teams = by_l3_group(&placement, Shape::square(40), (5, 10), 3);
        let l3_groups = sub_teams
            .iter()
            .map(|sub_team| sub_team.iter().map(|submatrix| &submatrix.threads[..]));
        let expected: [&[&[usize]]; 3] =
            [&[&[0, 1, 2], &[3]], &[&[4, 5], &[6, 7]], &[&[8], &[9, 10, 11]]];
        assert_eq!(l3_groups.map(Vec::from_iter).collect_vec(), expected);
        assert_eq!(
            sub_teams[1].iter().map(|part| part.rows.clone()).collect_vec(),
            [0..20, 20..40]
        );
    }

    #[test]
    fn submatrices_are_in_proportion_to_their_threads() {
        for groups in [&[16; 12][..], &[64, 64], &[8, 8, 3]] {
            let ideal = 2048 * 2048 / groups.iter().sum::<usize>();
            let load = |submatrix: &Submatrix| {
                submatrix.rows.len() * submatrix.columns.len() / submatrix.threads.len()
            };
            let heaviest = submatrices(groups, 2048, 2048).iter().map(load).max().unwrap();
            assert!(heaviest < ideal * 21 / 20, "{groups:?}: {heaviest} against {ideal}");
        }
    }
}
