//! Truncated and altered files.

use itertools::Itertools;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::meshes::{GMSH_2, GMSH_4, METIS, binary_gmsh};
use super::snapshots::{gadget, tipsy};
use super::*;

fn binary() -> Vec<u8> {
    npy_file(1, "<f8", "True", "(2, 4)", &doubles(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]))
}

/// Files that declare their length, and whose last value has one digit.
fn declared() -> [Vec<u8>; 9] {
    [
        market("coordinate real symmetric", "4 4 3\n1 1 2.5\n4 2 1D-3\n3 3 7").trim_end().into(),
        market("array real skew-symmetric", "4 4\n1\n2\n3\n4.5\n5\n6").trim_end().into(),
        binary(),
        gzip(binary()),
        gzip("1 2 3 4\n5 6 7 8\n"),
        archives::sparse_npz(),
        gzip(archives::collection()),
        octave::sparse().trim_end().into(),
        harwell::SYMMETRIC.replace("\n3 1 1 1", "title\n3 1 1 1").trim_end().into(),
    ]
}

fn snapshots() -> [Vec<u8>; 3] {
    [tipsy(true, true, 0), gadget(false, false, false, 1), gadget(true, true, true, 1)]
}

fn meshes() -> Vec<Vec<u8>> {
    let texts = [GMSH_2, GMSH_4, METIS].map(|file| file.trim_end().into());
    texts.into_iter().chain([binary_gmsh("2.2", true), binary_gmsh("4.1", false)]).collect()
}

fn samples() -> Vec<Vec<u8>> {
    let tables = [
        "Title\n2\n# x y z mass [kg]\n1 2 3 .5\n4 5 6 1e-3\n",
        "\"name\";m;x;y;z\n\"a\";1,5;2;3;4\nb;5;6;7;8\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "2 0.5\n# pos vel mass\n1 2 3 4 5 6 .5\n4 5 6 7 8 9 1\n",
        harwell::GENERAL,
    ];
    declared().into_iter().chain(tables.into_iter().flat_map(encodings)).collect()
}

#[test]
fn every_truncation_of_a_file_with_a_declared_length_is_refused() {
    for file in declared() {
        matrix(&file).unwrap();
        // Until it has shown its formats, a Harwell-Boeing file is a table under a title.
        let shortest = if file.starts_with(b"title") { 15 } else { 0 };
        for length in shortest..file.len() {
            assert!(matrix(&file[..length]).is_err(), "{}", file[..length].escape_ascii());
        }
    }
    for file in snapshots() {
        (0..file.len())
            .for_each(|length| assert!(bodies(&file[..length], None).is_err(), "{length}"));
    }
}

#[test]
fn every_truncation_of_a_mesh_is_refused() {
    for file in meshes() {
        mesh(&file).unwrap();
        for length in 0..file.len() {
            assert!(mesh(&file[..length]).is_err(), "{}", file[..length].escape_ascii());
        }
    }
}

/// One of `files`, with a few bytes replaced, and perhaps cut short.
fn altered(files: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let edits = prop::collection::vec((any::<Index>(), 0..3usize, piece()), 1..4);
    (select(files), edits, prop::option::weighted(0.3, any::<Index>())).prop_map(
        |(mut file, edits, cut)| {
            for (place, removed, inserted) in edits {
                let at = place.index(file.len());
                file.splice(at..file.len().min(at + removed), inserted);
            }
            file.truncate(cut.map_or(usize::MAX, |cut| cut.index(file.len())));
            file
        },
    )
}

fn piece() -> impl Strategy<Value = Vec<u8>> {
    let words = ["", "\n", "\r", " ", ",", ";", "\"", "#", "-", "0", "e999", "nan", "99999999999"];
    prop_oneof![select(words.to_vec()).prop_map(Vec::from), any::<u8>().prop_map(|byte| vec![byte])]
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

proptest! {
    // Each of these writes five files.
    #![proptest_config(seeded(1500))]

    #[test]
    fn an_altered_mesh_is_refused_or_sound(
        file in altered([meshes(), vec!["0 1\n1 2\n2 0\n".into(), "u,v,w\n1,2,.5\n3,1,2\n".into()]].concat()),
        nodes in altered(vec![graphs::NODES.into()]),
        elements in altered(vec![graphs::TRIANGLES.into()]),
    ) {
        let pair = |nodes, elements| graphs::first_of(&[("a.ele", elements), ("a.node", nodes)]);
        let halves = [pair(&nodes, graphs::TRIANGLES.as_bytes()), pair(graphs::NODES.as_bytes(), &elements)];
        for Mesh { nodes, edges, positions, .. } in halves.into_iter().chain([mesh(file)]).flatten() {
            prop_assert!(edges.iter().all(|&[a, b]| a != b && (a.max(b) as usize) < nodes));
            prop_assert!(edges.iter().map(|&[a, b]| (a.min(b), a.max(b))).all_unique());
            let finite = |all: &[[f64; 3]]| all.as_flattened().iter().all(|x| x.is_finite());
            prop_assert!(positions.is_none_or(|all| all.len() == nodes && finite(&all)));
        }
    }
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn an_altered_file_is_refused_or_gives_usable_values(
        file in prop_oneof![altered(samples()), altered([&declared()[..], &snapshots(), &[archives::collection()]].concat())],
    ) {
        let usable = |values: &[f64]| !values.is_empty() && values.iter().all(|v| v.is_finite());
        if let Ok(rows) = matrix(&file) {
            prop_assert!(usable(&rows.concat()));
        }
        if let Ok(values) = vector(&file) {
            prop_assert!(usable(&values));
        }
        if let Ok(bodies) = bodies(&file, None) {
            prop_assert!(usable(bodies.as_flattened()) && bodies.iter().all(|body| body[0] >= 0.0));
        }
    }

    #[test]
    fn altered_gzip_never_gives_other_values(place in any::<Index>(), bit in 0..8u8) {
        let mut file = gzip(binary());
        *place.get_mut(&mut file) ^= 1 << bit;
        if let Ok(rows) = matrix(file) {
            prop_assert_eq!(rows, matrix(binary()).unwrap());
        }
    }

    #[test]
    fn a_spoilt_value_never_costs_a_row_silently(
        place in 0..12usize,
        junk in select(vec!["x", "1x", "NA", "#N/A", "-", "?", "1..2"]),
        separator in select(vec![" ", "\t", ",", ";", ", "]),
    ) {
        let mut fields = ["1.5"; 12];
        fields[place] = junk;
        let text: String = fields.chunks(4).map(|row| row.join(separator) + "\n").collect();
        prop_assert!(matrix(&text).is_err() && bodies(&text, None).is_err(), "{}", text);
    }
}
