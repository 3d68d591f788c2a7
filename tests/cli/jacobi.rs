//! Jacobi at the ends of the number range, and at the limit of rounding.

use std::fs;

use itertools::Itertools;
use tempfile::{TempDir, tempdir};

use crate::common::{Ends, manycore, numbers};

const SOLVE: &str = "jacobi --matrix a.txt --rhs b.txt --repeats 1 --warmup 0 --threads 2 --json";

/// A folder with `b`, and a matrix whose rows are (−1, 2.5, −1) times their `sizes`.
pub fn chain(sizes: &[f64], b: &[f64]) -> TempDir {
    let row = |(row, size): (usize, &f64)| {
        let entry = |column: usize| [2.5, -1.0, 0.0][row.abs_diff(column).min(2)] * size;
        (0..sizes.len()).map(|column| format!("{:e}", entry(column))).join(" ")
    };
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.txt"), sizes.iter().enumerate().map(row).join("\n")).unwrap();
    fs::write(folder.path().join("b.txt"), b.iter().map(|b| format!("{b:e}")).join("\n")).unwrap();
    folder
}

/// Half of the rows are so large that their rounding errors exceed any usual tolerance.
pub fn two_fields() -> TempDir {
    let b = Vec::from_iter((0..40).map(|row| 1.5 + f64::from(row).sin() / 2.0));
    chain(&[[1.0; 20], [1e12; 20]].concat(), &b)
}

/// `x.txt` solves a chain of three whose b is (1, 2, 1), in this `unit`.
#[track_caller]
pub fn assert_solved(folder: &TempDir, unit: f64) {
    let x = numbers(folder.path().join("x.txt"));
    let errors = x.iter().zip_eq([18.0, 28.0, 18.0]).map(|(x, y)| x / unit - y / 17.0);
    assert!(errors.map(f64::abs).all(|error| error < 1e-7), "{x:?}");
}

#[test]
fn tiny_and_huge_systems_are_solved_and_pass_their_checks() {
    for (size, unit) in [(1.0, 1e-310), (1.0, 8e307), (7e307, 1.0), (f64::from_bits(2), 1.0)] {
        let folder = chain(&[size; 3], &[1.0, 2.0, 1.0].map(|b| size * unit * b));
        for goal in ["--tolerance 1e-8", "--iterations 50"] {
            let every_way = format!("{SOLVE} {goal} --variant all");
            assert_eq!(manycore(&folder, &every_way).exits(0).records().len(), 6);
            manycore(&folder, &format!("{SOLVE} {goal} --storage sparse --save x.txt")).exits(0);
            assert_solved(&folder, unit);
        }
    }
}

#[test]
fn a_solution_beyond_the_range_is_refused() {
    for (size, b, cause) in [(1e-300, 1e300, "overflows"), (1e300, 1e-300, "underflows")] {
        let folder = chain(&[size; 3], &[b; 3]);
        manycore(&folder, SOLVE).refuses(&format!("the solution {cause}"));
    }
}

#[test]
fn a_tolerance_below_rounding_ends_the_solve_and_is_explained() {
    let folder = two_fields();
    let printed = manycore(&folder, &format!("{SOLVE} --tolerance 1e-8")).exits(3);
    let record = &printed.records()[0];
    assert_eq!(record["metrics"]["outcome"], "stalled");
    assert!(record["metrics"]["iterations"].as_u64().unwrap() < 1000, "{record}");
    assert!(record["metrics"]["scaled_residual"].as_f64().unwrap() < 1e-14, "{record}");
    assert!(printed.stderr.contains("rounding allows no more"), "{}", printed.stderr);
}
