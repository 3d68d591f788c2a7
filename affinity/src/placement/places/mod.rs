//! OpenMP's places: the sets of CPUs among which threads are distributed.

mod level;
mod syntax;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

pub(crate) use level::Level;
use level::Speed;
pub(crate) use syntax::parse_proclist;
use syntax::{Listed, parse_place_list};

use super::tree::{Order, Tree};
use crate::{Cpu, Error, Topology, format_cpu_list};

/// A list of places, parsed as `OMP_PLACES` is. The default is `cores`.
///
/// It is a kind of part, with a count if not all are wanted, as `sockets` and `cores(8)`; or it
/// names CPUs, as `{0,1},{2,3}` and `{0:4}:8:4`, and then prints as `explicit`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Places {
    name: String,
    list: List,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum List {
    Parts { level: Level, speed: Option<Speed>, count: usize },
    Explicit(Vec<Listed>),
    Permuted(Permutation),
}

/// The order that `KMP_AFFINITY` makes of a type, a permute and an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Permutation {
    pub order: Order,
    pub offset: usize,
    /// Whether the offset counts cores, and not places.
    pub skips_cores: bool,
    pub level: Level,
}

impl Places {
    pub(crate) fn explicit(list: Vec<Listed>) -> Self {
        Self { name: "explicit".to_owned(), list: List::Explicit(list) }
    }

    pub(crate) fn permuted(name: String, permutation: Permutation) -> Self {
        Self { name, list: List::Permuted(permutation) }
    }

    /// The CPUs of each place, in the topology's order. As in OpenMP, CPUs that it lacks are left
    /// out, and so are places that they leave empty; it is an error if none remains.
    pub fn on<'a>(&self, topology: &'a Topology) -> Result<Vec<Vec<&'a Cpu>>, Error> {
        let all = topology.cpus();
        let mut places = match &self.list {
            &List::Parts { level, speed, count } => {
                let wanted = Speed::cpus(speed, topology);
                level.parts(topology, wanted).into_iter().take(count).collect()
            }
            List::Explicit(list) => {
                let positions: BTreeMap<_, _> =
                    (all.iter().map(|cpu| cpu.id as i64)).zip(0..).collect();
                let cpus_of = |Listed { ids, is_complement }: &Listed| {
                    let named =
                        BTreeSet::from_iter(ids.iter().filter_map(|id| positions.get(id)).copied());
                    match is_complement {
                        true => (0..all.len())
                            .filter(|at| !named.contains(at))
                            .map(|at| &all[at])
                            .collect(),
                        false => named.into_iter().map(|at| &all[at]).collect(),
                    }
                };
                list.iter().map(cpus_of).collect()
            }
            &List::Permuted(Permutation { order, offset, skips_cores, level }) => {
                let mut places = level.parts(topology, Tree::new(topology).ordered(order));
                let unit = if skips_cores { all.len().div_ceil(topology.cores()) } else { 1 };
                let count = places.len();
                places.rotate_left(offset % all.len() * unit % count);
                places
            }
        };
        places.retain(|place: &Vec<_>| !place.is_empty());
        if places.is_empty() {
            let allowed = format_cpu_list(&topology.sorted_ids());
            return Err(Error::Placement(format!(
                "no place has any of the allowed CPUs, {allowed}"
            )));
        }
        Ok(places)
    }

    /// A warning, if the places name something that `topology` does not have.
    pub fn shortfall(&self, topology: &Topology) -> Option<String> {
        match &self.list {
            List::Parts { speed: Some(_), .. } if topology.core_kinds() == 1 => {
                Some("the cores are all of one kind, so all are used".to_owned())
            }
            List::Parts { level, .. } | List::Permuted(Permutation { level, .. }) => {
                level.shortfall(topology)
            }
            List::Explicit(list) => {
                let present = BTreeSet::from_iter(topology.cpus().iter().map(|cpu| cpu.id as i64));
                let named = list.iter().filter(|place| !place.is_complement);
                let named = BTreeSet::from_iter(named.flat_map(|place| &place.ids).copied());
                let mut absent = named.difference(&present);
                let first = absent.next()?;
                Some(match absent.count() {
                    0 => format!("CPU {first} is not allowed here, and is left out"),
                    more => format!(
                        "CPU {first} and {more} more are not allowed here, and are left out"
                    ),
                })
            }
        }
    }
}

impl Default for Places {
    fn default() -> Self {
        let list = List::Parts { level: Level::Core, speed: None, count: usize::MAX };
        Self { name: "cores".to_owned(), list }
    }
}

impl fmt::Display for Places {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(&self.name)
    }
}

impl FromStr for Places {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim().to_lowercase();
        if !text.starts_with(char::is_alphabetic) {
            return parse_place_list(&text).map(Self::explicit);
        }
        let (part, count) = match text.split_once('(') {
            None => (&text[..], Some(usize::MAX)),
            Some((part, rest)) => {
                (part, rest.strip_suffix(')').and_then(|n| n.trim().parse().ok()))
            }
        };
        let count = count.filter(|&count| count > 0).ok_or_else(|| {
            Error::Syntax(format!("`{text}` does not end in a count of places, as cores(4) does"))
        })?;
        let (level, speed) = match part.split_once(':') {
            Some((level, speed)) => (level.parse()?, Some(speed.parse()?)),
            None => (part.parse()?, None),
        };
        Ok(Self {
            name: text.split_whitespace().collect(),
            list: List::Parts { level, speed, count },
        })
    }
}
