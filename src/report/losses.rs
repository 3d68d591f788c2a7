//! Where a simulated case loses time against perfect scaling.

use super::case::Case;

/// Each cause, with its part of the metric `time_split`.
pub const CAUSES: [(&str, &str); 6] = [
    ("serial work", "serial"),
    ("imbalance", "imbalance"),
    ("added work", "work"),
    ("signals", "signals"),
    ("shared cores", "shared_cores"),
    ("memory", "memory"),
];

/// Shares of a case's time, which add up to one.
pub struct Losses {
    /// The time of one thread, divided among all. Without such a run, all the work.
    pub useful: f64,
    /// Added work is negative where more threads do less in all.
    pub shares: [(&'static str, f64); 6],
}

impl Losses {
    pub fn of(case: &Case) -> Option<Self> {
        let part =
            |name: &str| Some(case.metric(&format!("time_split/{name}"))? / case.seconds.median);
        let work = part("work")?;
        let useful = case.speed_up.map_or(work, |speed_up| speed_up.value / case.threads as f64);
        let share = |(cause, name)| match name {
            "work" => (cause, work - useful),
            _ => (cause, part(name).unwrap_or(0.0)),
        };
        let mut shares = CAUSES.map(share);
        // What memory costs one thread is no loss of scaling.
        let excused = (-shares[2].1).clamp(0.0, shares[5].1.max(0.0));
        (shares[2].1, shares[5].1) = (shares[2].1 + excused, shares[5].1 - excused);
        Some(Self { useful, shares })
    }
}
