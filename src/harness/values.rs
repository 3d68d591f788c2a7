//! Counts and durations as people type them.

use anyhow::Result;

const MULTIPLES: [(&str, u128); 7] = [
    ("ki", 1 << 10),
    ("mi", 1 << 20),
    ("gi", 1 << 30),
    ("k", 1_000),
    ("m", 1_000_000),
    ("g", 1_000_000_000),
    ("", 1),
];

const TIME_UNITS: [(&str, f64); 7] = [
    ("ms", 1e-3),
    ("s", 1.0),
    ("min", 60.0),
    ("m", 60.0),
    ("h", 3600.0),
    ("d", 86400.0),
    ("", 1.0),
];

/// A whole number, zero included: `4096`, `1e6`, `2.5M`, `4k` (4000) or `4Ki` (4096).
pub fn parse_count(text: &str) -> Result<usize, String> {
    let text = text.trim();
    let malformed = || format!("`{text}` is not a count such as 4096, 1e6, 1M or 4k");
    let too_large = || format!("`{text}` is too large");

    let plain = text.to_ascii_lowercase().replace('_', "");
    let (number, multiple) = split_unit(plain.strip_prefix('+').unwrap_or(&plain), &MULTIPLES);
    let (mantissa, exponent) = number.split_once('e').unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(malformed());
    }
    let exponent = exponent.parse::<u32>().map_err(|_| malformed())?;

    // In integers, since a float would round 1.001k down and let large counts slip.
    let scaled = || {
        let digits = digits.parse::<u128>().ok()?;
        let numerator = digits.checked_mul(multiple)?.checked_mul(10u128.checked_pow(exponent)?)?;
        Some((numerator, 10u128.checked_pow(fraction.len().try_into().ok()?)?))
    };
    let (numerator, denominator) = scaled().ok_or_else(too_large)?;
    if numerator % denominator != 0 {
        return Err(format!("`{text}` is not a whole number"));
    }
    usize::try_from(numerator / denominator).map_err(|_| too_large())
}

/// As [`parse_count`], but at least 1.
pub fn parse_positive(text: &str) -> Result<usize, String> {
    match parse_count(text)? {
        0 => Err("it must be at least 1".to_owned()),
        count => Ok(count),
    }
}

/// Seconds from `90`, `500ms`, `10m`, `1.5h`, or `[hours:]minutes:seconds` as Slurm prints them.
pub fn parse_seconds(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let seconds = if text.contains(':') {
        let mut fields = text.splitn(3, ':').map(|field| field.parse::<u32>().ok());
        fields.try_fold(0.0, |total, field| Some(60.0 * total + f64::from(field?)))
    } else {
        let (number, unit) = split_unit(text, &TIME_UNITS);
        number.parse::<f64>().ok().map(|number| number * unit)
    };
    seconds
        .filter(|seconds| seconds.is_finite() && *seconds > 0.0)
        .ok_or_else(|| format!("`{text}` is not a time above zero such as 90s, 10m, 2h or 1:30:00"))
}

fn split_unit<'a, T: Copy>(text: &'a str, units: &[(&str, T)]) -> (&'a str, T) {
    let split = units.iter().find_map(|&(name, unit)| Some((text.strip_suffix(name)?, unit)));
    split.expect("the last unit has an empty name")
}

#[cfg(test)]
pub mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    pub fn seeded() -> ProptestConfig {
        ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        }
    }

    #[test]
    fn counts_take_exponents_and_suffixes() {
        let cases = [
            ("0", 0),
            (" 4096 ", 4096),
            ("1e6", 1_000_000),
            ("1.5E+3", 1500),
            ("1M", 1_000_000),
            ("4k", 4000),
            ("4Ki", 4096),
            ("1.001k", 1001),
            ("1_000", 1000),
            ("9007199254740993", 9_007_199_254_740_993),
        ];
        for (text, count) in cases {
            assert_eq!(parse_count(text), Ok(count), "{text}");
        }
    }

    #[test]
    fn bad_counts_name_their_fault() {
        for text in ["", "k", "-1", "1e", "1e-3", "4x", "1kk", "nan", "inf", "1.2.3", "1 0"] {
            assert!(parse_count(text).unwrap_err().contains("not a count"), "{text}");
        }
        assert!(parse_count("1.5").unwrap_err().contains("whole"));
        assert!(parse_count("1e20").unwrap_err().contains("too large"));
        assert!(parse_count("1e999").unwrap_err().contains("too large"));
        assert!(parse_positive("0k").unwrap_err().contains("at least 1"));
    }

    #[test]
    fn times_take_units_and_clock_form() {
        let cases = [("90", 90.0), ("500ms", 0.5), ("2min", 120.0), ("1.5h", 5400.0)];
        for (text, seconds) in cases.into_iter().chain([("2:05", 125.0), ("1:30:00", 5400.0)]) {
            assert_eq!(parse_seconds(text), Ok(seconds), "{text}");
        }
        for text in ["", "0", "-5s", "inf", "nan", "5x", "1:", "1:2:3:4", "1e999"] {
            assert!(parse_seconds(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn every_spelling_of_a_count_agrees(count in 0usize..1 << 50) {
            let thousands = format!("{}.{:03}k", count / 1000, count % 1000);
            for text in [count.to_string(), format!("{count:e}"), thousands] {
                prop_assert_eq!(parse_count(&text), Ok(count));
            }
        }

        #[test]
        fn accepted_counts_match_floating_point(text in "[0-9.eE+é-]{0,9}") {
            if let Ok(count) = parse_count(&text) {
                prop_assert_eq!(text.parse::<f64>(), Ok(count as f64));
            }
        }

        #[test]
        fn accepted_times_are_positive(text in "[0-9.:emshd é-]{0,12}") {
            prop_assert!(parse_seconds(&text).map_or(true, |seconds| seconds > 0.0));
        }
    }
}
