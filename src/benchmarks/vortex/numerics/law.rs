//! The Biot-Savart law with a smooth core: u(x) = 1/(4π) Σ α × (x − y) / (|x − y|² + δ²)^(3/2).

use std::f64::consts::PI;

use bytemuck::{Pod, Zeroable};

use super::{along, length};
use crate::Result;
use crate::distributed::Job;
use crate::distributed::tree::{self, Balance, Law, Precision, Tree};
use crate::kernels::Vector;

pub const DEFAULT_THETA: f64 = 0.7;
/// The error that one cluster may make at the default θ, as a share of the typical speed.
const CLUSTER_ERROR: f64 = 8e-4;
/// The exact velocities that give the typical speed.
const SAMPLES: usize = 32;
const AXIS_PAIRS: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [1, 2], [2, 0], [0, 1]];

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Element {
    pub position: [f64; 3],
    /// α: the circulation times the segment's vector.
    pub strength: [f64; 3],
    /// Where its velocity is wanted.
    pub target: [f64; 3],
}

/// The moments of α about a cluster's centre.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Moments {
    sum: [f64; 3],
    first: [[f64; 3]; 3],
    second: [[f64; 3]; AXIS_PAIRS.len()],
}

#[derive(Clone, Copy)]
pub struct BiotSavart {
    squared_core: f64,
    squared_theta: f64,
    /// The error that a cluster may make, times 4π.
    allowance: f64,
    precision: Precision,
}

impl Law<3> for BiotSavart {
    type Source = Element;
    type Summary = Moments;

    fn position(&self, element: &Element) -> [f64; 3] {
        element.position
    }

    fn target(&self, element: &Element) -> [f64; 3] {
        element.target
    }

    fn weight(&self, element: &Element) -> f64 {
        length(element.strength)
    }

    fn summarise(&self, element: &Element) -> Moments {
        Moments { sum: element.strength, ..Moments::zeroed() }
    }

    #[inline]
    fn merge(&self, whole: &mut Moments, part: &Moments, offset: [f64; 3]) {
        let first = [0, 1, 2].map(|axis| along(part.first[axis], offset[axis], part.sum));
        whole.sum = along(whole.sum, 1.0, part.sum);
        whole.first = [0, 1, 2].map(|axis| along(whole.first[axis], 1.0, first[axis]));
        for (pair, [a, b]) in AXIS_PAIRS.into_iter().enumerate() {
            let moved =
                along(along(part.second[pair], offset[a], part.first[b]), offset[b], first[a]);
            whole.second[pair] = along(whole.second[pair], 1.0, moved);
        }
    }

    /// The lower moments, times the radius, stand in for the third.
    #[inline(always)]
    fn accepts(&self, moments: &Moments, radius: f64, squared_distance: f64) -> bool {
        let squares =
            |rows: &[[f64; 3]]| rows.iter().map(|[x, y, z]| x * x + y * y + z * z).sum::<f64>();
        let (smoothed, extent) = (squared_distance + self.squared_core, radius * radius);
        let omitted = || extent * (squares(&moments.second) + extent * squares(&moments.first));
        extent < self.squared_theta * smoothed
            && omitted() <= self.allowance.powi(2) * smoothed.powi(5)
    }

    #[inline(always)]
    fn add_source<V: Vector>(&self, element: &Element, r: [V; 3], velocity: [V; 3]) -> [V; 3] {
        let ([x, y, z], inverse) = (element.strength, self.inverse_distance(r));
        let strength = [inverse.splat(x), inverse.splat(y), inverse.splat(z)];
        add_swirl(velocity, inverse, [strength, r, [inverse.splat(0.0); 3]])
    }

    /// The curl of the vector potential's Taylor series, to the second order.
    #[inline(always)]
    fn add_summary<V: Vector>(&self, moments: &Moments, r: [V; 3], velocity: [V; 3]) -> [V; 3] {
        let inverse = self.inverse_distance(r);
        let square = inverse * inverse;
        let [x, y, z] = [
            moments.terms::<0, V>(r, square),
            moments.terms::<1, V>(r, square),
            moments.terms::<2, V>(r, square),
        ];
        add_swirl(velocity, inverse, [[x.0, y.0, z.0], r, [x.1, y.1, z.1]])
    }

    fn precision(&self) -> Precision {
        self.precision
    }
}

impl BiotSavart {
    #[inline(always)]
    fn inverse_distance<V: Vector>(&self, [x, y, z]: [V; 3]) -> V {
        x.mul_add(x, y.mul_add(y, z.mul_add(z, x.splat(self.squared_core)))).inverse_root()
    }
}

impl Moments {
    /// Along one axis, the strength that the cluster shows at `r`, and the twist that it adds.
    /// The axis is a constant so that all sums of moments leave the loop over the targets.
    #[inline(always)]
    fn terms<const I: usize, V: Vector>(&self, r: [V; 3], square: V) -> (V, V) {
        let (Self { sum, first, second }, j, k) = (self, (I + 1) % 3, (I + 2) % 3);
        let trace = second[0][I] + second[1][I] + second[2][I];
        let linear = dot(
            r,
            [3.0 * first[0][I], 3.0 * first[1][I], 3.0 * first[2][I]],
            square.splat(-1.5 * trace),
        );
        let (squares, products) =
            ([r[0] * r[0], r[1] * r[1], r[2] * r[2]], [r[1] * r[2], r[2] * r[0], r[0] * r[1]]);
        let quadratic = dot(
            squares,
            [7.5 * second[0][I], 7.5 * second[1][I], 7.5 * second[2][I]],
            square.splat(0.0),
        );
        let quadratic = dot(
            products,
            [15.0 * second[3][I], 15.0 * second[4][I], 15.0 * second[5][I]],
            quadratic,
        );
        let turn = |axis: usize| 3.0 * (second[pair(j, axis)][k] - second[pair(k, axis)][j]);
        let twist = dot(r, [turn(0), turn(1), turn(2)], square.splat(0.0));
        let strength = quadratic.mul_add(square, linear).mul_add(square, square.splat(sum[I]));
        (strength, twist.mul_add(square, square.splat(first[j][k] - first[k][j])))
    }
}

#[inline(always)]
fn dot<V: Vector>([x, y, z]: [V; 3], [a, b, c]: [f64; 3], term: V) -> V {
    x.mul_add(x.splat(a), y.mul_add(y.splat(b), z.mul_add(z.splat(c), term)))
}

/// Where two axes stand in [`AXIS_PAIRS`].
#[inline(always)]
fn pair(a: usize, b: usize) -> usize {
    if a == b { a } else { 6 - a - b }
}

/// Adds `(a × r + twist)·inverse³/(4π)`.
#[inline(always)]
fn add_swirl<V: Vector>(velocity: [V; 3], inverse: V, [a, r, twist]: [[V; 3]; 3]) -> [V; 3] {
    let cube = inverse * inverse * (inverse * (0.25 / PI));
    [
        a[1].mul_add(r[2], (-a[2]).mul_add(r[1], twist[0])).mul_add(cube, velocity[0]),
        a[2].mul_add(r[0], (-a[0]).mul_add(r[2], twist[1])).mul_add(cube, velocity[1]),
        a[0].mul_add(r[1], (-a[1]).mul_add(r[0], twist[2])).mul_add(cube, velocity[2]),
    ]
}

/// The velocity that elements induce.
pub struct Field {
    pub core: f64,
    /// The errors that clusters may make go with its fourth power.
    pub theta: f64,
    pub tree: Tree<BiotSavart, 3>,
    /// That of the last evaluation.
    pub precision: Precision,
}

impl Field {
    pub fn new(job: &Job, core: f64, theta: f64, balance: Balance) -> Result<Self> {
        Ok(Self { core, theta, tree: Tree::new(job, balance)?, precision: Precision::F64 })
    }

    /// At the target of each of this rank's `elements`.
    pub fn velocities(&mut self, job: &Job, elements: &[Element]) -> Result<&[[f64; 3]]> {
        let Self { core, theta, .. } = *self;
        let mut law = BiotSavart {
            squared_core: core * core,
            squared_theta: theta * theta,
            allowance: 0.0,
            precision: Precision::F64,
        };
        let sizes = |element: &Element| [length(element.position), length(element.strength)];
        let [reach, strongest] =
            job.reduce(elements, sizes, [0.0; 2], |a, b| [a[0].max(b[0]), a[1].max(b[1])])?;
        let mut speeds =
            Vec::from_iter(tree::sample(job, &law, elements, SAMPLES)?.into_iter().map(length));
        speeds.sort_by(f64::total_cmp);
        // Where the elements cancel everywhere, as on a straight line, a speed of 0 would open every cell.
        let least = 1e-6 * strongest / (reach * reach + law.squared_core);
        let typical = speeds.get(speeds.len() / 2).map_or(0.0, |median| median.max(least));
        // Rounded, so that the last bits of the sample, which depend on the team, decide nothing.
        let typical = ((4.0 * typical.log2()).round() / 4.0).exp2();
        law.allowance = 4.0 * PI * CLUSTER_ERROR * (theta / DEFAULT_THETA).powi(4) * typical;
        let fits_f32 =
            (1e-4..=1e2).contains(&core) && reach < 1e3 * core && (1e-12..1e6).contains(&strongest);
        if fits_f32 && theta >= 0.25 {
            law.precision = Precision::Mixed;
        }
        self.precision = law.precision;
        self.tree.evaluate(job, &law, elements)
    }
}
