//! The cost of a barrier, and of starting and ending a parallel region.

use anyhow::Result;
use serde_json::json;

use super::common::{NANOSECONDS, Presets, SIGNALS, busy_cpus, worst};
use super::probe::Probe;
use crate::affinity::{Barrier, Team};
use crate::harness::{Assessment, Axis, Description, Effort, Pace, Scale, Trial};
use crate::kernels::probes::sync::{SyncCounts, barriers, regions};
use crate::record::Check;
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{self, Figure, Plot, Point};
use crate::report::group;
use crate::report::profile::Profile;
use crate::simd::Isa;

/// Roughly how much longer a barrier or region takes when it goes through the scheduler.
const SCHEDULER_SLOWDOWN: usize = 64;
const HELP: &str = "--size is the number of arrivals in a run: barriers, or regions, times threads.\n\n\
           Example:\n  manycore barrier --threads sweep --variant all";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Construct {
    Barrier,
    Region,
    /// A barrier that takes no notice of cores and caches.
    Flat,
}

pub struct Syncs {
    construct: Construct,
    flat: Barrier,
    count: usize,
    counts: Vec<SyncCounts>,
}

impl Probe for Syncs {
    type Variant = Construct;
    const DESCRIPTION: Description = Description {
        examples: HELP,
        profile: Profile { charts: cost, ..SIGNALS },
        ..Description::new("barrier", "Cost of a barrier and of a parallel region")
    };
    const VARIANTS: &[(&str, Construct)] = &[
        ("barrier", Construct::Barrier),
        ("region", Construct::Region),
        ("flat", Construct::Flat),
    ];

    fn default_size(_: Scale) -> usize {
        400_000
    }

    fn effort(construct: Construct, size: f64, _: Pace) -> Effort {
        Effort { run: size * if construct == Construct::Region { 1e-7 } else { 3e-8 }, set_up: 0.0 }
    }

    fn presets(_: Scale) -> Presets {
        Presets {
            axes: &[Axis::Threads],
            variants: "all",
            smoke: "--size 256",
            simulated: Some("--variant all --size 20k"),
        }
    }

    fn new(team: &Team, _: Isa, variant: Construct, size: usize) -> Result<Self> {
        let slowdown = if team.threads() > busy_cpus(team) { SCHEDULER_SLOWDOWN } else { 1 };
        let count = size.div_ceil(team.threads() * slowdown);
        Ok(Self {
            construct: variant,
            flat: Barrier::new(team.threads()),
            count,
            counts: Vec::new(),
        })
    }
}

impl Trial for Syncs {
    fn run(&mut self, team: &Team) -> Result<()> {
        self.counts = match self.construct {
            Construct::Region => regions(team, self.count)?,
            Construct::Barrier => barriers(team, self.count, |worker| worker.barrier())?,
            Construct::Flat => {
                barriers(team, self.count, |worker| self.flat.wait(worker, worker.index()))?
            }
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
        for &(_, variant) in Syncs::VARIANTS {
            let mut trial =
                Syncs { count: 70, ..Syncs::new(&team, Isa::default(), variant, 1).unwrap() };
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
        let mut trial = Syncs {
            construct: Construct::Barrier,
            flat: Barrier::new(2),
            count: 100,
            counts: counts.unwrap(),
        };
        assert!(!passes(&mut trial, &team));
    }
}
