//! The programs on the tree and on the mesh, across ranks.

use tempfile::tempdir;

use super::{ONCE, assert_agrees, mpirun};
use crate::common::{Ends, manycore};

#[test]
fn filaments_and_flows_agree_with_one_process() {
    let folder = tempdir().unwrap();
    assert_agrees(
        folder.path(),
        "vortex --model tangle --size 510 --steps 2 --theta 0 --core 0.2 --dt 0.4",
    );
    assert_agrees(folder.path(), "airfoil --size 400 --iterations 4 --variant rcm+lexicographic");
}

#[test]
fn ranks_without_a_filament_split_a_step_as_the_others_do() {
    let arguments = format!("vortex {ONCE} --size 320 --steps 1 --dt 0.1 --threads 1");
    assert_eq!(mpirun(3, ".", &arguments).exits(0).records()[0]["metrics"]["substeps"], 7);
}

#[test]
fn a_stall_ends_the_run_on_all_ranks() {
    let arguments = format!("airfoil {ONCE} --size 32 --tolerance 1e-30 --threads 1");
    assert!(mpirun(2, ".", &arguments).exits(3).stderr.contains("has stalled"));
}

#[test]
fn essential_clusters_keep_the_velocities_within_their_error() {
    let arguments =
        format!("vortex {ONCE} --model rings,tangle --size 6,9000 --steps 1 --threads 2");
    for record in mpirun(3, ".", &arguments).exits(0).records() {
        let metrics = &record["metrics"];
        assert!(metrics["velocity_error"].as_f64() < Some(2e-3), "{record}");
        assert!(metrics["most_imported_points"].as_u64() < Some(5000), "{record}");
    }
}

#[test]
fn a_blow_up_names_the_same_node_on_any_ranks() {
    let arguments = format!("airfoil {ONCE} --size 200 --mach 20 --angle 60 --threads 1");
    let [alone, across] = [manycore(".", &arguments), mpirun(3, ".", &arguments)]
        .map(|mut command| command.exits(3).records().remove(0));
    for name in ["blown_up_node", "iterations", "nodes", "edges"] {
        assert_eq!(alone["metrics"][name], across["metrics"][name]);
    }
}
