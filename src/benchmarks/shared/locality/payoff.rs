//! What a reordering costs and gains, and the misses that explain it.

use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::Orders;
use crate::affinity::Team;
use crate::data::Untraced;
use crate::kernels::cache::Pass;
use crate::kernels::ordering::Strategy;
use crate::record::{Fields, Metric, fields};

pub const REORDER_SECONDS: Metric<f64> = Metric::new("reorder_seconds");
pub const BREAK_EVEN_STEPS: Metric<f64> = Metric::new("break_even_steps");

/// By chance alone, all of one kernel's turns beat all of the other's once in 252 times.
const TURNS: usize = 5;

impl Orders {
    /// Times passes of `kernel` in turn with those of the unordered problem, and sets the gain
    /// against one `reordering`. `build` makes the same problem in other orders, ready for a pass.
    pub fn payoff<K: Pass>(
        self,
        team: &Team,
        kernel: &mut K,
        reordering: Duration,
        build: impl Fn(&Team, Strategy) -> crate::Result<K>,
    ) -> Result<Fields> {
        let mut metrics = match self.strategy {
            Strategy::NONE => {
                let [own] = take_turns(team, [kernel])?;
                fields(json!({"pass_seconds": own[TURNS / 2]}))
            }
            _ => {
                let [own, baseline] =
                    take_turns(team, [kernel, &mut build(team, Strategy::NONE)?])?;
                let cost = reordering.as_secs_f64();
                Fields::from_iter([
                    ("pass_seconds".into(), json!(own[TURNS / 2])),
                    ("unordered_pass_seconds".into(), json!(baseline[TURNS / 2])),
                    REORDER_SECONDS.is(cost),
                    BREAK_EVEN_STEPS.is(break_even(cost, own, baseline)),
                ])
            }
        };
        if let Some(cache) = self.cache {
            metrics.extend(cache.replay(|team| Ok(build(team, self.strategy)?), K::pass)?);
        }
        Ok(metrics)
    }
}

/// The seconds of each kernel's passes, ascending.
fn take_turns<K: Pass, const N: usize>(
    team: &Team,
    mut kernels: [&mut K; N],
) -> Result<[[f64; TURNS]; N]> {
    let mut seconds = [[0.0; TURNS]; N];
    for turn in 0..TURNS {
        for (kernel, seconds) in kernels.iter_mut().zip(&mut seconds) {
            let start = team.now();
            kernel.pass(team, &mut Untraced::each(team.threads()))?;
            seconds[turn] = (team.now() - start).as_secs_f64();
        }
    }
    seconds.iter_mut().for_each(|seconds| seconds.sort_by(f64::total_cmp));
    Ok(seconds)
}

/// `None` unless the gain stands clear of the noise.
fn break_even(cost: f64, own: [f64; TURNS], baseline: [f64; TURNS]) -> Option<f64> {
    (own[TURNS - 1] < baseline[0]).then(|| cost / (baseline[TURNS / 2] - own[TURNS / 2]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clear_gain_repays_a_reordering() {
        let baseline = [5.0, 5.5, 6.0, 6.5, 7.0];
        assert_eq!(break_even(10.0, [1.0, 1.5, 2.0, 3.0, 4.0], baseline), Some(2.5));
        assert_eq!(break_even(10.0, [1.0, 1.5, 2.0, 3.0, 5.2], baseline), None);
    }
}
