//! The counts, comments and ids of edge lists.

use super::meshes::with_coordinates;
use super::*;

/// A wheel of five nodes.
const WHEEL: &str = "1 2\n1 3\n1 4\n1 5\n2 3\n3 4\n4 5\n5 2\n";
const PATH: &str = "1 2\n2 3\n3 4\n4 5\n";

#[track_caller]
fn size(text: &str) -> (usize, usize) {
    let read = mesh(text).expect(text);
    (read.nodes, read.edges.len())
}

#[test]
fn a_line_of_counts_is_not_an_edge() {
    let (weighted, from_zero) = (WHEEL.replace('\n', " 0.5\n"), WHEEL.replace('5', "0"));
    let any = ["5 8", "5 5 8", "5\n8", "# u v\n5 8", "# Nodes: 5 Edges: 8\n5 8"];
    let unweighted = ["5", "8", "5 8\nsource target", "nodes edges\n5 8"];
    for (counts, rows) in itertools::iproduct!(any, [WHEEL, &weighted, &from_zero])
        .chain(unweighted.map(|counts| (counts, WHEEL)))
        .chain([("5 8 1", &*weighted)])
    {
        for separator in [" ", "\t", ",", ";"] {
            let text = format!("{counts}\n{rows}").replace(' ', separator);
            assert_eq!(mesh(&text).expect(&text), mesh(rows).unwrap(), "{text}");
            assert!(mesh_summary(&text).contains("for the counts"), "{text}");
        }
    }
    assert_eq!(size(&format!("7\n8\n{WHEEL}")), (7, 8));
}

#[test]
fn a_first_row_that_could_be_counts_is_refused_and_the_advice_works() {
    let names = "7000 8000\n8000 9000\n7000 9000\n9000 9500\n9500 9900\n9900 7000\n";
    for (first, rows) in [
        ("5 4", PATH),
        ("9 4", PATH),
        ("8 5", WHEEL),
        ("7 8", WHEEL),
        ("5 20", WHEEL),
        ("40 90", WHEEL),
        ("5 6", names),
    ] {
        let text = format!("{first}\n{rows}");
        assert_refused(mesh(&text), &format!("line 1, `{first}`, could be the counts"));
        assert_eq!(mesh(format!("#{text}")).unwrap(), mesh(rows).unwrap());
        for as_edge in [format!("source target\n{text}"), format!("{rows}{first}\n")] {
            assert_eq!(size(&as_edge).1, size(rows).1 + usize::from(first != "5 4"), "{as_edge}");
        }
    }
    assert_refused(mesh(format!("source target\n5 8\n{WHEEL}")), "line 2, `5 8`, could be");
}

#[test]
fn counts_that_do_not_hold_are_refused() {
    for counts in ["5\n9", "4\n8", "5 5 9", "5 6 8", "6"] {
        assert_refused(mesh(format!("{counts}\n{WHEEL}")), "the 5 nodes and 8 edges that follow");
    }
    for comment in ["#\n# Nodes: 5 Edges: 9", "% sym unweighted\n% 9 5 5"] {
        assert_refused(mesh(format!("{comment}\n{WHEEL}")), "cut short: line 2 announces 9 edges");
    }
}

#[test]
fn the_order_of_ordinary_edges_does_not_matter() {
    let mut rows: Vec<_> = WHEEL.split_inclusive('\n').collect();
    for _ in 0..rows.len() {
        rows.rotate_left(1);
        assert_eq!(size(&rows.concat()), (5, 8));
    }
}

#[test]
fn each_column_of_a_bipartite_list_has_its_own_nodes() {
    let rows = "1 1\n2 1\n2 3\n1 2\n";
    for comments in ["% bip unweighted", "% bip unweighted\n% 4 2 3"] {
        for file in encodings(&format!("{comments}\n{rows}")) {
            let edges = vec![[0, 2], [1, 2], [1, 4], [0, 3]];
            assert_eq!(mesh(file).unwrap(), Mesh { nodes: 5, edges, ..Mesh::default() });
        }
    }
    assert_eq!(mesh(format!("% bip unweighted\n% 4 3 4\n{rows}")).unwrap().edges[0], [0, 3]);
    assert_eq!(size("% bip weighted\n1 2 3\n2 1 4\n"), (4, 2));
    assert_eq!(size(&format!("% sym unweighted\n% 4 3 3\n{rows}")), (3, 2));
}

#[test]
fn large_sparse_ids_are_names_in_rising_order() {
    let triangle = Mesh { nodes: 3, edges: vec![[0, 2], [2, 1], [1, 0]], ..Mesh::default() };
    for [a, b, c] in [[1001, 1002, 1003], [7, 40_000, 3_000_000_000], [0, u64::MAX - 1, u64::MAX]] {
        assert_eq!(mesh(format!("{a} {c}\n{c} {b}\n{b} {a}\n")).unwrap(), triangle);
    }
    // These rows could also start a METIS graph.
    let rows = "900000 5000\n5000 70\n70 900000\n";
    assert_refused(mesh(rows), "`source target`");
    for comment in ["# Nodes: 3 Edges: 3", "# FromNodeId\tToNodeId", "% asym unweighted"] {
        assert_eq!(size(&format!("{comment}\n{rows}")), (3, 3));
    }
}

#[test]
fn a_known_number_of_nodes_tells_names_from_positions() {
    assert_eq!(size("# Nodes: 3 Edges: 2\n0 1\n1 4\n"), (3, 2));
    assert_eq!(size("# Nodes: 500 Edges: 2\n0 1\n1 400\n"), (500, 2));
    for (rows, last) in [(3, [1, 2]), (401, [1, 400])] {
        let read = with_coordinates("0 1\n1 400\n", &".5 .5\n".repeat(rows)).unwrap();
        assert_eq!((read.nodes, read.edges[1]), (rows, last));
    }
}

#[test]
fn a_comment_may_name_the_columns() {
    assert_eq!(mesh("# time target source\n7 1 0\n8 2 1\n").unwrap().edges, [[0, 1], [1, 2]]);
    let ring = "% Nodes: 4 Edges: 4\n4 4\n2 4\n1 3\n2 4\n1 3\n";
    assert!(mesh_summary(ring).ends_with("METIS graph"));
}
