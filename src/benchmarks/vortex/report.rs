//! Vortex filaments: where they began and ended, beside the tree's phases and balance.

use itertools::Itertools;
use maud::html;

use super::metrics::{ELEMENTS, FILAMENTS, IMPULSE_DRIFT, VELOCITY_ERROR};
use crate::benchmarks::shared::papers::LIU_AND_WU;
use crate::benchmarks::shared::tree::balance_charts::balance;
use crate::benchmarks::shared::tree::phase_charts::phases;
use crate::record::metrics::WORK_IMBALANCE;
use crate::report::case::Case;
use crate::report::draw::{COLOURS, Figure, Heading, MARGIN, TOP, WIDTH, px};
use crate::report::group::{self, Group, describe};
use crate::report::profile::{MetricColumn, Profile};
use crate::report::published::PublishedSpeedUp;
use crate::report::text;

const HEIGHT: f64 = 280.0;

pub const PROFILE: Profile = Profile {
    columns: &[
        MetricColumn("velocity err", |case| case.number(VELOCITY_ERROR).map(text::scientific)),
        MetricColumn("imbalance", |case| case.number(WORK_IMBALANCE).map(text::number)),
        MetricColumn("elements", |case| case.number(ELEMENTS).map(text::whole)),
        MetricColumn("impulse drift", |case| case.number(IMPULSE_DRIFT).map(text::scientific)),
    ],
    charts: |cases| {
        let pictures = group::sharing(cases, &["input"]).into_iter().filter_map(filaments);
        pictures.chain(phases(cases)).chain(balance(cases)).collect()
    },
    published_speed_up: Some(PublishedSpeedUp {
        ranks: 4, figure: "3.4–3.5", setting: LIU_AND_WU
    }),
    ..Profile::DEFAULT
};

/// The longest run of one model.
fn filaments(cases: Group) -> Option<Figure> {
    let caption =
        "The first filaments, dashed at the start and solid at the end. Rings move to the right.";
    let steps = |case: &&Case| case.params.get("steps").and_then(|steps| steps.as_u64());
    let case = cases.into_iter().max_by_key(steps)?;
    // From the side and a little ahead, so that a ring is an ellipse.
    let seen = |[x, y, z]: [f64; 3]| [z + 0.25 * x, y];
    let times = case.metric(FILAMENTS)?;
    let reach = |axis: usize| {
        times.iter().flatten().flatten().map(|&at| seen(at)[axis]).minmax().into_option()
    };
    let ((left, right), (low, high)) = reach(0).zip(reach(1))?;
    let scale = 0.95 * ((WIDTH - 2.0 * MARGIN) / (right - left)).min(HEIGHT / (high - low));
    let place = |&at: &[f64; 3]| {
        let [x, y] = seen(at);
        let [x, y] =
            [x - left.midpoint(right), low.midpoint(high) - y].map(|offset| scale * offset);
        format!("{},{}", px(WIDTH / 2.0 + x), px(TOP + HEIGHT / 2.0 + y))
    };
    let body = html! {
        @for (filaments, (width, dashes)) in times.iter().zip([("1", "4 4"), ("2.5", "none")]) {
            @for (nodes, colour) in filaments.iter().zip(COLOURS.iter().cycle()) {
                polygon points=(nodes.iter().map(place).join(" ")) fill="none" stroke=(colour)
                    stroke-width=(width) stroke-dasharray=(dashes) stroke-linejoin="round" {}
            }
        }
    };
    let subtitle = describe(case, &["input", "size", "core", "steps", "dt"]);
    Some(
        Heading { title: "vortex: filaments".into(), subtitle, caption }
            .figure(TOP + HEIGHT + MARGIN, body),
    )
}
