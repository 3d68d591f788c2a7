//! Copies operands into micro-panels, mostly between the micro-kernel's multiply-adds.

mod interleaved;
pub mod layout;
pub mod packer;
