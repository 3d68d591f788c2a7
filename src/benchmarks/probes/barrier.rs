//! The cost of a barrier, and of starting and ending a parallel region.

use anyhow::Result;
use serde_json::{Value, json};

use super::common::{NANOSECONDS, Presets, SIGNALS, bookkeeping, busy_cpus, every, worst};
use crate::affinity::Team;
use crate::distributed::Job;
use crate::harness::{
    Assessment, Axis, Benchmark, Description, Preset, Request, Scale, Study, Trial,
};
use crate::kernels::probes::sync::{SyncCounts, barriers, regions};
use crate::record::Check;
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{self, Figure, Plot, Point};
use crate::report::group;
use crate::report::profile::Profile;

/// Roughly how much longer a barrier or region takes when it goes through the scheduler.
const SCHEDULER_SLOWDOWN: usize = 64;
const HELP: &str = "--size is the number of arrivals in a run: barriers, or regions, times threads.\n\n\
           Example:\n  manycore barrier --threads sweep --variant barrier,region";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Construct {
    Barrier,
    Region,
}

pub struct Barrier {
    variant: Construct,
    size: usize,
}

impl Benchmark for Barrier {
    type Options = ();
    type Variant = Construct;

    fn describe() -> Description {
        let profile = Profile { charts: cost, ..SIGNALS };
        Description {
            examples: HELP,
            profile,
            ..Description::new("barrier", "Cost of a barrier and of a parallel region")
        }
    }

    fn variants() -> Vec<(&'static str, Construct)> {
        vec![("barrier", Construct::Barrier), ("region", Construct::Region)]
    }

    fn workloads(_: (), request: &Request<Construct>) -> Result<Vec<Self>> {
        Ok(every(request, 400_000, |variant, size| Self { variant, size }))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        Presets {
            axes: &[Axis::Threads],
            variants: "all",
            smoke: "--size 256",
            simulated: Some("--variant barrier,region --size 20k"),
        }
        .studies(preset, scale)
    }

    fn variant(&self) -> Construct {
        self.variant
    }

    fn params(&self) -> Value {
        json!({ "size": self.size })
    }

    fn memory(&self, threads: usize) -> u64 {
        bookkeeping(threads)
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        Ok(Box::new(Syncs::new(job.team, self.variant, self.size)))
    }
}

struct Syncs {
    is_region: bool,
    count: usize,
    counts: Vec<SyncCounts>,
}

impl Syncs {
    fn new(team: &Team, variant: Construct, size: usize) -> Self {
        let slowdown = if team.threads() > busy_cpus(team) { SCHEDULER_SLOWDOWN } else { 1 };
        let count = size.div_ceil(team.threads() * slowdown);
        Self { is_region: variant == Construct::Region, count, counts: Vec::new() }
    }
}

impl Trial for Syncs {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.counts = match self.is_region {
            true => regions(team, self.count)?,
            false => barriers(team, self.count, |worker| worker.barrier())?,
        };
        Ok(())
    }

    fn assess(&mut self, _: &Team, seconds: f64) -> Result<Assessment> {
        let faults =
            |seen: &SyncCounts| (seen.completed.abs_diff(self.count) + seen.premature) as f64;
        let check = Check::new(worst(self.counts.iter().map(faults)), 0.0);
        let nanoseconds = 1e9 * seconds / self.count as f64;
        let metrics = [NANOSECONDS.is(nanoseconds), ("count".into(), json!(self.count))];
        Ok(Assessment::new(check, 1e3 / nanoseconds, "M/s").with(metrics))
    }
}

fn cost(cases: &[&Case]) -> Vec<Figure> {
    let caption = "One barrier inside a parallel region, and one empty region.";
    let sets = Sets::new(group::sweeps(cases), &["threads"]);
    let series =
        sets.series(|case| Some(Point::at(case.threads as f64, case.number(NANOSECONDS)?)));
    let (x, y) = (draw::Axis::swept("threads"), draw::Axis::powers(10.0, "nanoseconds"));
    Plot::lines(sets.heading("cost", caption), x, y, series).figures()
}

#[cfg(test)]
mod tests {
    use super::super::tests::{passes, team};
    use super::*;
    use crate::affinity::{Policy, ReadyFlag};

    #[test]
    fn the_check_sees_a_missed_barrier_or_region() {
        let team = team(Policy::None, 3);
        for variant in Barrier::variants().into_iter().map(|(_, variant)| variant) {
            let mut trial = Syncs { count: 70, ..Syncs::new(&team, variant, 1) };
            trial.run(&team).unwrap();
            assert!(passes(&mut trial, &team));
            trial.counts[2].completed -= 1;
            assert!(!passes(&mut trial, &team));
        }
    }

    #[test]
    fn the_check_sees_a_barrier_that_lets_a_thread_run_ahead() {
        let (team, calls) = (team(Policy::None, 2), ReadyFlag::default());
        let counts = barriers(&team, 100, |worker| match worker.index() {
            0 => calls.publish(calls.generation() + 1),
            _ => worker.wait_for(&calls, 100),
        });
        let mut trial = Syncs { is_region: false, count: 100, counts: counts.unwrap() };
        assert!(!passes(&mut trial, &team));
    }
}
