//! The name and the type of a metric, which its writer and its readers share.

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Record;

/// One of a record's `metrics`, whose values are of type `T`.
pub struct Metric<T> {
    /// Its key in the record.
    pub name: &'static str,
    values: PhantomData<fn() -> T>,
}

impl<T> Metric<T> {
    /// The metric with this key.
    pub const fn new(name: &'static str) -> Self {
        Self { name, values: PhantomData }
    }
}

impl<T: Serialize> Metric<T> {
    /// An entry for a record. `None` is stored as null, as is a number that is not finite.
    pub fn is(self, value: impl Into<Option<T>>) -> (String, Value) {
        (self.name.to_owned(), json!(value.into()))
    }
}

impl<T> Clone for Metric<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Metric<T> {}

impl Record {
    /// `None` if the record lacks the metric, or holds something else under its name.
    pub fn metric<T: DeserializeOwned>(&self, metric: Metric<T>) -> Option<T> {
        T::deserialize(self.metrics.get(metric.name)?).ok()
    }

    /// A count or a quantity, to compute with.
    pub fn number<T: num_traits::Num>(&self, metric: Metric<T>) -> Option<f64> {
        self.metrics.get(metric.name)?.as_f64()
    }
}
