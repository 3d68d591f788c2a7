use super::*;
use crate::{Placement, Topology};

/// `assignments` are separated by semicolons.
fn read(assignments: &str) -> Result<Defaults, Error> {
    let pairs = || assignments.split(';').filter_map(|pair| pair.split_once('='));
    Defaults::read(&|asked| Some(pairs().find(|pair| pair.0 == asked)?.1.to_owned()))
}

/// On three cores of the card: CPUs 1 to 12.
fn cpus(assignments: &str, threads: usize) -> Vec<usize> {
    let machine = Topology::phi().subset(&"3c".parse().unwrap()).unwrap();
    let Defaults { policy, cpus, places, bind, .. } = read(assignments).unwrap();
    let (places, bind) = (places.unwrap_or_default(), bind.unwrap_or_default());
    let placement = match (policy, cpus) {
        (Some(policy), _) => Placement::new(&machine, policy, threads),
        (_, Some(cpus)) => Placement::explicit(&machine, &cpus, threads),
        _ => Placement::on_places(&machine, &places, bind, threads),
    };
    placement.unwrap().cpus().unwrap_or_default().to_vec()
}

#[test]
fn reads_common_settings_without_warnings() {
    let unset = Defaults::default;
    let (policy, subset) = (Some(Policy::Compact), || "32c,4t".parse().ok());
    let (cpus, wait_policy) = (Some(vec![3, 0, 2, 4]), Some(WaitPolicy::Passive));
    for (assignment, expected) in [
        ("OMP_NUM_THREADS= ", unset()),
        ("OMP_NUM_THREADS= 240 ", Defaults { threads: Some(240), ..unset() }),
        ("OMP_THREAD_LIMIT=9999", Defaults { thread_limit: Some(9999), ..unset() }),
        ("OMP_WAIT_POLICY=PASSIVE", Defaults { wait_policy, ..unset() }),
        ("KMP_AFFINITY=granularity=fine, Compact,0,0", Defaults { policy, ..unset() }),
        ("KMP_AFFINITY=gran = fine,noduplicates,compact", Defaults { policy, ..unset() }),
        ("KMP_AFFINITY=disabled", Defaults { policy: Some(Policy::None), ..unset() }),
        ("KMP_AFFINITY=proclist=[3, 0-4:2],explicit", Defaults { cpus, ..unset() }),
        ("KMP_HW_SUBSET=32Cx4T", Defaults { subset: subset(), ..unset() }),
        ("KMP_PLACE_THREADS=32c,4t", Defaults { subset: subset(), ..unset() }),
        ("KMP_HW_SUBSET=:2c,1t", Defaults { subset: Some(":2c,1t".parse().unwrap()), ..unset() }),
    ] {
        let read =
            Defaults { placement_origin: None, subset_origin: None, ..read(assignment).unwrap() };
        assert_eq!(read, expected);
    }
}

#[test]
fn a_permute_and_an_offset_order_the_cpus() {
    assert_eq!(cpus("KMP_AFFINITY=granularity=fine,compact,1,0", 5), [1, 5, 9, 2, 6]);
    assert_eq!(cpus("KMP_AFFINITY=compact,0,11", 2), [12, 1]);
    assert_eq!(cpus("KMP_AFFINITY=scatter,2,1", 2), [2, 3]);
    assert_eq!(cpus("KMP_AFFINITY=logical,1", 2), [5, 6]);
    assert_eq!(cpus("KMP_AFFINITY=physical", 2), [1, 5]);
    assert_eq!(cpus("KMP_AFFINITY=nodups,compact", 4), [1, 5, 9, 2]);
}

#[test]
fn a_proclist_has_spaces_sets_and_falling_ranges() {
    assert_eq!(cpus("KMP_AFFINITY=explicit,proclist=[1 2]", 3), [1, 2, 1]);
    assert_eq!(cpus("KMP_AFFINITY=explicit,proclist = [4-1:-1]", 4), [4, 3, 2, 1]);
    assert_eq!(cpus("KMP_AFFINITY=explicit,proclist=[3,4,{1,2}]", 6), [3, 4, 1, 3, 4, 2]);
    assert_eq!(cpus("GOMP_CPU_AFFINITY=7 1-20:5", 5), [7, 1, 6, 11, 7]);
}

#[test]
fn variables_rank_as_in_llvm() {
    let standard = "OMP_PLACES=threads;OMP_PROC_BIND=close";
    assert_eq!(cpus(&format!("KMP_AFFINITY=verbose;{standard}"), 2), [1, 2]);
    assert_eq!(cpus(&format!("GOMP_CPU_AFFINITY=4 3;{standard}"), 2), [4, 3]);
    assert_eq!(cpus(&format!("KMP_AFFINITY=scatter;GOMP_CPU_AFFINITY=?;{standard}"), 2), [1, 5]);
    assert_eq!(cpus("OMP_PLACES=threads", 2), [1, 7]);
    assert!(cpus("OMP_PLACES=threads;OMP_PROC_BIND=FALSE", 2).is_empty());
    let both = read("KMP_PLACE_THREADS=2c;KMP_HW_SUBSET=1c").unwrap();
    assert_eq!(both.subset_origin.unwrap(), "KMP_HW_SUBSET=1c");
}

#[test]
fn warns_of_each_part_that_it_ignores() {
    for (assignments, part) in [
        ("OMP_NUM_THREADS=8,2", "`2` in OMP_NUM_THREADS"),
        ("OMP_PROC_BIND=spread,close", "`close` in OMP_PROC_BIND"),
        ("KMP_AFFINITY=verbose,scatter", "`verbose`"),
        ("KMP_AFFINITY=granularity=core,scatter", "`granularity=core`"),
        ("KMP_AFFINITY=balanced,1,0", "`1`"),
        ("KMP_AFFINITY=compact,0,0,3", "`3`"),
        ("KMP_AFFINITY=proclist=[1,2],compact", "`proclist`"),
        ("KMP_HW_SUBSET=4c:intel_core,1t", "`4c:intel_core`"),
        ("KMP_PLACE_THREADS=2tiles", "`2tiles` in KMP_PLACE_THREADS"),
        ("OMP_PLACES=cores;KMP_AFFINITY=none", "OMP_PLACES is ignored: KMP_AFFINITY=none"),
    ] {
        let warnings = read(assignments).unwrap().warnings;
        assert!(matches!(&warnings[..], [only] if only.contains(part)), "{warnings:?}");
    }
}

#[test]
fn errors_name_the_variable() {
    let affinities = ["compcat", "compact,scatter", "explicit", "proclist=[1", "proclist=[]"];
    for (name, values) in [
        ("OMP_NUM_THREADS", &["0", "-1", "many", "4097"][..]),
        ("OMP_THREAD_LIMIT", &["0", "1,2"]),
        ("OMP_WAIT_POLICY", &["lazy"]),
        ("OMP_PLACES", &["{0", "core(x)"]),
        ("OMP_PROC_BIND", &["near", ",close"]),
        ("GOMP_CPU_AFFINITY", &["3-0", "0-3:0", "0,,1", "{}", "0-60000 x"]),
        ("KMP_AFFINITY", &affinities),
        ("KMP_AFFINITY", &["compact,1 0", "nodups,gran=x,compact", "proclist=[1],proclist=[2]"]),
        ("KMP_HW_SUBSET", &["4", "0c", "4q", ":", "1 2c"]),
    ] {
        for value in values {
            let message = read(&format!("{name}={value}")).unwrap_err().to_string();
            assert!(message.starts_with(&format!("{name}={value}: ")), "{message}");
        }
    }
}
