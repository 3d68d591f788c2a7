//! Inputs whose scales differ widely, or whose terms cancel.

use std::fs;

use tempfile::{TempDir, tempdir};

use crate::common::{Ends, manycore, numbers};

const ONCE: &str = "--repeats 1 --warmup 0 --json";

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

#[track_caller]
fn assert_saved(folder: &TempDir, expected: &[f64], tolerance: f64) {
    let found = numbers(folder.path().join("out.txt"));
    let is_near =
        |(found, expected): (&f64, &f64)| (found - expected).abs() <= tolerance * expected.abs();
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(is_near), "{found:?}");
}

#[test]
fn strassen_keeps_the_digits_of_badly_scaled_operands() {
    for (a, b, c) in [
        ("2e10 1e-10\n1e10 4e-10\n", "3e-10 1e-10\n1e10 2e10\n", [7.0, 4.0, 7.0, 9.0]),
        ("1 2\n3e-20 4e-20\n", "5 6e30\n7 8e30\n", [19.0, 22e30, 43e-20, 50e10]),
        ("0.1 0.7\n0 0\n", "0.3 0.9\n0.6 0.2\n", [0.45, 0.23, 0.0, 0.0]),
    ] {
        let folder = folder_with(&[("a.txt", a), ("b.txt", b)]);
        for choice in ["--variant fused", "--variant classic", "--gemm matrixmultiply"] {
            let command =
                format!("strassen --a a.txt --b b.txt --levels 1 {choice} --save out.txt {ONCE}");
            let metrics = &manycore(&folder, &command).exits(0).records()[0]["metrics"];
            assert!(metrics["equilibrated"] == true && metrics["levels"] == 1);
            assert_saved(&folder, &c, 1e-14);
        }
    }
    let random = manycore(".", &format!("strassen --size 64 --levels 2 {ONCE}")).exits(0).records();
    assert_eq!(random[0]["metrics"]["equilibrated"], false);
}

/// The small entries are small against both their row and their column, so no scaling lifts them.
#[test]
fn levels_that_lose_digits_fail_with_a_remedy_that_works() {
    let folder = folder_with(&[
        ("a.txt", "1.1 1.3e-20\n1.7e-20 0.7\n"),
        ("b.txt", "0.3e25 0.9e-20\n1.9e5 0.6\n"),
    ]);
    let command =
        |levels| format!("strassen --a a.txt --b b.txt --levels {levels} --save out.txt {ONCE}");
    assert!(
        manycore(&folder, &command("1")).exits(1).stderr.contains("--levels auto or --levels 0")
    );
    for levels in ["auto", "0"] {
        manycore(&folder, &command(levels)).exits(0);
        assert_saved(&folder, &[0.33e25, 1.77e-20, 1.84e5, 0.42], 1e-14);
    }
}

#[test]
fn a_product_is_checked_down_to_subnormals_and_refused_past_the_largest_number() {
    let folder = folder_with(&[
        ("tiny.txt", "1.3e-158 2e-158\n3e-158 4.1e-158\n"),
        ("huge.txt", "1 1\n1 2e154\n"),
        ("single.txt", "1.5e19 1.5e19\n1.5e19 1.5e19\n"),
    ]);
    manycore(&folder, &format!("strassen --a tiny.txt --save out.txt {ONCE}")).exits(0);
    assert_saved(&folder, &[7.69e-316, 10.8e-316, 16.2e-316, 22.81e-316], 1e-7);
    manycore(&folder, "strassen --a huge.txt")
        .refuses("overflows f64: the terms of row 2, column 2");
    manycore(&folder, "strassen --a single.txt --precision f32").refuses("overflows f32");
}

#[test]
fn a_penalty_row_does_not_end_jacobi_early() {
    let folder =
        folder_with(&[("a.txt", "2 -1 0\n-1 2 -1\n0 0 1e25\n"), ("b.txt", "1\n1\n3e25\n")]);
    let problem = format!("jacobi --matrix a.txt --rhs b.txt --tolerance 1e-12 --threads 2 {ONCE}");
    for variant in ["relaxed", "sync", "async", "direct", "paired", "relaxed --storage sparse"] {
        manycore(&folder, &format!("{problem} --variant {variant} --save out.txt")).exits(0);
        assert_saved(&folder, &[2.0, 3.0, 3.0], 1e-9);
    }
    let stopped = manycore(&folder, &format!("{problem} --iterations 3")).exits(3);
    assert!(stopped.stderr.contains("large rows hide the others"));
}

/// Equal masses at equal steps from 0 to 1.
pub fn rod(count: usize) -> String {
    (0..count)
        .map(|at| format!("{} {} 0 0\n", 1.0 / count as f64, at as f64 / (count - 1) as f64))
        .collect()
}

#[test]
fn the_middle_of_a_rod_is_pulled_the_right_way() {
    let (count, folder) = (400, folder_with(&[("rod.txt", &rod(400))]));
    // All cancels but the pull of the body at the far end.
    let distance = 200.0 / 399.0f64;
    let expected = distance / (distance * distance + 1e-4).powf(1.5) / count as f64;
    for walk in ["group", "body"] {
        let command = format!(
            "barnes-hut --bodies rod.txt --steps 0 --walk {walk} --save-accelerations out.txt {ONCE}"
        );
        manycore(&folder, &command).exits(0);
        let found = numbers(folder.path().join("out.txt"));
        for (body, sign) in [(199, 1.0), (200, -1.0)] {
            assert!(
                (found[3 * body] / (sign * expected) - 1.0).abs() < 0.01,
                "{}",
                found[3 * body]
            );
        }
    }
}
