//! What an evaluation cost.

use std::time::Duration;

use super::Work;
use crate::kernels::shared::ordering::SortTimes;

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

impl Phases {
    /// Of a build that was `sorted` and then `built` so long after its start.
    pub(crate) fn of_build(
        SortTimes { bounds, keys }: SortTimes,
        sorted: Duration,
        built: Duration,
    ) -> Self {
        let sort = sorted.saturating_sub(bounds + keys);
        Self { bounds, keys, sort, tree: built - sorted, ..Self::default() }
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
