//! Gmsh's text files.

use anyhow::{Context, Result, bail, ensure};

use super::{REMEDY, check_count, finish, section_name, version};
use crate::data::Mesh;
use crate::formats::file::{Notes, push};
use crate::formats::mesh::elements::ElementType;
use crate::formats::mesh::parts::Parts;
use crate::formats::text::{Lines, NumberParser, named_fields, quote, spaced, whole_number};

/// Reads the file whose first section starts on the current line.
pub fn read(lines: Lines, notes: &mut Notes) -> Result<Mesh> {
    let (numbers, parts) = Default::default();
    let mut file = Reader { lines, section: String::new(), numbers, parts };
    let (mut version, mut has_elements) = (None, false);
    loop {
        file.section = file.lines.parse(section_name)?;
        match (file.section.as_str(), version) {
            ("MeshFormat", _) => version = Some(file.next(|line, _, _| parse_version(line))?),
            ("Nodes", Some("2.2")) => file.listed_nodes(false)?,
            ("ParametricNodes", Some("2.2")) => file.listed_nodes(true)?,
            ("Elements", Some("2.2")) => file.listed_elements()?,
            ("Nodes", Some(_)) => file.blocks(Reader::node_block)?,
            ("Elements", Some(_)) => file.blocks(Reader::element_block)?,
            ("NOD" | "NOE", _) => bail!("this is Gmsh's format 1; {REMEDY}"),
            ("Nodes" | "Elements", None) => {
                bail!("line {}: no $MeshFormat precedes this section", file.lines.number())
            }
            _ => while file.advance()? {},
        }
        file.close()?;
        has_elements |= file.section == "Elements";
        if !file.lines.advance_to_data()? {
            break;
        }
    }
    file.numbers.check_commas()?;
    notes.extend(version.map(|version| format!("Gmsh {version}")));
    finish(file.parts, has_elements, notes)
}

fn parse_version(line: &[u8]) -> Result<&'static str> {
    let [number, binary, _] = named_fields(line, &["VERSION", "FILE-TYPE", "DATA-SIZE"])?;
    ensure!(whole_number(binary)? == 0, "a binary Gmsh file must start with $MeshFormat; {REMEDY}");
    version(number)
}

struct Reader {
    lines: Lines,
    /// The name of the current section.
    section: String,
    numbers: NumberParser,
    parts: Parts,
}

impl Reader {
    /// Moves to the next line of the section. At its closing line it returns false.
    fn advance(&mut self) -> Result<bool> {
        let found = self.lines.advance_to_data()?;
        ensure!(found, "line {}: cut short before $End{}", self.lines.number(), self.section);
        Ok(!self.at_end())
    }

    fn at_end(&self) -> bool {
        let name = self.lines.text().strip_prefix(b"$End").and_then(|rest| spaced(rest).next());
        name == Some(self.section.as_bytes())
    }

    fn close(&mut self) -> Result<()> {
        if !self.at_end() && self.advance()? {
            let (line, found) = (self.lines.number(), quote(self.lines.text()));
            bail!("line {line}: {found} follows all that ${} declared", self.section);
        }
        Ok(())
    }

    /// Parses the next line, which the section must have.
    fn next<T>(
        &mut self,
        parse: impl FnOnce(&[u8], &mut Parts, &mut NumberParser) -> Result<T>,
    ) -> Result<T> {
        let found = self.advance()?;
        let line = self.lines.number();
        ensure!(found, "line {line}: cut short: ${} holds less than it declared", self.section);
        self.lines.parse(|line| parse(line, &mut self.parts, &mut self.numbers))
    }

    /// Checks the size that the current line declares for the section.
    fn check_count(&self, count: u64) -> Result<()> {
        self.lines.parse(|_| check_count(&self.parts, &self.section, count))
    }

    fn list_length(&mut self) -> Result<u64> {
        let count =
            self.next(|line, _, _| whole_number(named_fields::<1>(line, &["COUNT"])?[0]))?;
        self.check_count(count)?;
        Ok(count)
    }

    fn listed_nodes(&mut self, parametric: bool) -> Result<()> {
        for _ in 0..self.list_length()? {
            self.next(|line, parts, numbers| {
                // The dimension and the entity, then one parameter on a curve or two on a surface.
                let extra = match parametric.then(|| spaced(line).nth(4)) {
                    None => 0,
                    Some(Some(b"1")) => 3,
                    Some(Some(b"2")) => 4,
                    Some(_) => 2,
                };
                let names = ["TAG", "X", "Y", "Z", "DIMENSION", "ENTITY", "U", "V"];
                let [tag, position @ ..] = named_fields::<4>(line, &names[..4 + extra])?;
                parts.add_tag(whole_number(tag)?)?;
                add_position(position, parts, numbers)
            })?;
        }
        Ok(())
    }

    fn listed_elements(&mut self) -> Result<()> {
        for _ in 0..self.list_length()? {
            self.next(|line, parts, _| {
                let mut fields = spaced(line);
                let mut number = || {
                    whole_number(fields.next().context("expected `TAG TYPE COUNT TAGS… NODES…`")?)
                };
                let (_, kind, tags) = (number()?, ElementType::of(number()?)?, number()?);
                parts.add_element(kind, fields.skip(tags as usize).map(whole_number))
            })?;
        }
        Ok(())
    }

    /// A section of format 4.1. `block` gets the dimension, the type and the size of each block.
    fn blocks(&mut self, block: fn(&mut Self, [u64; 3]) -> Result<()>) -> Result<()> {
        let (blocks, declared) = self.next(|line, _, _| {
            let [blocks, count] = named_fields(line, &["BLOCKS", "COUNT", "MIN-TAG", "MAX-TAG"])?;
            Ok((whole_number(blocks)?, whole_number(count)?))
        })?;
        self.check_count(declared)?;
        let (first_line, mut left) = (self.lines.number(), declared);
        for _ in 0..blocks {
            let header = self.next(|line, _, _| {
                let names = ["DIMENSION", "ENTITY", "TYPE", "COUNT"];
                let [dimension, _, kind, count] = named_fields(line, &names)?;
                let count = whole_number(count)?;
                ensure!(count <= left, "more than the {declared} that line {first_line} declared");
                Ok([whole_number(dimension)?, whole_number(kind)?, count])
            })?;
            left -= header[2];
            block(self, header)?;
        }
        ensure!(left == 0, "line {first_line}: the blocks hold {} of {declared}", declared - left);
        Ok(())
    }

    fn node_block(&mut self, [dimension, parametric, count]: [u64; 3]) -> Result<()> {
        let names = self.lines.parse(|_| {
            ensure!(dimension <= 3 && parametric <= 1, "this does not start a block of nodes");
            Ok(&["X", "Y", "Z", "U", "V", "W"][..3 + (dimension * parametric) as usize])
        })?;
        for _ in 0..count {
            self.next(|line, parts, _| {
                parts.add_tag(whole_number(named_fields::<1>(line, &["TAG"])?[0])?)
            })?;
        }
        (0..count).try_for_each(|_| {
            self.next(|line, parts, numbers| {
                add_position(named_fields(line, names)?, parts, numbers)
            })
        })
    }

    fn element_block(&mut self, [_, kind, count]: [u64; 3]) -> Result<()> {
        let kind = self.lines.parse(|_| ElementType::of(kind))?;
        (0..count).try_for_each(|_| {
            self.next(|line, parts, _| {
                parts.add_element(kind, spaced(line).skip(1).map(whole_number))
            })
        })
    }
}

fn add_position(
    [x, y, z]: [&[u8]; 3],
    parts: &mut Parts,
    numbers: &mut NumberParser,
) -> Result<()> {
    push(&mut parts.positions, [numbers.finite(x)?, numbers.finite(y)?, numbers.finite(z)?])
}
