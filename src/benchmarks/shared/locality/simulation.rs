//! `--simulate-cache`: the modelled machines, and the replay of a kernel on one of them.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use serde_json::json;

use crate::affinity::{Placement, Team, Topology};
use crate::benchmarks::shared::inputs::spelling;
use crate::kernels::cache::{ByLevel, Geometry, Simulator};
use crate::record::{Fields, Metric};

pub const MISSES: Metric<ByLevel<u64>> = Metric::new("misses");
/// Accesses so far, each with the misses of L1, L2 and the TLB by then.
pub const SIMULATED_HISTORY: Metric<Vec<[u64; 4]>> = Metric::new("simulated_history");

const HISTORY_SAMPLES: u64 = 48;
const TLB_ENTRIES: usize = 64;

#[derive(Args, Default)]
pub struct CacheOption {
    /// Also count misses, untimed, in a simulation of these caches
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_enum)]
    simulate_cache: Vec<Machine>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Machine {
    /// SGI O2
    O2,
    /// One core of a Xeon Phi
    Phi,
    /// One core of this machine
    Host,
}

impl CacheOption {
    /// The values to sweep: a single `None` without the option.
    pub fn models(&self) -> Result<Vec<Option<CacheModel>>> {
        if self.simulate_cache.is_empty() {
            return Ok(vec![None]);
        }
        self.simulate_cache.iter().map(|&machine| CacheModel::of(machine).map(Some)).collect()
    }
}

#[derive(Clone, Copy)]
pub struct CacheModel {
    machine: Machine,
    geometry: ByLevel<Geometry>,
}

impl CacheModel {
    fn of(machine: Machine) -> Result<Self> {
        let cache = |kib: usize, ways, line_bytes| Geometry { bytes: kib << 10, ways, line_bytes };
        let tlb = |ways, page| Geometry { bytes: TLB_ENTRIES * page, ways, line_bytes: page };
        let geometry = match machine {
            Machine::O2 => ByLevel {
                l1: cache(32, 2, 32),
                l2: cache(1024, 2, 128),
                tlb: tlb(TLB_ENTRIES, 8192),
            },
            Machine::Phi => {
                ByLevel { l1: cache(32, 8, 64), l2: cache(512, 8, 64), tlb: tlb(4, 4096) }
            }
            Machine::Host => {
                let cpu = Topology::detect()?.cpus()[0].id;
                let folder = format!("/sys/devices/system/cpu/cpu{cpu}/cache");
                let level = |level| {
                    data_cache(Path::new(&folder), level).with_context(|| {
                        format!("{folder} does not describe an L{level} cache; simulate o2 or phi")
                    })
                };
                // Linux does not describe the TLB.
                let tlb = tlb(TLB_ENTRIES, rustix::param::page_size());
                ByLevel { l1: level(1)?, l2: level(2)?, tlb }
            }
        };
        Ok(Self { machine, geometry })
    }

    pub fn name(self) -> String {
        spelling(self.machine)
    }

    /// The misses of one `pass` by one thread, after a pass that warms the caches. `build` makes
    /// the kernel's state for that thread.
    pub fn replay<S>(
        &self,
        build: impl FnOnce(&Team) -> Result<S>,
        pass: impl Fn(&mut S, &Team, &mut [Simulator]) -> crate::Result<()>,
    ) -> Result<Fields> {
        let team = Team::new(&Placement::unpinned(1))?;
        let (mut state, mut probes) = (build(&team)?, [Simulator::new(self.geometry)]);
        pass(&mut state, &team, &mut probes)?;
        probes[0].count_anew(HISTORY_SAMPLES);
        pass(&mut state, &team, &mut probes)?;
        let [simulator] = probes;
        let history =
            simulator.history().map(|(at, misses)| [at, misses.l1, misses.l2, misses.tlb]);
        Ok(Fields::from_iter([
            MISSES.is(simulator.misses()),
            ("simulated_accesses".into(), json!(simulator.accesses())),
            ("simulated_cache".into(), json!(self.geometry)),
            SIMULATED_HISTORY.is(Vec::from_iter(history)),
        ]))
    }
}

/// The cache of a level that holds data, from one CPU's `cache` folder in sysfs.
fn data_cache(folder: &Path, level: usize) -> Option<Geometry> {
    fs::read_dir(folder).ok()?.flatten().find_map(|index| {
        let text = |name: &str| fs::read_to_string(index.path().join(name)).ok();
        let number = |name: &str| text(name)?.trim().parse::<usize>().ok().filter(|&n| n > 0);
        if number("level")? != level || text("type")?.trim() == "Instruction" {
            return None;
        }
        let line_bytes = number("coherency_line_size").filter(|bytes| bytes.is_power_of_two())?;
        let ways = number("ways_of_associativity")?;
        Some(Geometry { bytes: number("number_of_sets")? * ways * line_bytes, ways, line_bytes })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_model_takes_data_caches_and_passes_over_instruction_caches() {
        let folder = tempfile::tempdir().unwrap();
        let names =
            ["level", "type", "number_of_sets", "ways_of_associativity", "coherency_line_size"];
        for (index, values) in
            ["1 Instruction 64 8 64", "1 Data 64 12 64", "2 Unified 0 0 0"].iter().enumerate()
        {
            let index = folder.path().join(format!("index{index}"));
            fs::create_dir(&index).unwrap();
            for (name, value) in names.iter().zip(values.split(' ')) {
                fs::write(index.join(name), format!("{value}\n")).unwrap();
            }
        }
        let l1 = Geometry { bytes: 48 << 10, ways: 12, line_bytes: 64 };
        assert_eq!([1, 2].map(|level| data_cache(folder.path(), level)), [Some(l1), None]);
    }
}
