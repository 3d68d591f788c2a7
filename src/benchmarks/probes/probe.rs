//! A benchmark whose workloads are just a variant and a size.

use anyhow::Result;
use serde_json::{Value, json};

use super::common::{Presets, bookkeeping, every};
use crate::affinity::{Placement, Team};
use crate::distributed::Job;
use crate::harness::{Benchmark, Description, Effort, Pace, Preset, Request, Scale, Study, Trial};
use crate::simd::Isa;

/// The trial of a probe with no options of its own, and what [`Benchmark`] needs to know of it.
pub trait Probe: Trial + Sized + 'static {
    type Variant: Copy + PartialEq + 'static;
    const DESCRIPTION: Description;
    const VARIANTS: &[(&str, Self::Variant)];

    fn default_size(scale: Scale) -> usize;

    fn effort(variant: Self::Variant, size: f64, pace: Pace) -> Effort;

    fn presets(scale: Scale) -> Presets;

    fn new(team: &Team, isa: Isa, variant: Self::Variant, size: usize) -> Result<Self>;

    fn memory(threads: usize, _size: usize, _scale: Scale) -> u64 {
        bookkeeping(threads)
    }

    fn lack(_variant: Self::Variant, _placement: &Placement) -> Option<String> {
        None
    }
}

pub struct ProbeWorkload<P: Probe> {
    variant: P::Variant,
    size: usize,
    scale: Scale,
}

impl<P: Probe> Benchmark for ProbeWorkload<P> {
    type Options = ();
    type Variant = P::Variant;

    fn describe() -> Description {
        P::DESCRIPTION
    }

    fn variants() -> Vec<(&'static str, P::Variant)> {
        P::VARIANTS.to_vec()
    }

    fn workloads(_: (), request: &Request<P::Variant>) -> Result<Vec<Self>> {
        let scale = request.scale;
        Ok(every(request, P::default_size(scale), |variant, size| Self { variant, size, scale }))
    }

    fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
        P::presets(scale).studies(preset, scale)
    }

    fn variant(&self) -> P::Variant {
        self.variant
    }

    fn params(&self) -> Value {
        json!({ "size": self.size })
    }

    fn memory(&self, threads: usize) -> u64 {
        P::memory(threads, self.size, self.scale)
    }

    fn effort(&self, pace: Pace) -> Option<Effort> {
        Some(P::effort(self.variant, self.size as f64, pace))
    }

    fn lack(&self, placement: &Placement) -> Option<String> {
        P::lack(self.variant, placement)
    }

    fn prepare(&self, job: &Job) -> Result<Box<dyn Trial>> {
        Ok(Box::new(P::new(job.team, job.isa, self.variant, self.size)?))
    }
}
