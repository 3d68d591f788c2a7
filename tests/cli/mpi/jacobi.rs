//! Jacobi across ranks, against one process.

use std::fs;

use tempfile::tempdir;

use super::{ONCE, RANK_COUNTS, assert_agrees, mpirun};
use crate::common::{Ends, manycore};

/// Unsymmetric, with entries far from the diagonal, so that a row can need several ranks.
fn scattered_matrix(n: usize, diagonal: impl Fn(usize) -> f64) -> String {
    let row = |row: usize| {
        let others = [row * 7 % n + 1, row * row % n + 1].map(|at| format!("{row} {at} -1.5\n"));
        let others =
            others.into_iter().filter(|entry| !entry.starts_with(&format!("{row} {row} ")));
        others.chain([format!("{row} {row} {}\n", diagonal(row))]).collect::<Vec<_>>()
    };
    let entries: Vec<_> = (1..=n).flat_map(row).collect();
    let header = "%%MatrixMarket matrix coordinate real general";
    format!("{header}\n{n} {n} {}\n{}", entries.len(), entries.concat())
}

#[test]
fn saved_solutions_agree_with_one_process() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.mtx"), scattered_matrix(101, |row| 3.5 + row as f64)).unwrap();
    let rhs: String = (0..101).map(|row| format!("{}\n", row % 7 - 3)).collect();
    fs::write(folder.path().join("b.txt"), rhs).unwrap();
    for arguments in [
        "jacobi --size 1100 --iterations 9 --variant relaxed",
        "jacobi --matrix a.mtx --rhs b.txt --tolerance 1e-9 --variant sync",
    ] {
        assert_agrees(folder.path(), arguments);
    }
}

/// Each case is also checked to 1e-12 against plain loops. Size 3 leaves ranks and threads empty.
#[test]
fn every_storage_and_variant_stops_where_one_process_does() {
    let arguments = format!(
        "jacobi {ONCE} --input random,poisson3d --size 3,150 --storage dense,sparse \
         --variant relaxed,sync --tolerance 1e-2 --threads 2"
    );
    let alone = manycore(".", &arguments).exits(0).records();
    for ranks in RANK_COUNTS {
        let records = mpirun(ranks, ".", &arguments).exits(0).records();
        assert_eq!(records.len(), 16);
        for record in &records {
            let same = |name| move |other: &&serde_json::Value| other[name] == record[name];
            let alone = alone.iter().filter(same("params")).find(same("variant")).unwrap();
            for name in ["iterations", "outcome", "flops"] {
                assert_eq!(record["metrics"][name], alone["metrics"][name], "{record}");
            }
            let [found, expected] =
                [record, alone].map(|r| r["metrics"]["residual"].as_f64().unwrap());
            assert!((found - expected).abs() <= 1e-12, "{record}");
        }
    }
}

#[test]
fn a_rank_receives_only_the_unknowns_that_its_rows_read() {
    let run = |iterations| {
        let arguments =
            format!("jacobi {ONCE} --input poisson2d --size 900 --iterations {iterations}");
        let record = mpirun(3, ".", &arguments).exits(0).records().remove(0);
        [0, 1, 2]
            .map(|rank| record["metrics"]["communication_bytes_by_rank"][rank].as_f64().unwrap())
    };
    // A grid line of 30 from each neighbour, and one more sum for the history.
    let ([short, long], line) = ([run(4), run(5)], 30.0 * 8.0);
    assert_eq!([0, 1, 2].map(|rank| long[rank] - short[rank] - 8.0), [line, 2.0 * line, line]);
}

#[test]
fn faults_of_the_system_are_named_once() {
    let folder = tempdir().unwrap();
    let solve = |diagonal: fn(usize) -> f64, options: &str| {
        fs::write(folder.path().join("a.mtx"), scattered_matrix(40, diagonal)).unwrap();
        mpirun(3, &folder, &format!("jacobi {ONCE} --matrix a.mtx {options}"))
    };
    super::assert_refused(solve(|row| if row == 38 { 0.0 } else { 4.0 }, ""), "row 38 has a zero");
    let printed = solve(|_| 0.01, "--iterations 1000").exits(3);
    assert_eq!(printed.records()[0]["metrics"]["outcome"], "diverged");
    assert_eq!(printed.stderr.matches("diverged").count(), 1);
}

#[test]
fn ranks_agree_on_the_scale_of_b_and_on_a_stall() {
    let folder = crate::jacobi::chain(&[1.0; 3], &[1e-310, 2e-310, 1e-310]);
    let solve = format!("jacobi {ONCE} --matrix a.txt --rhs b.txt --tolerance 1e-8");
    mpirun(3, &folder, &format!("{solve} --save x.txt")).exits(0);
    crate::jacobi::assert_solved(&folder, 1e-310);
    let folder = crate::jacobi::two_fields();
    let printed = mpirun(3, &folder, &solve).exits(3);
    assert_eq!(printed.records()[0]["metrics"]["outcome"], "stalled");
}

#[test]
fn a_penalty_row_on_one_rank_does_not_end_the_solve_early() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.txt"), "2 -1 0\n-1 2 -1\n0 0 1e25\n").unwrap();
    fs::write(folder.path().join("b.txt"), "1\n1\n3e25\n").unwrap();
    assert_agrees(folder.path(), "jacobi --matrix a.txt --rhs b.txt --tolerance 1e-9");
}
