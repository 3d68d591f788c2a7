//! A team's clock, which is virtual if the team is simulated. All of this is for use between regions.

use std::time::Duration;

use super::{Account, PastRuns, Simulation, Team, Trace};

#[doc(hidden)]
impl Team {
    /// The time since the team started.
    pub fn now(&self) -> Duration {
        let real = || self.dispatcher.region().epoch.elapsed();
        self.dispatcher.simulation().map_or_else(real, Simulation::now)
    }

    /// Names, for a trace, what the next regions do.
    pub fn phase(&self, name: &'static str) {
        let tracer = &self.dispatcher.region().tracer;
        if tracer.is_on() {
            tracer.set_phase(name);
        }
    }

    /// Calls `run`. On a simulated team, each CPU burst costs the least that it has in any
    /// of the `past` runs, and the account says where the time went.
    pub fn simulate<R>(
        &self,
        past: &mut PastRuns,
        run: impl FnOnce() -> R,
    ) -> (R, Option<Account>) {
        let Some(simulation) = self.dispatcher.simulation() else { return (run(), None) };
        let (result, account) = simulation.time(past, run);
        (result, Some(account))
    }

    /// Calls `run`, and notes what each thread does meanwhile.
    pub fn trace<R>(&self, run: impl FnOnce() -> R) -> (R, Trace) {
        let tracer = &self.dispatcher.region().tracer;
        tracer.start(self.now());
        (run(), tracer.stop(self.now()))
    }
}
