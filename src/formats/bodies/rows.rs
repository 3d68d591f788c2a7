//! Tables and matrices with a body in each row.

use anyhow::{Context, Result, bail, ensure};

use super::columns::Columns;
use super::header::named_columns;
use super::names::{MASS, POSITION, VELOCITY};
use super::parameters::ParameterLines;
use crate::data::Body;
use crate::formats::file::{Notes, Source, push};
use crate::formats::matrix::{Content, Wanted};
use crate::formats::text::{Lines, Preamble, Table};

/// Up to this many rows, a pattern in the first column may be chance.
const FEW_ROWS: usize = 10;

pub fn read(
    source: Source,
    given: Option<Columns>,
    bytes_per_body: usize,
    notes: &mut Notes,
) -> Result<Vec<Body>> {
    let body_rows = match Content::of(source, Wanted::Matrix, notes)? {
        Content::Table(lines, preamble) => {
            from_table(lines, preamble, given, bytes_per_body, notes)?
        }
        Content::Matrix(matrix) => {
            let width = matrix.columns();
            let mut body_rows = BodyRows::new(given, width, || vec![true; width.min(100)])?;
            let matrix = matrix.into_dense()?;
            for row in 0..matrix.rows() {
                let added = body_rows.add(|column| matrix[(row, column)]);
                added.with_context(|| format!("row {}", row + 1))?;
            }
            body_rows
        }
    };
    body_rows.check_guess()?;
    let BodyRows { mut bodies, columns, .. } = body_rows;
    let count = bodies.len();
    if !columns.has(MASS) {
        bodies.iter_mut().for_each(|body| body.mass = 1.0 / count as f64);
        notes.push("gave them equal masses, which add up to 1".into());
    }
    let at_rest = if columns.has(VELOCITY) { "" } else { " at rest" };
    let flat = if columns.has(POSITION + 2) { "" } else { " in the plane z = 0" };
    notes.insert(0, format!("read {count} bodies{at_rest}{flat} from the columns {columns}"));
    Ok(bodies)
}

fn from_table(
    mut lines: Lines,
    mut preamble: Preamble,
    given: Option<Columns>,
    bytes_per_body: usize,
    notes: &mut Notes,
) -> Result<BodyRows> {
    let parameters = ParameterLines::skip(&mut lines, &mut preamble, bytes_per_body)?;
    let mut table = Table::new(lines, preamble)?;
    let named = if given.is_some() { given } else { named_columns(&table)? };
    // The first row may leave its last columns empty.
    table.width =
        named.as_ref().map_or(0, |named| named.0.len()).clamp(table.width, table.full_width());
    let mut body_rows = BodyRows::new(named, table.width, || table.numeric_columns())
        .with_context(|| format!("line {}", table.first_line()))?;
    let (columns, guessed) = (body_rows.columns.clone(), body_rows.guessed);
    let wanted = |column: usize| guessed || columns.0[column].is_some();
    let rows = table
        .read_rows(notes, bytes_per_body, wanted, |row| body_rows.add(|column| row[column]))?;
    parameters.check(rows, notes)?;
    Ok(body_rows)
}

/// The bodies so far, with the statistics that tell whether the first column holds ids.
struct BodyRows {
    bodies: Vec<Body>,
    columns: Columns,
    guessed: bool,
    first: f64,
    last: f64,
    whole: bool,
    rising: bool,
    constant: bool,
}

impl BodyRows {
    fn new(named: Option<Columns>, width: usize, numeric: impl Fn() -> Vec<bool>) -> Result<Self> {
        let guessed = named.is_none();
        let Some(columns) = named.or_else(|| Columns::by_width(width)) else {
            bail!(
                "{width} columns have no usual meaning; {}",
                Columns::example(&numeric()).advice()
            );
        };
        let count = columns.0.len();
        ensure!(count == width, "--columns names {count} columns, and the file has {width}");
        let (whole, rising, constant) = (true, true, true);
        Ok(Self {
            bodies: Vec::new(),
            columns,
            guessed,
            first: 0.0,
            last: f64::MIN,
            whole,
            rising,
            constant,
        })
    }

    #[inline]
    fn add(&mut self, value: impl Fn(usize) -> f64) -> Result<()> {
        if self.bodies.is_empty() {
            self.first = value(0);
        }
        self.whole &= value(0) as i64 as f64 == value(0) && value(0).abs() < 1e15;
        self.rising &= value(0) > self.last;
        self.constant &= value(0) == self.first;
        self.last = value(0);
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

    /// Refuses the usual order if it was assumed, and the first column does not fit it.
    fn check_guess(&self) -> Result<()> {
        if !self.guessed {
            return Ok(());
        }
        let (rows, like_ids) = (self.bodies.len(), self.whole && self.rising);
        let after_an_id = || {
            let usable: Vec<_> = (0..self.columns.0.len()).map(|column| column > 0).collect();
            Columns::example(&usable).advice()
        };
        if self.columns.0[0].is_none() {
            let counts = like_ids && self.last - self.first == (rows - 1) as f64;
            let from_the_start = self.first == 0.0 || self.first == 1.0;
            ensure!(
                (self.constant && self.first < 0.0) || (counts && (rows > 1 || from_the_start)),
                "there are 8 columns, and the first does not look like an id; {}",
                after_an_id()
            );
        } else if rows > FEW_ROWS {
            ensure!(
                !like_ids,
                "the first column counts the rows or rises in whole numbers, as an id would and a \
                 mass would not; {}",
                after_an_id()
            );
            ensure!(
                self.whole || self.first != (rows - 1) as f64,
                "the first row starts with the number of the others; if it is not a body, start it \
                 with #, or else {}",
                self.columns.advice()
            );
        }
        Ok(())
    }
}
