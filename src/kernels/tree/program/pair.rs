//! Plain-data pairs of a law's values with the tree's, which can lie in buffers and messages.

use bytemuck::{Pod, Zeroable};

use crate::kernels::tree::point::Point;

/// Two values with no padding between, whatever their types.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct Pair<A, B>(pub A, pub B);

/// A cell or a source as it is sent to another rank: its centre and weight, and its summary.
pub type Cluster<S> = Pair<Point, S>;

/// An effect, and the interactions that made it.
pub type Found<const N: usize> = Pair<[f64; N], u64>;
