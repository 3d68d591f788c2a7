//! Input files that are too large, end to end.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::common::{Ends, manycore, manycore_limited};

#[test]
#[cfg(target_os = "linux")]
fn a_table_that_cannot_fit_is_refused_from_its_first_rows() {
    let folder = tempfile::tempdir().unwrap();
    let text = "1 2 3 4\n".repeat(8_000_000);
    std::fs::write(folder.path().join("huge.txt"), text).unwrap();
    // Fewer rows than these fit, so their number can only be a forecast.
    for command in ["barnes-hut --bodies", "jacobi --matrix"] {
        manycore_limited("-v 400000", &folder, &format!("{command} huge.txt"))
            .refuses("huge.txt: its 8.0e6 rows or more need");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_compressed_table_that_cannot_fit_is_refused_before_memory_runs_out() {
    let mut member = GzEncoder::new(Vec::new(), Compression::default());
    member.write_all("1 2 3 4\n".repeat(200_000).as_bytes()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("huge.gz"), member.finish().unwrap().repeat(1500)).unwrap();
    for command in ["barnes-hut --bodies", "jacobi --matrix"] {
        manycore_limited("-v 400000", &folder, &format!("{command} huge.gz"))
            .refuses("rows or more need");
    }
}

#[test]
fn a_file_that_a_reader_finds_by_itself_is_an_input_too() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("plate.ele", "1 3 0\n1 1 2 3\n");
    for (run, x) in [("old", 1), ("new", 2)] {
        write("plate.node", &format!("3 2 0 0\n1 0 0\n2 {x} 0\n3 0 1\n"));
        manycore(&folder, &format!("scatter --mesh plate.ele --repeats 1 --output {run}")).exits(0);
    }
    assert!(
        manycore(&folder, "compare old new").exits(2).stderr.contains("plate.node has changed")
    );
}
