//! Barnes-Hut: its phases, the balance of its threads, and its bodies.

use super::metrics::{ENERGY_DRIFT, FORCE_ERROR};
use super::picture::bodies;
use crate::benchmarks::shared::locality::report::{L1, L2, TLB, misses_over_time};
use crate::benchmarks::shared::papers::{FATAYER, LIU_AND_WU};
use crate::benchmarks::shared::tree::balance_charts::balance;
use crate::benchmarks::shared::tree::phase_charts::phases;
use crate::record::metrics::WORK_IMBALANCE;
use crate::report::profile::{MetricColumn, Profile};
use crate::report::published::{Ours, Published, PublishedSpeedUp};
use crate::report::text;

pub const PROFILE: Profile = Profile {
    methods: &["walk", "pool_size", "pool_window", "sort"],
    default_methods: &[("walk", "group")],
    columns: &[
        MetricColumn("force err", |case| case.number(FORCE_ERROR).map(text::scientific)),
        MetricColumn("imbalance", |case| case.number(WORK_IMBALANCE).map(text::number)),
        MetricColumn("energy drift", |case| case.number(ENERGY_DRIFT).map(text::scientific)),
        L1,
        L2,
        TLB,
    ],
    charts: |cases| {
        [phases(cases), balance(cases), bodies(cases), misses_over_time(cases)]
            .into_iter()
            .flatten()
            .collect()
    },
    published_speed_up: Some(PublishedSpeedUp {
        ranks: 4, figure: "3.1–3.2", setting: LIU_AND_WU
    }),
    published: &[
        Published {
            claim: "Cost zones over equal counts of bodies",
            ours: Ours::Lead(["variant", "costzones", "static"]),
            figures: &[(1e6, "1.42×"), (4e6, "1.36×")],
            setting: "Published as a ratio of speed-ups on 240 threads of a Xeon Phi, over 20 \
                      steps of a grid of King clusters.",
            source: FATAYER,
        },
        Published {
            claim: "The tiled walk over one body at a time",
            ours: Ours::Lead(["walk", "tiled", "body"]),
            figures: &[(262144.0, "1.14×")],
            setting: "Published for a Plummer model.",
            source: "Huntington, Nguyen and Sanchez, CGRA Acceleration of the Barnes-Hut \
                     Algorithm (2021)",
        },
    ],
    ..Profile::DEFAULT
};
