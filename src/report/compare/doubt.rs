//! Whether the machine, and not the program, could have changed a case's time.

use itertools::Itertools;
use statrs::statistics::Statistics;

use crate::record::metrics::WAITING_SHARE;
use crate::record::statistics::{critical_t, quantile};
use crate::report::case::Case;

/// On a shared host, a kernel slows down by up to this power of the yardstick's slowdown, since it
/// uses more of a core than any one part of the yardstick does.
const SENSITIVITY: f64 = 2.0;
/// A signal's time varies this much with the address of its cache line. Past that, the CPUs have moved.
const SIGNAL_SPREAD: f64 = 1.3;
/// A thread that gets its CPU back finds its caches cold, which no count shows.
const COLD_CACHES: f64 = 1.25;
/// A disturbed case without `lost_seconds` is taken to have shared each CPU with one process.
const UNRECORDED_LOSS: f64 = 2.0;
/// Of standard deviations estimated from three visits a side, this share lie below the true one.
const UNBIASED_QUANTILE: f64 = 0.6;

/// Why a change is inconclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Doubt {
    Disturbed,
    MachineChanged,
    Drift,
}

/// How much of a change the noise in one comparison could explain.
pub struct NoiseModel {
    /// The drift of a typical case. It is a floor, since a case's own few visits may agree by chance.
    usual_drift: f64,
    /// The number of standard errors that no case should exceed by chance.
    critical_t: f64,
}

impl NoiseModel {
    pub fn new(pairs: &[[&Case; 2]]) -> Self {
        let drifts = pairs.iter().filter_map(|&pair| drift(pair)).collect_vec();
        let visits = pairs
            .iter()
            .flatten()
            .filter(|case| is_clean(case))
            .map(|case| case.visits().len().saturating_sub(1));
        Self {
            usual_drift: quantile(&drifts, UNBIASED_QUANTILE),
            critical_t: critical_t(pairs.len(), visits.sum()),
        }
    }

    /// Why noise could explain that `slow` takes longer than `fast`, if it could. Changes and
    /// allowances are logarithms of ratios.
    pub fn doubt(&self, fast: &Case, slow: &Case) -> Option<Doubt> {
        let (least, unrecorded) = least_undisturbed(slow);
        let measured = log_medians(slow).mean() - log_medians(fast).mean();
        let change = measured.min(least - most_undisturbed(fast));
        let (machine, drift) = machine_change(fast, slow)
            .map_or((0.0, 0.0), |machine| (machine, self.allowed_drift(fast, slow)));
        let allowance = unrecorded.hypot(machine).hypot(drift);
        let doubt = if !is_clean(slow) {
            Doubt::Disturbed
        } else if machine > drift {
            Doubt::MachineChanged
        } else {
            Doubt::Drift
        };
        // With nothing to allow for, the samples decide.
        let has_noise = allowance > 0.0 || !is_clean(slow);
        (has_noise && change <= allowance).then_some(doubt)
    }

    fn allowed_drift(&self, fast: &Case, slow: &Case) -> f64 {
        let visits: f64 = [fast, slow].iter().map(|case| 1.0 / case.visits().len() as f64).sum();
        let has_visits = [fast, slow].iter().any(|case| case.visits().len() > 1);
        let spread = drift([fast, slow]).unwrap_or(0.0);
        let spread = if has_visits { spread.max(self.usual_drift) } else { 0.0 };
        self.critical_t * spread * visits.sqrt()
    }
}

fn is_clean(case: &Case) -> bool {
    case.disturbance().is_none()
}

/// The logarithms of the least that a case's time could be undisturbed, and of the allowance for
/// a loss that its record does not give.
fn least_undisturbed(case: &Case) -> (f64, f64) {
    let measured = log_medians(case).mean();
    if is_clean(case) {
        return (measured, 0.0);
    }
    let (least, unrecorded) = match case.least_undisturbed() {
        // Signals stall for as long as any thread is off its CPU.
        _ if case.profile.only_signals => (f64::NEG_INFINITY, 0.0),
        // These are lower bounds, so a visit's high ones tell most. A whole visit may tell nothing.
        Some(visits) => {
            let highs = visits.iter().map(|least| quantile(least, 0.75)).collect_vec();
            (quantile(&highs, 0.5).ln().min(measured), 0.0)
        }
        None => {
            let working = 1.0 - case.number(WAITING_SHARE).unwrap_or(0.0).min(1.0);
            (measured + working.ln(), UNRECORDED_LOSS.ln())
        }
    };
    (least - COLD_CACHES.ln(), unrecorded)
}

/// The logarithm of the most that a case's time could be undisturbed. Its lower bounds subtract
/// both its waits and the losses within them, so the waiting time is added back twice.
fn most_undisturbed(case: &Case) -> f64 {
    let bound = || {
        let least = case.least_undisturbed()?.concat().into_iter().reduce(f64::max)?;
        let waiting = case.number(WAITING_SHARE)? * case.seconds.median;
        (least > 0.0).then(|| (least + 2.0 * waiting).ln())
    };
    log_medians(case).mean().min(bound().unwrap_or(f64::INFINITY))
}

/// How much of a slowdown the yardsticks could explain, if both cases have one.
fn machine_change(fast: &Case, slow: &Case) -> Option<f64> {
    let (before, after) = (fast.yardstick()?, slow.yardstick()?);
    let parts = [
        before.arithmetic / after.arithmetic,
        before.scalar / after.scalar,
        before.cache / after.cache,
        before.memory / after.memory,
    ];
    // Beside other load, the time of a signal tells of that load and not of the machine.
    let signals = before.signals.zip(after.signals).filter(|_| is_clean(fast) && is_clean(slow));
    let signals = signals.map_or(0.0, |(before, after)| (before / after).ln());
    // CPUs that lie further apart signal more slowly, and share less: either way may be the slower.
    let signals =
        if slow.profile.only_signals { signals } else { signals.abs() - SIGNAL_SPREAD.ln() };
    Some(SENSITIVITY * parts.map(f64::ln).into_iter().fold(signals.max(0.0), f64::max))
}

/// The standard deviation of a visit's median, within each of two runs that have several. The
/// visits of a disturbed case differ by their losses, which are allowed for separately.
fn drift(pair: [&Case; 2]) -> Option<f64> {
    let variance =
        |case| Some(log_medians(case).variance()).filter(|variance| variance.is_finite());
    let variances =
        pair.into_iter().filter(|case| is_clean(case)).filter_map(variance).collect_vec();
    (!variances.is_empty()).then(|| variances.mean().sqrt())
}

fn log_medians(case: &Case) -> Vec<f64> {
    case.visits().into_iter().map(|(samples, _)| quantile(samples, 0.5).ln()).collect()
}

impl Doubt {
    pub fn words(self) -> &'static str {
        match self {
            Self::Disturbed => "inconclusive: disturbed",
            Self::MachineChanged => "inconclusive: machine changed",
            Self::Drift => "inconclusive: drift",
        }
    }

    /// What it means, and what would settle it.
    pub fn remedy(self) -> &'static str {
        match self {
            Self::Disturbed => {
                "The slower side lost enough CPU time to explain it. Run it again with nothing \
                 else on its CPUs."
            }
            Self::MachineChanged => {
                "The yardstick shows that the machine's own speed changed by enough to explain it. \
                 Run old and new again, one straight after the other."
            }
            Self::Drift => {
                "Times moved nearly as much within each run. Run both on a quieter machine, or \
                 these cases alone with a longer --budget."
            }
        }
    }
}
