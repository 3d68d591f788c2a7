//! Sizes of a list of numbers.

/// The largest magnitude. Unlike `f64::max`, it lets a NaN through.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |most, value| {
        if value.abs() > most || value.is_nan() { value.abs() } else { most }
    })
}

/// The Euclidean norm, scaled so that no square overflows.
pub fn norm(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let scale = largest(values.clone());
    if scale == 0.0 {
        0.0
    } else {
        scale * values.map(|value| (value / scale).powi(2)).sum::<f64>().sqrt()
    }
}

/// `error / scale`, where no error is fine at any scale.
pub fn relative(error: f64, scale: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / scale }
}

/// `value` · 2^`exponent`, also where that power itself is beyond the number range.
pub fn times_power_of_two(value: f64, exponent: i32) -> f64 {
    let third = exponent / 3;
    value * 2f64.powi(exponent - 2 * third) * 2f64.powi(third) * 2f64.powi(third)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn norms_keep_nan_and_survive_large_values() {
        assert!(largest([1.0, f64::NAN, 2.0]).is_nan());
        assert!(norm([0.0, f64::NAN].into_iter()).is_nan());
        assert!((norm([3e200, -4e200].into_iter()) / 5e200 - 1.0).abs() < 1e-15);
    }

    #[test]
    fn a_power_of_two_reaches_from_one_end_of_the_range_to_the_other() {
        let (least, most) = (f64::from_bits(1), 2f64.powi(1023));
        assert_eq!(times_power_of_two(least, 2097), most);
        assert_eq!(times_power_of_two(most, -2097), least);
    }
}
