//! Variants named `DATA+COMPUTATION`.

use std::sync::LazyLock;

use anyhow::Result;
use itertools::{Itertools, iproduct};

use super::{CacheModel, CacheOption};
use crate::harness::Request;
use crate::kernels::ordering::Strategy;

/// A variant that stands for the combinations of Mellor-Crummey, Whalley and Kennedy.
pub const PUBLISHED: &str = "published";
const PUBLISHED_VARIANTS: [&str; 8] = [
    "none+none",
    "rcm+none",
    "first-touch+none",
    "hilbert+none",
    "none+hilbert",
    "none+blocking",
    "first-touch+hilbert",
    "hilbert+hilbert",
];

/// Every combination, `none+none` first.
pub fn all() -> impl Iterator<Item = (&'static str, &'static str)> {
    static NAMES: LazyLock<Vec<String>> =
        LazyLock::new(|| Strategy::named(0).map(|(name, _)| name).collect());
    NAMES.iter().map(|name| (name.as_str(), name.as_str()))
}

/// A variant, and the caches to replay it on.
#[derive(Clone, Copy)]
pub struct Orders {
    pub name: &'static str,
    pub strategy: Strategy,
    pub cache: Option<CacheModel>,
}

/// The variants asked for, each once for each cache model.
pub fn chosen(request: &Request<&'static str>, cache: &CacheOption) -> Result<Vec<Orders>> {
    let names = request.variants.iter().flat_map(|name| match *name {
        PUBLISHED => &PUBLISHED_VARIANTS,
        _ => std::slice::from_ref(name),
    });
    // A shuffle by the problem's own seed would follow the problem's random numbers.
    let strategy = |name| Strategy::named(!request.seed).find(|(known, _)| known == name);
    let orders = iproduct!(cache.models()?, names.unique()).map(|(cache, &name)| Orders {
        name,
        strategy: strategy(name).expect("a listed variant").1,
        cache,
    });
    Ok(orders.collect())
}
