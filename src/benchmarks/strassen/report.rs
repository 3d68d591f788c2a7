//! Strassen: what each level gains in speed and loses in accuracy.

use super::metrics::{
    BREADTH_FIRST_LEVELS, EQUILIBRATED, FUSED_LEVELS, IDENTITY_ERROR, INNER_PRODUCT, LEVELS,
    WORKSPACE_BYTES, inner_product_name,
};
use crate::benchmarks::shared::papers::FATAYER;
use crate::report::case::Case;
use crate::report::charts::{Sets, along, rate};
use crate::report::draw::{Axis, Figure, Plot, Point};
use crate::report::profile::{MetricColumn, Profile};
use crate::report::published::{Ours, Published};
use crate::report::{group, text};

pub const PROFILE: Profile = Profile {
    methods: &["levels", "cutoff", "fused_levels", "inner_product", "gemm", "blas"],
    default_methods: &[("levels", "auto"), ("gemm", "native")],
    plan: &[
        LEVELS.name,
        FUSED_LEVELS.name,
        BREADTH_FIRST_LEVELS.name,
        INNER_PRODUCT.name,
        EQUILIBRATED.name,
    ],
    columns: &[
        MetricColumn("depth", |case| case.number(LEVELS).map(text::whole)),
        MetricColumn("workspace", |case| case.number(WORKSPACE_BYTES).map(text::bytes)),
        MetricColumn("inner", |case| case.metric(INNER_PRODUCT)),
    ],
    real_shares: |case| [multiplied(case), 1.0],
    charts,
    published: &[
        Published {
            claim: "Reordered Strassen over a plain GEMM",
            ours: Ours::Lead(["variant", "reordered", "gemm"]),
            figures: &[(8192.0, "1.08×"), (16384.0, "1.24×")],
            setting: "Published for a Xeon Phi, against MKL; ours is against the gemm variant.",
            source: FATAYER,
        },
        Published {
            claim: "Reordered Strassen on all threads over one",
            ours: Ours::Own("reordered", |case| case.speed_up.map(text::times)),
            figures: &[
                (1024.0, "poor"),
                (4096.0, "poor"),
                (8192.0, "the core count"),
                (16384.0, "the core count"),
            ],
            setting: "Published for 60 cores and 240 threads of a Xeon Phi.",
            source: FATAYER,
        },
    ],
    ..Profile::DEFAULT
};

/// The share of a plain product's multiply-adds that a case carries out.
fn multiplied(case: &Case) -> f64 {
    let is_winograd =
        case.metric(INNER_PRODUCT).is_some_and(|name| name == inner_product_name(true));
    0.875f64.powf(case.number(LEVELS).unwrap_or(0.0)) * if is_winograd { 0.75 } else { 1.0 }
}

fn charts(cases: &[&Case]) -> Vec<Figure> {
    let by_level = |cases: &[&Case], chart: &dyn Fn(&Sets) -> Vec<Figure>| {
        let chosen =
            group::only(cases, |case| !matches!(case.get("levels"), Some("auto" | "tune")));
        chart(&Sets::new(along(&chosen, "levels"), &["levels"]))
    };
    let mut figures = by_level(&group::only(cases, |case| case.is_sound()), &|sets| {
        let caption =
            "Each level saves an eighth of the multiplications and adds passes over memory.";
        rate(sets, "rate by level", caption, Axis::counted("levels"), |case| case.number(LEVELS))
    });
    figures.extend(by_level(cases, &|sets| {
        let caption = "The largest error in a product that should be the identity matrix.";
        let series = sets.series(|case| {
            let error = case.metric(IDENTITY_ERROR)?.max;
            Some(Point::at(case.number(LEVELS)?, error))
        });
        let (x, y) = (Axis::counted("levels"), Axis::powers(10.0, "largest error"));
        Plot::lines(sets.heading("error by level", caption), x, y, series).figures()
    }));
    figures
}
