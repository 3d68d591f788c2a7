//! Part of a machine, in the notation of `KMP_HW_SUBSET`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use super::cpu::Cpu;
use crate::Error;

/// A level of the machine at which a subset can choose.
struct Layer {
    symbol: &'static str,
    /// Any prefix of one of these names the layer.
    names: &'static [&'static str],
    plural: &'static str,
    /// Whether the layers below count within it even when the subset leaves it out.
    implied: bool,
    key: fn(&Cpu) -> usize,
}

#[rustfmt::skip]
const LAYERS: [Layer; 5] = [
    Layer { symbol: "s", names: &["sockets", "packages"], plural: "packages", implied: true, key: |cpu| cpu.package },
    Layer { symbol: "n", names: &["numa_domains", "numas", "nodes"], plural: "NUMA nodes", implied: false, key: |cpu| cpu.numa },
    Layer { symbol: "L3", names: &["l3_caches"], plural: "L3 caches", implied: false, key: |cpu| cpu.l3.unwrap_or(0) },
    Layer { symbol: "c", names: &["cores"], plural: "cores", implied: true, key: |cpu| cpu.core },
    Layer { symbol: "t", names: &["threads"], plural: "threads", implied: true, key: |cpu| cpu.id },
];

/// The layers that only OpenMP runtimes know.
const OTHER_LAYERS: [&str; 7] =
    ["l1_caches", "l2_caches", "ll_caches", "tiles", "modules", "dies", "dice"];

/// So many packages (`s`), NUMA nodes (`n`), L3 caches (`L3`), cores (`c`) and threads (`t`).
///
/// Each count is within the layer above, so `4c,1t` takes one thread on four cores of every
/// package. `4c@8` and `4co8` skip eight cores first, and `*c@8` and `c@8` take all the rest. After
/// a leading colon only the layers named count, so `:4c` is four cores of the whole machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Subset {
    choices: [Option<Choice>; LAYERS.len()],
    is_absolute: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Choice {
    /// `None` for all.
    count: Option<usize>,
    offset: usize,
}

impl Subset {
    /// The ids of the chosen CPUs. Where parents are unequal, the smaller give what they have.
    pub(super) fn select(&self, cpus: &[Cpu]) -> Result<BTreeSet<usize>, Error> {
        let mut parents = vec![cpus.iter().collect::<Vec<_>>()];
        let mut within = "the machine has".to_owned();
        for (layer, choice) in LAYERS.iter().zip(self.choices) {
            if choice.is_none() && (self.is_absolute || !layer.implied) {
                continue;
            }
            let Choice { count, offset } = choice.unwrap_or(Choice { count: None, offset: 0 });
            let children_by_parent: Vec<_> =
                parents.iter().map(|cpus| split(cpus, layer.key)).collect();
            let most = children_by_parent.iter().map(BTreeMap::len).max().unwrap_or(0);
            let (needed, plural) = (offset.saturating_add(count.unwrap_or(1)), layer.plural);
            if needed > most {
                let cause =
                    format!("the subset {self} needs {needed} {plural}, but {within} {most}");
                return Err(Error::Placement(cause));
            }
            let children = children_by_parent.into_iter().map(BTreeMap::into_values);
            parents =
                children.flat_map(|all| all.skip(offset).take(count.unwrap_or(most))).collect();
            within = format!("the {plural} have at most");
        }
        Ok(parents.into_iter().flatten().map(|cpu| cpu.id).collect())
    }

    /// Whether a lower-case item is one that OpenMP runtimes take and this type does not.
    pub(crate) fn is_unsupported(item: &str) -> bool {
        let (_, unit, _) = parts(item);
        let is_other = || OTHER_LAYERS.iter().any(|name| abbreviates(unit, name));
        item.contains(':') || (layer_of(unit).is_none() && is_other())
    }
}

fn split<'a>(cpus: &[&'a Cpu], key: fn(&Cpu) -> usize) -> BTreeMap<usize, Vec<&'a Cpu>> {
    let mut children = BTreeMap::<_, Vec<_>>::new();
    for &cpu in cpus {
        children.entry(key(cpu)).or_default().push(cpu);
    }
    children
}

/// The count, the unit and the offset of an item.
fn parts(item: &str) -> (&str, &str, &str) {
    let is_number = |text: &str| text.trim().parse::<usize>().is_ok();
    let after_letter = || item.rsplit_once('o').filter(|(_, offset)| is_number(offset));
    let (item, offset) = item.split_once('@').or_else(after_letter).unwrap_or((item, "0"));
    let (count, unit) = item.split_at(item.find(char::is_alphabetic).unwrap_or(item.len()));
    (count.trim(), unit.trim(), offset.trim())
}

/// Whether `unit` is a prefix of `name`. `l` alone is none, since it could be any cache.
fn abbreviates(unit: &str, name: &str) -> bool {
    !matches!(unit, "" | "l") && name.starts_with(unit)
}

fn layer_of(unit: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.names.iter().any(|name| abbreviates(unit, name)))
}

fn parse_item(item: &str) -> Option<(usize, Choice)> {
    let (count, unit, offset) = parts(item);
    let count = match count {
        "*" | "" => None,
        count => Some(count.parse().ok().filter(|&count| count > 0)?),
    };
    Some((layer_of(unit)?, Choice { count, offset: offset.parse().ok()? }))
}

impl FromStr for Subset {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let refuse = |cause: String| Error::Syntax(format!("bad subset `{text}`: {cause}"));
        let mut choices = [None; LAYERS.len()];
        let items = text.trim_start().strip_prefix(':');
        for item in items.unwrap_or(text).to_lowercase().split([',', 'x']) {
            let (layer, choice) = parse_item(item).ok_or_else(|| {
                refuse(format!("`{item}` is not a count of s, n, L3, c or t, as in 32c,4t"))
            })?;
            if choices[layer].replace(choice).is_some() {
                return Err(refuse(format!("it counts {} twice", LAYERS[layer].plural)));
            }
        }
        Ok(Self { choices, is_absolute: items.is_some() })
    }
}

impl fmt::Display for Subset {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let items = LAYERS.iter().zip(self.choices).filter_map(|(layer, choice)| {
            let Choice { count, offset } = choice?;
            let count = count.map_or("*".to_owned(), |count| count.to_string());
            let offset = if offset == 0 { String::new() } else { format!("@{offset}") };
            Some(format!("{count}{}{offset}", layer.symbol))
        });
        let mark = if self.is_absolute { ":" } else { "" };
        formatter.pad(&format!("{mark}{}", items.collect::<Vec<_>>().join(",")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Topology;

    fn ids(topology: &Topology, subset: &str) -> Result<Vec<usize>, Error> {
        Ok(topology.subset(&subset.parse()?)?.cpus().iter().map(|cpu| cpu.id).collect())
    }

    #[test]
    fn prints_what_it_parses() {
        for (text, canonical) in [
            ("4T, 32C", "32c,4t"),
            ("2socketsx*cores@2", "2s,*c@2"),
            ("1l3@1,1numa", "1n,1L3@1"),
            ("1s,c,1t", "1s,*c,1t"),
            ("2co1", "2c@1"),
            (":2co, 1thr", ":2c,1t"),
        ] {
            assert_eq!(text.parse::<Subset>().unwrap().to_string(), canonical);
            assert_eq!(text.parse::<Subset>(), canonical.parse());
        }
        for text in ["", "1l", "4", "0c", "-1c", "4c,", "4c@", "2c,3c", "4q", "4c:eff0", "4é"] {
            assert!(matches!(text.parse::<Subset>(), Err(Error::Syntax(_))), "{text}");
        }
    }

    #[test]
    fn selects_cores_and_threads() {
        let phi = Topology::phi();
        assert_eq!(ids(&phi, "2c,2t").unwrap(), [1, 2, 5, 6]);
        assert_eq!(ids(&phi, "*c@58,1t@1").unwrap(), [234, 237]);
        let half = phi.subset(&"30c".parse().unwrap()).unwrap();
        assert_eq!((half.cores(), half.last_level_cache_bytes()), (30, 15 << 20));
    }

    #[test]
    fn refuses_more_than_there_is() {
        let refusal = |subset| ids(&Topology::phi(), subset).unwrap_err().to_string();
        assert_eq!(refusal("2s"), "the subset 2s needs 2 packages, but the machine has 1");
        assert!(refusal("60c@1").ends_with("needs 61 cores, but the packages have at most 60"));
        assert!(refusal("*t@4").contains("needs 5 threads"));
    }

    #[test]
    #[cfg(feature = "hwloc")]
    fn counts_within_the_layer_above() {
        let server = Topology::from_synthetic("pack:2 numa:2 core:2 pu:2").unwrap();
        assert_eq!(ids(&server, "1c,1t").unwrap(), [0, 8]);
        assert_eq!(ids(&server, ":5c,1t").unwrap(), [0, 2, 4, 6, 8]);
        assert_eq!(ids(&server, "2n,1c,1t").unwrap(), [0, 4, 8, 12]);
        assert_eq!(ids(&server, "1s@1,1n@1").unwrap(), [12, 13, 14, 15]);
    }
}
