//! A few milliseconds of fixed work, whose times show how fast the machine is just now.
//!
//! Studies are compared by these times, so the work must stay the same from release to release.

use std::hint::black_box;

use super::fma::Chains;
use super::ping_pong::PingPong;
use super::stream::{LINE, Read, STREAMS};
use crate::Result;
use crate::affinity::{Placement, Team, Worker};
use crate::data::{Buffer, memory};
use crate::simd::{CAN_EVICT, Isa, evict};

const MULTIPLY_ADDS: usize = 3_000_000;
/// Too much for any L1 cache, and little for an L2.
const CACHED_BYTES: usize = 128 << 10;
const CACHED_PASSES: usize = 256;
/// One thread reads this much from memory. In a team, each reads this over the root of their number.
const MEMORY_BYTES: usize = 8 << 20;
const MIXES: usize = 300_000;
const TRIPS: usize = 1000;

/// The rates of a whole team.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// GFLOP/s.
    pub arithmetic: f64,
    /// GB/s.
    pub cache: f64,
    pub memory: f64,
    /// Billions of steps a second.
    pub scalar: f64,
    /// Millions of crossings a second between the first thread and the last, if they are pinned.
    pub signals: Option<f64>,
}

pub struct Yardstick {
    /// One for each thread.
    buffers: Vec<Buffer<f64>>,
    ping_pong: Option<PingPong>,
}

impl Yardstick {
    /// For a team with a CPU for each thread.
    pub fn new(team: &Team) -> Result<Self> {
        let bytes = bytes_per_thread(team.placement());
        memory::require((2 * bytes * team.threads()) as u64, "the yardstick")?;
        // An odd count of lines keeps the streams out of each other's cache sets.
        let len = ((bytes / size_of::<[[f64; LINE]; STREAMS]>()) | 1) * LINE * STREAMS;
        let buffers = team.region(|_| Buffer::touched(len))?.into_iter().collect::<Result<_>>()?;
        let has_pair = team.cpus().is_some() && team.threads() > 1;
        let ping_pong = has_pair.then(|| PingPong::new(team, vec![0, team.threads() - 1]));
        Ok(Self { buffers, ping_pong: ping_pong.transpose()? })
    }

    /// The address space that it takes.
    pub fn bytes(placement: &Placement) -> u64 {
        let bytes = bytes_per_thread(placement) as u64;
        placement.threads() as u64 * (bytes + memory::padding(bytes))
    }

    pub fn read(&self, team: &Team) -> Result<Reading> {
        let isa = Isa::default();
        let stream = |values: &[f64], passes: usize| {
            black_box((0..passes).map(|_| isa.run(Read(black_box(values)))).sum::<f64>());
            (passes * size_of_val(values)) as f64
        };
        let rates = team.region_with(&self.buffers, |worker, buffer| {
            let cached = &buffer[..CACHED_BYTES / size_of::<f64>() - LINE * STREAMS];
            evict(buffer);
            [
                rate(worker, || stream(buffer, 1)),
                rate(worker, || stream(cached, CACHED_PASSES)),
                rate(worker, || black_box(isa.run(Chains::<f64>::new(MULTIPLY_ADDS))).flops()),
                rate(worker, mix_words),
            ]
        })?;
        let [memory, cache, arithmetic, scalar] =
            [0, 1, 2, 3].map(|part| rates.iter().map(|rates| rates[part]).sum());
        let timings =
            self.ping_pong.as_ref().map(|ping_pong| ping_pong.measure(team, TRIPS)).transpose()?;
        let signals = timings.map(|timings| 1e3 / timings[0].nanoseconds);
        Ok(Reading { arithmetic, cache, memory, scalar, signals })
    }
}

/// Each reading first flushes them from every cache. Where it cannot, they must be too many to fit.
fn bytes_per_thread(placement: &Placement) -> usize {
    let (threads, caches) = (placement.threads(), placement.cache_bytes() as usize);
    let least = if CAN_EVICT { 0 } else { 4 * caches / threads };
    (MEMORY_BYTES / threads.isqrt()).max(CACHED_BYTES).max(least)
}

/// Billions a second of what `work` counts, which all threads begin together.
fn rate(worker: &Worker, work: impl FnOnce() -> f64) -> f64 {
    worker.barrier();
    let start = worker.now();
    work() / (worker.now() - start).as_nanos().max(1) as f64
}

/// Short independent chains of scalar instructions, through memory. They fill the core's front end,
/// and so feel another tenant on the same core far more than multiply-adds do.
fn mix_words() -> f64 {
    let mut words = black_box([1u64, 2, 3, 4, 5, 6]);
    for _ in 0..MIXES {
        words
            .iter_mut()
            .for_each(|word| *word = black_box((*word ^ (*word >> 7)).wrapping_add(77)));
    }
    (MIXES * words.len()) as f64
}
