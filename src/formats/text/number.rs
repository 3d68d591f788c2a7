//! Numbers as C, Fortran and spreadsheets write them. A number is always its whole field.

use std::io::{self, Write};

use anyhow::{Result, bail, ensure};

use super::fields::quote;

/// Parses the numbers of one file, and watches that they agree on the decimal mark.
#[derive(Default)]
pub struct NumberParser {
    /// The last field that was not in the syntax of C, rewritten in it.
    respelled: Vec<u8>,
    saw_point: bool,
    saw_comma: bool,
    /// Some comma stood where no thousands separator can.
    comma_is_decimal: bool,
}

impl NumberParser {
    /// A finite number.
    #[inline]
    pub fn finite(&mut self, field: &[u8]) -> Result<f64> {
        self.saw_point = self.saw_point || field.contains(&b'.');
        match self.any(field) {
            Some(value) if value.is_finite() && !(self.saw_point && self.saw_comma) => Ok(value),
            Some(value) if value.is_finite() => bail!(
                "{}: the file has both points and commas in its numbers; use one decimal mark and \
                 no thousands separator",
                quote(field)
            ),
            Some(_) => bail!("{} is not a finite number", quote(field)),
            None if field.is_empty() => bail!("a value is missing"),
            None => bail!("{} is not a number", quote(field)),
        }
    }

    /// Any number, NaN and infinity included.
    #[inline]
    pub fn any(&mut self, field: &[u8]) -> Option<f64> {
        fast_float2::parse(field).ok().or_else(|| self.respell(field))
    }

    /// The same as [`finite`](Self::finite), if the field is in the syntax of C. Otherwise it has no effect.
    #[inline]
    pub fn plain(&mut self, field: &[u8]) -> Option<f64> {
        let value = fast_float2::parse(field)
            .ok()
            .filter(|own: &f64| own.is_finite() && !self.saw_comma)?;
        self.saw_point = self.saw_point || field.contains(&b'.');
        Some(value)
    }

    /// Takes on what `other` saw in a later part of the file, unless their decimal marks differ.
    pub fn absorb(&mut self, other: &Self) -> bool {
        let (point, comma) = (self.saw_point || other.saw_point, self.saw_comma || other.saw_comma);
        if !(point && comma) {
            (self.saw_point, self.saw_comma) = (point, comma);
            self.comma_is_decimal |= other.comma_is_decimal;
        }
        !(point && comma)
    }

    pub fn saw_decimal_mark(&self) -> bool {
        self.saw_point || self.saw_comma
    }

    /// Refuses a file in which every comma could be a thousands separator.
    pub fn check_commas(&self) -> Result<()> {
        ensure!(
            !self.saw_comma || self.comma_is_decimal,
            "a comma in a number such as 1,234 could mark decimals or thousands; save the file \
             with decimal points, or with semicolons between the columns"
        );
        Ok(())
    }

    /// Parses a number with a Fortran exponent, a decimal comma or a typographic minus.
    fn respell(&mut self, field: &[u8]) -> Option<f64> {
        let text = &mut self.respelled;
        text.clear();
        let unsigned = field.strip_prefix("\u{2212}".as_bytes());
        text.extend(unsigned.map(|_| b'-'));
        text.extend(unsigned.unwrap_or(field).iter().map(|&byte| match byte {
            b'D' | b'd' | b'Q' | b'q' => b'e',
            b',' => b'.',
            _ => byte,
        }));
        // Fortran drops the letter to make room for a third digit: 1.0-100.
        if let [.., b'0'..=b'9', b'+' | b'-', b'1'..=b'3', _, _] = text[..]
            && text.contains(&b'.')
        {
            text.insert(text.len() - 4, b'e');
        }
        let value: f64 = fast_float2::parse(&text).ok()?;
        if field.contains(&b',') {
            let three_decimals = matches!(field, [.., b',', _, b'0'..=b'9', _]);
            self.saw_comma = true;
            self.comma_is_decimal |= !(three_decimals && (1.0..1000.0).contains(&value.abs()));
        }
        Some(value)
    }
}

/// A count or an index. `3.0` will do, since `numpy.savetxt` writes indices that way.
#[inline]
pub fn whole_number(field: &[u8]) -> Result<u64> {
    const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
    match fast_float2::parse::<f64, _>(field) {
        Ok(value) if value >= EXACT => bail!("{} is too large for a size or index", quote(field)),
        Ok(value) if value as u64 as f64 == value => Ok(value as u64),
        _ => bail!("{} is not a whole number of zero or more", quote(field)),
    }
}

/// The digits that start a `text`, and what follows the spaces after them. It is the quick way
/// through the usual line.
#[inline]
pub fn leading_index(text: &[u8]) -> Option<(u64, &[u8])> {
    const MOST_DIGITS: usize = 15;
    let (mut value, mut digits) = (0, 0);
    while let Some(digit @ b'0'..=b'9') = text.get(digits).filter(|_| digits < MOST_DIGITS) {
        (value, digits) = (10 * value + u64::from(digit - b'0'), digits + 1);
    }
    let mut rest = &text[digits..];
    while let [b' ' | b'\t', after @ ..] = rest {
        rest = after;
    }
    (digits > 0 && (rest.is_empty() || digits + rest.len() < text.len())).then_some((value, rest))
}

/// Writes the shortest digits that read back as the same value.
pub fn write_number(out: &mut dyn Write, value: f64, after: &str) -> io::Result<()> {
    out.write_all(zmij::Buffer::new().format(value).as_bytes())?;
    out.write_all(after.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Option<f64> {
        NumberParser::default().finite(text.as_bytes()).ok()
    }

    #[test]
    fn a_fortran_exponent_is_not_dropped() {
        assert_eq!(["1.2D-02", "1.2d+2", "1.5-100"].map(parse), [0.012, 120.0, 1.5e-100].map(Some));
    }

    #[test]
    fn short_spellings_are_numbers() {
        let values = [".45", "-.45", "+1", "12.", "\u{2212}2", "1,5E3"].map(parse);
        assert_eq!(values, [0.45, -0.45, 1.0, 12.0, -2.0, 1500.0].map(Some));
    }

    #[test]
    fn a_number_is_its_whole_field_and_finite() {
        let bad = "1.2x 1e 1.2.3 0x10 1_000 50% 1/2 - . 1-100 1.5-2 1,234.5 nan -Infinity 1e999 ";
        for text in bad.split(' ') {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
