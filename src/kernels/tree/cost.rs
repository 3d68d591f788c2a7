//! What an evaluation cost.

use std::ops::Range;
use std::time::Duration;

/// The time that each phase took.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Phases {
    /// Finding the bounding box.
    pub bounds: Duration,
    /// Computing Morton keys.
    pub keys: Duration,
    /// Sorting the keys and moving the bodies.
    pub sort: Duration,
    /// Building the tree and its moments.
    pub tree: Duration,
    /// Cutting the zones.
    pub zones: Duration,
    /// Computing the forces.
    pub walk: Duration,
    /// Kicking and drifting.
    pub update: Duration,
}

/// One thread's part in one walk.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Work {
    /// The bodies and cells that acted on its bodies. Those of a cost zone all count for the zone's
    /// own thread, even where they were stolen.
    pub interactions: u64,
    /// How long it took.
    pub time: Duration,
    /// The first of its bodies whose force is not finite.
    pub(crate) failed: Option<usize>,
}

impl Work {
    /// Of the bodies at `places`, untimed. `read` gives a result's interactions and its values.
    #[inline]
    pub(crate) fn of<F, const N: usize>(
        places: Range<usize>,
        results: &[F],
        read: impl Fn(&F) -> (u64, [f64; N]),
    ) -> Self {
        let mut work = Self::default();
        for (place, (interactions, values)) in places.zip(results.iter().map(read)) {
            work.interactions += interactions;
            if !values.iter().sum::<f64>().is_finite() {
                work.failed.get_or_insert(place);
            }
        }
        work
    }
}

/// What one force evaluation or one step cost.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Cost {
    /// By phase.
    pub phases: Phases,
    /// The walk, by thread.
    pub work: Vec<Work>,
}

impl Cost {
    /// The place of the first body whose result is not finite.
    pub(crate) fn first_failure(&self) -> Option<usize> {
        self.work.iter().filter_map(|work| work.failed).min()
    }
}
