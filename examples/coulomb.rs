//! The electric field at each of many charges, on the tree. Under `mpirun`, with the feature `mpi`,
//! the same program runs across ranks.

use manycore::affinity::Policy;
use manycore::distributed::Job;
use manycore::distributed::tree::{Balance, Law, Tree, sample};
use manycore::kernels::Vector;

/// x, y, z and the charge.
type Charge = [f64; 4];

struct Coulomb {
    theta: f64,
}

impl Law<3> for Coulomb {
    type Source = Charge;
    /// The dipole moment and the total charge.
    type Summary = [f64; 4];

    fn position(&self, &[x, y, z, _]: &Charge) -> [f64; 3] {
        [x, y, z]
    }

    fn weight(&self, charge: &Charge) -> f64 {
        charge[3].abs()
    }

    fn summarise(&self, charge: &Charge) -> [f64; 4] {
        [0.0, 0.0, 0.0, charge[3]]
    }

    fn merge(&self, whole: &mut [f64; 4], part: &[f64; 4], offset: [f64; 3]) {
        (0..3).for_each(|axis| whole[axis] += part[axis] + part[3] * offset[axis]);
        whole[3] += part[3];
    }

    fn accepts(&self, _: &[f64; 4], radius: f64, squared_distance: f64) -> bool {
        radius * radius < self.theta * self.theta * squared_distance
    }

    #[inline(always)]
    fn add_source<V: Vector>(&self, charge: &Charge, [x, y, z]: [V; 3], e: [V; 3]) -> [V; 3] {
        let inverse = (x * x + y * y + z * z).inverse_root();
        let push = inverse * inverse * inverse * charge[3];
        [x.mul_add(push, e[0]), y.mul_add(push, e[1]), z.mul_add(push, e[2])]
    }

    #[inline(always)]
    fn add_summary<V: Vector>(&self, p: &[f64; 4], [x, y, z]: [V; 3], e: [V; 3]) -> [V; 3] {
        let inverse = (x * x + y * y + z * z).inverse_root();
        let cube = inverse * inverse * inverse;
        let push = (x * p[0] + y * p[1] + z * p[2]) * inverse * inverse * 3.0 + p[3];
        [
            (x * push + -p[0]).mul_add(cube, e[0]),
            (y * push + -p[1]).mul_add(cube, e[1]),
            (z * push + -p[2]).mul_add(cube, e[2]),
        ]
    }
}

fn main() -> manycore::Result<()> {
    Job::run(Policy::Balanced, |job| {
        // Charges of both signs, spread through a cube by the multiples of three roots.
        let charge = |index: usize| {
            let [x, y, z] = [2.0, 3.0, 5.0].map(|n: f64| (index as f64 * n.sqrt()).fract());
            [x, y, z, if index.is_multiple_of(3) { -1.0 } else { 1.0 }]
        };
        let charges: Vec<Charge> = job.share(5_000).map(charge).collect();
        let law = Coulomb { theta: 0.3 };

        let mut tree = Tree::new(job, Balance::CostZones)?;
        let fields = tree.evaluate(job, &law, &charges)?;

        let square = |field: &[f64; 3]| field.iter().map(|value| value * value).sum::<f64>();
        let found = job.reduce(fields, square, 0.0, |a, b| a + b)?;
        let exact: f64 = sample(job, &law, &charges, usize::MAX)?.iter().map(square).sum();
        if job.rank() == 0 {
            println!("the sum of |E|² is {found:.5e}; all pairs give {exact:.5e}");
        }
        assert!((found / exact - 1.0).abs() < 1e-2);
        Ok(())
    })
}
