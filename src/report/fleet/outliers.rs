//! Which of some like machines are slower than their scatter explains.

use itertools::Itertools;
use statrs::statistics::Statistics;

use crate::record::statistics::{critical_t, quantile};

/// Sound nodes differ by a few percent, so a smaller lag is not worth a look, however sure it is.
const MIN_LAG: f64 = 0.08;
/// Few nodes tell little of their scatter. It is taken as if so many more had shown this much.
const USUAL_SCATTER: f64 = 0.015;
const USUAL_WEIGHT: usize = 4;

/// The indices of the low outliers among `scores`, which are logarithms of speeds. All `tests` of
/// a report together raise a false alarm in one fleet of forty.
///
/// This is Rosner's test: the farthest scores are set aside together, so that none hides another.
pub fn slow_outliers(scores: &[Option<f64>], tests: usize) -> Vec<usize> {
    let scores = scores.iter().enumerate().filter_map(|(at, score)| Some((at, (*score)?)));
    let middle = quantile(&scores.clone().map(|(_, score)| score).collect_vec(), 0.5);
    let distance = |&(_, score): &(usize, f64)| (score - middle).abs();
    let scores = scores.sorted_by(|a, b| distance(a).total_cmp(&distance(b))).collect_vec();
    // Whether the score at `kept` is too far from those before it.
    let stands_out = |&kept: &usize| {
        let ordinary = || scores[..kept].iter().map(|(_, score)| score);
        let (freedom, mean) = (kept - 1 + USUAL_WEIGHT, ordinary().mean());
        let squares = ordinary().map(|score| (score - mean).powi(2)).sum::<f64>();
        let variance = (squares + USUAL_WEIGHT as f64 * USUAL_SCATTER.powi(2)) / freedom as f64;
        let allowed = critical_t(tests, freedom) * (variance * (1.0 + 1.0 / kept as f64)).sqrt();
        (scores[kept].1 - mean).abs() > allowed.max(MIN_LAG)
    };
    let fewest_ordinary = (2 * scores.len()).div_ceil(3).max(2);
    let outliers = (fewest_ordinary..scores.len()).find(stands_out).map(|kept| &scores[kept..]);
    let slow = outliers.into_iter().flatten().filter(|(_, score)| *score < middle);
    slow.map(|&(at, _)| at).collect()
}
