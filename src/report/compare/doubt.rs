//! Whether the machine, and not the program, could have changed a case's time.

use itertools::Itertools;
use statrs::statistics::Statistics;

use crate::record::statistics::{deviations_among, quantile};
use crate::report::case::Case;

/// A kernel leans on more of a core than any one part of the yardstick does. Beside other tenants
/// its time has moved by up to this power of the yardstick's.
const SENSITIVITY: f64 = 2.0;
/// A signal's time varies this much with the address of its cache line. Past that, the CPUs have moved.
const SIGNAL_SPREAD: f64 = 1.3;
/// This share of the deviations that are found from three visits a side lie below the true one.
const UNBIASED_RANK: f64 = 0.6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Doubt {
    Disturbed,
    MachineChanged,
    Drift,
}

/// Weighs the changes of one comparison.
pub struct Sceptic {
    /// A middling case's drift. A case's own few visits may agree by chance.
    usual_drift: f64,
    /// The standard errors that no case passes by chance.
    deviations: f64,
}

impl Sceptic {
    pub fn new(pairs: &[[&Case; 2]]) -> Self {
        let drifts = pairs.iter().filter_map(|&pair| drift(pair)).collect_vec();
        let visits = pairs.iter().flatten().map(|case| case.visits().len().saturating_sub(1));
        Self {
            usual_drift: quantile(&drifts, UNBIASED_RANK),
            deviations: deviations_among(pairs.len(), visits.sum()),
        }
    }

    /// Of the finding that `slow` takes longer than `fast`. Changes are logarithms of ratios.
    pub fn doubt(&self, fast: &Case, slow: &Case) -> Option<Doubt> {
        if fast.disturbance().or(slow.disturbance()).is_some() {
            return Some(Doubt::Disturbed);
        }
        let change = log_medians(slow).mean() - log_medians(fast).mean();
        let machine = machine_change(fast, slow)?;
        let visits: f64 = [fast, slow].iter().map(|case| 1.0 / case.visits().len() as f64).sum();
        let spread = drift([fast, slow]).map_or(0.0, |own| own.max(self.usual_drift));
        let drift = self.deviations * spread * visits.sqrt();
        (change <= machine.hypot(drift)).then_some(if machine > drift {
            Doubt::MachineChanged
        } else {
            Doubt::Drift
        })
    }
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
    let signals =
        before.signals.zip(after.signals).map_or(0.0, |(before, after)| (before / after).ln());
    // CPUs that lie further apart signal more slowly, and share less: either way may be the slower.
    let signals =
        if slow.profile.only_signals { signals } else { signals.abs() - SIGNAL_SPREAD.ln() };
    Some(SENSITIVITY * parts.map(f64::ln).into_iter().fold(signals.max(0.0), f64::max))
}

/// The standard deviation of a visit's median, within each of two runs that have several.
fn drift(pair: [&Case; 2]) -> Option<f64> {
    let variance = |case| Some(log_medians(case).variance()).filter(|own| own.is_finite());
    let variances = pair.into_iter().filter_map(variance).collect_vec();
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
                "One side got too few clean samples. Run it again with nothing else on its CPUs."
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
