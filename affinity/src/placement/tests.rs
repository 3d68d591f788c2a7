use super::*;

fn on_phi(policy: Policy, threads: usize) -> Placement {
    Placement::new(&Topology::phi(), policy, threads).unwrap()
}

#[test]
fn policies_differ_as_documented() {
    let two_cores = Topology::phi().subset(&"2c".parse().unwrap()).unwrap();
    let cpus = |policy| Placement::new(&two_cores, policy, 4).unwrap().cpus;
    assert_eq!(cpus(Policy::Compact).unwrap(), [1, 2, 3, 4]);
    assert_eq!(cpus(Policy::Scatter).unwrap(), [1, 5, 2, 6]);
    assert_eq!(cpus(Policy::Balanced).unwrap(), [1, 2, 5, 6]);
    assert_eq!(cpus(Policy::Distrib).unwrap(), [1, 3, 5, 7]);
    assert_eq!(cpus(Policy::None), None);
}

#[test]
fn every_policy_fills_the_machine_before_it_oversubscribes() {
    for &policy in Policy::ALL {
        assert_eq!(policy.to_string().parse(), Ok(policy));
        assert!((1..=240).all(|threads| !on_phi(policy, threads).is_oversubscribed()), "{policy}");
        assert!(on_phi(policy, 241).is_oversubscribed());
        assert_eq!(on_phi(policy, MAX_THREADS).cache_groups()[0].len(), MAX_THREADS);
        for threads in [0, MAX_THREADS + 1, usize::MAX] {
            assert!(Placement::new(&Topology::phi(), policy, threads).is_err());
        }
    }
}

#[test]
fn explicit_lists_wrap_and_stay_on_the_machine() {
    let phi = Topology::phi();
    let placement = Placement::explicit(&phi, &[9, 3], 3).unwrap();
    assert_eq!(placement.cpus().unwrap(), [9, 3, 9]);
    assert!(placement.is_oversubscribed());
    let refusal = Placement::explicit(&phi, &[0, 240], 1).unwrap_err();
    assert_eq!(refusal.to_string(), "CPU 240 is not among those allowed: 0-239");
    assert!(Placement::explicit(&phi, &[], 1).is_err());
    assert!(Placement::explicit(&phi, &[0], 0).is_err());
}

#[test]
fn threads_on_one_core_divide_its_caches() {
    let share = |ways: usize| CacheShare {
        l1: (32 << 10) / ways,
        l2: (512 << 10) / ways,
        l3: 0,
        known_levels: 2,
    };
    assert_eq!(on_phi(Policy::Scatter, 60).caches(), share(1));
    assert_eq!(on_phi(Policy::Scatter, 61).caches(), share(2));
    assert_eq!(on_phi(Policy::None, 120).caches(), share(2));
    assert_eq!(on_phi(Policy::Compact, 60).caches(), share(4));
    assert_eq!(on_phi(Policy::Compact, 1000).caches(), share(4));
}

#[cfg(feature = "hwloc")]
mod with_hwloc {
    use std::path::PathBuf;

    use hwlocality::object::depth::NormalDepth;
    use hwlocality::topology::DistributeFlags;
    use hwlocality::topology::builder::TopologyBuilder;

    use super::*;

    fn data_files(folder: &str, extension: &str) -> Vec<PathBuf> {
        let data = PathBuf::from(std::env::var_os("MANYCORE_TEST_DATA").unwrap());
        let files = data.join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
        let files: Vec<_> =
            files.filter(|file| file.extension().is_some_and(|end| end == extension)).collect();
        assert!(!files.is_empty());
        files
    }

    fn assert_distrib_matches(topology: &Topology, builder: TopologyBuilder, name: &str) {
        let machine = builder.build().unwrap();
        let (roots, flags) = ([machine.root_object()], DistributeFlags::empty());
        for threads in 1..=topology.cpus().len() + 9 {
            let sets = machine.distribute_items(&roots, threads, NormalDepth::MAX, flags).unwrap();
            let expected: Vec<usize> =
                sets.iter().map(|set| set.first_set().unwrap().into()).collect();
            let placement = Placement::new(topology, Policy::Distrib, threads).unwrap();
            assert_eq!(placement.cpus().unwrap(), expected, "{threads} threads on {name}");
        }
    }

    #[test]
    fn groups_follow_l3_caches_or_else_packages() {
        let scatter = |description| {
            let topology = Topology::from_synthetic(description).unwrap();
            Placement::new(&topology, Policy::Scatter, 6).unwrap()
        };
        let sliced = scatter("pack:2 l3:2(size=8MiB) core:2 pu:1");
        assert_eq!(sliced.cache_groups(), [vec![0, 2], vec![1, 3], vec![4], vec![5]]);
        assert_eq!(sliced.caches().l3, 8 << 20);
        assert_eq!(scatter("pack:2 core:4 pu:1").cache_groups(), [[0, 2, 4], [1, 3, 5]]);
    }

    #[test]
    fn dies_are_places_and_scatter_takes_them_in_turn() {
        let server = Topology::from_synthetic("pack:2 die:2 core:2 pu:2").unwrap();
        let scatter = Placement::new(&server, Policy::Scatter, 5).unwrap();
        assert_eq!(scatter.cpus().unwrap(), [0, 8, 4, 12, 2]);
        let dice = Placement::on_places(&server, &"dice".parse().unwrap(), Bind::Close, 3).unwrap();
        assert_eq!(dice.cpus().unwrap(), [0, 4, 8]);
    }

    #[test]
    fn a_thread_has_a_node_unless_it_can_move_between_them() {
        let server = Topology::from_synthetic("pack:2 numa:2 core:2 pu:2").unwrap();
        let scatter = Placement::new(&server, Policy::Scatter, 3).unwrap();
        assert_eq!(scatter.nodes(), [0, 2]);
        assert_eq!([0, 1, 2].map(|thread| scatter.node_of(thread)), [0, 2, 0].map(Some));
        let free = Placement::new(&server, Policy::None, 3).unwrap();
        assert_eq!((free.nodes(), free.node_of(0)), (&[0, 1, 2, 3][..], None));
        assert_eq!(on_phi(Policy::None, 3).node_of(2), Some(0));
    }

    #[test]
    fn distrib_is_hwlocs_on_synthetic_machines() {
        for description in ["pack:2 numa:2 l3:3 core:4 pu:2", "pack:3 core:5 pu:1"] {
            let builder = TopologyBuilder::new().from_synthetic(description).unwrap();
            assert_distrib_matches(
                &Topology::from_synthetic(description).unwrap(),
                builder,
                description,
            );
        }
    }

    #[test]
    #[ignore = "needs MANYCORE_TEST_DATA"]
    fn distrib_is_hwlocs_on_real_machines() {
        for file in data_files("topologies", "xml") {
            let builder = || TopologyBuilder::new().from_xml_file(&file).unwrap();
            let name = file.to_string_lossy();
            assert_distrib_matches(&Topology::from_xml(&file).unwrap(), builder(), &name);
            if name.contains("knc-synthetic") {
                assert_distrib_matches(&Topology::phi(), builder(), "phi");
            }
        }
    }

    #[test]
    #[ignore = "needs MANYCORE_TEST_DATA"]
    fn placements_are_those_of_llvms_runtime() {
        for file in data_files("placements", "csv") {
            let name = file.file_stem().unwrap().to_string_lossy();
            let xml = file.with_file_name(format!("../topologies/{name}.xml"));
            let mut topologies = vec![Topology::from_xml(xml).unwrap()];
            topologies.extend(name.contains("knc-synthetic").then(Topology::phi));

            let table = std::fs::read_to_string(&file).unwrap();
            let rows: Vec<Vec<_>> =
                table.lines().skip(1).map(|row| row.split(',').collect()).collect();
            assert!(!rows.is_empty());
            for case in rows.chunk_by(|a, b| a[..2] == b[..2]) {
                let (policy, threads) = (case[0][0].parse().unwrap(), case[0][1].parse().unwrap());
                let expected: Vec<usize> = case.iter().map(|row| row[3].parse().unwrap()).collect();
                for topology in &topologies {
                    let placement = Placement::new(topology, policy, threads).unwrap();
                    assert_eq!(placement.cpus().unwrap(), expected, "{policy} {threads} on {name}");
                }
            }
        }
    }
}
