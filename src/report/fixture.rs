//! Made-up records for tests.

use serde_json::{Value, json};

use crate::record::statistics::summarize;
use crate::record::{Check, Record, SCHEMA, Simulated, Visit, Yardstick, fields};

/// One that knows our own benchmarks.
pub fn reporter() -> &'static crate::report::Reporter {
    static REPORTER: std::sync::LazyLock<crate::report::Reporter> =
        std::sync::LazyLock::new(|| crate::Suite::standard().reporter());
    &REPORTER
}

/// A passed case on the first `threads` CPUs, with seven samples within 3% of `seconds`.
pub fn record(benchmark: &str, variant: &str, threads: usize, seconds: f64) -> Record {
    Record {
        schema: SCHEMA,
        benchmark: benchmark.into(),
        variant: variant.into(),
        params: fields(json!({"size": 1000, "seed": 1})),
        inputs: Default::default(),
        ranks: 1,
        threads,
        affinity: "balanced".into(),
        cpus: (0..threads).collect(),
        same_as: Vec::new(),
        oversubscribed: false,
        memory: "local".into(),
        isa: "avx2".into(),
        simulated: None,
        seconds: summarize((-3..=3).map(|step| seconds * (1.0 + 0.01 * f64::from(step))).collect()),
        check: Check::new(0.0, 1.0),
        metrics: fields(json!({"rate": 1.0 / seconds, "rate_unit": "runs/s"})),
    }
}

/// A probe that reached `rate` in its fastest run.
pub fn probe(benchmark: &str, variant: &str, threads: usize, rate: f64) -> Record {
    record(benchmark, variant, threads, 1.0).measuring(json!({"rate": 0.97 * rate}))
}

impl Record {
    pub(crate) fn with(mut self, params: Value) -> Self {
        self.params.extend(fields(params));
        self
    }

    pub(crate) fn measuring(mut self, metrics: Value) -> Self {
        self.metrics.extend(fields(metrics));
        self
    }

    /// With four equal samples in each visit: their seconds, and the speed of the machine then.
    pub(crate) fn visited(mut self, visits: &[(f64, f64)]) -> Self {
        let yardstick = |&(_, speed): &(f64, f64)| Yardstick {
            arithmetic: speed,
            cache: speed,
            memory: speed,
            scalar: speed,
            signals: Some(1.0),
        };
        let readings = Vec::from_iter(visits.iter().map(yardstick));
        let listed = readings.iter().map(|&reading| Visit { samples: 4, yardstick: Some(reading) });
        self.seconds = summarize(visits.iter().flat_map(|&(seconds, _)| [seconds; 4]).collect());
        self.measuring(
            json!({"visits": Vec::from_iter(listed), "yardstick": Yardstick::mean(&readings)}),
        )
    }

    pub(crate) fn placed(self, policy: &str, cpus: &[usize]) -> Self {
        Self { affinity: policy.into(), cpus: cpus.into(), ..self }
    }

    /// With only so many of its samples.
    pub(crate) fn run_only(self, times: usize) -> Self {
        Self { seconds: summarize(self.seconds.samples[..times].to_vec()), ..self }
    }

    /// In virtual time, with these samples.
    pub(crate) fn simulating(self, samples: &[f64]) -> Self {
        let simulated = Some(Simulated { machine: "phi".into(), rates: Default::default() });
        Self { simulated, seconds: summarize(samples.to_vec()).into_virtual(), ..self }
    }

    pub(crate) fn failed(self) -> Self {
        Self { check: Check::new(f64::NAN, 1.0), ..self }
    }
}
