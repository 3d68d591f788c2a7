//! Options, records and refusals that all benchmarks share, tried on the barrier probe.

use std::process::Stdio;

use serde_json::json;
use tempfile::tempdir;

use crate::common::{Ends, manycore, manycore_limited};

#[test]
fn lists_multiply_into_checked_records() {
    let sweep = "barrier --size 1e2,0.2k --variant all --threads 1,3 --repeats 2 --seed 7 --json";
    let records = manycore(".", sweep).exits(0).records();
    assert_eq!(records.len(), 12);
    for record in &records {
        let threads = record["threads"].as_u64().unwrap() as usize;
        assert_eq!((&record["schema"], &record["params"]["seed"]), (&json!(1), &json!(7)));
        assert_eq!(record["check"]["passed"], true);
        assert_eq!(record["seconds"]["samples"].as_array().unwrap().len(), 2);
        assert_eq!(record["cpus"].as_array().unwrap().len(), threads, "one thread is pinned too");
        assert_eq!(record["metrics"]["busy_seconds"].as_array().unwrap().len(), threads);
    }
}

#[test]
fn the_environment_gives_defaults_and_flags_override_it() {
    let placed = |flags: &str| {
        let mut command = manycore(".", &format!("barrier --size 9 --json {flags}"));
        command.env("OMP_NUM_THREADS", "3").env("KMP_AFFINITY", "scatter");
        let record = &command.exits(0).records()[0];
        assert!(record["seconds"]["ci95"].is_array());
        format!("{} {} {}", record["threads"], record["affinity"], record["same_as"])
    };
    assert_eq!(placed("--budget 10ms --warmup 0"), r#"3 "scatter" []"#);
    assert_eq!(placed("--threads 1 --affinity compact,balanced"), r#"1 "compact" ["balanced"]"#);
}

#[test]
fn a_warning_is_printed_once() {
    let cpus = manycore(".", "barrier --dry-run --json").exits(0).records()[0]["threads"].clone();
    let threads = cpus.as_u64().unwrap() + 1;
    let sweep = format!("barrier --size 1,2 --threads {threads} --repeats 1 --counters --json");
    let printed = manycore(".", &sweep).exits(0);
    assert_eq!(printed.stderr.matches("are oversubscribed").count(), 1);
    let record = &printed.records()[1];
    assert_eq!(record["oversubscribed"], true);
    let counted = record["metrics"]["instructions"].as_u64().is_some_and(|count| count > 0);
    assert_eq!(printed.stderr.matches("counters are left out").count(), usize::from(!counted));
}

#[test]
fn bad_flags_are_refused_with_their_cause() {
    let folder = tempdir().unwrap();
    let cases = [
        ("barrier --threads 0", "from 1 to"),
        ("barrier --threads 1e9", "from 1 to"),
        ("barrier --threads 4..2", "runs backwards"),
        ("barrier --size 0", "at least 1"),
        ("barrier --size -5", "not a count"),
        ("barrier --size 1,,2", "not a count"),
        ("barrier --size 1e30", "too large"),
        ("barrier --repeats 0", "at least 1"),
        ("barrier --warmup 1e9", "the limit is"),
        ("barrier --variant fastest", "possible values"),
        ("barrier --affinity tight", "compact"),
        ("barrier --isa sse", "no instruction set"),
        ("barrier --cpus 0 --affinity none", "cannot be used with"),
        ("barrier --time-limit soon", "not a time"),
        ("barrier --resume", "needs --output"),
        ("barrier --variant all --save x.npy", "single case"),
        ("barrier --save x.docx", "x.docx"),
        ("barrier --save missing/x.npy", "missing"),
        ("barrier --output /dev/null/results", "cannot write"),
        ("barrier --threads 1..1000 --size 1,2,3,4,5,6 --variant all", "18000 cases"),
        ("bandwidth --size 1k,1e15", "of memory"),
        ("bench --only everything", "possible values"),
        ("bench --only barrier --study affinity", "no case"),
        ("generate --size 10 --save x.npy", "name the benchmark"),
        ("generate jacobi --size 1,2 --save x.npy", "one value"),
        ("generate barrier --output x.npy", "there are strassen, jacobi"),
    ];
    for (arguments, cause) in cases {
        manycore_limited("-v 4000000", &folder, arguments).refuses(cause);
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0, "a refusal leaves nothing behind");
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sweep = "barrier --size 9 --threads 1 --repeats 1";
    for arguments in
        ["--help", "completions bash", "bench --dry-run", sweep, &format!("{sweep} --json")]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let printed = manycore(".", arguments).stdout(writer.try_clone().unwrap()).exits(0);
        assert!(!printed.stderr.contains("error"), "{}", printed.stderr);
        manycore(".", arguments).stdout(Stdio::null()).stderr(writer).exits(0);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn full_standard_output_is_an_error() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    manycore(".", "barrier --size 9 --repeats 1 --json").stdout(full).refuses("No space left");
}

#[test]
fn help_has_examples_and_obeys_no_color() {
    for arguments in ["--help", "bench --help", "generate --help", "barrier --help"] {
        let mut command = manycore(".", arguments);
        let coloured = command.env("CLICOLOR_FORCE", "1").env_remove("NO_COLOR").exits(0).stdout;
        let plain = command.env("NO_COLOR", "1").exits(0).stdout;
        assert!(coloured.contains('\x1b') && !plain.contains('\x1b'));
        assert!(plain.contains("Example"), "{plain}");
    }
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            manycore(".", &format!("completions {shell}")).exits(0).stdout.contains("time-limit")
        );
    }
}
