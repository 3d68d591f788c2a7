//! Real ranks on this machine, under Open MPI's launcher, over shared memory and loopback.
#![cfg(feature = "mpi")]

use std::path::Path;
use std::process::Command;

use crate::common::{MANYCORE, isolated};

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
    let options = "--kill-after 5 120 mpirun --quiet --allow-run-as-root --oversubscribe \
                   --bind-to none --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo \
                   --mca odls_base_sigkill_timeout 0";
    let mut command = Command::new("timeout");
    command.args(options.split_whitespace());
    command
}
