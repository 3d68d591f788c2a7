//! The meshes of Triangle and TetGen, which keep their nodes in `NAME.node` and their elements in
//! `NAME.ele`. Each file has a header, and then numbered lines.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use itertools::Itertools;

use super::edges::check_size;
use super::elements::ElementType;
use super::parts::Parts;
use crate::data::Mesh;
use crate::formats::file::{Notes, Source, push};
use crate::formats::text::{Lines, NumberParser, quote, spaced, whole_number};

/// What the header of either file declares.
#[derive(Clone, Copy)]
pub struct List {
    of_nodes: bool,
    count: u64,
    /// The coordinates of a node, or the nodes of an element.
    size: usize,
    width: usize,
}

impl List {
    /// The list whose header is the current line, if that is complete and the next line fits it.
    pub fn of(mut preview: Lines) -> Option<Self> {
        let header = numbers(preview.text()).filter(|header| header.len() > 2)?;
        // In a METIS graph the first vertex cannot start with 0 or 1, unless these give it a weight.
        let weighted = [10, 11, 100, 101, 110, 111].contains(&header[2]);
        let list = Self::declared(preview.preview().ok()?, header.len() == 4)?;
        preview.advance_to_data().ok()?;
        let first = spaced(preview.text()).next().map(whole_number)?.ok()?;
        (first <= 1 && !weighted && spaced(preview.text()).count() == list.width).then_some(list)
    }

    /// The same in a file whose name ends in `.node` or `.ele`. Only that tells a short header
    /// from the counts above a list of edges.
    pub fn named(preview: Lines, path: &Path) -> Option<Self> {
        match uncompressed(path).extension()?.to_str()? {
            "node" => Self::declared(preview, true),
            "ele" => Self::declared(preview, false),
            _ => None,
        }
    }

    /// Any fields after the count may be left out. The next line then shows the size.
    fn declared(mut preview: Lines, of_nodes: bool) -> Option<Self> {
        let mut header = numbers(preview.text())?;
        if header.len() == 1 && preview.advance_to_data().ok()? {
            header.push(spaced(preview.text()).skip(1).count() as u64);
        }
        header.resize(header.len().max(4), 0);
        let (count, size, others) = match (of_nodes, &header[..]) {
            (true, &[count, size @ 2..=3, attributes, marked @ 0..=1]) => {
                (count, size, attributes + marked)
            }
            (false, &[count, size @ (3 | 4 | 6 | 10), attributes, 0]) => (count, size, attributes),
            _ => return None,
        };
        Some(Self { of_nodes, count, size: size as usize, width: (1 + size + others) as usize })
    }

    /// Hands `take` each line's number and the fields that follow it.
    fn read(
        self,
        mut lines: Lines,
        mut take: impl FnMut(u64, &[&[u8]]) -> Result<()>,
    ) -> Result<()> {
        let [nodes, elements] = if self.of_nodes { [self.count, 0] } else { [0, self.count] };
        lines.parse(|_| check_size(nodes, elements, "elements"))?;
        lines.each_entry(self.count, false, |line| {
            let fields = spaced(line).take(self.width + 1).collect_vec();
            ensure!(
                fields.len() == self.width,
                "expected {} numbers, and found {}",
                self.width,
                quote(line)
            );
            take(whole_number(fields[0])?, &fields[1..=self.size])
        })?;
        lines.expect_end(self.count)
    }

    fn read_nodes(self, lines: Lines) -> Result<Parts> {
        let (mut parts, mut parser) = (Parts::default(), NumberParser::default());
        self.read(lines, |tag, fields| {
            let mut position = [0.0; 3];
            for (coordinate, field) in position.iter_mut().zip(fields) {
                *coordinate = parser.finite(field)?;
            }
            parts.add_tag(tag)?;
            push(&mut parts.positions, position)
        })?;
        parser.check_commas()?;
        Ok(parts)
    }

    fn read_elements(self, lines: Lines, dimensions: usize, parts: &mut Parts) -> Result<()> {
        // These list their corners first, as Gmsh's types of the same shape do.
        let kind = ElementType::of(match (self.size, dimensions) {
            (3, _) => 2,
            (6, _) => 9,
            (4, 3) => 4,
            (10, 3) => 11,
            (size, _) => {
                bail!("elements of {size} nodes do not fit nodes in {dimensions} dimensions")
            }
        })?;
        self.read(lines, |_, fields| {
            parts.add_element(kind, fields.iter().map(|field| whole_number(field)))
        })
    }
}

fn numbers(header: &[u8]) -> Option<Vec<u64>> {
    spaced(header).take(5).map(whole_number).try_collect().ok()
}

/// Reads the file at `path`, whose header is the current line, and the other one beside it.
pub fn read(list: List, lines: Lines, path: &Path, notes: &mut Notes) -> Result<Mesh> {
    let other_path = beside(path, if list.of_nodes { "ele" } else { "node" })?;
    let other_name = || other_path.display().to_string();
    let (other, other_lines) = open(&other_path, !list.of_nodes).with_context(other_name)?;
    let parts = if list.of_nodes {
        let mut parts = list.read_nodes(lines)?;
        other.read_elements(other_lines, list.size, &mut parts).with_context(other_name)?;
        parts
    } else {
        let mut parts = other.read_nodes(other_lines).with_context(other_name)?;
        list.read_elements(lines, other.size, &mut parts)?;
        parts
    };
    notes.push(format!("Triangle or TetGen, with {}", other_name()));
    Ok(parts.into_mesh(notes))
}

/// The file of the same name with another `extension`, compressed or not.
fn beside(path: &Path, extension: &str) -> Result<PathBuf> {
    let [plain, packed] =
        [extension, &format!("{extension}.gz")].map(|end| uncompressed(path).with_extension(end));
    let found = [plain, packed].into_iter().find(|other| other.is_file());
    found.with_context(|| {
        format!("this is half of a Triangle or TetGen mesh; put the .{extension} file of the same name beside it")
    })
}

/// The name without any `.gz`.
fn uncompressed(path: &Path) -> PathBuf {
    if path.extension().is_some_and(|last| last == "gz") {
        path.with_extension("")
    } else {
        path.into()
    }
}

fn open(path: &Path, of_nodes: bool) -> Result<(List, Lines)> {
    let mut lines = Lines::new(Source::open(path)?)?;
    lines.advance_to_data()?;
    let list = List::declared(lines.preview()?, of_nodes);
    let header =
        if of_nodes { "NODES DIMENSIONS ATTRIBUTES MARKERS" } else { "ELEMENTS NODES ATTRIBUTES" };
    let list = lines.parse(|_| list.with_context(|| format!("expected `{header}`")))?;
    Ok((list, lines))
}
