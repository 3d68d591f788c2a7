//! From values to positions, with round ticks.

use itertools::Itertools;

use crate::report::text;

const MAX_TICKS: usize = 9;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// From zero to a round number.
    Linear,
    /// From the first whole number in the data to the last.
    Counted,
    /// Logarithmic over the data, with ticks at its values.
    Swept,
    /// Logarithmic between powers of this base.
    Powers(f64),
}

#[derive(Clone)]
pub struct Axis {
    pub label: String,
    kind: Kind,
}

impl Axis {
    pub fn linear(label: &str) -> Self {
        Self { label: label.into(), kind: Kind::Linear }
    }

    pub fn counted(label: &str) -> Self {
        Self { label: label.into(), kind: Kind::Counted }
    }

    pub fn swept(label: &str) -> Self {
        Self { label: label.into(), kind: Kind::Swept }
    }

    pub fn powers(base: f64, label: &str) -> Self {
        Self { label: label.into(), kind: Kind::Powers(base) }
    }

    fn is_logarithmic(&self) -> bool {
        matches!(self.kind, Kind::Swept | Kind::Powers(_))
    }

    pub(super) fn can_show(&self, value: f64) -> bool {
        value.abs() < 1e300 && (value > 1e-300 || !self.is_logarithmic())
    }

    /// Lays the axis over `values`, from pixel `start` to pixel `end`.
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>, [start, end]: [f64; 2]) -> Scale {
        let values = values.filter(|&value| self.can_show(value)).sorted_by(f64::total_cmp);
        let values = values.dedup().collect_vec();
        let (low, high) = (*values.first().unwrap_or(&1.0), *values.last().unwrap_or(&1.0));
        let (ticks, ends) = match self.kind {
            Kind::Linear => {
                let (low, high) = (low.min(0.0), if high > 1e-300 { high } else { 1.0 });
                let step = round_step(high - low);
                let [first, last] = [(low / step).floor(), (high / step - 1e-9).ceil()];
                (multiples(first, last, step), [first * step, last * step])
            }
            Kind::Counted => {
                let step = round_step((high - low).max(5.0));
                let margin = (0.03 * (high - low)).max(0.2);
                let ticks = multiples((low / step).ceil(), (high / step).floor(), step);
                (ticks, [low - margin, high + margin])
            }
            Kind::Swept => {
                let margin = (0.04 * (high.ln() - low.ln())).max(0.05);
                (values, [low.ln() - margin, high.ln() + margin])
            }
            Kind::Powers(base) => {
                let first = (low.log(base) + 1e-9).floor();
                let decades = ((high.log(base) - 1e-9).ceil() - first).max(1.0);
                let step = (decades / MAX_TICKS as f64).ceil();
                let powers = multiples(0.0, (decades / step).ceil(), step);
                let ends = [first, first + powers[powers.len() - 1]].map(|power| power * base.ln());
                (powers.iter().map(|power| base.powf(first + power)).collect(), ends)
            }
        };
        let mut scale =
            Scale { is_logarithmic: self.is_logarithmic(), ends, start, end, ticks: vec![] };
        for value in ticks.into_iter().rev() {
            let room =
                if self.kind == Kind::Swept { 9.0 * tick(value).len() as f64 + 12.0 } else { 0.0 };
            if scale
                .ticks
                .last()
                .is_none_or(|&next| (scale.at(next) - scale.at(value)).abs() >= room)
            {
                scale.ticks.push(value);
            }
        }
        scale
    }
}

/// 1, 2 or 5 times a power of ten, which cuts `span` into at most six parts.
fn round_step(span: f64) -> f64 {
    let unit = 10f64.powf((span / 6.0).log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|m| m * unit)
        .find(|step| 6.0 * step >= span)
        .unwrap_or(10.0 * unit)
}

fn multiples(first: f64, last: f64, step: f64) -> Vec<f64> {
    let indices = (0..=MAX_TICKS).map(|i| first + i as f64);
    indices.take_while(|&index| index <= last).map(|index| index * step).collect()
}

pub(super) struct Scale {
    is_logarithmic: bool,
    ends: [f64; 2],
    start: f64,
    end: f64,
    pub ticks: Vec<f64>,
}

impl Scale {
    pub fn at(&self, value: f64) -> f64 {
        let value = if self.is_logarithmic { value.ln() } else { value };
        let [low, high] = self.ends;
        self.start + (self.end - self.start) * (value - low) / (high - low)
    }
}

/// A number without trailing zeros: `0.5`, `4096`, `1e6`.
pub fn tick(value: f64) -> String {
    let is_round_million = value >= 1e6 && value % 1e5 == 0.0;
    let digits = if is_round_million { text::scientific(value) } else { text::number(value) };
    match digits.contains('.') && !digits.contains('e') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits.replace(".0e", "e"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(axis: Axis, values: impl IntoIterator<Item = f64>) -> String {
        axis.fit(values.into_iter(), [0.0, 500.0]).ticks.into_iter().rev().map(tick).join(" ")
    }

    #[test]
    fn ticks_are_round_and_never_crowd() {
        assert_eq!(ticks(Axis::linear(""), [0.3, 1.93]), "0 0.5 1 1.5 2");
        assert_eq!(ticks(Axis::counted(""), [1.0, 3.0]), "1 2 3");
        assert_eq!(ticks(Axis::swept(""), [1.0, 2.0]), "1 2");
        assert_eq!(ticks(Axis::swept(""), [1e5, 4e6]), "100000 4e6");
        assert_eq!(ticks(Axis::powers(10.0, ""), [0.0, 2e-4, 0.1]), "1e-4 0.001 0.01 0.1");
        let crowded = ticks(Axis::swept(""), (1..=256).map(f64::from));
        assert!(crowded.ends_with(" 256") && crowded.split(' ').count() < 20, "{crowded}");
    }
}
