use zip::write::SimpleFileOptions;

use super::*;

const A: [[f64; 4]; 2] = [[1.0, 0.0, 2.0, 0.0], [0.0, 3.0, 4.0, 0.0]];

fn zipped(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn array(shape: &str, values: &[f64]) -> Vec<u8> {
    npy_file(1, "<f8", "False", shape, &doubles(values))
}

fn list(values: &[f64]) -> Vec<u8> {
    array(&format!("({},)", values.len()), values)
}

fn scipy(format: &str, shape: &[f64], arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let format = ("format.npy", npy_file(1, "|S3", "False", "()", format.as_bytes()));
    zipped(&[&[format, ("shape.npy", list(shape))], arrays].concat())
}

fn compressed(format: &str, starts: &[f64], indices: &[f64], data: Vec<u8>) -> Vec<u8> {
    let arrays = [("indptr.npy", list(starts)), ("indices.npy", list(indices)), ("data.npy", data)];
    scipy(format, &[2., 4.], &arrays)
}

pub fn sparse_npz() -> Vec<u8> {
    compressed("csr", &[0., 2., 4.], &[2., 0., 1., 2.], list(&[2., 1., 3., 4.]))
}

fn tarred(members: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, text) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(text.len() as u64);
        archive.append_data(&mut header, name, text.as_bytes()).unwrap();
    }
    archive.into_inner().unwrap()
}

pub fn collection() -> Vec<u8> {
    tarred(&[
        ("K/K_b.mtx", &market("array real general", "2 1\n5\n6")),
        ("K/._K.mtx", "not this"),
        ("K/K.mtx", &market("coordinate real symmetric", "2 2 2\n1 1 4\n2 1 1")),
        ("K/K_coord.mtx", &market("array real general", "2 2\n.5\n1\n2\n3")),
    ])
}

#[test]
fn every_sparse_format_of_scipy_is_read() {
    let (data, blocks) =
        (list(&[1., 3., 2., 4.]), array("(2, 2, 2)", &[1., 0., 0., 3., 2., 0., 4., 0.]));
    let (rows, columns) = ([0., 1., 0., 1.], [0., 1., 2., 2.]);
    let diagonals = array("(3, 3)", &[1., 3., 9., 9., 0., 4., 9., 9., 2.]);
    for file in [
        sparse_npz(),
        gzip(sparse_npz()),
        compressed("csc", &[0., 1., 2., 4., 4.], &rows, data.clone()),
        compressed("bsr", &[0., 2.], &[0., 1.], blocks),
        scipy(
            "coo",
            &[2., 4.],
            &[("row.npy", list(&rows)), ("col.npy", list(&columns)), ("data.npy", data.clone())],
        ),
        scipy(
            "coo",
            &[2., 4.],
            &[("coords.npy", array("(2, 4)", &[rows, columns].concat())), ("data.npy", data)],
        ),
        scipy("dia", &[2., 4.], &[("offsets.npy", list(&[0., 1., 2.])), ("data.npy", diagonals)]),
        zipped(&[("arr_0.npy", array("(2, 4)", A.as_flattened()))]),
    ] {
        assert_eq!(matrix(file).unwrap(), A);
    }
    let sparse =
        scipy("coo", &[3.], &[("coords.npy", array("(1, 1)", &[2.])), ("data.npy", list(&[7.]))]);
    assert_eq!(vector(sparse).unwrap(), [0.0, 0.0, 7.0]);
}

#[test]
fn a_faulty_npz_is_refused_with_the_cause() {
    let csr = |starts: &[f64], indices: &[f64], data: &[f64]| {
        compressed("csr", starts, indices, list(data))
    };
    for (file, cause) in [
        (csr(&[0., 2., 1.], &[0.], &[1.]), "do not rise from 0 to 1"),
        (csr(&[0., 1.], &[0.], &[1.]), "do not fit the shape"),
        (csr(&[0., 1., 1.], &[4.], &[1.]), "column 4 is outside 0 to 3"),
        (csr(&[0., 1., 1.], &[-1.], &[1.]), "`indices` holds other numbers"),
        (csr(&[0., 1., 1.], &[0.], &[f64::NAN]), "`data`: a value is not a finite"),
        (scipy("lil", &[2., 2.], &[("data.npy", list(&[1.]))]), "the sparse format `lil`"),
        (scipy("csr", &[2., 2.], &[]), "`data` cannot be read"),
        (scipy("csr", &[2., 2.], &[("data.npy", array("(1000000000000000,)", &[]))]), "of memory"),
        (zipped(&[("a.npy", [list(&[1.]), vec![0; 1 << 20]].concat())]), "more data follows"),
        (
            zipped(&[("A.npy", list(&[1.])), ("b.npy", list(&[1.]))]),
            "among them `A`, `b`; save one",
        ),
        (zipped(&[("a.csv", b"1,2".into())]), "unpack it first"),
    ] {
        assert_refused(matrix(file), cause);
    }
}

#[test]
fn an_archive_of_the_collection_gives_the_member_that_is_wanted() {
    for file in [collection(), gzip(collection())] {
        assert_eq!(matrix(&file).unwrap(), [[4.0, 1.0], [1.0, 0.0]]);
        assert_eq!(vector(&file).unwrap(), [5.0, 6.0]);
        assert_eq!(mesh(&file).unwrap().edges, [[0, 1]]);
        let positions = mesh::coordinates::read(source(&file).unwrap(), &mut Notes::new());
        assert_eq!(positions.unwrap(), [[0.5, 2.0, 0.0], [1.0, 3.0, 0.0]]);
    }
    assert_eq!(matrix(tarred(&[("./K/K.rb", harwell::SYMMETRIC)])).unwrap()[0], [4.0, -1.0]);
    assert_refused(matrix(tarred(&[("a.mtx", "1"), ("b.mtx", "2")])), "unpack it, and give one");
    assert_refused(matrix(&tarred(&[("K/K.mtx", "1\n2\n3\n")])[..516]), "cut short");
}

#[test]
fn an_archive_cannot_expand_past_the_limit() {
    let padding = "0".repeat(100_000);
    for members in
        [[("K/K.txt", &*padding), ("K/K.mtx", "1")], [("K/K.mtx", "1"), ("K/K.txt", &padding)]]
    {
        let source = Source::new(Cursor::new(gzip(tarred(&members))), 10_000).unwrap();
        assert_refused(matrix::read(source, &mut Notes::new()), "limit of 10.00 kB");
    }
}

#[test]
fn gzip_may_have_several_members_and_nothing_after_them() {
    assert_eq!(vector([gzip("1\n"), gzip("2\n")].concat()).unwrap(), [1.0, 2.0]);
    for rest in [b"3\n".into(), vec![0; 512], [vec![0], gzip("3\n")].concat()] {
        assert_refused(vector([gzip("1\n"), rest].concat()), "damaged, cut short or padded");
    }
}

#[test]
fn what_stays_unread_is_named_with_a_way_to_convert_it() {
    for (file, name, remedy) in [
        (b"\x89HDF\r\n\x1a\n".to_vec(), "HDF5", "h5py"),
        (b"MATLAB 5.0 MAT-file".into(), "MATLAB", "loadmat"),
        (b"MATLAB 7.3 MAT-file".into(), "MATLAB", "-v7"),
        (b"\x92\x0bc\0History\0".into(), "NEMO", "snapprint"),
        (b"Octave-1-L\0".into(), "Octave", "save -text"),
        (zipped(&[("xl/workbook.xml", Vec::new())]), "xlsx", "CSV"),
    ] {
        for part in [name, remedy] {
            assert_refused(matrix(&file), part);
            assert_refused(bodies(&file, None), part);
            assert_refused(mesh(&file), part);
        }
    }
}
