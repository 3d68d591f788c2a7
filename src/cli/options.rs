//! The options that all benchmarks share.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use itertools::Itertools;
use serde_json::json;

use super::memory;
use super::simulation::Target;
use crate::data::memory::MemoryPolicy;
use crate::harness::measure::wait_policy_name;
use crate::harness::plan::Repetition;
use crate::harness::values::{parse_count, parse_positive, parse_seconds};
use crate::record::{Fields, fields};
use crate::simd::Isa;

pub const DEFAULT_SEED: u64 = 1;

/// Keeps a record's samples to some megabytes.
const MAX_RUNS: usize = 1_000_000;

// What to measure, and how often.
#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Measurement")]
pub struct MeasurementOptions {
    /// Where pages go: local, interleave, node:N [default: as numactl set it, else local]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    memory: Vec<MemoryPolicy>,

    /// Instruction sets: auto, avx512, avx2, neon, scalar [default: auto]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    isa: Vec<Isa>,

    /// Exactly this many timed runs [default: until the median's 95% interval is tight]
    #[arg(long, value_name = "N", value_parser = |text: &str| parse_positive(text).and_then(runs))]
    repeats: Option<usize>,

    /// Untimed runs before the timed ones [default: 1]
    #[arg(long, value_name = "N", value_parser = |text: &str| parse_count(text).and_then(runs))]
    warmup: Option<usize>,

    /// The time for which a case repeats in search of a tight interval [default: 3s, or the preset's]
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, conflicts_with = "repeats")]
    budget: Option<f64>,

    /// The seed of generated problems [default: 1]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,

    /// Add cycles, instructions and cache misses, from perf events
    #[arg(long)]
    pub counters: bool,
}

// Where results go, and how long this invocation may take. None of it changes what a case is.
#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Results")]
pub struct SessionOptions {
    /// Print one record a line, and nothing else
    #[arg(long)]
    pub json: bool,

    /// Save results.jsonl, results.csv and machine.json in this folder
    #[arg(long, value_name = "DIR")]
    pub output: Option<PathBuf>,

    /// Skip the cases that the folder already holds
    #[arg(long)]
    pub resume: bool,

    /// List the cases with their memory and expected time, and run nothing
    #[arg(long)]
    pub dry_run: bool,

    /// Fit the study into this time (90s, 10m, 1:30:00), leaving what does not fit for --resume
    #[arg(long, value_name = "TIME", value_parser = parse_seconds)]
    pub time_limit: Option<f64>,
}

impl MeasurementOptions {
    pub fn isas(&self) -> Vec<Isa> {
        self.isa
            .iter()
            .copied()
            .unique_by(|isa| isa.name())
            .pad_using(1, |_| Isa::default())
            .collect()
    }

    pub fn memory_policies(&self, target: &Target) -> anyhow::Result<Vec<MemoryPolicy>> {
        match target.simulated.is_some() || target.is_elsewhere {
            true => memory::resolve_on_paper(&self.memory, &target.topology),
            false => memory::resolve(&self.memory),
        }
    }

    /// Sets the counts of runs that the user has left open.
    pub fn default_to(&mut self, repeats: usize, warmup: usize) {
        self.repeats = self.repeats.or(self.budget.is_none().then_some(repeats));
        self.warmup = self.warmup.or(Some(warmup));
    }

    pub fn repetition(&self) -> Repetition {
        Repetition {
            repeats: self.repeats,
            warmup: self.warmup,
            budget: self.budget,
            is_paired: false,
        }
    }

    /// What a resumed study must not change.
    pub fn settings(&self) -> Fields {
        fields(json!({
            "seed": self.seed.unwrap_or(DEFAULT_SEED),
            "repeats": self.repeats,
            "warmup": self.warmup,
            "budget": self.budget,
            "counters": self.counters,
            "OMP_WAIT_POLICY": super::placement::wait_policy().ok().and_then(wait_policy_name),
        }))
    }

    /// These options, with those of a preset's study for the ones not given.
    pub fn or(&self, study: Self) -> Self {
        let is_chosen = !self.memory.is_empty() || memory::INHERITED.is_some();
        Self {
            memory: if is_chosen { self.memory.clone() } else { study.memory },
            isa: if self.isa.is_empty() { study.isa } else { self.isa.clone() },
            repeats: self.repeats.or(study.repeats),
            warmup: self.warmup.or(study.warmup),
            budget: self.budget.or(study.budget),
            seed: self.seed.or(study.seed),
            counters: self.counters,
        }
    }
}

fn runs(count: usize) -> Result<usize, String> {
    if count <= MAX_RUNS { Ok(count) } else { Err(format!("the limit is {MAX_RUNS} runs")) }
}

/// Makes `--angle=-2,0` of `--angle -2,0`, since clap would take such a value for an option.
pub fn join_negative_values(words: impl IntoIterator<Item = impl Into<OsString>>) -> Vec<OsString> {
    let mut has_ended = false;
    let joined = words.into_iter().map(Into::into).coalesce(|mut word: OsString, next| {
        has_ended |= word == "--";
        let is_option =
            word.to_str().is_some_and(|word| word.starts_with("--") && !word.contains('='));
        let is_negative = matches!(next.as_encoded_bytes(), [b'-', b'0'..=b'9' | b'.', ..]);
        if has_ended || !is_option || !is_negative {
            return Err((word, next));
        }
        word.extend([OsString::from("="), next]);
        Ok(word)
    });
    joined.collect()
}
