use itertools::iproduct;

use super::*;

/// A gas, a dark and a star particle.
const THREE: [[f64; 7]; 3] = [
    [0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
    [0.25, -1.0, -2.0, -3.0, -4.0, -5.0, -6.0],
    [2.0, 7.0, 8.0, 9.0, 0.0, 0.5, 1.5],
];

pub fn tipsy(big_endian: bool, padded: bool, doubles: u8) -> Vec<u8> {
    let mut file = Bytes::new(big_endian);
    file.reals(true, &[0.5]).ints(&[3, 3, 1, 1, 1, 0][..5 + usize::from(padded)]);
    for (body, others) in THREE.iter().zip([5, 2, 4]) {
        file.reals(doubles > 2, &body[..1])
            .reals(doubles > 0, &body[1..4])
            .reals(doubles > 1, &body[4..]);
        file.reals(doubles > 2, &vec![f64::NAN; others]);
    }
    file.all
}

/// The dark particle has its mass in the header.
pub fn gadget(big_endian: bool, labelled: bool, wide: bool, files: u64) -> Vec<u8> {
    let mut header = Bytes::new(big_endian);
    header.ints(&[1, 1, 0, 0, 1, 0]).reals(true, &[0.0, 0.25, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0]);
    header.ints(&[0, 0, files, files, 0, 0, files, 0, 0, files]).text([0; 128]);
    let block = |values: Vec<f64>| Bytes::new(big_endian).reals(wide, &values).all.clone();
    let vectors = |first: usize| {
        block(THREE.iter().flat_map(|body| body[first..first + 3].to_vec()).collect())
    };
    let mut file = Bytes::new(big_endian);
    for (label, bytes) in [
        ("HEAD", header.all),
        ("POS ", vectors(1)),
        ("VEL ", vectors(4)),
        ("ID  ", vec![7; 12]),
        ("MASS", block(vec![0.5, 2.0])),
    ] {
        let size = bytes.len() as u64;
        if labelled {
            file.ints(&[8]).text(label).ints(&[size + 8, 8]);
        }
        file.ints(&[size]).text(bytes).ints(&[size]);
    }
    file.all
}

#[test]
fn tipsy_is_read_in_either_byte_order_and_any_precision() {
    for (big_endian, padded, doubles) in iproduct!([true, false], [true, false], 0..=2) {
        assert_eq!(bodies(tipsy(big_endian, true, 3), None).unwrap(), THREE);
        assert_eq!(bodies(tipsy(big_endian, padded, doubles), None).unwrap(), THREE);
    }
    assert_eq!(bodies(gzip(tipsy(true, true, 0)), None).unwrap(), THREE);
}

#[test]
fn gadget_is_read_in_either_format_byte_order_and_precision() {
    for (big_endian, labelled, wide) in iproduct!([true, false], [true, false], [true, false]) {
        assert_eq!(bodies(gadget(big_endian, labelled, wide, 1), None).unwrap(), THREE);
    }
    let energies = Bytes::new(false).ints(&[4, 0, 4]).all.clone();
    assert_eq!(bodies([gadget(false, false, false, 1), energies].concat(), None).unwrap(), THREE);
}

#[test]
fn a_snapshot_in_parts_is_read_whole_or_not_at_all() {
    let (folder, part) = (tempfile::tempdir().unwrap(), gadget(false, true, false, 2));
    assert_refused(bodies(&part, None), "one of the 2 parts");
    let path = |name: &str| folder.path().join(name);
    std::fs::write(path("snap.1"), &part).unwrap();
    assert_refused(read_bodies_for(&path("snap.1"), None, 56), "snap.0");
    std::fs::write(path("snap.0"), &part).unwrap();
    let read = read_bodies_for(&path("snap.1"), None, 56).unwrap().value;
    assert_eq!(bytemuck::cast_slice::<_, [f64; 7]>(&read), [THREE, THREE].concat());
}

#[test]
fn a_faulty_snapshot_is_refused_with_the_cause() {
    let changed = |mut file: Vec<u8>, at: usize, bytes: [u8; 4]| {
        file[at..at + 4].copy_from_slice(&bytes);
        bodies(file, None)
    };
    let (tipsy, gadget) = (|| tipsy(false, true, 0), || gadget(false, false, false, 1));
    assert_refused(
        changed(tipsy(), 32, (-1f32).to_le_bytes()),
        "body 1: the mass -1.0 is negative",
    );
    assert_refused(changed(tipsy(), 36, f32::NAN.to_le_bytes()), "byte 36: NaN is not a finite");
    assert_refused(
        bodies([tipsy(), vec![0]].concat(), None),
        "take 160 bytes or in double precision 288, and the file has 161",
    );
    assert_refused(bodies([tipsy(), vec![0; 200]].concat(), None), "the file has more");
    for (at, counts) in
        [(8, "4 particles in all, but 1 gas"), (16, "3 particles in all, but 4 gas")]
    {
        assert_refused(changed(tipsy(), at, [4, 0, 0, 0]), &format!("header disagree: {counts}"));
    }
    assert_refused(
        changed(gadget(), 4, [2, 0, 0, 0]),
        "`POS`: its 36 bytes are not the 12 numbers",
    );
    assert_refused(changed(gadget(), 304, [0; 4]), "the record at byte 264 does not end");
    assert_refused(bodies(tipsy(), Some("m,x,y,z")), "leave out --columns");
}

#[test]
#[cfg(target_os = "linux")]
fn a_count_is_judged_before_any_body_is_read() {
    for file in [tipsy(true, true, 0), gadget(true, true, false, 1)] {
        let read =
            super::super::bodies::read(source(file).unwrap(), None, 1 << 50, &mut Notes::new());
        assert_refused(read, "a file of 3 bodies needs");
    }
}
