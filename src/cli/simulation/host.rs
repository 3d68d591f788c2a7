//! This machine's rates, from brief runs of the probes.

use anyhow::{Context, Result, ensure};
use itertools::Itertools;

use super::machines::ASSUMED_LATENCIES;
use crate::affinity::{Cpu, Distance, Placement, Team, Topology};
use crate::benchmarks::{NANOSECONDS, probes};
use crate::distributed::Job;
use crate::harness::Scale;
use crate::kernels::probes::yardstick::Yardstick;
use crate::record::Metric;
use crate::record::metrics::RATE;

const RUNS: usize = 5;
/// The peak scales every virtual time. Of many runs that are far shorter than a time slice, some
/// are clean on a busy machine too.
const FMA: &str = "fma --size 4M";
const FMA_RUNS: usize = 25;

pub struct Host<'a>(pub &'a Topology);

impl Host<'_> {
    pub fn core_gflops(&self) -> Result<f64> {
        self.probe(FMA, &[self.first()], RATE)
    }

    /// A core's throughput with 1, 2, … busy threads, as a share of the `peak` of one.
    pub fn core_throughput(&self, peak: f64) -> Result<Vec<f64>> {
        let siblings = self.cpus(|cpu| cpu.core == self.first().core);
        let shared =
            (2..=siblings.len()).map(|busy| Ok(self.probe(FMA, &siblings[..busy], RATE)? / peak));
        [Ok(1.0)].into_iter().chain(shared).collect()
    }

    /// The GB/s that a core reads from memory, in a few milliseconds.
    pub fn core_bandwidth(&self) -> Result<f64> {
        let team = Team::new(&Placement::explicit(self.0, &[self.first().id], 1)?)?;
        let yardstick = Yardstick::new(&team)?;
        Ok((0..RUNS)
            .map(|_| yardstick.read(&team))
            .fold_ok(0.0, |best, reading| reading.memory.max(best))?)
    }

    /// The same by the probe; and the cores of a NUMA node, with the GB/s that they read together.
    pub fn bandwidths(&self) -> Result<(f64, (usize, f64))> {
        let node = self.cpus(|cpu| cpu.numa == self.first().numa);
        let cores = node.into_iter().unique_by(|cpu| cpu.core).collect_vec();
        let [lone, all] = [&cores[..1], &cores].map(|cpus| self.probe("bandwidth", cpus, RATE));
        Ok((lone?, (cores.len(), all?)))
    }

    /// Nanoseconds by distance. One that is assumed is no less than any nearer one.
    pub fn latencies(&self) -> Result<[f64; 4]> {
        let (mut latencies, mut nearer) = (ASSUMED_LATENCIES, 0.0);
        let distances = [Distance::Core, Distance::L3, Distance::Package, Distance::Beyond];
        for (apart, latency) in distances.into_iter().zip(&mut latencies) {
            let is_apart = |cpu: &&Cpu| self.first().distance_to(cpu) == apart;
            *latency = match self.0.cpus()[1..].iter().find(is_apart) {
                Some(other) => {
                    self.probe("latency --size 2000", &[self.first(), other], NANOSECONDS)?
                }
                None => latency.max(nearer),
            };
            nearer = *latency;
        }
        Ok(latencies)
    }

    fn first(&self) -> &Cpu {
        &self.0.cpus()[0]
    }

    fn cpus(&self, keep: impl Fn(&&Cpu) -> bool) -> Vec<&Cpu> {
        self.0.cpus().iter().filter(keep).collect()
    }

    /// A metric of a probe's fastest run on `cpus`.
    fn probe(&self, command: &str, cpus: &[&Cpu], metric: Metric<f64>) -> Result<f64> {
        let words = command.split(' ').collect_vec();
        let probe =
            probes().into_iter().find(|probe| probe.name() == words[0]).expect("a probe's name");
        let workloads = probe.workloads(
            &probe.command().try_get_matches_from(&words)?,
            0,
            Scale::of(self.0),
            false,
        )?;
        let ids = cpus.iter().map(|cpu| cpu.id).collect_vec();
        let team = Team::new(&Placement::explicit(self.0, &ids, ids.len())?)?;
        let (mut trial, mut fastest) = (workloads[0].prepare(&Job::alone(&team))?, f64::INFINITY);
        for _ in 0..if command == FMA { FMA_RUNS } else { RUNS } {
            let start = team.now();
            trial.run(&team)?;
            fastest = fastest.min((team.now() - start).as_secs_f64());
        }
        let found = trial.assess(&team, fastest)?;
        ensure!(found.check.passed, "this machine failed the check of `{command}`");
        let value = if metric.name == RATE.name {
            Some(found.rate)
        } else {
            found.metrics[metric.name].as_f64()
        };
        value.with_context(|| format!("`{command}` measured nothing on this machine"))
    }
}
