//! Barnes-Hut across ranks, against one process.

use std::path::Path;

use serde_json::Value;
use tempfile::tempdir;

use super::{RANK_COUNTS, mpirun};
use crate::common::{Ends, manycore, numbers};

fn command(arguments: &str) -> String {
    let threads = if arguments.contains("--threads") { "" } else { "--threads 1" };
    format!("barnes-hut --json --repeats 1 --warmup 0 {threads} {arguments}")
}

/// The metrics of each case, all of which passed their checks.
#[track_caller]
fn run(ranks: usize, folder: impl AsRef<Path>, arguments: &str) -> Vec<Value> {
    let records = mpirun(ranks, folder, &command(arguments)).exits(0).records();
    records.into_iter().map(|record| record["metrics"].clone()).collect()
}

#[track_caller]
fn run_alone(folder: impl AsRef<Path>, arguments: &str) -> Vec<Value> {
    let records = manycore(folder, &command(arguments)).exits(0).records();
    records.into_iter().map(|record| record["metrics"].clone()).collect()
}

#[track_caller]
fn number(metrics: &Value, name: &str) -> f64 {
    metrics[name].as_f64().expect(name)
}

/// Writes `m x y z vx vy vz` for each body of a Plummer model, as `alter` leaves it.
fn write_altered(folder: &Path, count: usize, alter: impl Fn(usize, &mut [f64])) {
    manycore(folder, &format!("generate barnes-hut --size {count} --save in.txt")).exits(0);
    let mut values = numbers(folder.join("in.txt"));
    let line = |(index, body): (usize, &mut [f64])| {
        alter(index, body);
        body.iter().map(|value| format!("{value:e} ")).collect::<String>() + "\n"
    };
    let text: String = values.chunks_mut(7).enumerate().map(line).collect();
    std::fs::write(folder.join("in.txt"), text).unwrap();
}

#[test]
fn errors_and_energies_stay_near_those_of_one_process() {
    let arguments = "--size 4000 --model plummer,galaxies --steps 1";
    let alone = run_alone(".", arguments);
    for ranks in RANK_COUNTS {
        let shared = run(ranks, ".", arguments);
        assert_eq!(shared.len(), 2);
        for (shared, alone) in shared.iter().zip(&alone) {
            let ratio = |name| number(shared, name) / number(alone, name);
            assert!(ratio("force_error") <= 1.5, "{ranks} ranks: {}", ratio("force_error"));
            for name in ["total_mass", "kinetic_energy", "potential_energy"] {
                assert!((ratio(name) - 1.0).abs() < 1e-4, "{ranks} ranks: {name}");
            }
            let mut names = alone
                .as_object()
                .unwrap()
                .keys()
                .filter(|name| !["disturbed", "lost_seconds"].contains(&name.as_str()));
            assert!(names.all(|name| shared.get(name).is_some()));
        }
    }
}

#[test]
fn a_plane_through_large_cells_costs_little_accuracy() {
    let arguments = "--size 25000 --steps 0 --check-bodies 1000";
    let [shared, alone] = [run(3, ".", arguments), run_alone(".", arguments)];
    let ratio = number(&shared[0], "force_error") / number(&alone[0], "force_error");
    assert!(ratio <= 1.5, "{ratio}");
}

#[test]
fn an_accuracy_holds_across_ranks_and_with_empty_ones() {
    let arguments = "--size 2,5000 --model galaxies --steps 1 --accuracy 1e-3,1e-6 --threads 2";
    let metrics = run(3, ".", &format!("{arguments} --check-bodies 500"));
    assert_eq!(metrics.len(), 4);
    for (metrics, error) in metrics.iter().zip([1e-3, 1e-6].into_iter().cycle()) {
        assert!(number(metrics, "series_order") > 0.0 && number(metrics, "force_error") < error);
    }
}

#[test]
fn measured_work_evens_out_eight_ranks_and_then_few_bodies_move() {
    for metrics in run(8, ".", "--size 24000 --model plummer,galaxies --steps 3 --check-bodies 100")
    {
        let imbalance = number(&metrics, "rank_work_imbalance");
        assert!((1.0..=1.05).contains(&imbalance), "{imbalance}");
        let migrated = |step: usize| number(&metrics["steps"][step], "migrated_bodies");
        assert!(migrated(0) > 20_000.0 && migrated(3) < 2400.0, "{}", migrated(3));
        assert!(number(&metrics, "most_rank_bodies") < 6000.0);
        assert!(number(&metrics, "energy_drift") < 1e-3);
        assert!(number(&metrics["phase_seconds"], "essential") > 0.0);
    }
}

#[test]
fn imports_grow_more_slowly_than_the_bodies() {
    let metrics = run(2, ".", "--size 3000,24000 --steps 0 --check-bodies 100");
    let [few, many] = [0, 1].map(|case| number(&metrics[case], "most_imported_points"));
    assert!(few < many && many < 6.0 * few, "{few} {many}");
}

#[test]
fn saved_files_are_those_of_one_process() {
    let folder = tempdir().unwrap();
    let read = |name| numbers(folder.path().join(name));
    run_alone(&folder, "--size 1000 --model galaxies --steps 0 --save alone.txt");
    run(3, &folder, "--size 1000 --model galaxies --steps 0 --save start.txt");
    assert_eq!(read("start.txt"), read("alone.txt"));

    let exact = "--bodies start.txt --theta 0 --precision f64 --steps 5 --dt 0.2";
    run_alone(&folder, &format!("{exact} --save x1.txt --save-accelerations a1.txt"));
    run(3, &folder, &format!("{exact} --save x3.txt --save-accelerations a3.txt"));
    for (shared, alone) in [("x3.txt", "x1.txt"), ("a3.txt", "a1.txt")] {
        let (shared, alone) = (read(shared), read(alone));
        assert_eq!(shared.len(), alone.len());
        assert!(shared.iter().zip(alone).all(|(shared, alone)| (shared - alone).abs() < 1e-10));
    }
}

#[test]
fn every_walk_and_balancer_gives_one_result_on_any_team() {
    let options = "--walk group,body,tiled,pool --sort on,off --variant all --threads 1,5";
    let arguments = command(&format!("--size 300 --steps 2 {options}"));
    let records = mpirun(2, ".", &arguments).exits(0).records();
    assert_eq!(records.len(), 7 * 3 * 2);
    for record in &records {
        let is_twin =
            |other: &&Value| ["params", "variant"].iter().all(|key| other[key] == record[key]);
        let twin = records.iter().find(is_twin).unwrap();
        for name in ["interactions", "migrated_bodies", "sample_positions"] {
            assert_eq!(record["metrics"][name], twin["metrics"][name], "{name}");
        }
    }
}

#[test]
fn ranks_may_be_empty() {
    let metrics = run(4, ".", "--size 1,2,3,5 --variant all --threads 2 --steps 2");
    assert_eq!(metrics.len(), 12);
    assert!(metrics.iter().all(|metrics| number(metrics, "most_rank_bodies") <= 2.0));
}

#[test]
fn twins_tracers_and_a_far_outlier_get_the_right_forces() {
    let folder = tempdir().unwrap();
    write_altered(folder.path(), 1200, |index, body| match index {
        0 => body[1] = 1e23,
        _ if index % 2 == 1 => body[1..].fill(0.25),
        _ => body[0] *= f64::from(body[1] > 0.0),
    });
    let arguments = "--bodies in.txt --steps 0,2";
    for (shared, alone) in run(4, &folder, arguments).iter().zip(run_alone(&folder, arguments)) {
        assert!(number(shared, "force_error") <= 1.5 * number(&alone, "force_error"));
    }
}

#[test]
fn an_error_on_one_rank_ends_all_with_one_message() {
    let folder = tempdir().unwrap();
    let fails = |arguments: &str, cause: &str| {
        let arguments = command(&format!("--bodies in.txt {arguments}"));
        let printed = mpirun(3, &folder, &arguments).exits(2);
        assert_eq!(printed.stderr.matches(cause).count(), 1, "{}", printed.stderr);
        assert_eq!(printed.stdout, "");
    };
    write_altered(folder.path(), 300, |index, body| match index {
        0 | 299 => body[1..4].fill(9.0),
        200 => body[4] = 4e149,
        _ => (),
    });
    fails("--softening 0", "coincide, so the force between them is infinite");
    fails("--dt 1", "in step 3, the position or velocity of body 201 overflowed");
    fails("--steps 0 --save missing/out.txt", "missing");
    write_altered(folder.path(), 300, |index, body| {
        body[1] *= if index < 299 { 1.0 } else { 1e200 }
    });
    fails("", "body 300 has a value");
}

#[test]
fn imports_are_refined_where_pulls_cancel() {
    let folder = tempfile::tempdir().unwrap();
    let on_a_circle = |at: i32, mass: f64, radius: f64| {
        let (sine, cosine) = (f64::from(at) * std::f64::consts::TAU / 3000.0).sin_cos();
        format!("{mass} {} {} 0\n", radius * cosine, radius * sine)
    };
    let tracers = (0..3000).step_by(10).map(|at| on_a_circle(at, 0.0, 1e-3));
    let ring: String = (0..3000).map(|at| on_a_circle(at, 1e-3, 1.0)).chain(tracers).collect();
    for bodies in [crate::hard_inputs::rod(3001), ring] {
        std::fs::write(folder.path().join("a.txt"), bodies).unwrap();
        for ranks in RANK_COUNTS {
            mpirun(ranks, &folder, &format!("barnes-hut --bodies a.txt --steps 0 {}", super::ONCE))
                .exits(0);
        }
    }
}
