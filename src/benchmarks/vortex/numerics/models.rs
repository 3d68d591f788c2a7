//! The filaments that a run starts from.

use std::f64::consts::TAU;

use super::{Node, along, length};
use crate::Result;
use crate::affinity::share;
use crate::data::Buffer;
use crate::data::random::{hash, unit};
use crate::distributed::Job;
use crate::error::require;

const RING_GAP: f64 = 0.5;
const TANGLE_SEGMENTS: usize = 500;

/// Rings have the radius 1 and the circulation 1, and move along z.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Model {
    /// Two rings on one axis, which leapfrog
    Rings,
    /// One ring, whose speed is known
    Ring,
    /// Random loops of 500 segments, which fill a volume
    Tangle,
}

impl Model {
    pub fn filaments(self, size: usize) -> Result<usize> {
        let count = match self {
            Self::Rings => 2,
            Self::Ring => 1,
            Self::Tangle => size.div_ceil(TANGLE_SEGMENTS),
        };
        require!(
            size >= 3 * count,
            "a filament needs 3 elements, so this model needs a size of {} or more",
            3 * count
        );
        Ok(count)
    }

    /// The speeds in a tangle stay as they are when it gains filaments.
    pub fn circulation(self, filaments: usize) -> f64 {
        if self == Self::Tangle { (filaments as f64).powf(-0.5) } else { 1.0 }
    }

    /// Makes this rank's filaments, of a system with `size` segments.
    pub fn generate(
        self,
        job: &Job,
        size: usize,
        seed: u64,
        nodes: &mut Buffer<Node>,
    ) -> Result<()> {
        let count = self.filaments(size)?;
        let starts = Vec::from_iter(
            (0..count).map(|filament| share(size, count, filament).start).chain([size]),
        );
        let (mine, circulation) = (job.share(count), self.circulation(count));
        job.agree(nodes.refill(job.team(), starts[mine.end] - starts[mine.start], |at| {
            let index = starts[mine.start] + at;
            let filament = starts.partition_point(|&start| start <= index) - 1;
            let (first, segments) = (starts[filament], starts[filament + 1] - starts[filament]);
            let point = |index: usize| {
                self.point(filament, seed, TAU * (index - first) as f64 / segments as f64)
            };
            let position = point(index);
            Node {
                position,
                circulation,
                first_length: length(along(point(index + 1), -1.0, position)),
                filament,
            }
        }))
    }

    fn point(self, filament: usize, seed: u64, angle: f64) -> [f64; 3] {
        if self != Self::Tangle {
            return [angle.cos(), angle.sin(), RING_GAP * filament as f64];
        }
        let random = |vector: u64| {
            [0, 1, 2]
                .map(|axis| 2.0 * unit(hash(seed, 32 * filament as u64 + 3 * vector + axis)) - 1.0)
        };
        (1..=3).fold(random(0), |point, wave| {
            let (amplitude, (sine, cosine)) =
                (0.5 / (wave * wave) as f64, (wave as f64 * angle).sin_cos());
            along(
                along(point, amplitude * sine, random(2 * wave - 1)),
                amplitude * cosine,
                random(2 * wave),
            )
        })
    }
}
