//! Named horizontal bars, plain or stacked.

use maud::{Markup, html};

use super::axis::{Axis, Scale, tick};
use super::{FAINT, Figure, Heading, INK, LETTER_WIDTH, MARGIN, MUTED, TOP, WIDTH};
use super::{block, colour, label, legend, line, marker, numbered};
use crate::report::text;

const PITCH: f64 = 24.0;
const THICKNESS: f64 = 16.0;
const MAX_BARS: usize = 64;
/// No policy has this colour.
const PLAIN: &str = "#8fa3b8";
const MAX_NAME_LENGTH: usize = 46;

pub struct Bar {
    pub name: String,
    /// The length of each part, in the order of [`Bars::parts`].
    pub lengths: Vec<f64>,
    pub interval: Option<[f64; 2]>,
    /// Written after the bar.
    pub note: String,
    /// The colour of a plain bar, if it is to be the same in every chart.
    pub style: Option<usize>,
}

impl Bar {
    fn end(&self) -> f64 {
        self.lengths.iter().sum::<f64>().max(self.interval.map_or(0.0, |[_, high]| high))
    }
}

pub struct Bars {
    pub heading: Heading,
    pub unit: String,
    /// The names of stacked parts; empty for plain bars.
    pub parts: Vec<String>,
    /// Sets of bars that belong together, with a gap between sets.
    pub sets: Vec<Vec<Bar>>,
}

impl Bars {
    /// There is none for a single bar, which compares nothing.
    pub fn figures(self) -> Vec<Figure> {
        let bars = || self.sets.iter().flatten();
        if bars().map(|bar| bar.lengths.len()).sum::<usize>() < 2 {
            return Vec::new();
        }
        let longest = bars().map(|bar| bar.name.chars().count()).max().unwrap_or(0);
        let left = MARGIN + 8.0 + LETTER_WIDTH * longest.min(MAX_NAME_LENGTH) as f64;
        let scale = Axis::linear("").fit(bars().map(Bar::end), [left, WIDTH - 72.0]);
        let sets = self.sets.iter().enumerate();
        let rows: Vec<_> = sets.flat_map(|(n, set)| set.iter().map(move |bar| (n, bar))).collect();
        numbered(rows.chunks(MAX_BARS).map(|rows| self.figure(rows, &scale)).collect())
    }

    fn figure(&self, rows: &[(usize, &Bar)], scale: &Scale) -> Figure {
        let top =
            |row: usize| TOP + 6.0 + PITCH * row as f64 + 10.0 * (rows[row].0 - rows[0].0) as f64;
        let bottom = top(rows.len() - 1) + PITCH;
        let (legend, height) =
            legend(self.parts.iter().map(String::as_str).enumerate(), bottom + 56.0);
        let body = html! {
            g fill=(MUTED) {
                @for &value in &scale.ticks {
                    (line([scale.at(value), TOP], [scale.at(value), bottom], FAINT))
                    (label(scale.at(value), bottom + 15.0, "middle", tick(value)))
                }
            }
            (label(scale.at(0.0).midpoint(WIDTH - 72.0), bottom + 33.0, "middle", &self.unit))
            @for (row, (_, bar)) in rows.iter().enumerate() { (self.bar(bar, top(row), scale)) }
            (legend)
        };
        self.heading.figure(height, body)
    }

    fn bar(&self, bar: &Bar, top: f64, scale: &Scale) -> Markup {
        let middle = top + THICKNESS / 2.0;
        let start = |part: usize| scale.at(bar.lengths[..part].iter().sum());
        html! {
            (label(start(0) - 8.0, middle + 4.0, "end", text::shortened(&bar.name, MAX_NAME_LENGTH)))
            @for (part, &length) in bar.lengths.iter().enumerate() {
                @let width = start(part + 1) - start(part);
                @let name = self.parts.get(part).unwrap_or(&bar.name);
                @let tip = format!("{name}: {} {}", text::number(length), self.unit);
                @let fill = if self.parts.is_empty() { bar.style.map_or(PLAIN, colour) } else { colour(part) };
                (block([start(part), top], [width, THICKNESS], fill, &tip))
                @if !self.parts.is_empty() && width > 12.0 {
                    (marker([start(part) + width / 2.0, middle], part, &tip))
                }
            }
            @if let Some([low, high]) = bar.interval.map(|ends| ends.map(|end| scale.at(end))) {
                (line([low, middle], [high, middle], INK))
                @for end in [low, high] { (line([end, middle - 4.0], [end, middle + 4.0], INK)) }
            }
            (label(scale.at(bar.end()) + 6.0, middle + 4.0, "start", &bar.note))
        }
    }
}
