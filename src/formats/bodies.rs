//! Tables with a body in each row.

use anyhow::{Context, Result, ensure};

use super::array::push;
use super::columns::{ASK, Columns};
use super::preamble::{Preamble, words};
use super::source::Source;
use super::table::Table;
use super::text::{Lines, whole_number, without_comment};
use super::{Content, Notes};
use crate::data::{Body, memory};

/// Masses that count 1, 2, 3 for longer than this are taken for ids.
const LONGEST_COUNT_OF_MASSES: usize = 10;

pub fn read(
    source: Source,
    given: Option<Columns>,
    bytes_per_body: usize,
    notes: &mut Notes,
) -> Result<Vec<Body>> {
    let gathered = match Content::of(source, notes)? {
        Content::Table(lines, preamble) => {
            from_table(lines, preamble, given, bytes_per_body, notes)?
        }
        Content::Numbers(numbers) => {
            let mut gathered = Gathered::new(given, numbers.shape().1)?;
            let array = numbers.into_array()?;
            for row in 0..array.rows {
                let added = gathered.add(|column| array.at(row, column));
                added.with_context(|| format!("row {}", row + 1))?;
            }
            gathered
        }
    };
    gathered.check_guess()?;
    let Gathered { bodies, columns, .. } = gathered;
    let at_rest = if columns.0.contains(&Some(4)) { "" } else { " at rest" };
    notes.insert(0, format!("read {} bodies{at_rest} from the columns {columns}", bodies.len()));
    Ok(bodies)
}

fn from_table(
    mut lines: Lines,
    mut preamble: Preamble,
    given: Option<Columns>,
    bytes_per_body: usize,
    notes: &mut Notes,
) -> Result<Gathered> {
    let announced = match words(without_comment(lines.text())).take(2).collect::<Vec<_>>()[..] {
        [count] => whole_number(count).ok().map(|count| (count, lines.number())),
        _ => None,
    };
    if let Some((count, line)) = announced {
        memory::require(
            count.saturating_mul(bytes_per_body as u64),
            &format!("line {line}: a table of {count} bodies"),
        )?;
        preamble.extend(&mut lines)?;
    }
    let mut table = Table::new(lines, preamble)?;
    let named = if given.is_some() { given } else { Columns::from_header(&table)? };
    // The first row may leave its last columns empty.
    table.width =
        named.as_ref().map_or(0, |named| named.0.len()).clamp(table.width, table.full_width());
    let mut gathered = Gathered::new(named, table.width)
        .with_context(|| format!("line {}", table.first_line()))?;
    let (columns, guessed) = (gathered.columns.clone(), gathered.guessed);
    let wanted = |column: usize| guessed || columns.0[column].is_some();
    let rows =
        table.read_rows(notes, bytes_per_body, wanted, |row| gathered.add(|column| row[column]))?;
    if let Some((count, line)) = announced {
        let cut = if (rows as u64) < count { "cut short: " } else { "" };
        ensure!(
            count == rows as u64,
            "{cut}line {line} announces {count} bodies, and {rows} follow"
        );
    }
    Ok(gathered)
}

/// The bodies so far, and what the first column has looked like.
struct Gathered {
    bodies: Vec<Body>,
    columns: Columns,
    guessed: bool,
    first: f64,
    counts: bool,
    constant: bool,
}

impl Gathered {
    fn new(named: Option<Columns>, width: usize) -> Result<Self> {
        let guessed = named.is_none();
        let columns = named.map_or_else(|| Columns::by_width(width), Ok)?;
        let count = columns.0.len();
        ensure!(count == width, "--columns names {count} columns, and the file has {width}");
        Ok(Self { bodies: Vec::new(), columns, guessed, first: 0.0, counts: true, constant: true })
    }

    #[inline]
    fn add(&mut self, value: impl Fn(usize) -> f64) -> Result<()> {
        if self.bodies.is_empty() {
            self.first = value(0);
        }
        self.counts &= value(0) == self.first.round() + self.bodies.len() as f64;
        self.constant &= value(0) == self.first;
        let mut fields = [0.0; 7];
        for (column, place) in self.columns.0.iter().enumerate() {
            if let Some(place) = *place {
                fields[place] = value(column);
            }
        }
        let body: Body = bytemuck::cast(fields);
        ensure!(
            body.mass >= 0.0,
            "the mass {:?} is negative (the columns were read as {}; --columns changes that)",
            body.mass,
            self.columns
        );
        push(&mut self.bodies, body)
    }

    /// Refuses the usual order where the first column speaks against it.
    fn check_guess(&self) -> Result<()> {
        let (rows, from_the_start) = (self.bodies.len(), self.first == 0.0 || self.first == 1.0);
        match self.columns.0[0] {
            _ if !self.guessed => {}
            None => ensure!(
                (self.constant && self.first < 0.0)
                    || (self.counts && (rows > 1 || from_the_start)),
                "there are 8 columns, and the first does not look like an id; {ASK}"
            ),
            Some(_) => ensure!(
                !(self.counts && from_the_start && rows > LONGEST_COUNT_OF_MASSES),
                "the first column counts the rows, as an id would and a mass would not; {ASK}"
            ),
        }
        Ok(())
    }
}
