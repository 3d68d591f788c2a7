//! The choice between `f32` and `f64` for a walk.

/// The arithmetic of the group walk's interactions. Positions and velocities are always `f64`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// `f32` offsets from the group's centre. Under gravity, a body with a very close neighbour
    /// falls back to `f64`.
    #[default]
    Mixed,
    /// `f64` throughout.
    F64,
}
