//! Strassen's recursion, unrolled into a list of additions and products. The variants differ in
//! this list and nowhere else.

use itertools::iproduct;

use super::block::{Block, Store};
use crate::kernels::gemm::Shape;
use crate::kernels::gemm::operands::terms::{Product, Term, Terms};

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
    /// The form of the levels that are not fused.
    pub form: Form,
    /// How many of the lowest levels in Winograd's form are breadth first: they form their products
    /// side by side, on sub-teams.
    pub breadth_first: u32,
    /// Whether the base products use Winograd's inner product, on operands that allow it.
    pub winograd_inner: bool,
}

/// A product of two blocks that is still to be scheduled: `a·b` goes to `c`.
#[derive(Clone, Copy, Debug)]
pub struct Job {
    pub a: Block,
    pub b: Block,
    pub c: Term<Block>,
}

impl Job {
    fn writes_into(&self, other: &Self) -> bool {
        [other.a, other.b, other.c.block].iter().any(|block| block.overlaps(&self.c.block))
    }

    fn is_independent_of(&self, other: &Self) -> bool {
        !self.writes_into(other) && !other.writes_into(self)
    }
}

/// What a GEMM is planned for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gemm {
    pub shape: Shape,
    /// How many sub-teams form products side by side.
    pub sub_teams: usize,
    /// The fewest products that a sub-team has in a step.
    pub products: usize,
    /// Whether it may use Winograd's inner product. A peeled edge would not repay the correction
    /// terms.
    pub winograd_inner: bool,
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
    /// The products of each sub-team, for a `gemm` in [`Schedule::gemms`]. No two sub-teams share a
    /// destination.
    Multiply { gemm: usize, sub_teams: Vec<Vec<Product<Block>>> },
}

/// The steps of one product. No sum writes what it reads, nor does a step of products. The
/// destinations of one sum or product are disjoint, and any two in a step are disjoint or the same.
#[derive(Debug)]
pub struct Schedule {
    recursion: Recursion,
    steps: Vec<Step>,
    /// The jobs in the latest step of products.
    latest: Vec<Job>,
    /// The GEMMs for the part that halves evenly, and then up to three for peeled edges.
    pub gemms: Vec<Gemm>,
}

impl Recursion {
    /// The GEMM alone.
    pub const PLAIN: Self = Self {
        levels: 0,
        fused: 0,
        form: Form::Reordered,
        breadth_first: 0,
        winograd_inner: false,
    };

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
                // The sums that are needed at one time lie one below the other.
                Form::Winograd => {
                    let sums = self.sums_at_once(depth);
                    vec![(sums * m, k), (sums * k, n)]
                }
            }
        };
        (0..self.levels - self.fused).flat_map(level).collect()
    }

    pub fn is_breadth_first(self, depth: u32) -> bool {
        depth + self.breadth_first + self.fused >= self.levels
    }

    /// How many sums of each operand a level in Winograd's form keeps at once.
    fn sums_at_once(self, depth: u32) -> usize {
        let breadth_first_above = (0..depth).filter(|&above| self.is_breadth_first(above)).count();
        if self.is_breadth_first(depth) { 3 * 4usize.pow(breadth_first_above as u32) } else { 1 }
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
        schedule.products(0, &[Job { a: a.part(0..m0, 0..k0), b: b.part(0..k0, 0..n0), c: core }]);
        let edges = [
            (a.part(0..m0, k0..k), b.part(k0..k, 0..n0), Term::plus(c.part(0..m0, 0..n0))),
            (a.part(0..m0, 0..k), b.part(0..k, n0..n), Term::replacing(c.part(0..m0, n0..n))),
            (a.part(m0..m, 0..k), b, Term::replacing(c.part(m0..m, 0..n))),
        ];
        for (a, b, c) in edges {
            schedule.multiply(0, false, &[Job { a, b, c }]);
        }
        schedule
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// Carries out `jobs` of one shape side by side, at `depth` levels below the top. Only Winograd's
    /// form takes several, or adds to C.
    pub(super) fn products(&mut self, depth: u32, jobs: &[Job]) {
        let (Recursion { levels, fused, form, winograd_inner, .. }, Job { a, b, c }) =
            (self.recursion, jobs[0]);
        match form {
            _ if depth + fused == levels => self.multiply(fused, winograd_inner, jobs),
            Form::Classic => self.classic(depth, a, b, c.block),
            Form::Reordered => self.reordered(depth, a, b, c.block),
            Form::Winograd => self.winograd(depth, jobs, self.recursion.is_breadth_first(depth)),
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

    /// Leaves the `jobs` to the GEMM, with the sums of `fused` levels.
    fn multiply(&mut self, fused: u32, winograd_inner: bool, jobs: &[Job]) {
        let Job { a, b, .. } = jobs[0];
        let shape = Shape { m: a.height, k: a.width, n: b.width }.halved(fused);
        if shape.shortest() == 0 {
            return;
        }
        for (sub_team, job) in jobs.iter().enumerate() {
            assert_disjoint(&[Term::plus(job.a), Term::plus(job.b)], &[job.c]);
            assert!(jobs[..sub_team].iter().all(|other| job.is_independent_of(other)));
        }
        let gemm =
            Gemm { shape, sub_teams: jobs.len(), products: 7usize.pow(fused), winograd_inner };
        let gemm = self.gemms.iter().position(|&known| known == gemm).unwrap_or_else(|| {
            self.gemms.push(gemm);
            self.gemms.len() - 1
        });
        let sub_teams = jobs.iter().map(|&Job { a, b, c }| {
            let [a, b, c] = [Term::plus(a), Term::plus(b), c].map(|term| Terms::from_iter([term]));
            (0..fused).fold(vec![Product { a, b, c }], |products, _| {
                products.iter().flat_map(seven_products).collect()
            })
        });
        // Independent jobs join the latest step, so that the first panel of a product is packed
        // during the last of the one before.
        let is_free =
            iproduct!(jobs, &self.latest).all(|(job, other)| job.is_independent_of(other));
        match self.steps.last_mut() {
            Some(Step::Multiply { gemm: same, sub_teams: earlier }) if *same == gemm && is_free => {
                earlier
                    .iter_mut()
                    .zip(sub_teams)
                    .for_each(|(earlier, sub_team)| earlier.extend(sub_team))
            }
            _ => {
                self.latest.clear();
                self.steps.push(Step::Multiply { gemm, sub_teams: sub_teams.collect() });
            }
        }
        self.latest.extend(jobs);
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

/// Panics if a `written` block overlaps any other. The executor's safety rests on this.
fn assert_disjoint(read: &[Term<Block>], written: &[Term<Block>]) {
    for (index, term) in written.iter().enumerate() {
        assert!(
            !read.iter().chain(&written[..index]).any(|other| other.block.overlaps(&term.block))
        );
    }
}
