use crate::{Bind, Error, Placement, Places, Topology};

/// Three cores of the card: CPUs 1 to 12.
fn machine() -> Topology {
    Topology::phi().subset(&"3c".parse().unwrap()).unwrap()
}

fn places(text: &str) -> Vec<Vec<usize>> {
    let (machine, places) = (machine(), text.parse::<Places>().unwrap());
    let places = places.on(&machine).unwrap();
    places.iter().map(|place| place.iter().map(|cpu| cpu.id).collect()).collect()
}

fn cpus(places: &str, bind: &str, threads: usize) -> Vec<usize> {
    let (places, bind) = (places.parse().unwrap(), bind.parse().unwrap());
    Placement::on_places(&machine(), &places, bind, threads).unwrap().cpus().unwrap().to_vec()
}

#[test]
fn names_stand_for_the_parts_of_the_machine() {
    assert_eq!(places(" Cores ( 2 )"), [[1, 2, 3, 4], [5, 6, 7, 8]]);
    assert_eq!(places("threads(3)"), [[1], [2], [3]]);
    assert_eq!(places("ll_caches"), places("cores(99)"));
    assert_eq!(places("sockets"), [Vec::from_iter(1..=12)]);
    assert_eq!(places("numa_domains"), places("sockets"));
}

#[test]
fn lists_have_intervals_strides_and_exclusions() {
    assert_eq!(places("{1:2}:3:4"), [[1, 2], [5, 6], [9, 10]]);
    assert_eq!(places("{ 12:3:-2 } : 2 : -1"), [[8, 10, 12], [7, 9, 11]]);
    assert_eq!(places("3,1:2:+4"), [[3], [1], [5]]);
    assert_eq!(places("{1:4,!2}"), [[1, 3, 4]]);
    assert_eq!(places("{1}:3,!{2}"), [[1], [3]]);
    assert_eq!(places("!{1:10}"), [[11, 12]]);
}

#[test]
fn what_the_machine_lacks_is_left_out_and_told() {
    let shortfall = |text: &str| text.parse::<Places>().unwrap().shortfall(&machine());
    assert_eq!(places("{2}:4:-1,{12,13}"), [[2], [1], [12]]);
    assert!(shortfall("{2}:4:-1,{12,13}").unwrap().starts_with("CPU -1 and 2 more"));
    for text in ["l3_caches", "dice", "cores:intel_atom"] {
        assert_eq!(places(text), places("cores"));
        assert!(shortfall(text).is_some(), "{text}");
    }
    assert_eq!([shortfall("{1:12}"), shortfall("ll_caches")], [None, None]);
    let nowhere = "{40}".parse::<Places>().unwrap().on(&machine()).map(drop);
    assert_eq!(nowhere.unwrap_err().to_string(), "no place has any of the allowed CPUs, 1-12");
}

#[test]
fn malformed_and_endless_lists_are_refused() {
    let names = ["", "coers", "cores(0)", "cores(2", "cores(2)x", "cores:fast", "cores,sockets"];
    let lists = ["{", "{}", "{1 2}", "{1},", "{1}{2}", "{1:0}", "{1}:", "{-1}", "0-3", "!1:2", "é"];
    for text in names.into_iter().chain(lists).chain(["{99999}", "{0:60000}:60000:0"]) {
        assert!(matches!(text.parse::<Places>(), Err(Error::Syntax(_))), "{text}");
    }
    assert!("near".parse::<Bind>().is_err());
}

#[test]
fn threads_are_dealt_to_places_as_in_llvm() {
    assert_eq!(cpus("cores", "close", 2), [1, 5]);
    assert_eq!(cpus("cores", "spread", 2), [1, 9]);
    assert_eq!(cpus("threads", "true", 5), [1, 3, 6, 8, 11]);
    assert_eq!(cpus("cores", "master", 3), [1, 2, 3]);
    assert_eq!(cpus("threads(4)", "close", 6), [1, 1, 2, 3, 3, 4]);
}

#[test]
fn threads_share_neither_a_cpu_nor_a_core_while_their_place_has_others() {
    assert_eq!(cpus("sockets", "close", 3), [1, 5, 9]);
    assert_eq!(cpus("sockets", "close", 5), [1, 2, 5, 6, 9]);
    assert_eq!(cpus("{1,2},{1}", "close", 2), [2, 1]);
    assert_eq!(cpus("{1,2}", "close", 3), [1, 2, 1]);
}
