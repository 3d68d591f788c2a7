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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn norms_keep_nan_and_survive_large_values() {
        assert!(largest([1.0, f64::NAN, 2.0]).is_nan());
        assert!(norm([0.0, f64::NAN].into_iter()).is_nan());
        assert!((norm([3e200, -4e200].into_iter()) / 5e200 - 1.0).abs() < 1e-15);
    }
}
