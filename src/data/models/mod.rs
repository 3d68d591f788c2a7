//! Generated systems of bodies.

mod centring;
mod king;
mod sampling;
#[cfg(test)]
mod tests;

use std::f64::consts::PI;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use self::centring::Moments;
use self::king::King;
use self::sampling::{isotropic, rejection};
use super::random::Stream;
use super::{Body, memory, split_mut};
use crate::affinity::Team;
use crate::{Error, Result};

/// The central potential of a plain `king`, and of each cluster of `galaxies`.
const DEFAULT_W0: f64 = 6.0;
const GALAXY_SPACING: f64 = 60.0;
const LARGEST_GALAXY: usize = 1 << 15;
const FEWEST_GALAXIES: usize = 3;

/// A system of equal masses, with G = 1, total mass 1 and its centre of mass at rest at the origin.
///
/// Each cluster has virial radius 1 and is in virial equilibrium, so a single one has energy −1/4.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Model {
    /// Plummer's sphere, without the outermost thousandth of its mass.
    Plummer,
    /// King's lowered isothermal sphere. Written `king`, or `king:9` to set `w0`.
    King {
        /// The depth of the central potential, from 0.1 to 16. Deeper is more concentrated.
        w0: f64,
    },
    /// Copies of one King cluster, 60 units apart on a cubic grid.
    Galaxies,
    /// A sphere of constant density.
    Uniform,
}

impl Model {
    /// Draws `count` bodies. A seed gives the same bits on a team of any size.
    pub fn generate(self, team: &Team, count: usize, seed: u64) -> Result<Vec<Body>> {
        self.generate_part(team, count, seed, 0..count, |moments| vec![moments])
    }

    /// The bodies at `indices` of those that [`generate`](Self::generate) draws. `of_all_parts`
    /// takes the moments of these bodies, and returns those of every part.
    pub(crate) fn generate_part(
        self,
        team: &Team,
        count: usize,
        seed: u64,
        indices: Range<usize>,
        of_all_parts: impl FnOnce(Moments) -> Vec<Moments>,
    ) -> Result<Vec<Body>> {
        let (len, threads) = (indices.len(), team.threads());
        let bytes = (len as u64).saturating_mul(size_of::<Body>() as u64);
        memory::require(bytes, &format!("a model of {count} bodies"))?;
        let body = self.sampler(count, seed)?;
        let mut bodies: Vec<Body> = bytemuck::zeroed_vec(len);
        let moments = team.region_with(split_mut(&mut bodies, threads, 1), |worker, part| {
            for (slot, index) in part.iter_mut().zip(worker.share(len)) {
                *slot = body(indices.start + index);
            }
            part.iter().map(Moments::of).sum()
        })?;
        let whole: Moments = of_all_parts(moments.into_iter().sum()).into_iter().sum();
        team.region_with(split_mut(&mut bodies, threads, 1), |_, part| whole.centre(part, count))?;
        Ok(bodies)
    }

    /// The body at each index, before centring. Any range can be drawn without the others.
    fn sampler(self, count: usize, seed: u64) -> Result<impl Fn(usize) -> Body + Sync> {
        type Cluster = Box<dyn Fn(&mut Stream) -> (f64, f64) + Sync>;
        let king = |w0| King::solve(w0).map(|king| move |stream: &mut Stream| king.draw(stream));
        let (radius_and_speed, copies): (Cluster, usize) = match self {
            Self::Plummer => (Box::new(plummer), 1),
            Self::Uniform => (Box::new(uniform), 1),
            Self::King { w0 } => (Box::new(king(w0)?), 1),
            Self::Galaxies => {
                (Box::new(king(DEFAULT_W0)?), count.div_ceil(LARGEST_GALAXY).max(FEWEST_GALAXIES))
            }
        };
        let side = (1..copies).find(|side| side.pow(3) >= copies).unwrap_or(copies);
        Ok(move |index: usize| {
            let (member, copy) = (index / copies, index % copies);
            let stream = &mut Stream::new(seed, member as u64);
            let (radius, speed) = radius_and_speed(stream);
            let cell = [copy % side, copy / side % side, copy / (side * side)];
            let offset = isotropic(stream, radius);
            Body {
                mass: 1.0 / count as f64,
                position: [0, 1, 2].map(|axis| offset[axis] + GALAXY_SPACING * cell[axis] as f64),
                // A cluster with a part of the mass is held up by slower bodies.
                velocity: isotropic(stream, speed / (copies as f64).sqrt()),
            }
        })
    }
}

/// A radius and a speed, by the method of Aarseth, Hénon and Wielen (1974).
fn plummer(stream: &mut Stream) -> (f64, f64) {
    const SCALE: f64 = 3.0 * PI / 16.0;
    // Without a cut, a single far body would drag the centre of mass out of the core.
    let enclosed = 0.999 * stream.uniform();
    let radius = SCALE / (enclosed.powf(-2.0 / 3.0) - 1.0).sqrt();
    let escape = (2.0 / radius.hypot(SCALE)).sqrt();
    (radius, escape * rejection(stream, 0.1, |q| q * q * (1.0 - q * q).powf(3.5)))
}

/// A radius and a speed, each uniform in a ball, for energies of −1/2 and 1/4.
fn uniform(stream: &mut Stream) -> (f64, f64) {
    (1.2 * stream.uniform().cbrt(), (5.0f64 / 6.0).sqrt() * stream.uniform().cbrt())
}

impl FromStr for Model {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(match text.trim().to_ascii_lowercase().as_str() {
            "plummer" => Self::Plummer,
            "king" => Self::King { w0: DEFAULT_W0 },
            "galaxies" => Self::Galaxies,
            "uniform" => Self::Uniform,
            other => match other.strip_prefix("king:").map(str::parse) {
                Some(Ok(w0)) => Self::King { w0: king::checked_w0(w0)? },
                _ => {
                    let known = "plummer, king, king:W0, galaxies or uniform";
                    return Err(Error::Input(format!("`{text}` is not a model: use {known}")));
                }
            },
        })
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Plummer => f.pad("plummer"),
            Self::King { w0: DEFAULT_W0 } => f.pad("king"),
            Self::King { w0 } => f.pad(&format!("king:{w0}")),
            Self::Galaxies => f.pad("galaxies"),
            Self::Uniform => f.pad("uniform"),
        }
    }
}
