//! What the report adds for particular benchmarks, one to a file.

mod airfoil;
mod barnes_hut;
mod fifer;
mod jacobi;
mod locality;
mod probes;
mod strassen;
mod vortex;

use serde::de::DeserializeOwned;

use super::case::Case;
use super::profile::Profile;

pub const PROFILES: &[Profile] = &[
    strassen::PROFILE,
    jacobi::PROFILE,
    barnes_hut::PROFILE,
    locality::MOLDYN,
    locality::SPH,
    locality::SCATTER,
    locality::LAYOUT,
    vortex::PROFILE,
    airfoil::PROFILE,
    fifer::PROFILE,
    probes::FMA,
    probes::BANDWIDTH,
    probes::CACHE,
    probes::BARRIER,
    probes::LATENCY,
    probes::NUMA,
];

/// A metric that has more shape than one number, if the record has it in that shape.
fn metric<T: DeserializeOwned>(case: &Case, name: &str) -> Option<T> {
    T::deserialize(case.metrics.get(name)?).ok()
}
