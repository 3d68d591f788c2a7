//! A matrix as colours.

use std::fmt::Display;

use itertools::Itertools;
use maud::html;

use super::{Figure, Heading, MUTED, TOP, WIDTH, block, label, px, side_label};
use crate::report::text;

const LEFT: f64 = 88.0;
const RIGHT: f64 = WIDTH - 96.0;
const MAX_ROWS: usize = 256;
const SHADES: usize = 32;
/// The usual width of one.
const LETTER: f64 = 6.5;

/// Points along the viridis colour map, whose lightness rises all the way.
const RAMP: [[f64; 3]; 5] =
    [[68., 1., 84.], [59., 82., 139.], [33., 145., 140.], [94., 201., 98.], [253., 231., 37.]];

pub struct Heatmap<N = usize> {
    pub heading: Heading,
    /// What the columns are, and each one's number.
    pub columns: (&'static str, Vec<N>),
    pub rows: (&'static str, Vec<N>),
    /// Row by row. A cell that is absent or not finite stays blank.
    pub cells: Vec<Vec<f64>>,
    /// The values at the two ends of the colours.
    pub range: [f64; 2],
    pub unit: &'static str,
    pub height: f64,
}

impl<N: Display> Heatmap<N> {
    pub fn figure(&self) -> Figure {
        let ((across, columns), (down, rows)) = (&self.columns, &self.rows);
        let rows = rows.iter().zip(&self.cells).step_by(rows.len().div_ceil(MAX_ROWS).max(1));
        let rows = rows.collect_vec();
        let (width, height) =
            ((RIGHT - LEFT) / columns.len() as f64, self.height / rows.len() as f64);
        let (bottom, [low, high]) = (TOP + self.height, self.range);

        let shade =
            |value: f64| (((value - low) / (high - low) * SHADES as f64) as usize).min(SHADES - 1);
        let cells = rows.iter().enumerate().flat_map(|(row, (_, cells))| {
            let cells = cells.iter().take(columns.len()).enumerate().filter(|(_, v)| v.is_finite());
            cells.map(move |(column, &value)| (row, column, value))
        });
        // One path for each shade keeps a map of 256 by 256 small.
        let squares =
            cells.clone().map(|(y, x, value)| (shade(value), format!("M{x} {y}h1v1h-1z")));
        let shades = squares.into_group_map().into_iter().sorted();
        let stride = |labels: usize| labels.div_ceil(12).max(1);
        // Long names take turns on two lines.
        let room = width * stride(columns.len()) as f64 / LETTER;
        let is_crowded = columns.iter().any(|name| name.to_string().len() as f64 > room);
        let body = html! {
            g shape-rendering="crispEdges" {
                @if width.is_finite() && height.is_finite() {
                    g transform=(format!("translate({LEFT} {TOP}) scale({width} {height})")) {
                        @for (shade, cells) in shades {
                            path d=(cells.concat()) fill=(colour(shade)) {}
                        }
                    }
                }
                @let step = self.height / SHADES as f64;
                @for shade in 0..SHADES {
                    @let top = bottom - step * (shade + 1) as f64;
                    (block([RIGHT + 14.0, top], [12.0, px(step) + 0.2], &colour(shade), ""))
                }
            }
            @if width >= 32.0 && height >= 18.0 {
                @for (row, column, value) in cells {
                    @let (x, y) = (width * (column as f64 + 0.5), height * (row as f64 + 0.5));
                    g fill=(if shade(value) > SHADES / 2 { "black" } else { "white" }) {
                        (label(LEFT + x, TOP + y + 4.0, "middle", text::number(value)))
                    }
                }
            }
            g fill=(MUTED) {
                @for (at, name) in columns.iter().enumerate().step_by(stride(columns.len())) {
                    @let below = if is_crowded && at / stride(columns.len()) % 2 == 1 { 30.0 } else { 16.0 };
                    (label(LEFT + width * (at as f64 + 0.5), bottom + below, "middle", name))
                }
                @for (at, (name, _)) in rows.iter().enumerate().step_by(stride(rows.len())) {
                    (label(LEFT - 7.0, TOP + height * (at as f64 + 0.5) + 4.0, "end", text::shortened(&name.to_string(), 13)))
                }
                @for (y, value) in [(TOP + 9.0, high), (bottom, low)] {
                    (label(RIGHT + 31.0, y, "start", text::number(value) + self.unit))
                }
            }
            (label(LEFT.midpoint(RIGHT), bottom + if is_crowded { 44.0 } else { 34.0 }, "middle", across))
            (side_label(TOP.midpoint(bottom), down))
        };
        self.heading.figure(bottom + 48.0, body)
    }
}

fn colour(shade: usize) -> String {
    let along = shade as f64 / (SHADES - 1) as f64 * (RAMP.len() - 1) as f64;
    let below = (along as usize).min(RAMP.len() - 2);
    let mix = |(from, to): (&f64, f64)| (from + (to - from) * (along - below as f64)) as u8;
    format!("#{:02x}", RAMP[below].iter().zip(RAMP[below + 1]).map(mix).format(""))
}
