use super::*;
use crate::affinity::{Placement, Team};
use crate::data::random::Stream;
use crate::kernels::Vector;
use crate::simd::Isa;

/// The potential of masses at `[x, y, z, mass]`, and the mass that has acted.
struct Potential(f64, Precision);

impl Law<2> for Potential {
    type Source = [f64; 4];
    type Summary = f64;

    fn position(&self, &[x, y, z, _]: &[f64; 4]) -> [f64; 3] {
        [x, y, z]
    }

    fn weight(&self, source: &[f64; 4]) -> f64 {
        source[3]
    }

    fn summarise(&self, source: &[f64; 4]) -> f64 {
        source[3]
    }

    fn merge(&self, whole: &mut f64, part: &f64, _: [f64; 3]) {
        *whole += part;
    }

    fn accepts(&self, _: &f64, radius: f64, squared_distance: f64) -> bool {
        radius * radius < self.0 * self.0 * squared_distance
    }

    #[inline(always)]
    fn add_source<V: Vector>(&self, source: &[f64; 4], offset: [V; 3], effect: [V; 2]) -> [V; 2] {
        self.add_summary(&source[3], offset, effect)
    }

    #[inline(always)]
    fn add_summary<V: Vector>(&self, &mass: &f64, [x, y, z]: [V; 3], effect: [V; 2]) -> [V; 2] {
        [effect[0] + (x * x + y * y + z * z).inverse_root() * mass, effect[1] + mass]
    }

    fn precision(&self) -> Precision {
        self.1
    }
}

fn team(threads: usize) -> Team {
    Team::new(&Placement::unpinned(threads)).unwrap()
}

/// A dense clump in a cube, with some sources on one spot and some without mass.
fn cloud(count: usize) -> Vec<[f64; 4]> {
    let mut random = Stream::new(7, 0);
    let source = |index: usize| {
        let [x, y, z] = [(); 3].map(|()| random.signed() * [1.0, 0.1, 1.0, 1.0, 0.0][index % 5]);
        [x, y, z, (index % 3) as f64]
    };
    (0..count).map(source).collect()
}

#[test]
fn every_source_acts_once_and_the_effects_are_near_the_plain_sums() {
    let (team, sources) = (team(3), cloud(900));
    let distance =
        |a: &[f64; 4], b: &[f64; 4]| (0..3).map(|k| (a[k] - b[k]).powi(2)).sum::<f64>().sqrt();
    let potential = |at| {
        sources
            .iter()
            .map(|by| by[3] / distance(at, by))
            .filter(|term| term.is_finite())
            .sum::<f64>()
    };
    let exact = sources.iter().map(potential).collect_vec();
    let laws =
        [(0.0, Precision::F64, 1e-12), (0.0, Precision::Mixed, 1e-4), (0.5, Precision::F64, 1e-2)];
    for (isa, (theta, precision, tolerance)) in Isa::available().into_iter().cartesian_product(laws)
    {
        let (job, law) = (Job { isa, ..Job::alone(&team) }, Potential(theta, precision));
        let mut tree = Tree::new(&job, Balance::CostZones).unwrap();
        let sampled = sample(&job, &law, &sources, 1000).unwrap();
        for (&[found, mass], sampled, exact) in
            izip!(tree.evaluate(&job, &law, &sources).unwrap(), sampled, &exact)
        {
            assert_eq!(mass, 900.0);
            assert!((found / exact - 1.0).abs() < tolerance, "{isa:?} {theta}: {found} {exact}");
            assert!((sampled[0] / exact - 1.0).abs() < 1e-12);
        }
        let interactions: u64 = tree.cost.0.work.iter().map(|work| work.interactions).sum();
        assert_eq!(interactions < 900 * 600, theta > 0.0);
    }
}

#[test]
fn the_bits_depend_neither_on_the_team_nor_on_the_balance_nor_on_earlier_counts() {
    let effects = |threads, balance, counts: &[usize]| {
        let (team, law) = (team(threads), Potential(0.6, Precision::Mixed));
        let job = Job::alone(&team);
        let mut tree = Tree::new(&job, balance).unwrap();
        for &count in counts {
            assert_eq!(tree.evaluate(&job, &law, &cloud(count)).unwrap().len(), count);
        }
        tree.evaluate(&job, &law, &cloud(3000)).unwrap().to_vec()
    };
    let expected = effects(1, Balance::Static, &[]);
    assert_eq!(effects(5, Balance::CostZones, &[0, 1, 4000, 2]), expected);
    assert_eq!(effects(7, Balance::Dynamic, &[2000]), expected);
    assert_eq!(effects(67, Balance::CostZones, &[3000]), expected);
}

#[test]
fn bad_sources_and_another_team_are_refused() {
    let (two, three, law) = (team(2), team(3), Potential(0.5, Precision::F64));
    let mut tree = Tree::new(&Job::alone(&two), Balance::Static).unwrap();
    let mut refusal = |team, sources: &[_]| {
        tree.evaluate(&Job::alone(team), &law, sources).unwrap_err().to_string()
    };
    assert!(refusal(&three, &cloud(3)).contains("2 threads"));
    for bad in [[f64::NAN, 0.0, 0.0, 1.0], [0.0, 1e200, 0.0, 1.0], [0.0, 0.0, 0.0, -1.0]] {
        assert!(refusal(&two, &[[1.0; 4], bad]).starts_with("source 2 "));
    }
    let overflowing = Potential(0.5, Precision::Mixed);
    let failure =
        tree.evaluate(&Job::alone(&two), &overflowing, &[[1e100; 4], [1.0; 4]]).unwrap_err();
    assert!(failure.to_string().contains("not finite"));
    assert_eq!(tree.evaluate(&Job::alone(&two), &law, &[[1.0; 4]]).unwrap(), [[0.0, 1.0]]);
}
