//! A small process of our own that starts each run, watches it, and clears up after it.
//!
//! It adopts whatever the program leaves behind, and ends all of that as soon as its standard
//! input closes. So nothing outlives a study, even one that was killed.

mod family;
mod output;
mod serve;
mod watch;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::{Deserialize, Serialize};

pub use self::serve::serve;
use crate::harness::measure::Cause;
use crate::harness::session::signals::INTERRUPTED;

/// The argument that makes this program a keeper.
pub const ARGUMENT: &str = "--keep-programs";
/// How often the study looks for an interrupt while a program runs.
const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// One run to make.
#[derive(Serialize, Deserialize)]
pub struct Order {
    pub words: Vec<String>,
    pub variables: BTreeMap<String, String>,
    pub cpus: Vec<usize>,
    /// The name of a memory policy, and its nodes.
    pub memory: (String, Vec<usize>),
    /// The patterns to look for in the output.
    pub seconds: Option<String>,
    pub expect: Option<String>,
    pub timeout: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub ending: Ending,
    pub seconds: f64,
    pub cpu_seconds: f64,
    /// `None` if it is no more than the keeper's own, with which the system starts a child's count.
    pub peak_bytes: Option<u64>,
    pub disturbance: Option<(Cause, f64)>,
    pub sightings: Vec<Sighting>,
    pub printed_time: Option<String>,
    pub has_expected: bool,
    /// The last lines of the output.
    pub tail: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Ending {
    Exit(i32),
    Signal(i32),
    Timeout,
}

/// For so long in all, the busy threads had these masks.
#[derive(Serialize, Deserialize)]
pub struct Sighting {
    pub seconds: f64,
    pub masks: Vec<Vec<usize>>,
}

/// The study's end of the keeper, which starts with the first run.
#[derive(Default)]
pub struct Keeper(Mutex<Option<Process>>);

struct Process {
    child: Child,
    replies: BufReader<ChildStdout>,
}

impl Keeper {
    /// `None` if an interrupt ended the run.
    pub fn run(&self, order: &Order) -> Result<Option<Outcome>> {
        let mut slot = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut process =
            slot.take().map_or_else(Process::start, Ok).context("cannot start a keeper")?;
        let reply = process
            .ask(order)
            .map_err(|error| anyhow!("the program's keeper has gone: {error}"))?;
        *slot = reply.is_some().then_some(process);
        reply.transpose().map_err(|fault| anyhow!(fault))
    }
}

impl Process {
    fn start() -> Result<Self> {
        // This is the same build, even if its file has been replaced.
        let mut keeper = Command::new("/proc/self/exe");
        std::os::unix::process::CommandExt::arg0(&mut keeper, "keeper");
        let mut child =
            keeper.arg(ARGUMENT).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        Ok(Self { replies: BufReader::new(child.stdout.take().expect("it is piped")), child })
    }

    fn ask(&mut self, order: &Order) -> Result<Option<Result<Outcome, String>>> {
        let orders = self.child.stdin.as_mut().expect("it is piped");
        orders.write_all((serde_json::to_string(order)? + "\n").as_bytes())?;
        let mut replies = [PollFd::new(self.replies.get_ref(), PollFlags::IN)];
        while poll(&mut replies, Some(&PATIENCE)) != Ok(1) {
            if INTERRUPTED.load(Relaxed) {
                return Ok(None);
            }
        }
        let mut line = String::new();
        self.replies.read_line(&mut line)?;
        Ok(Some(serde_json::from_str(&line)?))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Waiting closes its input first. It has nothing to tell by its status.
        let _ = self.child.wait();
    }
}
