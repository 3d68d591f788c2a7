//! The three benchmarks, on generated problems and on the user's files.

use std::fs;

use manycore::kernels::Isa;
use tempfile::tempdir;

use crate::common::{Ends, manycore, manycore_limited, numbers};

const ONCE: &str = "--repeats 1 --warmup 0 --json";

#[test]
fn every_variant_passes_with_any_thread_count_and_instruction_set() {
    let isas = Isa::available().iter().map(|isa| isa.name()).collect::<Vec<_>>();
    for (problem, variants) in [
        ("strassen --shape 101x67x83 --levels 2 --variant all", 4),
        ("jacobi --size 301 --iterations 10 --variant all", 6),
        ("jacobi --input poisson2d --size 50 --tolerance 1e-2 --variant all", 6),
        ("barnes-hut --size 1500 --model galaxies --steps 1 --variant all", 3),
    ] {
        let run =
            |options| manycore(".", &format!("{problem} {options} {ONCE}")).exits(0).records();
        let mut records = run(format!("--threads 1,2,3,7 --isa {}", isas.join(",")));
        // So many threads are slow on few CPUs, so they run on the best instruction set alone.
        records.extend(run("--threads 240".into()));
        assert_eq!(records.len(), variants * (4 * isas.len() + 1), "{problem}");
        assert!(records.iter().all(|record| record["check"]["passed"] == true));
    }
}

#[test]
fn each_benchmark_has_its_own_binary_and_its_metrics() {
    for (binary, metrics) in [
        (env!("CARGO_BIN_EXE_strassen"), "gflops levels workspace_bytes"),
        (env!("CARGO_BIN_EXE_jacobi"), "iterations residual outcome"),
        (
            env!("CARGO_BIN_EXE_barnes-hut"),
            "bodies interactions work_imbalance phase_seconds energy_drift force_error",
        ),
    ] {
        let arguments = format!("--size 64 --threads 2 {ONCE}");
        let records =
            std::process::Command::new(binary).args(arguments.split(' ')).exits(0).records();
        for name in metrics.split(' ').chain(["busy_seconds", "waiting_seconds"]) {
            assert!(!records[0]["metrics"][name].is_null(), "{name}");
        }
    }
}

#[test]
fn an_accuracy_picks_the_series_and_sets_the_check() {
    let command = format!("barnes-hut --size 3000 --steps 0 --accuracy 1e-2,1e-4,1e-7 {ONCE}");
    let records = manycore(".", &command).exits(0).records();
    let expected = [(1e-2, 0), (1e-4, 7), (1e-7, 11)];
    assert_eq!(records.len(), expected.len());
    for (record, (error, order)) in records.iter().zip(expected) {
        let (params, metrics) = (&record["params"], &record["metrics"]);
        assert!(params["accuracy"] == error && params["theta"].is_null(), "{params}");
        assert!(params["precision"] == "mixed" && metrics["series_order"] == order, "{params}");
        assert_eq!(record["check"]["tolerance"], error);
    }
}

#[test]
fn files_go_in_and_results_come_out() {
    let folder = tempdir().unwrap();
    for (name, text) in
        [("a.csv", "4,1\n2,5\n"), ("b.txt", "6\n12\n"), ("two.txt", "1 2 0 0\n3 0 0 0\n")]
    {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for (command, expected) in [
        ("strassen --a a.csv --levels 1 --save", &[18.0, 9.0, 18.0, 27.0][..]),
        ("strassen --a a.csv --b b.txt --precision f32 --save", &[36.0, 72.0]),
        ("jacobi --matrix a.csv --rhs b.txt --save", &[1.0, 2.0]),
        (
            "barnes-hut --bodies two.txt --steps 0 --softening 0 --gravity 2 --precision f64 --save-accelerations",
            &[-1.5, 0.0, 0.0, 0.5, 0.0, 0.0],
        ),
    ] {
        manycore(&folder, &format!("{command} out.txt {ONCE}")).exits(0);
        let found = numbers(folder.path().join("out.txt"));
        assert_eq!(found.len(), expected.len(), "{command}");
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-14),
            "{command}: {found:?}"
        );
    }
}

#[test]
fn a_generated_file_is_the_generated_problem() {
    let folder = tempdir().unwrap();
    let result = |command: &str| {
        manycore(&folder, &format!("{command} --save result.npy {ONCE}")).exits(0);
        fs::read(folder.path().join("result.npy")).unwrap()
    };
    for (benchmark, problem, option, file) in [
        ("jacobi", "--size 40 --seed 3", "--matrix", "a.npy"),
        ("jacobi", "--input poisson3d --size 300", "--matrix", "a.mtx"),
        ("barnes-hut", "--model king --size 300", "--bodies", "bodies.csv.gz"),
    ] {
        manycore(&folder, &format!("generate {benchmark} {problem} --save {file}")).exits(0);
        assert!(
            result(&format!("{benchmark} {problem}"))
                == result(&format!("{benchmark} {option} {file}")),
            "{problem}"
        );
    }
}

#[test]
fn a_simulation_goes_on_from_its_snapshot() {
    let folder = tempdir().unwrap();
    for command in [
        "--size 500 --steps 4 --save whole.txt",
        "--size 500 --steps 2 --save half.txt",
        "--bodies half.txt --steps 2 --save rest.txt",
    ] {
        manycore(&folder, &format!("barnes-hut {command} {ONCE}")).exits(0);
    }
    assert!(numbers(folder.path().join("whole.txt")) == numbers(folder.path().join("rest.txt")));
}

#[test]
fn a_missed_tolerance_exits_with_3_and_a_hint() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.txt"), "1 3\n3 1\n").unwrap();
    for (problem, outcome) in
        [("--matrix a.txt", "diverged"), ("--size 50 --iterations 3", "iteration-limit")]
    {
        let printed =
            manycore(&folder, &format!("jacobi {problem} --tolerance 1e-12 --variant all {ONCE}"))
                .exits(3);
        assert!(printed.stderr.contains("diagonally dominant"), "{}", printed.stderr);
        assert!(printed.records().iter().all(|record| record["metrics"]["outcome"] == outcome));
    }
}

#[test]
fn the_accuracy_study() {
    let records = manycore(
        ".",
        &format!("strassen --input identity --size 128 --levels 0,4 --precision f64,f32 {ONCE}"),
    )
    .exits(0)
    .records();
    let errors: Vec<_> = records
        .iter()
        .map(|record| record["metrics"]["identity_error"]["mean"].as_f64().unwrap())
        .collect();
    assert!(errors.is_sorted() && errors[1] < 1e-13 && errors[3] < 1e-4, "{errors:?}");
}

#[test]
fn the_record_names_the_inner_product_that_was_used() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("zero.txt"), "0 0\n0 0\n").unwrap();
    for (options, asked, used) in [
        ("--size 100", None, "plain"),
        ("--size 100 --inner-product plain", Some("plain"), "plain"),
        ("--size 100 --inner-product winograd", Some("winograd"), "winograd"),
        ("--size 100 --inner-product winograd --variant gemm", None, "plain"),
        ("--a zero.txt --inner-product winograd", Some("winograd"), "plain"),
    ] {
        let printed = manycore(&folder, &format!("strassen --levels 1 {options} {ONCE}")).exits(0);
        let record = &printed.records()[0];
        let found = ["params", "metrics"].map(|part| record[part]["inner_product"].as_str());
        assert_eq!(found, [asked, Some(used)], "{options}");
        assert_eq!(printed.stderr.contains("plain one was used"), options.contains("zero"));
    }
}

#[test]
fn winograds_inner_product_fuses_one_level_on_avx512_unless_asked_for_two() {
    let folder = tempdir().unwrap();
    let usual = if Isa::default().name() == "avx512" { 1 } else { 2 };
    for (options, named, used) in [
        ("plain", None, 2),
        ("plain --fused-levels 2", Some(2), 2),
        ("plain --fused-levels 1", Some(1), 1),
        ("winograd", None, usual),
        ("winograd --fused-levels 2", Some(2), 2),
        ("winograd --isa scalar --fused-levels 1", Some(1), 1),
        ("winograd --isa scalar", None, 2),
    ] {
        let command = format!("strassen --size 100 --levels 2 {ONCE} --inner-product {options}");
        let record = &manycore(&folder, &command).exits(0).records()[0];
        let found = ["params", "metrics"].map(|part| record[part]["fused_levels"].as_u64());
        assert_eq!(found, [named, Some(used)], "{options}");
    }
}

#[test]
fn the_impossible_is_refused_with_its_cause() {
    let folder = tempdir().unwrap();
    for (name, text) in [
        ("wide.txt", "1 2 3\n4 5 6\n"),
        ("hole.txt", "1 2\n3 0\n"),
        ("big.txt", "1e60\n"),
        ("twins.txt", "1 0 0 0\n1 0 0 0\n"),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for (command, cause) in [
        ("strassen --a wide.txt", "cannot multiply itself"),
        ("strassen --a wide.txt --b hole.txt", "shapes do not fit"),
        ("strassen --a hole.txt --size 2", "leave out --size"),
        ("strassen --a big.txt --precision f32", "out of f32's range"),
        ("strassen --levels 7", "from 0 to 6"),
        ("strassen --shape 3x4", "not a shape"),
        ("strassen --blas hole.txt", "as a BLAS"),
        ("strassen --size 1e18", "of memory"),
        ("strassen --size 1e18 --input identity", "of memory"),
        ("strassen --size 20000", "of memory"),
        ("jacobi --matrix wide.txt", "square"),
        ("jacobi --matrix hole.txt", "row 2 has a zero"),
        ("jacobi --matrix hole.txt --rhs big.txt", "shapes do not fit"),
        ("jacobi --tolerance nan", "not a finite number"),
        ("jacobi --size 1e18", "of memory"),
        ("jacobi --input poisson3d --variant paired", "`paired` needs dense storage"),
        ("jacobi --variant paired --storage sparse", "dense triangles"),
        ("barnes-hut --bodies twins.txt --softening 0", "bodies 1 and 2 coincide"),
        ("barnes-hut --size 9 --dt 1e200", "in step 1"),
        ("barnes-hut --theta -1", "theta must be"),
        ("barnes-hut --accuracy 0", "accuracy must be from 1e-10"),
        ("barnes-hut --accuracy 1e-5 --theta 0.5", "cannot be used with"),
        ("barnes-hut --sort off", "unsorted"),
        ("barnes-hut --size 1e18", "of memory"),
        ("generate strassen --size 1e18 --save a.npy", "of memory"),
        ("generate jacobi --input poisson2d --size 1e18 --save a.mtx", "of memory"),
    ] {
        manycore_limited("-v 4000000", &folder, command).refuses(cause);
    }
}
