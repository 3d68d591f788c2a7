//! The Biot-Savart law with a smooth core: u(x) = 1/(4π) Σ α × (x − y) / (|x − y|² + δ²)^(3/2).

use std::f64::consts::PI;

use bytemuck::{Pod, Zeroable};

use super::{along, length};
use crate::Result;
use crate::distributed::Job;
use crate::distributed::tree::{self, Balance, Law, Precision, Tree, VectorPotential};
use crate::kernels::Vector;

pub const DEFAULT_THETA: f64 = 0.7;
/// The error of the series at the default θ, as a share of the typical speed.
const DEFAULT_ERROR: f64 = 2.5e-3;
/// The exact velocities that give the typical speed.
const SAMPLES: usize = 32;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Element {
    pub position: [f64; 3],
    /// α: the circulation times the segment's vector.
    pub strength: [f64; 3],
    /// Where its velocity is wanted.
    pub target: [f64; 3],
}

#[derive(Clone, Copy)]
pub struct BiotSavart {
    core: f64,
    /// A typical speed, and the share of it by which the series may err. Without them, all pairs
    /// are summed.
    tolerance: Option<(f64, f64)>,
    precision: Precision,
}

impl Law<3> for BiotSavart {
    type Source = Element;
    /// α/(4π).
    type Summary = [f64; 3];

    fn position(&self, element: &Element) -> [f64; 3] {
        element.position
    }

    fn target(&self, element: &Element) -> [f64; 3] {
        element.target
    }

    fn weight(&self, element: &Element) -> f64 {
        length(self.summarise(element))
    }

    #[inline(always)]
    fn summarise(&self, element: &Element) -> [f64; 3] {
        element.strength.map(|own| own * (0.25 / PI))
    }

    fn merge(&self, whole: &mut [f64; 3], part: &[f64; 3], _: [f64; 3]) {
        *whole = along(*whole, 1.0, *part);
    }

    /// Strengths cancel, so their sum alone stands in for no cluster.
    fn accepts(&self, _: &[f64; 3], _: f64, _: f64) -> bool {
        false
    }

    fn vector_potential(&self) -> Option<VectorPotential<[f64; 3]>> {
        let (typical, error) = self.tolerance?;
        Some(VectorPotential { strength: |&own| own, softening: self.core, typical, error })
    }

    #[inline(always)]
    fn add_source<V: Vector>(&self, element: &Element, r: [V; 3], velocity: [V; 3]) -> [V; 3] {
        self.add_summary(&self.summarise(element), r, velocity)
    }

    #[inline(always)]
    fn add_summary<V: Vector>(&self, a: &[f64; 3], [x, y, z]: [V; 3], [u, v, w]: [V; 3]) -> [V; 3] {
        let squared_core = x.splat(self.core * self.core);
        let inverse = x.mul_add(x, y.mul_add(y, z.mul_add(z, squared_core))).inverse_root();
        let (cube, a) =
            (inverse * inverse * inverse, [x.splat(a[0]), x.splat(a[1]), x.splat(a[2])]);
        [
            a[1].mul_add(z, -a[2] * y).mul_add(cube, u),
            a[2].mul_add(x, -a[0] * z).mul_add(cube, v),
            a[0].mul_add(y, -a[1] * x).mul_add(cube, w),
        ]
    }

    fn precision(&self) -> Precision {
        self.precision
    }
}

/// The velocity that elements induce.
pub struct Field {
    pub core: f64,
    /// The error goes with its fourth power.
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
        let mut law = BiotSavart { core, tolerance: None, precision: Precision::F64 };
        let sizes = |element: &Element| [length(element.position), length(element.strength)];
        let [reach, strongest] =
            job.reduce(elements, sizes, [0.0; 2], |a, b| [a[0].max(b[0]), a[1].max(b[1])])?;
        let mut speeds =
            Vec::from_iter(tree::sample(job, &law, elements, SAMPLES)?.into_iter().map(length));
        speeds.sort_by(f64::total_cmp);
        // Where the elements cancel everywhere, as on a straight line, a speed of 0 would open every cell.
        let least = 1e-6 * strongest / (reach * reach + core * core);
        let typical = speeds.get(speeds.len() / 2).map_or(0.0, |median| median.max(least));
        // Rounded, so that the last bits of the sample, which depend on the team, decide nothing.
        let typical = ((4.0 * typical.log2()).round() / 4.0).exp2();
        let error = DEFAULT_ERROR * (theta / DEFAULT_THETA).powi(4);
        law.tolerance = (theta > 0.0).then_some((typical, error));
        let fits_f32 =
            (1e-4..=1e2).contains(&core) && reach < 1e3 * core && (1e-12..1e6).contains(&strongest);
        if fits_f32 && theta >= 0.25 {
            law.precision = Precision::Mixed;
        }
        self.precision = law.precision;
        self.tree.evaluate(job, &law, elements)
    }
}
