//! OpenMP's variables, and the flags that stand for them.

use std::process::Command;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::common::{Ends, manycore};

/// `variables` are separated by semicolons.
fn under(variables: &str, mut command: Command) -> Command {
    command.envs(variables.split(';').filter_map(|pair| pair.split_once('=')));
    command
}

/// The card's cores have CPUs 1-4, 5-8 and so on.
fn place(variables: &str, flags: &str) -> Command {
    under(variables, manycore(".", &format!("place --topology phi --json {flags}")))
}

fn placed(variables: &str, flags: &str) -> Value {
    let cases = place(variables, flags).exits(0).records();
    cases.iter().map(|case| json!([case["affinity"], case["cpus"]])).collect()
}

#[test]
fn flags_and_variables_name_the_same_placements() {
    let (close, spread) = (json!(["close:cores(4)", [1, 5]]), json!(["spread:cores(4)", [1, 9]]));
    assert_eq!(
        placed("", "--places cores(4) --bind close,true --threads 2"),
        json!([close, spread])
    );
    assert_eq!(placed("OMP_PLACES=cores(4);OMP_NUM_THREADS=2", ""), json!([spread]));
    assert_eq!(
        placed("OMP_PLACES=cores(4);OMP_PROC_BIND=x", "--bind close --threads 2"),
        json!([close])
    );
    assert_eq!(
        placed("OMP_PLACES=x;OMP_PROC_BIND=close", "--places cores(4) --threads 2"),
        json!([close])
    );
    assert_eq!(placed("OMP_PROC_BIND=false", "--threads 2"), json!([["none", []]]));
    let permuted = placed("KMP_AFFINITY=granularity=fine,compact,1,0", "--threads 2");
    assert_eq!(permuted, json!([["compact,1,0", [1, 5]]]));
    place("", "--places cores --affinity compact").refuses("cannot be used with");
}

#[test]
fn the_default_team_fills_its_places_up_to_the_limit() {
    let counts = |variables, flags| {
        let cases = place(variables, flags).exits(0).records();
        Value::from_iter(cases.iter().map(|case| case["threads"].clone()))
    };
    assert_eq!(counts("OMP_PLACES=cores(3)", ""), json!([12]));
    assert_eq!(counts("OMP_THREAD_LIMIT=6", ""), json!([6]));
    assert_eq!(counts("OMP_THREAD_LIMIT=6;OMP_NUM_THREADS=9", ""), json!([6]));
    assert_eq!(counts("OMP_THREAD_LIMIT=6", "--threads sweep,8"), json!([1, 2, 4, 6, 8]));
}

#[test]
fn a_variable_that_a_flag_overrides_is_not_read() {
    let variables = "OMP_NUM_THREADS=all;OMP_THREAD_LIMIT=x;KMP_AFFINITY=x;GOMP_CPU_AFFINITY=x;\
                     OMP_PLACES=x;OMP_PROC_BIND=x;KMP_HW_SUBSET=x;KMP_PLACE_THREADS=x";
    for flags in
        ["--cpus 1", "--affinity compact --subset 1c", "--places cores --bind close --subset 1c"]
    {
        assert_eq!(place(variables, &format!("--threads 1 {flags}")).exits(0).stderr, "");
    }
}

#[test]
fn what_the_machine_lacks_is_blamed_on_its_variable() {
    for variable in ["KMP_PLACE_THREADS=99c", "KMP_AFFINITY=proclist=[999]", "OMP_PLACES={999}"] {
        place(variable, "").refuses(&format!("error: {variable}: "));
    }
    let warning = place("GOMP_CPU_AFFINITY=1 999", "").exits(0).stderr;
    assert!(warning.contains("GOMP_CPU_AFFINITY=1 999: CPU 999 is not allowed"), "{warning}");
}

#[test]
fn the_wait_policy_is_recorded_and_binds_a_resumed_study() {
    let folder = tempdir().unwrap();
    let arguments =
        "barrier --size 64 --variant barrier,region --repeats 1 --json --output out --resume";
    let run = |variables| under(variables, manycore(&folder, arguments));
    run("OMP_WAIT_POLICY=lazy").refuses("OMP_WAIT_POLICY=lazy: expected active or passive");
    let records = run("OMP_WAIT_POLICY=PASSIVE").exits(0).records();
    assert_eq!(records[1]["metrics"]["wait_policy"], "passive");
    run("").refuses("settings: OMP_WAIT_POLICY was \"passive\"");
}
