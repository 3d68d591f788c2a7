//! Vortex filaments, which move with the velocity that they induce.

mod filaments;
mod law;
mod models;
#[cfg(test)]
mod tests;

pub use filaments::{Filaments, Node};
pub use law::{DEFAULT_THETA, Element, Field};
pub use models::Model;

pub fn length(vector: [f64; 3]) -> f64 {
    vector.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// `start + factor·step`.
pub fn along(start: [f64; 3], factor: f64, step: [f64; 3]) -> [f64; 3] {
    [0, 1, 2].map(|axis| start[axis] + factor * step[axis])
}
