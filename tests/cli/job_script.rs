//! The job script, followed by the real libgomp and libomp on a made-up machine whose CPU numbers
//! alternate between its packages.
#![cfg(all(feature = "hwloc", target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]

use std::fs;
use std::process::Command;

use itertools::Itertools;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::common::{Ends, isolated, manycore};

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/numa");
/// What a user's shell may hold from earlier jobs.
const LEFTOVERS: &str = "export KMP_AFFINITY=scatter GOMP_CPU_AFFINITY=5 KMP_HW_SUBSET=1s,1c \
                         KMP_PLACE_THREADS=1c OMP_THREAD_LIMIT=1 OMP_DYNAMIC=true OMP_PLACES=sockets";
const ALL: u32 = (1 << 24) - 1;

/// The machine of `alternating.c`, with a program for each runtime that prints its threads' masks.
struct Machine {
    folder: TempDir,
    runtimes: Vec<&'static str>,
    allowed: u32,
}

impl Machine {
    fn build() -> Self {
        let folder = tempdir().unwrap();
        let cc = |arguments| isolated(Command::new("cc"), folder.path(), arguments);
        cc("-shared -fPIC -o machine.so")
            .args([&format!("{SOURCES}/alternating.c"), "-ldl"])
            .exits(0);
        cc("-fopenmp -c").arg(format!("{SOURCES}/masks.c")).exits(0);
        cc("masks.o -lgomp -o libgomp").exits(0);
        let mut runtimes = vec!["libgomp"];
        match cc("masks.o -l:libomp.so.5 -o libomp").status().unwrap().success() {
            true => runtimes.push("libomp"),
            false => eprintln!("libomp is not tried; scripts/openmp.sh installs it"),
        }
        Self { folder, runtimes, allowed: ALL }
    }

    fn run(&self, mut command: Command) -> Command {
        let cpus = (0..2).flat_map(|package| (package..12).step_by(2)).flat_map(|id| [id, id + 12]);
        command
            .env("LD_PRELOAD", self.folder.path().join("machine.so"))
            .env("ALLOWED_CPUS", format!("{:x}", self.allowed))
            .env("HWLOC_SYNTHETIC", format!("pack:2 core:6 pu:2(indexes={})", cpus.format(",")))
            .envs([("HWLOC_THISSYSTEM", "1"), ("KMP_TOPOLOGY_METHOD", "cpuinfo")])
            .env("OMP_WAIT_POLICY", "passive");
        command
    }

    /// A real record, less all that depends on time.
    fn measure(&self, options: &str) -> Value {
        let arguments =
            format!("jacobi --size 9 --iterations 1 --repeats 1 --warmup 0 --json {options}");
        let mut record = self.run(manycore(&self.folder, &arguments)).exits(0).records().remove(0);
        record["metrics"].as_object_mut().unwrap().retain(|name, _| name.ends_with("_by_rank"));
        // An oversubscribed case is never advised, but its CPUs must still be written truly.
        record["oversubscribed"] = false.into();
        record
    }

    /// The lines of the findings, once the record has a rival.
    fn script(&self, record: &Value) -> String {
        let mut rival = record.clone();
        rival["variant"] = "rival".into();
        fs::write(self.folder.path().join("a.jsonl"), format!("{record}\n{rival}\n")).unwrap();
        let findings = manycore(&self.folder, "report a.jsonl").exits(0).stdout;
        findings.lines().filter_map(|line| line.strip_prefix("    ")).join("\n")
    }

    fn masks(&self, script: &str, runtime: &str) -> Value {
        let mut shell = self.run(isolated(Command::new("sh"), self.folder.path(), "-c"));
        let printed = shell.args([script, "sh", &format!("./{runtime}")]).exits(0);
        assert_eq!(printed.stderr, "", "{runtime} under {script}");
        printed.records().remove(0)
    }

    #[track_caller]
    fn assert_gives(&self, script: &str, masks: &Value) {
        for runtime in &self.runtimes {
            let found = self.masks(&format!("{LEFTOVERS}\n{script}\nexec \"$@\""), runtime);
            assert_eq!(&found, masks, "{runtime} under {script}");
        }
    }
}

fn one_each(cpus: &Value) -> Value {
    cpus.as_array().unwrap().iter().map(|cpu| json!([cpu])).collect()
}

#[test]
fn every_runtime_puts_each_thread_where_it_was_measured() {
    let mut machine = Machine::build();
    // Here a named place would mislead: libgomp takes cores by CPU number, and we by package.
    let named = "OMP_NUM_THREADS=2 OMP_PLACES=cores OMP_PROC_BIND=close \"$@\"";
    assert_eq!(machine.masks(named, "libgomp"), json!([[0, 12], [1, 13]]));
    assert_eq!(machine.measure("--threads 2")["cpus"], json!([0, 2]));

    for (allowed, options) in [
        (ALL, "--threads 1"),
        (ALL, "--threads 6"),
        (ALL, "--threads 24"),
        (ALL, "--threads 5 --affinity compact"),
        (ALL, "--threads 14 --affinity scatter"),
        (ALL, "--threads 4 --affinity distrib"),
        (ALL, "--threads 3 --subset 1s@1,3c@2"),
        (ALL, "--threads 3 --places sockets --bind spread"),
        (ALL, "--threads 7 --cpus 23,9,9,4-8:2"),
        (0x0f_0e_3c, "--threads 7"),
        (0x0f_0e_3c, "--threads 13 --affinity scatter"),
    ] {
        machine.allowed = allowed;
        let record = machine.measure(options);
        machine.assert_gives(&machine.script(&record), &one_each(&record["cpus"]));
    }
    for (allowed, options, mask) in [
        (ALL, "", Vec::from_iter(0..24)),
        (ALL, "--subset 1s@1,2c", vec![1, 3, 13, 15]),
        (0x1c1, "", vec![0, 6, 7, 8]),
    ] {
        machine.allowed = allowed;
        let record = machine.measure(&format!("--threads 3 --affinity none {options}"));
        machine.assert_gives(&machine.script(&record), &json!([mask, mask, mask]));
    }
}

#[test]
fn each_rank_gets_its_own_cpus() {
    let mut machine = Machine::build();
    let (mut record, cpus) = (machine.measure("--threads 2"), json!([[0, 2], [13, 1], [0, 2]]));
    (record["ranks"], record["metrics"]) = (3.into(), json!({ "cpus_by_rank": cpus }));
    let script = machine.script(&record);
    for (launcher, rank, allowed) in [
        ("SLURM_PROCID=0 OMPI_COMM_WORLD_RANK", 1, 0xaa_aa_aa),
        ("PMI_RANK=0 PMI_ID", 1, ALL),
        ("PALS_RANKID", 2, ALL),
        ("SLURM_PROCID", 0, 0x55_55_55),
    ] {
        machine.allowed = allowed;
        machine.assert_gives(&format!("{launcher}={rank}\n{script}"), &one_each(&cpus[rank]));
    }
    Command::new("sh").args(["-c", &script]).env_clear().env("PMI_RANK", "3").refuses("no CPUs");
}
