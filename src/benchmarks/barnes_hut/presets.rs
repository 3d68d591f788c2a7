//! What `manycore bench` runs of it.

use crate::harness::{Axis, Preset, Scale, Study};

/// With fewer, a step would measure its barriers.
const BODIES_PER_CORE: usize = 10_000;

pub fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
    let size = match preset {
        Preset::Smoke => 400,
        // One real core has to walk the tree for them all.
        _ if scale.is_simulated => (2000 * scale.cores).max(100_000),
        Preset::Quick => (BODIES_PER_CORE * scale.cores).max(100_000),
        _ => (BODIES_PER_CORE * scale.cores).max(250_000 * scale.cores.isqrt()),
    };
    let size = size.min((scale.memory / 4096) as usize);
    let steps = if scale.is_simulated { 1 } else { 3 };
    match preset {
            Preset::Smoke | Preset::Quick => vec![
                Axis::Threads.study(format!("--size {size} --steps {steps} --variant costzones,static")),
                Axis::Affinity.study(format!("--size {size} --steps {steps}")),
                Axis::Fixed.study(format!("--size {size} --steps {steps} --variant dynamic")),
                Axis::Fixed.study(format!("--size {size} --steps {steps} --model galaxies --variant all")),
            ],
            Preset::Full => vec![
                Axis::Threads.study(format!("--size {} --model plummer,galaxies --variant all", 4 * size)),
                Axis::Affinity.study(format!("--size {}", 4 * size)),
                Axis::Fixed.study(format!("--size {size} --model king --steps 0 --theta 0.4,0.55,0.7,0.9 --precision mixed,f64")),
                Axis::Fixed.study(format!("--size {size} --steps 0 --accuracy 1e-3,1e-5,1e-7")),
                Axis::Fixed.study("--size 262144 --steps 0 --walk group,body,tiled,pool --pool-window 1,16 --sort on,off"),
                Axis::Fixed.study("--size 32768 --steps 0 --walk group,body,tiled,pool --sort on,off --simulate-cache phi"),
            ],
            Preset::Phi if scale.is_simulated => {
                vec![Axis::Threads.study("--model galaxies --size 250k --steps 2 --variant costzones,static")]
            }
            Preset::Phi => vec![
                Axis::Threads.study("--model galaxies --size 1M,4M --steps 20 --variant costzones,static"),
                Axis::Fixed.study("--size 262144 --steps 0 --walk body,tiled,pool --pool-window 1,16"),
            ],
        }
}
