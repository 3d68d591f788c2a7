//! Published files, against figures that NumPy and SciPy computed from them.

use std::path::PathBuf;

use serde_json::Value;

use super::*;

fn files(kind: &str) -> Vec<(PathBuf, Value)> {
    let folder = PathBuf::from(std::env::var_os("MANYCORE_TEST_DATA").expect("MANYCORE_TEST_DATA"));
    let expected = std::fs::read(folder.join("expected.json")).unwrap();
    let expected: Value = serde_json::from_slice(&expected).unwrap();
    let files = expected["files"].as_array().unwrap().iter();
    let files = files.map(|file| (folder.join(file["path"].as_str().unwrap()), file.clone()));
    let files: Vec<_> = files.filter(|(path, _)| path.starts_with(folder.join(kind))).collect();
    assert!(!files.is_empty(), "expected.json lists no {kind}");
    files
}

#[track_caller]
fn assert_figure(file: &Value, name: &str, value: f64) {
    let expected = file[name].as_f64().unwrap();
    assert!((value / expected - 1.0).abs() < 1e-9, "{}: {name} is {value}", file["path"]);
}

fn norm(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(|value| value * value).sum::<f64>().sqrt()
}

#[test]
#[ignore = "needs MANYCORE_TEST_DATA"]
fn matrices_give_the_expected_figures() {
    for (path, file) in files("matrices") {
        if file["frobenius_A"].is_null() {
            let cause = if file["field"] == "complex" { "complex" } else { "not a finite number" };
            assert_refused(read_matrix(&path), cause);
            continue;
        }
        let matrix = read_matrix(&path).unwrap().value;
        assert_eq!(file["shape"], serde_json::json!([matrix.rows(), matrix.columns()]));
        assert_eq!(file["nonzeros_expanded"], matrix.nonzeros());
        let rows = rows_of(&matrix);
        let times = |x: Vec<f64>| -> Vec<f64> {
            rows.iter().map(|row| row.iter().zip(&x).map(|(a, x)| a * x).sum()).collect()
        };
        assert_figure(&file, "frobenius_A", norm(rows.concat()));
        assert_figure(&file, "norm2_A_times_ones", norm(times(vec![1.0; matrix.columns()])));
        if matrix.rows() == matrix.columns() {
            let ramp = (1..=rows.len()).map(|index| index as f64).collect();
            assert_figure(&file, "norm2_AA_times_ramp", norm(times(times(ramp))));
            assert_eq!(file["zero_diagonal"], (0..rows.len()).any(|at| rows[at][at] == 0.0));
        }
    }
}

#[test]
#[ignore = "needs MANYCORE_TEST_DATA"]
fn body_tables_give_the_expected_figures() {
    for (path, file) in files("bodies") {
        let bodies = read_bodies_for(&path, None, size_of::<Body>()).unwrap().value;
        let (mut mass, mut kinetic, mut potential) = (0.0, 0.0, 0.0);
        for (index, a) in bodies.iter().enumerate() {
            mass += a.mass;
            kinetic += 0.5 * a.mass * norm(a.velocity).powi(2);
            for b in &bodies[..index] {
                potential -= a.mass * b.mass / norm((0..3).map(|k| a.position[k] - b.position[k]));
            }
        }
        assert_eq!(file["N"], bodies.len());
        assert_figure(&file, "total_mass", mass);
        assert_figure(&file, "kinetic", kinetic);
        assert_figure(&file, "potential", potential);
    }
}

#[test]
#[ignore = "needs MANYCORE_TEST_DATA"]
fn meshes_give_the_expected_figures() {
    for (path, file) in files("meshes") {
        let Mesh { nodes, edges, positions, .. } = read_mesh(&path, None).unwrap().value;
        let mut degrees = vec![0; nodes];
        edges.as_flattened().iter().for_each(|&node| degrees[node as usize] += 1);
        assert_eq!(file["nodes"], nodes);
        assert_eq!(file["unique_edges"], edges.len());
        assert_eq!(file["min_degree"], *degrees.iter().min().unwrap());
        assert_eq!(file["max_degree"], *degrees.iter().max().unwrap());
        assert_eq!(file["sum_degree_squared"], degrees.iter().map(|d| d * d).sum::<u64>());
        assert_eq!(positions.is_some(), file["total_edge_length"].is_number());
        if let Some(at) = positions {
            let length =
                |&[a, b]: &[u32; 2]| norm((0..3).map(|k| at[a as usize][k] - at[b as usize][k]));
            assert_figure(&file, "total_edge_length", edges.iter().map(length).sum());
        }
    }
}
