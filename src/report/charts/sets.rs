//! From sets of cases to the heading, series and bars of a chart.

use itertools::Itertools;

use crate::report::case::Case;
use crate::report::draw::{Bar, Heading, Point, Series};
use crate::report::group::{self, Group, Names, describe};

/// Sets of cases on their way to a chart. What all share goes in its subtitle, and what differs
/// from set to set names each.
pub struct Sets<'a> {
    sets: Vec<Group<'a>>,
    names: Names<'a>,
}

impl<'a> Sets<'a> {
    /// `axes` are the attributes that the chart shows in some other way.
    pub fn new(sets: Vec<Group<'a>>, axes: &[&str]) -> Self {
        let all = sets.concat();
        let mut names = Names::of(&all).without(axes).without(&["benchmark"]);
        // Every chart of a simulation is stamped with it.
        names.shared.retain(|&name| name != "simulated");
        let between_sets =
            Names::of(&sets.iter().filter_map(representative).collect_vec()).differing;
        names.differing.retain(|name| between_sets.contains(name));
        // Matching sets from different runs go side by side.
        let is_kind = |name: &str| {
            !["run", "threads", "isa"].contains(&name) && names.differing.contains(&name)
        };
        let key = |set: &Group<'a>| set[0].key(is_kind);
        let order = sets.iter().map(key).unique().collect_vec();
        let place = |set: &Group<'a>| order.iter().position(|known| *known == key(set));
        Self { sets: sets.into_iter().sorted_by_cached_key(place).collect(), names }
    }

    /// A set for each case.
    pub fn singly(cases: &[&'a Case]) -> Self {
        Self::new(cases.iter().map(|&case| vec![case]).collect(), &[])
    }

    pub fn heading(&self, title: &str, caption: &'static str) -> Heading {
        let Some(case) = self.sets.first().map(|set| set[0]) else { return Heading::default() };
        let (title, subtitle) =
            (format!("{}: {title}", case.benchmark), describe(case, &self.names.shared));
        Heading { title, subtitle, caption }
    }

    /// The unit of the first set's rate.
    pub(super) fn rate_unit(&self) -> &str {
        self.sets.first().map_or("", |set| set[0].rate_unit())
    }

    fn named(&self) -> impl Iterator<Item = (String, &Group<'a>)> {
        self.sets
            .iter()
            .filter_map(|set| Some((describe(representative(set)?, &self.names.differing), set)))
    }

    /// A series for each set, with the points that its cases give.
    pub fn series<P: IntoIterator<Item = Point>>(
        &self,
        points: impl Fn(&Case) -> P,
    ) -> Vec<Series> {
        self.series_from(|_, case| points(case))
    }

    /// The same, where `points` also gets the first case of the set.
    pub fn series_from<P: IntoIterator<Item = Point>>(
        &self,
        points: impl Fn(&Case, &Case) -> P,
    ) -> Vec<Series> {
        let series = |(name, set): (String, &Group)| Series {
            name,
            points: set.iter().flat_map(|case| points(set[0], case)).collect(),
            style: None,
        };
        self.named().map(series).collect()
    }

    /// A bar for each case. `bar` gets the name of the case's set.
    pub fn bars(&self, bar: impl Fn(String, &Case) -> Option<Bar>) -> Vec<Vec<Bar>> {
        let bars = |(name, set): (String, &Group)| {
            set.iter().filter_map(|case| bar(name.clone(), case)).collect_vec()
        };
        let sets = self.named().map(bars).filter(|bars| !bars.is_empty()).collect_vec();
        if sets.iter().all(|bars| bars.len() == 1) {
            vec![sets.into_iter().flatten().collect()]
        } else {
            sets
        }
    }
}

/// The case that names a set: the last of those that fewest other policies share.
fn representative<'a>(set: &Group<'a>) -> Option<&'a Case<'a>> {
    set.iter().rev().copied().min_by_key(|case| case.same_as.len())
}

/// The sets of at least two cases that differ only in `axis`, each on its most threads.
pub fn along<'a>(cases: &[&'a Case], axis: &str) -> Vec<Group<'a>> {
    let sets = group::varying(&group::widest(cases), &[axis, "affinity"]);
    sets.into_iter().filter(|set| set.len() > 1).collect()
}
