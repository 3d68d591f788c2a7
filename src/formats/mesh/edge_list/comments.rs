//! What the comments above a list of edges say about it, as the SNAP and KONECT collections write them.

use itertools::Itertools;

use super::counts::Counts;
use crate::formats::text::{whole_number, words};

/// The endings of KONECT's words for the kinds of weight.
const WEIGHTS: [&str; 4] = ["weighted", "signed", "positive", "dynamic"];

#[derive(Default)]
pub struct Comments {
    /// Whether one is KONECT's first line, such as `% sym unweighted`.
    pub konect: bool,
    /// Whether each column numbers a set of nodes of its own.
    pub bipartite: bool,
    pub counts: Option<Counts>,
    /// The last comment in lower case, without its marks. It may name the columns.
    pub last: Vec<u8>,
}

impl Comments {
    pub fn add(&mut self, line: u64, comment: &[u8]) {
        let marks = comment.iter().take_while(|byte| b"#%!/ \t".contains(byte)).count();
        let text = comment[marks..].to_ascii_lowercase();
        let counts = |edges: &[u8], nodes: [&[u8]; 2]| {
            let nodes = [whole_number(nodes[0]).ok()?, whole_number(nodes[1]).ok()?];
            Some(Counts { line, nodes, edges: whole_number(edges).ok()? })
        };
        match words(&text).take(5).collect_vec()[..] {
            [kind @ (b"sym" | b"asym" | b"bip"), weights, ..]
                if WEIGHTS.iter().any(|end| weights.ends_with(end.as_bytes())) =>
            {
                (self.konect, self.bipartite) = (true, kind == b"bip");
            }
            [b"nodes:", nodes, b"edges:", edges] => self.counts = counts(edges, [nodes; 2]),
            [edges, left, right] if self.konect && self.counts.is_none() => {
                self.counts = counts(edges, [left, right]);
            }
            _ => {}
        }
        self.last = text;
    }
}
