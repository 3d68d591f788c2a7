//! `manycore run`, on real programs.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::common::{Ends, isolated, manycore, saved};

const ONCE: &str = "--repeats 1 --warmup 0";

/// A folder with the stencil, built for each OpenMP runtime that there is.
fn stencils() -> (TempDir, Vec<&'static str>) {
    let folder = tempdir().unwrap();
    let cc = |arguments| isolated(Command::new("cc"), folder.path(), arguments);
    cc("-O2 -fopenmp -c").arg(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/stencil.c")).exits(0);
    cc("stencil.o -lm -lgomp -o gnu").exits(0);
    let has_llvm = cc("stencil.o -lm -l:libomp.so.5 -o llvm").status().unwrap().success();
    (folder, ["./gnu"].into_iter().chain(has_llvm.then_some("./llvm")).collect())
}

/// `manycore run` on a shell's script.
fn script(folder: impl AsRef<Path>, options: &str, script: &str) -> Command {
    let mut command = manycore(folder, &format!("run {options} -- sh -c"));
    command.arg(script);
    command
}

/// Two allowed CPUs, the higher first.
fn two_cpus() -> Option<[u64; 2]> {
    let placed = manycore(".", "place --json --threads 2 --affinity scatter").exits(0).records();
    let [a, b] = [0, 1].map(|thread| placed[0]["cpus"][thread].as_u64().unwrap());
    (a != b).then_some([a.max(b), a.min(b)])
}

#[test]
fn both_runtimes_take_the_placement_whatever_was_inherited() {
    let (Some([first, second]), (folder, programs)) = (two_cpus(), stencils()) else { return };
    for program in programs {
        let options =
            format!("run --cpus {first},{second} --threads 2 {ONCE} --json --expect right");
        let printed = manycore(&folder, &format!("{options} -- {program} 1000 600"))
            .envs([
                ("KMP_AFFINITY", "compact"),
                ("GOMP_CPU_AFFINITY", "0"),
                ("OMP_THREAD_LIMIT", "1"),
            ])
            .env("SECRET", "hunter2")
            .exits(0);
        let record = &printed.records()[0];
        assert_eq!(record["metrics"]["placement"], "held", "{program}: {record}");
        assert_eq!(record["cpus"], json!([first, second]));
        assert_eq!(record["params"]["command"], json!([program, "1000", "600"]));
        assert!(record["metrics"]["peak_memory_bytes"].as_u64() > Some(16_000_000));
        assert!(record["metrics"]["cpu_seconds"].as_f64() > Some(0.01));
        assert!(!printed.stdout.contains("hunter2"));
    }
}

#[test]
fn threads_that_are_not_as_asked_are_told_of_and_give_no_advice_on_placement() {
    let (Some([first, second]), (folder, _)) = (two_cpus(), stencils()) else { return };
    for (prefix, verdict, words) in [
        (format!("OMP_PLACES={{{first}}} OMP_WAIT_POLICY=passive"), "violated", "stacked on CPU"),
        ("OMP_NUM_THREADS=1".to_owned(), "violated", "fewer than the 2"),
        ("OMP_PROC_BIND=false".to_owned(), "unbound", "not bound one to each"),
    ] {
        let options = format!("--cpus {first},{second} --threads 1,2 {ONCE} --output out");
        script(&folder, &options, &format!("{prefix} ./gnu 1000 600; true")).exits(0);
        assert_eq!(saved(folder.path().join("out"))[0]["metrics"]["placement"], verdict);
        let findings = manycore(&folder, "report out --json").exits(0).records();
        assert!(
            findings.iter().any(|one| one["text"].as_str().unwrap().contains(words)),
            "{findings:?}"
        );
        let is_placed = |one: &&Value| {
            one["kind"] == "advice" && one["threads"] == 2 && !one["affinity"].is_null()
        };
        assert_eq!(findings.iter().find(is_placed), None);
        fs::remove_dir_all(folder.path().join("out")).unwrap();
    }
}

#[test]
fn arguments_stay_text_variables_sweep_and_the_advice_can_be_pasted() {
    let folder = tempdir().unwrap();
    let options =
        "--threads 1 --env A=9 --env A=1,5 --env B={threads} --seconds took.([0-9]+) --repeats 6";
    let text = "$(touch x) 'a\" * {threads}";
    let print = r#"printf '%s|' "$0" $B $RAYON_NUM_THREADS $OPENBLAS_NUM_THREADS >seen; echo took 7; echo took $A"#;
    let printed = script(&folder, &format!("{options} --output out"), print).arg(text).exits(0);
    let times = saved(folder.path().join("out"))
        .into_iter()
        .map(|one| json!([one["params"]["env"]["A"], one["seconds"]["median"]]));
    assert_eq!(Vec::from_iter(times), [json!(["9", 9.0]), json!(["1,5", 1.0])]);
    assert!(printed.stdout.contains("[A=1,5") && folder.path().join("out/report.html").exists());

    let seen = folder.path().join("seen");
    assert_eq!(fs::read_to_string(&seen).unwrap(), "$(touch x) 'a\" * 1|1|1|1|");
    fs::remove_file(&seen).unwrap();
    let findings = manycore(&folder, "report out --json").exits(0).records();
    let lines = findings.iter().find_map(|finding| finding["commands"].as_array()).unwrap();
    let lines = Vec::from_iter(lines.iter().map(|line| line.as_str().unwrap())).join("\n");
    let pasted = isolated(Command::new("sh"), folder.path(), "-c").arg(lines).exits(0);
    assert_eq!(pasted.stdout, "took 7\ntook 1,5\n");
    assert_eq!(fs::read_to_string(seen).unwrap(), "$(touch x) 'a\" * 1|1|1|1|");
    assert!(!folder.path().join("x").exists());
}

#[test]
fn place_exports_what_a_run_gets() {
    let placement = "--threads 2 --affinity scatter";
    let exports = manycore(".", &format!("place {placement} --export")).exits(0).stdout;
    let listing = "env | grep -E '^(OMP|KMP|MKL|BLIS|RAYON|OPENBLAS)_' | sort";
    let mut shell = isolated(Command::new("sh"), Path::new("."), "-c");
    let exported = shell.arg(exports + listing).env("KMP_AFFINITY", "compact").exits(0).stdout;
    let folder = tempdir().unwrap();
    script(&folder, &format!("{placement} {ONCE}"), &format!("{listing} >seen")).exits(0);
    assert_eq!(fs::read_to_string(folder.path().join("seen")).unwrap(), exported);
    assert!(exported.contains("OMP_PLACES={") && !exported.contains("KMP_"));
    manycore(".", "place --threads 1,2 --export").refuses("a single case");
}

#[test]
fn a_slower_command_is_a_regression() {
    for (new, code, words) in
        [("1.1", 1, "REGRESSION"), ("1.0", 0, "no clear change"), ("0.5", 0, "faster")]
    {
        let study = format!("run --threads 1 --repeats 6 --seconds (.+) -- echo 1 ::: echo {new}");
        let printed = manycore(".", &study).exits(code).stdout.replace("\n  ", " ");
        assert!(printed.contains(words), "{printed}");
    }
}

#[test]
fn a_failure_shows_the_end_of_the_output_and_is_not_repeated() {
    let folder = tempdir().unwrap();
    for (options, ending, words) in [
        ("", "exit 3", "exited with 3"),
        ("", "kill -SEGV $$", "SIGSEGV"),
        ("--expect done", "cat", "nothing that matches --expect"),
        ("--timeout 300ms", "yes last words", "--timeout"),
    ] {
        let body = format!("echo >>runs; seq 1000; echo last words >&2; {ending}");
        let printed = script(&folder, &format!("--threads 1 --json {options}"), &body).exits(1);
        assert!(
            printed.stderr.contains(words) && printed.stderr.contains("| last words"),
            "{}",
            printed.stderr
        );
        assert_eq!(printed.records()[0]["check"]["passed"], false);
    }
    assert_eq!(fs::read_to_string(folder.path().join("runs")).unwrap().len(), 4);
}

#[test]
fn what_cannot_work_is_refused() {
    for (arguments, cause) in [
        ("-- no-such-program", "cannot start `no-such-program`"),
        ("--seconds took(.) -- echo hello", "--seconds matches nothing"),
        ("--seconds (.+) -- echo hello", "no time above zero"),
        ("--seconds took -- true", "in brackets"),
        ("--simulate phi -- true", "cannot be simulated"),
        ("--isa scalar -- true", "--isa does not apply"),
        ("--env A -- true", "NAME=VALUE"),
        ("-- true :::", "a command on each side"),
    ] {
        manycore(".", &format!("run {arguments}")).refuses(cause);
    }
    let ranks = [("OMPI_COMM_WORLD_RANK", "0"), ("OMPI_COMM_WORLD_SIZE", "2")];
    manycore(".", "run -- true").envs(ranks).refuses("without a launcher");
}

#[test]
fn no_process_outlives_a_run_or_the_study() {
    let wait_until = |holds: &dyn Fn() -> bool| {
        let start = Instant::now();
        while !holds() {
            assert!(start.elapsed() < Duration::from_secs(30));
            std::thread::sleep(Duration::from_millis(5));
        }
    };
    let ends = [
        ("", "true", None),
        ("--timeout 1s", "wait", None),
        ("", "wait", Some(Signal::INT)),
        ("", "wait", Some(Signal::KILL)),
    ];
    for (options, ending, signal) in ends {
        let folder = tempdir().unwrap();
        let body =
            format!("trap '' INT TERM; setsid sleep 300 & echo $$ $! >part; mv part ids; {ending}");
        let mut study = script(&folder, &format!("--threads 1 {ONCE} {options}"), &body);
        let mut study = study.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        wait_until(&|| folder.path().join("ids").exists());
        signal
            .into_iter()
            .for_each(|signal| kill_process(Pid::from_child(&study), signal).unwrap());
        study.wait().unwrap();
        let ids = fs::read_to_string(folder.path().join("ids")).unwrap();
        wait_until(&|| ids.split_whitespace().all(|id| !Path::new("/proc").join(id).exists()));
    }
}
