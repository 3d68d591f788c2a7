//! A benchmark whose runs only move a fake clock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::affinity::hidden::ThreadUsage;
use crate::affinity::{Placement, Team};
use crate::data::memory::MemoryPolicy;
use crate::distributed::Job;
use crate::harness::entry::Workload;
use crate::harness::measure::{Runner, StudyBudget, Usage};
use crate::harness::plan::{Case, Plan, Repetition, Sweep};
use crate::harness::session::{self, Outcome};
use crate::harness::store::Store;
use crate::harness::{Assessment, Benchmark, Description, Output, OutsideRun, Request, Trial};
use crate::record::{Check, Fields, Machine};
use crate::simd::Isa;

/// A value that the test and the team's thread 0 both reach.
#[derive(Default)]
pub struct Shared<T>(Mutex<T>);

impl<T: Clone + Default> Shared<T> {
    pub fn borrow(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }

    pub fn get(&self) -> T {
        self.borrow().clone()
    }

    pub fn set(&self, value: T) {
        *self.borrow() = value;
    }

    pub fn take(&self) -> T {
        std::mem::take(&mut self.borrow())
    }
}

/// What the fake trials share, and what they have done.
#[derive(Default)]
pub struct World {
    pub now: Shared<f64>,
    /// The variant of each run, in order, and the name of each file saved.
    pub runs: Shared<String>,
    /// The address of each prepared trial's team.
    pub teams: Shared<Vec<usize>>,
    pub interrupt_after: Shared<Option<usize>>,
    pub interrupted: AtomicBool,
    /// The seconds for which other processes have had the CPU.
    lost: Shared<f64>,
}

#[derive(Clone)]
pub struct Fake {
    pub world: Arc<World>,
    pub variant: &'static str,
    pub size: usize,
    /// The lengths of its runs, in a cycle.
    pub seconds: Vec<f64>,
    pub error: f64,
    pub converges: bool,
    pub breaks_at: Option<usize>,
    /// The runs of the whole world that other load disturbs, by their number.
    pub is_disturbed: fn(usize) -> bool,
    pub metrics: Fields,
    /// Set up anew, it takes this many times as long as before.
    pub drift: f64,
    visits: Arc<Shared<i32>>,
    runs: usize,
}

pub const MEMORY: u64 = 100;
pub const BUDGET: f64 = 20.0;

impl World {
    pub fn new() -> Arc<Self> {
        Arc::default()
    }

    pub fn fake(self: &Arc<Self>, variant: &'static str, seconds: &[f64]) -> Fake {
        let (world, seconds) = (Arc::clone(self), seconds.to_vec());
        Fake {
            world,
            variant,
            size: 1,
            seconds,
            error: 0.0,
            converges: true,
            breaks_at: None,
            is_disturbed: |_| false,
            metrics: Fields::new(),
            drift: 1.0,
            visits: Arc::default(),
            runs: 0,
        }
    }

    fn usage(&self) -> Usage {
        let (now, queued_seconds) = (self.now.get(), self.lost.get());
        let worker =
            ThreadUsage { cpu_seconds: now - queued_seconds, queued_seconds, ..Default::default() };
        Usage { workers: vec![(worker, now)], is_pinned: true, ..Usage::default() }
    }

    /// Runs a session in which `adjust` has changed the runner.
    pub fn run(
        &self,
        cases: &[Case],
        store: Option<Store>,
        adjust: impl Fn(&mut Runner),
    ) -> Outcome {
        let reporter = crate::Suite::new().reporter();
        let mut runner = Runner {
            budget: StudyBudget { per_case: BUDGET, total: None, limit: None },
            batch_bytes: u64::MAX,
            counters: false,
            read_usage: Some(&|_, _| Ok(self.usage())),
            takes_yardstick: false,
            wait_policy: Default::default(),
            reporter: &reporter,
            inputs: Default::default(),
            outputs: Vec::new(),
            clock: &|| self.now.get(),
            interrupted: &self.interrupted,
            ranks: Default::default(),
        };
        adjust(&mut runner);
        session::run(&runner, cases, &Machine::default(), store, false)
    }
}

impl Fake {
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }
}

/// `fakes` on one unpinned thread.
pub fn sweep(fakes: impl IntoIterator<Item = Fake>, repetition: Repetition) -> Sweep {
    Sweep {
        benchmark: "fake",
        is_model: false,
        is_program: false,
        workloads: fakes
            .into_iter()
            .map(|fake| Workload::new(fake.variant, Box::new(fake)).unwrap())
            .collect(),
        seed: 1,
        placements: vec![("none".to_owned(), Placement::unpinned(1))],
        // The one policy that needs no system call, which a container may forbid.
        memory_policies: vec![MemoryPolicy::FirstTouch],
        isas: vec![Isa::default()],
        repetition,
    }
}

pub fn plan(sweeps: impl IntoIterator<Item = Sweep>) -> Vec<Case> {
    let mut plan = Plan::default();
    sweeps.into_iter().for_each(|sweep| plan.add(sweep).unwrap());
    plan.into_cases()
}

pub fn adaptive(fakes: impl IntoIterator<Item = Fake>) -> Vec<Case> {
    plan([sweep(fakes, Repetition::default())])
}

pub fn exactly(repeats: usize, warmup: usize, fakes: impl IntoIterator<Item = Fake>) -> Vec<Case> {
    plan([sweep(
        fakes,
        Repetition { repeats: Some(repeats), warmup: Some(warmup), ..Repetition::default() },
    )])
}

impl Benchmark for Fake {
    type Options = ();
    type Variant = &'static str;

    fn describe() -> Description {
        Description::new("fake", "")
    }

    fn variants() -> Vec<(&'static str, &'static str)> {
        Vec::new()
    }

    fn workloads(_: (), _: &Request<&'static str>) -> Result<Vec<Self>> {
        Ok(Vec::new())
    }

    fn variant(&self) -> &'static str {
        self.variant
    }

    fn params(&self) -> Value {
        json!({ "size": self.size })
    }

    fn memory(&self, _: usize) -> u64 {
        MEMORY
    }

    fn prepare_outside(&self, _: &Placement, _: &MemoryPolicy) -> Result<Box<dyn Trial>> {
        Ok(Box::new(self.clone()))
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        self.world.teams.borrow().push(std::ptr::from_ref(job.team()).addr());
        let slowdown = self.drift.powi(self.visits.get());
        self.visits.set(self.visits.get() + 1);
        let seconds = self.seconds.iter().map(|seconds| slowdown * seconds).collect();
        Ok(Box::new(Self { seconds, ..self.clone() }))
    }
}

impl Trial for Fake {
    /// Keeps the team busy outside the timed run, which no metric may show.
    fn reset(&mut self, team: &Team) -> Result<()> {
        team.region(|_| std::thread::yield_now())?;
        Ok(())
    }

    fn run(&mut self, _: &Team) -> Result<()> {
        let world = &self.world;
        ensure!(self.breaks_at != Some(self.runs), "the state is not finite");
        let seconds = self.seconds[self.runs % self.seconds.len()];
        let lost = if (self.is_disturbed)(world.runs.borrow().len()) { seconds } else { 0.0 };
        world.now.set(world.now.get() + seconds + lost);
        world.lost.set(world.lost.get() + lost);
        self.runs += 1;
        world.runs.borrow().push_str(self.variant);
        if world.interrupt_after.get() == Some(world.runs.borrow().len()) {
            world.interrupted.store(true, Relaxed);
        }
        Ok(())
    }

    fn outside_run(&self) -> Option<OutsideRun> {
        let seconds = self.seconds[(self.runs - 1) % self.seconds.len()];
        Some(OutsideRun { seconds, disturbance: None, has_failed: self.error > 0.0 })
    }

    fn assess(&mut self, _: &Team, seconds: f64) -> Result<Assessment> {
        let assessment = Assessment::new(Check::new(self.error, 1e-12), 1.0 / seconds, "runs/s");
        let why = (!self.converges).then(|| "it diverged".to_owned());
        Ok(assessment.with(self.metrics.clone()).unconverged(why))
    }

    fn save(&self, output: Output) -> Result<()> {
        self.world.runs.borrow().push_str(&format!(" {}", output.path.display()));
        Ok(())
    }
}
