//! Formats that are recognised but not read, each with a way to convert it.

use anyhow::{Result, bail};

use super::source::GZIP_MAGIC;

pub const SPREADSHEET: &str = "a spreadsheet (xlsx, xls or ods); save the sheet as CSV";

const HDF5: &str = "an HDF5 file; convert one array in Python with \
                    `numpy.save('new.npy', h5py.File(FILE)[NAME])`";
const MATLAB: &str = "a MATLAB file; convert one matrix in Python with \
                      `scipy.io.mmwrite('new.mtx', scipy.io.loadmat(FILE)[NAME])`";
const MATLAB_HDF5: &str = "a MATLAB file of version 7.3; save it again with `-v7`, and convert one \
                           matrix with `scipy.io.mmwrite('new.mtx', scipy.io.loadmat(FILE)[NAME])`";
const NEMO: &str =
    "a NEMO snapshot; convert it with `snapprint FILE options=m,x,y,z,vx,vy,vz > new.txt`";

const SIGNATURES: [(&[u8], &str); 14] = [
    (b"BZh", "compressed with bzip2; decompress it first"),
    (b"\xfd7zXZ", "compressed with xz; decompress it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; decompress it first"),
    (GZIP_MAGIC, "compressed twice; decompress it first"),
    (b"\x89HDF", HDF5),
    (b"MATLAB 5.0 MAT", MATLAB),
    (b"MATLAB 7.3 MAT", MATLAB_HDF5),
    (b"Octave-1-", "a binary file of Octave; save one matrix with `save -text new.txt NAME`"),
    (b"\xd0\xcf\x11\xe0", SPREADSHEET),
    // A history or a set comes first, in either byte order.
    (b"\x92\x0bc\0", NEMO),
    (b"\x0b\x92c\0", NEMO),
    (b"\x92\x09(\0", NEMO),
    (b"\x09\x92(\0", NEMO),
    (b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
];

pub fn refuse(head: &[u8]) -> Result<()> {
    match SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature)) {
        Some((_, description)) => bail!("this is {description}"),
        None => Ok(()),
    }
}
