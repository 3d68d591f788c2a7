//! The topology that Linux shows under `/sys/devices`. Containers hide parts of it, so every file
//! is optional: with none at all, each CPU is a core of one package.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::cpu::{Cache, Cpu};
use super::kinds::{self, Rating};
use super::raw::{CoreName, RawTopology, number_cores};
use crate::{Error, parse_cpu_list};

/// The files that list the CPUs in a CPU's package, die, cluster and core.
const DOMAINS: [&str; 4] =
    ["core_siblings_list", "die_cpus_list", "cluster_cpus_list", "thread_siblings_list"];

pub fn read_machine(devices: &Path, allowed: &[usize]) -> Result<RawTopology, Error> {
    let nodes = numbered(&devices.join("system/node"), "node").into_iter();
    let nodes = nodes.map(|(node, folder)| Ok((node, cpu_list(&folder.join("cpulist"))?)));
    let nodes = nodes.collect::<Result<Vec<_>, Error>>()?;

    // CPUs outside the mask are read too, since they show where core ids repeat.
    let mut ids = BTreeSet::from_iter(cpu_list(&devices.join("system/cpu/online"))?);
    ids.extend(allowed);
    let kinds = core_kinds(devices, &ids)?;

    let (mut raw, mut cpus) = (RawTopology::new("sysfs"), Vec::new());
    for id in ids {
        let folder = devices.join(format!("system/cpu/cpu{id}"));
        let file = |name: &str| folder.join("topology").join(name);
        let caches = caches(&folder.join("cache"))?;
        let node = nodes.iter().find(|(_, cpus)| cpus.contains(&id));
        let first_cpu = cpu_list(&file("thread_siblings_list"))?.first().copied().unwrap_or(id);

        let mut domains = vec![vec![id]];
        for name in DOMAINS {
            domains.push(cpu_list(&file(name))?);
        }
        domains.extend(node.map(|(_, cpus)| cpus.clone()));
        domains.extend(caches.iter().map(|cache| cache.cpus.clone()));

        let cpu = Cpu {
            package: number(&file("physical_package_id")).unwrap_or(0),
            numa: node.map_or(0, |&(node, _)| node),
            kind: kinds[&id],
            path: path_through(domains),
            ..Cpu::alone(id)
        };
        cpus.push((cpu, CoreName { id: number(&file("core_id")).unwrap_or(first_cpu), first_cpu }));
        raw.caches.extend(caches);
    }
    raw.cpus = number_cores(cpus);
    raw.cpus.retain(|cpu| allowed.contains(&cpu.id));
    Ok(raw)
}

/// The kind of each CPU. Arm rates its cores by capacity, and Intel lists its slower ones.
fn core_kinds(devices: &Path, ids: &BTreeSet<usize>) -> Result<BTreeMap<usize, usize>, Error> {
    let atoms = cpu_list(&devices.join("cpu_atom/cpus"))?;
    let capacity = |id| number(&devices.join(format!("system/cpu/cpu{id}/cpu_capacity")));
    let cpus = ids.iter().map(|&id| (atoms.contains(&id), Reverse(capacity(id).unwrap_or(0)), id));
    let fastest_first = BTreeSet::from_iter(cpus);
    let ratings = fastest_first.iter().map(|&(is_atom, Reverse(capacity), _)| Rating {
        design: is_atom.then(|| "atom".to_owned()),
        speeds: [Some(capacity), None, None],
    });
    let kinds = kinds::number(&Vec::from_iter(ratings));
    Ok(fastest_first.iter().map(|&(.., id)| id).zip(kinds).collect())
}

/// A CPU's path in the tree that nested sets of CPUs make. A branch has the number of its first CPU.
fn path_through(mut domains: Vec<Vec<usize>>) -> Vec<usize> {
    domains.sort_by_key(|cpus| Reverse(cpus.len()));
    domains.iter().filter_map(|cpus| cpus.first().copied()).collect()
}

fn caches(folder: &Path) -> Result<Vec<Cache>, Error> {
    let mut caches = Vec::new();
    for (_, cache) in numbered(folder, "index") {
        let holds_data = text(&cache.join("type")).is_some_and(|kind| kind != "Instruction");
        let size = text(&cache.join("size"));
        let bytes =
            size.and_then(|size| size.strip_suffix('K')?.parse::<usize>().ok()?.checked_mul(1024));
        if holds_data && let Some(level) = number(&cache.join("level")) {
            let cpus = cpu_list(&cache.join("shared_cpu_list"))?;
            caches.push(Cache { level, cpus, bytes: bytes.unwrap_or(0) });
        }
    }
    Ok(caches)
}

/// The entries of `folder` that are named `prefix` and a number, in numerical order.
fn numbered(folder: &Path, prefix: &str) -> Vec<(usize, PathBuf)> {
    let entries = folder.read_dir().into_iter().flatten().flatten().filter_map(|entry| {
        Some((entry.file_name().to_str()?.strip_prefix(prefix)?.parse().ok()?, entry.path()))
    });
    let mut entries: Vec<_> = entries.collect();
    entries.sort();
    entries
}

fn text(file: &Path) -> Option<String> {
    Some(std::fs::read_to_string(file).ok()?.trim().to_owned()).filter(|text| !text.is_empty())
}

/// `None` also for -1, by which the kernel means unknown.
fn number(file: &Path) -> Option<usize> {
    text(file)?.parse().ok()
}

fn cpu_list(file: &Path) -> Result<Vec<usize>, Error> {
    let cpus = text(file).map_or(Ok(Vec::new()), |list| parse_cpu_list(&list));
    cpus.map_err(|cause| Error::Topology(format!("{}: {cause}", file.display())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::FakeRoot;
    use crate::{Placement, Places, Policy, Topology};

    /// Two packages of two dies, each die with a NUMA node, an L3 and two cores of two threads.
    /// Core numbers start again on each die.
    fn server() -> FakeRoot {
        let root = FakeRoot::new();
        root.write("system/node/node9/cpulist", "");
        root.write("system/cpu/online", "0-15");
        for id in 0..16 {
            let core = id % 8;
            let cpus_of = |cores: usize| {
                let (first, last) = (core / cores * cores, core / cores * cores + cores - 1);
                format!("{first}-{last},{}-{}", first + 8, last + 8)
            };
            let write = |file: &str, line| root.write(format!("system/cpu/cpu{id}/{file}"), line);
            root.write(format!("system/node/node{}/cpulist", core / 2), cpus_of(2));
            write("topology/physical_package_id", (core / 4).to_string());
            write("topology/core_id", (core % 2).to_string());
            write("topology/core_siblings_list", cpus_of(4));
            write("topology/thread_siblings_list", cpus_of(1));
            let caches = [(1, "Data", 48, 1), (1, "Instruction", 32, 1), (3, "Unified", 4096, 2)];
            for (index, (level, kind, size, cores)) in caches.into_iter().enumerate() {
                write(&format!("cache/index{index}/level"), level.to_string());
                write(&format!("cache/index{index}/type"), kind.to_owned());
                write(&format!("cache/index{index}/size"), format!("{size}K"));
                write(&format!("cache/index{index}/shared_cpu_list"), cpus_of(cores));
            }
        }
        root
    }

    fn read(root: &FakeRoot, allowed: &str) -> Result<Topology, Error> {
        Topology::from_raw(read_machine(root.path(), &parse_cpu_list(allowed)?)?, |_| true)
    }

    #[test]
    fn reads_a_server() {
        let topology = read(&server(), "0-15").unwrap();
        assert_eq!((topology.packages(), topology.numa_nodes(), topology.cores()), (2, 4, 8));
        assert_eq!((topology.caches().len(), topology.last_level_cache_bytes()), (12, 16 << 20));
        assert_eq!(topology.caches()[0], Cache { level: 1, cpus: vec![0, 8], bytes: 48 << 10 });
        let spread = Placement::new(&topology, Policy::Distrib, 4).unwrap();
        assert_eq!(spread.cpus().unwrap(), [0, 2, 4, 6]);
        assert_eq!(spread.cache_groups(), [[0], [1], [2], [3]]);
    }

    #[test]
    fn dies_come_before_core_ids_even_where_the_mask_hides_the_repeats() {
        let ids = |allowed| read(&server(), allowed).unwrap().cpus.into_iter().map(|cpu| cpu.id);
        assert!(ids("0-15").eq([0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15]));
        assert!(ids("1,2").eq([1, 2]));
    }

    #[test]
    fn stays_inside_the_mask() {
        let topology = read(&server(), "6,7,14").unwrap();
        let seen = topology.cpus().iter().map(|cpu| (cpu.id, cpu.core, cpu.numa, cpu.l3));
        assert!(seen.eq([(6, 0, 3, Some(0)), (14, 0, 3, Some(0)), (7, 1, 3, Some(0))]));
        assert_eq!(topology.last_level_cache_bytes(), 4 << 20);
    }

    #[test]
    fn ranks_kinds_of_core() {
        let kinds = |root| read(root, "0-2").unwrap().cpus.into_iter().map(|cpu| cpu.kind);
        let (intel, arm) = (FakeRoot::new(), FakeRoot::new());
        intel.write("cpu_atom/cpus", "1-2");
        assert!(kinds(&intel).eq([0, 1, 1]));
        for (id, capacity) in [400, 1024, 800].into_iter().enumerate() {
            arm.write(format!("system/cpu/cpu{id}/cpu_capacity"), capacity);
        }
        assert!(kinds(&arm).eq([2, 0, 1]));
        arm.write("system/cpu/cpu2/cpu_capacity", 1007);
        assert!(kinds(&arm).eq([1, 0, 0]));
    }

    #[test]
    fn a_cache_of_unknown_size_is_still_shared() {
        let root = server();
        for id in 0..16 {
            let size = format!("system/cpu/cpu{id}/cache/index2/size");
            std::fs::remove_file(root.path().join(size)).unwrap();
        }
        let topology = read(&root, "0-15").unwrap();
        let places = "ll_caches".parse::<Places>().unwrap().on(&topology).unwrap();
        assert!(places.iter().map(Vec::len).eq([4; 4]));
        let placement = Placement::new(&topology, Policy::Balanced, 4).unwrap();
        assert_eq!(placement.cache_groups(), [[0, 1], [2, 3]]);
        assert_eq!((placement.caches().l3, topology.last_level_cache_bytes()), (0, 0));
    }

    #[test]
    fn missing_files_are_tolerated_and_garbled_ones_named() {
        let root = FakeRoot::new();
        root.write("system/cpu/cpu0/topology/physical_package_id", -1);
        let flat = read(&root, "0,2000").unwrap();
        assert_eq!((flat.packages(), flat.cores(), flat.last_level_cache_bytes()), (1, 2, 0));
        root.write("system/node/node0/cpulist", "0-");
        assert!(read(&root, "0").unwrap_err().to_string().contains("node0/cpulist"));
    }

    #[test]
    #[cfg(all(feature = "hwloc", target_os = "linux"))]
    fn agrees_with_hwloc_on_this_machine() {
        let sysfs =
            read_machine(Path::new("/sys/devices"), &crate::system::allowed_cpus()).unwrap();
        let (sysfs, hwloc) =
            (Topology::from_raw(sysfs, |_| true).unwrap(), Topology::detect().unwrap());
        let places = |cpu: &Cpu| (cpu.id, cpu.core, cpu.l3);
        assert!(sysfs.cpus().iter().map(places).eq(hwloc.cpus().iter().map(places)));
        assert_eq!(sysfs.caches(), hwloc.caches());
    }
}
