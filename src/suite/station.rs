//! A team that the cases of a batch share, and the yardstick that is timed on it between their turns.

use std::cell::{Cell, RefCell};

use anyhow::Result;

use crate::affinity::Team;
use crate::kernels::probes::yardstick::{self, Reading};
use crate::record::Yardstick;

/// Keeps the yardstick to a small part of the time, and from cooling the caches before most short runs.
const SECONDS_BETWEEN_READINGS: f64 = 0.05;

pub(super) struct Station {
    pub team: Team,
    yardstick: Option<yardstick::Yardstick>,
    readings: RefCell<Vec<Yardstick>>,
    read_at: Cell<f64>,
}

impl Station {
    /// One that has no memory to spare goes without a yardstick.
    pub fn new(team: Team, takes_yardstick: bool) -> Self {
        let yardstick = takes_yardstick.then(|| yardstick::Yardstick::new(&team).ok()).flatten();
        Self { team, yardstick, readings: RefCell::default(), read_at: f64::NEG_INFINITY.into() }
    }

    /// Whether a reading is due at this time. The caller then takes it.
    pub fn claims_reading(&self, now: f64) -> bool {
        let is_due = now - self.read_at.get() >= SECONDS_BETWEEN_READINGS;
        is_due.then(|| self.read_at.set(now)).is_some()
    }

    pub fn read(&self) -> Result<()> {
        if let Some(yardstick) = &self.yardstick {
            let Reading { arithmetic, cache, memory, scalar, signals } =
                yardstick.read(&self.team)?;
            self.readings.borrow_mut().push(Yardstick {
                arithmetic,
                cache,
                memory,
                scalar,
                signals,
            });
        }
        Ok(())
    }

    /// The mean of the readings so far.
    pub fn yardstick(&self) -> Option<Yardstick> {
        Yardstick::mean(&self.readings.borrow())
    }
}
