//! The upper levels of `fused`: Winograd's form of Strassen, ordered to move the least memory.
//!
//! Each operand's four sums follow from each other in one temporary. Four products go straight to
//! C's quadrants, one pass mixes those in place, and the other three are added on top. That reads
//! and writes 35 quadrants, where `reordered` takes 59.

use super::block::{Block, Store};
use super::schedule::{Schedule, Sum};
use crate::kernels::product::gemm::terms::Term;

impl Schedule {
    /// Puts `a·b` in `c`, or adds it, with the sign of `c`.
    pub(super) fn winograd(&mut self, depth: u32, a: Block, b: Block, c: Term<Block>) {
        let ([a11, a12, a21, a22], [b11, b12, b21, b22]) = (a.quadrants(), b.quadrants());
        let [c11, c12, c21, c22] = c.block.quadrants();
        let [s, t] = [(0, a11), (1, b11)].map(|(side, like)| {
            Block::new(Store::Temporary(2 * depth as usize + side), like.height, like.width)
        });
        let (plus, minus) = (Term::plus, Term::minus);
        let set = |to, sum: [_; 2]| Sum::new(&sum, &[Term::replacing(to)]);
        let update = |to, term| Sum::new(&[term], &[plus(to)]);
        let start = |block, sign: f64| Term { block, sign: sign * c.sign, ..c };
        let finish = |block, sign: f64| Term { overwrite: false, ..start(block, sign) };

        // Each quadrant here gains the one after it.
        let mixing = [(c12, c11), (c21, c12), (c12, c22), (c22, c21)];
        let mut first = vec![set(s, [plus(a11), minus(a21)]), set(t, [plus(b22), minus(b12)])];
        if !c.overwrite {
            // What C holds already must come out of the mixing as it is now.
            first.extend(mixing.iter().rev().map(|&(to, from)| update(to, minus(from))));
        }
        self.add(first);
        self.product(depth + 1, s, t, start(c21, 1.0));
        self.add([set(s, [plus(a21), plus(a22)]), set(t, [plus(b11), minus(b12)])]);
        self.product(depth + 1, s, t, start(c22, -1.0));
        self.add([update(s, minus(a11)), update(t, plus(b22))]);
        self.product(depth + 1, s, t, start(c12, 1.0));
        self.product(depth + 1, a11, b11, start(c11, 1.0));
        let mixed = mixing.map(|(to, from)| update(to, plus(from)));
        self.add(mixed.into_iter().chain([update(s, minus(a12)), update(t, minus(b21))]));
        self.product(depth + 1, s, b22, finish(c12, -1.0));
        self.product(depth + 1, a22, t, finish(c21, -1.0));
        self.product(depth + 1, a12, b21, finish(c11, 1.0));
    }
}
