//! The limit of the machine that a case comes nearest to, by the work that it really does.

use super::case::Case;
use super::roof::Resource;
use super::text;
use crate::record::metrics::{
    DATA_BYTES, FLOP_PRECISION, FlopPrecision, MEMORY_TRAFFIC, SCATTERED_BYTES, SCATTERED_LOADS,
};

/// A cache line, which is what a load at a random address brings in.
const LINE_BYTES: f64 = 64.0;

/// The resource of which a case uses the largest share.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub resource: Resource,
    pub share: f64,
}

impl Case<'_> {
    pub fn limit(&self) -> Option<Limit> {
        Limit::of(self).filter(|_| self.is_sound() && !self.profile.is_probe)
    }
}

impl Limit {
    /// `None` unless every resource that the case counts was probed: the missing one might bind.
    fn of(case: &Case) -> Option<Self> {
        let ([flops, bytes], mut limits) = (case.real_work(), Vec::new());
        let share = |amount: f64, rate: f64| amount / case.seconds.median / 1e9 / rate;
        if let Some(flops) = flops {
            let is_single = case.metric(FLOP_PRECISION) == Some(FlopPrecision::F32);
            let resource = if is_single { Resource::Single } else { Resource::Double };
            limits.push(Self { resource, share: share(flops, case.roof.rate(resource)?) });
        }
        // A simulation has counted the bytes that really come from memory.
        if case.metrics.contains_key(MEMORY_TRAFFIC.name) {
            let traffic = case.metric(MEMORY_TRAFFIC)?;
            let bytes = traffic.local as f64 + traffic.remote as f64;
            limits.push(Self {
                resource: Resource::Memory,
                share: share(bytes, case.roof.rate(Resource::Memory)?),
            });
        } else if let Some(bytes) = bytes {
            let part = |amount: f64, held: Option<f64>| {
                let (resource, rate) = case.roof.level_of(held)?;
                Some(Self { resource, share: share(amount, rate) })
            };
            let lines = case.number(SCATTERED_LOADS).unwrap_or(0.0);
            let parts = [
                part(bytes, case.number(DATA_BYTES))?,
                part(LINE_BYTES * lines, case.number(SCATTERED_BYTES))?,
            ];
            limits.push(Self { share: parts[0].share + parts[1].share, ..largest(parts)? });
        }
        largest(limits)
    }

    /// Whether the share shows as more than 100%.
    pub fn is_exceeded(self) -> bool {
        self.share >= 1.005
    }

    pub fn brief(self) -> String {
        format!("{} {}", text::percent(self.share), self.resource.names()[0])
    }

    pub fn phrase(self) -> String {
        format!("{} of the {}", text::percent(self.share), self.resource.names()[1])
    }
}

fn largest(limits: impl IntoIterator<Item = Limit>) -> Option<Limit> {
    limits.into_iter().max_by(|a, b| a.share.total_cmp(&b.share))
}

/// Why a case is past its limit, if it is.
pub fn excess(case: &Case) -> Option<&'static str> {
    let limit = case.limit().filter(|limit| limit.is_exceeded())?;
    let knows_caches = case.number(DATA_BYTES).and(case.roof.rate(Resource::L2)).is_some();
    Some(match limit.resource {
        Resource::Memory if !knows_caches && limit.share > 1.1 => {
            "Data that fits in cache, wholly or partly, is not read from memory on every pass."
        }
        _ => "The limit is itself a measurement, which moves with the clock speed and other load.",
    })
}
