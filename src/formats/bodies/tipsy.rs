//! Tipsy snapshots: a header, then gas, dark and star particles. Each starts with its mass,
//! position and velocity.

use anyhow::{Context, Result};
use itertools::iproduct;

use super::require_room;
use crate::data::Body;
use crate::formats::Notes;
use crate::formats::array::push;
use crate::formats::binary::Binary;
use crate::formats::source::Source;

/// The floats that follow the velocity in each kind of particle.
const OTHER_FLOATS: [u64; 3] = [5, 2, 4];
/// The standard format pads the header to this, and so do most compilers.
const PADDED_HEADER: u64 = 32;
const BARE_HEADER: u64 = 28;

struct Header {
    big_endian: bool,
    counts: [u64; 3],
}

impl Header {
    /// There is no signature, but the counts must add up.
    fn of(head: &[u8]) -> Option<Self> {
        [true, false].into_iter().find_map(|big_endian| {
            let mut file = Binary::new(head.get(size_of::<f64>()..)?, big_endian);
            let mut int = || file.int().ok();
            let (total, dimensions, counts) = (int()?, int()?, [int()?, int()?, int()?]);
            let fits =
                total > 0 && (1..=3).contains(&dimensions) && total == counts.iter().sum::<u64>();
            fits.then_some(Self { big_endian, counts })
        })
    }

    /// The size of all particles if `doubles` of the two vectors are in double precision.
    fn particle_bytes(&self, doubles: u64) -> u64 {
        let kinds = self.counts.iter().zip(OTHER_FLOATS);
        kinds.map(|(count, others)| count * 4 * (7 + 3 * doubles + others)).sum()
    }
}

pub fn starts(head: &[u8]) -> bool {
    Header::of(head).is_some()
}

pub fn read(source: Source, bytes_per_body: usize, notes: &mut Notes) -> Result<Vec<Body>> {
    let header = Header::of(source.head()).context("this is not a Tipsy file")?;
    let [gas, dark, stars] = header.counts;
    require_room(gas + dark + stars, bytes_per_body)?;
    // Only the length tells the variants apart.
    let bytes = source.into_bytes(PADDED_HEADER + header.particle_bytes(2) + 1)?;
    let length = bytes.len() as u64;
    // Zeros after a bare header are the padding of a file that has lost its last four bytes.
    let padded = bytes.get(BARE_HEADER as usize..PADDED_HEADER as usize) == Some(&[0; 4]);
    let (start, doubles) = iproduct!([PADDED_HEADER, BARE_HEADER], 0..=2)
        .filter(|&(start, _)| start == PADDED_HEADER || !padded)
        .find(|&(start, doubles)| length == start + header.particle_bytes(doubles))
        .with_context(|| {
            let usual = PADDED_HEADER + header.particle_bytes(0);
            let fault = if length < usual { "is cut short" } else { "has more" };
            format!("the Tipsy header declares {usual} bytes, and the file {fault}")
        })?;

    let (mut file, mut bodies) = (Binary::new(&bytes[..], header.big_endian), Vec::new());
    file.skip(start)?;
    for (count, others) in header.counts.into_iter().zip(OTHER_FLOATS) {
        for _ in 0..count {
            let (mass, position) = (file.real(false)?, file.triple(doubles > 0)?);
            push(&mut bodies, Body { mass, position, velocity: file.triple(doubles > 1)? })?;
            file.skip(4 * others)?;
        }
    }
    notes.push(format!("Tipsy, with {gas} gas, {dark} dark and {stars} star particles"));
    Ok(bodies)
}
