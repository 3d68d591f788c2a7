//! The upper levels of `fused`: Winograd's form of Strassen, ordered to move the least memory.
//!
//! Each operand's four sums follow from each other in one temporary. Four products go straight to
//! C's quadrants, one pass mixes those in place, and the other three are added on top. That reads
//! and writes 35 quadrants, where `reordered` takes 59.
//!
//! A breadth-first level keeps three sums of each operand at once. Its first four products are then
//! independent, as are its last three, and sub-teams form them side by side.

use std::array;

use super::block::{Block, Store};
use super::schedule::{Job, Schedule, Sum};
use crate::kernels::gemm::operands::terms::Term;

impl Schedule {
    pub(super) fn winograd(&mut self, depth: u32, jobs: &[Job], is_breadth_first: bool) {
        let levels = jobs.iter().enumerate().map(|(sub_team, job)| {
            let places =
                array::from_fn(|sum| if is_breadth_first { 3 * sub_team + sum } else { 0 });
            Stage::of_level(depth, job, places)
        });
        let levels = Vec::from_iter(levels);
        let groups: &[_] = if is_breadth_first { &[0..3, 3..4] } else { &[0..1, 1..2, 2..3, 3..4] };
        for group in groups {
            let stages = levels.iter().flat_map(|level| &level[group.clone()]);
            self.add(stages.clone().flat_map(|stage| stage.sums.clone()));
            let jobs = Vec::from_iter(stages.flat_map(|stage| stage.jobs.clone()));
            for side_by_side in jobs.chunks(if is_breadth_first { jobs.len() } else { 1 }) {
                self.products(depth + 1, side_by_side);
            }
        }
    }
}

/// Some sums, and the products that follow them.
struct Stage {
    sums: Vec<Sum>,
    jobs: Vec<Job>,
}

impl Stage {
    /// The four stages of one level. Each operand's first three sums go to these `places` in its
    /// temporary.
    fn of_level(depth: u32, &Job { a, b, c }: &Job, places: [usize; 3]) -> [Self; 4] {
        let ([a11, a12, a21, a22], [b11, b12, b21, b22]) = (a.quadrants(), b.quadrants());
        let [c11, c12, c21, c22] = c.block.quadrants();
        let [[s1, s2, s3], [t1, t2, t3]] = [(0, a11), (1, b11)].map(|(side, like)| {
            let store = Store::Temporary(2 * depth as usize + side);
            places.map(|place| Block::new(store, like.height, like.width).moved_down(place))
        });
        let (plus, minus) = (Term::plus, Term::minus);
        let set = |to, sum: [_; 2]| Sum::new(&sum, &[Term::replacing(to)]);
        let update = |to, term| Sum::new(&[term], &[plus(to)]);
        let follow = |to, from, term| {
            if to == from { update(to, term) } else { set(to, [plus(from), term]) }
        };
        let start =
            |a, b, block, sign: f64| Job { a, b, c: Term { block, sign: sign * c.sign, ..c } };
        let finish = |a, b, block, sign: f64| Job {
            a,
            b,
            c: Term { block, sign: sign * c.sign, overwrite: false },
        };

        // The mixing pass: in turn, the second quadrant of each entry is added to the first.
        let mixing = [(c12, c11), (c21, c12), (c12, c22), (c22, c21)];
        let mut first = vec![set(s1, [plus(a11), minus(a21)]), set(t1, [plus(b22), minus(b12)])];
        if !c.overwrite {
            // Undoes the mixing beforehand, so that what C holds already comes out of it unchanged.
            first.extend(mixing.iter().rev().map(|&(to, from)| update(to, minus(from))));
        }
        let mut last = Vec::from(mixing.map(|(to, from)| update(to, plus(from))));
        last.extend([update(s3, minus(a12)), update(t3, minus(b21))]);
        [
            Self { sums: first, jobs: vec![start(s1, t1, c21, 1.0)] },
            Self {
                sums: vec![set(s2, [plus(a21), plus(a22)]), set(t2, [plus(b11), minus(b12)])],
                jobs: vec![start(s2, t2, c22, -1.0)],
            },
            Self {
                sums: vec![follow(s3, s2, minus(a11)), follow(t3, t2, plus(b22))],
                jobs: vec![start(s3, t3, c12, 1.0), start(a11, b11, c11, 1.0)],
            },
            Self {
                sums: last,
                jobs: vec![
                    finish(s3, b22, c12, -1.0),
                    finish(a22, t3, c21, -1.0),
                    finish(a12, b21, c11, 1.0),
                ],
            },
        ]
    }
}
