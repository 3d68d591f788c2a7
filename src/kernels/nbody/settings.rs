//! The choices for a simulation.

use crate::Result;
use crate::error::require;
use crate::kernels::tree::series::accuracy::{Effect, Series};
use crate::kernels::tree::series::multipoles::{Charges, bytes_per_body};
use crate::kernels::tree::{Balance, Precision};
use crate::simd::Isa;

/// The error allowed grows as the fourth power of θ.
pub const DEFAULT_THETA: f64 = 0.7;
/// Above the error of monopoles at the default θ, whatever the shape.
const DEFAULT_ERROR: f64 = 1e-2;
/// For an error this large, monopoles are faster than series.
const LEAST_MONOPOLE_ERROR: f64 = 3e-3;

/// The order in which bodies walk the tree. All but `Group` are scalar `f64`, and give the same bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Walk {
    /// Neighbours share a walk and a list of sources, which a SIMD kernel applies. The fast one.
    #[default]
    Group,
    /// One body at a time.
    Body,
    /// A batch of bodies takes turns on each cache-sized tile of the tree.
    Tiled,
    /// Many walks advance round-robin, one node at a time.
    Pool {
        /// The walks in progress.
        size: usize,
        /// The walk at the lowest node goes first among this many; 1 is plain round-robin.
        window: usize,
    },
}

/// The choices for a simulation. Start from the default and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The accuracy, 0.7 by default: smaller is more exact, and 0 sums all pairs.
    pub theta: f64,
    /// An RMS relative error of the accelerations to stay within, from 1e-10 to 0.1; none by default.
    /// It takes the place of `theta`.
    pub accuracy: Option<f64>,
    /// Plummer's softening length, 0.01 by default. It may be 0.
    pub softening: f64,
    /// The constant G, 1 by default.
    pub gravity: f64,
    /// The division of bodies among threads.
    pub balance: Balance,
    /// The kind of walk.
    pub walk: Walk,
    /// The arithmetic of the group walk.
    pub precision: Precision,
    /// The instruction set.
    pub isa: Isa,
    /// Whether bodies are kept, and so walk, in Morton order.
    pub(crate) sorted: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let (balance, walk, precision, isa) = Default::default();
        Self {
            theta: DEFAULT_THETA,
            accuracy: None,
            softening: 0.01,
            gravity: 1.0,
            balance,
            walk,
            precision,
            isa,
            sorted: true,
        }
    }
}

impl Settings {
    /// With the θ at which monopoles meet the accuracy.
    pub(crate) fn resolved(&self) -> Self {
        let Some(error) = self.accuracy else { return self.clone() };
        Self { theta: theta_for(error), ..self.clone() }
    }

    /// The order of the series, or 0 with monopoles alone.
    pub(crate) fn order(&self) -> usize {
        self.series().map_or(0, |series| series.order)
    }

    /// The most memory that the cells' higher moments take, for each body.
    pub(crate) fn moment_bytes_per_body(&self) -> u64 {
        self.series().map_or(0, |series| bytes_per_body(series) as u64)
    }

    fn series(&self) -> Option<Series> {
        let error = self.accuracy.filter(|&error| error < LEAST_MONOPOLE_ERROR)?;
        (self.walk == Walk::Group).then(|| Series::new(Effect::Gradient, error, self.softening))
    }

    pub(super) fn charges(&self) -> Option<Charges<'static>> {
        self.series().map(|series| Charges { series, directions: &[], isa: self.isa })
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let Self { theta, softening, gravity, .. } = *self;
        require!((0.0..=2.0).contains(&theta), "theta must be from 0 to 2, not {theta}");
        if let Some(error) = self.accuracy {
            require!(
                (1e-10..=0.1).contains(&error),
                "the accuracy must be from 1e-10 to 0.1, not {error:?}"
            );
        }
        require!(
            softening == 0.0 || (1e-100..=1e100).contains(&softening),
            "the softening must be 0, or from 1e-100 to 1e100, not {softening:?}"
        );
        require!(gravity > 0.0 && gravity.is_finite(), "gravity must be positive, not {gravity}");
        if let Walk::Pool { size, window } = self.walk {
            require!(size > 0 && window > 0, "the pool's size and window must be at least 1");
        }
        require!(
            self.sorted || self.walk != Walk::Group,
            "a group is a run of sorted bodies, so only the body, tiled and pool walks can go unsorted"
        );
        Ok(())
    }
}

/// The θ at which monopoles alone stay within `error`.
fn theta_for(error: f64) -> f64 {
    let ratio = (error / DEFAULT_ERROR).sqrt();
    DEFAULT_THETA * ratio.min(ratio.sqrt())
}
