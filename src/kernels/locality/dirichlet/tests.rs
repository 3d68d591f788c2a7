use itertools::iproduct;

use super::*;
use crate::affinity::Placement;
use crate::data::{PropertyMajor, UnknownMajor, Unknowns};

/// The final values, particle after particle.
fn advanced<S: Storage>(threads: usize, isa: Isa, problem: Problem) -> Vec<f64> {
    let team = Team::new(&Placement::unpinned(threads)).unwrap();
    let mut ensemble = Ensemble::<S>::new(&team, isa, problem).unwrap();
    ensemble.advance(&team, &mut Untraced::each(threads)).unwrap();
    let values = ensemble.shares().iter().flat_map(|share| {
        let places = iproduct!(0..share.particles.len(), 0..problem.components);
        places.map(|(particle, component)| share.storage.value(particle, component))
    });
    values.collect()
}

#[test]
fn every_layout_gives_the_same_bits_on_any_number_of_threads() {
    for (isa, components) in iproduct!(Isa::available(), [1, 8, 13, 100]) {
        let problem = Problem { particles: 53, components, steps: 5, seed: 7 };
        let expected = advanced::<Raw>(1, isa, problem);
        for threads in [1, 3, 64] {
            assert_eq!(advanced::<Raw>(threads, isa, problem), expected);
            assert_eq!(advanced::<Unknowns<UnknownMajor>>(threads, isa, problem), expected);
            assert_eq!(advanced::<Unknowns<PropertyMajor>>(threads, isa, problem), expected);
        }
        assert_ne!(advanced::<Raw>(1, isa, Problem { seed: 8, ..problem }), expected);
    }
}

#[test]
fn two_components_settle_to_the_dirichlet_distribution_of_5_2_3() {
    // The slower mode decays by e in 540 steps.
    let problem = Problem { particles: 6000, components: 2, steps: 3300, seed: 1 };
    let values = advanced::<Raw>(2, Isa::default(), problem);
    let count = problem.particles as f64;
    let average = |of: &dyn Fn(&[f64]) -> f64| values.chunks(2).map(of).sum::<f64>() / count;
    let means = [0, 1].map(|i| average(&|y| y[i]));
    assert!((means[0] - 0.5).abs() < 0.007 && (means[1] - 0.2).abs() < 0.007, "{means:?}");
    // Euler's method leaves the means alone, and raises the fast component's variance by 2%. The
    // rest of each tolerance is three standard errors of the sample.
    for (i, j, known, tolerance) in [(0, 0, 25.0, 0.05), (1, 1, 16.0, 0.08), (0, 1, -10.0, 0.09)] {
        let found = 1100.0 * average(&|y| (y[i] - means[i]) * (y[j] - means[j]));
        assert!((found / known - 1.0).abs() < tolerance, "{found} for {known}");
    }
}
