//! The benchmarks: options, problem set-up, check and metrics of each.

mod airfoil;
mod barnes_hut;
mod fifer;
mod jacobi;
mod layout;
mod ledger;
mod locality;
mod particles;
mod probes;
mod scatter;
mod strassen;
mod support;
mod vortex;

use crate::suite::Benchmark;

/// Every benchmark, in the order in which `manycore bench` runs them.
pub const ALL: &[&dyn Benchmark] = &[
    &probes::FMA,
    &probes::BANDWIDTH,
    &probes::CACHE,
    &probes::BARRIER,
    &probes::LATENCY,
    &probes::NUMA,
    &strassen::StrassenBenchmark,
    &jacobi::JacobiBenchmark,
    &barnes_hut::BarnesHutBenchmark,
    &particles::MOLDYN,
    &particles::SPH,
    &scatter::ScatterBenchmark,
    &layout::LayoutBenchmark,
    &vortex::VortexBenchmark,
    &airfoil::AirfoilBenchmark,
    &fifer::FiferBenchmark,
];

#[cfg(test)]
#[test]
fn the_report_knows_each_default_variant() {
    for benchmark in ALL {
        let known = crate::report::default_variant(benchmark.name());
        assert!(known.is_none_or(|known| known == benchmark.variants()[0]), "{}", benchmark.name());
    }
}
