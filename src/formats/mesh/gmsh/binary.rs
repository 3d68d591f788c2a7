//! Gmsh's binary files, in which lines of text open and close each section.

use anyhow::{Context, Result, bail, ensure};

use super::{check_count, finish, section_name, version};
use crate::data::Mesh;
use crate::formats::file::{Binary, Notes, Source, push};
use crate::formats::mesh::elements::ElementType;
use crate::formats::mesh::parts::Parts;
use crate::formats::text::{named_fields, quote, whole_number};

pub fn starts(head: &[u8]) -> bool {
    let mut words = head.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    words.next() == Some(b"$MeshFormat") && words.nth(1) == Some(b"1")
}

pub fn read(source: Source, notes: &mut Notes) -> Result<Mesh> {
    let mut reader =
        Reader { file: Binary::new(source, false), wide: false, parts: Parts::default() };
    let (mut version, mut has_elements) = ("", false);
    while let Some(line) = reader.next_line()? {
        let (at, section) = (reader.file.position(), section_name(&line)?);
        let read = match (section.as_str(), version) {
            ("MeshFormat", _) => reader.format().map(|found| version = found),
            ("Nodes", "2.2") => reader.listed_nodes(false),
            ("ParametricNodes", "2.2") => reader.listed_nodes(true),
            ("Elements", "2.2") => reader.listed_elements(),
            ("Nodes", _) => reader.blocks(&section, Reader::node_block),
            ("Elements", _) => reader.blocks(&section, Reader::element_block),
            _ => {
                reader.skip_section(&section)?;
                continue;
            }
        };
        read.and_then(|()| reader.close(&section))
            .with_context(|| format!("${section} at byte {at}"))?;
        has_elements |= section == "Elements";
    }
    notes.push(format!("binary Gmsh {version}"));
    finish(reader.parts, has_elements, notes)
}

struct Reader {
    file: Binary<Source>,
    /// Whether tags and counts take eight bytes.
    wide: bool,
    parts: Parts,
}

impl Reader {
    /// The next line that is not blank, if one comes soon.
    fn next_line(&mut self) -> Result<Option<Vec<u8>>> {
        const MOST_BLANK_LINES: usize = 1000;
        for _ in 0..MOST_BLANK_LINES {
            if self.file.at_end()? {
                return Ok(None);
            }
            let line = self.file.line()?;
            if !line.is_empty() {
                return Ok(Some(line));
            }
        }
        bail!("more than {MOST_BLANK_LINES} blank lines precede byte {}", self.file.position())
    }

    fn close(&mut self, section: &str) -> Result<()> {
        let line = self.next_line()?.with_context(|| format!("cut short before $End{section}"))?;
        let closes = line == format!("$End{section}").as_bytes();
        ensure!(closes, "{} follows all that the section declared", quote(&line));
        Ok(())
    }

    fn skip_section(&mut self, section: &str) -> Result<()> {
        let end = format!("$End{section}");
        while self.file.line().with_context(|| format!("before {end}"))? != end.as_bytes() {}
        Ok(())
    }

    fn format(&mut self) -> Result<&'static str> {
        let line = self.file.line()?;
        let [number, _, size] = named_fields(&line, &["VERSION", "FILE-TYPE", "DATA-SIZE"])?;
        let version = version(number)?;
        // The size is a float's in 2.2, and a tag's in 4.1.
        self.wide = match (version, size) {
            ("4.1", b"8") => true,
            ("4.1", b"4") | (_, b"8") => false,
            _ => bail!("the data size {} is not 8", quote(size)),
        };
        self.file.big_endian = match self.file.bytes()? {
            [1, 0, 0, 0] => false,
            [0, 0, 0, 1] => true,
            _ => bail!(
                "the file calls itself binary, but lacks the number that gives the byte order"
            ),
        };
        Ok(version)
    }

    fn list_length(&mut self, section: &str) -> Result<u64> {
        let count = whole_number(&self.file.line()?)?;
        check_count(&self.parts, section, count).map(|()| count)
    }

    fn add_position(&mut self) -> Result<()> {
        push(&mut self.parts.positions, self.file.triple(true)?)
    }

    fn listed_nodes(&mut self, parametric: bool) -> Result<()> {
        for _ in 0..self.list_length("Nodes")? {
            self.parts.add_tag(self.file.int()?)?;
            self.add_position()?;
            if parametric {
                // The entity, then one parameter on a curve or two on a surface.
                let dimension = self.file.int()?;
                self.file.skip(4 + if dimension < 3 { 8 * dimension } else { 0 })?;
            }
        }
        Ok(())
    }

    fn listed_elements(&mut self) -> Result<()> {
        let mut left = self.list_length("Elements")?;
        while left > 0 {
            let (kind, count, tags) = (self.file.int()?, self.file.int()?, self.file.int()?);
            ensure!(
                (1..=left).contains(&count),
                "a block has {count} of the {left} elements that remain"
            );
            left -= count;
            self.elements(ElementType::of(kind)?, count, 4 + 4 * tags)?;
        }
        Ok(())
    }

    /// Each element has `before` bytes before its nodes.
    fn elements(&mut self, kind: ElementType, count: u64, before: u64) -> Result<()> {
        (0..count).try_for_each(|_| {
            self.file.skip(before)?;
            self.parts.add_element(kind, (0..kind.nodes).map(|_| self.file.whole(self.wide)))
        })
    }

    /// A section of format 4.1. `block` gets the dimension, the type and the size of each block.
    fn blocks(
        &mut self,
        section: &str,
        block: fn(&mut Self, [u64; 3]) -> Result<()>,
    ) -> Result<()> {
        let mut size = || self.file.whole(self.wide);
        let (blocks, declared, _least_tag, _greatest_tag) = (size()?, size()?, size()?, size()?);
        check_count(&self.parts, section, declared)?;
        let mut left = declared;
        for _ in 0..blocks {
            let (dimension, _entity, kind) = (self.file.int()?, self.file.int()?, self.file.int()?);
            let count = self.file.whole(self.wide)?;
            ensure!(count <= left, "the blocks hold more than the {declared} that were declared");
            left -= count;
            block(self, [dimension, kind, count])?;
        }
        ensure!(left == 0, "the blocks hold {} of {declared}", declared - left);
        Ok(())
    }

    fn node_block(&mut self, [dimension, parametric, count]: [u64; 3]) -> Result<()> {
        ensure!(
            dimension <= 3 && parametric <= 1,
            "no block of nodes ends its header at byte {}",
            self.file.position()
        );
        (0..count).try_for_each(|_| self.parts.add_tag(self.file.whole(self.wide)?))?;
        (0..count).try_for_each(|_| {
            self.add_position()?;
            self.file.skip(8 * dimension * parametric)
        })
    }

    fn element_block(&mut self, [_, kind, count]: [u64; 3]) -> Result<()> {
        self.elements(ElementType::of(kind)?, count, if self.wide { 8 } else { 4 })
    }
}
