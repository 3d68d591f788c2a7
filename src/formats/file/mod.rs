//! What every format needs of a file: its bytes, memory for what it holds, and safe writing.

mod alloc;
mod atomic;
mod binary;
mod forecast;
pub mod foreign;
mod output;
mod source;

pub use self::alloc::{extend, push, require_bodies, reserve};
pub use atomic::{check_writable, remove_abandoned, replace_atomically};
pub use binary::Binary;
pub use forecast::Forecast;
pub use output::{extension, write_file};
pub use source::{Source, take_opened};

/// Notes on how a file was read, which make up its summary.
pub type Notes = Vec<String>;
