//! Tipsy snapshots: a header, then gas, dark and star particles. Each starts with its mass,
//! position and velocity.

use anyhow::{Context, Result, ensure};
use itertools::iproduct;

use crate::data::Body;
use crate::formats::file::{Binary, Notes, Source, push, require_bodies};

/// Whether the position, the velocity and the scalars of a particle are in double precision.
type Precision = [bool; 3];

const SINGLE: Precision = [false; 3];
const DOUBLE: Precision = [true; 3];
const PRECISIONS: [Precision; 4] = [SINGLE, [true, false, false], [true, true, false], DOUBLE];
/// The floats that follow the velocity in each kind of particle.
const OTHER_FLOATS: [u64; 3] = [5, 2, 4];
/// The standard format pads the header to this, and so do most compilers.
const PADDED_HEADER: u64 = 32;
const BARE_HEADER: u64 = 28;

struct Header {
    big_endian: bool,
    total: u64,
    counts: [u64; 3],
}

impl Header {
    /// There is no signature, but no other format has the number of dimensions at this place.
    fn of(head: &[u8]) -> Option<Self> {
        [true, false].into_iter().find_map(|big_endian| {
            let mut file = Binary::new(head.get(size_of::<f64>()..)?, big_endian);
            let mut int = || file.int().ok();
            let (total, dimensions, counts) = (int()?, int()?, [int()?, int()?, int()?]);
            let fits = (1..=3).contains(&dimensions) && (total > 0 || counts != [0; 3]);
            fits.then_some(Self { big_endian, total, counts })
        })
    }

    /// The size of all particles.
    fn particle_bytes(&self, precision: Precision) -> u64 {
        let [position, velocity, scalar] = precision.map(float_bytes);
        let kinds = self.counts.iter().zip(OTHER_FLOATS);
        kinds
            .map(|(count, others)| count * (3 * (position + velocity) + (1 + others) * scalar))
            .sum()
    }
}

fn float_bytes(double: bool) -> u64 {
    if double { 8 } else { 4 }
}

pub fn starts(head: &[u8]) -> bool {
    Header::of(head).is_some()
}

pub fn read(source: Source, bytes_per_body: usize, notes: &mut Notes) -> Result<Vec<Body>> {
    let header = Header::of(source.head()).context("this is not a Tipsy file")?;
    let [gas, dark, stars] = header.counts;
    ensure!(
        header.total == gas + dark + stars,
        "the counts in the Tipsy header disagree: {} particles in all, but {gas} gas, {dark} dark \
         and {stars} star particles",
        header.total
    );
    require_bodies(header.total, bytes_per_body)?;
    // Only the length tells the variants apart.
    let bytes = source.into_bytes(PADDED_HEADER + header.particle_bytes(DOUBLE) + 1)?;
    let length = bytes.len() as u64;
    // Zeros after a bare header are the padding of a file that has lost its last four bytes.
    let padded = bytes.get(BARE_HEADER as usize..PADDED_HEADER as usize) == Some(&[0; 4]);
    let (start, [position, velocity, scalar]) = iproduct!([PADDED_HEADER, BARE_HEADER], PRECISIONS)
        .filter(|&(start, _)| start == PADDED_HEADER || !padded)
        .find(|&(start, precision)| length == start + header.particle_bytes(precision))
        .with_context(|| {
            let [least, most] =
                [SINGLE, DOUBLE].map(|all| PADDED_HEADER + header.particle_bytes(all));
            let fault = match length {
                _ if length < least => "is cut short".into(),
                _ if length > most => "has more".into(),
                _ => format!("has {length}, so it is cut short or miscounted"),
            };
            format!(
                "the Tipsy header declares {} particles, which take {least} bytes or in double \
                 precision {most}, and the file {fault}",
                header.total
            )
        })?;

    let (mut file, mut bodies) = (Binary::new(&bytes[..], header.big_endian), Vec::new());
    file.skip(start)?;
    for (count, others) in header.counts.into_iter().zip(OTHER_FLOATS) {
        for _ in 0..count {
            let (mass, position) = (file.real(scalar)?, file.triple(position)?);
            push(&mut bodies, Body { mass, position, velocity: file.triple(velocity)? })?;
            file.skip(float_bytes(scalar) * others)?;
        }
    }
    notes.push(format!("Tipsy, with {gas} gas, {dark} dark and {stars} star particles"));
    Ok(bodies)
}
