//! What every benchmark gets under a launcher: one voice, shared CPUs, and an end together.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use manycore::affinity::Topology;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::tempdir;

use super::{ONCE, assert_refused, launcher, mpirun};
use crate::common::{Ends, MANYCORE, isolated, manycore, saved};

#[test]
fn the_root_alone_prints_help_and_refusals() {
    assert_eq!(mpirun(3, ".", "jacobi --help").exits(0).stdout.matches("Usage:").count(), 1);
    let listed = mpirun(3, ".", "jacobi --dry-run --json").exits(0).records();
    assert_eq!((listed.len(), &listed[0]["ranks"]), (1, &3.into()));
    for (arguments, cause) in [
        ("jacobi --sise 5", "--sise"),
        ("jacobi --variant sync,paired", "paired cannot run on 2 ranks"),
        ("strassen", "no distributed form"),
        ("bench", "one machine"),
        ("jacobi --cpus 0", "bind them with the launcher"),
        ("jacobi --size 1e8", "of memory on each rank"),
        ("jacobi --size 9 --save absent/x.txt", "absent"),
    ] {
        assert_refused(mpirun(2, ".", arguments), cause);
    }
}

#[test]
fn a_fault_on_one_rank_ends_all_with_one_message() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("a.txt"), "2 1\n1 2\n").unwrap();
    fs::create_dir(folder.path().join("empty")).unwrap();
    let usual = format!("{MANYCORE} jacobi --matrix a.txt");
    let job =
        |last: &str| isolated(launcher(), folder.path(), &format!("-n 2 {usual} : -n 1 {last}"));
    assert_refused(job(&format!("-wdir {}/empty {usual}", folder.path().display())), "(on rank 2)");
    assert_refused(job(&format!("{usual} --iterations 5")), "the same command line");
    // This rank fails alone, while the others are already waiting for its numbers.
    assert_refused(job(&format!("env KMP_HW_SUBSET=nonsense {usual}")), "KMP_HW_SUBSET");
}

#[test]
fn ranks_take_disjoint_cpus_or_say_that_they_cannot() {
    let cpus = Topology::detect().unwrap().cpus().len();
    let arguments = format!("jacobi {ONCE} --size 9");
    if cpus > 1 {
        let record = mpirun(2, ".", &arguments).exits(0).records().remove(0);
        let [first, second]: [Vec<usize>; 2] =
            serde_json::from_value(record["metrics"]["cpus_by_rank"].clone()).unwrap();
        assert!(!first.is_empty() && first.iter().all(|cpu| !second.contains(cpu)), "{record}");
        assert_eq!(record["oversubscribed"], false);
    }
    let cpu = Topology::detect().unwrap().cpus()[cpus - 1].id;
    let bound = format!("-n 2 taskset -c {cpu} {MANYCORE} {arguments}");
    let printed = isolated(launcher(), ".".as_ref(), &bound).exits(0);
    assert_eq!(printed.stderr.matches("ranks are oversubscribed").count(), 1);
    let record = printed.records().remove(0);
    assert_eq!(record["oversubscribed"], true);
    assert_eq!(record["metrics"]["cpus_by_rank"], serde_json::json!([[cpu], [cpu]]));
}

#[test]
fn a_study_resumes_on_as_many_ranks_and_folders_make_one_report() {
    let folder = tempdir().unwrap();
    let study = |ranks, sizes, output| {
        let options = "--input poisson2d --iterations 3 --threads 1 --budget 0.01s --time-limit 1h";
        mpirun(
            ranks,
            &folder,
            &format!("jacobi {options} --size {sizes} --output {output} --resume"),
        )
    };
    study(2, "400", "two").exits(0);
    assert!(study(2, "400,800", "two").exits(0).stderr.contains("1 cases are saved, 1 to run"));
    assert_eq!(saved(folder.path().join("two")).len(), 2);
    assert_refused(study(3, "400,800", "two"), "cannot resume");

    study(1, "400", "one").exits(0);
    study(4, "400,1600", "four").exits(0);
    manycore(&folder, "report one two four").exits(0);
    let page = fs::read_to_string(folder.path().join("one/report.html")).unwrap();
    assert!(page.contains("traffic in strong scaling") && page.contains("traffic in weak scaling"));
    manycore(&folder, "compare one two").exits(2);
}

#[test]
fn a_signal_to_one_rank_ends_all_and_loses_no_record() {
    for signal in [Signal::TERM, Signal::KILL] {
        let folder = tempdir().unwrap();
        let sizes: Vec<_> = (100..5000).map(|size| size.to_string()).collect();
        let arguments =
            format!("jacobi {ONCE} --input poisson2d --output out --size {}", sizes.join(","));
        let mut job = launcher();
        job.args([
            "-n",
            "2",
            "sh",
            "-c",
            r#"echo $$ >pid${OMPI_COMM_WORLD_RANK:-$PMI_RANK}; exec "$0" "$@""#,
            MANYCORE,
        ]);
        let mut job = isolated(job, folder.path(), &arguments);
        let mut job = job.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(job.stdout.take().unwrap()).lines();
        lines.next().unwrap().unwrap();

        let pid = fs::read_to_string(folder.path().join("pid1")).unwrap().trim().parse().unwrap();
        kill_process(Pid::from_raw(pid).unwrap(), signal).unwrap();
        let printed = 1 + lines.filter(|line| line.as_ref().unwrap().starts_with('{')).count();
        // MPICH's launcher reports a killed rank by the bare number of the signal.
        assert_eq!(job.wait().unwrap().code().map(|code| code % 128), Some(signal.as_raw()));
        assert!(printed < sizes.len());
        if signal != Signal::KILL {
            assert_eq!(saved(folder.path().join("out")).len(), printed);
        }
    }
}
