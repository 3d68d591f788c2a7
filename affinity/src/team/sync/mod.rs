//! What workers synchronise through. Each works in real and in virtual time.

mod barrier;
mod counter;
mod flag;

pub use barrier::Barrier;
pub use counter::Counter;
pub use flag::ReadyFlag;
