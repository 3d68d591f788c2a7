//! The beginning and the end of a process, which may be one rank of several.

use std::process::ExitCode;

use anyhow::{Result, anyhow};
use itertools::Itertools;

use crate::distributed::Ranks;
use crate::harness::console::{is_closed_pipe, mute, note};
use crate::harness::session::signals;

/// The exit code of bad usage, bad input and every other error.
pub const ERROR: u8 = 2;

/// Runs `command` on every rank. Whichever of them fails, the root alone says so.
pub fn run(command: impl FnOnce() -> Result<ExitCode>) -> ExitCode {
    let ranks = match Ranks::join() {
        Ok(ranks) => ranks,
        Err(cause) => return cause.map_or(ERROR.into(), |cause| report(&cause)),
    };
    if !ranks.is_root() {
        mute();
    }
    if ranks.count() > 1 {
        std::panic::set_hook(Box::new(end_all_ranks));
    }
    let arguments = std::env::args_os().skip(1).map(|word| word.display().to_string()).join(" ");
    let result = ranks
        .require_same("command line", &arguments)
        .and_then(|()| signals::survive_file_size_limit())
        .and_then(|()| command());
    let result = result.or_else(|error| {
        let usage = error.downcast::<clap::Error>()?;
        // Help that nobody reads is no error.
        let _ = ranks.is_root().then(|| usage.print());
        Ok(if usage.use_stderr() { ERROR.into() } else { ExitCode::SUCCESS })
    });
    let code = conclude(&ranks, result);
    signals::end_if_interrupted();
    code
}

fn conclude(ranks: &Ranks, result: Result<ExitCode>) -> ExitCode {
    // A command that returns a code after a failure has reported it.
    let result = if ranks.has_failed() && result.is_ok() { result } else { ranks.agree(result) };
    let code = result.unwrap_or_else(|error| report(&error));
    ranks.leave();
    code
}

pub fn report(error: &anyhow::Error) -> ExitCode {
    if is_closed_pipe(error) {
        return ExitCode::SUCCESS;
    }
    note(&format!("error: {error:#}"));
    ERROR.into()
}

/// Only the main thread has ranks. A worker's panic reaches it as the error of a region, or else
/// unwinds it without a word; so the root's workers say what happened.
fn end_all_ranks(panic: &std::panic::PanicHookInfo) {
    let ranks = Ranks::world();
    if ranks.count() > 1 {
        conclude(&ranks, Err(anyhow!("{panic}")));
        std::process::exit(ERROR.into());
    }
    note(&panic.to_string());
}
