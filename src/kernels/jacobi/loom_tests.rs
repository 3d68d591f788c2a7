//! Runs the real sweeps under loom, which switches threads at each wait and at any one other point,
//! and lets every load be as stale as the memory model allows. A missing wait shows as a wrong
//! iterate.
#![allow(unsafe_code)]

use std::sync::Arc;

use super::convergence::Goal;
use super::dense::{DenseRows, PairedRows};
use super::drivers::Solve;
use super::jitter::Jitter;
use super::part::Part;
use super::settings::Variant;
use super::shared_state::SharedState;
use super::solver::{DENSE_LAG, SPARSE_LAG};
use super::sparse::{Cache, Partition, SparseRows, Threads, Wavefront};
use crate::affinity::hidden::ThreadTree;
use crate::affinity::loom_region;
use crate::data::{Csr, SharedF64, SharedVector};
use crate::kernels::shared::norms::norm;

/// Solves `matrix`·x = (1, 2, …) and compares iterate `count` with the sequential one. The entries
/// are small integers with ones on the diagonal, so the arithmetic is exact.
fn model(
    matrix: Csr,
    sparse: bool,
    threads: usize,
    variant: Variant,
    goal: Goal,
    lag: u64,
    count: u64,
) {
    let n = matrix.rows();
    let b: Vec<_> = (1..=n).map(|row| row as f64).collect();
    let expected = (0..count).fold(vec![0.0; n], |x, _| {
        let product = |row| {
            matrix
                .row(row)
                .0
                .iter()
                .zip(matrix.row(row).1)
                .map(|(&column, value)| value * x[column as usize])
                .sum::<f64>()
        };
        (0..n).map(|row| x[row] + b[row] - product(row)).collect()
    });
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(1), 100_000);
    let (cache, groups) = (Cache { l2: 0, all_levels: 1 << 20 }, &[Vec::from_iter(0..threads)]);
    let wavefront = (variant == Variant::Wavefront).then(|| {
        let blocks = Partition::new(&matrix, threads).edges().to_vec();
        Arc::new(Wavefront::by_levels(&matrix, Threads { blocks: &blocks, groups, cache }).unwrap())
    });
    builder.check(move || {
        let (rhs, isa) = (&b[..], "scalar".parse().unwrap());
        let fill = |index: usize, row: &mut [f64]| {
            matrix
                .row(index)
                .0
                .iter()
                .zip(matrix.row(index).1)
                .for_each(|(&column, &value)| row[column as usize] = value);
        };
        let partition = Partition::new(&matrix, threads);
        let sources: Vec<_> = (0..threads).map(|thread| partition.mark_boundary(thread)).collect();
        let part = |thread| match variant {
            _ if sparse => SparseRows::new(
                isa,
                &matrix,
                partition.rows_of(thread),
                rhs,
                partition.dependencies(thread, &sources),
            )
            .map(Part::Sparse),
            Variant::Paired => PairedRows::new(isa, thread, threads, rhs, &fill).map(Part::Paired),
            _ => DenseRows::new(isa, thread, threads, rhs, &fill).map(Part::Dense),
        };
        let normalized = |thread| {
            let mut part = part(thread).unwrap();
            part.equations_mut().set_norms([norm(b.iter().copied()); 2]);
            part
        };
        let parts: Vec<_> = (0..threads).map(normalized).collect();
        let iterates = Vec::from_iter((0..=lag).map(|_| SharedVector::zeroed(n))).leak();
        let flag_groups = parts[0].flag_groups(n, threads);
        let solve = Arc::new(Solve {
            state: SharedState::new(
                iterates,
                &ThreadTree::binomial(threads).into(),
                flag_groups,
                variant,
                goal,
            ),
            goal,
            jitter: Jitter::default(),
        });
        let (shared, wavefront) = (solve.clone(), wavefront.clone());
        let (together, apart) = if wavefront.is_some() { (parts, vec![]) } else { (vec![], parts) };
        let apart = Vec::from_iter(apart.into_iter().map(std::sync::Mutex::new));
        loom_region(threads, move |worker| {
            // SAFETY: each thread has its own part, or its own schedule, and the shared state is new.
            let log = unsafe {
                match &wavefront {
                    Some(wavefront) => shared.in_waves(worker, &together, wavefront),
                    None => shared.exact(
                        worker,
                        &mut apart[worker.index()].lock().unwrap(),
                        variant,
                        lag,
                    ),
                }
            };
            assert_eq!(log.iterations, count);
        });
        assert_eq!(Vec::from_iter(solve.state.iterate(count).iter().map(SharedF64::get)), expected);
    });
}

fn matrix(n: usize, off_diagonal: &[(u32, u32, f64)]) -> Csr {
    let diagonal = (0..n as u32).map(|row| (row, row, 1.0));
    Csr::from_entries(n, n, diagonal.chain(off_diagonal.iter().copied()).collect()).unwrap()
}

fn fixed(iterations: u64) -> Goal {
    Goal { iterations, tolerance: None }
}

#[test]
fn loom_dense_relaxed_needs_only_two_buffers() {
    model(matrix(2, &[(0, 1, 2.0), (1, 0, 3.0)]), false, 2, Variant::Relaxed, fixed(3), 1, 3);
}

/// Thread 0 reads nobody, so only its reader holds it back.
#[test]
fn loom_a_sparse_writer_waits_for_its_one_way_reader() {
    let one_way = matrix(4, &[(0, 1, 2.0), (1, 0, 3.0), (2, 0, 5.0), (3, 2, 7.0)]);
    model(one_way, true, 2, Variant::Relaxed, fixed(3), 1, 3);
}

/// The threads share no entry, and meet only through their residuals. Either share of the first
/// residual, without the other, would pass for convergence.
#[test]
fn loom_relaxed_threads_stop_at_the_same_iterate() {
    let goal = Goal { iterations: 10, tolerance: Some(0.95) };
    model(matrix(2, &[]), true, 2, Variant::Relaxed, goal, SPARSE_LAG, 1);
    model(matrix(2, &[]), false, 2, Variant::Relaxed, goal, DENSE_LAG, 1);
}

#[test]
fn loom_paired_waits_for_the_blocks_that_it_carries() {
    model(matrix(9, &[(8, 0, 2.0), (0, 8, 3.0)]), false, 2, Variant::Paired, fixed(2), 1, 2);
}

/// A chain, which each thread has four slices of. Those at its far ends run ahead. A second pass would
/// give loom too many orders to try.
#[test]
fn loom_waves_leave_what_a_neighbour_still_reads() {
    let links = (0..63).flat_map(|row| [(row, row + 1, 1.0), (row + 1, row, 2.0)]);
    model(matrix(64, &Vec::from_iter(links)), true, 2, Variant::Wavefront, fixed(3), 1, 3);
}
