//! Checks the velocities by direct summation in plain loops, and the motion by what is known of it.

use std::f64::consts::PI;

use anyhow::Result;
use itertools::{Itertools, izip};

use super::metrics::{IMPULSE_DRIFT, VELOCITY_ERROR};
use super::numerics::{DEFAULT_THETA, Element, Field, Model, along, length};
use super::problem::{Run, Source};
use crate::benchmarks::shared::sample;
use crate::distributed::Job;
use crate::distributed::tree::Precision;
use crate::kernels::shared::norms::{largest, norm, relative};
use crate::record::{Check, Fields};

const FEWEST_SAMPLES: usize = 256;
const DEFAULT_TOLERANCE: f64 = 5e-3;
/// Of the impulse and of a ring's speed, for the length of the segments and of the steps.
const DISCRETE_TOLERANCE: f64 = 0.02;
/// Of the rings' tilt. Leapfrogging slowly amplifies the tree's errors, and in the end breaks them up.
const TILT_TOLERANCE: f64 = 0.2;
const ROUNDER: &str = "their motion amplifies small errors, so lower --theta or --steps";
/// The law of a ring's speed holds for thin cores.
const THICKEST_CORE: f64 = 0.2;

/// Sums over all elements.
#[derive(Clone, Copy)]
pub struct Totals {
    impulse: [f64; 3],
    /// The sum of the sizes of its terms.
    impulse_terms: f64,
    /// Means, weighted by the strengths.
    height: f64,
    climb: f64,
    /// The sine of the angle between a segment and the circle round the z axis.
    tilt: f64,
    strongest: f64,
}

impl Totals {
    pub fn of(job: &Job, elements: &[Element], field: &Field) -> Result<Self> {
        let velocities = field.tree.effects();
        let parts = job.team().region(|worker| {
            let mine = worker.share(elements.len());
            izip!(&elements[mine.clone()], &velocities[mine]).fold(
                [0.0; 9],
                |sums, (element, velocity)| {
                    let (impulse, weight) = (
                        cross(element.position, element.strength).map(|value| value / 2.0),
                        length(element.strength),
                    );
                    let [x, y, z] = impulse;
                    let tangent = cross([0.0, 0.0, 1.0], element.position);
                    add(
                        sums,
                        [
                            x,
                            y,
                            z,
                            length(impulse),
                            weight * element.position[2],
                            weight * velocity[2],
                            length(cross(tangent, element.strength)) / length(tangent),
                            weight,
                            weight,
                        ],
                    )
                },
            )
        })?;
        let [x, y, z, impulse_terms, height, climb, tilt, weight, strongest] =
            job.combine(parts, [0.0; 9], add);
        Ok(Self {
            impulse: [x, y, z],
            impulse_terms,
            height: height / weight,
            climb: climb / weight,
            tilt: tilt / weight,
            strongest,
        })
    }
}

/// The last is a maximum.
fn add(a: [f64; 9], b: [f64; 9]) -> [f64; 9] {
    std::array::from_fn(|at| if at == 8 { largest([a[at], b[at]]) } else { a[at] + b[at] })
}

pub struct Verdict {
    /// That of the velocities, unless another fails.
    pub check: Check,
    pub metrics: Fields,
    pub warnings: Vec<String>,
}

impl Verdict {
    pub fn of(
        job: &Job,
        run: &Run,
        initial: &Totals,
        elements: &[Element],
        field: &Field,
    ) -> Result<Self> {
        let rounding = if field.precision == Precision::Mixed { 1e-4 } else { 1e-10 };
        let tolerance = (DEFAULT_TOLERANCE * (run.theta / DEFAULT_THETA).powi(2)).max(rounding);
        let error = velocity_error(job, elements, field)?;
        let mut verdict = Self {
            check: Check::new(error, tolerance),
            metrics: Fields::from_iter([VELOCITY_ERROR.is(error)]),
            warnings: Vec::new(),
        };
        if !verdict.check.passed {
            verdict
                .warnings
                .push("the velocities are too far from the direct sums; lower --theta".into());
        }
        let Source::Model(model, _) = run.start.source else { return Ok(verdict) };

        let (totals, filaments) =
            (Totals::of(job, elements, field)?, model.filaments(run.start.size)?);
        let (circulation, time) = (model.circulation(filaments), run.steps as f64 * run.dt);
        if model != Model::Tangle {
            let check = Check::new(totals.tilt, TILT_TOLERANCE);
            verdict.metrics.insert("ring_tilt".into(), totals.tilt.into());
            if verdict.check.passed && !check.passed {
                verdict.check = check;
                verdict.warnings.push(format!("the rings are no longer round; {ROUNDER}"));
            }
        }
        let is_resolved = totals.strongest <= circulation * run.core;
        let mut hold = |name: &str, error: f64, more: f64| {
            let check = Check::new(error, DISCRETE_TOLERANCE + tolerance + more);
            verdict.metrics.insert(name.into(), error.into());
            if is_resolved && verdict.check.passed && !check.passed {
                verdict.check = check;
                verdict.warnings.push(format!(
                    "the {} is {error:.1e}; lower --dt or --theta",
                    name.replace('_', " ")
                ));
            }
        };
        let drift = length(along(totals.impulse, -1.0, initial.impulse));
        hold(
            IMPULSE_DRIFT.name,
            relative(drift, initial.impulse_terms / (filaments as f64).sqrt()),
            0.0,
        );
        if model == Model::Ring && run.core > 0.0 && run.core <= THICKEST_CORE {
            let expected = ((8.0 / run.core).ln() - 1.0) / (4.0 * PI);
            // A way that is too short is lost in rounding.
            let travelled = if time.abs() > 1e-6 {
                (totals.height - initial.height) / time
            } else {
                totals.climb
            };
            let error = largest([totals.climb, travelled].map(|speed| speed / expected - 1.0));
            hold(
                "ring_speed_error",
                error,
                run.core.powi(2) + 0.1 * (totals.strongest / run.core).powi(2),
            );
            verdict.metrics.insert("ring_speed".into(), travelled.into());
        }
        if !is_resolved && run.steps > 0 {
            verdict.warnings.push("the segments are too long for the core, so the motion is not checked in full; raise --size or --core".into());
        }
        Ok(verdict)
    }

    /// For rings that broke up in `step`, and so gained this share of elements.
    pub fn fail_for_growth(&mut self, step: usize, growth: f64) {
        self.check = Check::new(growth, 0.0);
        self.metrics.insert("broke_up_in_step".into(), step.into());
        self.warnings =
            vec![format!("the rings broke up in step {step}, and the run ended there; {ROUNDER}")];
    }
}

/// The RMS error of a sample, over its RMS speed.
fn velocity_error(job: &Job, elements: &[Element], field: &Field) -> Result<f64> {
    let (mine, count) = job.ranks.global_range(elements.len());
    let places = sample::places(count, FEWEST_SAMPLES, None).into_iter();
    let own = places.filter(|place| mine.contains(place)).map(|place| place - mine.start);
    let own = own.map(|at| [elements[at].position, field.tree.effects()[at]]).collect_vec();
    let (targets, squared_core) = (job.ranks.all_gather_slices(&own).concat(), field.core.powi(2));
    let parts = job.team().region(|worker| {
        let mut sums = vec![[0.0; 4]; targets.len()];
        for element in &elements[worker.share(elements.len())] {
            let strength = length(element.strength);
            for (sum, [target, _]) in izip!(&mut sums, &targets) {
                let offset = along(*target, -1.0, element.position);
                let smoothed = offset.iter().map(|value| value * value).sum::<f64>() + squared_core;
                if smoothed > 0.0 {
                    let factor = 1.0 / (4.0 * PI * smoothed * smoothed.sqrt());
                    izip!(&mut *sum, cross(element.strength, offset))
                        .for_each(|(sum, value)| *sum += factor * value);
                    sum[3] += factor * strength * smoothed.sqrt();
                }
            }
        }
        sums
    })?;
    let exact = job.ranks.sum_lists(&parts);
    let pairs = || izip!(&exact, &targets).flat_map(|(exact, [_, found])| izip!(exact, found));
    // Where all terms cancel, the speeds are rounding errors.
    let least = 1e-4 * norm(exact.iter().map(|exact| exact[3]));
    Ok(relative(
        norm(pairs().map(|(exact, found)| found - exact)),
        norm(pairs().map(|(exact, _)| *exact)).max(least),
    ))
}

fn cross(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[cfg(test)]
#[test]
fn the_velocities_of_another_core_fail() {
    use crate::affinity::{Placement, Team};
    use crate::benchmarks::vortex::numerics::Filaments;

    let team = Team::new(&Placement::unpinned(2)).unwrap();
    let (job, mut filaments) = (&Job::alone(&team), Filaments::new().unwrap());
    Model::Rings.generate(job, 300, 1, &mut filaments.nodes).unwrap();
    filaments.make_elements(job).unwrap();
    let mut field = Field::new(job, 0.05, DEFAULT_THETA, Default::default()).unwrap();
    field.velocities(job, &filaments.elements).unwrap();
    assert!(velocity_error(job, &filaments.elements, &field).unwrap() < 1e-3);
    field.core *= 1.05;
    assert!(velocity_error(job, &filaments.elements, &field).unwrap() > DEFAULT_TOLERANCE);
}
