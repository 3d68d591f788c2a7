//! The keeper's own side: an order in, a run, and its outcome out.

use std::io::{self, Write};
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result};

use super::family::{self, Family};
use super::output::Output;
use super::watch::{Watched, watch};
use super::{Ending, Order, Outcome};
use crate::affinity::hidden::mask_of;
use crate::affinity::{Exports, confine_thread};
use crate::data::memory::MemoryPolicy;
use crate::harness::measure::Usage;
use crate::report::text;

/// Carries out the orders on standard input, until that closes.
pub fn serve() -> Result<ExitCode> {
    let family = Family::found().context("cannot adopt a program's processes")?;
    let allowed = mask_of(std::process::id()).unwrap_or_default();
    let (orders, received) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| {
            for line in io::stdin().lines().map_while(Result::ok) {
                let _ = orders.send(line);
            }
            family.end_for_good();
        });
        for line in received {
            let outcome = run(&line, &family, &allowed).map_err(|error| format!("{error:#}"));
            // If the study has gone, the other thread is about to end this process.
            let reply = serde_json::to_string(&outcome).unwrap_or_default() + "\n";
            let _ = io::stdout().write_all(reply.as_bytes());
        }
    });
    Ok(ExitCode::SUCCESS)
}

fn run(order: &str, family: &Family, allowed: &[usize]) -> Result<Outcome> {
    let order: Order = serde_json::from_str(order)?;
    let (reader, writer) = io::pipe()?;
    let mut command = Command::new(&order.words[0]);
    for name in Exports::OVERRULING {
        command.env_remove(name);
    }
    command.args(&order.words[1..]).envs(&order.variables);
    command.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
    let output = Output::new(order.seconds.as_deref(), order.expect.as_deref())?;

    // The helpers keep off the program's CPUs, if there are others.
    let spare = Vec::from_iter(
        allowed.iter().copied().filter(|cpu| order.cpus.binary_search(cpu).is_err()),
    );
    confine_thread(if spare.is_empty() { allowed } else { &spare });
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let output = scope.spawn(|| output.read(reader));
        let watched = scope.spawn(|| watch(ended, order.timeout));
        // The program inherits this thread's mask and memory policy.
        confine_thread(&order.cpus);
        let (policy, nodes) = &order.memory;
        policy.parse().map_or(Ok(()), |policy: MemoryPolicy| policy.adopt(nodes))?;

        let (before, start) = (Usage::of_cpus(&order.cpus), Instant::now());
        let program = family.start(command).with_context(|| {
            let name = text::printable(&order.words[0]);
            let is_here = !name.contains('/') && std::path::Path::new(&name).is_file();
            format!(
                "cannot start `{name}`{}",
                if is_here { format!(" (for this folder's, say ./{name})") } else { String::new() }
            )
        })?;
        let (ending, mut used) = family::wait_for(program)?;
        let seconds = start.elapsed().as_secs_f64();
        drop(running);
        family::end_all(&mut used);
        let after = Usage::of_cpus(&order.cpus);

        let Watched { sightings, queued, has_timed_out } =
            watched.join().expect("it does not panic");
        let output = output.join().expect("it does not panic");
        Ok(Outcome {
            ending: if has_timed_out { Ending::Timeout } else { ending },
            seconds,
            cpu_seconds: used.cpu_seconds,
            peak_bytes: Some(used.peak_bytes)
                .filter(|&bytes| Some(bytes) > family::own_peak_bytes()),
            disturbance: after.disturbance_of_program(&before, seconds, &queued),
            sightings,
            tail: output.tail(),
            has_expected: output.has_expected,
            printed_time: output.printed_time,
        })
    })
}
