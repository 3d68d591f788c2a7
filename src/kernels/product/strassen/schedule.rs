//! Strassen's recursion, unrolled into a list of additions and products. The variants differ here
//! and nowhere else.

use super::block::{Block, Store};
use crate::kernels::product::gemm::Shape;
use crate::kernels::product::gemm::terms::{Product, Term, Terms};

/// Signed quadrants, numbered 11, 12, 21, 22.
type Quadrants = &'static [(usize, f64)];

/// M1 to M7: the sum of A's quadrants, the sum of B's, and the quadrants of C that receive it.
const PRODUCTS: [[Quadrants; 3]; 7] = [
    [&[(0, 1.0), (3, 1.0)], &[(0, 1.0), (3, 1.0)], &[(0, 1.0), (3, 1.0)]],
    [&[(2, 1.0), (3, 1.0)], &[(0, 1.0)], &[(2, 1.0), (3, -1.0)]],
    [&[(0, 1.0)], &[(1, 1.0), (3, -1.0)], &[(1, 1.0), (3, 1.0)]],
    [&[(3, 1.0)], &[(2, 1.0), (0, -1.0)], &[(0, 1.0), (2, 1.0)]],
    [&[(0, 1.0), (1, 1.0)], &[(3, 1.0)], &[(0, -1.0), (1, 1.0)]],
    [&[(2, 1.0), (0, -1.0)], &[(0, 1.0), (1, 1.0)], &[(3, 1.0)]],
    [&[(1, 1.0), (3, -1.0)], &[(2, 1.0), (3, 1.0)], &[(0, 1.0)]],
];

/// How the recursion is carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recursion {
    pub levels: u32,
    /// How many of the lowest levels happen inside the GEMM: at most two.
    pub fused: u32,
    /// Whether the other levels keep all seven products, rather than reuse two temporaries.
    pub classic: bool,
}

/// Work for the whole team, between two barriers.
#[derive(Clone, Debug)]
pub enum Step {
    Add {
        sum: Box<[Term<Block>]>,
        to: Box<[Term<Block>]>,
    },
    /// Products of one shape, which `gemm` indexes in [`Schedule::gemms`].
    Multiply {
        gemm: usize,
        products: Vec<Product<Block>>,
    },
}

/// The steps of one product. No step writes what it reads, and the destinations of a sum or of a
/// base product are disjoint.
#[derive(Debug)]
pub struct Schedule {
    recursion: Recursion,
    steps: Vec<Step>,
    /// The shapes of the base products: first that of the core, and up to three for peeled edges.
    pub gemms: Vec<Shape>,
}

impl Recursion {
    /// The rows and columns of each temporary, level after level.
    pub fn temporaries(self, shape: Shape) -> Vec<(usize, usize)> {
        let base = shape.halved(self.levels);
        let level = |depth: u32| {
            let [m, k, n] =
                [base.m, base.k, base.n].map(|extent| extent << (self.levels - 1 - depth));
            match self.classic {
                true => [vec![(m, k), (k, n)], vec![(m, n); 7]].concat(),
                // Each holds an operand sum at one time and a product at another.
                false => vec![(m, k.max(n)), (k.max(m), n)],
            }
        };
        (0..self.levels - self.fused).flat_map(level).collect()
    }
}

impl Schedule {
    /// Recurses on the largest part that halves evenly, and peels the rest off once.
    pub fn new(shape: Shape, recursion: Recursion) -> Self {
        let mut schedule = Self { recursion, steps: Vec::new(), gemms: Vec::new() };
        let Shape { m, k, n } = shape;
        let (a, b, c) =
            (Block::new(Store::A, m, k), Block::new(Store::B, k, n), Block::new(Store::C, m, n));
        let [m0, k0, n0] = [m, k, n].map(|extent| extent >> recursion.levels << recursion.levels);
        schedule.product(0, a.part(0..m0, 0..k0), b.part(0..k0, 0..n0), c.part(0..m0, 0..n0));
        let edges = [
            (a.part(0..m0, k0..k), b.part(k0..k, 0..n0), Term::plus(c.part(0..m0, 0..n0))),
            (a.part(0..m0, 0..k), b.part(0..k, n0..n), Term::replacing(c.part(0..m0, n0..n))),
            (a.part(m0..m, 0..k), b, Term::replacing(c.part(m0..m, 0..n))),
        ];
        for (a, b, to) in edges {
            schedule.multiply(0, a, b, to);
        }
        schedule
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// `c = a·b`, at `depth` levels below the top.
    fn product(&mut self, depth: u32, a: Block, b: Block, c: Block) {
        let Recursion { levels, fused, classic } = self.recursion;
        if depth + fused == levels {
            self.multiply(fused, a, b, Term::replacing(c));
        } else if classic {
            self.classic(depth, a, b, c);
        } else {
            self.reordered(depth, a, b, c);
        }
    }

    fn reordered(&mut self, depth: u32, a: Block, b: Block, c: Block) {
        let stores = [0, 1].map(|index| Store::Temporary(2 * depth as usize + index));
        let [c11, c12, c21, c22] = c.quadrants();
        let [left, right] = stores.map(|store| Block::new(store, c11.height, c11.width));
        let product = |this: &mut Self, number: usize, to| {
            this.one_of_seven(depth, number - 1, [a, b], stores, to)
        };
        product(self, 1, c21);
        product(self, 6, c22);
        product(self, 7, c11);
        self.add(&[Term::plus(c21)], &[Term::plus(c11), Term::plus(c22)]);
        product(self, 2, c21);
        product(self, 3, c12);
        self.add(&[Term::plus(c12), Term::minus(c21)], &[Term::plus(c22)]);
        // M4 needs no sum of A and M5 none of B, so each leaves one temporary free for its result.
        product(self, 4, left);
        self.add(&[Term::plus(left)], &[Term::plus(c11), Term::plus(c21)]);
        product(self, 5, right);
        self.add(&[Term::plus(right)], &[Term::minus(c11), Term::plus(c12)]);
    }

    fn classic(&mut self, depth: u32, a: Block, b: Block, c: Block) {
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
            self.add(sum, &[Term::replacing(quadrant)]);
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
                    self.add(sum, &[Term::replacing(temporary)]);
                    temporary
                }
            }
        });
        self.product(depth + 1, a, b, to);
    }

    fn add(&mut self, sum: &[Term<Block>], to: &[Term<Block>]) {
        assert_disjoint(sum, to);
        self.steps.push(Step::Add { sum: sum.into(), to: to.into() });
    }

    /// Leaves `a·b` to the GEMM, with the sums of `fused` levels.
    fn multiply(&mut self, fused: u32, a: Block, b: Block, to: Term<Block>) {
        let shape = Shape { m: a.height, k: a.width, n: b.width }.halved(fused);
        if shape.shortest() == 0 {
            return;
        }
        assert_disjoint(&[Term::plus(a), Term::plus(b)], &[to]);
        let gemm = self.gemms.iter().position(|&known| known == shape).unwrap_or_else(|| {
            self.gemms.push(shape);
            self.gemms.len() - 1
        });
        let [a, b, c] = [Term::plus(a), Term::plus(b), to].map(|term| Terms::from_iter([term]));
        let products = (0..fused).fold(vec![Product { a, b, c }], |products, _| {
            products.iter().flat_map(seven_products).collect()
        });
        self.steps.push(Step::Multiply { gemm, products });
    }
}

/// One level of Strassen, expressed in sums of quadrants.
fn seven_products(Product { a, b, c }: &Product<Block>) -> [Product<Block>; 7] {
    let mut written = [false; 4];
    PRODUCTS.map(|[of_a, of_b, of_c]| {
        let c = select(c, of_c, |quadrant| !written[quadrant]);
        of_c.iter().for_each(|&(quadrant, _)| written[quadrant] = true);
        Product { a: select(a, of_a, |_| false), b: select(b, of_b, |_| false), c }
    })
}

/// The given quadrants of every term. One stays an overwrite only if this is its `first` use.
fn select(
    terms: &[Term<Block>],
    quadrants: Quadrants,
    first: impl Fn(usize) -> bool,
) -> Terms<Block> {
    let of_term = |&term: &Term<Block>| {
        let first = &first;
        quadrants.iter().map(move |&(quadrant, sign)| Term {
            block: term.block.quadrants()[quadrant],
            sign: term.sign * sign,
            overwrite: term.overwrite && first(quadrant),
        })
    };
    terms.iter().flat_map(of_term).collect()
}

/// The executor's safety rests on this.
fn assert_disjoint(read: &[Term<Block>], written: &[Term<Block>]) {
    for (index, term) in written.iter().enumerate() {
        assert!(
            !read.iter().chain(&written[..index]).any(|other| other.block.overlaps(&term.block))
        );
    }
}
