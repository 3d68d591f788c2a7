//! Strassen's recursion, unrolled into a list of additions and products. The variants differ in
//! this list and nowhere else.

use itertools::iproduct;

use super::block::{Block, Store};
use crate::kernels::product::gemm::Shape;
use crate::kernels::product::gemm::terms::{Product, Term, Terms};

/// Signed quadrants, numbered 11, 12, 21, 22.
pub type Quadrants = &'static [(usize, f64)];

/// M1 to M7: the sum of A's quadrants, the sum of B's, and the quadrants of C that receive it.
pub const PRODUCTS: [[Quadrants; 3]; 7] = [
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
    /// That of the other levels.
    pub form: Form,
}

/// Where a level keeps its sums and its products.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Classic,
    Reordered,
    Winograd,
}

/// Adds some `terms` to each destination.
#[derive(Clone, Debug)]
pub struct Sum {
    pub terms: Box<[Term<Block>]>,
    pub to: Box<[Term<Block>]>,
}

impl Sum {
    pub fn new(terms: &[Term<Block>], to: &[Term<Block>]) -> Self {
        assert_disjoint(terms, to);
        Self { terms: terms.into(), to: to.into() }
    }

    pub fn extents(&self) -> (usize, usize) {
        (self.to[0].block.height, self.to[0].block.width)
    }

    fn blocks(&self) -> impl Iterator<Item = Block> {
        self.terms.iter().chain(&self.to).map(|term| term.block)
    }
}

/// Work for the whole team, between two barriers.
#[derive(Clone, Debug)]
pub enum Step {
    /// Sums in turn. Any two of their blocks are the same or disjoint, so each entry depends only
    /// on those at its own place in other blocks.
    Add(Vec<Sum>),
    /// Products of one shape, which `gemm` indexes in [`Schedule::gemms`].
    Multiply { gemm: usize, products: Vec<Product<Block>> },
}

/// The steps of one product. No sum writes what it reads, nor does a step of products. The
/// destinations of one sum or product are disjoint, and any two in a step are disjoint or the same.
#[derive(Debug)]
pub struct Schedule {
    recursion: Recursion,
    steps: Vec<Step>,
    /// The operands and the destination of each whole product in the last step.
    latest: Vec<[Block; 3]>,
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
            match self.form {
                Form::Classic => [vec![(m, k), (k, n)], vec![(m, n); 7]].concat(),
                // Each holds an operand sum at one time and a product at another.
                Form::Reordered => vec![(m, k.max(n)), (k.max(m), n)],
                Form::Winograd => vec![(m, k), (k, n)],
            }
        };
        (0..self.levels - self.fused).flat_map(level).collect()
    }
}

impl Schedule {
    /// Recurses on the largest part that halves evenly, and peels the rest off once.
    pub fn new(shape: Shape, recursion: Recursion) -> Self {
        let mut schedule =
            Self { recursion, steps: Vec::new(), latest: Vec::new(), gemms: Vec::new() };
        let Shape { m, k, n } = shape;
        let (a, b, c) =
            (Block::new(Store::A, m, k), Block::new(Store::B, k, n), Block::new(Store::C, m, n));
        let [m0, k0, n0] = [m, k, n].map(|extent| extent >> recursion.levels << recursion.levels);
        let core = Term::replacing(c.part(0..m0, 0..n0));
        schedule.product(0, a.part(0..m0, 0..k0), b.part(0..k0, 0..n0), core);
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

    /// In any step of one of the [`Self::gemms`], at least.
    pub fn fewest_products(&self, gemm: usize) -> usize {
        if gemm == 0 { 7usize.pow(self.recursion.fused) } else { 1 }
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// Takes `a·b` to `c`, at `depth` levels below the top. Only Winograd's form can add to it.
    pub(super) fn product(&mut self, depth: u32, a: Block, b: Block, c: Term<Block>) {
        let Recursion { levels, fused, form } = self.recursion;
        match form {
            _ if depth + fused == levels => self.multiply(fused, a, b, c),
            Form::Classic => self.classic(depth, a, b, c.block),
            Form::Reordered => self.reordered(depth, a, b, c.block),
            Form::Winograd => self.winograd(depth, a, b, c),
        }
    }

    pub(super) fn add(&mut self, sums: impl IntoIterator<Item = Sum>) {
        let sums = Vec::from_iter(sums);
        let blocks = Vec::from_iter(sums.iter().flat_map(Sum::blocks));
        assert!(
            iproduct!(&blocks, &blocks).all(|(one, other)| one == other || !one.overlaps(other))
        );
        self.steps.push(Step::Add(sums));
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
        let whole = [a, b, to.block];
        let [a, b, c] = [Term::plus(a), Term::plus(b), to].map(|term| Terms::from_iter([term]));
        let products = (0..fused).fold(vec![Product { a, b, c }], |products, _| {
            products.iter().flat_map(seven_products).collect()
        });
        // In one step, the first panel of a product is packed during the last of the one before.
        let writes_into = |one: &[Block; 3], other: &[Block; 3]| {
            other.iter().any(|block| block.overlaps(&one[2]))
        };
        let is_free = |other| !writes_into(&whole, other) && !writes_into(other, &whole);
        match self.steps.last_mut() {
            Some(Step::Multiply { gemm: same, products: earlier })
                if *same == gemm && self.latest.iter().all(is_free) =>
            {
                earlier.extend(products)
            }
            _ => {
                self.latest.clear();
                self.steps.push(Step::Multiply { gemm, products });
            }
        }
        self.latest.push(whole);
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
pub fn select(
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
