//! Jacobi: time spent waiting, and convergence.

use super::metrics::{CONVERGENCE, ITERATIONS, OUTCOME, RESIDUAL, outcome_name};
use crate::benchmarks::shared::papers::FATAYER;
use crate::kernels::jacobi::Outcome;
use crate::record::metrics::WAITING_SHARE;
use crate::report::case::Case;
use crate::report::charts::Sets;
use crate::report::draw::{Axis, Bar, Bars, Figure, Plot, Point};
use crate::report::profile::{MetricColumn, Profile, WAITING};
use crate::report::published::{Ours, Published};
use crate::report::{group, text};

pub const PROFILE: Profile = Profile {
    methods: &["storage"],
    default_methods: &[("storage", "dense"), ("storage", "sparse")],
    columns: &[
        WAITING,
        MetricColumn("residual", |case| case.number(RESIDUAL).map(text::scientific)),
        MetricColumn("iterations", |case| case.number(ITERATIONS).map(text::whole)),
        MetricColumn("outcome", |case| case.metric(OUTCOME)),
    ],
    solved,
    diverged: |case| ended(case, Outcome::Diverged),
    work: |case| Some(case.size()?.powi(if case.get("storage") == Some("dense") { 2 } else { 1 })),
    real_shares: |case| [1.0, if case.variant == "paired" { 0.5 } else { 1.0 }],
    charts: |cases| [waiting(cases), convergence(cases)].into_iter().flatten().collect(),
    published: &[
        Published {
            claim: "Relaxed Jacobi over a barrier in every iteration",
            ours: Ours::Lead(["variant", "relaxed", "sync"]),
            figures: &[
                (3840.0, "1.24×"),
                (7680.0, "1.33×"),
                (15360.0, "1.39×"),
                (30720.0, "1.57×"),
            ],
            setting: "Published for 60 cores of a Xeon Phi and 100 iterations. The published listing \
                  never clears its flags and skips a block of columns, so its gains may be too \
                  high.",
            source: FATAYER,
        },
        Published {
            claim: "The share of synchronous Jacobi's time that is spent in the barrier",
            ours: Ours::Own("sync", |case| {
                case.number(WAITING_SHARE)
                    .filter(|_| case.get("storage") == Some("dense"))
                    .map(text::percent)
            }),
            figures: &[(1024.0, "over 95%"), (4096.0, "about half"), (16384.0, "under 9%")],
            setting: "Published for 240 threads of a Xeon Phi.",
            source: FATAYER,
        },
    ],
    ..Profile::DEFAULT
};

fn ended(case: &Case, outcome: Outcome) -> bool {
    case.metric(OUTCOME).is_some_and(|name| name == outcome_name(outcome))
}

/// An asynchronous sweep is not a Jacobi iteration, so it competes only on time to a tolerance.
fn solved(case: &Case) -> bool {
    match case.get("tolerance") {
        Some(_) => ended(case, Outcome::Converged),
        None => !ended(case, Outcome::Diverged) && case.variant != "async",
    }
}

fn waiting(cases: &[&Case]) -> Vec<Figure> {
    let caption = "The share of all threads' time spent at barriers and ready flags.";
    let (sound, unit) = (group::only(cases, |case| case.is_sound()), "waiting (%)");
    let share = |case: &Case| Some(100.0 * case.number(WAITING_SHARE)?);

    let sweeps = Sets::new(group::sweeps(&sound), &["threads"]);
    let series = sweeps.series(|case| Some(Point::at(case.threads as f64, share(case)?)));
    let heading = sweeps.heading("waiting by threads", caption);
    let by_threads = Plot::lines(heading, Axis::swept("threads"), Axis::linear(unit), series);

    let widest = Sets::singly(&group::widest(&sound));
    let sets = widest.bars(|name, case| {
        let note = format!("{:.1}%", share(case)?);
        Some(Bar { name, lengths: vec![share(case)?], interval: None, note, style: None })
    });
    let bars = Bars {
        heading: widest.heading("waiting", caption),
        unit: unit.into(),
        parts: vec![],
        sets,
    };
    by_threads.figures().into_iter().chain(bars.figures()).collect()
}

fn convergence(cases: &[&Case]) -> Vec<Figure> {
    let caption = "The exact variants have the same iterates, so their lines coincide.";
    let history = |case: &Case| case.metric(CONVERGENCE).unwrap_or_default();
    let traced = group::widest(&group::only(cases, |case| !history(case).is_empty()));
    // One problem for each kind of input: that with the most variants.
    let chart = |inputs: group::Group| {
        let problems = group::sharing(&inputs, &["size"]).into_iter();
        let sets = Sets::singly(&problems.max_by_key(Vec::len).unwrap_or_default());
        let series = sets.series(|case| {
            history(case)
                .into_iter()
                .filter_map(|(at, residual)| Some(Point::at(at as f64, residual?)))
        });
        let (x, y) = (Axis::counted("iteration"), Axis::powers(10.0, "‖b − Ax‖ / ‖b‖"));
        Plot::lines(sets.heading("convergence", caption), x, y, series).figures()
    };
    group::sharing(&traced, &["input", "tolerance"]).into_iter().flat_map(chart).collect()
}
