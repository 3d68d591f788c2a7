//! A record with what the rest of its run says about it.

use std::ops::Deref;

use itertools::Itertools;
use serde_json::Value;

use super::profile::Profile;
use super::roof::Roof;
use super::{margin, text};
use crate::record::metrics::{
    self, BYTES, BYTES_MOVED, DATA_BYTES, FLOPS, PLACEMENT_FAULT, RATE, RATE_UNIT, STANDS_FOR,
    UNSEEN, VIOLATED,
};
use crate::record::statistics::Ratio;
use crate::record::{Fields, Machine, Record};

/// The attributes that say where a case ran, and not what it ran.
pub const PLACEMENT: [&str; 2] = ["threads", "affinity"];

pub struct Case<'a> {
    record: &'a Record,
    pub machine: Option<&'a Machine>,
    pub profile: &'a Profile,
    /// All that tells this case from another, as names and values.
    pub attributes: Vec<(&'a str, String)>,
    /// Over the one-thread case, if both passed their checks.
    pub speed_up: Option<Ratio>,
    /// What the probes measured on the same CPUs.
    pub roof: Roof,
    /// For a narrow team's stand-in, the params of the whole problem, which its attributes have too.
    pub stands_for: Fields,
    /// The work of that problem over its own. It is 1 for any other case.
    pub scale: f64,
}

impl Deref for Case<'_> {
    type Target = Record;

    fn deref(&self) -> &Record {
        self.record
    }
}

impl<'a> Case<'a> {
    /// The cases of one run, which have the attribute `run` if its label is not empty.
    pub fn all(
        profiles: &'a [Profile],
        records: &'a [Record],
        machine: Option<&'a Machine>,
        label: &str,
    ) -> Vec<Self> {
        let mut cases = Self::each(profiles, records, machine, label);
        cases.iter_mut().for_each(Self::join_whole_problem);
        let workload = |at: &usize| cases[*at].key(|name| !PLACEMENT.contains(&name));
        for workload in (0..cases.len()).into_group_map_by(workload).into_values() {
            let works = workload.iter().filter_map(|&at| cases[at].work());
            let whole = works.fold(0.0, f64::max);
            for &at in &workload {
                let own = cases[at].work().filter(|_| !cases[at].stands_for.is_empty());
                cases[at].scale = own.map_or(1.0, |own| whole / own);
            }
            for &at in &workload {
                cases[at].speed_up =
                    cases[at].speed_up_among(workload.iter().map(|&at| &cases[at]));
            }
        }
        cases
    }

    /// The same, each as the problem that it really ran, and without speed-ups.
    pub fn each(
        profiles: &'a [Profile],
        records: &'a [Record],
        machine: Option<&'a Machine>,
        label: &str,
    ) -> Vec<Self> {
        let probes = records.iter().filter_map(|record| {
            let profile = profile_of(profiles, record);
            let is_usable = record.check.passed && record.disturbance().is_none();
            (profile.is_probe && is_usable).then(|| (record, (profile.measures)(record)))
        });
        let probes = probes.collect_vec();
        let case = |record: &'a Record| Case {
            record,
            machine,
            profile: profile_of(profiles, record),
            attributes: attributes(label, record, profile_of(profiles, record)),
            speed_up: None,
            roof: Roof::over(record, &probes),
            stands_for: Fields::new(),
            scale: 1.0,
        };
        records.iter().map(case).collect()
    }

    fn join_whole_problem(&mut self) {
        self.stands_for = self.metric(STANDS_FOR).unwrap_or_default();
        for (name, value) in &mut self.attributes {
            self.stands_for.get(*name).into_iter().for_each(|whole| *value = text::value(whole));
        }
    }

    /// In the units of its rate.
    fn work(&self) -> Option<f64> {
        Some(self.number(RATE)? * self.seconds.median).filter(|work| work.is_normal())
    }

    fn speed_up_among<'b>(&self, workload: impl Iterator<Item = &'b Case<'b>>) -> Option<Ratio> {
        // A probe's work depends on its threads, so its times give no speed-up.
        if !self.check.passed || self.profile.is_probe || self.profile.is_model {
            return None;
        }
        let baselines = workload.filter(|case| case.threads == 1 && case.check.passed);
        let baseline = baselines.min_by_key(|baseline| {
            (!policies(baseline).any(|name| name == self.affinity), baseline.cpus.is_empty())
        })?;
        Some(match self.threads {
            1 => Ratio { value: baseline.cost() / self.cost(), interval: None },
            _ => self.lead_over(baseline),
        })
    }

    /// Its time, or for a stand-in the time of the whole problem at its rate. Cases are ranked by it.
    pub fn cost(&self) -> f64 {
        self.scale * self.seconds.median
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| *key == name).map(|(_, value)| value.as_str())
    }

    /// Equal for cases that agree in the chosen attributes.
    pub fn key(&self, chosen: impl Fn(&str) -> bool) -> Vec<(&'a str, String)> {
        let mut key: Vec<_> =
            self.attributes.iter().filter(|(name, _)| chosen(name)).cloned().collect();
        key.sort();
        key
    }

    pub fn size(&self) -> Option<f64> {
        self.stands_for.get("size").or(self.params.get("size"))?.as_f64()
    }

    pub fn rate_unit(&self) -> &str {
        self.metrics.get(RATE_UNIT.name).and_then(Value::as_str).unwrap_or("rate")
    }

    /// The rates at the ends of the time's interval.
    pub fn rate_interval(&self) -> Option<[f64; 2]> {
        let work = self.number(RATE)? * self.seconds.median;
        self.seconds.ci95.map(|[fast, slow]| [work / slow, work / fast])
    }

    /// The flops that a run really does, and the bytes that it really moves.
    pub fn real_work(&self) -> [Option<f64>; 2] {
        let [flops, bytes] = (self.profile.real_shares)(self);
        let share_of = |metric, share: f64| Some(share * self.number(metric)?);
        [share_of(FLOPS, flops), self.number(BYTES_MOVED).or(share_of(BYTES, bytes))]
    }

    /// Whether its time says something about the machine: a right result, from undisturbed CPUs of its own.
    pub fn is_sound(&self) -> bool {
        self.check.passed && !self.oversubscribed && self.disturbance().is_none()
    }

    /// Whether it may be ranked against the other ways of solving its problem.
    pub fn competes(&self) -> bool {
        self.is_sound()
            && !self.is_misplaced()
            && !self.profile.is_model
            && (self.profile.solved)(self)
    }

    /// Whether a program's threads were seen to be other than they were asked to be.
    pub fn is_misplaced(&self) -> bool {
        self.metric(metrics::PLACEMENT).is_some_and(|verdict| verdict == VIOLATED)
    }

    /// Whether its threads are known to have been as its policy says.
    pub fn has_its_placement(&self) -> bool {
        let is_known =
            |verdict: String| verdict != UNSEEN && !self.metrics.contains_key(PLACEMENT_FAULT.name);
        self.metric(metrics::PLACEMENT).is_none_or(is_known)
    }

    /// Whether its data are known to be more than the machine's caches hold.
    pub fn leaves_caches(&self) -> bool {
        let caches = self.machine.map(|machine| machine.cache_bytes as f64);
        self.number(DATA_BYTES).zip(caches).is_some_and(|(data, caches)| data > caches)
    }

    /// The NUMA nodes that its threads ran on, and those of the machine.
    pub fn nodes_in_use(&self) -> Option<[usize; 2]> {
        let machine = self.machine.filter(|_| !self.cpus.is_empty())?;
        let used = machine.cpus.iter().filter(|cpu| self.cpus.contains(&cpu.id));
        Some([used.unique_by(|cpu| cpu.numa).count(), machine.numa_nodes])
    }

    /// How many times as fast as `other` this case is.
    pub fn lead_over(&self, other: &Case) -> Ratio {
        margin::shown(other, self)
    }
}

pub fn profile_of<'a>(profiles: &'a [Profile], record: &Record) -> &'a Profile {
    profiles.iter().find(|profile| profile.name == record.benchmark).unwrap_or(&Profile::DEFAULT)
}

/// Every policy that a record was measured for.
pub fn policies(record: &Record) -> impl Iterator<Item = &str> {
    std::iter::once(&record.affinity).chain(&record.same_as).map(String::as_str)
}

fn attributes<'a>(run: &str, record: &'a Record, profile: &Profile) -> Vec<(&'a str, String)> {
    let mut attributes = vec![
        ("run", run.to_owned()),
        ("benchmark", record.benchmark.clone()),
        ("simulated", record.simulated_on().unwrap_or_default().to_owned()),
        ("variant", record.variant.clone()),
    ];
    let params = record.params.iter().filter(|(_, value)| !value.is_null());
    attributes.extend(params.map(|(name, value)| (name.as_str(), text::value(value))));
    attributes.extend([
        ("ranks", record.ranks.to_string()),
        ("threads", record.threads.to_string()),
        ("affinity", record.affinity.clone()),
        ("memory", record.memory.clone()),
        ("isa", if profile.is_program { String::new() } else { record.isa.clone() }),
    ]);
    attributes.retain(|(_, value)| !value.is_empty());
    attributes
}
