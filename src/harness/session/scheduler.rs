//! Passes over a study's cases, in batches. The cases of a batch solve one problem and take turns,
//! so that drift in the machine hits them alike.
//!
//! Every rank runs this, and takes each decision from values that the ranks have agreed on.

use anyhow::Result;

use super::recorder::Recorder;
use crate::harness::measure::{
    Batch, Measurement, Open, Runner, Schedule, TRACE, still_needed, wait_policy_name,
};

/// Decides which case runs next, and hands what it finds to the recorder.
pub struct Scheduler<'a> {
    pub runner: &'a Runner<'a>,
    pub schedule: Schedule<'a>,
    pub recorder: Recorder<'a>,
}

impl<'a> Scheduler<'a> {
    /// Measures the cases until they are done, the time is up or a signal comes.
    pub fn run(&mut self) -> Result<()> {
        let (mut is_first, passes) = (true, self.schedule.visits);
        let mut goes_on = true;
        for pass in 1..=passes {
            goes_on = goes_on && self.pass(pass, &self.schedule.due(pass), &mut is_first)?;
        }
        if goes_on {
            self.pass(passes + 1, &self.doubted_probes(), &mut is_first)?;
        }
        for at in 0..self.schedule.cases.len() {
            if let Some(draft) = self.schedule.open[at].take().and_then(|open| open.draft) {
                self.runner.ranks.agree(self.recorder.measured(&self.schedule.cases[at], draft))?;
            }
        }
        Ok(())
    }

    /// The probes whose limits some kernel has passed.
    fn doubted_probes(&self) -> Vec<usize> {
        let open = self.schedule.open.iter().enumerate();
        let (places, mut records): (Vec<_>, Vec<_>) =
            open.filter_map(|(at, open)| Some((at, open.as_ref()?.draft.clone()?))).unzip();
        if places.is_empty() {
            return places;
        }
        records.extend_from_slice(&self.recorder.outcome.records);
        self.runner
            .reporter
            .passed_probes(&records)
            .into_iter()
            .filter_map(|at| places.get(at).copied())
            .collect()
    }

    /// Visits these cases, and returns whether the study can go on.
    fn pass(&mut self, pass: usize, mut waiting: &[usize], is_first: &mut bool) -> Result<bool> {
        while !waiting.is_empty() {
            let before = waiting.len();
            let batch = self.gather(pass, &mut waiting, *is_first);
            if waiting.len() == before || !self.interleave(pass, batch, std::mem::take(is_first))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Prepares and warms up the next cases, for as long as memory and time can hold them all.
    /// The first case of a study is taken however long it is, so that a resumed study advances.
    fn gather(&mut self, pass: usize, waiting: &mut &[usize], is_first: bool) -> Batch<'a> {
        let (runner, cases) = (self.runner, self.schedule.cases);
        let (budget, mut batch) = (self.schedule.budgets(pass, runner.now()), Batch::new());
        while let Some(&at) = waiting.first().filter(|&&at| runner.admits(&batch, &cases[at])) {
            self.recorder.working(&cases[at], self.schedule.visits_left());
            let history = self.schedule.open[at].as_ref().map(|open| open.history.clone());
            match runner.start(&cases[at], history.unwrap_or_default(), &batch, budget(&cases[at]))
            {
                Err(error) => self.fail(at, error),
                Ok(new) => {
                    let needed = still_needed(&batch) + new.samples.still_needed();
                    let must_take = new.samples.is_sufficient() || (is_first && batch.is_empty());
                    if !must_take && !runner.has_time_for(needed) {
                        break;
                    }
                    batch.push((at, new));
                }
            }
            *waiting = &waiting[1..];
        }
        batch
    }

    /// Gives each case a turn a round, and ends its visit when it has had enough. A tight case keeps
    /// its rivals company until they are tight too. Returns whether the study can go on.
    fn interleave(&mut self, pass: usize, mut batch: Batch, is_first: bool) -> Result<bool> {
        loop {
            let settled =
                batch.iter().all(|(_, m)| m.samples.is_exhausted() || m.samples.is_tight());
            // Records keep the order of their cases.
            let ended = batch.iter().take_while(|(_, m)| settled || m.samples.is_exhausted());
            for ended in batch.drain(..ended.count()) {
                self.finish(pass, ended)?;
            }
            if batch.is_empty() {
                return Ok(true);
            }
            if !self.round(&mut batch) {
                // Samples too few for an interval are kept only if no later attempt would get more.
                let hopeless = is_first && batch.len() == 1 && !self.runner.must_stop();
                let usable = |(_, m): &(usize, Measurement)| {
                    let any = m.case.repetition.repeats.is_none() && m.samples.has_run();
                    m.samples.is_sufficient() || (hopeless && any)
                };
                batch.into_iter().filter(usable).try_for_each(|ended| self.finish(pass, ended))?;
                return Ok(false);
            }
        }
    }

    /// Returns whether every case had its turn.
    fn round(&mut self, batch: &mut Batch) -> bool {
        let (mut in_time, left) = (true, self.schedule.visits_left());
        batch.retain_mut(|(at, measurement)| {
            if measurement.samples.is_exhausted() {
                return true;
            }
            in_time = in_time && self.runner.has_time_for(measurement.samples.pace());
            if !in_time {
                return true;
            }
            self.recorder.working(measurement.case, left);
            measurement.turn().map_err(|error| self.fail(*at, error)).is_ok()
        });
        in_time
    }

    /// Checks a visit's result, and records the case or leaves it open.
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
        let waiting = wait_policy_name(runner.wait_policy);
        record.metrics.extend(waiting.map(|name| ("wait_policy".into(), name.into())));
        let (samples, passes) = (&measurement.samples, self.schedule.visits);
        disturbance.filter(|_| samples.is_last()).inspect(|&cause| self.recorder.disturbed(cause));
        // A limit waits for the kernels, which may show that it has to be taken again.
        let is_held = passes > 1 && pass <= passes && runner.reporter.limit_in(&record).is_some();
        if record.check.passed && (is_held || !samples.is_last()) {
            let draft = (samples.is_last() || samples.has_interval()).then_some(record);
            self.schedule.open[at] = Some(Open { history: samples.history.clone(), draft });
            return self.recorder.visited(case, &samples.history);
        }
        self.schedule.open[at] = None;
        // The files come first, since a closed pipe ends the study.
        let written = measurement.write_outputs(&runner.outputs);
        runner.ranks.agree(self.recorder.measured(case, record))?;
        written.unwrap_or_else(|error| self.recorder.failed(case, error));
        Ok(())
    }

    fn fail(&mut self, at: usize, error: anyhow::Error) {
        self.schedule.open[at] = None;
        self.recorder.failed(&self.schedule.cases[at], error);
    }
}
