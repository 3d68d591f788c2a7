//! A team that the cases of a batch share, and the yardstick that is timed on it between their turns.

use std::cell::{Cell, RefCell};

use anyhow::Result;

use super::disturbance::UsageReader;
use crate::affinity::Team;
use crate::kernels::probes::yardstick::{self, Reading};
use crate::record::Yardstick;

/// Keeps the yardstick to a small part of the time, and from cooling the caches before most short runs.
const SECONDS_BETWEEN_READINGS: f64 = 0.05;
/// The same between the runs of a user's program, to which we must add next to nothing.
const SECONDS_BETWEEN_READINGS_OUTSIDE: f64 = 3.0;

pub struct SharedTeam {
    pub team: Team,
    yardstick: Option<yardstick::Yardstick>,
    /// The readings that had their CPUs to themselves, and the others.
    clean: RefCell<Vec<Yardstick>>,
    disturbed: RefCell<Vec<Yardstick>>,
    last_read_at: Cell<f64>,
    seconds_between: f64,
}

impl SharedTeam {
    /// Goes without a yardstick if there is no memory for one.
    pub fn new(team: Team, takes_yardstick: bool, is_for_program: bool) -> Self {
        let yardstick = takes_yardstick.then(|| yardstick::Yardstick::new(&team).ok()).flatten();
        let (clean, disturbed) = Default::default();
        let seconds_between = if is_for_program {
            SECONDS_BETWEEN_READINGS_OUTSIDE
        } else {
            SECONDS_BETWEEN_READINGS
        };
        Self {
            team,
            yardstick,
            clean,
            disturbed,
            seconds_between,
            last_read_at: f64::NEG_INFINITY.into(),
        }
    }

    /// Whether a reading is due at this time. The caller then takes it.
    pub fn claim_reading(&self, now: f64) -> bool {
        let is_due = now - self.last_read_at.get() >= self.seconds_between;
        if is_due {
            self.last_read_at.set(now);
        }
        is_due
    }

    pub fn read_yardstick(&self, read_usage: Option<UsageReader>) -> Result<()> {
        let Some(yardstick) = &self.yardstick else { return Ok(()) };
        let usage = || read_usage.map(|read| read(&self.team, 0.0)).transpose();
        let (before, start) = (usage()?, self.team.now());
        let Reading { arithmetic, cache, memory, scalar, signals } = yardstick.read(&self.team)?;
        let seconds = (self.team.now() - start).as_secs_f64();
        let cause = before.zip(usage()?).and_then(|(before, after)| {
            // Its rates are sums over the threads, so none holds up another.
            let busy = vec![seconds; self.team.threads()];
            after.cause_since(&before, seconds, &busy, after.faults_since(&before))
        });
        let readings = if cause.is_none() { &self.clean } else { &self.disturbed };
        readings.borrow_mut().push(Yardstick { arithmetic, cache, memory, scalar, signals });
        Ok(())
    }

    /// The machine's speed so far. Lost CPU time is counted apart, and must not count here again.
    pub fn yardstick(&self) -> Option<Yardstick> {
        Yardstick::mean(&self.clean.borrow())
            .or_else(|| Yardstick::best_of_disturbed(&self.disturbed.borrow()))
    }
}
