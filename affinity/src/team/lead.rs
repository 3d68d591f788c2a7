//! A series of regions that worker 0 starts, while the others stay awake.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam::utils::CachePadded;

use super::{ENCLOSING, LEADING, Team, TeamError};

impl Team {
    /// Runs `series` on worker 0, as OpenMP runs a program on its primary thread. The others poll
    /// for the regions that it starts, unless the team is oversubscribed.
    ///
    /// Waking a sleeping team takes a system call for each worker, which on a large machine can
    /// outlast a short region. A series pays that once.
    ///
    /// ```
    /// use manycore_affinity::{Placement, Team, TeamError};
    ///
    /// let team = Team::new(&Placement::unpinned(2))?;
    /// let percentages = team.lead(|| {
    ///     let counts = team.region(|worker| worker.share(5).len())?;
    ///     let total: usize = counts.iter().sum();
    ///     team.region(|worker| 100 * counts[worker.index()] / total)
    /// })?;
    /// assert_eq!(percentages, [60, 40]);
    /// # Ok::<(), TeamError>(())
    /// ```
    pub fn lead<R: Send, E: From<TeamError> + Send>(
        &self,
        series: impl FnOnce() -> Result<R, E> + Send,
    ) -> Result<R, E> {
        if self.is_led_by_this_thread() {
            return series();
        }
        let (mut series, mut outcome) = (Some(series), None);
        self.run_series(&mut || outcome = series.take().map(|series| series()))?;
        outcome.expect("worker 0 ran the series")
    }

    pub(super) fn is_led_by_this_thread(&self) -> bool {
        LEADING.get() == Some(self.address())
    }

    fn run_series(&self, series: &mut (dyn FnMut() + Send)) -> Result<(), TeamError> {
        let (_turn, enclosing) = self.take_turn()?;
        // Relaxed: the flag only ends the polling, and publishes nothing.
        let (series, ended) = (Mutex::new(series), CachePadded::new(AtomicBool::new(false)));
        let outcomes = self.pool.broadcast(|index| {
            if index > 0 {
                self.pool.serve_while(|| self.spins && !ended.load(Relaxed));
                return Ok(());
            }
            ENCLOSING.set(enclosing.clone());
            LEADING.set(Some(self.address()));
            let mut series = series.lock().expect("only worker 0 locks it");
            let outcome = catch_unwind(AssertUnwindSafe(&mut *series));
            LEADING.set(None);
            ended.store(true, Relaxed);
            outcome
        });
        outcomes.into_iter().try_for_each(|outcome| outcome.map_err(|panic| resume_unwind(panic)))
    }
}
