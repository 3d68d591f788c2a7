//! The system's real counts, and the real yardstick.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use manycore::affinity::{Placement, Team, Topology};

use crate::common::{Ends, manycore};

#[test]
fn a_case_that_shares_its_cpu_with_other_load_is_marked() {
    let (machine, is_over) = (Topology::detect().unwrap(), AtomicBool::new(false));
    let cpu = machine.cpus()[0].id;
    let load = Team::new(&Placement::explicit(&machine, &[cpu], 3).unwrap()).unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(|| {
            load.region(|_| {
                while !is_over.load(Relaxed) {
                    std::hint::spin_loop()
                }
            })
        });
        let output = manycore(".", &format!("fma --cpus {cpu} --repeats 1 --warmup 0")).output();
        is_over.store(true, Relaxed);
        output.unwrap()
    });
    let [table, warnings] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(table.contains("! Disturbed by"), "{table}");
    assert!(warnings.contains("too few clean samples"), "{warnings}");
}

#[test]
fn a_record_has_a_yardstick_unless_its_threads_take_turns() {
    let records =
        manycore(".", "barrier --size 100 --threads 1,600 --repeats 3 --json").exits(0).records();
    for part in ["arithmetic", "cache", "memory", "scalar"] {
        assert!(records[0]["metrics"]["yardstick"][part].as_f64().unwrap() > 0.0);
    }
    assert_eq!(records[1]["metrics"]["yardstick"].is_null(), records[1]["oversubscribed"] == true);
}
