//! Intervals for a median and for a ratio of times. Run times are skewed, so both come from ranks.

use itertools::Itertools;
use serde::Serialize;
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, StudentsT};
use statrs::statistics::Statistics;

use super::Seconds;

/// The chance that the truth lies above a 95% interval, and likewise below.
const TAIL: f64 = 0.025;

/// The most samples a side whose orderings can be counted in a `u128`.
const MAX_RANKED: usize = 64;

/// The median, the minimum and the median's interval of `samples`, which keep their order.
pub fn summarize(samples: Vec<f64>) -> Seconds {
    let sorted = sorted(samples.iter().copied());
    let min = sorted.first().copied().unwrap_or(f64::NAN);
    Seconds { median: median(&sorted), min, ci95: median_interval(&sorted, TAIL), samples }
}

/// The same for samples that were taken on several visits. Those of one visit share the machine's
/// state, so the interval is widened to hold the median of each.
pub fn summarize_visits(visits: &[Vec<f64>]) -> Seconds {
    let mut seconds = summarize(visits.concat());
    for visit in visits.iter().filter(|visit| !visit.is_empty()) {
        let visit_median = quantile(visit, 0.5);
        seconds.ci95 =
            seconds.ci95.map(|[low, high]| [low.min(visit_median), high.max(visit_median)]);
    }
    seconds
}

/// The value that this `share` of `values` lies below, by interpolation.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let sorted = sorted(values.iter().copied());
    let Some(last) = sorted.len().checked_sub(1) else { return f64::NAN };
    let place = share * last as f64;
    let [low, high] = [place.floor(), place.ceil()].map(|at| sorted[at as usize]);
    low + place.fract() * (high - low)
}

/// One median time over another.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Ratio {
    pub value: f64,
    /// `None` when the samples are too few for one.
    pub interval: Option<[f64; 2]>,
}

impl Ratio {
    /// Whether the whole interval lies above 1, so that the denominator is the winner.
    pub fn is_above_one(&self) -> bool {
        self.interval.is_some_and(|[low, _]| low > 1.0)
    }

    /// Whether the whole interval lies below 1, so that the numerator is the winner.
    pub fn is_below_one(&self) -> bool {
        self.interval.is_some_and(|[_, high]| high < 1.0)
    }
}

/// The ratio of the medians, with its 95% interval.
pub fn ratio(numerator: &[f64], denominator: &[f64]) -> Ratio {
    ratio_with(numerator, denominator, |top, bottom| rank_interval(top, bottom, TAIL))
}

/// One of `count` ratios whose intervals all hold together with 95% confidence (Bonferroni).
///
/// Six samples a side have only 924 orderings, too few to be that sure of more than 23 ratios.
/// Where ranks cannot reach the level, Student's interval of the logarithms stands in.
pub fn ratio_among(count: usize, numerator: &[f64], denominator: &[f64]) -> Ratio {
    let tail = TAIL / count.max(1) as f64;
    ratio_with(numerator, denominator, |top, bottom| {
        rank_interval(top, bottom, tail).or_else(|| student_interval(top, bottom, tail))
    })
}

/// The same for samples that were taken in pairs: the median of the pairs' ratios. Where the
/// signs cannot reach the level, Student's interval of the logarithms stands in.
pub fn paired_ratio(count: usize, numerator: &[f64], denominator: &[f64]) -> Ratio {
    let logs = sorted(numerator.iter().zip(denominator).map(|(top, bottom)| (top / bottom).ln()));
    let student = || {
        let error = (logs.as_slice().variance() / logs.len() as f64).sqrt();
        let (mean, margin) = (logs.as_slice().mean(), critical_t(count, logs.len() - 1) * error);
        [mean - margin, mean + margin]
    };
    let interval = median_interval(&logs, TAIL / count.max(1) as f64)
        .or_else(|| (logs.len() >= 3).then(student));
    Ratio { value: median(&logs).exp(), interval: interval.map(|ends| ends.map(f64::exp)) }
}

/// Student's critical value, with so many degrees of `freedom`, for one of `count` intervals that
/// all hold together (Bonferroni).
pub fn critical_t(count: usize, freedom: usize) -> f64 {
    let student = StudentsT::new(0.0, 1.0, freedom.max(1) as f64).expect("the freedom is positive");
    -student.inverse_cdf(TAIL / count.max(1) as f64)
}

fn ratio_with(
    numerator: &[f64],
    denominator: &[f64],
    log_interval: impl Fn(&[f64], &[f64]) -> Option<[f64; 2]>,
) -> Ratio {
    let [top, bottom] = [numerator, denominator].map(|side| sorted(side.iter().copied()));
    let value = median(&top) / median(&bottom);
    let [top, bottom] = [top, bottom].map(|side| side.into_iter().map(f64::ln).collect::<Vec<_>>());
    let interval = log_interval(&top, &bottom)
        .filter(|ends| ends.iter().all(|end| end.is_finite()))
        .map(|[low, high]| [low.exp().min(value), high.exp().max(value)]);
    Ratio { value, interval }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    values.sorted_by(f64::total_cmp).collect()
}

fn median(sorted: &[f64]) -> f64 {
    match sorted.len() {
        0 => f64::NAN,
        n => sorted[(n - 1) / 2].midpoint(sorted[n / 2]),
    }
}

/// Each sample falls below the true median like a fair coin, whatever the distribution.
fn median_interval(sorted: &[f64], tail: f64) -> Option<[f64; 2]> {
    let n = sorted.len();
    let below = Binomial::new(0.5, n as u64).ok()?;
    let dropped = (0..n / 2).rev().find(|&count| below.cdf(count as u64) <= tail)?;
    Some([sorted[dropped], sorted[n - 1 - dropped]])
}

/// The shifts between two sorted samples that the exact Mann-Whitney test accepts.
fn rank_interval(top: &[f64], bottom: &[f64], tail: f64) -> Option<[f64; 2]> {
    let [top, bottom] = [top, bottom].map(quantiles);
    let shifts = sorted(top.iter().flat_map(|a| bottom.iter().map(move |b| a - b)));
    let orderings = orderings_by_inversions(top.len(), bottom.len());
    let allowed = tail * orderings.iter().sum::<u128>() as f64;
    let mut seen = 0;
    let first_too_likely = orderings.iter().position(|count| {
        seen += count;
        seen as f64 > allowed
    })?;
    let dropped = first_too_likely.checked_sub(1)?;
    Some([shifts[dropped], shifts[shifts.len() - 1 - dropped]])
}

/// At most [`MAX_RANKED`] evenly spaced values. Thinning only widens an interval.
fn quantiles(sorted: &[f64]) -> Vec<f64> {
    let count = sorted.len().min(MAX_RANKED);
    (0..count).map(|i| sorted[(2 * i + 1) * sorted.len() / (2 * count)]).collect()
}

/// How many interleavings of `m` and `n` samples have each count of inversions: the coefficients
/// of the product of (1 − qⁿ⁺ⁱ)/(1 − qⁱ) over i in 1..=m.
fn orderings_by_inversions(m: usize, n: usize) -> Vec<u128> {
    let mut counts = vec![0u128; m * n + 1];
    counts[0] = 1;
    for i in 1..=m {
        (i..counts.len()).for_each(|u| counts[u] += counts[u - i]);
        (n + i..counts.len()).rev().for_each(|u| counts[u] -= counts[u - n - i]);
    }
    counts
}

fn student_interval(top: &[f64], bottom: &[f64], tail: f64) -> Option<[f64; 2]> {
    let (m, n) = (top.len() as f64, bottom.len() as f64);
    if m.min(n) < 3.0 {
        return None;
    }
    let freedom = m + n - 2.0;
    let variance = ((m - 1.0) * top.variance() + (n - 1.0) * bottom.variance()) / freedom;
    let errors = -StudentsT::new(0.0, 1.0, freedom).ok()?.inverse_cdf(tail);
    let margin = errors * (variance * (1.0 / m + 1.0 / n)).sqrt();
    let shift = top.mean() - bottom.mean();
    Some([shift - margin, shift + margin])
}

#[cfg(test)]
mod tests {
    use statrs::distribution::Normal;

    use super::*;
    use crate::data::random::Stream;

    /// Times around `median` with 2% noise, of which a tenth, if `is_skewed`, take up to twice as long.
    fn times(stream: &mut Stream, count: usize, median: f64, is_skewed: bool) -> Vec<f64> {
        let noise = Normal::new(1.0, 0.02).unwrap();
        let mut time = |_| {
            let delay = if is_skewed && stream.below(10) == 0 { stream.uniform() } else { 0.0 };
            median * (noise.inverse_cdf(stream.uniform()) + delay)
        };
        (0..count).map(&mut time).collect()
    }

    fn share(trials: u64, mut happens: impl FnMut(&mut Stream) -> bool) -> f64 {
        (0..trials).filter(|&trial| happens(&mut Stream::new(6, trial))).count() as f64
            / trials as f64
    }

    #[test]
    fn the_median_interval_has_the_tabulated_ranks() {
        let ranks = |n: u32| summarize((1..=n).rev().map(f64::from).collect()).ci95;
        assert_eq!([0, 1, 5].map(ranks), [None; 3]);
        let expected = [[1.0, 6.0], [2.0, 8.0], [6.0, 15.0], [40.0, 61.0], [4902.0, 5099.0]];
        assert_eq!([6, 9, 20, 100, 10_000].map(ranks), expected.map(Some));
        let seconds = summarize(vec![4.0, 1.0, 2.0, 9.0]);
        assert_eq!((seconds.median, seconds.min, seconds.samples[0]), (3.0, 1.0, 4.0));
    }

    #[test]
    fn the_interval_of_several_visits_holds_their_drift() {
        let visits = [vec![1.0; 20], vec![], vec![1.4, 1.6]];
        assert_eq!(summarize(visits.concat()).ci95, Some([1.0, 1.0]));
        assert_eq!(summarize_visits(&visits).ci95, Some([1.0, 1.5]));
    }

    #[test]
    fn the_median_interval_covers_a_skewed_distribution() {
        for count in [6, 10, 30] {
            let covered = share(2000, |stream| {
                let exponential = (0..count).map(|_| -stream.uniform().ln()).collect();
                let [low, high] = summarize(exponential).ci95.unwrap();
                (low..=high).contains(&2f64.ln())
            });
            assert!((0.945..0.99).contains(&covered), "{count} samples: {covered}");
        }
    }

    #[test]
    fn orderings_are_counted_exactly() {
        assert_eq!(orderings_by_inversions(2, 3), [1, 1, 2, 2, 2, 1, 1]);
        let all: u128 = orderings_by_inversions(MAX_RANKED, MAX_RANKED).iter().sum();
        assert_eq!(all, 23951146041928082866135587776380551750);
    }

    #[test]
    fn the_ratio_interval_covers_the_truth_despite_outliers() {
        for (m, n, trials) in [(4, 4, 2000), (6, 10, 2000), (300, 70, 100)] {
            let covered = share(trials, |stream| {
                let found = ratio(&times(stream, m, 3.0, true), &times(stream, n, 2.0, true));
                let [low, high] = found.interval.unwrap();
                (low..=high).contains(&1.5) && (low..=high).contains(&found.value)
            });
            assert!(covered >= 0.945, "{m} and {n} samples: {covered}");
        }
    }

    #[test]
    fn too_few_equal_or_broken_samples_have_no_winner() {
        let pairs: [(&[f64], &[f64]); 4] = [
            (&[9.0; 3], &[1.0; 3]),
            (&[1.0; 8], &[1.0; 8]),
            (&[], &[1.0; 8]),
            (&[1.0; 8], &[0.0; 8]),
        ];
        for (top, bottom) in pairs {
            assert!(!ratio(top, bottom).is_above_one() && !ratio(top, bottom).is_below_one());
        }
        assert!(ratio(&[9.0; 4], &[1.0; 4]).is_above_one());
        assert!(ratio(&[1.0; 4], &[9.0; 4]).is_below_one());
    }

    /// One of `cases` comparisons, with a number of samples a side drawn from `counts`.
    fn compared(
        stream: &mut Stream,
        cases: usize,
        counts: &[usize],
        slowdown: f64,
        skew: bool,
    ) -> Ratio {
        let [new, old] = [slowdown, 1.0].map(|median| {
            let count = counts[stream.below(counts.len())];
            times(stream, count, median, skew)
        });
        ratio_among(cases, &new, &old)
    }

    const SAMPLE_COUNTS: [&[usize]; 3] = [&[6], &[10], &[6, 7, 8, 9, 10]];

    #[test]
    fn at_most_one_whole_comparison_in_twenty_raises_a_false_alarm() {
        for counts in SAMPLE_COUNTS {
            for skew in [false, true] {
                let alarms = share(400, |stream| {
                    (0..40).any(|_| compared(stream, 40, counts, 1.0, skew).is_above_one())
                });
                assert!(alarms <= 0.05, "{counts:?} samples, skew {skew}: {alarms}");
            }
        }
    }

    #[test]
    fn a_tenth_slower_is_found_among_many_cases() {
        for counts in SAMPLE_COUNTS {
            for (cases, least) in [(1, 0.995), (40, 0.98), (200, 0.95)] {
                let found =
                    share(500, |stream| compared(stream, cases, counts, 1.1, false).is_above_one());
                assert!(found >= least, "{counts:?} samples, {cases} cases: {found}");
            }
        }
    }
}
