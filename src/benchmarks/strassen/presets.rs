//! What `manycore bench` runs of it.

use crate::harness::{Axis, Preset, Scale, Study};

pub fn studies(preset: Preset, scale: Scale) -> Vec<Study> {
    // Three matrices and the workspace of each of several cases have to fit together.
    let fitting = |n: usize| {
        (0..)
            .map(|halvings| n >> halvings)
            .find(|&n| 200 * (n * n) as u64 <= scale.memory)
            .unwrap_or(1)
    };
    let [swept, large] = match scale.cores {
        _ if preset == Preset::Smoke => [96, 192],
        // One real core has to make every product.
        0..64 if scale.is_simulated => [1536, 2048],
        _ if scale.is_simulated => [3072, 4096],
        // Every case of `quick` runs nine times or more.
        0..8 if preset == Preset::Quick => [1536, 3072],
        8..24 if preset == Preset::Quick => [3072, 6144],
        24..64 if preset == Preset::Quick => [5120, 8192],
        64..128 if preset == Preset::Quick => [8192, 10240],
        _ if preset == Preset::Quick => [8192, 16384],
        0..8 => [2048, 4096],
        8..64 => [4096, 8192],
        _ => [8192, 16384],
    }
    .map(fitting);
    // At a tiny size no level pays, and `fused` would be the GEMM again.
    let levels = if preset == Preset::Smoke { "2" } else { "auto" };
    match preset {
        Preset::Smoke | Preset::Quick => vec![
            Axis::Threads.study(format!("--size {swept} --levels {levels} --variant fused,gemm")),
            Axis::Affinity.study(format!("--size {swept} --levels {levels}")),
            Axis::Fixed.study(format!("--size {swept} --variant reordered,classic --levels 2")),
            Axis::Fixed.study(format!("--size {swept} --levels 0,1,2,3")),
            Axis::Fixed.study(format!("--size {large} --levels {levels} --variant fused,gemm")),
        ],
        Preset::Full => vec![
            Axis::Threads.study(format!("--size {swept},{large} --variant fused,reordered,gemm")),
            Axis::Affinity.study(format!("--size {large} --variant fused,gemm")),
            Axis::Fixed.study(format!(
                "--size {},{swept},{large} --variant fused,reordered,classic --levels 0,1,2,3,4",
                swept / 2
            )),
            Axis::Fixed.study(format!(
                "--size {swept} --variant gemm --gemm native,matrixmultiply --precision f64,f32"
            )),
            Axis::Fixed.study(format!(
                "--size {swept} --input identity --levels 0,1,2,3,4 --precision f64,f32"
            )),
        ],
        Preset::Phi if scale.is_simulated => vec![
            Axis::Threads.study("--size 1024 --variant gemm"),
            Axis::Threads.study("--size 1024,2048 --variant reordered --levels 2"),
            Axis::Fixed.study("--size 2048 --variant reordered,fused,gemm --levels 1,2,3"),
        ],
        Preset::Phi => {
            vec![Axis::Threads.study("--size 8192,16384 --variant reordered,fused,gemm")]
        }
    }
}
