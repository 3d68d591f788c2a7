//! A prepared case on its way to a record.

use std::rc::Rc;

use anyhow::{Context, Result};
use serde_json::json;

use super::case::UNPINNED;
use super::communication::Communication;
use super::counters::{Counters, Counting};
use super::sampling::Samples;
use super::simulation::VirtualRun;
use super::{Case, Output, TRACE, Trial, pages, trace, warn};
use crate::affinity::Team;
use crate::affinity::hidden::{LeastTimes, Trace};
use crate::record::statistics::summarize;
use crate::record::{Fields, Record, SCHEMA, fields};

/// The metric that says why a solver did not reach its tolerance.
pub const UNCONVERGED: &str = "unconverged";

/// Seconds since the command began.
pub type Clock<'a> = &'a dyn Fn() -> f64;

pub(super) struct Measurement<'a> {
    pub case: &'a Case,
    pub team: Rc<Team>,
    pub samples: Samples,
    trial: Box<dyn Trial>,
    clock: Clock<'a>,
    /// By thread, over all timed runs.
    busy: Vec<f64>,
    communication: Communication,
    counters: Option<Counters>,
    least: LeastTimes,
    virtual_runs: Vec<VirtualRun>,
    trace: Option<Trace>,
}

impl<'a> Measurement<'a> {
    pub fn new(
        case: &'a Case,
        team: Rc<Team>,
        budget: f64,
        counters: bool,
        clock: Clock<'a>,
    ) -> Result<Self> {
        let trial = match case.ranks.count() {
            1 => case.workload.prepare(&team, case.isa),
            _ => case.workload.prepare_across(&case.ranks, &team, case.isa),
        };
        Ok(Self {
            case,
            trial: case.ranks.agree(trial)?,
            communication: Communication::default(),
            samples: Samples::new(case.repetition.repeats, budget),
            clock,
            busy: vec![0.0; team.threads()],
            counters: counters.then(|| Counters::new(team.threads())),
            least: LeastTimes::default(),
            virtual_runs: Vec::new(),
            trace: None,
            team,
        })
    }

    /// Makes the untimed runs, or else the first turn, so that the length of a run is known.
    pub fn begin(&mut self, stopped: impl Fn() -> bool) -> Result<()> {
        match self.case.repetition.warmup {
            Some(0) => self.turn(),
            Some(runs) => {
                (0..runs).take_while(|_| !stopped()).try_for_each(|_| self.run(|_| false))
            }
            None => self.run(Samples::affords_one_run),
        }
    }

    /// One timed run, or a burst of short ones.
    pub fn turn(&mut self) -> Result<()> {
        for runs in 1.. {
            self.run(|_| true)?;
            if !self.samples.continues_turn(runs) {
                break;
            }
        }
        self.samples.turns += 1;
        Ok(())
    }

    /// Times a run from a barrier to the end of the slowest rank.
    fn run(&mut self, counts: impl Fn(&Samples) -> bool) -> Result<()> {
        let (ranks, began) = (&self.case.ranks, (self.clock)());
        ranks.agree(self.trial.reset(&self.team))?;
        let events = self.counters.as_ref().and_then(|_| Counting::start(&self.team));
        // Wakes this team, as an OpenMP program's would be awake, and sends the others to sleep.
        ranks.agree(self.team.region(|_| ()).map_err(Into::into))?;
        self.team.take_busy_times();
        ranks.barrier();
        ranks.take_traffic();
        let start = (self.clock)();
        let (ran, simulated) =
            VirtualRun::of(self.case, &self.team, &mut *self.trial, &mut self.least);
        let own = simulated.map_or_else(|| (self.clock)() - start, VirtualRun::seconds);
        let traffic = ranks.take_traffic();
        let (busy, events) = (self.team.take_busy_times(), events.and_then(Counting::stop));
        ranks.agree(ran)?;

        self.samples.pace = ranks.max((self.clock)() - began);
        if counts(&self.samples) {
            self.samples.push(ranks.max(own));
            self.communication.add(own, traffic);
            // A thread that memory holds up is busy, as it is in a real run.
            let stalled = simulated.map_or(0.0, |run| run.memory);
            for (sum, busy) in self.busy.iter_mut().zip(busy) {
                *sum += busy.as_secs_f64() + stalled;
            }
            self.virtual_runs.extend(simulated);
            self.counters = self.counters.take().zip(events).map(|(sum, run)| sum.add(&run));
        }
        Ok(())
    }

    /// Makes one more run, which is no sample since tracing takes time.
    pub fn trace(&mut self) -> Result<()> {
        let (team, ranks) = (&*self.team, &self.case.ranks);
        ranks.agree(self.trial.reset(team))?;
        let ((ran, _), trace) =
            team.trace(|| team.simulate(&mut self.least, || self.trial.run(team)));
        self.trace = Some(trace).filter(|_| ranks.is_root());
        ranks.agree(ran)
    }

    /// Checks the last run's result.
    pub fn record(&mut self) -> Result<Record> {
        let (case, team, ranks) = (self.case, &self.team, &self.case.ranks);
        // This also fails after another case's failure, when the ranks could not assess together.
        ranks.agree(team.check_binding().map_err(Into::into))?;
        let seconds = summarize(self.samples.seconds.clone());
        // Before the check, which may work on the same memory.
        let pages = pages::metrics(case, team, &*self.trial)?;
        let assessment = ranks.agree(self.trial.assess(team, seconds.median))?;
        assessment.warnings.iter().for_each(|warning| warn(warning));

        let (rate, unit) = assessment.rate;
        let mut metrics = fields(json!({ "rate": rate, "rate_unit": unit }));
        metrics.extend(assessment.metrics);
        metrics.extend(assessment.unconverged.map(|why| (UNCONVERGED.to_owned(), why.into())));
        let mean = seconds.samples.iter().sum::<f64>() / seconds.samples.len() as f64;
        metrics.extend(self.thread_times(mean));
        metrics.extend(VirtualRun::metrics(&mut self.virtual_runs));
        metrics.extend(pages);
        metrics.extend(self.communication.metrics(ranks, team, mean));
        metrics.extend(self.counters.iter().flat_map(|sum| sum.metrics(seconds.samples.len())));

        let unbound = ranks.any(case.placement.cpus().is_some() && team.cpus().is_none());
        Ok(Record {
            schema: SCHEMA,
            benchmark: case.benchmark.to_owned(),
            variant: case.workload.variant().to_owned(),
            params: case.params.clone(),
            ranks: ranks.count(),
            threads: team.threads(),
            affinity: if unbound { UNPINNED } else { &case.affinity }.to_owned(),
            cpus: team.cpus().unwrap_or_default().to_vec(),
            same_as: if unbound { Vec::new() } else { case.same_as.clone() },
            oversubscribed: ranks.any(team.is_oversubscribed()) || ranks.is_crowded(),
            memory: case.memory_policy.to_string(),
            isa: case.isa.name().to_owned(),
            simulated: case.simulated.as_ref().map(|machine| machine.described()),
            seconds,
            check: assessment.check,
            metrics,
        })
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

    /// Means over the timed runs. A thread waits whenever it is not busy, between regions too.
    /// The lists are this rank's, and the share is that of all.
    fn thread_times(&self, mean: f64) -> Fields {
        let runs = self.samples.seconds.len() as f64;
        let busy: Vec<_> = self.busy.iter().map(|sum| sum / runs).collect();
        let waiting: Vec<_> = busy.iter().map(|busy| (mean - busy).max(0.0)).collect();
        let share = waiting.iter().sum::<f64>() / (mean * waiting.len() as f64);
        let shares = self.case.ranks.all_gather(share);
        let share = shares.iter().sum::<f64>() / shares.len() as f64;
        fields(json!({ "busy_seconds": busy, "waiting_seconds": waiting, "waiting_share": share }))
    }
}
