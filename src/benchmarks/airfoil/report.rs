//! The airfoil: the pressure along its walls and round them.

use super::metrics::{
    BLOWN_UP_NODE, DRAG, ITERATIONS, LIFT, Map, PRESSURE_MAP, RESIDUAL, STALLED_SINCE,
    WALL_PRESSURE, Walls,
};
use crate::benchmarks::shared::papers::LIU_AND_WU;
use crate::report::case::Case;
use crate::report::draw::{Axis, Figure, Heading, Heatmap, Plot, Point, Series};
use crate::report::group::{self, describe};
use crate::report::profile::{MetricColumn, Profile};
use crate::report::published::PublishedSpeedUp;
use crate::report::text;

const MAP_WIDTH: f64 = 432.0;
const MOST_FLOWS: usize = 4;

pub const PROFILE: Profile = Profile {
    columns: &[
        MetricColumn("lift", |case| case.number(LIFT).map(|value| format!("{value:.4}"))),
        MetricColumn("drag", |case| case.number(DRAG).map(|value| format!("{value:.4}"))),
        MetricColumn("residual", |case| case.number(RESIDUAL).map(text::scientific)),
        MetricColumn("iterations", |case| case.number(ITERATIONS).map(text::whole)),
    ],
    diverged: blew_up,
    solved: |case| {
        let is_sound = !blew_up(case) && case.number(STALLED_SINCE).is_none();
        let tolerance = case.params.get("tolerance").and_then(|value| value.as_f64());
        is_sound
            && tolerance
                .zip(case.number(RESIDUAL))
                .is_none_or(|(tolerance, residual)| residual <= tolerance)
    },
    charts: pressure,
    published_speed_up: Some(PublishedSpeedUp {
        ranks: 4, figure: "2.8–3.1", setting: LIU_AND_WU
    }),
    ..Profile::DEFAULT
};

fn blew_up(case: &Case) -> bool {
    case.number(BLOWN_UP_NODE).is_some()
}

/// For each flow, the case that came nearest to its steady state.
fn pressure(cases: &[&Case]) -> Vec<Figure> {
    let residual = |case: &Case| case.number(RESIDUAL).unwrap_or(f64::INFINITY);
    let flows = group::sharing(cases, &["input", "mach", "angle"]).into_iter().take(MOST_FLOWS);
    let best = flows
        .filter_map(|cases| cases.into_iter().min_by(|a, b| residual(a).total_cmp(&residual(b))));
    best.flat_map(|case| {
        let setting = describe(case, &["input", "size", "mach", "angle"]);
        let heading = |title: &str, caption| Heading {
            title: format!("airfoil: {title}"),
            subtitle: format!("{setting}; residual {}", text::scientific(residual(case))),
            caption,
        };
        let around = heading("pressure round the airfoil", "The pressure coefficient. The flow is steady once its residual is about 1e-3 or less.");
        let along = heading("pressure along the walls", "Suction is drawn upwards. A sudden fall is a shock, and the area between the sides is the lift.");
        map(case, around).into_iter().chain(walls(case, along).unwrap_or_default())
    })
    .collect()
}

fn map(case: &Case, heading: Heading) -> Option<Figure> {
    let Map { corner: [left, top], pixel, hundredths } = case.metric(PRESSURE_MAP)?;
    let values = |row: Vec<Option<i64>>| {
        Vec::from_iter(
            row.into_iter().map(|value| value.map_or(f64::NAN, |value| value as f64 / 100.0)),
        )
    };
    let cells = Vec::from_iter(hundredths.into_iter().map(values));
    let [low, high] =
        [f64::min, f64::max].map(|pick| cells.iter().flatten().copied().fold(0.0, pick));
    let marks = |first: f64, step: f64, count| {
        Vec::from_iter((0..count).map(|at| (100.0 * (first + step * at as f64)).round() as i64))
    };
    let columns = cells.first().map(Vec::len).filter(|&columns| columns > 0)?;
    let map = Heatmap {
        heading,
        columns: ("x (% of the chord)", marks(left, pixel, columns)),
        rows: ("y (% of the chord)", marks(top, -pixel, cells.len())),
        height: MAP_WIDTH * cells.len() as f64 / columns as f64,
        cells,
        range: [low, high],
        unit: "",
    };
    Some(map.figure())
}

fn walls(case: &Case, heading: Heading) -> Option<Vec<Figure>> {
    let Walls { upper, lower } = case.metric(WALL_PRESSURE)?;
    let side = |(name, points): (&str, Vec<[f64; 2]>)| Series {
        style: None,
        name: name.into(),
        points: points.into_iter().map(|[x, pressure]| Point::at(x, -pressure)).collect(),
    };
    let (x, y) = (Axis::linear("x (chords)"), Axis::linear("suction (−Cp)"));
    Some(
        Plot::lines(heading, x, y, [("upper side", upper), ("lower side", lower)].map(side).into())
            .figures(),
    )
}
