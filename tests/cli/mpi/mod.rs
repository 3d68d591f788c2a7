//! Real ranks on this machine, under the launcher of Open MPI or MPICH, over shared memory and loopback.
#![cfg(feature = "mpi")]

mod applications;
mod barnes_hut;
mod jacobi;
mod scatter;
mod suite;

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use crate::common::{Ends, MANYCORE, isolated, manycore, numbers};

const ONCE: &str = "--json --repeats 1 --warmup 0";

/// The rank counts on which results must agree with one process.
const RANK_COUNTS: [usize; 5] = [1, 2, 3, 4, 8];

/// `manycore` on `ranks` ranks with the space-separated `arguments`, in `folder`.
fn mpirun(ranks: usize, folder: impl AsRef<Path>, arguments: &str) -> Command {
    let mut command = launcher();
    command.args(["-n", &ranks.to_string(), MANYCORE]);
    isolated(command, folder.as_ref(), arguments)
}

/// A job that hangs exits with 124. The launcher adds no message, and no delay after an error.
fn launcher() -> Command {
    const OPEN_MPI: &str = "--quiet --allow-run-as-root --oversubscribe --bind-to none \
                            --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo \
                            --mca odls_base_sigkill_timeout 0";
    const MPICH: &str = "-launcher fork -hosts localhost -genv UCX_TLS self,posix";
    static IS_MPICH: LazyLock<bool> =
        LazyLock::new(|| Command::new("mpirun").arg("--version").exits(0).stdout.contains("HYDRA"));
    let mut command = Command::new("timeout");
    command.args(["--kill-after", "5", "120", "mpirun"]);
    command.args(if *IS_MPICH { MPICH } else { OPEN_MPI }.split_whitespace());
    command
}

/// Asserts that what a case saves is within 1e-12 of what one process does, on each of the
/// [`RANK_COUNTS`], and returns their records.
#[track_caller]
fn assert_agrees(folder: &Path, arguments: &str) -> Vec<Value> {
    let arguments = format!("{arguments} {ONCE} --threads 1 --save saved.txt");
    let result = |mut command: Command| {
        let record = command.exits(0).records().remove(0);
        let values = numbers(folder.join("saved.txt"));
        std::fs::remove_file(folder.join("saved.txt")).unwrap();
        (record, values)
    };
    let (_, expected) = result(manycore(folder, &arguments));
    let bound = 1e-12 * expected.iter().fold(0.0, |most, value| value.abs().max(most));
    let agreeing = |ranks| {
        let (record, found) = result(mpirun(ranks, folder, &arguments));
        assert_eq!((&record["ranks"], found.len()), (&ranks.into(), expected.len()));
        assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= bound), "{record}");
        record
    };
    RANK_COUNTS.map(agreeing).into()
}

/// Asserts that a job exits with 2 and one message, which names `cause`.
#[track_caller]
fn assert_refused(mut job: Command, cause: &str) {
    let printed = job.exits(2);
    assert!(printed.stderr.contains(cause), "no `{cause}` in: {}", printed.stderr);
    assert_eq!(printed.stderr.matches("error:").count(), 1, "{}", printed.stderr);
    assert_eq!(printed.stdout, "");
}
