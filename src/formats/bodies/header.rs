//! The lines above a table that name its columns. They are obeyed, or the file is refused.

use anyhow::{Result, bail, ensure};
use itertools::Itertools;

use super::columns::{Columns, NAMES};
use super::names::{MASS, Name, POSITION, VELOCITY};
use crate::formats::text::{Line, Separator, Table, quote, words};

/// The most names on a line, and candidates for one quantity, that are examined.
const MOST_NAMES: usize = 2000;
const MOST_COMPARED: usize = 32;

/// The columns that the last header names, if there is one.
pub fn named_columns(table: &Table) -> Result<Option<Columns>> {
    let remarks = table.preamble.in_order();
    let fits = |names: &Vec<_>| (table.width..=table.full_width()).contains(&names.len());
    let mut doubt = None;
    for remark in remarks.iter().rev() {
        for names in readings(remark, table.separator).filter(fits) {
            let (found, conflict) = assign(&names);
            let cause = match conflict.map_or_else(|| check(&found, &names), |both| bail!(both)) {
                Ok(()) => return Ok(Some(found)),
                Err(cause) => cause,
            };
            let known = names.iter().filter(|name| name.stem.is_some()).count();
            let usual =
                names.iter().enumerate().all(|(at, name)| name.stem.is_none_or(|q| q == at));
            let is_header =
                table.preamble.titles.last().is_some_and(|last| last.number == remark.number);
            let sentence =
                is_sentence(&remark.text) && !(is_header && table.separator != Separator::Space);
            if known >= 3 || (!sentence && (!usual || is_header)) {
                doubt.get_or_insert((remark, cause, found));
            }
        }
    }
    let example = || Columns::example(&table.numeric_columns());
    if let Some((remark, cause, found)) = doubt {
        let advice = found.checked().unwrap_or_else(|_| example()).advice();
        bail!("line {}: in the header {}, {cause}; {advice}", remark.number, quote(&remark.text));
    }
    if let Some(line) = unmatched_names(&remarks, table.width) {
        bail!(
            "line {line}: the names here do not match the table's {} columns; {}",
            table.width,
            example().advice()
        );
    }
    Ok(None)
}

/// The columns of x, y and perhaps z, from the last header that names each at most once.
pub fn named_axes(table: &Table) -> Option<[Option<usize>; 3]> {
    let remarks = table.preamble.in_order();
    let headers = remarks.iter().rev().flat_map(|remark| readings(remark, table.separator));
    headers.filter(|names| names.len() == table.width).find_map(|names| {
        let column = |axis| candidates(&names, axis).into_iter().at_most_one().ok();
        Some([Some(column(POSITION)??), Some(column(POSITION + 1)??), column(POSITION + 2)?])
    })
}

/// The columns that could hold a quantity. A plain name outranks one such as `x_gal`.
fn candidates(names: &[Name], place: usize) -> Vec<usize> {
    let plain = names.iter().positions(|name| name.quantity() == Some(place)).collect_vec();
    let likely = names.iter().positions(|name| name.stem == Some(place)).take(MOST_COMPARED);
    let confirmed = likely.filter(|&column| names[column].quantity_among(names).is_some());
    if plain.is_empty() { confirmed.collect() } else { plain }
}

/// Gives each quantity its first candidate column, and describes a conflict if one has two.
fn assign(names: &[Name]) -> (Columns, Option<String>) {
    let (mut columns, mut conflict) = (vec![None; names.len()], None);
    for (place, quantity) in NAMES.iter().enumerate() {
        let found = candidates(names, place);
        found.first().into_iter().for_each(|&column| columns[column] = Some(place));
        if let [a, b, ..] = found[..] {
            let (a, b) = (&names[a].quoted, &names[b].quoted);
            conflict.get_or_insert(format!("both {a} and {b} could be {quantity}"));
        }
    }
    (Columns(columns), conflict)
}

/// Refuses a header that lacks a quantity which one of its unrecognised columns might hold.
fn check(found: &Columns, names: &[Name]) -> Result<()> {
    found.clone().checked()?;
    let others =
        names.iter().zip(&found.0).filter(|(name, place)| place.is_none() && !name.is_label());
    let others = others.map(|(name, _)| name).collect_vec();
    for place in [MASS, POSITION + 2, VELOCITY].into_iter().filter(|&place| !found.has(place)) {
        if let Some(name) = others.iter().find(|name| name.stem == Some(place)) {
            bail!("{} is missing, and {} is not plainly that", NAMES[place], name.quoted);
        }
    }
    ensure!(found.has(MASS), "m is missing");
    let (moving, solid) = (found.has(VELOCITY), found.has(POSITION + 2));
    ensure!(solid || others.len() <= usize::from(moving), "z is missing");
    ensure!(moving || others.len() < 3, "vx, vy and vz are missing");
    Ok(())
}

/// The line of any names that fit neither the table nor the usual order.
fn unmatched_names(remarks: &[&Line], width: usize) -> Option<u64> {
    let mut mentioned = Vec::new();
    for remark in remarks {
        let text = without_units(&remark.text, true);
        mentioned.extend(
            words(&text)
                .take(MOST_NAMES)
                .map(|word| (Name::new(word), word.to_ascii_lowercase(), remark.number)),
        );
    }
    // A header of the wrong width, or one with a line for each column.
    let named = mentioned.iter().filter_map(|(name, _, line)| Some((name.stem?, *line)));
    let named = named.unique_by(|&(place, _)| place).collect_vec();
    if named.len() >= 4 {
        let usual = named.iter().enumerate().all(|(at, &(place, _))| place == at)
            && (named.len() == width || (named.len() == NAMES.len() && width > 7));
        return (!usual).then_some(named[0].1);
    }
    // Prose such as "positions, velocities and masses".
    let place = |name: &Name| name.quantity().or(name.vector());
    let joins = |word: &[u8]| {
        let known = [&b"and"[..], b"then", b"the", b"is", b"are"].contains(&word);
        known || word.starts_with(b"col") || !word.iter().any(u8::is_ascii_alphabetic)
    };
    let mut lists = mentioned.split(|(name, word, _)| place(name).is_none() && !joins(word));
    let prose = lists.find_map(|list| {
        let places = list.iter().filter_map(|(name, ..)| place(name)).unique().collect_vec();
        let unusual = places.contains(&MASS) && places.contains(&POSITION) && !places.is_sorted();
        unusual.then(|| list.iter().find(|(name, ..)| place(name).is_some()))?.map(|first| first.2)
    });
    prose.or_else(|| {
        remarks.iter().find(|remark| displaces_mass(remark)).map(|remark| remark.number)
    })
}

/// Whether a line is nothing but names and does not start with the mass, or says that it is last.
fn displaces_mass(remark: &Line) -> bool {
    let text = without_units(&remark.text, false);
    let names = words(&text).take(MOST_NAMES).map(Name::new).collect_vec();
    let says = |known: &[&str]| {
        words(&text)
            .any(|word| known.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes())))
    };
    let only_names = names.iter().all(|name| name.quantity().or(name.vector()).is_some());
    let mass = names.iter().position(|name| name.quantity() == Some(MASS));
    let elsewhere = says(&["last", "4", "4:", "7", "7:", "4th", "7th", "fourth", "seventh"]);
    (only_names && names.len() > 1 && mass != Some(0))
        || (mass.is_some() && elsewhere && says(&["column", "col", "last"]) && !says(&["first"]))
}

/// The ways to take a line as a list of names: whole or after a label such as `columns:`; split as
/// the rows are or, since a comment need not follow them, at any separator; with `pos` and `vel`
/// for three columns each; and last, any unbroken list within a sentence.
fn readings(remark: &Line, separator: Separator) -> impl Iterator<Item = Vec<Name>> {
    let text = without_units(&remark.text, false);
    let label = text.iter().position(|byte| b":=".contains(byte)).map(|at| text[at + 1..].to_vec());
    // A line about units lists the quantities in any order.
    let of_units = memchr::memmem::find(&text.to_ascii_lowercase(), b"unit").is_some();
    let names = |fields: &mut dyn Iterator<Item = &[u8]>| {
        fields.take(MOST_NAMES).map(Name::new).collect_vec()
    };
    let opened = names(&mut words(&without_units(&remark.text, true)));
    let lists = opened.split(|name| name.quantity().is_none() && !name.is_label());
    let lists =
        lists.filter(|list| list.len() > 2 && !of_units).map(<[Name]>::to_vec).collect_vec();
    // After a label first: in `columns: m x y z`, the label must not pass for an id column.
    let whole = label.into_iter().chain([text]).flat_map(move |text| {
        let split = |by: Separator| names(&mut by.split(&text).take(by.width(&text)));
        let loose = names(&mut words(&text));
        let vectors = with_vectors(&loose).filter(|_| !of_units);
        [split(separator), loose, split(Separator::Mark(b','))].into_iter().chain(vectors)
    });
    whole.chain(lists)
}

/// A list of nothing but known names, with the axes of each vector spelled out.
fn with_vectors(names: &[Name]) -> Option<Vec<Name>> {
    let spelled = names.iter().map(|name| match name.vector() {
        Some(first) => {
            Some(NAMES[first..first + 3].iter().map(|axis| Name::new(axis.as_bytes())).collect())
        }
        None => (name.quantity().is_some() || name.is_label()).then(|| vec![name.clone()]),
    });
    Some(spelled.collect::<Option<Vec<_>>>()?.concat())
}

/// Whether a line has the plain words of a title, which may happen to be as many as the columns.
fn is_sentence(text: &[u8]) -> bool {
    let plain = |word: &&[u8]| word.len() > 3 && word.iter().all(u8::is_ascii_alphabetic);
    words(text).filter(plain).filter(|word| Name::new(word).stem.is_none()).nth(1).is_some()
}

/// Drops whatever stands in brackets, but for any lists of axes if `keep_lists`. A unit that makes
/// a column a magnitude or a logarithm stays with its name.
pub fn without_units(text: &[u8], keep_lists: bool) -> Vec<u8> {
    let (mut kept, mut inside, mut depth) = (Vec::new(), Vec::new(), 0usize);
    for byte in String::from_utf8_lossy(text).replace('\u{a0}', " ").bytes() {
        match (byte, depth) {
            (b'[' | b'(', _) => depth += 1,
            (b']' | b')', 1) => {
                depth = 0;
                let is_axis =
                    |word: &&[u8]| Name::new(word).quantity().is_some_and(|at| at != MASS);
                let lower = inside.to_ascii_lowercase();
                if keep_lists && words(&inside).take(MOST_NAMES).filter(is_axis).count() > 1 {
                    kept.extend([b" ", &inside[..], b" "].concat());
                } else if [b"mag", b"log", b"dex"]
                    .iter()
                    .any(|unit| memchr::memmem::find(&lower, *unit).is_some())
                {
                    kept.truncate(kept.trim_ascii_end().len());
                    kept.extend(b"_log");
                }
                inside.clear();
            }
            (b']' | b')', 2..) => depth -= 1,
            (_, 0) => kept.push(byte),
            _ => inside.push(byte),
        }
    }
    // A bracket that never closes hides nothing.
    [kept, inside].join(&b' ').trim_ascii_end().into()
}
