//! Winograd's inner product: its accuracy, and when it is used.

use itertools::iproduct;

use super::*;

const N: usize = 96;

type Scale<'a> = &'a (dyn Fn(usize, usize) -> f64 + Sync);

fn with_winograd_inner(levels: u32) -> Settings {
    Settings { levels: Levels::Fixed(levels), winograd_inner: Some(true), ..Default::default() }
}

fn product(team: &Team, settings: &Settings, a: &Matrix, b: &Matrix) -> (Matrix, bool) {
    let mut c = Matrix::zeros(a.rows(), a.rows()).unwrap();
    let mut strassen = Strassen::new(team, Shape::square(a.rows()), settings).unwrap();
    strassen.multiply(team, a, b, &mut c).unwrap();
    (c, strassen.used_winograd_inner())
}

#[test]
fn each_panel_and_each_block_has_its_own_correction_terms() {
    let team = team(3);
    let shapes = [(9001, 34, 9), (19, 2203, 21), (18, 40, 9001), (150, 140, 160)];
    for (isa, (m, k, n)) in iproduct!(Isa::available(), shapes) {
        let levels = if m == 150 { 3 } else { 1 };
        assert_exact::<f64>(
            &team,
            Shape { m, k, n },
            &Settings { isa, ..with_winograd_inner(levels) },
        );
    }
}

#[test]
fn its_kc_is_larger_in_f32_as_far_as_two_micro_panels_fit() {
    let (team, shape) = (team(2), |k| Shape { m: 19, k, n: 101 });
    for isa in Isa::available() {
        let plan = |k, winograd_inner| {
            native::plan::<f32>(team.placement(), isa, (shape(k), 1), winograd_inner).0
        };
        assert_eq!([false, true].map(|winograd_inner| plan(640, winograd_inner).kc), [320, 640]);
        assert!((1..2100).all(|k| plan(k, true).block_micro_panels >= 2), "{isa}");
        assert_exact::<f32>(&team, shape(2003), &Settings { isa, ..with_winograd_inner(0) });
    }
}

#[test]
fn operands_of_unequal_sizes_lose_no_digits() {
    let team = team(2);
    for (of_a, of_b) in [(1.0, 1.0), (1e9, 1.0), (1e-100, 1e40)] {
        let (a, b) = (scaled(&team, N, 1, |_, _| of_a), scaled(&team, N, 2, |_, _| of_b));
        let mut strassen = Strassen::new(&team, Shape::square(N), &with_winograd_inner(0)).unwrap();
        let error = worst_entry(&team, &mut strassen, &a, &b);
        assert!(strassen.used_winograd_inner() && error < 3e-15, "{of_a} and {of_b}: {error:e}");
    }
}

#[test]
fn the_bits_differ_from_the_plain_ones_but_not_with_the_threads() {
    let [a, b] = [1, 2].map(|seed| scaled(&team(1), 131, seed, |_, _| seed as f64 * 7.0));
    let bits = |threads, settings| product(&team(threads), &settings, &a, &b).0.as_slice().to_vec();
    for fused_levels in [Some(1), Some(2)] {
        let settings = Settings { fused_levels, ..with_winograd_inner(2) };
        let alone = bits(1, settings.clone());
        assert!(alone != bits(1, Settings { winograd_inner: None, ..settings.clone() }));
        assert!([2, 7].into_iter().all(|threads| bits(threads, settings.clone()) == alone));
    }
}

#[test]
fn sparse_or_extreme_operands_get_the_plain_product() {
    let team = team(2);
    let unsuited: [Scale; 5] = [
        &|row, column| f64::from(row == column),
        &|_, _| 0.0,
        &|_, _| 1e-160,
        &|_, _| 1e160,
        &|row, column| if (row, column) == (40, 50) { f64::INFINITY } else { 1.0 },
    ];
    let usual = scaled(&team, N, 2, |_, _| 1.0);
    for (case, scale) in unsuited.into_iter().enumerate() {
        let odd = scaled(&team, N, 1, scale);
        for [a, b] in [[&odd, &usual], [&usual, &odd]] {
            let (found, used_winograd_inner) = product(&team, &with_winograd_inner(0), a, b);
            let (plain, _) =
                product(&team, &Settings { winograd_inner: None, ..with_winograd_inner(0) }, a, b);
            assert!(!used_winograd_inner && found.as_slice() == plain.as_slice(), "case {case}");
        }
    }
}

#[test]
fn only_a_clear_gain_chooses_it() {
    let placement = Placement::unpinned(2);
    for isa in Isa::available() {
        let settings = Settings { isa, ..Default::default() };
        let is_chosen = |winograd_inner_gain| {
            let rates = Rates { flops: 200e9, bytes: 40e9, winograd_inner_gain };
            let chosen = cheapest::<f64>(&placement, &settings, Shape::square(4096), rates);
            assert_eq!(
                chosen.fused,
                if chosen.winograd_inner && isa.name() == "avx512" { 1 } else { 2 }
            );
            chosen.winograd_inner
        };
        // On AVX-512 it costs a fused level.
        let enough = if isa.name() == "avx512" { 1.25 } else { 1.2 };
        assert_eq!(
            [None, Some(0.8), Some(1.0), Some(1.1), Some(enough), Some(4.0 / 3.0)].map(is_chosen),
            [false, false, false, false, true, true],
            "{isa}"
        );
    }
}

#[test]
fn a_thread_needs_many_tiles_to_repay_the_correction_terms() {
    let rates = Rates { flops: 1e9, bytes: 1e12, winograd_inner_gain: Some(1.22) };
    for isa in Isa::available() {
        let settings = Settings { isa, ..Default::default() };
        let is_chosen = |threads| {
            cheapest::<f64>(&Placement::unpinned(threads), &settings, Shape::square(400), rates)
                .winograd_inner
        };
        assert_eq!([2, 240].map(is_chosen), [true, false], "{isa}");
    }
}

#[test]
fn it_takes_larger_base_products_on_avx512() {
    let rates = Rates { flops: 1e9, bytes: 1e12, winograd_inner_gain: None };
    for isa in Isa::available() {
        let levels = [false, true].map(|winograd_inner| {
            let settings =
                Settings { isa, winograd_inner: Some(winograd_inner), ..Default::default() };
            cheapest::<f64>(&Placement::unpinned(1), &settings, Shape::square(4096), rates).levels
        });
        assert_eq!(levels, [3, if isa.name() == "avx512" { 2 } else { 3 }], "{isa}");
    }
}

#[test]
fn it_is_tried_only_for_fused_and_only_if_nothing_was_asked() {
    for (isa, variant, winograd_inner) in
        iproduct!(Isa::available(), VARIANTS, [None, Some(false), Some(true)])
    {
        let settings = Settings { isa, variant, winograd_inner, ..Default::default() };
        let is_fused = variant == Variant::Fused;
        let is_x86_vector = ["avx512", "avx2"].contains(&isa.name());
        assert_eq!(
            settings.may_choose_winograd_inner(),
            is_fused && winograd_inner.is_none() && is_x86_vector
        );
        assert_eq!(settings.recursion(2).winograd_inner, is_fused && winograd_inner == Some(true));
    }
}
