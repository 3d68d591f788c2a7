//! What a product works on: its shape, views of matrices, and signed sums of their blocks.

pub mod shape;
pub mod terms;
pub mod view;
