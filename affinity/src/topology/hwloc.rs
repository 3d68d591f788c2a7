//! Topologies from hwloc: this machine's, XML and synthetic.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use hwlocality::cpu::kind::CpuKind;
use hwlocality::object::TopologyObject;
use hwlocality::object::attributes::ObjectAttributes;
use hwlocality::object::types::ObjectType;
use hwlocality::topology::builder::{BuildFlags, TopologyBuilder};

use super::cpu::{Cache, Cpu, Divisions};
use super::kinds::{self, Rating};
use super::raw::{CoreName, RawTopology, number_cores};
use crate::Error;
use crate::cpu_list::CPU_LIMIT;

/// hwloc's time to build a machine grows with the square of its size.
const MAX_SYNTHETIC_CPUS: usize = 4096;
const MAX_XML_BYTES: u64 = 64 << 20;

/// `None` where hwloc fails, or where its own environment variables point it at another machine.
pub fn this_machine() -> Option<RawTopology> {
    // Without the flag, discovery visits every CPU, also those outside the inherited mask.
    let machine = whole_machine(BuildFlags::DONT_CHANGE_BINDING)?.build().ok()?;
    machine.is_this_system().then(|| convert(&machine, "hwloc"))
}

/// A builder that keeps what a cgroup forbids. Otherwise a CPU would lose its NUMA node where that
/// node's memory is not allowed.
fn whole_machine(flags: BuildFlags) -> Option<TopologyBuilder> {
    TopologyBuilder::new().with_flags(flags | BuildFlags::INCLUDE_DISALLOWED).ok()
}

pub fn from_xml(path: &Path) -> Result<RawTopology, Error> {
    let refuse = |cause: &str| Error::Topology(format!("cannot read {}: {cause}", path.display()));
    // hwlocality panics on most errors of a file that it opens itself.
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(MAX_XML_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| refuse(&error.to_string()))? as u64 > MAX_XML_BYTES {
        return Err(refuse(&format!("it is larger than {} MiB", MAX_XML_BYTES >> 20)));
    }
    let xml = String::from_utf8_lossy(&bytes);
    let machine = whole_machine(BuildFlags::empty()).and_then(|builder| {
        builder.from_xml(xml.trim_start_matches('\u{feff}')).ok()?.build().ok()
    });
    let machine = machine.ok_or_else(|| {
        refuse("it is not an XML topology that this hwloc reads; `lstopo --of xml` writes one")
    })?;
    Ok(convert(&machine, "xml"))
}

pub fn from_synthetic(description: &str) -> Result<RawTopology, Error> {
    let refuse = |cause: &str| Error::Topology(format!("bad topology `{description}`: {cause}"));
    let malformed = || refuse("expected levels such as `package:2 core:16 pu:2`");
    if synthetic_cpus(description).ok_or_else(malformed)? > MAX_SYNTHETIC_CPUS {
        return Err(refuse(&format!("it has more than {MAX_SYNTHETIC_CPUS} CPUs")));
    }
    if synthetic_indexes(description).any(|index| index >= CPU_LIMIT) {
        return Err(refuse(&format!("its indexes must be below {CPU_LIMIT}")));
    }
    let builder = TopologyBuilder::new().from_synthetic(description).map_err(|_| malformed())?;
    Ok(convert(&builder.build().map_err(|_| malformed())?, "synthetic"))
}

/// The product of the levels' counts. Attributes in `()` and memory in `[]` add no CPUs.
fn synthetic_cpus(description: &str) -> Option<usize> {
    let mut depth = 0_isize;
    let blank_brackets = |character| {
        depth += isize::from("([".contains(character)) - isize::from(")]".contains(character));
        if depth > 0 || ")]".contains(character) { ' ' } else { character }
    };
    let levels: String = description.chars().map(blank_brackets).collect();
    levels.split_whitespace().try_fold(1_usize, |cpus, level| {
        Some(cpus.saturating_mul(level.rsplit(':').next()?.parse().ok()?))
    })
}

/// The numbers in `indexes=` attributes, to whose size hwloc would grow every CPU set.
fn synthetic_indexes(description: &str) -> impl Iterator<Item = usize> {
    let lists =
        description.split("indexes=").skip(1).flat_map(|rest| rest.split([' ', ')']).next());
    let numbers = lists.flat_map(|list| list.split(|character: char| !character.is_ascii_digit()));
    numbers.filter(|digits| !digits.is_empty()).map(|digits| digits.parse().unwrap_or(usize::MAX))
}

fn convert(machine: &hwlocality::Topology, source: &'static str) -> RawTopology {
    // hwloc lists the kinds from the slowest up.
    let rated: Vec<_> = machine.cpu_kinds().into_iter().flatten().rev().collect();
    let kinds = kinds::number(&Vec::from_iter(rated.iter().map(rating)));
    let cpu = |unit: &TopologyObject| {
        let id = number(unit);
        let core = unit.first_ancestor_with_type(ObjectType::Core).unwrap_or(unit);
        let mut path: Vec<_> = lineage(unit).map(TopologyObject::sibling_rank).collect();
        path.reverse();
        let cpu = Cpu {
            package: unit.first_ancestor_with_type(ObjectType::Package).map_or(0, number),
            numa: lineage(unit).find_map(first_node).map_or(0, number),
            kind: rated.iter().position(|kind| kind.cpuset.is_set(id)).map_or(0, |at| kinds[at]),
            path,
            divisions: divisions(unit, source),
            ..Cpu::alone(id)
        };
        (cpu, CoreName { id: number(core), first_cpu: ids(core).first().copied().unwrap_or(id) })
    };
    let cache = |object: &TopologyObject| match object.attributes()? {
        ObjectAttributes::Cache(cache) if is_data_cache(object) => {
            let bytes = cache.size().map_or(0, |size| size.get().try_into().unwrap_or(usize::MAX));
            Some(Cache { level: cache.depth(), cpus: ids(object), bytes })
        }
        _ => None,
    };
    let mut cpus = number_cores(machine.objects_with_type(ObjectType::PU).map(cpu).collect());
    cpus.retain(|cpu| machine.allowed_cpuset().is_set(cpu.id));
    let caches = machine.normal_objects().filter_map(cache).collect();
    // hwloc makes up a size for a synthetic machine.
    let memory_bytes =
        Some(machine.root_object().total_memory()).filter(|&bytes| bytes > 0 && source == "xml");
    RawTopology { cpus, caches, memory_bytes, source }
}

fn rating(kind: &CpuKind) -> Rating {
    let info = |name: &str| {
        let info = kind.infos.iter().find(|info| info.name().to_str() == Ok(name))?;
        info.value().to_str().ok()
    };
    let speeds = ["LinuxCapacity", "FrequencyBaseMHz", "FrequencyMaxMHz"];
    Rating {
        design: info("CoreType").or(info("CPUPart")).map(str::to_owned),
        speeds: speeds.map(|name| info(name)?.parse().ok()),
    }
}

/// A CPU's die, tile and module. LLVM's runtime sees none on AMD's and Arm's processors, whatever
/// Linux calls a die there.
fn divisions(unit: &TopologyObject, source: &str) -> Divisions {
    let is_intel = lineage(unit).any(|part| part.info("CPUVendor") == Some(c"GenuineIntel"));
    let group = |name| lineage(unit).find(|part| part.subtype() == Some(name));
    let parts = [unit.first_ancestor_with_type(ObjectType::Die), group(c"Tile"), group(c"Module")];
    parts.map(|part| Some(part.filter(|_| is_intel || source == "synthetic")?.logical_index()))
}

/// Leaves out a Knights Landing's MCDRAM in cache mode, which hwloc shows as an L3.
fn is_data_cache(object: &TopologyObject) -> bool {
    object.object_type().is_cpu_data_cache() && object.subtype() != Some(c"MemorySideCache")
}

/// The lowest of the NUMA nodes at `object`. Those after it hold memory of other kinds, as MCDRAM.
fn first_node(object: &TopologyObject) -> Option<&TopologyObject> {
    object.memory_children().min_by_key(|node| number(node))
}

fn lineage(object: &TopologyObject) -> impl Iterator<Item = &TopologyObject> {
    std::iter::once(object).chain(object.ancestors())
}

/// The system's number for an object, or hwloc's own where the system gives none.
fn number(object: &TopologyObject) -> usize {
    object.os_index().unwrap_or(object.logical_index())
}

fn ids(object: &TopologyObject) -> Vec<usize> {
    object.cpuset().map_or_else(Vec::new, |cpus| cpus.iter_set().map(usize::from).collect())
}

#[cfg(test)]
mod tests {
    use crate::Topology;
    use crate::testing::FakeRoot;

    #[test]
    fn reads_a_synthetic_machine() {
        let description = "pack:2 l3:2(size=16MiB) [numa(memory=8GiB)] core:3 pu:2";
        let topology = Topology::from_synthetic(description).unwrap();
        assert_eq!((topology.packages(), topology.numa_nodes(), topology.cores()), (2, 4, 12));
        assert_eq!(topology.last_level_cache_bytes(), 64 << 20);
        let last = &topology.cpus()[23];
        assert_eq!((last.id, last.core, last.package, last.numa, last.l3), (23, 11, 1, 3, Some(3)));
    }

    fn public_machine(name: &str) -> Topology {
        let data = std::env::var("MANYCORE_TEST_DATA").unwrap();
        Topology::from_xml(format!("{data}/topologies/{name}.xml")).unwrap()
    }

    #[test]
    #[ignore = "needs MANYCORE_TEST_DATA"]
    fn a_die_is_filled_before_the_next() {
        let opteron = public_machine("opteron-4s2n6c");
        assert!(opteron.cpus().iter().map(|cpu| cpu.id).eq(0..48));
        let part = opteron.subset(&"1s,6c".parse().unwrap()).unwrap();
        assert!(part.cpus().iter().map(|cpu| cpu.id).eq(0..6));
    }

    #[test]
    #[ignore = "needs MANYCORE_TEST_DATA"]
    fn a_cpu_keeps_a_node_whose_memory_is_not_allowed() {
        let machine = public_machine("cpuset-8s-10of16");
        assert!(machine.cpus().iter().map(|cpu| cpu.id).eq([0, 1, 2, 3, 5, 6, 12, 13, 14, 15]));
        assert!(machine.cpus().iter().all(|cpu| cpu.numa == cpu.id / 2));
    }

    #[test]
    #[ignore = "needs MANYCORE_TEST_DATA"]
    fn real_machines_have_their_kinds_of_core_and_only_intels_have_dies() {
        let gb10 = public_machine("../machines/gb10-20c");
        assert!(gb10.cpus().iter().all(|cpu| cpu.kind == usize::from(cpu.id % 10 < 5)));
        assert_eq!(public_machine("hybrid-i7-1370p-6p8e").core_kinds(), 2);
        let epyc = public_machine("../machines/epyc-9654-2s96c2t");
        assert!(epyc.cpus().iter().all(|cpu| cpu.divisions == [None; 3]));
    }

    /// Four cores under an L3 with these attributes, and then `rest`.
    fn described(l3: &str, rest: &str) -> Topology {
        let object = |kind: &str, cpus: usize, attributes: &str, inside: &str| {
            let sets = format!(r#"cpuset="{cpus:#x}" complete_cpuset="{cpus:#x}""#);
            let nodes = r#"nodeset="0x1" complete_nodeset="0x1""#;
            format!(r#"<object type="{kind}" {sets} {nodes} {attributes}>{inside}</object>"#)
        };
        let cpus = [0, 1, 2, 3].map(|id| object("PU", 1 << id, &format!(r#"os_index="{id}""#), ""));
        let cache = object("L3Cache", 15, &format!(r#"depth="3" {l3}"#), &cpus.concat());
        let node = object("NUMANode", 15, r#"os_index="0""#, "");
        let (root, machine) = (FakeRoot::new(), object("Machine", 15, "", &(node + &cache)));
        root.write("a.xml", format!(r#"<topology version="2.0">{machine}{rest}</topology>"#));
        Topology::from_xml(root.path().join("a.xml")).unwrap()
    }

    #[test]
    fn an_l3_needs_no_size_but_memory_is_none() {
        let unsized_l3 = described(r#"cache_size="0""#, "");
        assert!(unsized_l3.cpus().iter().all(|cpu| cpu.l3 == Some(0)));
        assert_eq!(unsized_l3.last_level_cache_bytes(), 0);
        assert_eq!(described(r#"cache_size="4096" subtype="MemorySideCache""#, "").caches(), []);
    }

    #[test]
    fn cores_that_are_rated_nearly_alike_are_of_one_kind() {
        let kinds = [700, 715, 1000, 1024].into_iter().zip(0..).map(|(capacity, id)| {
            let info = format!(r#"<info name="LinuxCapacity" value="{capacity}"/>"#);
            format!(r#"<cpukind cpuset="{:#x}" forced_efficiency="{id}">{info}</cpukind>"#, 1 << id)
        });
        let machine = described("", &String::from_iter(kinds));
        assert!(machine.cpus().iter().map(|cpu| cpu.kind).eq([1, 1, 0, 0]));
    }

    #[test]
    fn refuses_malformed_and_huge_machines() {
        let malformed = ["", "fie", "core:0 pu:1", "pu:2 core:2", "core:2\0"];
        for description in
            malformed.into_iter().chain(["999 999 999", "pu:2(indexes=0,4000000000)"])
        {
            let message = Topology::from_synthetic(description).unwrap_err().to_string();
            assert!(message.starts_with("bad topology"), "{message}");
        }
        let root = FakeRoot::new();
        root.write("cut.xml", "<?xml version=\"1.0\"?>\n<topology version=\"2.0\"><object");
        root.write("folder/blank.xml", "");
        for file in ["cut.xml", "absent.xml", "folder", "folder/blank.xml", "/dev/zero"] {
            let message = Topology::from_xml(root.path().join(file)).unwrap_err().to_string();
            assert!(message.contains(file), "{message}");
        }
    }
}
