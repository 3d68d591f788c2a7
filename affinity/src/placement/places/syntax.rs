//! The two ways to list places by their CPUs: that of `OMP_PLACES`, and the `proclist`.

use std::collections::BTreeSet;

use crate::Error;
use crate::cpu_list::CPU_LIMIT;

/// A bound on the CPUs of all places together.
const MOST_ENTRIES: usize = 1 << 20;

/// A place as it was written. A negative stride can take its numbers below zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Listed {
    pub ids: BTreeSet<i64>,
    /// Whether it is all the other CPUs.
    pub is_complement: bool,
}

impl Listed {
    fn of(ids: impl IntoIterator<Item = i64>) -> Self {
        Self { ids: ids.into_iter().collect(), is_complement: false }
    }
}

/// Places such as `3`, `{0,1}` and `{0:4:2,!4}`, each with an optional `:count:stride`.
///
/// `!place` takes an earlier place out of the list, as the standard says. Where there is no such
/// place it means all the other CPUs, as in LLVM's runtime.
pub(super) fn parse_place_list(text: &str) -> Result<Vec<Listed>, Error> {
    let (mut scanner, mut places) = (Scanner::new(text), Vec::new());
    loop {
        let is_negated = scanner.eat('!');
        let first = scanner.place()?;
        if !is_negated {
            for shift in scanner.interval(first.ids.len())? {
                places.push(Listed::of(first.ids.iter().map(|id| id + shift)));
            }
        } else if let Some(earlier) = places.iter().position(|place| *place == first) {
            places.remove(earlier);
        } else {
            places.push(Listed { is_complement: true, ..first });
        }
        if scanner.is_at_end() {
            return Ok(places);
        }
        scanner.expect(',')?;
    }
}

/// Numbers, ranges such as `0-6:2` and `3-0:-1`, and sets such as `{1,2}`. Commas or spaces
/// separate them.
pub(crate) fn parse_proclist(text: &str) -> Result<Vec<Listed>, Error> {
    let (mut scanner, mut places) = (Scanner::new(text), Vec::new());
    while places.is_empty() || !scanner.is_at_end() {
        if scanner.eat('{') {
            let mut ids = vec![scanner.number()?];
            while !scanner.eat('}') {
                scanner.eat(',');
                ids.push(scanner.number()?);
            }
            places.push(Listed::of(ids));
        } else {
            places.extend(scanner.range()?.map(|id| Listed::of([id])));
        }
        scanner.eat(',');
    }
    Ok(places)
}

struct Scanner<'a> {
    rest: &'a str,
    entries: usize,
}

impl<'a> Scanner<'a> {
    fn new(text: &'a str) -> Self {
        Self { rest: text.trim(), entries: 0 }
    }

    fn place(&mut self) -> Result<Listed, Error> {
        if !self.eat('{') {
            return Ok(Listed::of([self.number()?]));
        }
        let (mut ids, mut excluded) = (BTreeSet::new(), BTreeSet::new());
        loop {
            if self.eat('!') {
                excluded.insert(self.number()?);
            } else {
                let first = self.number()?;
                ids.extend(self.interval(1)?.map(|shift| first + shift));
            }
            if !self.eat(',') {
                self.expect('}')?;
                return Ok(Listed::of(&ids - &excluded));
            }
        }
    }

    /// The shifts that an optional `:count:stride` gives to something of `size` CPUs.
    fn interval(&mut self, size: usize) -> Result<impl Iterator<Item = i64> + use<>, Error> {
        let count = if self.eat(':') { self.number()? } else { 1 };
        if count == 0 {
            return Err(Error::Syntax("an interval has a length of 0".to_owned()));
        }
        let stride = self.stride()?;
        self.count_entries(size.max(1).saturating_mul(count as usize))?;
        Ok((0..count).map(move |step| step * stride))
    }

    fn range(&mut self) -> Result<impl Iterator<Item = i64> + use<>, Error> {
        let first = self.number()?;
        let (last, stride) =
            if self.eat('-') { (self.number()?, self.stride()?) } else { (first, 1) };
        if stride == 0 || (last - first) * stride < 0 {
            return Err(Error::Syntax(format!(
                "steps of {stride} do not lead from {first} to {last}"
            )));
        }
        let steps = (last - first) / stride;
        self.count_entries(steps as usize + 1)?;
        Ok((0..=steps).map(move |step| first + step * stride))
    }

    fn stride(&mut self) -> Result<i64, Error> {
        if !self.eat(':') {
            return Ok(1);
        }
        let sign = if !self.eat('+') && self.eat('-') { -1 } else { 1 };
        Ok(sign * self.number()?)
    }

    fn number(&mut self) -> Result<i64, Error> {
        let after = self.rest.trim_start_matches(|next: char| next.is_ascii_digit());
        match self.rest[..self.rest.len() - after.len()].parse() {
            Ok(number) if number < CPU_LIMIT as i64 => {
                self.rest = after.trim_start();
                Ok(number)
            }
            _ => Err(self.lacks(&format!("a number below {CPU_LIMIT}"))),
        }
    }

    fn eat(&mut self, sign: char) -> bool {
        let after = self.rest.strip_prefix(sign);
        self.rest = after.map_or(self.rest, str::trim_start);
        after.is_some()
    }

    fn expect(&mut self, sign: char) -> Result<(), Error> {
        if self.eat(sign) { Ok(()) } else { Err(self.lacks(&format!("`{sign}`"))) }
    }

    fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    fn count_entries(&mut self, more: usize) -> Result<(), Error> {
        self.entries = self.entries.saturating_add(more);
        match self.entries {
            ..=MOST_ENTRIES => Ok(()),
            _ => Err(Error::Syntax(format!("the list has more than {MOST_ENTRIES} entries"))),
        }
    }

    fn lacks(&self, what: &str) -> Error {
        Error::Syntax(match self.rest {
            "" => format!("expected {what} at the end"),
            rest => format!("expected {what} at `{rest}`"),
        })
    }
}
