//! Edge lists, sparse matrices as graphs, and the files of Triangle and TetGen.

use super::*;

pub const NODES: &str =
    "# a square\n4 2 1 1\n1 0 0 .5 1\n2 1 0 .5 1\n3 1 1 .5 1\n4 0 1 .5 1\n# end\n";
pub const TRIANGLES: &str = "2 3 0\n1 1 2 3\n2 1 3 4\n";

#[test]
fn edge_lists_are_read_as_people_save_them() {
    for text in [
        "0 1\n1 2\n2 0\n",
        "1 2\n2 3\n3 1\n",
        "# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t0\n",
        "1,2\n2,3\n3,1\n",
        "0 1 0.5\n1 2 7\n2 0 1e3\n",
        "0 1 9\n1 2 9\n2 0 9\n",
        "% sym weighted\n1 2 1 1997\n2 3 1 1998\n3 1 1 1999\n",
        "0 1 {'weight': 4}\n1 2 {}\n2 0 {'a': 1, 'b': 2}\n",
        ",source,target,weight\n0,1,2,3\n1,2,3,1\n2,3,1,2\n",
        "Target;Type;Source\n1;road;0\n2;rail;1\n0;road;2\n",
        "sep=,\nRoads,\nfrom,to\n0,1\n1,2\n2,0\n",
        "Roads of the north\n0 1\n1 2\n2 0\n",
        "sep=;\n0;1\n1;2\n2;0\n",
        "from,to,weight\n0,1,\n1,2,5\n2,0,\n",
        "a b\n0 1\n1 2\n2 0\n",
    ] {
        for file in encodings(text) {
            let expected =
                Mesh { nodes: 3, edges: vec![[0, 1], [1, 2], [2, 0]], ..Mesh::default() };
            assert_eq!(mesh(file).expect(text), expected, "{text}");
        }
    }
}

#[test]
fn loops_and_repeats_are_dropped_and_counted() {
    let file = "1 1\n1 2\n2 1\n2 2\n1 2\n2 5\n1 2\n";
    assert_eq!(
        mesh(file).unwrap(),
        Mesh { nodes: 5, edges: vec![[0, 1], [1, 4]], ..Mesh::default() }
    );
    assert!(mesh_summary(file).ends_with("counted from 1; dropped 2 loops and 3 repeated edges"));
}

#[test]
fn a_ring_in_metis_form_is_no_edge_list_even_when_damaged() {
    let ring = "4 4\n2 4\n1 3\n2 4\n1 3\n";
    assert!(mesh_summary(ring).ends_with("4 nodes and 4 edges; METIS graph"));
    assert_refused(mesh(&ring[..12]), "cut short after 2 of 4 vertices");
    assert_refused(mesh(ring.replace("4\n1 3\n2 4\n1 3", "4\n1 3\n2 4\n1 2")), "does not list");
}

#[test]
fn a_list_that_could_be_something_else_is_read_once_it_has_the_advised_header() {
    for (text, cause, header, edges) in [
        ("4 4\n2 4\n1 3\n", "cut short", "source target", 2),
        ("1 2 3\n1 3 4\n", "the corners of a cell", "source target weight", 2),
        ("0 1 1\n1 0 1\n1 1 0\n", "a dense matrix", "source target weight", 1),
    ] {
        assert_refused(mesh(text), cause);
        assert_refused(mesh(text), "`source target`");
        assert_eq!(mesh(format!("{header}\n{text}")).unwrap().edges.len(), edges);
    }
}

#[test]
fn a_faulty_edge_list_is_refused_with_the_cause() {
    for (text, cause) in [
        ("0 1\n1 -2\n", "line 2: nodes must be numbered: `-2`"),
        ("from,to\nann,bob\n", "line 2: nodes must be numbered"),
        ("from to\n0 1\n2\n", "line 3: 1 columns, where the list has 2"),
        ("from to\n1 5 6\n2 6 7\n", "line 2: 3 columns"),
        (
            "0 1\n1 99999999999999999999\n",
            "line 2: nodes must be numbered: `99999999999999999999` is too large",
        ),
        ("# Nodes: 20000000 Edges: 1\n0 1\n", "all but empty"),
        ("from,to\nnear 7,8\n8,9\n", "line 2: nodes must be numbered: `near 7`"),
        ("a;b\n7 or 8;9\n8;9\n", "line 2: nodes must be numbered: `7 or 8`"),
        ("from\tto\nnear 7\t8\n8\t9\n", "line 2: nodes must be numbered: `near 7`"),
        ("from,to\n7\n8,9\n", "line 2: 1 columns"),
        ("near 7,8\n8,9\n", "line 1: nodes must be numbered: `near 7`"),
        ("target # source\n0 1\n1 2\n", "line 1"),
        (",3\n1,2\n2,3\n", "line 1: nodes must be numbered"),
        ("% bip unweighted\n1\n1 2\n2 1\n", "line 2"),
        ("1,2\n2,3,4\n3,4\n", "line 2: 3 columns"),
        ("1 2\n2 3\n3\n4 5\n5 1\n", "line 3: 1 columns"),
    ] {
        assert_refused(mesh(text), cause);
    }
}

#[test]
fn a_square_sparse_matrix_is_a_graph() {
    let file = market("coordinate real general", "4 4 5\n1 1 2\n1 2 1\n2 1 1\n3 2 -1\n4 1 0");
    assert_eq!(
        mesh(file).unwrap(),
        Mesh { nodes: 4, edges: vec![[0, 1], [2, 1]], ..Mesh::default() }
    );
    assert_eq!(mesh(harwell::GENERAL).unwrap().edges, [[0, 2]]);
    assert_eq!(
        mesh(octave::sparse().replace("rows: 2", "rows: 3")).unwrap().edges,
        [[0, 1], [1, 2]]
    );
    assert_refused(mesh(archives::sparse_npz()), "this matrix is 2×4");
    assert_refused(mesh(market("array real general", "1 1\n1")), "this is a dense matrix");
}

/// Reads the first of `files`, with the others beside it.
pub fn first_of(files: &[(&str, &[u8])]) -> Result<Mesh> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    Ok(read_mesh(&folder.path().join(files[0].0), None)?.value)
}

#[test]
fn either_file_of_a_triangle_mesh_gives_the_whole() {
    let positions = Some(vec![[0., 0., 0.], [1., 0., 0.], [1., 1., 0.], [0., 1., 0.]]);
    let square = Mesh {
        nodes: 4,
        edges: vec![[0, 1], [1, 2], [2, 0], [2, 3], [3, 0]],
        positions,
        triangles: vec![[0, 1, 2], [0, 2, 3]],
        ..Mesh::default()
    };
    let (nodes, elements) = (("a.1.node", NODES.as_bytes()), ("a.1.ele", TRIANGLES.as_bytes()));
    for files in [[nodes, elements], [elements, nodes], [("a.1.ele.gz", &gzip(TRIANGLES)), nodes]] {
        assert_eq!(first_of(&files).unwrap(), square);
    }
    assert_refused(first_of(&[elements]), "put the .node file of the same name beside it");
    for (old, new, cause) in [
        ("3 4", "3 5", "line 3: there is no node 5"),
        ("2 3 0", "3 3 0", "cut short after 2 of 3"),
        ("2 3 0", "1 3 0", "line 3: more than the 1"),
        (" 3 4", " 3", "line 3: expected 4 numbers"),
    ] {
        assert_refused(
            first_of(&[("a.1.ele", TRIANGLES.replace(old, new).as_bytes()), nodes]),
            cause,
        );
    }
}

#[test]
fn tetgen_may_count_from_zero() {
    let nodes = "4 3 0 0\n0 0 0 0\n1 1 0 0\n2 0 1 0\n3 0 0 1\n";
    let read =
        first_of(&[("t.ele", b"1 4 1\n0 0 1 2 3 -7\n"), ("t.node", nodes.as_bytes())]).unwrap();
    assert_eq!((read.edges.len(), read.positions.unwrap()[3]), (6, [0.0, 0.0, 1.0]));
}

#[test]
fn the_headers_of_triangle_and_tetgen_may_omit_their_last_fields() {
    let square = (
        "1 0 0\n2 2 0\n3 2 2\n4 0 2\n",
        "1 1 2 4\n2 2 3 4\n",
        ["4", "4 2", "4 2 0"],
        ["2", "2 3"],
        5,
    );
    let solid = (
        "1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n",
        "1 1 2 3 4\n",
        ["4", "4 3", "4 3 0"],
        ["1", "1 4"],
        6,
    );
    for (nodes, cells, node_headers, cell_headers, edges) in [square, solid] {
        for (above_nodes, above_cells) in itertools::iproduct!(node_headers, cell_headers) {
            let (nodes, cells) =
                (format!("{above_nodes}\n{nodes}"), format!("{above_cells}\n{cells}"));
            let (node, ele) = (("a.node", nodes.as_bytes()), ("a.ele", cells.as_bytes()));
            for files in [[node, ele], [ele, node]] {
                let read = first_of(&files).unwrap();
                assert_eq!((read.nodes, read.edges.len()), (4, edges), "{nodes}{cells}");
            }
            assert!(mesh(&cells).is_err(), "without its name, this passed for edges: {cells}");
        }
    }
    let faulty = [("a.ele", &b"2 3\n1 1 2\n2 1 3 4\n"[..]), ("a.node", NODES.as_bytes())];
    assert_refused(first_of(&faulty), "line 2: expected 4 numbers");
}
