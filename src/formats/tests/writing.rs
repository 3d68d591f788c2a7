use std::{fs, io};

use super::*;
use crate::data::{Csr, Matrix};

const AWKWARD: [f64; 7] = [0.1, -0.0, 5e-324, f64::MAX, -1e-300, 1.0 / 3.0, 1e21];

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

#[test]
fn everything_loads_back_exactly_in_every_format() {
    let folder = tempfile::tempdir().unwrap();
    let values = [AWKWARD, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]].concat();
    let mut dense = Matrix::zeros(7, 2).unwrap();
    dense.as_mut_slice().copy_from_slice(&values);
    let mut single = Matrix::<f32>::zeros(1, 2).unwrap();
    single[(0, 1)] = 0.1;
    let sparse = Csr::from_entries(3, 2, vec![(2, 0, 0.1), (0, 1, -7e-9)]).unwrap();
    for extension in ["npy", "mtx", "csv", "TXT", "npy.gz", "mtx.gz", "csv.gz", "txt.gz"] {
        let path = &folder.path().join(format!("out.{extension}"));
        let read_back = || rows_of(&read_matrix(path).unwrap().value);
        write_matrix(path, &dense).unwrap();
        assert_eq!((read_back().len(), bits(&read_back().concat())), (7, bits(&values)));
        write_matrix(path, &single).unwrap();
        assert_eq!(read_back(), [[0.0, f64::from(0.1f32)]]);
        write_sparse(path, &sparse).unwrap();
        assert_eq!(read_back(), [[0.0, -7e-9], [0.0, 0.0], [0.1, 0.0]]);
        write_table(path, &["ax", "ay", "az"], &values[7..13]).unwrap();
        assert_eq!(read_back(), [[0.0, 1.0, 2.0], [3.0, 4.0, 5.0]]);
        write_vector(path, &values).unwrap();
        assert_eq!(bits(&read_vector(path).unwrap().value), bits(&values));
        write_bodies(path, bytemuck::cast_slice(&values)).unwrap();
        let bodies = read_bodies_for(path, None, size_of::<Body>()).unwrap().value;
        assert_eq!(bits(bytemuck::cast_slice(&bodies)), bits(&values));
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("kept.txt");
    fs::write(&path, "old").unwrap();
    check_output(&path).unwrap();
    check_output(&folder.path().join("new.npy")).unwrap();
    let failed = replace_atomically(&path, |out| {
        out.write_all(&[b'x'; 200_000])?;
        Err(io::Error::other("the disk is full"))
    });
    assert_refused(failed, "kept.txt: the disk is full");
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn an_unusable_output_is_refused_beforehand() {
    let folder = tempfile::tempdir().unwrap();
    let check = |name| check_output(&folder.path().join(name));
    fs::create_dir(folder.path().join("folder.csv")).unwrap();
    assert_refused(check("a.xlsx"), "must end in .npy");
    assert_refused(check("a.gz"), "must end in .npy");
    assert_refused(check("missing/a.csv"), "cannot write");
    assert_refused(check("folder.csv"), "cannot write");
}

#[test]
#[cfg(unix)]
fn links_and_permissions_survive_replacement() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let (link, target) = (folder.path().join("link.txt"), folder.path().join("target.txt"));
    symlink("target.txt", &link).unwrap();
    write_vector(&link, &[1.0]).unwrap();
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    write_vector(&link, &[2.0]).unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&target).unwrap(), "2.0\n");
    assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o640);
}
