//! Progress with the time remaining: a bar on a terminal, and a line a problem elsewhere.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::harness::console::{BARS, note};
use crate::harness::plan::Case;
use crate::report::text::duration;

/// How many visits the first guess of a visit's length counts as.
const GUESS_WEIGHT: f64 = 4.0;

/// Redraws only when told to, between runs: a ticking thread would disturb them.
pub struct Progress {
    bar: ProgressBar,
    visits: usize,
    done: usize,
    guess: f64,
    last_done_at: f64,
    problem: String,
}

impl Progress {
    /// `guess` is the seconds that a visit to a case is expected to take.
    pub fn new(visits: usize, guess: f64) -> Self {
        let style = ProgressStyle::with_template("{bar:24} {pos}/{len}, {wide_msg}");
        let bar = ProgressBar::with_draw_target(Some(visits as u64), ProgressDrawTarget::hidden());
        let bar = BARS.add(bar.with_style(style.expect("the template is valid")));
        Self { bar, visits, done: 0, guess, last_done_at: 0.0, problem: String::new() }
    }

    pub fn working(&mut self, case: &Case, visits_left: usize, now: f64) {
        self.advance(self.visits.saturating_sub(visits_left), now);
        let (problem, left) = (case.problem(), duration(self.seconds_left(now)));
        if !self.bar.is_hidden() {
            self.bar.set_message(format!("about {left} left: {problem}"));
        } else if self.visits > 1 && problem != self.problem {
            note(&format!("[{}/{}] about {left} left: {problem}", self.done, self.visits));
        }
        self.problem = problem;
    }

    fn advance(&mut self, done: usize, now: f64) {
        if done > self.done {
            (self.done, self.last_done_at) = (done, now);
            self.bar.set_position(done as u64);
        }
    }

    fn seconds_left(&self, now: f64) -> f64 {
        let weight = GUESS_WEIGHT + self.done as f64;
        let each = (GUESS_WEIGHT * self.guess + self.last_done_at) / weight;
        (each * (self.visits - self.done) as f64 - (now - self.last_done_at)).max(1.0)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_moves_from_the_guess_to_the_measured_pace() {
        let mut progress = Progress::new(104, 2.0);
        assert_eq!(duration(progress.seconds_left(8.0)), "3 min 20 s");
        progress.advance(4, 392.0);
        assert_eq!(duration(progress.seconds_left(392.0)), "1 h 23 min");
    }
}
