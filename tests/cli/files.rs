//! Input files that are too large, end to end.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::common::{Ends, manycore_limited};

#[test]
#[cfg(target_os = "linux")]
fn a_table_that_cannot_fit_is_refused_from_its_first_rows() {
    let mut member = GzEncoder::new(Vec::new(), Compression::default());
    member.write_all("1 0.5 0.25 2\n".repeat(200_000).as_bytes()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let member = member.finish().unwrap();
    // The bodies would load, but leave no room to simulate them.
    for (command, members) in [("barnes-hut --bodies", 200), ("jacobi --matrix", 1500)] {
        std::fs::write(folder.path().join("huge.gz"), member.repeat(members)).unwrap();
        manycore_limited("-v 4000000", &folder, &format!("{command} huge.gz"))
            .refuses("huge.gz: judging by the file's size");
    }
}
