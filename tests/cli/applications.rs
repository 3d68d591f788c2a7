//! `vortex` and `airfoil`.

use std::f64::consts::TAU;
use std::fs;

use itertools::{Itertools, iproduct};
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
        format!("vortex --model rings,ring,tangle --size 4000 --steps 0 --isa auto,scalar {ONCE}");
    for record in manycore(".", &arguments).exits(0).records() {
        assert!((1e-6..2e-3).contains(&metric(&record, "velocity_error")), "{record}");
        assert!(metric(&record, "interactions") < 0.5 * 4000.0 * 4000.0);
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
fn rings_leapfrog_without_growing_in_steps_of_any_length() {
    let vortex = |options: &str| manycore(".", &format!("vortex --threads 1 {options} {ONCE}"));
    // The fastest wave turns by 0.64 radians in a default step, and by 15.9 in the long ones.
    for (options, substeps) in [("--steps 600", 600.0), ("--steps 4 --dt -0.25", 64.0)] {
        let record = vortex(&format!("--size 320 {options}")).exits(0).records().remove(0);
        assert_eq!([metric(&record, "elements"), metric(&record, "substeps")], [320.0, substeps]);
        assert!(metric(&record, "ring_tilt") < 0.01, "{record}");
    }
    vortex("--size 100 --core 0").exits(0);
    vortex("--size 320 --dt 100").refuses("lower --dt");
}

#[test]
fn rings_that_break_up_fail_their_check() {
    let arguments = format!("vortex --size 101 --core 0.2 --theta 1 --dt 0.2 --threads 1 {ONCE}");
    let vortex = |steps: f64| manycore(".", &format!("{arguments} --steps {steps}")).exits(1);
    let broken = vortex(400.0);
    let step = metric(&broken.records()[0], "broke_up_in_step");
    assert!(broken.stderr.contains(&format!("broke up in step {step},")), "{}", broken.stderr);
    assert!(vortex(step - 1.0).stderr.contains("no longer round"));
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
    let stalled = airfoil("--tolerance 1e-30").exits(3);
    assert!(stalled.stderr.contains("rounding allows no less"), "{}", stalled.stderr);
    assert!(metric(&stalled.records()[0], "stalled_since") < 20_000.0);

    let blown = airfoil("--mach 20,0.5 --angle 60 --iterations 20").exits(3);
    let [failed, _] = blown.records().try_into().unwrap();
    let (iteration, node) = (metric(&failed, "iterations"), metric(&failed, "blown_up_node"));
    assert!(blown.stderr.contains(&format!("blew up in iteration {iteration}:")));
    assert!(blown.stderr.contains(&format!("at node {node} ")));
    let table =
        manycore(".", "airfoil --size 200 --mach 20 --angle 60 --repeats 1").exits(3).stdout;
    assert!(table.contains(" unsolved ") && !table.contains(" ok "), "{table}");
}

/// A Joukowski section in rings of cells, whose inner nodes are shaken.
#[derive(Clone, Copy)]
struct Wing {
    /// That of the circle which is mapped. It gives the thickness and the camber.
    centre: [f64; 2],
    around: usize,
    rings: usize,
    /// The far field's radius over the circle's.
    far: f64,
    /// In cells.
    shake: f64,
    /// The share of the cells that stay quadrangles.
    quadrangles: f64,
    place: fn([f64; 2]) -> [f64; 3],
}

const WING: Wing = Wing {
    centre: [-0.1, 0.0],
    around: 32,
    rings: 10,
    far: 30.0,
    shake: 0.4,
    quadrangles: 0.0,
    place: |[x, y]| [x, y, 0.0],
};

impl Wing {
    fn gmsh(self) -> String {
        let Self { centre: [left, up], around, rings, .. } = self;
        let mut state = around as u64;
        let mut random = || {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 40) as f64 / f64::from(1 << 24)
        };
        let nodes = iproduct!(0..rings, 0..around).map(|(ring, step)| {
            let shake = if ring % (rings - 1) == 0 { 0.0 } else { self.shake };
            let [ring, step] = [ring, step].map(|at| at as f64 + shake * (random() - 0.5));
            let radius = (1.0 - left).hypot(up) * self.far.powf(ring / (rings - 1) as f64);
            let angle = TAU * step / around as f64 - up.atan2(1.0 - left);
            let [x, y] = [left + radius * angle.cos(), up + radius * angle.sin()];
            let inverse = 0.9 / (x * x + y * y);
            (self.place)([x + x * inverse, y - y * inverse]).iter().join(" ")
        });
        let nodes = nodes.collect_vec();
        let cells = iproduct!(0..rings - 1, 0..around).flat_map(|(ring, step)| {
            let mut corners = [[0, 0], [1, 0], [1, 1], [0, 1]]
                .map(|[out, on]| (ring + out) * around + (step + on) % around + 1);
            corners.rotate_left((4.0 * random()) as usize);
            let [a, b, c, d] = corners;
            match random() < self.quadrangles {
                true => vec![format!("3 0 {a} {b} {c} {d}")],
                false => vec![format!("2 0 {a} {b} {c}"), format!("2 0 {a} {c} {d}")],
            }
        });
        let [nodes, cells] = [nodes, cells.collect()].map(|rows| {
            let lines = rows.iter().zip(1..).map(|(row, tag)| format!("{tag} {row}\n"));
            format!("{}\n{}", rows.len(), lines.format(""))
        });
        format!(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}$EndNodes\n$Elements\n{cells}$EndElements\n"
        )
    }

    /// The record of a command that succeeds on this mesh.
    fn record(self, command: &str) -> Value {
        let folder = tempdir().unwrap();
        fs::write(folder.path().join("wing.msh"), self.gmsh()).unwrap();
        let arguments = format!("{command} --mesh wing.msh --threads 1 {ONCE}");
        manycore(&folder, &arguments).exits(0).records().remove(0)
    }
}

#[test]
fn the_default_flow_settles_on_varied_rough_meshes() {
    for wing in [
        WING,
        Wing { centre: [-0.03, 0.0], around: 40, far: 100.0, ..WING },
        Wing { centre: [-0.2, 0.05], around: 24, rings: 8, far: 10.0, ..WING },
        Wing { centre: [-0.08, 0.1], around: 21, rings: 14, quadrangles: 0.5, ..WING },
        Wing { centre: [-0.05, 0.04], around: 48, rings: 7, quadrangles: 1.0, ..WING },
        Wing { centre: [-0.05, 0.15], around: 30, far: 200.0, ..WING },
    ] {
        let record = wing.record("airfoil --tolerance 1e-4");
        assert!(metric(&record, "lift") > 0.0 && metric(&record, "drag") > 0.0, "{record}");
    }
}

#[test]
fn a_mesh_gives_the_same_flow_in_any_plane_of_two_axes() {
    let places: [fn([f64; 2]) -> [f64; 3]; 3] =
        [WING.place, |[x, y]| [x, 6e-17 * y, y], |[x, y]| [-3.0, x, y]];
    let lifts = places.map(|place| {
        metric(&Wing { place, quadrangles: 0.5, ..WING }.record("airfoil --iterations 20"), "lift")
    });
    assert!(lifts.iter().all_equal() && lifts[0] != 0.0, "{lifts:?}");
}

#[test]
fn the_airfoil_splits_quadrangles_and_scatter_does_not() {
    let wing = Wing { quadrangles: 1.0, ..WING };
    let edges = |command| metric(&wing.record(command), "edges") as usize;
    let (sides, cells) = (wing.around * (2 * wing.rings - 1), wing.around * (wing.rings - 1));
    assert_eq!([edges("scatter"), edges("airfoil --iterations 1")], [sides, sides + cells]);
}

#[test]
fn a_mesh_without_a_wall_is_refused() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("full.node"), "3 2 0 0\n1 0 0\n2 1 0\n3 0 1\n").unwrap();
    fs::write(folder.path().join("full.ele"), "1 3 0\n1 1 2 3\n").unwrap();
    manycore(&folder, "airfoil --mesh full.ele").refuses("there is no wall");
}

#[test]
fn a_value_may_start_with_a_minus_sign() {
    let airfoil = |options: &str| manycore(".", &format!("airfoil --size 50 {options} {ONCE}"));
    for (list, expected) in
        [("-2,0,2", &[-2.0, 0.0, 2.0][..]), ("-.5", &[-0.5]), ("-1e-1", &[-0.1])]
    {
        let records = airfoil(&format!("--iterations 1 --angle {list}")).exits(0).records();
        assert!(records.iter().map(|record| &record["params"]["angle"]).eq(expected));
    }
    airfoil("--angle --mach 0.5").refuses("a value is required for '--angle");
    airfoil("--iterations -1,2").refuses("invalid value '-1'");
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
    let record = airfoil("naca0012.msh --tolerance 1e-4 --threads 1").exits(0).records().remove(0);
    for (name, expected) in [("lift", 0.3341), ("drag", 0.0220), ("iterations", 3420.0)] {
        assert!((metric(&record, name) / expected - 1.0).abs() < 0.005, "{record}");
    }
    airfoil("4elt.graph").refuses("no triangles");
    airfoil("mixedtriquad_v41.msh").refuses("no wall");
    airfoil("box_v22.msh").refuses("flat");
}
