//! A picture of each model or file of bodies.

use itertools::Itertools;
use maud::html;

use super::metrics::SAMPLE_POSITIONS;
use crate::report::case::Case;
use crate::report::draw::{Figure, Heading, MARGIN, TOP, WIDTH, block, px};
use crate::report::group::{self, Group, describe};
use crate::report::text;

pub fn bodies(cases: &[&Case]) -> Vec<Figure> {
    const HEIGHT: f64 = 300.0;
    let caption = "A sample of the bodies, seen along z. The farthest may lie outside the picture.";
    let picture = |cases: Group| {
        let sampled = cases.iter().map(|case| Some((case, case.metric(SAMPLE_POSITIONS)?)));
        let (case, positions) = sampled.flatten().find(|(_, positions)| !positions.is_empty())?;
        // The middle 94% on each axis, since one far body would shrink the rest to a dot.
        let [(x, width), (y, height)] = [0, 1].map(|axis| {
            let sorted =
                positions.iter().map(|at| at[axis]).sorted_by(f64::total_cmp).collect_vec();
            let outer = sorted.len() * 3 / 100;
            let (low, high) = (sorted[outer], sorted[sorted.len() - 1 - outer]);
            (low.midpoint(high), high - low)
        });
        let room = WIDTH - 2.0 * MARGIN;
        let unit = (1.15 * (width / room).max(height / HEIGHT)).max(f64::MIN_POSITIVE);
        let dots = positions.iter().map(|at| [(at[0] - x) / unit, (y - at[1]) / unit]);
        let dots = dots.filter(|[x, y]| x.abs() < room / 2.0 && y.abs() < HEIGHT / 2.0);
        let body = html! {
            (block([MARGIN, TOP], [room, HEIGHT], "#0b1526", ""))
            g fill="#ffe9b8" fill-opacity="0.7" {
                @for [x, y] in dots {
                    circle cx=(px(WIDTH / 2.0 + x)) cy=(px(TOP + HEIGHT / 2.0 + y)) r="1.3" {}
                }
            }
        };
        let (setting, shown) = (describe(case, &["input", "size"]), positions.len());
        let subtitle =
            format!("{setting}; {shown} sampled, {} units across", text::number(unit * room));
        let heading = Heading { title: "barnes-hut: bodies".into(), subtitle, caption };
        Some(heading.figure(TOP + HEIGHT + MARGIN, body))
    };
    group::sharing(cases, &["input"]).into_iter().filter_map(picture).collect()
}
