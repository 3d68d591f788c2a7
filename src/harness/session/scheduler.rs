//! Passes over a study's cases, in batches. The cases of a batch solve one problem and take turns,
//! so that drift in the machine hits them alike.
//!
//! Every rank runs this, and takes each decision from values that the ranks have agreed on.

use anyhow::Result;

use super::recorder::Recorder;
use crate::harness::measure::{
    Batch, Measurement, Pending, Runner, Schedule, TRACE, mark_beaten, still_needed,
    wait_policy_name,
};

/// A shorter run is sooner made again than saved.
const MIN_SAVED_SECONDS: f64 = 0.1;

/// Decides which case runs next, and hands the results to the recorder.
pub struct Scheduler<'a> {
    pub runner: &'a Runner<'a>,
    pub schedule: Schedule<'a>,
    pub recorder: Recorder<'a>,
    /// Whether no batch has ended yet.
    pub is_first: bool,
}

impl<'a> Scheduler<'a> {
    /// Measures the cases until they are done, the time is up or a signal comes.
    pub fn run(&mut self) -> Result<()> {
        let passes = self.schedule.visits;
        let mut can_continue = true;
        for pass in 1..=passes {
            can_continue = can_continue && self.pass(pass, &self.schedule.due(pass))?;
        }
        if can_continue {
            self.pass(passes + 1, &self.exceeded_probes())?;
        }
        for at in 0..self.schedule.cases.len() {
            if let Some(draft) = self.schedule.pending[at].take().and_then(|pending| pending.draft)
            {
                self.runner.ranks.agree(self.recorder.measured(
                    &self.schedule.cases[at],
                    draft,
                    None,
                ))?;
            }
        }
        Ok(())
    }

    /// The probes whose measured limits some kernel has exceeded. They get one more visit.
    fn exceeded_probes(&self) -> Vec<usize> {
        let pending = self.schedule.pending.iter().enumerate();
        let (indices, mut records): (Vec<_>, Vec<_>) = pending
            .filter_map(|(at, pending)| Some((at, pending.as_ref()?.draft.clone()?)))
            .unzip();
        if indices.is_empty() {
            return indices;
        }
        records.extend_from_slice(&self.recorder.outcome.records);
        self.runner
            .reporter
            .exceeded_probes(&records)
            .into_iter()
            .filter_map(|at| indices.get(at).copied())
            .collect()
    }

    /// Visits these cases, and returns whether the study can go on.
    fn pass(&mut self, pass: usize, mut waiting: &[usize]) -> Result<bool> {
        while !waiting.is_empty() {
            let before = waiting.len();
            let batch = self.form_batch(pass, &mut waiting)?;
            if waiting.len() == before || !self.interleave(pass, batch)? {
                return Ok(false);
            }
            self.is_first = false;
        }
        Ok(true)
    }

    /// Prepares and warms up the next cases, for as long as memory and time can hold them all.
    /// The first case of a study is taken however long it is, so that a resumed study advances.
    fn form_batch(&mut self, pass: usize, waiting: &mut &[usize]) -> Result<Batch<'a>> {
        let (runner, cases) = (self.runner, self.schedule.cases);
        let (budget_of, mut batch) = (self.schedule.budgets(pass, runner.now()), Batch::new());
        while let Some(&at) = waiting.first().filter(|&&at| runner.admits(&batch, &cases[at])) {
            let case = &cases[at];
            self.recorder.working(case, self.schedule.visits_left());
            let history = self.schedule.pending[at].as_ref().map(|pending| pending.history.clone());
            match runner.start(case, history.unwrap_or_default(), &batch, budget_of(case)) {
                Err(error) => self.fail(at, error),
                Ok(new) => {
                    self.save_turn(&new)?;
                    let needed = still_needed(&batch) + new.samples.still_needed();
                    let must_take = new.samples.is_sufficient()
                        || new.samples.rules().is_raced
                        || (self.is_first && batch.is_empty());
                    if !must_take && !runner.has_time_for(needed) {
                        break;
                    }
                    batch.push((at, new));
                }
            }
            *waiting = &waiting[1..];
        }
        Ok(batch)
    }

    /// Gives each case a turn a round, and ends its visit when it has had enough. A case whose
    /// interval is tight runs on until those of the others are. Returns whether the study can go on.
    fn interleave(&mut self, pass: usize, mut batch: Batch) -> Result<bool> {
        let is_race = batch.iter().any(|(_, m)| m.samples.rules().is_raced);
        let mut is_reversed = false;
        loop {
            if is_race {
                mark_beaten(&mut batch);
            }
            let all_done =
                batch.iter().all(|(_, m)| m.samples.is_exhausted() || m.samples.is_tight());
            // Records keep the order of their cases, and a beaten one may yet come back.
            let has_ended = |m: &Measurement| all_done || (!is_race && m.samples.is_exhausted());
            let ended = batch.iter().take_while(|(_, m)| has_ended(m));
            for ended in batch.drain(..ended.count()) {
                self.finish(pass, ended)?;
            }
            if batch.is_empty() {
                return Ok(true);
            }
            // Of two commands that are paired, each goes first in every other round.
            is_reversed = !is_reversed && batch[0].1.samples.rules().is_paired;
            if !self.round(&mut batch, is_reversed)? {
                // Samples too few for an interval are kept only if no later attempt would get more.
                let never_fits = self.is_first && batch.len() == 1 && !self.runner.must_stop();
                let usable = |(_, m): &(usize, Measurement)| {
                    let any = m.case.repetition.repeats.is_none() && m.samples.has_run();
                    let is_over = is_race && m.samples.has_run() && !self.runner.must_stop();
                    (m.samples.is_sufficient() && !(is_race && self.runner.must_stop()))
                        || is_over
                        || (never_fits && any)
                };
                let usable = batch.into_iter().filter(usable).collect::<Vec<_>>();
                usable.into_iter().try_for_each(|ended| self.finish(pass, ended))?;
                return Ok(false);
            }
        }
    }

    /// Returns whether every case had its turn.
    fn round(&mut self, batch: &mut Batch, is_reversed: bool) -> Result<bool> {
        let (mut in_time, left, mut failed) = (true, self.schedule.visits_left(), Vec::new());
        let count = batch.len();
        for place in (0..count).map(|place| if is_reversed { count - 1 - place } else { place }) {
            let (at, measurement) = &mut batch[place];
            if measurement.samples.is_exhausted() {
                continue;
            }
            in_time = self.runner.has_time_for(measurement.samples.run_cost());
            if !in_time {
                break;
            }
            self.recorder.working(measurement.case, left);
            match measurement.turn() {
                Ok(()) => self.save_turn(measurement)?,
                Err(error) => {
                    self.fail(*at, error);
                    failed.push(*at);
                }
            }
        }
        batch.retain(|(at, _)| !failed.contains(at));
        Ok(in_time)
    }

    /// A program's runs are dear, so resuming loses none.
    fn save_turn(&mut self, Measurement { case, samples, .. }: &Measurement) -> Result<()> {
        let is_dear = case.is_program && samples.run_cost() >= MIN_SAVED_SECONDS;
        match is_dear && samples.has_run() && !samples.has_failed {
            true => self.recorder.visited(case, &samples.history),
            false => Ok(()),
        }
    }

    /// Checks a visit's result, and records the case or leaves it pending.
    fn finish(&mut self, pass: usize, (at, mut measurement): (usize, Measurement)) -> Result<()> {
        let (runner, case) = (self.runner, measurement.case);
        let is_traced = runner.outputs.iter().any(|output| output.option == TRACE);
        let traced = if is_traced { measurement.trace() } else { Ok(()) };
        let (mut record, disturbance) =
            match traced.and_then(|()| measurement.record(&runner.inputs)) {
                Ok(found) => found,
                Err(error) => {
                    self.fail(at, error);
                    return Ok(());
                }
            };
        let waiting = wait_policy_name(runner.wait_policy).filter(|_| !case.is_program);
        record.metrics.extend(waiting.map(|name| ("wait_policy".into(), name.into())));
        let (samples, passes) = (&measurement.samples, self.schedule.visits);
        if let Some(cause) = disturbance.filter(|_| samples.is_last()) {
            self.recorder.disturbed(cause);
        }
        // A probe's record waits for the kernels, which may show that it has to be measured again.
        let awaits_kernels =
            passes > 1 && pass <= passes && runner.reporter.limit_in(&record).is_some();
        if record.check.passed && (awaits_kernels || !samples.is_last()) {
            let draft = (samples.is_last() || samples.has_interval()).then_some(record);
            self.schedule.pending[at] = Some(Pending { history: samples.history.clone(), draft });
            return self.recorder.visited(case, &samples.history);
        }
        self.schedule.pending[at] = None;
        // The files come first, since a closed pipe ends the study.
        let written = measurement.write_outputs(&runner.outputs);
        runner.ranks.agree(self.recorder.measured(case, record, measurement.failure.take()))?;
        written.unwrap_or_else(|error| self.recorder.failed(case, error));
        Ok(())
    }

    fn fail(&mut self, at: usize, error: anyhow::Error) {
        self.schedule.pending[at] = None;
        self.recorder.failed(&self.schedule.cases[at], error);
    }
}
