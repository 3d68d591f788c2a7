//! What `manycore bench` runs of it.

use crate::harness::{Axis, Preset, Scale, Study};

/// On a dense system, `wavefront` would only repeat `relaxed`.
const DENSE: &str = "relaxed,sync,async,direct,paired";

pub fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
    // The published sizes are multiples of 1920. This one is well past the caches, if it fits.
    let bytes =
        (6 * scale.cache).max(scale.cores as u64 * (8 << 20)).max(200 << 20).min(scale.memory / 16);
    // A few cores can keep little of a large L3, and in `quick` one thread has to sweep it all.
    let most = (192 << 20) * scale.cores.min(7) as u64;
    let bytes = if preset == Preset::Quick { bytes.min(most) } else { bytes };
    let large = ((bytes / 8).isqrt() as usize).next_multiple_of(1920);
    let rows = (250_000 * scale.cores.isqrt()).min((scale.memory / 4096) as usize);
    let rows = if preset == Preset::Quick { rows.min(1_500_000) } else { rows };
    let (small, large, rows) =
        if preset == Preset::Smoke { (120, 240, 4096) } else { (1920, large, rows) };
    let sweeps = if large > 10_000 { 6 } else { 10 };
    let mut studies = match preset {
            Preset::Smoke | Preset::Quick => vec![
                Axis::Threads.study(format!("--size {large} --iterations {sweeps} --variant relaxed,sync,paired")),
                Axis::Affinity.study(format!("--size {large} --iterations {sweeps}")),
                Axis::Fixed.study(format!("--size {large} --iterations {sweeps} --variant async,direct")),
                Axis::Fixed.study(format!("--size {small} --tolerance 1e-8 --variant {DENSE}")),
                Axis::Threads.study(format!("--input poisson3d --size {rows} --iterations 40 --variant relaxed,sync,wavefront")),
            ],
            Preset::Full => vec![
                Axis::Threads.study(format!("--size 960,1920,3840,{large} --variant {DENSE}")),
                Axis::Affinity.study(format!("--size 1920,{large} --variant relaxed,sync,paired")),
                Axis::Fixed.study(format!("--size 3840 --tolerance 1e-8 --variant {DENSE}")),
                Axis::Threads.study(format!(
                        "--input poisson2d,poisson3d --size {} --variant relaxed,sync,async,direct,wavefront",
                        4 * rows
                )),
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
