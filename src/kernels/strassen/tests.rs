mod accuracy;
mod inner_product;

use itertools::Itertools;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::levels::{Rates, cheapest};
use super::schedule::Schedule;
use super::schedule::Step;
use super::*;
use crate::affinity::Placement;
use crate::data::random::Stream;
use crate::kernels::gemm::{Library, native};
use crate::simd::Isa;

const VARIANTS: [Variant; 4] =
    [Variant::Fused, Variant::Reordered, Variant::Classic, Variant::Gemm];

fn team(threads: usize) -> Team {
    Team::new(&Placement::unpinned(threads)).unwrap()
}

/// Small integers, so that every correct algorithm gives exactly the same entries.
fn integers<T: Real>(team: &Team, rows: usize, columns: usize, seed: u64) -> Matrix<T> {
    let fill = |index: usize, row: &mut [T]| {
        let mut stream = Stream::new(seed, index as u64);
        row.fill_with(|| T::narrow(stream.below(7) as f64 - 3.0));
    };
    Matrix::from_rows(team, rows, columns, fill).unwrap()
}

fn assert_exact<T: Real>(team: &Team, shape: Shape, settings: &Settings) {
    let (a, b) =
        (integers::<T>(team, shape.m, shape.k, 1), integers::<T>(team, shape.k, shape.n, 2));
    let mut c = Matrix::from_rows(team, shape.m, shape.n, |_, row| row.fill(T::nan())).unwrap();
    let mut product = Strassen::new(team, shape, settings).unwrap();
    // The second product finds the workspace dirty.
    product.multiply(team, &a, &b, &mut c).unwrap();
    product.multiply(team, &a, &b, &mut c).unwrap();
    for row in 0..shape.m {
        let mut expected = vec![T::zero(); shape.n];
        for (inner, &a) in a.row(row).iter().enumerate() {
            expected.iter_mut().zip(b.row(inner)).for_each(|(sum, &b)| *sum += a * b);
        }
        assert!(
            c.row(row) == expected,
            "row {row} of {shape:?} on {} threads, {settings:?}",
            team.threads()
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_entry_is_right_for_any_shape(
        (m, k, n) in (1..130usize, 1..130usize, 1..130usize),
        levels in 0..4u32,
        fused_levels in 1..=2u32,
        winograd_inner: bool,
        threads in prop::sample::select(vec![1, 2, 3, 7]),
    ) {
        let team = team(threads);
        for isa in Isa::available() {
            for variant in VARIANTS {
                let settings = Settings { variant, levels: Levels::Fixed(levels), isa, fused_levels: Some(fused_levels), winograd_inner: Some(winograd_inner), library: None };
                assert_exact::<f64>(&team, Shape { m, k, n }, &settings);
                assert_exact::<f32>(&team, Shape { m, k, n }, &settings);
            }
        }
        let settings = Settings { levels: Levels::Fixed(levels), library: Some(Library::MatrixMultiply), ..Default::default() };
        assert_exact::<f64>(&team, Shape { m, k, n }, &settings);
        assert_exact::<f32>(&team, Shape { m, k, n }, &settings);
    }
}

#[test]
fn each_extent_may_span_several_cache_blocks() {
    let team = team(3);
    for isa in Isa::available() {
        for (m, k, n) in [(9001, 5, 9), (19, 2203, 21), (18, 40, 3001), (35, 1101, 601)] {
            let settings = Settings { levels: Levels::Fixed(1), isa, ..Default::default() };
            assert_exact::<f64>(&team, Shape { m, k, n }, &settings);
        }
    }
}

#[test]
fn winograds_levels_nest_with_either_sign_and_rounds_hold_several_panels() {
    for (threads, levels, fused_levels) in [(3, 4, Some(1)), (5, 4, Some(2))] {
        let settings =
            Settings { levels: Levels::Fixed(levels), fused_levels, ..Default::default() };
        assert_exact::<f64>(&team(threads), Shape { m: 115, k: 83, n: 149 }, &settings);
    }
    let (blocking, submatrices) =
        native::plan::<f64>(&Placement::unpinned(5), Isa::default(), (Shape::square(9), 1), false);
    assert_eq!(
        [1, 7, 49].map(|products| blocking.panels_per_round(&submatrices[0][0], products)),
        [1, 1, 7]
    );
}

#[test]
fn winograds_levels_move_fewer_quadrants_in_fewer_steps() {
    let cost = |(form, breadth_first)| {
        let schedule = Schedule::new(
            Shape::square(8),
            Recursion { levels: 3, fused: 2, form, breadth_first, winograd_inner: false },
        );
        let moved = |step: &Step| {
            let Step::Add(sums) = step else { return 0 };
            let written = sums.iter().flat_map(|sum| &sum.to).map(|term| term.block);
            let read = sums.iter().flat_map(|sum| &sum.terms).map(|term| term.block);
            // A block that is written is fetched first.
            written.clone().unique().count() + written.chain(read).unique().count()
        };
        (schedule.steps().iter().map(moved).sum::<usize>(), schedule.steps().len())
    };
    let forms = [(Form::Reordered, 0), (Form::Winograd, 0), (Form::Winograd, 1)];
    assert_eq!(forms.map(cost), [(59, 21), (35, 8), (31, 4)]);
}

#[test]
fn breadth_first_levels_change_no_bit() {
    let (team, n) = (team(17), 83);
    let [a, b] = [1, 2].map(|seed| scaled(&team, n, seed, |_, _| 1.0));
    let product = |breadth_first| {
        let recursion = Recursion {
            levels: 4,
            fused: 1,
            form: Form::Winograd,
            breadth_first,
            winograd_inner: false,
        };
        let mut executor =
            Executor::new(&team, &Settings::default(), Shape::square(n), recursion).unwrap();
        let mut c = Matrix::from_rows(&team, n, n, |_, row| row.fill(f64::NAN)).unwrap();
        executor.run(&team, [&a, &b], &mut c, None).unwrap();
        c
    };
    let depth_first = product(0);
    assert!(
        [1, 2]
            .into_iter()
            .all(|breadth_first| product(breadth_first).as_slice() == depth_first.as_slice())
    );
}

#[test]
fn levels_go_breadth_first_only_where_a_thread_has_little_of_a_base_product() {
    let settings = Settings { levels: Levels::Fixed(4), ..Settings::default() };
    let breadth_first = |(threads, n): (usize, usize)| {
        let shape = Shape::square(n);
        let recursion = levels::with_breadth_first(threads, shape, settings.recursion(4));
        let temporaries = recursion.temporaries(shape).into_iter();
        let bytes: usize = temporaries.map(|(rows, columns)| 8 * rows * columns).sum();
        assert!(bytes as f64 <= settings.memory::<f64>(shape, threads) && bytes <= 3 * 8 * n * n);
        recursion.breadth_first
    };
    let cases = [(2, 8192), (32, 8192), (240, 8192), (240, 65_536), (128, 65_536)];
    assert_eq!(cases.map(breadth_first), [0, 1, 2, 1, 0]);
}

#[test]
fn threads_may_far_outnumber_cpus_and_rows() {
    let team = team(240);
    for variant in VARIANTS {
        for (m, k, n) in [(1, 1, 1), (131, 67, 203)] {
            assert_exact::<f64>(
                &team,
                Shape { m, k, n },
                &Settings { variant, levels: Levels::Fixed(1), ..Default::default() },
            );
        }
    }
}

#[test]
#[cfg(feature = "hwloc")]
fn every_entry_is_right_when_nodes_cut_the_product() {
    use crate::affinity::{Policy, Topology};
    let server = Topology::from_synthetic("pack:2 numa:2 l3:2 core:2 pu:1").unwrap();
    let team = Team::new(&Placement::new(&server, Policy::Scatter, 11).unwrap()).unwrap();
    let shapes = [(203, 67, 131), (9, 300, 250), (40, 9, 7)].map(|(m, k, n)| Shape { m, k, n });
    for (variant, shape) in itertools::iproduct!(VARIANTS, shapes) {
        for library in [None, Some(Library::MatrixMultiply)] {
            let (levels, fused_levels) = (Levels::Fixed(2), Some(1));
            let settings =
                Settings { variant, levels, fused_levels, library, ..Default::default() };
            assert_exact::<f64>(&team, shape, &settings);
        }
    }
}

#[test]
fn four_levels_keep_the_normwise_error_below_1e_13() {
    let (team, n) = (team(2), 256);
    let random = |seed| {
        let fill = |index: usize, row: &mut [f64]| {
            let mut stream = Stream::new(seed, index as u64);
            row.fill_with(|| stream.signed());
        };
        Matrix::from_rows(&team, n, n, fill).unwrap()
    };
    let (a, b) = (random(1), random(2));
    let product = |settings| {
        let mut c = Matrix::zeros(n, n).unwrap();
        Strassen::new(&team, Shape::square(n), &settings)
            .unwrap()
            .multiply(&team, &a, &b, &mut c)
            .unwrap();
        c
    };
    let exact = product(Settings {
        variant: Variant::Gemm,
        library: Some(Library::MatrixMultiply),
        ..Default::default()
    });
    for variant in [Variant::Fused, Variant::Reordered, Variant::Classic] {
        let c = product(Settings { variant, levels: Levels::Fixed(4), ..Default::default() });
        let error: f64 =
            c.as_slice().iter().zip(exact.as_slice()).map(|(c, exact)| (c - exact).powi(2)).sum();
        let norm: f64 = exact.as_slice().iter().map(|exact| exact * exact).sum();
        assert!((error / norm).sqrt() < 1e-13, "{variant:?}");
    }
}

#[test]
fn reordering_keeps_the_temporaries_within_two_thirds_of_a_matrix() {
    let elements = |variant, n| {
        let recursion = Settings { variant, ..Default::default() }.recursion(MAX_LEVELS);
        recursion
            .temporaries(Shape::square(n))
            .iter()
            .map(|(rows, columns)| rows * columns)
            .sum::<usize>()
    };
    for n in [4095, 4096, 10240] {
        assert!(elements(Variant::Fused, n) < elements(Variant::Reordered, n));
        assert!(elements(Variant::Reordered, n) <= 2 * n * n / 3);
        assert!(elements(Variant::Classic, n) > 2 * n * n);
    }
}

#[test]
fn fewer_levels_pay_where_cores_share_the_memory() {
    let levels = |threads, n, flops, bytes| {
        let (settings, rates) =
            (Settings::default(), Rates { flops, bytes, winograd_inner_gain: None });
        cheapest::<f64>(&Placement::unpinned(threads), &settings, Shape::square(n), rates).levels
    };
    assert_eq!(levels(2, 300, 100e9, 35e9), 0);
    assert!(levels(2, 8192, 100e9, 35e9) >= 3);
    assert!(levels(128, 8192, 6400e9, 300e9) <= 1);
}

#[test]
fn a_base_product_has_a_tile_for_each_row_that_it_packs() {
    let (placement, rates) =
        (Placement::unpinned(1), Rates { flops: 1e9, bytes: 1e12, winograd_inner_gain: None });
    for isa in Isa::available() {
        let settings = Settings { isa, ..Default::default() };
        let levels = [3072, 4096]
            .map(|n| cheapest::<f32>(&placement, &settings, Shape::square(n), rates).levels);
        assert_eq!(levels, [if isa.name() == "avx512" { 2 } else { 3 }, 3], "{isa}");
    }
}

#[test]
fn a_cutoff_stops_the_recursion() {
    let levels = |cutoff, n| {
        Settings { levels: Levels::Cutoff(cutoff), ..Default::default() }
            .known_levels(Shape::square(n))
    };
    assert_eq!(
        [levels(512, 512), levels(512, 513), levels(512, 4096), levels(1, 4096)],
        [0, 1, 3, MAX_LEVELS].map(Some)
    );
}

#[test]
fn mismatched_shapes_and_teams_are_refused() {
    let (one, two) = (team(1), team(2));
    let mut product = Strassen::<f64>::new(&one, Shape::square(4), &Settings::default()).unwrap();
    let matrix = |rows| Matrix::zeros(rows, 4).unwrap();
    let error = product.multiply(&one, &matrix(4), &matrix(5), &mut matrix(4)).unwrap_err();
    assert_eq!(error.to_string(), "B is 5×4, but the plan is for 4×4");
    assert!(product.multiply(&two, &matrix(4), &matrix(4), &mut matrix(4)).is_err());
    assert!(Strassen::<f64>::new(&one, Shape { m: 1, k: 0, n: 1 }, &Settings::default()).is_err());
}

/// Random entries in [1, 2), times `scale(row, column)`.
fn scaled(team: &Team, n: usize, seed: u64, scale: impl Fn(usize, usize) -> f64 + Sync) -> Matrix {
    let fill = |index: usize, row: &mut [f64]| {
        let mut stream = Stream::new(seed, index as u64);
        (0..n)
            .for_each(|column| row[column] = (1.5 + 0.5 * stream.signed()) * scale(index, column));
    };
    Matrix::from_rows(team, n, n, fill).unwrap()
}

/// The largest relative error of an entry, against the GEMM alone.
fn worst_entry(team: &Team, strassen: &mut Strassen, a: &Matrix, b: &Matrix) -> f64 {
    let [mut found, mut expected] = [(); 2].map(|()| Matrix::zeros(a.rows(), a.rows()).unwrap());
    let gemm = Settings { variant: Variant::Gemm, ..Default::default() };
    Strassen::new(team, strassen.shape, &gemm)
        .unwrap()
        .multiply(team, a, b, &mut expected)
        .unwrap();
    strassen.multiply(team, a, b, &mut found).unwrap();
    let entries = found.as_slice().iter().zip(expected.as_slice());
    crate::kernels::shared::norms::largest(
        entries
            .map(|(found, expected)| if found == expected { 0.0 } else { found / expected - 1.0 }),
    )
}

#[test]
fn scales_of_any_line_and_a_lone_large_entry_cost_no_digits() {
    let (team, n) = (team(3), 67);
    let settings = Settings { levels: Levels::Fixed(2), ..Default::default() };
    let mut strassen = Strassen::new(&team, Shape::square(n), &settings).unwrap();
    let spread = |index: usize| 10f64.powi((index * 7 % 61) as i32 - 30);
    let lone = |row, column| if (row, column) == (40, 50) { 1e20 } else { 1.0 };
    type Scale<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);
    let cases: [(Scale, Scale); 6] = [
        (&|row, _| spread(row), &|_, column| spread(column)),
        (&|_, column| spread(column), &|row, _| 1.0 / spread(row)),
        (&|row, column| spread(row) * spread(column + 5), &|row, column| {
            spread(row + 9) / spread(column)
        }),
        (&lone, &|_, _| 1.0),
        (&|_, _| 1.0, &lone),
        (&|row, _| f64::from(row != 3), &|_, column| f64::from(column != 60)),
    ];
    for (case, (of_a, of_b)) in cases.into_iter().enumerate() {
        let error = worst_entry(
            &team,
            &mut strassen,
            &scaled(&team, n, 1, of_a),
            &scaled(&team, n, 2, of_b),
        );
        assert!(error < 1e-12 && strassen.equilibrated(), "case {case}: {error:e}");
    }
    let even = scaled(&team, n, 1, |_, _| 1e-40);
    assert!(worst_entry(&team, &mut strassen, &even, &even) < 1e-13 && !strassen.equilibrated());
}

#[test]
fn auto_takes_fewer_levels_where_many_cores_share_the_memory() {
    use crate::affinity::{Policy, Topology};

    let levels = |threads, n| {
        let placement = Placement::new(&Topology::epyc(), Policy::Distrib, threads).unwrap();
        levels::choose::<f64>(&placement, &Settings::default(), Shape::square(n)).levels
    };
    assert!(levels(128, 1024) == 0 && (1..levels(2, 16384)).contains(&levels(128, 16384)));
}

#[test]
fn auto_follows_the_placement_and_not_the_moment() {
    let settings = Settings::default();
    let choice = |n| Strassen::<f64>::new(&team(2), Shape::square(n), &settings).unwrap().choice();
    let modelled = levels::choose::<f64>(team(2).placement(), &settings, Shape::square(2048));
    assert_eq!(
        [choice(300), choice(2048)],
        [(0, false), (modelled.levels, modelled.winograd_inner)]
    );
    assert!(modelled.levels > 0 && (settings.isa.has_spare_adders() || !modelled.winograd_inner));
}

#[test]
fn tuning_happens_once_and_its_choice_can_be_taken_again() {
    let (team, shape) = (team(2), Shape::square(40));
    let settings = Settings { levels: Levels::Tune, ..Default::default() };
    assert_exact::<f64>(&team, shape, &settings);
    let a = scaled(&team, 40, 1, |_, _| 1.0);
    let [mut tuned, mut told] = [(); 2].map(|()| Strassen::new(&team, shape, &settings).unwrap());
    assert!(tuned.awaits_tuning && worst_entry(&team, &mut tuned, &a, &a) < 1e-14);
    told.adopt(&team, tuned.choice()).unwrap();
    assert!(!tuned.awaits_tuning && !told.awaits_tuning && told.recursion == tuned.recursion);
    assert!(told.adopt(&team, (3, false)).is_err());
}
