//! Gadget's binary snapshots: Fortran records of a header, positions, velocities, ids and masses.
//! Format 2 puts a record with a label before each.

use anyhow::{Context, Result, bail, ensure};

use crate::data::Body;
use crate::formats::file::{Binary, Notes, Source, push, require_bodies};

const HEADER_BYTES: u64 = 256;
const TYPES: usize = 6;
/// The order of format 1.
const BLOCKS: [&[u8; 4]; 4] = [b"POS ", b"VEL ", b"ID  ", b"MASS"];

/// Whether the file is big-endian, and whether its blocks have labels.
fn layout(head: &[u8]) -> Option<(bool, bool)> {
    [false, true].into_iter().find_map(|big_endian| {
        let int = |at: usize| Binary::new(head.get(at..)?, big_endian).int().ok();
        let labelled = int(0)? == 8 && head.get(4..8)? == b"HEAD";
        let plain = int(0)? == HEADER_BYTES && int(260) == Some(HEADER_BYTES);
        (labelled || plain).then_some((big_endian, labelled))
    })
}

pub fn starts(head: &[u8]) -> bool {
    layout(head).is_some()
}

/// Reads the snapshot, and if it is split into `NAME.0`, `NAME.1` and so on, all its parts.
pub fn read(source: Source, bytes_per_body: usize, notes: &mut Notes) -> Result<Vec<Body>> {
    let (path, mut bodies) = (source.path.clone(), Vec::new());
    let mut first = Part::open(source)?;
    let Header { total, files, .. } = first.header;
    notes.push(format!("Gadget's format {}", 1 + u8::from(first.labelled)));
    if files <= 1 || total <= first.header.count() {
        require_bodies(first.header.count(), bytes_per_body)?;
        first.append_to(&mut bodies)?;
        ensure!(!bodies.is_empty(), "the snapshot holds no particles");
        return Ok(bodies);
    }
    require_bodies(total, bytes_per_body)?;
    ensure!(
        path.extension().and_then(|number| number.to_str()?.parse::<u32>().ok()).is_some(),
        "this is one of the {files} parts of a snapshot; keep them in one folder as NAME.0, NAME.1 \
         and so on, and give any of them"
    );
    for number in 0..files {
        let path = path.with_extension(number.to_string());
        let read = Source::open(&path).and_then(Part::open).and_then(|mut part| {
            ensure!(
                bodies.len() as u64 + part.header.count() <= total,
                "it belongs to another snapshot"
            );
            part.append_to(&mut bodies)
        });
        read.with_context(|| format!("its part {}", path.display()))?;
    }
    ensure!(
        bodies.len() as u64 == total,
        "the {files} parts hold {} of {total} bodies",
        bodies.len()
    );
    notes.push(format!("joined its {files} parts"));
    Ok(bodies)
}

#[derive(Default)]
struct Header {
    counts: [u64; TYPES],
    /// Zero for a type whose masses are in a block.
    masses: [f64; TYPES],
    total: u64,
    files: u64,
}

impl Header {
    fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// The mass that the header gives each body.
    fn each_mass(&self) -> impl Iterator<Item = f64> + use<> {
        let types = self.masses.into_iter().zip(self.counts);
        types.flat_map(|(mass, count)| std::iter::repeat_n(mass, count as usize))
    }

    fn listed_masses(&self) -> u64 {
        let types = self.masses.iter().zip(self.counts);
        types.filter(|(mass, _)| **mass == 0.0).map(|(_, count)| count).sum()
    }
}

/// One file, after its header.
struct Part {
    file: Binary<Source>,
    labelled: bool,
    header: Header,
}

impl Part {
    fn open(source: Source) -> Result<Self> {
        let (big_endian, labelled) = layout(source.head()).context("this is not a Gadget file")?;
        let mut part =
            Self { file: Binary::new(source, big_endian), labelled, header: Header::default() };
        part.label(b"HEAD")?;
        part.record(|Self { file, header, .. }, size| {
            ensure!(
                size == HEADER_BYTES,
                "the header has {size} bytes, not the 256 of Gadget 2; build Gadget 4 with GADGET2_HEADER"
            );
            header.counts.iter_mut().try_for_each(|count| file.int().map(|read| *count = read))?;
            header.masses.iter_mut().try_for_each(|mass| file.real(true).map(|read| *mass = read))?;
            // The time, the redshift and two flags.
            file.skip(24)?;
            header.total = (0..TYPES).map(|_| file.int()).sum::<Result<_>>()?;
            file.skip(4)?;
            header.files = file.int()?;
            file.skip(HEADER_BYTES - 128)
        })?;
        Ok(part)
    }

    /// The next block's label, which in format 1 is the `usual` one.
    fn label(&mut self, usual: &[u8; 4]) -> Result<[u8; 4]> {
        if !self.labelled {
            return Ok(*usual);
        }
        self.record(|part, _| {
            let label = part.file.bytes()?;
            part.file.skip(4).map(|()| label)
        })
    }

    /// Runs `read` on a record and the size that stands at both its ends, modulo 2³².
    fn record<T>(&mut self, read: impl FnOnce(&mut Self, u64) -> Result<T>) -> Result<T> {
        let (at, size) = (self.file.position(), self.file.int()?);
        let value = read(self, size)?;
        ensure!(self.file.int()? == size, "the record at byte {at} does not end with its size");
        Ok(value)
    }

    fn append_to(&mut self, bodies: &mut Vec<Body>) -> Result<()> {
        let (start, count, listed) =
            (bodies.len(), self.header.count(), self.header.listed_masses());
        if count == 0 {
            return Ok(());
        }
        let mut wanted = BLOCKS[..2].iter().chain((listed > 0).then_some(&BLOCKS[3])).peekable();
        let mut usual = BLOCKS.into_iter();
        while !self.file.at_end()? {
            let label = self.label(usual.next().unwrap_or(b"    "))?;
            let block = self.record(|Self { file, header, .. }, size| {
                match wanted.next_if(|next| ***next == label).map(|_| &label) {
                    Some(b"POS ") => {
                        let wide = is_double(size, 3 * count)?;
                        header.each_mass().try_for_each(|mass| {
                            push(
                                bodies,
                                Body { mass, position: file.triple(wide)?, velocity: [0.0; 3] },
                            )
                        })
                    }
                    Some(b"VEL ") => {
                        let wide = is_double(size, 3 * count)?;
                        let mut own = bodies[start..].iter_mut();
                        own.try_for_each(|body| file.triple(wide).map(|read| body.velocity = read))
                    }
                    Some(_) => {
                        let wide = is_double(size, listed)?;
                        let mut own = bodies[start..].iter_mut().filter(|body| body.mass == 0.0);
                        own.try_for_each(|body| file.real(wide).map(|read| body.mass = read))
                    }
                    None => file.skip(size),
                }
            });
            block.with_context(|| format!("the block `{}`", label.trim_ascii().escape_ascii()))?;
        }
        match wanted.next() {
            Some(label) => {
                bail!("cut short before the block `{}`", label.trim_ascii().escape_ascii())
            }
            None => Ok(()),
        }
    }
}

/// The precision shows only in the size of a block.
fn is_double(size: u64, values: u64) -> Result<bool> {
    let fits = |wide: &bool| size == u64::from(((4 * values) << u8::from(*wide)) as u32);
    let found = [false, true].into_iter().find(fits);
    found.with_context(|| {
        format!("its {size} bytes are not the {values} numbers that the header declares")
    })
}
