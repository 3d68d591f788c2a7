//! Small things that several benchmarks need.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use itertools::Itertools;

use crate::formats::Loaded;
use crate::suite::{Request, Workload, note};

/// A generated input that the trials of a problem share, and that is freed with the last of them.
pub struct WhileInUse<T>(RefCell<Weak<T>>);

impl<T> Default for WhileInUse<T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<T> WhileInUse<T> {
    pub fn get(&self, make: impl FnOnce() -> Result<T>) -> Result<Rc<T>> {
        if let Some(value) = self.0.borrow().upgrade() {
            return Ok(value);
        }
        let value = Rc::new(make()?);
        self.0.replace(Rc::downgrade(&value));
        Ok(value)
    }
}

/// Tells the user what was read.
pub fn announce<T>(loaded: Loaded<T>) -> T {
    note(&loaded.summary);
    loaded.value
}

/// The sizes asked for, or the benchmark's default.
pub fn sizes_or(request: &Request, default: usize) -> Vec<usize> {
    if request.sizes.is_empty() { vec![default] } else { request.sizes.clone() }
}

pub fn refuse_size(request: &Request, option: &str) -> Result<()> {
    ensure!(request.sizes.is_empty(), "{option} sets the size, so leave out --size");
    Ok(())
}

/// Drops repeats, which arise where a variant ignores an option that is being swept.
pub fn distinct<W: Workload + 'static>(
    workloads: impl IntoIterator<Item = W>,
) -> Vec<Box<dyn Workload>> {
    let workloads =
        workloads.into_iter().unique_by(|workload| (workload.variant(), workload.params()));
    workloads.map(|workload| Box::new(workload) as _).collect()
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
