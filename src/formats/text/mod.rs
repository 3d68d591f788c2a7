//! The layer under every text reader: decoding, numbered lines, fields, numbers and tables.
//! It works on bytes, so comments may be in any encoding, and it allocates nothing for each line.

mod fields;
mod fortran;
mod lines;
mod number;
mod preamble;
mod splitter;
mod table;

pub use fields::{Separator, is_comment, named_fields, quote, spaced, trim, without_comment};
pub use fortran::FortranFormat;
pub use lines::{Line, Lines};
pub use number::{NumberParser, leading_index, whole_number, write_number};
pub use preamble::{Preamble, is_market_banner, looks_numeric, words};
pub use splitter::Splitter;
pub use table::Table;
