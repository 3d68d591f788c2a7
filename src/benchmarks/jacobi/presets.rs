//! What `manycore bench` runs of it.

use crate::harness::{Axis, Preset, Scale, Study};

/// On a dense system, `wavefront` would only repeat `relaxed`.
const DENSE: &str = "relaxed,sync,async,direct,paired";
/// What a sweep reads and writes for each row of `poisson3d`.
const POISSON_ROW_BYTES: u64 = 84;

pub fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
    let bytes = scale.past_caches().max(200 << 20);
    // The published sizes are multiples of 1920.
    let large = ((bytes.min(scale.memory / 8) / 8).isqrt() as usize).next_multiple_of(1920);
    let rows = bytes.div_ceil(POISSON_ROW_BYTES).min(scale.memory / 1024).next_multiple_of(10_000);
    let (small, large, rows) =
        if preset == Preset::Smoke { (120, 240, 4096) } else { (1920, large, rows) };
    // A run streams about a gigabyte for each core. `paired` needs an even count.
    let sweeps = (((scale.working_cores() as u64) << 30) / bytes).clamp(4, 10).next_multiple_of(2);
    let sparse = format!("--input poisson3d --size {rows} --iterations {}", 2 * sweeps);
    let mut studies = match preset {
            Preset::Smoke | Preset::Quick => vec![
                Axis::Threads.study(format!("--size {large} --iterations {sweeps} --variant relaxed,sync,paired")),
                Axis::Affinity.study(format!("--size {large} --iterations {sweeps}")),
                Axis::Fixed.study(format!("--size {large} --iterations {sweeps} --variant async,direct")),
                Axis::Fixed.study(format!("--size {small} --tolerance 1e-8 --variant {DENSE}")),
                Axis::Threads.study(format!("{sparse} --variant relaxed,wavefront")),
                Axis::Fixed.study(format!("{sparse} --variant sync")),
            ],
            Preset::Full => vec![
                Axis::Threads.study(format!("--size 960,1920,3840,{large} --variant {DENSE}")),
                Axis::Affinity.study(format!("--size 1920,{large} --variant relaxed,sync,paired")),
                Axis::Fixed.study(format!("--size 3840 --tolerance 1e-8 --variant {DENSE}")),
                Axis::Threads.study(format!("--input poisson2d,poisson3d --size {rows} --variant relaxed,sync,async,direct,wavefront")),
                Axis::Fixed.study(format!(
                        "--input poisson3d --size {rows} --variant relaxed,sync,async --jitter 0,100,1000"
                )),
            ],
            Preset::Phi if scale.is_simulated => vec![
                Axis::Threads.study("--input constant --size 1024 --iterations 30 --variant relaxed,sync"),
                Axis::Threads.study(format!("--input constant --size 4096 --iterations 6 --variant {DENSE}")),
                Axis::Threads.study("--input constant --size 16384 --iterations 3 --variant relaxed,sync"),
            ],
            Preset::Phi => {
                vec![Axis::Threads.study("--input constant --size 1920,3840,7680,15360,30720 --variant relaxed,sync,async,direct")]
            }
        };
    if preset != Preset::Phi && scale.cpu_nodes.min(scale.memory_nodes) > 1 {
        let problem = format!("--size {large} --iterations {sweeps}");
        studies.push(Axis::Fixed.study(format!("{problem} --memory local,interleave")));
    }
    studies
}
