//! Ctrl-C and SIGTERM ask the study to stop after the current run.

use std::sync::Arc;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::harness::console::note;

/// Set by the first signal.
pub static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static SIGNAL: OnceLock<i32> = OnceLock::new();

/// Two signals within this time are one request, since `timeout` and batch systems signal both the
/// process and its group.
const REPEAT_WINDOW: Duration = Duration::from_millis(200);
/// How many such periods the current run and the checks get: ten seconds.
const GRACE_PERIODS: usize = 50;

/// Takes over the signals. A second one, or the end of a grace period, ends the process.
pub fn listen() -> Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let watch = move || {
        let Some(signal) = signals.forever().next() else { return };
        SIGNAL.get_or_init(|| signal);
        INTERRUPTED.store(true, Relaxed);
        // On a thread of its own, since a full pipe must not hold up the end.
        let notice = || note("Stopping after the current run; a second Ctrl-C stops at once.");
        let _ = thread::Builder::new().spawn(notice);
        for period in 0..GRACE_PERIODS {
            thread::sleep(REPEAT_WINDOW);
            if signals.pending().count() > 0 && period > 0 {
                break;
            }
        }
        end_if_interrupted();
    };
    thread::Builder::new().spawn(watch).context("cannot start a thread")?;
    Ok(())
}

/// Makes a write past `ulimit -f` an error that can be explained, where it would be fatal.
pub fn survive_file_size_limit() -> Result<()> {
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    Ok(())
}

/// Dies of the signal that came, if one did, so that a calling shell or `make` stops too.
pub fn end_if_interrupted() {
    if let Some(&signal) = SIGNAL.get() {
        let _ = emulate_default_handler(signal);
    }
}
