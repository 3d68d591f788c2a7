//! Output that never panics on a closed pipe and never breaks a progress bar.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, PoisonError};

use anyhow::{Context, Result};
use indicatif::{MultiProgress, ProgressDrawTarget};

pub(super) static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static MUTED: AtomicBool = AtomicBool::new(false);

/// Silences this process, since another rank speaks for it.
pub fn mute() {
    MUTED.store(true, Relaxed);
    BARS.set_draw_target(ProgressDrawTarget::hidden());
}

/// Prints `text`, as it is, to standard output.
pub fn print(text: &str) -> Result<()> {
    if MUTED.load(Relaxed) {
        return Ok(());
    }
    let mut output = io::stdout().lock();
    BARS.suspend(|| output.write_all(text.as_bytes()).and_then(|()| output.flush()))
        .context("cannot write to standard output")
}

/// Whether the reader of the output has gone, as `head` does. That ends a command quietly.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// Prints a line to standard error.
pub fn note(line: &str) {
    if cfg!(test) {
        // The test harness captures only this macro.
        return eprintln!("{line}");
    }
    if !MUTED.load(Relaxed) {
        // With standard error closed there is nobody to tell. One write keeps a launcher's own
        // messages out of the line.
        let _ = BARS.suspend(|| io::stderr().write_all(format!("{line}\n").as_bytes()));
    }
}

/// Prints a warning, unless it has been printed before.
pub fn warn(warning: &str) {
    static PRINTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if PRINTED.lock().unwrap_or_else(PoisonError::into_inner).insert(warning.to_owned()) {
        note(&format!("warning: {warning}"));
    }
}
