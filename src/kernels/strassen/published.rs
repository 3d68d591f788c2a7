//! The levels of `reordered` and of `classic`, as they were published.

use super::block::{Block, Store};
use super::schedule::{Job, PRODUCTS, Schedule, Sum, select};
use crate::kernels::gemm::operands::terms::{Term, Terms};

impl Schedule {
    pub(super) fn reordered(&mut self, depth: u32, a: Block, b: Block, c: Block) {
        let stores = [0, 1].map(|index| Store::Temporary(2 * depth as usize + index));
        let [c11, c12, c21, c22] = c.quadrants();
        let [left, right] = stores.map(|store| Block::new(store, c11.height, c11.width));
        let product = |this: &mut Self, number: usize, to| {
            this.one_of_seven(depth, number - 1, [a, b], stores, to)
        };
        product(self, 1, c21);
        product(self, 6, c22);
        product(self, 7, c11);
        self.add([Sum::new(&[Term::plus(c21)], &[Term::plus(c11), Term::plus(c22)])]);
        product(self, 2, c21);
        product(self, 3, c12);
        self.add([Sum::new(&[Term::plus(c12), Term::minus(c21)], &[Term::plus(c22)])]);
        // M4 needs no sum of A and M5 none of B, so each leaves one temporary free for its result.
        product(self, 4, left);
        self.add([Sum::new(&[Term::plus(left)], &[Term::plus(c11), Term::plus(c21)])]);
        product(self, 5, right);
        self.add([Sum::new(&[Term::plus(right)], &[Term::minus(c11), Term::plus(c12)])]);
    }

    pub(super) fn classic(&mut self, depth: u32, a: Block, b: Block, c: Block) {
        let store = |index: usize| Store::Temporary(9 * depth as usize + index);
        let mut sums: [Terms<Block>; 4] = Default::default();
        for (index, [_, _, receivers]) in PRODUCTS.iter().enumerate() {
            let block = Block::new(store(2 + index), c.height / 2, c.width / 2);
            self.one_of_seven(depth, index, [a, b], [store(0), store(1)], block);
            for &(quadrant, sign) in *receivers {
                sums[quadrant].push(Term { block, sign, overwrite: false });
            }
        }
        for (sum, quadrant) in sums.iter().zip(c.quadrants()) {
            self.add([Sum::new(sum, &[Term::replacing(quadrant)])]);
        }
    }

    /// Forms the operand sums of one product in `stores`, and recurses on them.
    fn one_of_seven(
        &mut self,
        depth: u32,
        index: usize,
        operands: [Block; 2],
        stores: [Store; 2],
        to: Block,
    ) {
        let [a, b] = [0, 1].map(|side| {
            match *select(&[Term::plus(operands[side])], PRODUCTS[index][side], |_| false) {
                [alone] => alone.block,
                ref sum => {
                    let temporary =
                        Block::new(stores[side], sum[0].block.height, sum[0].block.width);
                    self.add([Sum::new(sum, &[Term::replacing(temporary)])]);
                    temporary
                }
            }
        });
        self.products(depth + 1, &[Job { a, b, c: Term::replacing(to) }]);
    }
}
