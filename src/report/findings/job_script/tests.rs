use serde_json::json;

use super::*;
use crate::report::fixture::record;

fn on(cpus: &[usize], ranks: usize, memory: &str) -> Record {
    Record { ranks, memory: memory.into(), ..record("sort", "a", 2, 1.0).placed("compact", cpus) }
}

fn sentence(record: &Record) -> String {
    JobScript::of(record).unwrap().sentence("sort")
}

#[test]
fn the_cpus_are_listed_whatever_their_policy_is_called() {
    let lines = JobScript::of(&on(&[0, 2], 1, "local")).unwrap().lines();
    let export = "export OMP_NUM_THREADS=2 OMP_PLACES='{0}:2:2' OMP_PROC_BIND=close";
    assert_eq!(lines[..4], [Exports::unset_commands(), vec![export.into()]].concat());
}

#[test]
fn a_record_that_lacks_some_cpus_gives_no_script() {
    let partial = |lists| on(&[0, 2], 2, "local").measuring(json!({ "cpus_by_rank": lists }));
    let lacking = [partial(json!(null)), partial(json!([[0, 2]])), partial(json!([[0, 2], []]))];
    for record in lacking.iter().chain([&on(&[], 1, "local")]) {
        assert!(JobScript::of(record).is_none());
    }
}

#[test]
fn a_memory_policy_becomes_a_command_or_is_said_to_be_left_out() {
    for (policy, ending) in [
        ("local", "use these lines."),
        ("first-touch", "use these lines."),
        ("node:1", "`numactl --membind=1`."),
        ("interleave:0-1,4", "`numactl --interleave=0-1,4`."),
        ("preferred:1", "`numactl --preferred=1`."),
        ("preferred:1-2", "`numactl --preferred-many=1-2`."),
        ("interleave", "They do not set interleave memory."),
        ("node:1;ls", "They do not set node:1;ls memory."),
    ] {
        let found = sentence(&on(&[0, 2], 1, policy));
        assert!(found.ends_with(ending), "{found}");
    }
}

#[test]
fn each_rank_gets_its_own_cpus_and_nodes() {
    let metrics = json!({
        "cpus_by_rank": [[0, 2], [1, 3], [0, 2]],
        "interleaved_nodes_by_rank": [[0, 1], [2], [0, 1]],
    });
    let script = JobScript::of(&on(&[0, 2], 3, "interleave").measuring(metrics.clone())).unwrap();
    let arm = |ranks, cpu, nodes| {
        format!(
            "{ranks}) export OMP_NUM_THREADS=2 OMP_PLACES='{{{cpu}}}:2:2' OMP_PROC_BIND=close; \
             export RAYON_NUM_THREADS=2 OPENBLAS_NUM_THREADS=2 MKL_NUM_THREADS=2 BLIS_NUM_THREADS=2 \
             MKL_DYNAMIC=false; \
             exec numactl --interleave={nodes} \"$@\" ;;"
        )
    };
    assert_eq!(script.lines()[4..6], [arm("0|2", 0, "0-1"), arm("1", 1, "2")]);
    let inherited = sentence(&on(&[0, 2], 3, "node:0").measuring(metrics));
    assert!(inherited.ends_with("They do not set node:0 memory."), "{inherited}");
}
