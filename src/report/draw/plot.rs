//! Lines and points on two axes.

use itertools::Itertools;
use maud::{Markup, html};

use super::axis::{Axis, Scale, tick};
use super::{COLOURS, FAINT, Figure, Heading, MUTED, TOP, WIDTH};
use super::{colour, label, legend, line, marker, numbered, px, side_label};
use crate::report::text;

const LEFT: f64 = 72.0;
const RIGHT: f64 = WIDTH - 24.0;
const BOTTOM: f64 = TOP + 250.0;
const MAX_MARKERS: usize = 16;

#[derive(Clone, Default)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub interval: Option<[f64; 2]>,
    /// Names the point in its tooltip.
    pub name: String,
}

impl Point {
    pub fn at(x: f64, y: f64) -> Self {
        Self { x, y, ..Self::default() }
    }
}

#[derive(Clone)]
pub struct Series {
    pub name: String,
    pub points: Vec<Point>,
    /// Its colour and shape, if they are to be the same in every chart.
    pub style: Option<usize>,
}

impl Series {
    pub fn new(name: String, points: Vec<Point>) -> Self {
        Self { name, points, style: None }
    }
}

pub struct Plot {
    pub heading: Heading,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    /// Dashed lines for reference, each named at its last point.
    pub guides: Vec<Series>,
    pub is_joined: bool,
}

impl Plot {
    pub fn lines(heading: Heading, x: Axis, y: Axis, series: Vec<Series>) -> Self {
        Self { heading, x, y, series, guides: Vec::new(), is_joined: true }
    }

    /// As many charts as it takes to give each series its own colour. There is none for a single
    /// point, which compares nothing.
    pub fn figures(mut self) -> Vec<Figure> {
        for series in self.series.iter_mut().chain(&mut self.guides) {
            series.points.retain(|point| self.x.can_show(point.x) && self.y.can_show(point.y));
            series.points.sort_by(|a, b| a.x.total_cmp(&b.x));
        }
        self.series.retain(|series| !series.points.is_empty());
        if self.series.iter().chain(&self.guides).flat_map(|series| &series.points).count() < 2 {
            return Vec::new();
        }
        let charts = self.series.len().div_ceil(COLOURS.len()).max(1);
        let chunks = self.series.chunks(self.series.len().div_ceil(charts).max(1));
        numbered(chunks.map(|series| self.figure(series)).collect())
    }

    fn figure(&self, series: &[Series]) -> Figure {
        let points = || series.iter().chain(&self.guides).flat_map(|series| &series.points);
        let heights =
            points().flat_map(|point| point.interval.into_iter().flatten().chain([point.y]));
        let x = &self.x.fit(points().map(|point| point.x), [LEFT, RIGHT]);
        let y = &self.y.fit(heights, [BOTTOM, TOP + 6.0]);
        let mut free =
            (0..).filter(|&style| series.iter().all(|series| series.style != Some(style)));
        let styles =
            series.iter().filter_map(|series| series.style.or_else(|| free.next())).collect_vec();
        let names = series.iter().map(|series| &*series.name);
        let (legend, height) = legend(styles.iter().copied().zip(names), BOTTOM + 58.0);
        let body = html! {
            g fill=(MUTED) {
                @for &value in &x.ticks {
                    (line([x.at(value), TOP + 6.0], [x.at(value), BOTTOM], FAINT))
                    (label(x.at(value), BOTTOM + 17.0, "middle", tick(value)))
                }
                @for &value in &y.ticks {
                    (line([LEFT, y.at(value)], [RIGHT, y.at(value)], FAINT))
                    (label(LEFT - 7.0, y.at(value) + 4.0, "end", tick(value)))
                }
                @for guide in &self.guides {
                    polyline points=(path(guide, x, y)) fill="none" stroke=(MUTED)
                        stroke-dasharray="5 4" {}
                    @if let Some(last) = guide.points.last() {
                        (label(x.at(last.x) - 8.0, y.at(last.y) - 5.0, "end", &guide.name))
                    }
                }
            }
            (label(LEFT.midpoint(RIGHT), BOTTOM + 35.0, "middle", &self.x.label))
            (side_label(TOP.midpoint(BOTTOM), &self.y.label))
            @for (&style, series) in styles.iter().zip(series) { (self.marks(style, series, x, y)) }
            (legend)
        };
        self.heading.figure(height, body)
    }

    fn marks(&self, style: usize, series: &Series, x: &Scale, y: &Scale) -> Markup {
        let stride = if self.is_joined { series.points.len().div_ceil(MAX_MARKERS) } else { 1 };
        let tip = |point: &Point| {
            let (name, across, up) = (&series.name, &self.x.label, &self.y.label);
            let ends = point.interval.map(|ends| format!(" ({})", text::interval(ends)));
            let (x, y, ends) = (tick(point.x), text::number(point.y), ends.unwrap_or_default());
            format!("{name} {} · {across}: {x} · {up}: {y}{ends}", point.name)
        };
        html! {
            @if self.is_joined {
                polyline points=(path(series, x, y)) fill="none" stroke=(colour(style))
                    stroke-width="1.8" {}
            }
            @for point in series.points.iter().rev().step_by(stride) {
                @let across = x.at(point.x);
                @if let Some([low, high]) = point.interval.map(|ends| ends.map(|end| y.at(end))) {
                    (line([across, low], [across, high], colour(style)))
                    @for end in [low, high] {
                        (line([across - 4.0, end], [across + 4.0, end], colour(style)))
                    }
                }
                (marker([across, y.at(point.y)], style, &tip(point)))
            }
        }
    }
}

fn path(series: &Series, x: &Scale, y: &Scale) -> String {
    series.points.iter().map(|p| format!("{},{}", px(x.at(p.x)), px(y.at(p.y)))).join(" ")
}
