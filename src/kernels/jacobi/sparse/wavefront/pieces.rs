//! Cuts a matrix that has no narrow levels into pieces by its graph, each small enough for a cache.
//!
//! Rows are paired along their heaviest edges, then the pairs, and so on. In the order of that tree
//! any run of rows is compact, which also keeps the unknowns that it reads in L1.

use itertools::Itertools;
use rayon::prelude::*;

use super::chunks::bytes_of;
use super::{MOST_DEPTH, Threads, Wavefront};
use crate::Result;
use crate::affinity::Team;
use crate::data::{Csr, edges_of};
use crate::kernels::jacobi::sparse::Partition;

/// A graph whose pairs keep more than this share of its edges has no compact pieces.
const MOST_EDGES_KEPT: f64 = 0.9;
/// The share of a thread's cache for one piece.
const PIECE_FILL: f64 = 0.7;
const UNPAIRED: u32 = u32::MAX;

/// A matrix with its rows and columns in a new order, in which it has a wavefront.
pub struct Renumbered {
    pub matrix: Csr,
    /// The old number of each row, and the new number of each old one.
    pub order: Vec<u32>,
    pub places: Vec<u32>,
    pub wavefront: Wavefront,
}

impl Renumbered {
    /// `None` where that would gain nothing.
    pub fn new(team: &Team, matrix: &Csr, threads: Threads) -> Result<Option<Self>> {
        let (n, count) = (matrix.rows(), threads.blocks.len() - 1);
        let edges = |row: usize| matrix.row(row).0.iter().map(|&column| (column, 1));
        let Some(mut order) = clustered(&vec![1; n], matrix.nonzeros(), edges) else {
            return Ok(None);
        };
        let piece_bytes = PIECE_FILL * threads.cache.all_levels as f64;
        let each = (bytes_of(matrix, 0..n) as f64 / count as f64 / piece_bytes).ceil() as usize;
        let before = edges_of(order.iter().map(|&row| matrix.row(row as usize).0.len()));
        let cut = |piece: usize| {
            let entries = matrix.nonzeros() as u128 * piece as u128 / (each * count) as u128;
            before.partition_point(|&start| start < entries as usize)
        };
        let cuts = (0..each * count).map(cut).chain([n]).collect_vec();
        team.install(|| sort_by_depth(matrix, &mut order, &cuts, each))?;

        let mut places = vec![0; n];
        (0..).zip(&order).for_each(|(place, &row)| places[row as usize] = place);
        let (old, new, mut entries) = (&order, &places, Vec::new());
        let of_row = move |row: usize, push: &mut dyn FnMut(usize, f64)| {
            let (columns, values) = matrix.row(old[row] as usize);
            entries.clear();
            entries.extend(columns.iter().map(|&column| new[column as usize]).zip(values));
            entries.sort_unstable_by_key(|entry| entry.0);
            entries.iter().for_each(|&(column, &value)| push(column as usize, value));
        };
        let matrix = Csr::from_sorted_rows(team, (n, 0..n), || of_row.clone())?;
        let partition = Partition::new(&matrix, count);
        let threads = Threads { blocks: partition.edges(), ..threads };
        let wavefront = team.install(|| Wavefront::by_pieces(&matrix, threads, &cuts))?;
        Ok(wavefront.map(|wavefront| Self { matrix, order, places, wavefront }))
    }
}

/// The nodes of a graph in the order of their clusters. They stand for so many rows as their `sizes`
/// say, and have `count` weighted `edges` in all.
fn clustered<E: Iterator<Item = (u32, u32)>>(
    sizes: &[u32],
    count: usize,
    edges: impl Fn(usize) -> E,
) -> Option<Vec<u32>> {
    let (mut pair_of, mut pairs, mut lone) = (vec![UNPAIRED; sizes.len()], 0, None);
    for node in 0..sizes.len() {
        if pair_of[node] != UNPAIRED {
            continue;
        }
        let others =
            edges(node).map(|(to, weight)| (to as usize, weight)).filter(|edge| edge.0 != node);
        // The bits of a positive number sort as it does.
        let pull = |&(to, weight): &(usize, u32)| {
            (pair_of[to] == UNPAIRED, (weight as f32 / sizes[to] as f32).to_bits())
        };
        let partner = others.max_by_key(pull).map(|edge| edge.0).or_else(|| lone.replace(node));
        let partner = partner.unwrap_or(node);
        if pair_of[partner] == UNPAIRED {
            (pair_of[partner], pairs) = (pairs, pairs + 1);
        }
        pair_of[node] = pair_of[partner];
    }
    let members =
        (0..sizes.len() as u32).sorted_by_key(|&node| pair_of[node as usize]).collect_vec();
    if pairs <= 2 {
        return Some(members);
    }
    let members =
        members.chunk_by(|&a, &b| pair_of[a as usize] == pair_of[b as usize]).collect_vec();
    let (mut starts, mut joined, mut found_at) =
        (vec![0], Vec::<(u32, u32)>::new(), vec![0; members.len()]);
    for (pair, nodes) in members.iter().enumerate() {
        for (to, weight) in nodes.iter().flat_map(|&node| edges(node as usize)) {
            let to = pair_of[to as usize];
            match &mut found_at[to as usize] {
                _ if to as usize == pair => {}
                &mut at if at > starts[pair] => joined[at - 1].1 += weight,
                at => {
                    joined.push((to, weight));
                    *at = joined.len();
                }
            }
        }
        starts.push(joined.len());
    }
    if joined.len() as f64 > MOST_EDGES_KEPT * count as f64 {
        return None;
    }
    let size = |nodes: &&[u32]| nodes.iter().map(|&node| sizes[node as usize]).sum();
    let order = clustered_again(&members.iter().map(size).collect_vec(), &starts, &joined)?;
    Some(order.into_iter().flat_map(|pair| members[pair as usize]).copied().collect())
}

/// Not generic, which ends the recursion of types.
fn clustered_again(sizes: &[u32], starts: &[usize], edges: &[(u32, u32)]) -> Option<Vec<u32>> {
    clustered(sizes, edges.len(), |node| edges[starts[node]..starts[node + 1]].iter().copied())
}

/// Puts first in each piece the rows that are furthest from any piece that is swept later, or by
/// another thread. A thread has so many pieces `each`.
fn sort_by_depth(matrix: &Csr, order: &mut [u32], cuts: &[usize], each: usize) {
    let mut piece_of = vec![0; order.len()];
    for (piece, rows) in cuts.windows(2).enumerate() {
        order[rows[0]..rows[1]].iter().for_each(|&row| piece_of[row as usize] = piece);
    }
    // For each row, how many waves must wait for another piece, and the last of those pieces.
    let (mut delays, mut awaited) = (vec![0u8; order.len()], piece_of.clone());
    for _ in 1..MOST_DEPTH {
        let latest = |(row, &own): (usize, &usize)| {
            let after = |&column: &u32| match piece_of[column as usize] / each == own / each {
                true => awaited[column as usize],
                false => usize::MAX,
            };
            matrix.row(row).0.iter().map(after).fold(awaited[row], usize::max)
        };
        awaited = piece_of.par_iter().enumerate().map(latest).collect();
        for ((delay, awaited), own) in delays.iter_mut().zip(&awaited).zip(&piece_of) {
            *delay += u8::from(awaited != own);
        }
    }
    order.par_sort_by_key(|&row| (piece_of[row as usize], delays[row as usize]));
}
