//! The runs of one command in one placement.

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::Run;
use super::keeper::{Ending, Order, Outcome};
use super::report::{CPU_SECONDS, PEAK_BYTES};
use super::verdict::Verdict;
use crate::affinity::{Exports, Placement, Team};
use crate::data::memory::MemoryPolicy;
use crate::harness::{Assessment, Check, OutsideRun, Trial};
use crate::record::metrics::{COMMAND_LINE, PLACEMENT, PLACEMENT_FAULT, VIOLATED};
use crate::record::statistics::quantile;
use crate::report::text;

pub struct Prepared {
    run: Run,
    placement: Placement,
    order: Order,
    /// `None` after a run that an interrupt ended.
    last: Option<OutsideRun>,
    /// Why a run failed, with the end of its output.
    failure: Option<String>,
    verdicts: Vec<Verdict>,
    cpu_seconds: Vec<f64>,
    peak_bytes: Option<u64>,
}

impl Prepared {
    pub fn new(run: Run, placement: &Placement, memory: &MemoryPolicy) -> Self {
        let filled = |word: &String| word.replace("{threads}", &placement.threads().to_string());
        let own = run.env.iter().map(|(name, value)| (name.clone(), filled(value)));
        let order = Order {
            words: run.command.words.iter().map(filled).collect(),
            variables: Exports::of(placement).variables().into_iter().chain(own).collect(),
            cpus: placement.mask().to_vec(),
            memory: (memory.to_string(), memory.nodes(placement.nodes())),
            seconds: run.options.seconds.clone(),
            expect: run.options.expect.clone(),
            timeout: run.options.timeout,
        };
        let (verdicts, cpu_seconds) = Default::default();
        let placement = placement.clone();
        Self {
            run,
            placement,
            order,
            last: None,
            failure: None,
            verdicts,
            cpu_seconds,
            peak_bytes: None,
        }
    }

    fn failure(&self, outcome: &Outcome) -> Option<String> {
        let fault = match outcome.ending {
            Ending::Exit(0) if outcome.has_expected => return None,
            Ending::Exit(0) => "printed nothing that matches --expect".to_owned(),
            Ending::Exit(code) => format!("exited with {code}"),
            Ending::Signal(signal) => {
                let name = signal_hook::low_level::signal_name(signal).unwrap_or("a signal");
                format!("was ended by {name}")
            }
            Ending::Timeout => {
                format!("was ended by --timeout, after {}", text::time(outcome.seconds))
            }
        };
        Some(format!("`{}` {fault}{}", text::command(&self.order.words), output(outcome)))
    }

    /// The time that the program printed.
    fn printed_seconds(&self, outcome: &Outcome) -> Result<f64> {
        self.run.command.prints_time.get_or_init(|| outcome.printed_time.is_some());
        let command = text::command(&self.run.command.words);
        let Some(printed) = &outcome.printed_time else {
            bail!("--seconds matches nothing that `{command}` printed{}", output(outcome));
        };
        let seconds = printed.trim().replace(['d', 'D'], "e").parse().ok();
        seconds.filter(|&seconds: &f64| seconds.is_finite() && seconds > 0.0).with_context(|| {
            let printed = text::shortened(printed, 40);
            format!("--seconds found `{printed}` in the output of `{command}`, which is no time above zero")
        })
    }
}

/// The end of a program's output, to follow a sentence about it.
fn output(outcome: &Outcome) -> String {
    match outcome
        .tail
        .lines()
        .map(|line| format!("\n  | {}", text::printable(&line.replace('\t', " "))))
        .join("")
    {
        lines if lines.is_empty() => ", and printed nothing".to_owned(),
        lines => format!("; its output ends:{lines}"),
    }
}

impl Trial for Prepared {
    fn run(&mut self, _: &Team) -> Result<()> {
        // A run may take minutes, so the other cases do not try again.
        let may_print_time = self.run.command.prints_time.get() != Some(&false);
        ensure!(may_print_time, "without a time from --seconds, its other cases were not run");
        self.last = None;
        let Some(outcome) = self.run.keeper.run(&self.order)? else { return Ok(()) };
        self.failure = self.failure(&outcome);
        let has_failed = self.failure.is_some();
        let is_printed = self.order.seconds.is_some() && !has_failed;
        let seconds = if is_printed { self.printed_seconds(&outcome)? } else { outcome.seconds };

        let verdict = Verdict::of(&outcome.sightings, &self.placement);
        // Threads that share a CPU queue behind each other, and that is no disturbance.
        let is_own_queue = verdict.name == VIOLATED;
        let disturbance =
            outcome.disturbance.filter(|_| !is_own_queue && !self.placement.is_oversubscribed());
        self.last = Some(OutsideRun { seconds, disturbance, has_failed });
        self.verdicts.push(verdict);
        self.cpu_seconds.push(outcome.cpu_seconds);
        self.peak_bytes = self.peak_bytes.max(outcome.peak_bytes);
        Ok(())
    }

    fn outside_run(&self) -> Option<OutsideRun> {
        self.last
    }

    fn assess(&mut self, _: &Team, seconds: f64) -> Result<Assessment> {
        let Verdict { name, cpus, fault } = Verdict::commonest(&self.verdicts);
        let own = self.run.env.keys().filter_map(|name| self.order.variables.get_key_value(name));
        let assignments = own.map(|(name, value)| format!("{name}={value}")).collect_vec();
        let env = (!assignments.is_empty()).then(|| "env".to_owned());
        let words =
            env.into_iter().chain(assignments).chain(self.order.words.clone()).collect_vec();
        let check = Check::new(f64::from(u8::from(self.failure.is_some())), 0.0);
        let assessment = Assessment::new(check, 1.0 / seconds, "runs/s")
            .with([
                PLACEMENT.is(name.to_owned()),
                PEAK_BYTES.is(self.peak_bytes),
                CPU_SECONDS.is(quantile(&self.cpu_seconds, 0.5)),
                COMMAND_LINE.is(text::command(&words)),
            ])
            .with(fault.map(|fault| PLACEMENT_FAULT.is(fault)));
        Ok(Assessment { cpus: Some(cpus), failure: self.failure.clone(), ..assessment })
    }
}
