//! Steady Euler flow round an airfoil, by finite volumes on the median dual of a triangle mesh.

mod dual;
mod flow;
mod naca;
mod plane;
#[cfg(test)]
mod tests;

pub use dual::{Boundary, Dual};
pub use flow::{Flow, GAMMA, Stream};
pub use naca::naca0012;
pub use plane::turn;
