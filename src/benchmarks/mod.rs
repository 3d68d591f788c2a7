//! A folder for each benchmark: its options, presets, problem, check, metrics and charts.

mod airfoil;
mod barnes_hut;
mod fifer;
mod jacobi;
mod layout;
mod moldyn;
mod probes;
#[cfg(target_os = "linux")]
pub mod run;
mod scatter;
mod shared;
mod sph;
mod strassen;
mod vortex;

pub use probes::{
    CPU_NODES, LATENCY_CPUS, LATENCY_NANOSECONDS, MEMORY_NODES, NANOSECONDS,
    NODE_GBYTES_PER_SECOND, all as probes,
};

use crate::harness::entry::Entry;
use crate::kernels::locality::moldyn::Moldyn;
use crate::kernels::locality::sph::Sph;
use shared::particles::Particles;

/// Every benchmark but the probes, in the order in which `manycore bench` runs them.
pub fn kernels() -> Vec<Entry> {
    vec![
        Entry::of::<strassen::Product>(),
        Entry::of::<jacobi::Solve>(),
        Entry::of::<barnes_hut::Run>(),
        Entry::of::<Particles<Moldyn>>(),
        Entry::of::<Particles<Sph>>(),
        Entry::of::<scatter::Run>(),
        Entry::of::<layout::Diffusion>(),
        Entry::of::<vortex::Run>(),
        Entry::of::<airfoil::Run>(),
        Entry::of::<fifer::Run>(),
        #[cfg(target_os = "linux")]
        Entry::of::<run::Run>(),
    ]
}
