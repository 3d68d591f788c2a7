use super::*;
use crate::data::random::Stream;

fn cloud(count: usize, shape: impl Fn([f64; 3]) -> [f64; 3]) -> Vec<Sample> {
    let stream = &mut Stream::new(1, 0);
    let sample = |_| Sample {
        position: shape([(); 3].map(|()| stream.signed())),
        weight: (1.0 + 9.0 * stream.uniform()).floor(),
    };
    (0..count).map(sample).collect()
}

/// The heaviest part over the mean, after rebalancing.
fn balance(bisection: &mut Bisection, samples: &mut [Sample]) -> f64 {
    bisection.rebalance(&Ranks::default(), samples);
    let mut loads = vec![0.0; bisection.planes.len() + 1];
    samples.iter().for_each(|sample| loads[bisection.owner(sample.position)] += sample.weight);
    loads.iter().copied().fold(0.0, f64::max) * loads.len() as f64 / loads.iter().sum::<f64>()
}

#[test]
fn any_count_of_parts_gets_equal_weights() {
    let shapes: [fn([f64; 3]) -> [f64; 3]; 4] = [
        |point| point,
        |[x, y, _]| [x, y, 0.0],
        |point| point.map(|value| value + 1e7),
        |point| point.map(|value| 1e150 * value.powi(41)),
    ];
    for (shape, parts) in itertools::iproduct!(shapes, [1, 2, 3, 7, 16]) {
        let imbalance = balance(&mut Bisection::new(parts), &mut cloud(8000, shape));
        assert!(imbalance <= OVERLOAD, "{parts} parts: {imbalance}");
    }
}

#[test]
fn only_planes_with_an_overloaded_side_move() {
    let (mut bisection, mut samples) = (Bisection::new(8), cloud(8000, |point| point));
    balance(&mut bisection, &mut samples);
    let before = bisection.planes.clone();
    for sample in &mut samples {
        sample.weight *=
            [1.2, 0.8, 1.0, 1.0, 1.004, 0.996, 1.0, 1.0][bisection.owner(sample.position)];
    }
    assert!(balance(&mut bisection, &mut samples) <= OVERLOAD);
    assert_ne!(bisection.planes[0], before[0]);
    assert_eq!(bisection.planes[1..], before[1..]);
}

#[test]
fn a_plane_turns_only_when_its_box_has_grown_long() {
    let mut bisection = Bisection::new(2);
    for (shift, height, axis) in [(0.0, 0.5, 0), (0.5, 1.5, 0), (1.0, 3.0, 1)] {
        balance(&mut bisection, &mut cloud(1000, |[x, y, _]| [x + shift, height * y, 0.0]));
        assert_eq!(bisection.planes[0].unwrap().axis, axis);
    }
}

#[test]
fn few_samples_spread_out_and_coincident_ones_stay_together() {
    let mut pair = [[0.0; 3], [1.0; 3]].map(|position| Sample { position, weight: 1.0 });
    assert_eq!(balance(&mut Bisection::new(8), &mut pair), 4.0);
    let mut twins = [[0.0; 3], [-0.0; 3]].map(|position| Sample { position, weight: 1.0 });
    assert_eq!(balance(&mut Bisection::new(8), &mut twins), 8.0);
}
