use std::io::{self, Read};

use super::*;
use crate::formats::text::Lines;

fn endless(start: &'static str, byte: u8, limit: u64) -> Result<StoredMatrix> {
    matrix::read(Source::new(start.as_bytes().chain(io::repeat(byte)), limit)?, &mut Notes::new())
}

#[test]
fn endless_input_is_refused() {
    assert_refused(endless("1\n", b'7', u64::MAX), "line 2: longer than the limit of 64.00 MB");
    assert_refused(endless("", b'\n', u64::MAX), "16.00 MB without any data");
    assert_refused(endless("1\n", b'\r', u64::MAX), "16.00 MB without any data");
    assert_refused(endless("", 0, u64::MAX), "neither a known binary format nor text");
    assert_refused(matrix("words\n".repeat(200)), "limit of 100 title lines");
}

#[test]
fn the_size_limit_counts_decompressed_bytes() {
    let packed = gzip("1\n".repeat(50_000));
    assert!(packed.len() < 10_000);
    let source = Source::new(Cursor::new(packed), 10_000).unwrap();
    assert_refused(matrix::read(source, &mut Notes::new()), "limit of 10.00 kB");
}

#[test]
#[cfg(target_os = "linux")]
fn a_header_that_claims_a_huge_size_is_refused() {
    let sparse = |size| matrix(market("coordinate real general", size));
    assert_refused(matrix(market("array real general", "9000000 9000000")), "needs 1.30 PB");
    assert_refused(sparse("9 9 1000000000000000"), "of memory, and");
    assert_refused(sparse("5000000000 1 1"), "exceeds 4294967295 a side");
    assert_refused(sparse("20000000 20000000 1\n1 1 1"), "all but empty");
    assert_refused(sparse("99999999999999999999999 1 1"), "too large");
    let shape = "(4294967296, 4294967296)";
    assert_refused(matrix(npy_file(1, "<f8", "False", shape, &[])), "needs over 18.45 EB");
    assert_refused(matrix(b"\x93NUMPY\x02\0\xff\xff\xff\xff{"), "claims 4294967295 bytes");
}

/// The share of a table's fields that is forecast from its first megabyte.
fn forecast_share(text: &str) -> f64 {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    let mut lines = Lines::new(Source::open(file.path()).unwrap()).unwrap();
    let (mut rows, mut bytes) = (text.lines(), 0);
    let mut expected = None;
    while lines.advance().unwrap() {
        assert_eq!(lines.text(), rows.next().unwrap().as_bytes(), "the forecast moved the reader");
        bytes += lines.text().len();
        if bytes > 1 << 20 && expected.is_none() {
            expected = Some(lines.expected_fields(2 * lines.number()).unwrap());
        }
    }
    expected.unwrap() / (2 * lines.number()) as f64
}

#[test]
fn a_forecast_is_close_for_an_even_table_and_never_too_high() {
    let mut random = crate::data::random::Stream::new(1, 0);
    let mut row = |_| format!("{} {}\n", random.signed(), random.signed());
    let long: String = (0..60_000).map(&mut row).collect();
    let (short, repeated) = ("0 0\n".repeat(500_000), row(0).repeat(100_000));
    let share = forecast_share(&long);
    assert!((0.9..1.05).contains(&share), "{share}");
    for uneven in [[&short, &long], [&short, &repeated], [&repeated, &long], [&long, &short]] {
        let share = forecast_share(&uneven.map(String::as_str).concat());
        assert!(share < 1.05, "{share}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_count_of_too_many_bodies_is_refused_at_once() {
    assert_refused(bodies("1000000000000\n1 2 3 4\n", None), "bodies needs 56.00 TB of memory");
}

#[test]
fn a_coordinate_file_stays_sparse() {
    let file = source(market("coordinate real symmetric", "1000000 1000000 1\n1000000 1 2"));
    let StoredMatrix::Sparse(matrix) = matrix::read(file.unwrap(), &mut Notes::new()).unwrap()
    else {
        panic!("the matrix is dense");
    };
    assert_eq!((matrix.nonzeros(), matrix.row(0)), (2, (&[999_999][..], &[2.0][..])));
}

#[test]
#[cfg(unix)]
fn a_pipe_is_read_and_the_summary_says_how() {
    use std::os::fd::AsRawFd;
    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(&gzip("id x y z m\n7 1 2 3 4")).unwrap();
    drop(writer);
    let path = format!("/dev/fd/{}", reader.as_raw_fd());
    let Loaded { value, summary } =
        read_bodies_for(Path::new(&path), None, size_of::<Body>()).unwrap();
    assert_eq!(value, [Body { mass: 4.0, position: [1.0, 2.0, 3.0], velocity: [0.0; 3] }]);
    assert!(
        summary.starts_with(&format!("{path}: read 1 bodies at rest from the columns -,x,y,z,m"))
    );
    assert!(summary.contains("no line end"));
}

#[test]
fn errors_name_the_file() {
    assert_refused(read_matrix(Path::new("no/such.mtx")), "no/such.mtx: ");
}
