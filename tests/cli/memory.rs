//! Memory limits, and policies as far as any machine can show them. `make check-numa` shows the rest.
#![cfg(target_os = "linux")]

use std::collections::BTreeMap;

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use tempfile::tempdir;

use crate::common::{Ends, manycore, manycore_limited};

const ONCE: &str = "--repeats 1 --warmup 0 --threads 2 --json";

#[test]
fn each_policy_is_a_case_that_counts_its_pages() {
    let [machine] = &manycore(".", "topology --json").exits(0).records()[..] else { panic!() };
    let node = format!("node:{}", machine["memory_nodes"][0]);
    let sweep = format!("jacobi --size 400 --memory local,interleave,{node},local {ONCE}");
    let printed = manycore(".", &sweep).exits(0);
    let records = printed.records();
    let names: Vec<_> = records.iter().map(|record| record["memory"].as_str().unwrap()).collect();
    // The tests may themselves run in a container.
    if printed.stderr.contains("first touch") {
        return assert_eq!(names, ["first-touch"]);
    }
    assert_eq!(names, ["local", "interleave", &node]);
    for record in &records {
        let by_node = record["metrics"]["pages_by_node"].as_array().unwrap();
        let bytes: u64 = by_node.iter().map(|bytes| bytes.as_u64().unwrap()).sum();
        assert!((8 * 400 * 400..8 * 400 * 420).contains(&bytes), "{bytes}");
    }
    assert!(records[0]["metrics"]["local_share"].as_f64() > Some(0.95));
}

#[test]
fn a_policy_that_cannot_be_had_is_refused() {
    manycore(".", "jacobi --memory near").refuses("not local, interleave or a node such as node:0");
    manycore(".", "jacobi --memory node:5000").refuses("--memory node:5000: there is no node 5000");
}

/// The tightest limit that admits a case is the one under which a low estimate would show.
#[test]
fn a_case_that_is_admitted_under_ulimit_has_room_to_finish() {
    for case in [
        "jacobi --input poisson3d --size 200k --iterations 1 --threads 6",
        "jacobi --size 1500 --iterations 1 --threads 16",
        "barnes-hut --size 2k --steps 0 --threads 64",
    ] {
        let command = format!("{case} --repeats 1 --warmup 0 --json");
        let under = |megabytes: &u64, flags: &str| {
            manycore_limited(&format!("-v {}", megabytes << 10), ".", &format!("{command} {flags}"))
        };
        let limits = Vec::from_iter((80..600).step_by(4));
        let is_refused =
            |limit: &u64| !under(limit, "--dry-run").output().unwrap().status.success();
        let tightest = limits.partition_point(is_refused);
        under(&(limits[tightest] - 8), "").refuses("is available under `ulimit`");
        under(&(limits[tightest] + 1), "").exits(0);
    }
}

/// Saved results are read whole, with no estimate before.
#[test]
fn running_out_of_memory_is_an_error_and_no_abort() {
    let folder = tempdir().unwrap();
    let results = std::fs::File::create(folder.path().join("results.jsonl")).unwrap();
    results.set_len(1 << 30).unwrap();
    manycore_limited("-v 200000", &folder, "report .").refuses("out of memory: cannot allocate");
}

#[test]
fn where_the_calls_are_forbidden_pages_go_by_first_touch() {
    let folder = tempdir().unwrap();
    let case = |flags| manycore(&folder, &format!("jacobi --size 50 {ONCE} {flags}")).exits(0);
    // The filter stays with the thread that sets it, and with what that thread starts.
    let contained = || {
        let calls = [libc::SYS_get_mempolicy, libc::SYS_set_mempolicy, libc::SYS_move_pages];
        let rules = BTreeMap::from(calls.map(|call| (call, Vec::new())));
        let (refuse, cpu) = (SeccompAction::Errno(libc::EPERM as u32), std::env::consts::ARCH);
        let filter =
            SeccompFilter::new(rules, SeccompAction::Allow, refuse, cpu.try_into().unwrap());
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        case("--memory interleave,local --output contained")
    };
    let printed = std::thread::scope(|scope| scope.spawn(contained).join().unwrap());
    assert_eq!(printed.stderr.matches("pages go by first touch").count(), 1, "{}", printed.stderr);
    let [record] = &printed.records()[..] else { panic!("one case") };
    assert_eq!(record["memory"], "first-touch");
    assert!(record["metrics"]["pages_by_node"].is_null());
    assert!(record["metrics"]["local_share"].is_null());

    case("--output free");
    let rows = manycore(&folder, "compare contained free --json").exits(0).records();
    assert!(matches!(&rows[..], [only] if only["ratio"].is_number()), "{rows:?}");
}
