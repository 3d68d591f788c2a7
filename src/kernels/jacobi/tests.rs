use std::collections::BTreeSet;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::convergence::{Outcome, Summary};
use super::jitter::Jitter;
use super::settings::{Settings, Variant};
use super::solver::Jacobi;
use super::sparse::Partition;
use super::sparse::sell::Slices;
use crate::Result;
use crate::affinity::{Placement, Team};
use crate::data::Csr;
use crate::data::random::Stream;
use crate::data::systems::{self, poisson, random_row};
use crate::simd::Isa;

const EXACT: [Variant; 5] =
    [Variant::Relaxed, Variant::Sync, Variant::Direct, Variant::Paired, Variant::Wavefront];

fn team(threads: usize) -> Team {
    Team::new(&Placement::unpinned(threads)).unwrap()
}

fn from_rows(n: usize, fill: impl Fn(usize, &mut [f64]) + Sync) -> Csr {
    systems::sparse(n, |index, push| {
        let mut row = vec![0.0; n];
        fill(index, &mut row);
        row.iter()
            .enumerate()
            .filter(|entry| *entry.1 != 0.0)
            .for_each(|(column, &value)| push(column, value));
    })
}

fn full(n: usize) -> Csr {
    from_rows(n, |index, row| random_row(1, index, row))
}

/// Each row reads two others, which do not read it back.
fn one_way(n: usize) -> Csr {
    from_rows(n, |index, row| {
        let mut stream = Stream::new(2, index as u64);
        (row[(index + 1) % n], row[stream.below(n)]) = (-0.6, -0.37);
        row[index] = 1.0;
    })
}

fn rhs(n: usize) -> Vec<f64> {
    (0..n).map(|row| 1.0 + (row % 5) as f64).collect()
}

fn residual(matrix: &Csr, x: &[f64]) -> f64 {
    let b = rhs(x.len());
    let of_row = |row: usize| {
        let (columns, values) = matrix.row(row);
        b[row]
            - columns
                .iter()
                .zip(values)
                .map(|(&column, value)| value * x[column as usize])
                .sum::<f64>()
    };
    ((0..x.len()).map(|row| of_row(row).powi(2)).sum::<f64>()
        / b.iter().map(|b| b * b).sum::<f64>())
    .sqrt()
}

/// Sequential Jacobi's iterates, from x⁰.
fn iterates(matrix: &Csr) -> impl Iterator<Item = Vec<f64>> {
    let b = rhs(matrix.rows());
    std::iter::successors(Some(vec![0.0; b.len()]), move |x| {
        let of_row = |row: usize| {
            let entries =
                || matrix.row(row).0.iter().map(|&column| column as usize).zip(matrix.row(row).1);
            let others: f64 = entries()
                .filter(|entry| entry.0 != row)
                .map(|(column, value)| value * x[column])
                .sum();
            (b[row] - others) / entries().find(|entry| entry.0 == row).unwrap().1
        };
        Some((0..b.len()).map(of_row).collect())
    })
}

/// The system in each storage that the variant takes.
fn solvers(team: &Team, matrix: &Csr, settings: &Settings) -> Vec<Jacobi> {
    solvers_for(team, matrix, &rhs(matrix.rows()), settings)
}

fn solvers_for(team: &Team, matrix: &Csr, rhs: &[f64], settings: &Settings) -> Vec<Jacobi> {
    let fill = |index: usize, row: &mut [f64]| {
        matrix
            .row(index)
            .0
            .iter()
            .zip(matrix.row(index).1)
            .for_each(|(&column, &value)| row[column as usize] = value);
    };
    let sparse = (settings.variant != Variant::Paired)
        .then(|| Jacobi::sparse(team, matrix, rhs, settings).unwrap());
    sparse.into_iter().chain([Jacobi::dense(team, fill, rhs, settings).unwrap()]).collect()
}

/// Every exact variant stops at iterate `count`, gives it, and gives the same bits again.
fn assert_exact(team: &Team, matrix: &Csr, settings: Settings, count: usize) {
    let expected = iterates(matrix).nth(count).unwrap();
    for variant in EXACT {
        for mut solver in solvers(team, matrix, &Settings { variant, ..settings.clone() }) {
            let case = format!(
                "{variant:?}, n = {}, {} threads, {settings:?}",
                matrix.rows(),
                team.threads()
            );
            assert_eq!(solver.solve(team).unwrap().iterations, count as u64, "{case}");
            let x = solver.solution();
            assert!(
                x.iter()
                    .zip(&expected)
                    .all(|(x, expected)| (x - expected).abs() <= 1e-12 * expected.abs()),
                "{case}"
            );
            solver.settings.jitter.seed += 1;
            solver.solve(team).unwrap();
            assert!(solver.solution() == x, "{case}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn exact_variants_give_jacobis_iterates(n in 1..150usize, count in 0..12usize, threads in prop::sample::select(vec![1, 2, 3, 7])) {
        let team = team(threads);
        for isa in Isa::available() {
            for matrix in [full(n), one_way(n), poisson(n, 3)] {
                assert_exact(&team, &matrix, Settings { iterations: count as u64, isa, ..Default::default() }, count);
            }
        }
    }
}

/// Rows of very uneven length within `reach` of the diagonal, most of which also share three
/// diagonals.
fn banded(n: usize, reach: usize) -> Csr {
    systems::sparse(n, |row, push| {
        let mut stream = Stream::new(3, row as u64);
        let count = [0, 1, 2, 3, 5, 50][stream.below(6)];
        let mut offsets =
            Vec::from_iter((0..count).map(|_| stream.below(2 * reach) as isize - reach as isize));
        offsets.extend([-9, 1, 17].into_iter().filter(|_| stream.below(5) > 0));
        let columns = offsets.iter().filter_map(|&offset| row.checked_add_signed(offset));
        for column in BTreeSet::from_iter(columns.filter(|&column| column < n).chain([row])) {
            push(
                column,
                if column == row { 1.0 + offsets.len() as f64 } else { -stream.uniform() },
            );
        }
    })
}

#[test]
fn every_part_of_a_slice_gives_jacobis_iterates() {
    let (matrix, team) = (banded(90_001, 80_000), team(2));
    let slices = Slices::new(&matrix, 0..matrix.rows()).unwrap();
    assert!(
        [
            slices.diagonals.values.len(),
            slices.ell16.values.len(),
            slices.ell32.values.len(),
            slices.long_rows.len(),
            slices.remainder.len()
        ]
        .iter()
        .all(|&count| count > 100)
    );
    let expected = iterates(&matrix).nth(3).unwrap();
    for isa in Isa::available() {
        let settings = Settings { iterations: 3, isa, ..Default::default() };
        let mut solver = Jacobi::sparse(&team, &matrix, &rhs(matrix.rows()), &settings).unwrap();
        solver.solve(&team).unwrap();
        assert!(
            solver.solution().iter().zip(&expected).all(|(x, y)| (x - y).abs() <= 1e-12 * y),
            "{isa}"
        );
    }
}

#[test]
fn waves_give_jacobis_iterates_and_stop_where_it_does() {
    let jitter = Jitter { mean: Duration::from_micros(20), seed: 1 };
    for (threads, matrix) in itertools::iproduct!([1, 2, 3], [banded(1003, 20), poisson(1500, 2)]) {
        let (team, all) = (team(threads), Vec::from_iter(iterates(&matrix).take(10)));
        for (count, watches) in itertools::iproduct!(1..10, [false, true]) {
            let tolerance = watches.then(|| (1.0 + 1e-9) * residual(&matrix, &all[count]));
            let iterations = if watches { 100 } else { count as u64 };
            let settings = Settings {
                variant: Variant::Wavefront,
                iterations,
                tolerance,
                jitter,
                ..Default::default()
            };
            let mut solver =
                Jacobi::sparse(&team, &matrix, &rhs(matrix.rows()), &settings).unwrap();
            // What an earlier solve left behind must not reach this one, even through a zero.
            solver.stored.iterates.iter().flat_map(|x| x.iter()).for_each(|x| x.set(f64::NAN));
            assert_eq!(
                (solver.solve(&team).unwrap().iterations, solver.depth()),
                (count as u64, 4)
            );
            assert!(
                solver.solution().iter().zip(&all[count]).all(|(x, y)| (x - y).abs() <= 1e-12 * y)
            );
        }
    }
}

#[test]
fn long_rows_are_taken_in_several_segments_and_large_blocks() {
    for threads in [1, 3, 7] {
        assert_exact(
            &team(threads),
            &full(1103),
            Settings { iterations: 4, ..Default::default() },
            4,
        );
    }
}

#[test]
fn stragglers_and_240_threads_change_nothing() {
    let jitter = Jitter { mean: Duration::from_micros(100), seed: 1 };
    for (threads, n) in [(2, 300), (7, 300), (240, 100), (240, 500)] {
        for matrix in [full(n), one_way(n)] {
            assert_exact(
                &team(threads),
                &matrix,
                Settings { iterations: 5, jitter, ..Default::default() },
                5,
            );
        }
    }
}

#[test]
fn a_tolerance_stops_where_sequential_jacobi_does() {
    let jitter = Jitter { mean: Duration::from_micros(10), seed: 1 };
    for threads in [1, 2, 7] {
        for matrix in [full(40), one_way(60), poisson(5, 2)] {
            let count = iterates(&matrix).position(|x| residual(&matrix, &x) <= 1e-3).unwrap();
            let settings = |iterations: usize| Settings {
                iterations: iterations as u64,
                tolerance: Some(1e-3),
                jitter,
                ..Default::default()
            };
            assert_exact(&team(threads), &matrix, settings(10_000), count);
            assert_exact(&team(threads), &matrix, settings(count - 1), count - 1);
        }
    }
}

#[test]
fn async_reaches_its_tolerance_on_the_paused_vector() {
    let settings = Settings {
        variant: Variant::Async,
        iterations: NO_CAP,
        tolerance: Some(1e-8),
        ..Default::default()
    };
    for threads in [1, 2, 3, 7, 240] {
        let team = team(threads);
        for matrix in [full(90), poisson(64, 3)] {
            for mut solver in solvers(&team, &matrix, &settings) {
                assert_eq!(solver.solve(&team).unwrap().outcome, Outcome::Converged);
                assert!(residual(&matrix, &solver.solution()) <= 1.001e-8);
            }
        }
    }
}

#[test]
fn divergence_and_the_cap_are_outcomes_with_a_finite_answer() {
    for threads in [1, 3] {
        for variant in ALL {
            // Asynchronous threads may never overlap, so there each one's rows diverge by themselves.
            let other =
                |index: usize| if variant == Variant::Async { index ^ 1 } else { (index + 7) % 30 };
            let divergent =
                from_rows(30, |index, row| (row[other(index)], row[index]) = (3.0, 1.0));
            let cases = [
                (&divergent, Some(1e-8), 1_000_000, Outcome::Diverged),
                (&divergent, None, 5000, Outcome::Diverged),
                (&full(30), Some(1e-14), 3, Outcome::IterationLimit),
            ];
            for (matrix, tolerance, iterations, outcome) in cases {
                let team = team(threads);
                for mut solver in solvers(
                    &team,
                    matrix,
                    &Settings { variant, iterations, tolerance, ..Default::default() },
                ) {
                    assert_eq!(
                        solver.solve(&team).unwrap().outcome,
                        outcome,
                        "{variant:?} {tolerance:?}"
                    );
                    assert!(solver.solution().iter().all(|x| x.is_finite()));
                }
            }
        }
    }
}

#[test]
fn a_residual_may_grow_a_long_way_and_still_converge() {
    let nilpotent = from_rows(6, |index, row| {
        row[index] = 1.0;
        row.iter_mut().skip(index + 1).take(1).for_each(|entry| *entry = 1024.0);
    });
    assert_exact(&team(2), &nilpotent, Settings { tolerance: Some(1e-8), ..Default::default() }, 6);
}

/// An asynchronous thread may make any number of sweeps while another is off its CPU.
const NO_CAP: u64 = 1 << 40;
const ALL: [Variant; 6] = [EXACT[0], EXACT[1], EXACT[2], EXACT[3], EXACT[4], Variant::Async];

/// Solves in every variant and storage, on one thread and on three.
fn solve_every_way(
    matrix: &Csr,
    rhs: &[f64],
    (iterations, tolerance): (u64, Option<f64>),
    check: impl Fn(Result<Summary>, Vec<f64>, Variant),
) {
    for team in [team(1), team(3)] {
        for variant in ALL {
            let iterations =
                if variant == Variant::Async && tolerance.is_some() { NO_CAP } else { iterations };
            let settings = Settings { variant, iterations, tolerance, ..Default::default() };
            for mut solver in solvers_for(&team, matrix, rhs, &settings) {
                check(solver.solve(&team), solver.solution(), variant);
            }
        }
    }
}

/// 2.5 on the diagonal and −1 beside it, with each row multiplied by its `size`.
fn chain(n: usize, size: impl Fn(usize) -> f64 + Sync) -> Csr {
    from_rows(n, |index, row| {
        row[index.saturating_sub(1)..n.min(index + 2)].fill(-size(index));
        row[index] = 2.5 * size(index);
    })
}

#[test]
fn systems_near_either_end_of_the_range_are_solved() {
    let tiny = f64::from_bits(2);
    let sizes = [
        ([1.0; 3], 1e-310),
        ([1.0; 3], 8e307),
        ([7e307; 3], 1.0),
        ([7e307; 3], 1e-300),
        ([tiny; 3], 1.0),
        ([tiny; 3], 2f64.powi(1020)),
        ([1e-290, 1.0, 1e290], 1.0),
    ];
    for (rows, unit) in sizes {
        let b = [0, 1, 2].map(|row| rows[row] * unit * [1.0, 2.0, 1.0][row]);
        for goal in [(1000, Some(1e-13)), (100, None)] {
            solve_every_way(&chain(3, |row| rows[row]), &b, goal, |summary, x, variant| {
                let case = format!("{rows:?}, {unit:e}, {goal:?}, {variant:?}: {x:?}");
                let converged = summary.expect(&case).outcome == Outcome::Converged;
                assert_eq!(converged, goal.1.is_some(), "{case}");
                let errors = x.iter().zip([18.0, 28.0, 18.0]).map(|(x, y)| x / unit - y / 17.0);
                // A fixed count of asynchronous sweeps has no one right answer.
                let bound = if converged || variant != Variant::Async { 1e-10 } else { 2.0 };
                assert!(errors.map(f64::abs).all(|error| error < bound), "{case}");
            });
        }
    }
}

#[test]
fn scaling_keeps_small_unknowns_beside_large_ones() {
    let (matrix, b) = (from_rows(2, |index, row| row[index] = 2.0), [2e290, 2e-290]);
    solve_every_way(&matrix, &b, (9, Some(1e-9)), |_, x, _| assert_eq!(x, [1e290, 1e-290]));
}

#[test]
fn a_solution_beyond_the_range_is_an_error() {
    for (a, b, cause) in
        [(1e-300, 1e300, "overflows"), (1e300, 1e-300, "underflows"), (1.0, 1e-320, "underflows")]
    {
        solve_every_way(&chain(3, |_| a), &[b; 3], (999, Some(1e-8)), |summary, _, _| {
            assert!(summary.unwrap_err().to_string().contains(cause));
        });
    }
    let (matrix, b) = (chain(2, |row| [1e307, 1e-320][row]), [1e307, 1e-320]);
    let error = Jacobi::sparse(&team(2), &matrix, &b, &Settings::default()).err().unwrap();
    assert!(error.to_string().starts_with("the rows differ in size"), "{error}");
}

#[test]
fn a_huge_system_that_diverges_has_a_finite_answer() {
    let matrix = from_rows(2, |index, row| (row[1 - index], row[index]) = (3.0, 1.0));
    solve_every_way(&matrix, &[1e280; 2], (9999, Some(1e-8)), |summary, x, _| {
        assert_eq!(summary.unwrap().outcome, Outcome::Diverged);
        assert!(x.iter().all(|x| x.is_finite()));
    });
}

#[test]
fn a_solve_stops_when_rounding_allows_no_more() {
    let two_fields = chain(60, |row| if row < 30 { 1.0 } else { 1e12 });
    for (matrix, tolerance) in [(two_fields, 1e-8), (full(40), 1e-20)] {
        let expected = iterates(&matrix).nth(2000).unwrap();
        let goal = (1_000_000, Some(tolerance));
        solve_every_way(&matrix, &rhs(matrix.rows()), goal, |summary, x, variant| {
            let Summary { outcome, iterations, .. } = summary.unwrap();
            assert_eq!(outcome, Outcome::Stalled, "{variant:?}");
            assert!(iterations < 10_000 || variant == Variant::Async, "{iterations}");
            assert!(x.iter().zip(&expected).all(|(x, y)| (x / y - 1.0).abs() < 1e-13));
        });
    }
}

/// Each residual stands still for far longer than the solve has taken until then.
#[test]
fn a_solve_that_still_moves_is_not_stopped() {
    let team = team(1);
    let outcome = |matrix: &Csr, b: &[f64], iterations, tolerance| {
        let settings = Settings { iterations, tolerance: Some(tolerance), ..Default::default() };
        Jacobi::sparse(&team, matrix, b, &settings).unwrap().solve(&team).unwrap().outcome
    };
    // A pulse of a few roundings passes along a chain, beside a row that is solved at once.
    let transport = systems::sparse(2000, |row, push| {
        (row > 1).then(|| push(row - 1, -1.0));
        push(row, 1.0);
    });
    let b = Vec::from_iter([1.0, 1e-15].into_iter().chain([0.0; 1998]));
    assert_eq!(outcome(&transport, &b, 9999, 1e-16), Outcome::Converged);
    let pair = |other| from_rows(2, |index, row| (row[1 - index], row[index]) = (other, 1.0));
    assert_eq!(outcome(&pair(-0.9999), &[1.0, 2.0], 1_000_000, 1e-10), Outcome::Converged);
    // One singular system drifts for ever, and the other swings. Rounding is the cause of neither.
    for other in [-1.0, 1.0] {
        assert_eq!(outcome(&pair(other), &[1.0; 2], 9999, 1e-8), Outcome::IterationLimit);
    }
}

#[test]
fn a_zero_right_hand_side_is_solved_at_once() {
    let (team, settings) = (team(2), Settings { tolerance: Some(1e-8), ..Default::default() });
    let summary =
        Jacobi::sparse(&team, &full(5), &[0.0; 5], &settings).unwrap().solve(&team).unwrap();
    assert_eq!((summary.outcome, summary.iterations), (Outcome::Converged, 0));
}

#[test]
fn the_first_zero_on_the_diagonal_is_named() {
    let fill = |index: usize, row: &mut [f64]| row[index] = f64::from(index != 9 && index != 17);
    for variant in EXACT {
        let settings = Settings { variant, ..Default::default() };
        let error = Jacobi::dense(&team(2), fill, &rhs(30), &settings).err().unwrap();
        assert!(error.to_string().starts_with("row 10 has a zero"), "{variant:?}: {error}");
    }
    let error = Jacobi::sparse(&team(3), &from_rows(30, fill), &rhs(30), &Settings::default())
        .err()
        .unwrap();
    assert!(error.to_string().starts_with("row 10 has a zero"), "{error}");
}

#[test]
fn sparse_threads_get_equal_nonzeros_and_wait_only_for_neighbours() {
    let matrix = poisson(4096, 3);
    let partition = Partition::new(&matrix, 8);
    let sources: Vec<_> = (0..8).map(|thread| partition.mark_boundary(thread)).collect();
    assert_eq!(partition.dependencies(3, &sources).neighbours, [2, 4]);
    for thread in 0..8 {
        let nonzeros: usize = partition.rows_of(thread).map(|row| matrix.row(row).0.len()).sum();
        assert!(nonzeros.abs_diff(matrix.nonzeros() / 8) <= 7);
    }
}
