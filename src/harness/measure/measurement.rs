//! A prepared case on its way to a record.

use std::rc::Rc;

use anyhow::{Context, Result, ensure};

use super::counters::{Counters, Counting};
use super::disturbance::{Cause, UsageReader, most_delay};
use super::history::Selection;
use super::sampling::Samples;
use super::shared_team::SharedTeam;
use super::totals::RunTotals;
use super::{TRACE, binding, trace, virtual_run};
use crate::affinity::hidden::{Account, PastRuns, Trace};
use crate::distributed::{Job, Ranks};
use crate::harness::console::warn;
use crate::harness::plan::{Case, UNPINNED};
use crate::harness::{Output, OutsideRun, Trial};
use crate::record::metrics::{BEATEN, RATE, RATE_UNIT, STANDS_FOR};
use crate::record::{Fields, Inputs, Record, SCHEMA, VISITS};

/// Seconds since the command began.
pub type Clock<'a> = &'a (dyn Fn() -> f64 + Sync);

#[derive(Clone, Copy)]
pub struct Instruments<'a> {
    pub clock: Clock<'a>,
    pub read_usage: Option<UsageReader<'a>>,
    pub counters: bool,
}

pub struct Measurement<'a> {
    pub case: &'a Case,
    pub shared_team: Rc<SharedTeam>,
    pub samples: Samples,
    /// Why the check of its last record failed, if its error does not say.
    pub failure: Option<String>,
    trial: Box<dyn Trial>,
    instruments: Instruments<'a>,
    /// Sums over this visit's clean runs, and over the others.
    clean: RunTotals,
    disturbed: RunTotals,
    /// Only in a simulation.
    past_runs: PastRuns,
    last_virtual_run: Option<Account>,
    trace: Option<Trace>,
}

impl<'a> Measurement<'a> {
    pub fn new(
        case: &'a Case,
        shared_team: Rc<SharedTeam>,
        mut samples: Samples,
        instruments: Instruments<'a>,
    ) -> Result<Self> {
        let (team, start) = (&shared_team.team, (instruments.clock)());
        // A lone rank's failure is that of one case, and must not end the study.
        let ranks = if case.ranks.count() > 1 { case.ranks.clone() } else { Ranks::default() };
        let trial = match case.is_program {
            true => case.workload.prepare_outside(&case.placement, &case.memory_policy),
            false => case.workload.prepare(&Job { team, ranks, isa: case.isa }),
        };
        let trial = trial.and_then(|mut trial| {
            samples.follow(trial.settle_plan(team, samples.history.plan.as_ref())?);
            Ok(trial)
        });
        samples.history.overhead = (instruments.clock)() - start;
        let new_totals = || {
            RunTotals::new(
                team.threads(),
                instruments.counters.then(|| Counters::new(team.threads())),
            )
        };
        Ok(Self {
            case,
            trial: case.ranks.agree(trial)?,
            samples,
            failure: None,
            instruments,
            clean: new_totals(),
            disturbed: new_totals(),
            past_runs: PastRuns::default(),
            last_virtual_run: None,
            trace: None,
            shared_team,
        })
    }

    /// Makes the untimed runs, or else the first turn, so that the length of a run is known.
    pub fn begin(&mut self, stopped: impl Fn() -> bool) -> Result<()> {
        match self.case.repetition.warmup {
            Some(0) if !self.samples.is_sufficient() => self.turn(),
            Some(runs) => {
                (0..runs.max(1)).try_for_each(|_| match stopped() || self.samples.has_failed {
                    true => Ok(()),
                    false => self.run(|_| false),
                })
            }
            None => {
                self.read_yardstick()?;
                self.run(Samples::skips_warm_up)
            }
        }
    }

    /// One timed run, or a burst of short ones.
    pub fn turn(&mut self) -> Result<()> {
        if self.case.is_program {
            return self.run(|_| true).and_then(|()| self.read_yardstick());
        }
        for runs in 1.. {
            self.run(|_| true)?;
            if !self.samples.continues_turn(runs) {
                self.samples.end_turn(runs);
                break;
            }
        }
        self.read_yardstick()
    }

    /// All ranks read theirs together, since they share the memory.
    fn read_yardstick(&self) -> Result<()> {
        let ranks = &self.case.ranks;
        let is_due = self.shared_team.claim_reading(ranks.max((self.instruments.clock)()));
        if is_due {
            ranks.agree(self.shared_team.read_yardstick(self.instruments.read_usage))
        } else {
            Ok(())
        }
    }

    /// Times a run from a barrier to the end of the slowest rank.
    /// It becomes a sample if `is_sample` says so afterwards, and is a warm-up otherwise.
    fn run(&mut self, is_sample: impl Fn(&Samples) -> bool) -> Result<()> {
        if self.case.is_program {
            return self.run_program(is_sample);
        }
        let Instruments { clock, read_usage, .. } = self.instruments;
        let (team, ranks, began) = (&self.shared_team.team, &self.case.ranks, clock());
        let run_cost = self.samples.run_cost();
        let usage = || ranks.agree(read_usage.map(|read| read(team, run_cost)).transpose());
        ranks.agree(self.trial.reset(team))?;
        virtual_run::place_pages(self.case, team, &*self.trial, &mut self.past_runs);
        let before = usage()?;
        let events = self.clean.is_counting().then(|| Counting::start(team)).flatten();
        let (trial, past_runs) = (&mut *self.trial, &mut self.past_runs);
        // The caller has no CPU of its own, so thread 0 reads the clock, unless MPI needs the caller.
        let timed = Job { ranks: ranks.clone(), ..Job::alone(team) }.lead(|job| {
            // Wakes this team, as an OpenMP program's would be awake.
            job.agree(team.region(|_| ()).map_err(Into::into))?;
            team.take_busy_times();
            job.ranks.barrier();
            job.ranks.take_traffic();
            let start = clock();
            let (ran, account) = team.simulate(past_runs, || trial.run(team));
            Ok((clock() - start, ran, account))
        });
        let (measured, ran, simulated) = timed?;
        let traffic = ranks.take_traffic();
        let (busy, events) = (team.take_busy_times(), events.and_then(Counting::stop));
        ranks.agree(ran)?;
        let rank_seconds = simulated.map_or(measured, virtual_run::seconds);

        // A thread that polls is busy even while another holds it up.
        let needed = if self.case.workload.polls() { 0.0 } else { 1.0 };
        let needed = Vec::from_iter(busy.iter().map(|busy| needed * busy.as_secs_f64()));
        let (seconds, history) = (ranks.max(rank_seconds), &mut self.samples.history);
        let observed = before.zip(usage()?).map(|(before, after)| {
            let faults = after.faults_since(&before).min(history.faults.unwrap_or(u64::MAX));
            history.faults = Some(faults);
            let cause = after.cause_since(&before, seconds, &needed, faults);
            (cause, after.losses_since(&before, faults))
        });
        let (cause, losses) = observed.unwrap_or_default();
        let cause = Cause::ALL.into_iter().find(|&known| ranks.any(cause == Some(known)));
        history.run_cost = ranks.max(clock() - began);
        if !is_sample(&self.samples) {
            self.samples.history.overhead += self.samples.run_cost();
            return Ok(());
        }
        let disturbance = cause.map(|cause| (cause, self.most_delay(seconds, &losses, &needed)));
        self.samples.push(seconds, disturbance);
        if simulated.is_some() {
            // Only the last virtual run is reported.
            (self.last_virtual_run, self.clean) = (simulated, RunTotals::new(team.threads(), None));
        }
        let busy = busy.iter().map(|busy| busy.as_secs_f64());
        let totals = if cause.is_none() { &mut self.clean } else { &mut self.disturbed };
        totals.add([rank_seconds, seconds], busy, traffic, events);
        Ok(())
    }

    /// The same for a program, which is timed and watched from outside. Each run is a turn.
    fn run_program(&mut self, is_sample: impl Fn(&Samples) -> bool) -> Result<()> {
        let began = (self.instruments.clock)();
        self.trial.run(&self.shared_team.team)?;
        let Some(OutsideRun { seconds, disturbance, has_failed }) = self.trial.outside_run() else {
            return Ok(());
        };
        self.samples.history.run_cost = (self.instruments.clock)() - began;
        if has_failed || is_sample(&self.samples) {
            self.samples.push(seconds, disturbance.filter(|_| !has_failed));
            self.samples.end_turn(1);
        }
        self.samples.has_failed = has_failed;
        Ok(())
    }

    /// The most that lost CPU time, on all ranks, could have added to a run. `losses` and the
    /// seconds of `needed` work are those of this rank's threads.
    fn most_delay(&self, seconds: f64, losses: &[f64], needed: &[f64]) -> f64 {
        // A thread of which the system tells nothing may have lost the whole run.
        let lost = |thread| losses.get(thread).copied().unwrap_or(seconds);
        let threads = (0..).zip(needed).map(|(thread, &needed)| [lost(thread), needed]);
        let all = self.case.ranks.gather(&Vec::from_iter(threads));
        self.case.ranks.max(all.map_or(0.0, |all| most_delay(seconds, &all.concat())))
    }

    /// Makes one more run, which is no sample since tracing takes time.
    pub fn trace(&mut self) -> Result<()> {
        let (team, ranks) = (&self.shared_team.team, &self.case.ranks);
        ranks.agree(self.trial.reset(team))?;
        let ((ran, _), trace) =
            team.trace(|| team.simulate(&mut self.past_runs, || self.trial.run(team)));
        self.trace = Some(trace).filter(|_| ranks.is_root());
        ranks.agree(ran)
    }

    /// Checks the last run's result. Also gives what kept the case from getting clean samples.
    pub fn record(&mut self, inputs: &Inputs) -> Result<(Record, Option<Cause>)> {
        let (case, team, ranks) = (self.case, &self.shared_team.team, &self.case.ranks);
        let start = (self.instruments.clock)();
        // This also fails after another case's failure, when the ranks could not assess together.
        ranks.agree(team.check_binding().map_err(Into::into))?;
        self.samples.visit_mut().yardstick = self.shared_team.yardstick();
        let Selection { seconds, metrics: sampling, disturbance } = self.samples.select();
        let seconds = if case.simulated.is_some() { seconds.into_virtual() } else { seconds };
        // Before the check, which may work on the same memory.
        let pages = binding::page_metrics(case, team, &*self.trial)?;
        self.trial.compare_notes(&mut self.samples.history.notes);
        let assessment = ranks.agree(self.trial.assess(team, seconds.median))?;
        assessment.warnings.iter().for_each(|warning| warn(warning));
        self.samples.history.overhead += (self.instruments.clock)() - start;
        self.failure = assessment.failure;

        let mut general = binding::mask_metrics(case, team);
        let totals = [&self.clean, &self.disturbed].into_iter().find(|totals| !totals.is_empty());
        general.extend(totals.into_iter().flat_map(|totals| totals.metrics(ranks, team)));
        general.extend(self.samples.rules().is_raced.then(|| BEATEN.is(self.samples.is_beaten)));
        general.extend(self.last_virtual_run.into_iter().flat_map(virtual_run::metrics));
        general.extend(pages);
        general.extend(case.workload.stands_for.clone().map(|params| STANDS_FOR.is(params)));
        general
            .extend(sampling.into_iter().filter(|(name, _)| !case.is_model || name != VISITS.name));
        let mut metrics =
            Fields::from_iter([RATE.is(assessment.rate), RATE_UNIT.is(assessment.unit.to_owned())]);
        for (name, value) in assessment.metrics.into_iter().chain(general) {
            ensure!(
                !metrics.contains_key(&name),
                "the harness has a metric `{name}` of its own; give yours another name"
            );
            metrics.insert(name, value);
        }

        let unbound =
            ranks.any(!case.is_program && case.placement.cpus().is_some() && team.cpus().is_none());
        let record = Record {
            schema: SCHEMA,
            benchmark: case.benchmark.to_owned(),
            variant: case.workload.variant.to_owned(),
            params: case.params.clone(),
            inputs: inputs.clone(),
            ranks: ranks.count(),
            threads: case.threads(),
            affinity: if unbound { UNPINNED } else { &case.affinity }.to_owned(),
            cpus: assessment.cpus.unwrap_or_else(|| team.cpus().unwrap_or_default().to_vec()),
            same_as: if unbound { Vec::new() } else { case.same_as.clone() },
            oversubscribed: ranks
                .any(team.is_oversubscribed() || case.placement.is_oversubscribed())
                || ranks.is_crowded(),
            memory: case.memory_policy.to_string(),
            isa: case.isa.name().to_owned(),
            simulated: case.simulated.as_ref().map(|machine| machine.described()),
            seconds,
            check: assessment.check,
            metrics,
        };
        Ok((record, disturbance))
    }

    /// Writes `outputs` and the workload's own files.
    pub fn write_outputs(&self, outputs: &[Output]) -> Result<()> {
        for output in outputs.iter().copied().chain(self.case.workload.outputs()) {
            let saved = match output.option {
                TRACE => {
                    self.trace.iter().try_for_each(|run| trace::write(output.path, self.case, run))
                }
                _ => self.trial.save(output),
            };
            self.case.ranks.agree(saved.with_context(|| format!("{} failed", output.option)))?;
        }
        Ok(())
    }
}
