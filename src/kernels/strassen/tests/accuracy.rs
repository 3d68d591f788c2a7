//! Automatic levels keep each entry within its tolerance, and dense operands keep their levels.
//!
//! The products are in `f32`, so that a plain one in `f64` is exact beside them.

use itertools::iproduct;

use super::*;

const N: usize = 96;

type Entry<'a> = &'a (dyn Fn(usize, usize, &mut Stream) -> f64 + Sync);

fn matrix(team: &Team, (rows, columns): (usize, usize), seed: u64, entry: Entry) -> Matrix<f32> {
    let fill = |index: usize, row: &mut [f32]| {
        let mut stream = Stream::new(seed, index as u64);
        (0..columns).for_each(|column| row[column] = entry(index, column, &mut stream) as f32);
    };
    Matrix::from_rows(team, rows, columns, fill).unwrap()
}

fn shape_of(a: &Matrix<f32>, b: &Matrix<f32>) -> Shape {
    Shape { m: a.rows(), k: a.columns(), n: b.columns() }
}

/// A plan whose levels are automatic, as if the cost model had chosen these.
fn automatic(team: &Team, shape: Shape, (levels, winograd_inner): Choice) -> Strassen<f32> {
    let fused_levels = winograd_inner.then_some(1);
    let (levels, winograd_inner) = (Levels::Fixed(levels), Some(winograd_inner));
    let settings = Settings { levels, winograd_inner, fused_levels, ..Default::default() };
    let mut strassen = Strassen::new(team, shape, &settings).unwrap();
    strassen.settings.levels = Levels::Auto;
    strassen
}

/// The worst error of an entry, in ε times its |A||B|.
fn error(team: &Team, strassen: &mut Strassen<f32>, a: &Matrix<f32>, b: &Matrix<f32>) -> f64 {
    let mut c = Matrix::zeros(a.rows(), b.columns()).unwrap();
    strassen.multiply(team, a, b, &mut c).unwrap();
    let [exact, sizes] = [std::convert::identity, f64::abs].map(|seen| {
        let [a, b] = [a, b].map(|narrow| {
            let fill = |index, row: &mut [f64]| {
                row.iter_mut().zip(narrow.row(index)).for_each(|(to, &x)| *to = seen(x.into()))
            };
            Matrix::from_rows(team, narrow.rows(), narrow.columns(), fill).unwrap()
        });
        let gemm = Settings { variant: Variant::Gemm, ..Default::default() };
        let mut wide = Matrix::zeros(c.rows(), c.columns()).unwrap();
        Strassen::new(team, strassen.shape, &gemm)
            .unwrap()
            .multiply(team, &a, &b, &mut wide)
            .unwrap();
        wide
    });
    let entries = itertools::izip!(c.as_slice(), exact.as_slice(), sizes.as_slice());
    // Terms below the least normal number lose digits in any product.
    let floor = f64::from(f32::MIN_POSITIVE) * a.columns() as f64;
    let errors = entries.map(|(&found, exact, size)| (f64::from(found) - exact) / size.max(floor));
    crate::kernels::shared::norms::largest(errors) / f64::from(f32::EPSILON)
}

fn exponential(random: &mut Stream) -> f64 {
    -(1.0 - random.signed().abs()).max(1e-300).ln()
}

fn normal(random: &mut Stream) -> f64 {
    (2.0 * exponential(random)).sqrt() * (std::f64::consts::PI * random.signed()).cos()
}

#[test]
fn small_entries_and_zeros_take_the_plain_product() {
    let team = team(3);
    let kinds: [(&str, Entry); 8] = [
        ("markov", &|i, j, _| (-(i.abs_diff(j) as f64) / 2.0).exp()),
        ("near the identity", &|i, j, random| f64::from(i == j) + 1e-5 * random.signed()),
        ("blocks", &|i, j, random| f64::from(2 * i / N == 2 * j / N) * random.signed().abs()),
        ("triangular", &|i, j, random| f64::from(i <= j) * random.signed()),
        ("chequered", &|i, j, random| f64::from((i + j) % 2 == 0) * random.signed()),
        ("sparse", &|_, _, random| f64::from(random.signed() > 0.8)),
        ("one lone line", &|i, j, random| f64::from((i == 7) == (j == 7)) * random.signed()),
        ("near overflow", &|_, _, random| 3e18 * random.signed().abs()),
    ];
    for ((name, entry), choice) in iproduct!(kinds, [(0, true), (1, false), (3, true)]) {
        let a = matrix(&team, (N, N), 1, entry);
        let mut strassen = automatic(&team, Shape::square(N), choice);
        let error = error(&team, &mut strassen, &a, &a);
        assert!(error < 20.0 && strassen.gave_up_levels(), "{name}, {choice:?}: {error:e}");
    }
}

#[test]
fn dense_operands_keep_their_levels() {
    let (team, k) = (team(2), 2048);
    let kinds: [(&str, u32, Entry); 7] = [
        ("uniform", 4, &|_, _, random| random.signed()),
        ("positive", 4, &|_, _, random| random.signed().abs()),
        ("normal", 4, &|_, _, random| normal(random)),
        ("small integers", 4, &|_, _, random| random.below(7) as f64 - 3.0),
        ("exponential", 4, &|_, _, random| exponential(random)),
        ("scaled", 2, &|i, j, random| {
            1.3f64.powi((i % 37) as i32 - (j % 37) as i32) * random.signed()
        }),
        ("empty lines", 3, &|i, j, random| f64::from(i != 5 && j != 9) * random.signed()),
    ];
    for ((name, levels, entry), winograd_inner) in iproduct!(kinds, [false, true]) {
        let (a, b) = (matrix(&team, (N, k), 1, entry), matrix(&team, (k, N), 2, entry));
        let mut strassen = automatic(&team, shape_of(&a, &b), (levels, winograd_inner));
        let error = error(&team, &mut strassen, &a, &b);
        assert!(
            error < 200.0 && strassen.levels() == levels,
            "{name}, {winograd_inner}: {error:e}"
        );
    }
}

/// These signs make each of Winograd's sums as large as it can be.
#[test]
fn blocks_that_repeat_are_caught_by_the_spot_check() {
    let (team, k, levels) = (team(2), 4096, 4);
    let sign = |down: usize, across: usize, negative: (usize, usize)| {
        let is_negative = |bit: &usize| (down >> bit & 1, across >> bit & 1) == negative;
        (-1f64).powi((1..levels).filter(is_negative).count() as i32)
    };
    let size = |line: usize| 1.0 + (line % (N >> levels)) as f64 / 47.0;
    let [of_n, of_k] = [N >> levels, k >> levels];
    let a = matrix(&team, (N, k), 0, &|i, p, _| sign(i / of_n, p / of_k, (0, 0)) * size(i));
    let b = matrix(&team, (k, N), 0, &|p, j, _| sign(p / of_k, j / of_n, (0, 1)) * size(j) / 3.0);
    let mut strassen = automatic(&team, shape_of(&a, &b), (levels as u32, true));
    assert!(error(&team, &mut strassen, &a, &b) < 100.0 && strassen.gave_up_levels());
    strassen.settings.levels = Levels::Fixed(4);
    assert!(error(&team, &mut strassen, &a, &b) > ENTRY_TOLERANCE);
}

#[test]
fn random_scales_gaps_and_spikes_never_pass_the_tolerance() {
    let (team, mut kept) = (team(2), 0);
    for seed in 0..300 {
        let mut random = Stream::new(seed, 0);
        let [m, k, n] = [(); 3].map(|()| 20 + random.below(60));
        let [a, b] = [(m, k), (k, n)].map(|(rows, columns)| {
            let [of_rows, of_columns] = [rows, columns].map(|len| {
                let decades = 4.0 * random.signed().max(0.0);
                (0..len).map(|_| 10f64.powf(decades * random.signed())).collect_vec()
            });
            let (gaps, shift) = (2.0 * random.signed() - 1.5, random.signed().max(0.0));
            let spike = 1e4f64.powf(random.signed().max(0.0));
            matrix(&team, (rows, columns), random.below(1 << 30) as u64, &|i, j, random| {
                let size = if random.signed() > 0.999 { spike } else { 1.0 };
                let entry = (random.signed() + shift) * size * f64::from(random.signed() > gaps);
                of_rows[i] * entry * of_columns[j]
            })
        });
        let choice = (1 + seed as u32 % 4, seed % 3 == 0);
        let mut strassen = automatic(&team, Shape { m, k, n }, choice);
        let error = error(&team, &mut strassen, &a, &b);
        assert!(error < ENTRY_TOLERANCE / 2.0, "seed {seed}: {error:e}");
        kept += usize::from(!strassen.gave_up_levels());
    }
    assert!(kept > 30, "{kept}");
}

#[test]
fn the_least_entry_is_a_true_bound_on_any_team_and_instruction_set() {
    let entry: Entry = &|_, _, random| normal(random);
    let (a, b) = (matrix(&team(1), (5, 301), 1, entry), matrix(&team(1), (301, 1043), 2, entry));
    let size = |(i, j)| (0..301).map(|p| f64::from(a[(i, p)] * b[(p, j)]).abs()).sum::<f64>();
    let least = iproduct!(0..5, 0..1043).map(size).fold(f64::INFINITY, f64::min);
    for isa in Isa::available() {
        let [alone, shared] = [1, 7].map(|threads| {
            Bounds::of(&team(threads), isa, [&a, &b], |_, _| true).unwrap().allowed_error::<f32>()
        });
        let share = alone / (ENTRY_TOLERANCE * f64::from(f32::EPSILON) * least);
        assert!(alone == shared && (0.3..1.0).contains(&share), "{isa}: {share}");
    }
}
