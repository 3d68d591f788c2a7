//! The charts that every benchmark gets, and the steps from cases to chart that all charts share.

mod losses;
mod placements;
mod policies;
mod rates;
mod roofline;
mod scaling;
mod sets;

use super::case::Case;
use super::draw::Figure;
use super::group;

pub use placements::placements;
pub use policies::share_of_best;
pub use rates::{by_threads, rate};
pub use roofline::roofline;
pub use scaling::overview;
pub use sets::{Sets, along};

/// Every chart of one benchmark, from its cases that passed their checks.
pub fn of_benchmark(cases: &[&Case]) -> Vec<Figure> {
    if cases[0].profile.is_model {
        return (cases[0].profile.charts)(cases);
    }
    let sound = group::only(cases, |case| case.is_sound());
    let figures = match cases[0].profile.is_probe {
        true => vec![(cases[0].profile.charts)(&sound), rates::by_placement(&sound)],
        false => vec![
            scaling::speed_up(&sound),
            scaling::efficiency(&sound),
            losses::losses(&sound),
            by_threads(&group::only(&sound, |case| case.speed_up.is_none())),
            rates::by_variant(cases),
            rates::by_placement(&sound),
            rates::by_size(&sound),
            (cases[0].profile.charts)(cases),
        ],
    };
    figures.into_iter().flatten().collect()
}
