use itertools::Itertools;

use super::*;

/// A square and a triangle on its right side, under tags that are sparse and out of order.
pub const GMSH_2: &str = "\
$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n1\n2 1 \"côté # $Nodes\"\n$EndPhysicalNames
$Nodes\n5\n1 0 0 0\n70 1 0 0\n2 1 1 0\n9000000000 0 1 0\n5 2 .5 1D-1\n$EndNodes
$Elements\n3\n1 15 0 5\n2 3 2 1 1 1 70 2 9000000000\n3 2 4 1 1 1 -2 2 70 5\n$EndElements\n";

/// The same, with an empty block and a parametric one.
pub const GMSH_4: &str = "\
$MeshFormat\n4.1 0 8\n$EndMeshFormat
$Nodes\n3 5 1 9000000000\n0 1 0 2\n1\n70\n0 0 0\n1 0 0\n1 1 0 0
2 1 1 3\n2\n9000000000\n5\n1 1 0 .1 .2\n0 1 0 .3 .4\n2 .5 1D-1 .5 .6\n$EndNodes
$Elements\n2 2 1 2\n2 1 3 1\n1 1 70 2 9000000000\n2 1 2 1\n2 2 70 5\n$EndElements\n";

/// Vertex 2 has no neighbours.
pub const METIS: &str = "% façade\n4 3\n4 3\n\n% not a vertex\n1 4\n3 1\n";

fn house() -> Mesh {
    let positions = [[0., 0., 0.], [1., 0., 0.], [1., 1., 0.], [0., 1., 0.], [2., 0.5, 0.1]];
    let edges = vec![[0, 1], [1, 2], [2, 3], [3, 0], [1, 4], [4, 2]];
    Mesh {
        nodes: 5,
        edges,
        positions: Some(positions.to_vec()),
        triangles: vec![[2, 1, 4]],
        quadrangles: vec![[0, 1, 2, 3]],
        solids: 0,
    }
}

/// The house in binary, with its apex under the tag 5, and a section that is not read.
pub fn binary_gmsh(version: &str, big_endian: bool) -> Vec<u8> {
    let (mut file, tags, positions) =
        (Bytes::new(big_endian), [1, 70, 2, 9, 5], house().positions.unwrap());
    file.text(format!("$MeshFormat\n{version} 1 8\n")).ints(&[1]).text("\n$EndMeshFormat\n");
    file.text("$Entities\n").text([0, 10, b'$', 255].repeat(100)).text("\n$EndEntities\n$Nodes\n");
    if version == "2.2" {
        file.text("5\n");
        for (tag, position) in tags.into_iter().zip(&positions) {
            file.ints(&[tag]).reals(true, position);
        }
        file.text("\n$EndNodes\n$Elements\n2\n");
        file.ints(&[3, 1, 2, 1, 8, 8, 1, 70, 2, 9]).ints(&[2, 1, 0, 2, 2, 70, 5]);
    } else {
        file.wholes(true, &[1, 5, 1, 70]).ints(&[1, 1, 1]).wholes(true, &[5]).wholes(true, &tags);
        for position in &positions {
            file.reals(true, position).reals(true, &[0.5]);
        }
        file.text("\n$EndNodes\n$Elements\n").wholes(true, &[2, 2, 1, 2]);
        file.ints(&[2, 1, 3]).wholes(true, &[1, 1, 1, 70, 2, 9]);
        file.ints(&[2, 1, 2]).wholes(true, &[1, 2, 2, 70, 5]);
    }
    file.text("\n$EndElements");
    file.all
}

#[test]
fn binary_gmsh_files_are_read_in_either_byte_order() {
    for (version, big_endian) in itertools::iproduct!(["2.2", "4.1"], [false, true]) {
        assert_eq!(mesh(binary_gmsh(version, big_endian)).unwrap(), house());
    }
    let mut huge = Bytes::new(false);
    huge.text("$MeshFormat\n4.1 1 8\n").ints(&[1]).text("\n$EndMeshFormat\n$Nodes\n");
    assert_refused(mesh(&huge.wholes(true, &[1, u64::MAX, 1, 1]).all), "exceed the limit");
}

fn graph() -> Mesh {
    Mesh { nodes: 4, edges: vec![[0, 3], [0, 2], [2, 3]], ..Mesh::default() }
}

#[test]
fn gmsh_files_are_read_however_they_were_saved() {
    let parametric = GMSH_2
        .replace("\n$Nodes", "\n$ParametricNodes")
        .replace(
            "1 0 0 0\n70 1 0 0\n2 1 1 0\n",
            "1 0 0 0 0 1\n70 1 0 0 1 1 .5\n2 1 1 0 2 1 .5 .5\n",
        )
        .replace("0 1 0\n5 2 .5 1D-1\n$End", "0 1 0 3 1\n5 2 .5 1D-1 3 1\n$EndParametric");
    let with_data = format!("$Comments\nhello\n$EndComments\n{GMSH_4}$NodeData\n1\n$EndNodeData\n");
    for file in [GMSH_2, GMSH_4, &parametric, &with_data].into_iter().flat_map(encodings) {
        assert_eq!(mesh(file).unwrap(), house());
    }
}

#[test]
fn the_sides_of_an_element_join_its_corners_at_any_order() {
    let element = |kind: u8, nodes: usize| {
        let tags = || 1..=nodes;
        let listed = tags().map(|tag| format!("{tag} 0 0 0")).join("\n");
        let mesh = mesh(format!(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n{listed}\n$EndNodes\n\
             $Elements\n1\n1 {kind} 0 {}\n$EndElements",
            tags().join(" ")
        ));
        let sides = mesh.unwrap().edges.into_iter();
        sides.map(|[a, b]| format!("{}{}", a.min(b), a.max(b))).sorted().join(" ")
    };
    for (types, sides) in [
        ([(1, 2), (8, 3), (28, 6)], "01"),
        ([(2, 3), (9, 6), (21, 10)], "01 02 12"),
        ([(3, 4), (10, 9), (16, 8)], "01 03 12 23"),
        ([(4, 4), (11, 10), (29, 20)], "01 02 03 12 13 23"),
        ([(5, 8), (12, 27), (17, 20)], "01 03 04 12 15 23 26 37 45 47 56 67"),
        ([(6, 6), (13, 18), (18, 15)], "01 02 03 12 14 25 34 35 45"),
        ([(7, 5), (14, 14), (19, 13)], "01 03 04 12 14 23 24 34"),
    ] {
        types.into_iter().for_each(|(kind, nodes)| assert_eq!(element(kind, nodes), sides));
    }
    let collapsed = mesh(GMSH_2.replace("1 70 2 9000000000", "1 70 2 2")).unwrap();
    assert_eq!(collapsed.edges[..3], [[0, 1], [1, 2], [2, 0]]);
}

#[test]
fn a_faulty_gmsh_file_is_refused_with_the_cause() {
    for (file, old, new, cause) in [
        (GMSH_2, "2.2 0", "2.2 1", "calls itself binary, but lacks"),
        (GMSH_4, "4.1 0", "4 0", "and this is 4; convert it"),
        (GMSH_2, "$MeshFormat", "$NOD", "format 1; convert it"),
        (GMSH_2, "MeshFormat", "Other", "line 8: no $MeshFormat"),
        (GMSH_2, "70 1 0 0", "1 1 0 0", "line 11: node 1 is given twice"),
        (GMSH_2, "5 2 .5", "70 2 .5", "line 14: node 70 is given twice"),
        (GMSH_2, "5 2 .5", "5 nan .5", "line 14: `nan` is not a finite"),
        (GMSH_2, "70 1 0 0", "70 1 0", "line 11: expected `TAG X Y Z`"),
        (GMSH_2, "$Nodes\n5", "$Nodes\n6", "line 15: cut short: $Nodes holds less"),
        (GMSH_2, "$Nodes\n5", "$Nodes\n4", "line 14: `5 2 .5 1D-1` follows all"),
        (GMSH_2, "2 70 5", "2 70 6", "line 20: there is no node 6"),
        (GMSH_2, "2 70 5", "2 70 5 1", "type 2 has 3 nodes, not 4"),
        (GMSH_2, "1 15 0", "1 34 0", "type 34 is not supported"),
        (GMSH_2, "Elements", "Other", "no $Elements"),
        (GMSH_4, "3 5 1", "3 6 1", "line 5: the blocks hold 5 of 6"),
        (GMSH_4, "3 5 1", "3 4 1", "line 12: more than the 4"),
        (GMSH_4, "2 1 1 3", "2 1 0 3", "line 16: expected `X Y Z`"),
        (GMSH_4, "3 5 1", "3 5000000000 1", "exceed the limit of 4294967295"),
    ] {
        assert_refused(mesh(file.replace(old, new)), cause);
    }
}

#[test]
fn metis_graphs_are_read_with_any_weights() {
    for file in [
        METIS,
        &METIS.replace('\n', " \r\n"),
        &format!("\u{feff}\n{METIS}\n\n% end"),
        "4 3 000\n4\t3\n\n1 4\n3 1",
        "4 3 1\n4 9 3 8\n\n1 8 4 7\n3 7 1 9\n",
        "4 3 10\n2 4 3\n1\n2 1 4\n2 3 1\n",
        "4 3 100\n2 4 3\n1\n2 1 4\n2 3 1\n",
        "4 3 111 2\n1 2 2 4 9 3 8\n1 0 0\n1 2 2 1 8 4 7\n1 2 2 3 7 1 9\n",
    ] {
        assert_eq!(mesh(file).unwrap(), graph(), "{file}");
    }
    assert_eq!(mesh("3 1\n2\n1\n\n").unwrap().nodes, 3);
}

#[test]
fn a_faulty_graph_is_refused_with_the_cause() {
    for (file, cause) in [
        ("3 1\n2\n3\n2\n", "line 2: vertex 1 lists 2, but 2, on line 3, does not list 1"),
        ("3 1\n2\n1\n1\n", "line 4: vertex 3 lists 1"),
        ("2 2\n2\n1\n", "line 1: 2 edges are declared and 1 follow; count each edge once"),
        ("3 1\n2\n1\n", "cut short after 2 of 3 vertices"),
        ("2 1\n2\n1\n1\n", "line 4: more than the 2 vertices"),
        ("2 1\n\n2\n1\n", "line 3: vertex 2 lists itself (a blank line is a vertex"),
        ("2 1\n0\n1\n", "vertex 0 is outside 1 to 2"),
        ("3 2\n2 2\n1\n\n", "vertex 2 is listed twice"),
        ("2 1 1\n2\n1\n", "the edge to 2 has no weight"),
        ("2 0 10\n1\n\n", "line 3: the vertex lacks"),
        ("2 1 2\n2\n1\n", "FMT is up to three binary digits"),
        ("2 1 1 2\n2 1\n1 1\n", "NCON is 2"),
        ("0 0 0 0 0\n", "expected `$MeshFormat` or"),
        ("% nothing\n", "no mesh"),
        ("solid cube\n", "a mesh is a Gmsh, Triangle or TetGen file"),
    ] {
        assert_refused(mesh(file), cause);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_mesh_that_claims_a_huge_size_is_refused() {
    assert_refused(mesh("2 1000000000000000\n2\n1\n"), "edges needs 16.00 PB of memory, and");
    assert_refused(mesh("5000000000 1\n2\n1\n"), "exceed the limit");
    assert_refused(mesh(GMSH_2.replace("ts\n3", "ts\n1e15")), "elements needs 16.00 PB");
    assert_refused(mesh(GMSH_4.replace("ts\n2 2", "ts\n1e15 2")), "holds less than it declared");
    assert_refused(mesh("2 1 10 1e15\n2\n1\n"), "lacks a size or weight");
}

pub fn with_coordinates(graph: &str, coordinates: &str) -> Result<Mesh> {
    let folder = tempfile::tempdir()?;
    let paths = ["graph", "coordinates"].map(|name| folder.path().join(name));
    std::fs::write(&paths[0], graph)?;
    std::fs::write(&paths[1], coordinates)?;
    Ok(read_mesh(&paths[0], Some(&paths[1]))?.value)
}

#[test]
fn coordinates_have_two_or_three_columns_and_a_row_for_each_node() {
    let read = |file: &[u8]| mesh::coordinates::read(source(file)?, &mut Notes::new());
    let flat = [[1.0, 2.0, 0.0], [3.0, 4.0, 0.0], [5.0, 6.0, 0.0]];
    let binary = npy_file(1, "<f8", "True", "(3, 2)", &doubles(&[1.0, 3.0, 5.0, 2.0, 4.0, 6.0]));
    for file in [&b"x,y\n1,2\n3,4\n5,6\n"[..], b"1 2 0\n3 4 0\n5 6 0\n", &binary] {
        assert_eq!(read(file).unwrap(), flat);
    }
    assert_refused(
        with_coordinates("0 1\n1 2\n", "1 2\n3 4\n"),
        "each of the 3 nodes, and found 2 rows",
    );
    assert_refused(read(b"1\n2\n3\n"), "3 rows of 1 columns");
}

#[test]
fn an_id_is_not_taken_for_a_coordinate() {
    let read = |file: &str| mesh::coordinates::read(source(file)?, &mut Notes::new());
    let rows = "1 0 0\n2 1 0\n3 1 1\n7 0 1\n";
    assert_refused(read(rows), "could be an id");
    assert_eq!(read(&format!("id y x\n{rows}")).unwrap()[3], [1.0, 0.0, 0.0]);
    let noted = format!("x y z note\n{}", rows.replace('\n', " fine\n"));
    assert_eq!(read(&noted).unwrap()[3], [7.0, 0.0, 1.0]);
    assert_eq!(read(&format!("# x y z\n{rows}")).unwrap()[3], [7.0, 0.0, 1.0]);
    assert_eq!(read("0 0 0\n1 1 0\n2 0 0\n3 1 0\n").unwrap()[3], [3.0, 1.0, 0.0]);
}

#[test]
fn a_written_mesh_reads_back_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let team = crate::affinity::Team::new(&crate::affinity::Placement::unpinned(1)).unwrap();
    let generated = Mesh::generate(&team, 50, 1).unwrap();
    let lines = Mesh { triangles: Vec::new(), quadrangles: Vec::new(), ..house() };
    let roof = Mesh { edges: vec![[2, 1], [1, 4], [4, 2]], quadrangles: Vec::new(), ..house() };
    for (name, mesh) in
        [("a.msh", &lines), ("a.msh", &roof), ("b.MSH.gz", &generated), ("c.graph", &graph())]
    {
        check_problem_output(&path(name)).unwrap();
        write_mesh(&path(name), mesh).unwrap();
        assert_eq!(&read_mesh(&path(name), None).unwrap().value, mesh);
    }
    write_mesh(&path("d.graph"), &generated).unwrap();
    let positions = generated.positions.as_ref().unwrap().as_flattened();
    write_table(&path("d.csv"), &["x", "y", "z"], positions).unwrap();
    let Loaded { value, summary } = read_mesh(&path("d.graph"), Some(&path("d.csv"))).unwrap();
    assert_eq!(value.positions, generated.positions);
    assert_eq!(value.edges, generated.edges.iter().copied().sorted().collect_vec());
    assert!(summary.contains("d.graph: read 50 nodes") && summary.contains("d.csv: read 50 rows"));
    assert_refused(write_mesh(&path("e.msh"), &graph()), "must end in .graph");
    assert_refused(write_mesh(&path("e.npy"), &house()), "must end in .msh or .graph");
}

#[test]
fn a_mesh_of_another_program_is_named_with_a_conversion() {
    for (file, name, format) in [
        ("NDIME= 2\nNELEM= 1\n5 0 1 2 0\n", "an SU2", "su2"),
        ("%\n% Problem dimension\n%\nNDIME=3\n", "an SU2", "su2"),
        ("# vtk DataFile Version 4.2\nwing\nBINARY\n\0\0", "a VTK", "vtk"),
        ("\n MeshVersionFormatted 2\n", "a Medit", "medit"),
        ("*Heading\nwing\n*NODE\n1, 0, 0\n", "an Abaqus", "abaqus"),
        ("ply\nformat ascii 1.0\n", "a PLY", "ply"),
    ] {
        assert_refused(
            mesh(file),
            &format!("{name} mesh; convert it with `meshio convert -i {format} "),
        );
    }
}
