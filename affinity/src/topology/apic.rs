//! The dies, tiles and modules of this machine, found as LLVM's OpenMP runtime finds them: in the
//! fields of each CPU's APIC id that CPUID's leaf 0x1F lists. Only Intel's processors have that leaf.

use std::collections::BTreeMap;

use procfs_core::{CpuInfo, FromRead};

use super::cpu::{Cpu, Divisions};

/// The leaf's types for a die, a tile and a module.
const TYPES: [u32; 3] = [5, 4, 3];
/// It has fewer than this many levels.
const MOST_LEVELS: u32 = 16;

/// A level's type, and the number of low bits in an APIC id that it and those below it take.
type Field = (u32, u32);

pub fn set_divisions(cpus: &mut [Cpu]) {
    let fields = fields();
    // A large machine's kernel is slow to write this file.
    let is_divided = fields.iter().any(|(kind, _)| TYPES.contains(kind));
    let cpuinfo = is_divided.then(|| CpuInfo::from_file("/proc/cpuinfo").ok()).flatten();
    let ids = cpuinfo.as_ref().map(apic_ids).unwrap_or_default();
    for cpu in cpus {
        cpu.divisions = ids.get(&cpu.id).map(|&id| divisions(&fields, id)).unwrap_or_default();
    }
}

fn divisions(fields: &[Field], apic_id: usize) -> Divisions {
    TYPES.map(|kind| {
        let below = fields.windows(2).find(|pair| pair[1].0 == kind)?[0];
        Some(apic_id >> below.1)
    })
}

/// The APIC id of each CPU, by its number.
fn apic_ids(cpuinfo: &CpuInfo) -> BTreeMap<usize, usize> {
    let number = |at, name| cpuinfo.get_field(at, name)?.parse().ok();
    let ids = |at| number(at, "processor").zip(number(at, "apicid"));
    (0..cpuinfo.num_cores()).filter_map(ids).collect()
}

/// The fields of this processor's APIC ids, from the threads of a core upwards.
fn fields() -> Vec<Field> {
    let levels = (0..MOST_LEVELS).map_while(crate::system::topology_leaf);
    let fields = levels.map(|[eax, ecx]| (ecx >> 8 & 0xff, eax & 0x1f));
    fields.take_while(|&(kind, _)| kind != 0).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::placement::{Level, Order, Permutation};
    use crate::topology::RawTopology;
    use crate::{Bind, Placement, Places, Policy, Topology};

    /// The CPUs in `mask`, whose numbers are their APIC ids.
    fn machine(fields: &[Field], mask: u32) -> Topology {
        let cpus = (0..32).map(|id| Cpu {
            core: id >> fields[0].1,
            package: id >> fields[fields.len() - 1].1,
            divisions: divisions(fields, id),
            ..Cpu::alone(id)
        });
        let raw = RawTopology { cpus: cpus.collect(), ..RawTopology::new("sysfs") };
        Topology::from_raw(raw, |cpu| mask >> cpu.id & 1 == 1).unwrap()
    }

    /// The CPUs are those that libomp 19 chose when CPUID showed it these fields.
    #[test]
    fn dies_and_modules_are_levels_as_in_llvm() {
        for (mask, order, cpus) in [
            (u32::MAX, Order::Scatter(0), [0, 16, 8, 24, 4, 20]),
            (u32::MAX, Order::Scatter(1), [0, 8, 16, 24, 4, 12]),
            (u32::MAX, Order::Compact(2), [0, 4, 8, 12, 16, 20]),
            (u32::MAX, Order::Compact(9), [0, 16, 8, 24, 4, 20]),
            (0x00ff_00ff, Order::Compact(3), [0, 16, 4, 20, 2, 18]),
        ] {
            let server = machine(&[(1, 1), (2, 2), (3, 3), (5, 4)], mask);
            let permutation =
                Permutation { order, offset: 0, skips_cores: false, level: Level::Thread };
            let places = Places::permuted(String::new(), permutation);
            let placed = Placement::on_places(&server, &places, Bind::InTurn, 6).unwrap();
            assert_eq!(placed.cpus().unwrap(), cpus, "{order:?}");
        }
        for (mask, cpus) in [(0xff1, [0, 4, 5, 8, 9]), (0xfff, [0, 1, 2, 3, 4])] {
            let laptop = machine(&[(1, 0), (2, 2), (3, 4)], mask);
            assert_eq!(Placement::new(&laptop, Policy::Balanced, 5).unwrap().cpus().unwrap(), cpus);
        }
    }

    #[test]
    fn an_apic_id_holds_the_die_and_the_module() {
        let cpu =
            |id, apic| format!("processor\t: {id}\napicid\t\t: {apic}\ninitial apicid\t: 0\n\n");
        let cpuinfo = cpu(0, 0) + &cpu(7, 0b11_0011);
        let ids = apic_ids(&CpuInfo::from_read(cpuinfo.as_bytes()).unwrap());
        let fields = [(1, 1), (2, 3), (3, 5), (5, 6)];
        assert_eq!(divisions(&fields, ids[&7]), [Some(1), None, Some(0b110)]);
        assert_eq!(divisions(&fields[..2], ids[&7]), [None; 3]);
    }
}
