//! What every format needs of a file: its bytes, memory for what it holds, and safe writing.

mod atomic;
mod binary;
mod forecast;
pub mod foreign;
mod output;
mod room;
mod source;

pub use atomic::{check_writable, replace_atomically};
pub use binary::Binary;
pub use forecast::Forecast;
pub use output::{extension, write_file};
pub use room::{push, require_bodies, reserve};
pub use source::Source;

/// Remarks on how a file was read, which make up its summary.
pub type Notes = Vec<String>;
