//! A simulated machine, and the runs of a case on it.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::json;

use super::{Case, Trial};
use crate::affinity::hidden::{Account, LeastTimes, Model};
use crate::affinity::{Team, Topology};
use crate::data::memory::{Census, MemoryPolicy};
use crate::record::{Fields, Simulated, fields};

/// Where threads poll: the most flops that a core may do while a signal is on its way, and the
/// widest ratio between its throughputs. Real machines stay within 1e5 and 8.
const MOST_FLOPS_A_SIGNAL: f64 = 2e6;
const WIDEST_THROUGHPUTS: f64 = 16.0;

/// All that the model takes as given. `None` is no limit.
#[derive(Clone, Debug, Serialize)]
pub struct Rates {
    /// The FMA peak in f64 of a simulated core, and of a real one.
    pub core_gflops: f64,
    pub host_core_gflops: f64,
    /// A core's throughput with 1, 2, 3… busy threads.
    pub core_throughput: Vec<f64>,
    pub node_gbytes_per_second: Option<f64>,
    pub core_gbytes_per_second: Option<f64>,
    pub core_latency_ns: f64,
    pub l3_latency_ns: f64,
    pub package_latency_ns: f64,
    pub far_latency_ns: f64,
}

#[derive(Debug)]
pub struct SimulatedMachine {
    pub name: String,
    pub model: Model,
    rates: Rates,
}

impl SimulatedMachine {
    /// Threads take turns on `real_cpu`, or else run on the CPUs that they simulate.
    pub fn new(name: String, topology: Topology, rates: Rates, real_cpu: Option<usize>) -> Self {
        let Rates { core_latency_ns, l3_latency_ns, package_latency_ns, far_latency_ns, .. } =
            rates;
        let model = Model {
            topology,
            slowdown: rates.host_core_gflops / rates.core_gflops,
            throughput: rates.core_throughput.clone(),
            latency: [core_latency_ns, l3_latency_ns, package_latency_ns, far_latency_ns],
            real_cpu,
            fake_clock: None,
        };
        Self { name, model, rates }
    }

    pub fn described(&self) -> Simulated {
        Simulated { machine: self.name.clone(), rates: fields(json!(self.rates)) }
    }

    /// Refuses rates at which threads that poll would take all but for ever. They really do all
    /// the work that fits in the virtual time for which another thread is held up.
    pub(super) fn check_polling(&self) -> Result<()> {
        let throughputs = || self.rates.core_throughput.iter().copied();
        let (least, most) =
            (throughputs().fold(f64::MAX, f64::min), throughputs().fold(0.0, f64::max));
        ensure!(
            most <= WIDEST_THROUGHPUTS * least,
            "keep the values of core_throughput within a factor of {WIDEST_THROUGHPUTS}"
        );
        let gflops = self.rates.core_gflops * most;
        let longest = MOST_FLOPS_A_SIGNAL / gflops;
        ensure!(
            self.model.latency.iter().all(|&latency| latency <= longest),
            "with cores of {gflops:.1} GFLOP/s, keep every latency within {longest:.1e} ns"
        );
        Ok(())
    }

    /// The least seconds in which memory can serve `bytes`, to threads that hold `held` bytes each.
    fn memory_seconds(&self, case: &Case, bytes: f64, held: &[f64]) -> f64 {
        let (cpus, all) = (self.model.cpus_of(&case.placement), held.iter().sum::<f64>());
        let in_use = self.model.topology.caches().iter().filter(|cache| {
            cache.level > 1 && cpus.iter().any(|cpu| cache.cpus.binary_search(&cpu.id).is_ok())
        });
        let missed = 1.0 - in_use.map(|cache| cache.bytes as f64).sum::<f64>() / all;
        if missed <= 0.0 || all == 0.0 {
            return 0.0;
        }
        let busiest = |part: &dyn Fn(usize) -> usize| {
            let mut shares = BTreeMap::<_, f64>::new();
            (0..).zip(held).for_each(|(at, own)| *shares.entry(part(at)).or_default() += own / all);
            shares.into_values().fold(0.0, f64::max)
        };
        let of_node = match case.memory_policy {
            MemoryPolicy::Node(_) => 1.0,
            MemoryPolicy::Interleave => 1.0 / case.placement.nodes().len() as f64,
            _ => busiest(&|thread| cpus[thread].numa),
        };
        let limits = [
            (of_node, self.rates.node_gbytes_per_second),
            (busiest(&|thread| cpus[thread].core), self.rates.core_gbytes_per_second),
        ];
        let times = limits.into_iter().filter_map(|(share, rate)| Some(share / rate?));
        times.fold(0.0, f64::max) * missed * bytes / 1e9
    }
}

/// One run in virtual time.
#[derive(Clone, Copy)]
pub(super) struct VirtualRun {
    account: Account,
    /// What memory's bandwidth adds.
    pub memory: f64,
}

impl VirtualRun {
    /// Runs `trial`. Gives no virtual run for a case that is measured.
    pub fn of(
        case: &Case,
        team: &Team,
        trial: &mut dyn Trial,
        least: &mut LeastTimes,
    ) -> (Result<()>, Option<Self>) {
        let (ran, account) = team.simulate(least, || trial.run(team));
        let run = account.zip(case.simulated.as_ref()).map(|(account, machine)| {
            let mut census = Census::new(team);
            trial.list_pages(&mut census);
            let floor =
                machine.memory_seconds(case, trial.bytes_moved(), &census.bytes_by_thread());
            Self { account, memory: (floor - Self { account, memory: 0.0 }.seconds()).max(0.0) }
        });
        (ran, run)
    }

    fn parts(self) -> [(&'static str, f64); 6] {
        let Account { work, serial, imbalance, signals, shared_cores } = self.account;
        [
            ("work", work),
            ("serial", serial),
            ("imbalance", imbalance),
            ("signals", signals),
            ("shared_cores", shared_cores),
            ("memory", self.memory),
        ]
    }

    pub fn seconds(self) -> f64 {
        self.parts().iter().map(|(_, seconds)| seconds).sum()
    }

    /// The metric of its parts.
    pub fn time_split(self) -> (String, serde_json::Value) {
        let parts = self.parts().map(|(name, seconds)| (name.to_owned(), seconds.max(0.0).into()));
        ("time_split".into(), Fields::from_iter(parts).into())
    }
}
