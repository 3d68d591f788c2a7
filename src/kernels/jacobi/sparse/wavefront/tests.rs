use super::*;
use crate::affinity::{Placement, Team};
use crate::data::random::Stream;
use crate::data::systems::{poisson, sparse};
use crate::kernels::jacobi::equations::SLICE;
use crate::kernels::jacobi::sparse::Partition;

/// Plays a pass on two buffers, in which each row must find the iterate of its wave in all that it
/// reads. The threads of a stage take their turns in either order.
fn check(matrix: &Csr, wavefront: &Wavefront) {
    let partition = Partition::new(matrix, wavefront.threads.len());
    for is_reversed in [false, true] {
        let mut threads = wavefront.threads.iter().enumerate().collect_vec();
        threads.sort_by_key(|&(thread, _)| if is_reversed { !thread } else { thread });
        let (mut sweeps, mut sweepers) = (vec![0; matrix.rows()], vec![0; matrix.rows()]);
        for (stage, (thread, own)) in iproduct!(0..threads[0].1.stages.len(), &threads) {
            for Run { wave, owner, slices } in &own.stages[stage] {
                let rows = partition.rows_of(*owner).skip(slices.start * SLICE);
                for row in rows.take(slices.len() * SLICE) {
                    let is_there = |&column: &u32| {
                        let other = sweepers[column as usize];
                        (*wave..wave + 2).contains(&sweeps[column as usize])
                            && (*wave == 0 || other == *thread || own.neighbours.contains(&other))
                    };
                    assert!(
                        sweeps[row] == *wave && matrix.row(row).0.iter().all(is_there),
                        "{row}"
                    );
                    (sweeps[row], sweepers[row]) = (wave + 1, *thread);
                }
            }
        }
        assert!(sweeps.iter().all(|&count| count == wavefront.depth));
    }
}

/// Four threads share each cache.
fn with_threads<R>(matrix: &Csr, count: usize, cache: Cache, plan: impl Fn(Threads) -> R) -> R {
    let groups = Vec::from_iter(0..count).chunks(4).map(Vec::from).collect_vec();
    plan(Threads { blocks: Partition::new(matrix, count).edges(), groups: &groups, cache })
}

/// The waves and the stages.
fn planned(matrix: &Csr, threads: usize, l2: usize, all_levels: usize) -> Option<[usize; 2]> {
    let plan = |threads: Threads| Wavefront::by_levels(matrix, threads);
    let wavefront = with_threads(matrix, threads, Cache { l2, all_levels }, plan)?;
    check(matrix, &wavefront);
    Some([wavefront.depth, wavefront.threads[0].stages.len()])
}

#[test]
fn levels_too_large_for_the_cache_are_taken_in_stages_however_thin_the_blocks() {
    // A plane is 0.4 MB.
    let cube = poisson(64usize.pow(3), 3);
    assert_eq!(planned(&cube, 1, 0, 100_000_000), Some([4, 1]));
    assert_eq!(planned(&cube, 2, 0, 100_000_000), Some([4, 4]));
    assert_eq!(planned(&cube, 1, 2 << 20, 100_000_000), Some([4, 2]));
    for (threads, cache, expected) in [(1, 1_500_000, 4), (24, 500_000, 3)] {
        let [waves, stages] = planned(&cube, threads, 0, cache).unwrap();
        assert!(waves == expected && stages > 2, "{threads}: {waves}, {stages}");
    }
    assert_eq!(planned(&cube, 2, 0, 1000), None);
}

#[test]
fn unsymmetric_rows_get_waves_only_if_they_lie_in_a_band() {
    let n = 30_011;
    let depths = [300, n].map(|reach| {
        let matrix = sparse(n, |row, push| {
            let mut stream = Stream::new(1, row as u64);
            let column = |_| (row + stream.below(reach)).saturating_sub(reach / 3) % n;
            let columns = (0..5).map(column).filter(|column| column.abs_diff(row) < reach);
            columns.sorted().dedup().for_each(|column| push(column, 1.0));
        });
        planned(&matrix, 3, 0, 300_000).map(|[waves, _]| waves)
    });
    assert_eq!(depths, [Some(4), None]);
}

#[test]
fn a_mesh_in_no_order_is_cut_into_pieces_and_a_random_graph_is_not() {
    let (n, team) = (200 * 200, Team::new(&Placement::unpinned(2)).unwrap());
    let shuffled = |at: usize| (at * 7919 % n) as u32;
    let entries = poisson(n, 2)
        .entries()
        .map(|(row, at, value)| (shuffled(row), shuffled(at), value))
        .collect();
    let mesh = Csr::from_entries(n, n, entries).unwrap();
    let cache = Cache { l2: 0, all_levels: 500_000 };
    let in_pieces = |matrix: &Csr| {
        assert_eq!(planned(matrix, 2, 0, cache.all_levels), None);
        with_threads(matrix, 2, cache, |threads| Renumbered::new(&team, matrix, threads).unwrap())
    };
    let Renumbered { matrix, order, wavefront, .. } = in_pieces(&mesh).unwrap();
    check(&matrix, &wavefront);
    let restored = matrix.entries().map(|(row, at, value)| (order[row], order[at], value));
    assert!(wavefront.depth == 4 && Csr::from_entries(n, n, restored.collect()).unwrap() == mesh);

    let random = sparse(n, |row, push| {
        let mut stream = Stream::new(1, row as u64);
        (0..20).map(|_| stream.below(n)).sorted().dedup().for_each(|column| push(column, 1.0));
    });
    assert!(in_pieces(&random).is_none());
}
