//! Nothing is lost or overwritten, however a study ends.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::tempdir;

use crate::common::{Ends, manycore, manycore_limited, saved};

fn study(cases: u64) -> String {
    let sizes: Vec<_> = (1..=cases).map(|size| size.to_string()).collect();
    format!("barrier --size {} --threads 3 --repeats 2 --json --output out", sizes.join(","))
}

/// Resumes the study, which must keep what was saved and end with each case once.
fn assert_resumes(folder: &Path, cases: u64) {
    let read = |file| fs::read_to_string(folder.join("out").join(file)).unwrap();
    let before = read("results.jsonl");
    assert!((1..cases).contains(&(before.lines().count() as u64)), "the study stopped part way");
    manycore(folder, &study(cases)).arg("--resume").exits(0);
    assert!(read("results.jsonl").starts_with(&before[..=before.rfind('\n').unwrap()]));
    let sizes: Vec<_> =
        saved(folder.join("out")).iter().map(|r| r["params"]["size"].clone()).collect();
    assert_eq!(sizes, (1..=cases).collect::<Vec<_>>());
    assert_eq!(read("results.csv").lines().count() as u64, cases + 1);
}

#[test]
fn a_study_resumes_after_any_signal() {
    const CASES: u64 = 160;
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let folder = tempdir().unwrap();
        // The records overfill the pipe, so the study cannot end before the signal comes.
        let (reader, writer) = std::io::pipe().unwrap();
        let mut child =
            manycore(&folder, &study(CASES)).stdout(writer).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(reader).lines();
        lines.next().unwrap().unwrap();
        manycore(&folder, &study(CASES)).arg("--resume").refuses("another manycore is writing");

        kill_process(Pid::from_child(&child), signal).unwrap();
        let printed = 1 + lines.count();
        assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()));
        if signal != Signal::KILL {
            assert_eq!(saved(folder.path().join("out")).len(), printed);
        }
        assert_resumes(folder.path(), CASES);
    }
}

#[test]
fn a_study_resumes_after_a_torn_line() {
    let folder = tempdir().unwrap();
    manycore(&folder, &study(4)).exits(0);
    let file = folder.path().join("out/results.jsonl");
    let text = fs::read(&file).unwrap();
    fs::write(&file, &text[..text.len() * 5 / 8]).unwrap();
    assert_resumes(folder.path(), 4);
}

#[test]
fn resuming_removes_only_the_temporary_files_that_were_abandoned() {
    let folder = tempdir().unwrap();
    manycore(&folder, &study(1)).exits(0);
    let out = folder.path().join("out");
    let names = [".manycore-a1B2c3", ".manycore-inUse1", ".manycore-my.txt", ".manycore-settings"];
    let files = names.map(|name| fs::File::create(out.join(name)).unwrap());
    files[1].lock().unwrap();
    manycore(&folder, &study(1)).arg("--resume").exits(0);
    assert_eq!(names.map(|name| out.join(name).exists()), [false, true, true, true]);
}

#[test]
fn a_full_disk_is_explained_and_leaves_whole_records() {
    let folder = tempdir().unwrap();
    // A limit on file size, of twice machine.json, fails a write half way as a full disk does.
    manycore(&folder, &study(1)).exits(0);
    let blocks = 16 + fs::metadata(folder.path().join("out/machine.json")).unwrap().len() / 256;
    fs::remove_dir_all(folder.path().join("out")).unwrap();
    let printed = manycore_limited(&format!("-f {blocks}"), &folder, &study(blocks)).exits(2);
    assert!(printed.stderr.contains("cannot save results in out"), "{}", printed.stderr);
    assert_eq!(saved(folder.path().join("out")).len() + 1, printed.records().len());
    assert_resumes(folder.path(), blocks);
}

#[test]
fn earlier_results_yield_only_to_the_same_study() {
    let folder = tempdir().unwrap();
    let run = |flags: &str| manycore(&folder, &format!("barrier --output out --json {flags}"));
    let first = run("--size 5 --repeats 2 --resume").exits(0).records();

    run("--size 5 --repeats 2").refuses("already holds results");
    run("--size 5 --repeats 3 --resume").refuses("--repeats was 2, and is 3 now");
    run("--size 5 --repeats 2 --seed 2 --resume").refuses("--seed was 1");
    run("--size 6 --repeats 2 --resume").refuses("lacks its case barrier barrier size=5");
    assert_eq!(saved(folder.path().join("out")), first);

    assert_eq!(run("--size 5,6 --repeats 2 --resume --dry-run").exits(0).records().len(), 1);
    let added = run("--size 5,6 --repeats 2 --resume").exits(0).records();
    assert_eq!(saved(folder.path().join("out")), [first, added].concat());

    let machine = folder.path().join("out/machine.json");
    let moved = fs::read_to_string(&machine).unwrap().replace(r#""cpu": ""#, r#""cpu": "Other "#);
    fs::write(machine, moved).unwrap();
    run("--size 5,6 --repeats 2 --resume").refuses("another machine");
}
