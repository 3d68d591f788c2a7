//! The values of options, and the inputs that several cases share.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use anyhow::Result;
use clap::ValueEnum;

use crate::formats::Loaded;
use crate::harness::console::note;

/// A generated input that the trials of a problem share, and that is freed with the last of them.
pub struct WhileInUse<T>(Mutex<Weak<T>>);

impl<T> Default for WhileInUse<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> WhileInUse<T> {
    pub fn get(&self, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let mut held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(value) = held.upgrade() {
            return Ok(value);
        }
        let value = Arc::new(make()?);
        *held = Arc::downgrade(&value);
        Ok(value)
    }
}

/// Tells the user what was read.
pub fn announce<T>(loaded: Loaded<T>) -> T {
    note(&loaded.summary);
    loaded.value
}

/// How a choice is spelled on the command line.
pub fn spelling(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// Parses a finite number, as Fortran writes them too.
pub fn parse_real(text: &str) -> Result<f64, String> {
    let number = text.trim().replace(['d', 'D'], "e").parse().ok();
    number
        .filter(|number: &f64| number.is_finite())
        .ok_or_else(|| format!("`{text}` is not a finite number"))
}

pub fn parse_tolerance(text: &str) -> Result<f64, String> {
    Some(parse_real(text)?)
        .filter(|&tolerance| tolerance > 0.0)
        .ok_or_else(|| "the tolerance must be positive".into())
}

/// A value for a picture, to so many decimal places.
pub fn rounded(value: f64, places: i32) -> f64 {
    (value * 10f64.powi(places)).round() / 10f64.powi(places)
}
