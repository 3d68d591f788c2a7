//! Loops that each meet one limit of the machine, and leave a result that shows they ran.

pub mod chase;
pub mod fma;
pub mod ping_pong;
pub mod stream;
pub mod sync;
pub mod yardstick;
