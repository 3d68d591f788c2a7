//! The few kinds of SVG chart that the report needs. They know nothing of records.
//!
//! All markup comes from `maud` templates, which escape whatever text they are given.

mod axis;
mod bars;
mod heatmap;
mod plot;

use std::fmt::Display;

use maud::{Markup, html};

pub use self::axis::Axis;
pub use self::bars::{Bar, Bars};
pub use self::heatmap::Heatmap;
pub use self::plot::{Plot, Point, Series};
use super::text;

pub const WIDTH: f64 = 600.0;
pub const MARGIN: f64 = 16.0;
/// Where a chart may start, below its title and subtitle.
pub const TOP: f64 = 56.0;
/// From one line of text to the next.
const LINE: f64 = 16.0;
/// A generous mean width of a letter.
const LETTER_WIDTH: f64 = 6.4;

const INK: &str = "#1f2933";
pub const MUTED: &str = "#616e7c";
pub const FAINT: &str = "#e4e7eb";
/// Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
pub const COLOURS: [&str; 8] =
    ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#333333", "#f0e442"];
/// Each colour has its own shape, so that no series is told by colour alone.
const SHAPES: [&str; 8] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-3.5-3.5h7v7h-7z",
    "m0-5l4.8 8.5h-9.6z",
    "m0-5l5 5l-5 5l-5-5z",
    "m0 5l4.8-8.5h-9.6z",
    "m-1.6-5h3.2v3.4h3.4v3.2h-3.4v3.4h-3.2v-3.4h-3.4v-3.2h3.4z",
    "m5 0l-8.5 4.8v-9.6z",
    "m-5 0l8.5 4.8v-9.6z",
];

/// A chart that stands alone, with a caption for the page.
pub struct Figure {
    pub title: String,
    pub caption: &'static str,
    subtitle: String,
    /// Stands above the title, and says that the figures were not measured.
    pub stamp: Option<String>,
    height: f64,
    body: Markup,
}

/// The words around a chart.
#[derive(Clone, Default)]
pub struct Heading {
    pub title: String,
    pub subtitle: String,
    pub caption: &'static str,
}

impl Heading {
    pub fn figure(&self, height: f64, body: Markup) -> Figure {
        let Self { title, subtitle, caption } = self.clone();
        Figure { title, caption, subtitle, stamp: None, height, body }
    }
}

impl Figure {
    pub fn svg(&self) -> Markup {
        let lines = |words: &str, most| text::lines(&text::shortened(words, 3 * most), most);
        let [stamp, title, subtitle] = [
            lines(self.stamp.as_deref().unwrap_or_default(), 80),
            lines(&self.title, 66),
            lines(&self.subtitle, 96),
        ];
        // The words end at the same height, and further lines make the chart begin higher.
        let subtitle_top = 42.0 - LINE * subtitle.len().saturating_sub(1) as f64;
        let title_top = subtitle_top - 18.0 * title.len().max(1) as f64;
        let stamp_top = title_top - 4.0 - LINE * stamp.len() as f64;
        let above = 20.0 - stamp_top;
        let paragraph = |lines: &[String], top: f64, pitch: f64| {
            html! {
                @for (at, line) in lines.iter().enumerate() {
                    (label(MARGIN, top + pitch * at as f64, "start", line))
                }
            }
        };
        let height = px(self.height + above);
        html! {
            svg xmlns="http://www.w3.org/2000/svg" viewBox={ "0 " (0.0 - above) " " (WIDTH) " " (height) }
                width=(WIDTH) height=(height) role="img" aria-label=(text::printable(&self.title))
                font-family="Helvetica, Arial, sans-serif" font-size="12" fill=(INK) {
                rect y=(0.0 - above) width="100%" height="100%" fill="white" {}
                g fill=(COLOURS[3]) font-weight="bold" { (paragraph(&stamp, stamp_top, LINE)) }
                g font-size="15" font-weight="bold" { (paragraph(&title, title_top, 18.0)) }
                g fill=(MUTED) { (paragraph(&subtitle, subtitle_top, LINE)) }
                (self.body)
            }
        }
    }
}

/// The parts of a chart that was too large for one, each with its number in its title.
fn numbered(mut parts: Vec<Figure>) -> Vec<Figure> {
    let count = parts.len();
    for (number, part) in (1..).zip(&mut parts).filter(|_| count > 1) {
        part.title += &format!(" ({number} of {count})");
    }
    parts
}

/// A coordinate, without needless digits.
pub fn px(value: f64) -> f64 {
    if value.is_finite() { (value * 10.0).round() / 10.0 } else { 0.0 }
}

pub fn label(x: f64, y: f64, anchor: &str, words: impl Display) -> Markup {
    html! {
        text x=(px(x)) y=(px(y)) text-anchor=(anchor) { (text::printable(&words.to_string())) }
    }
}

/// Words that read upwards along the left edge.
fn side_label(y: f64, words: &str) -> Markup {
    html! { g transform="rotate(-90)" { (label(-y, MARGIN + 8.0, "middle", words)) } }
}

fn line([x1, y1]: [f64; 2], [x2, y2]: [f64; 2], colour: &str) -> Markup {
    html! { line x1=(px(x1)) y1=(px(y1)) x2=(px(x2)) y2=(px(y2)) stroke=(colour) {} }
}

/// A rectangle that shows `tip` under the pointer.
pub fn block([x, y]: [f64; 2], [width, height]: [f64; 2], fill: &str, tip: &str) -> Markup {
    html! {
        rect x=(px(x)) y=(px(y)) width=(px(width.max(0.0))) height=(px(height)) fill=(fill) {
            @if !tip.is_empty() { title { (text::printable(tip)) } }
        }
    }
}

fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

fn marker([x, y]: [f64; 2], series: usize, tip: &str) -> Markup {
    html! {
        path d={ "M" (px(x)) " " (px(y)) (SHAPES[series % SHAPES.len()]) } fill=(colour(series))
            stroke="white" stroke-width="0.7" { title { (text::printable(tip)) } }
    }
}

/// The markers of these styles, with their names, in rows from `top`, and where they end.
fn legend<'a>(names: impl Iterator<Item = (usize, &'a str)>, top: f64) -> (Markup, f64) {
    let (mut x, mut y) = (MARGIN, top);
    let entry = |(series, name): (usize, &str)| {
        let shown = text::shortened(name, 86);
        let width = 30.0 + LETTER_WIDTH * shown.chars().count() as f64;
        if x > MARGIN && x + width > WIDTH {
            (x, y) = (MARGIN, y + 18.0);
        }
        let left = x;
        x += width;
        html! {
            (marker([left + 5.0, y - 4.0], series, name)) (label(left + 15.0, y, "start", shown))
        }
    };
    let entries: Vec<_> = names.filter(|(_, name)| !name.is_empty()).map(entry).collect();
    let bottom = if entries.is_empty() { top - 8.0 } else { y + 14.0 };
    (html! { @for entry in entries { (entry) } }, bottom)
}
