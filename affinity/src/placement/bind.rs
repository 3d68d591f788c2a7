//! Assigns threads to places, and then to the CPUs of their places.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use crate::{Cpu, Error};

/// How threads are assigned to places, parsed as `OMP_PROC_BIND` is. Where the standard leaves a
/// choice, it is that of LLVM's runtime.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Bind {
    /// To consecutive places.
    Close,
    /// Evenly over all the places. `true` means this too.
    #[default]
    Spread,
    /// All to the first place.
    Primary,
    /// Round-robin over the places, as `KMP_AFFINITY` and `GOMP_CPU_AFFINITY` do.
    InTurn,
    /// Not at all: `false`.
    None,
}

impl Bind {
    /// The id of each thread's CPU.
    pub(super) fn assign(self, places: &[Vec<&Cpu>], threads: usize) -> Option<Vec<usize>> {
        let mut members = vec![Vec::new(); places.len()];
        self.place_of_each(places.len(), threads)?
            .into_iter()
            .zip(0..)
            .for_each(|(at, t)| members[at].push(t));
        let mut filled: Vec<_> = places.iter().zip(members).collect();
        // Places may overlap, and the small ones have the least choice.
        filled.sort_by_key(|(place, _)| place.len());

        let (mut cpus, mut load) = (vec![0; threads], Load::default());
        for (place, members) in filled {
            let mut chosen: Vec<_> = members.iter().map(|_| load.take_one_of(place)).collect();
            // As under `balanced`, the threads of a core get consecutive numbers.
            chosen.sort_by_key(|cpu| cpu.core);
            members
                .into_iter()
                .zip(chosen)
                .for_each(|(thread, cpu): (usize, _)| cpus[thread] = cpu.id);
        }
        Some(cpus)
    }

    /// Each thread's place.
    fn place_of_each(self, places: usize, threads: usize) -> Option<Vec<usize>> {
        Some(match self {
            Self::None => return None,
            Self::Primary => vec![0; threads],
            Self::InTurn => (0..places).cycle().take(threads).collect(),
            _ if threads > places => {
                let (each, left) = (threads / places, threads % places);
                let gap = places / left.max(1);
                let count = |place: usize| {
                    each + usize::from(place.is_multiple_of(gap) && place / gap < left)
                };
                (0..places).flat_map(|place| std::iter::repeat_n(place, count(place))).collect()
            }
            Self::Close => (0..threads).collect(),
            Self::Spread => {
                // LLVM adds the spacing up in floating point, and its rounding shows.
                let spacing = (places + 1) as f64 / threads as f64;
                let starts = std::iter::successors(Some(0.0), |start| Some(start + spacing));
                starts.take(threads).map(|start: f64| start as usize % places).collect()
            }
        })
    }
}

/// The threads so far on each CPU, and on each core.
#[derive(Default)]
struct Load {
    cpus: BTreeMap<usize, usize>,
    cores: BTreeMap<usize, usize>,
}

impl Load {
    fn take_one_of<'a>(&mut self, place: &[&'a Cpu]) -> &'a Cpu {
        let load = |cpu: &&&Cpu| (self.cpus.get(&cpu.id), self.cores.get(&cpu.core));
        let cpu = place.iter().min_by_key(load).expect("no place is empty");
        *self.cpus.entry(cpu.id).or_default() += 1;
        *self.cores.entry(cpu.core).or_default() += 1;
        cpu
    }
}

impl fmt::Display for Bind {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(match self {
            Self::Close => "close",
            Self::Spread => "spread",
            Self::Primary => "primary",
            Self::InTurn => "in-turn",
            Self::None => "false",
        })
    }
}

impl FromStr for Bind {
    type Err = Error;

    /// The numbers are those of `omp_proc_bind_t`.
    fn from_str(name: &str) -> Result<Self, Error> {
        match &name.trim().to_lowercase()[..] {
            "false" | "disabled" | "0" => Ok(Self::None),
            "true" | "1" | "spread" | "4" => Ok(Self::Spread),
            "primary" | "master" | "2" => Ok(Self::Primary),
            "close" | "3" => Ok(Self::Close),
            "in-turn" => Ok(Self::InTurn),
            _ => Err(Error::Syntax(format!(
                "`{name}` is no binding; choose from close, spread, primary, true and false"
            ))),
        }
    }
}
