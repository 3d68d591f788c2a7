//! The layer under every text reader: decoding, lines, fields, numbers, and positions for errors.
//! It works on bytes, so comments may be in any encoding, and it allocates nothing for each line.

mod fields;
mod fortran;
mod lines;
mod number;

pub use fields::{Separator, is_comment, named_fields, spaced, trim, without_comment};
pub use fortran::FortranFormat;
pub use lines::Lines;
pub use number::{NumberParser, whole_number, write_number};

/// A piece of a file as a message may show it: short, and without control characters.
pub fn quote(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let shown = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    let shown = shown.replace('\t', " ").replace(char::is_control, "\u{fffd}");
    format!("`{shown}{}`", if text.len() > SHOWN { "…" } else { "" })
}
