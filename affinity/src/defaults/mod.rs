//! The settings that OpenMP users already have in their environment.

mod kmp_affinity;
#[cfg(test)]
mod tests;

use crate::placement::parse_proclist;
use crate::{Bind, Error, MAX_THREADS, Places, Policy, Subset, WaitPolicy};

/// A variable, and what reads its value in lower case.
type Reader = (&'static str, fn(&mut Defaults, &str) -> Result<(), Error>);

const INDEPENDENT: [Reader; 3] = [
    ("OMP_NUM_THREADS", Defaults::read_threads),
    ("OMP_THREAD_LIMIT", Defaults::read_thread_limit),
    ("OMP_WAIT_POLICY", Defaults::read_wait_policy),
];
/// The variables that give a placement, in the order of precedence of LLVM's runtime.
const PLACING: [&[Reader]; 3] = [
    &[("KMP_AFFINITY", Defaults::read_affinity)],
    &[("GOMP_CPU_AFFINITY", Defaults::read_cpu_affinity)],
    &[("OMP_PLACES", Defaults::read_places), ("OMP_PROC_BIND", Defaults::read_bind)],
];
const NARROWING: [&[Reader]; 2] = [
    &[("KMP_HW_SUBSET", |defaults, value| defaults.read_subset("KMP_HW_SUBSET", value))],
    &[("KMP_PLACE_THREADS", |defaults, value| defaults.read_subset("KMP_PLACE_THREADS", value))],
];

/// What the environment asks for; `None` where it is silent.
///
/// The placement comes from the first of these that gives one: `KMP_AFFINITY`;
/// `GOMP_CPU_AFFINITY`; `OMP_PLACES` and `OMP_PROC_BIND`. It is a `policy`, or `cpus`, or one or
/// both of `places` and `bind`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Defaults {
    /// From `OMP_NUM_THREADS`.
    pub threads: Option<usize>,
    /// From `OMP_THREAD_LIMIT`.
    pub thread_limit: Option<usize>,
    /// From `OMP_WAIT_POLICY`.
    pub wait_policy: Option<WaitPolicy>,
    /// The type in `KMP_AFFINITY`, where nothing else in it changes the order of the CPUs.
    pub policy: Option<Policy>,
    /// From `KMP_HW_SUBSET`, or else `KMP_PLACE_THREADS`.
    pub subset: Option<Subset>,
    /// The `proclist` of an `explicit` `KMP_AFFINITY`, if it has no sets.
    pub cpus: Option<Vec<usize>>,
    /// The places of any other placement.
    pub places: Option<Places>,
    /// How threads are assigned to them.
    pub bind: Option<Bind>,
    /// What gave the placement, as `NAME=value`, for messages about it.
    pub placement_origin: Option<String>,
    /// The same for the subset.
    pub subset_origin: Option<String>,
    /// A sentence for each setting that is valid in OpenMP but has no effect here.
    pub warnings: Vec<String>,
}

impl Defaults {
    /// Reads the environment. An empty variable counts as unset, and a malformed one is an error.
    pub fn from_env() -> Result<Self, Error> {
        Self::from_env_where(|_| true)
    }

    /// The same for the variables whose names `is_wanted` accepts, such as those that no flag
    /// overrides.
    pub fn from_env_where(is_wanted: impl Fn(&str) -> bool) -> Result<Self, Error> {
        let value = |name: &str| std::env::var_os(name).filter(|_| is_wanted(name));
        Self::read(&|name| Some(value(name)?.to_string_lossy().into_owned()))
    }

    fn read(variable: &dyn Fn(&str) -> Option<String>) -> Result<Self, Error> {
        let variable = &|name: &str| variable(name).filter(|value| !value.trim().is_empty());
        let mut defaults = Self::default();
        defaults.read_all(&INDEPENDENT, variable)?;
        defaults.placement_origin = defaults.read_first(&PLACING, variable, |read| {
            read.policy.is_some()
                || read.cpus.is_some()
                || read.places.is_some()
                || read.bind.is_some()
        })?;
        defaults.subset_origin =
            defaults.read_first(&NARROWING, variable, |read| read.subset.is_some())?;
        Ok(defaults)
    }

    /// Reads each variable that is set, and returns them as `NAME=value`.
    fn read_all(
        &mut self,
        readers: &[Reader],
        variable: &dyn Fn(&str) -> Option<String>,
    ) -> Result<String, Error> {
        let mut assignments = Vec::new();
        for (name, reader) in readers {
            let Some(value) = variable(name) else { continue };
            reader(self, &value.trim().to_lowercase())
                .map_err(|cause| Error::Syntax(format!("{name}={value}: {cause}")))?;
            assignments.push(format!("{name}={value}"));
        }
        Ok(assignments.join(" "))
    }

    /// Reads `alternatives` in order until `is_settled`, and returns the assignments of the last
    /// one read. Those after it get a warning.
    fn read_first(
        &mut self,
        alternatives: &[&[Reader]],
        variable: &dyn Fn(&str) -> Option<String>,
        is_settled: fn(&Self) -> bool,
    ) -> Result<Option<String>, Error> {
        for (rank, readers) in alternatives.iter().enumerate() {
            let origin = self.read_all(readers, variable)?;
            if is_settled(self) {
                let outranked = alternatives[rank + 1..].concat().into_iter().map(|(name, _)| name);
                let warning = |name| format!("{name} is ignored: {origin} outranks it");
                self.warnings
                    .extend(outranked.filter(|name| variable(name).is_some()).map(warning));
                return Ok(Some(origin));
            }
        }
        Ok(None)
    }

    fn read_threads(&mut self, value: &str) -> Result<(), Error> {
        let outer = self.outermost("OMP_NUM_THREADS", value);
        self.threads = outer.parse().ok().filter(|count| (1..=MAX_THREADS).contains(count));
        let refusal = || Error::Syntax(format!("expected a thread count from 1 to {MAX_THREADS}"));
        self.threads.map(drop).ok_or_else(refusal)
    }

    fn read_thread_limit(&mut self, value: &str) -> Result<(), Error> {
        self.thread_limit = value.parse().ok().filter(|&limit| limit > 0);
        let refusal = || Error::Syntax("expected a thread count of 1 or more".into());
        self.thread_limit.map(drop).ok_or_else(refusal)
    }

    fn read_wait_policy(&mut self, value: &str) -> Result<(), Error> {
        let named = [("active", WaitPolicy::Active), ("passive", WaitPolicy::Passive)];
        self.wait_policy =
            named.iter().find(|(name, _)| name.starts_with(value)).map(|named| named.1);
        self.wait_policy.map(drop).ok_or_else(|| Error::Syntax("expected active or passive".into()))
    }

    fn read_cpu_affinity(&mut self, value: &str) -> Result<(), Error> {
        (self.places, self.bind) =
            (Some(Places::explicit(parse_proclist(value)?)), Some(Bind::InTurn));
        Ok(())
    }

    fn read_places(&mut self, value: &str) -> Result<(), Error> {
        self.places = Some(value.parse()?);
        Ok(())
    }

    fn read_bind(&mut self, value: &str) -> Result<(), Error> {
        self.bind = Some(self.outermost("OMP_PROC_BIND", value).parse()?);
        Ok(())
    }

    fn read_subset(&mut self, variable: &str, value: &str) -> Result<(), Error> {
        let (mark, items) = value.split_at(usize::from(value.starts_with(':')));
        let (unsupported, items): (Vec<_>, Vec<_>) =
            items.split([',', 'x']).partition(|item| Subset::is_unsupported(item));
        for item in unsupported {
            self.ignore(variable, item, "only s, n, L3, c and t are read, with no attributes");
        }
        let text = (!items.is_empty()).then(|| format!("{mark}{}", items.join(",")));
        self.subset = text.map(|text| text.parse()).transpose()?;
        Ok(())
    }

    /// The first of a list that has a value for each level of nesting.
    fn outermost<'a>(&mut self, variable: &str, value: &'a str) -> &'a str {
        let (outer, nested) = value.split_once(',').unwrap_or((value, ""));
        if !nested.is_empty() {
            self.ignore(variable, nested, "regions do not nest");
        }
        outer.trim()
    }

    fn ignore(&mut self, variable: &str, part: &str, reason: &str) {
        self.warnings.push(format!("`{part}` in {variable} is ignored: {reason}"));
    }
}
