//! Which case of the old run is which of the new.

use std::path::Path;

use itertools::{Itertools, iproduct};

use crate::record::Inputs;
use crate::report::case::{Case, policies};
use crate::report::text;

/// What stands between the paths in a param that names several files.
const BETWEEN_FILES: &str = " × ";

pub type Pair<'a> = (Option<Case<'a>>, Case<'a>);
type Key<'a> = Vec<(&'a str, String)>;

/// Each new case with its old one, and the old cases left over. Exact matches are made first, so
/// that a case that ran on another instruction set never takes the partner of one that did not.
/// Files match by content, and by path only where a side has no checksums.
pub fn pair<'a>(old: Vec<Case<'a>>, new: Vec<Case<'a>>) -> (Vec<Pair<'a>>, Vec<Case<'a>>) {
    let keys = [keys_by_content, keys_by_path].map(|keys| (keys(&old), keys(&new)));
    let mut old = old.into_iter().map(Some).collect_vec();
    let mut pairs = new.into_iter().map(|new| (None, new)).collect_vec();
    for ((old_keys, new_keys), by_content) in keys.iter().zip([true, false]) {
        let indices = (0..old.len()).into_group_map_by(|&index| &old_keys[index]);
        for (same_isa, same_name) in iproduct!([true, false], [true, false]) {
            let unmatched = pairs.iter_mut().zip(new_keys).filter(|(pair, _)| pair.0.is_none());
            for ((partner, new), key) in unmatched {
                let fits = |old: &mut Case| {
                    policies(old).any(|policy| policies(new).contains(policy))
                        && (by_content || old.inputs.is_empty() || new.inputs.is_empty())
                        && (!same_isa || old.isa == new.isa)
                        && (!same_name || old.affinity == new.affinity)
                };
                let mut indices = indices.get(key).into_iter().flatten();
                *partner = indices.find_map(|&at| old[at].take_if(fits));
            }
        }
    }
    (pairs, old.into_iter().flatten().collect())
}

/// A warning for each path that holds another file in the `new` cases than in the `old`.
pub fn changed_inputs(old: &[&Case], new: &[&Case]) -> Vec<String> {
    let inputs = |cases: &[&Case]| Inputs::from_iter(cases.iter().flat_map(|c| c.inputs.clone()));
    let (old, new) = (inputs(old), inputs(new));
    let changed = old.iter().filter(|(path, then)| new.get(*path).is_some_and(|now| now != *then));
    let warning = |(path, _)| format!("{path} has changed, so its cases do not match");
    changed.map(warning).map(|warning| text::printable(&warning)).collect()
}

fn keys_by_path<'a>(cases: &[Case<'a>]) -> Vec<Key<'a>> {
    let key = |case: &Case<'a>| {
        let mut key = case.key(|name| !matches!(name, "affinity" | "isa" | "memory"));
        // First touch is what `local` comes to where the system has no policies.
        key.push(("memory", case.memory.replace("first-touch", "local")));
        key
    };
    cases.iter().map(key).collect()
}

/// With checksums in place of paths, and then those of the files that no param names.
fn keys_by_content<'a>(cases: &[Case<'a>]) -> Vec<Key<'a>> {
    // A file that chooses a method, as a library does, is no part of the problem.
    let methods = cases.iter().flat_map(|case| case.profile.methods.iter().map(|&m| case.get(m)));
    let methods = methods.flatten().unique().map(|name| Path::new(name).file_name()).collect_vec();
    let by_content = |(mut key, case): (Key<'a>, &Case<'a>)| {
        let mut unnamed = case.inputs.clone();
        let names_problem =
            |name: &str| case.params.contains_key(name) && !case.profile.methods.contains(&name);
        for (_, value) in key.iter_mut().filter(|(name, _)| names_problem(name)) {
            let is_one = case.inputs.contains_key(value);
            let paths = value.splitn(if is_one { 1 } else { 2 }, BETWEEN_FILES);
            let mut contents = paths.map(|path| {
                unnamed.remove(path);
                case.inputs.get(path).map_or(path, String::as_str)
            });
            *value = contents.join(BETWEEN_FILES);
        }
        unnamed.retain(|path, _| !methods.contains(&Path::new(path).file_name()));
        key.extend(unnamed.into_values().sorted().map(|content| ("file", content)));
        key
    };
    keys_by_path(cases).into_iter().zip(cases).map(by_content).collect()
}
