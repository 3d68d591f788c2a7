//! `vortex` and `airfoil`.

use std::fs;

use serde_json::Value;
use tempfile::tempdir;

use crate::common::{Ends, manycore, numbers};

const ONCE: &str = "--repeats 1 --warmup 0 --json";

fn metric(record: &Value, name: &str) -> f64 {
    record["metrics"][name].as_f64().expect(name)
}

#[test]
fn every_model_is_within_the_error_of_the_defaults_with_vectors_and_without() {
    let arguments =
        format!("vortex --model rings,ring,tangle --size 1500 --steps 0 --isa auto,scalar {ONCE}");
    for record in manycore(".", &arguments).exits(0).records() {
        assert!((1e-6..2e-3).contains(&metric(&record, "velocity_error")), "{record}");
        assert!(metric(&record, "interactions") < 0.5 * 1500.0 * 1500.0);
    }
}

#[test]
fn a_ring_keeps_its_impulse_and_moves_at_its_known_speed() {
    let arguments =
        format!("vortex --model ring --size 600 --steps 3 --variant all --threads 3 {ONCE}");
    for record in manycore(".", &arguments).exits(0).records() {
        assert!((metric(&record, "ring_speed") / 0.32429 - 1.0).abs() < 0.01);
        assert!(metric(&record, "impulse_drift") < 1e-6);
    }
    let coarse = manycore(".", &format!("vortex --model ring --size 20 {ONCE}")).exits(0);
    assert!(coarse.stderr.contains("the motion is not checked"));
}

#[test]
fn the_elements_of_a_file_get_their_velocities_in_its_order() {
    let folder = tempdir().unwrap();
    let vortex = |options: &str| manycore(&folder, &format!("vortex {options} {ONCE}"));
    let velocities = |options: &str| {
        vortex(&format!("{options} --save-velocities u.txt")).exits(0);
        numbers(folder.path().join("u.txt"))
    };
    fs::write(folder.path().join("pair.csv"), "ax,ay,az,x,y,z\n0,0,0,3,0,0\n0,0,2,0,0,0\n")
        .unwrap();
    let found = velocities("--elements pair.csv --core 4 --theta 0");
    let expected = [0.0, 6.0 / (500.0 * std::f64::consts::PI), 0.0, 0.0, 0.0, 0.0];
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-15), "{found:?}");

    manycore(&folder, "generate vortex --model tangle --size 600 --save e.npy").exits(0);
    assert_eq!(velocities("--elements e.npy"), velocities("--model tangle --size 600 --steps 0"));
    // On a straight line, all velocities are rounding errors.
    let line: String =
        (0..300).map(|at| format!("{0} {0} {0} .1 .1 .1\n", 0.01 * f64::from(at))).collect();
    fs::write(folder.path().join("line.txt"), line).unwrap();
    assert!(velocities("--elements line.txt --core 0,0").iter().all(|value| value.abs() < 1e-9));

    fs::write(folder.path().join("short.txt"), "1 2 3 4 5\n6 7 8 9 0\n").unwrap();
    vortex("--elements short.txt").refuses("x y z ax ay az");
    vortex("--elements pair.csv --steps 1").refuses("--steps 0");
    vortex("--size 5").refuses("6 or more");
    vortex("--core -1").refuses("--core");
    vortex("--theta 2").refuses("--theta");
}

#[test]
fn every_order_of_a_saved_mesh_gives_the_generated_flow() {
    let folder = tempdir().unwrap();
    let airfoil =
        |options: &str| manycore(&folder, &format!("airfoil --iterations 5 {options} {ONCE}"));
    manycore(&folder, "generate airfoil --size 300 --save wing.msh").exits(0);
    let generated = airfoil("--size 300 --isa auto,scalar --threads 1").exits(0).records();
    let read = airfoil("--mesh wing.msh --variant all --threads 3").exits(0).records();
    assert_eq!(read.len(), 24);
    for record in read.iter().chain(&generated) {
        for name in ["nodes", "edges", "lift", "drag", "residual"] {
            assert!((metric(record, name) / metric(&read[0], name) - 1.0).abs() < 1e-9, "{name}");
        }
    }
    manycore(&folder, "generate scatter --size 30 --save lines.msh").exits(0);
    airfoil("--mesh lines.msh").refuses("no closed boundary");
    airfoil("--mach 0").refuses("--mach");
}

#[test]
fn a_flow_stops_at_its_tolerance_or_says_why_not() {
    let airfoil =
        |options: &str| manycore(".", &format!("airfoil --size 200 --threads 1 {options} {ONCE}"));
    let record = airfoil("--tolerance 0.1").exits(0).records().remove(0);
    assert!(metric(&record, "residual") <= 0.1);
    let fewer = format!("--tolerance 0.1 --iterations {}", metric(&record, "iterations") - 1.0);
    assert!(airfoil(&fewer).exits(3).stderr.contains("raise --iterations"));

    let blown = airfoil("--mach 20,0.5 --angle 60 --iterations 20").exits(3);
    let [failed, _] = blown.records().try_into().unwrap();
    let (iteration, node) = (metric(&failed, "iterations"), metric(&failed, "blown_up_node"));
    assert!(blown.stderr.contains(&format!("blew up in iteration {iteration}:")));
    assert!(blown.stderr.contains(&format!("at node {node} ")));
}

#[test]
fn the_report_draws_the_rings_and_the_pressure() {
    for (arguments, titles) in [
        ("vortex --size 300 --steps 1", ["vortex: filaments", "<polygon"]),
        (
            "airfoil --size 300 --iterations 3",
            ["pressure round the airfoil", "pressure along the walls"],
        ),
    ] {
        let folder = tempdir().unwrap();
        manycore(&folder, &format!("{arguments} --output run {ONCE}")).exits(0);
        manycore(&folder, "report run").exits(0);
        let page = fs::read_to_string(folder.path().join("run/report.html")).unwrap();
        assert!(titles.iter().all(|title| page.contains(title)), "{arguments}");
    }
}

#[test]
#[ignore = "needs MANYCORE_TEST_DATA"]
fn the_public_airfoil_gives_its_lift_and_drag_and_the_other_meshes_are_refused() {
    let folder = std::env::var("MANYCORE_TEST_DATA").unwrap() + "/meshes";
    let airfoil = |options: &str| manycore(&folder, &format!("airfoil --mesh {options} {ONCE}"));
    let record = airfoil("naca0012.msh --iterations 2200 --threads 1").exits(0).records().remove(0);
    for (name, expected) in [("lift", 0.3445), ("drag", 0.0223)] {
        assert!((metric(&record, name) / expected - 1.0).abs() < 0.02, "{record}");
    }
    airfoil("4elt.graph").refuses("no triangles");
    airfoil("mixedtriquad_v41.msh").refuses("quadrangles");
    airfoil("box_v22.msh").refuses("flat");
}
