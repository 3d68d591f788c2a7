use super::unit::Walks;
use super::*;
use crate::Result;

const END: usize = 1000;

/// Each body's walk is a list of nodes. All bodies lie on the line after the last node.
struct Script {
    walks: Vec<Vec<usize>>,
    retired: Vec<usize>,
}

impl Walks for Script {
    type State = (usize, usize);

    fn bodies(&self) -> usize {
        self.walks.len()
    }

    fn nodes(&self) -> usize {
        END
    }

    fn start(&self, body: usize) -> (usize, usize) {
        (body, 0)
    }

    fn node(&self, &(body, at): &(usize, usize)) -> usize {
        self.walks[body].get(at).copied().unwrap_or(END)
    }

    fn wanted(&self, state: &(usize, usize)) -> usize {
        LINE_BYTES * self.node(state)
    }

    fn address(&self, _: usize) -> usize {
        LINE_BYTES * END
    }

    fn visit(&self, state: &mut (usize, usize)) {
        state.1 += 1;
    }

    fn retire(&mut self, body: usize, _: &mut (usize, usize)) -> bool {
        self.retired.push(body);
        true
    }
}

const ELEMENT: ElementDesign = ElementDesign {
    pool_size: 4,
    queue_size: 4,
    fetches: 16,
    pipeline_depth: 3,
    switch_cycles: 2,
    sorter: None,
};
const CORE: CoreDesign = CoreDesign {
    is_tiled: false,
    hardware_threads: 1,
    visit_cycles: 10,
    l2: Cache { bytes: 2048, cycles: 3 },
};

/// L1 is one set of eight lines. A hit takes 1 cycle, the last level 5, and the memory 20.
fn run(design: Design, units: usize, walks: &[&[usize]]) -> Result<(Counts, Vec<usize>)> {
    let (l1, last) = (Cache { bytes: 512, cycles: 1 }, Cache { bytes: 1 << 16, cycles: 5 });
    let script =
        Script { walks: walks.iter().map(|walk| walk.to_vec()).collect(), retired: Vec::new() };
    let mut model = Model::new(&Machine { design, units, l1, last, memory_cycles: 20 }, script);
    assert!(!model.advance(1_000_000)?, "it never ends");
    let (counts, script) = model.finish();
    Ok((counts, script.retired))
}

#[test]
fn one_visit_on_an_element_counted_by_hand() {
    // Cycle 0 starts the body and asks for its node, which comes at the end of cycle 20. Cycles 21
    // and 22 switch, 23 computes, 24 and 25 drain, 26 and 27 switch, and 28 retires it.
    let (counts, _) = run(Design::Elements(ELEMENT), 1, &[&[0]]).unwrap();
    let spent = [1, 2, 2, 4, 20, 0];
    assert_eq!(
        counts,
        Counts { cycles: 29, visits: 1, retired: 1, switches: 2, misses: [2, 0, 2], spent }
    );
}

#[test]
fn a_pool_shares_the_cost_of_its_switches() {
    // After the first miss, a round of four takes 4 + 2 + 4 + 2 + 2 cycles, and one alone 1 + 1 + 2 + 1 + 2 + 2.
    let cycles = |pool_size, visits| {
        let design = Design::Elements(ElementDesign { pool_size, ..ELEMENT });
        run(design, 1, &[&vec![0; visits][..]; 4]).unwrap().0.cycles
    };
    assert_eq!(cycles(4, 11) - cycles(4, 10), 14);
    assert_eq!(cycles(1, 11) - cycles(1, 10), 4 * 9);
}

#[test]
fn a_core_waits_for_its_misses_unless_another_thread_is_ready() {
    // Two misses to memory wait 19 cycles each beyond a hit.
    let (counts, _) = run(Design::Cores(CORE), 1, &[&[0, 1], &[0, 1]]).unwrap();
    assert_eq!((counts.cycles, counts.misses, counts.spent), (78, [3; 3], [40, 0, 0, 0, 38, 0]));
    // The first visits its node in 0 to 10 and waits until 29, while the second is done by 30. It
    // has then fetched node 1, and waits for it until 49.
    let (counts, _) =
        run(Design::Cores(CoreDesign { hardware_threads: 2, ..CORE }), 1, &[&[0, 1], &[0, 1]])
            .unwrap();
    assert_eq!(counts.cycles, 49);
}

#[test]
fn units_share_the_last_level_and_a_spare_one_is_idle() {
    let (counts, _) = run(Design::Cores(CORE), 3, &[&[0], &[0]]).unwrap();
    // One waits 19 cycles for the memory, and the other 4 for the last level.
    assert_eq!(
        (counts.cycles, counts.misses, counts.spent),
        (29, [4, 4, 2], [20, 0, 0, 0, 23, 15 + 29])
    );
}

#[test]
fn tiles_keep_a_long_walk_in_cache() {
    let walk = Vec::from_iter(0..64);
    let misses = |is_tiled| {
        run(Design::Cores(CoreDesign { is_tiled, ..CORE }), 1, &[&walk[..]; 3]).unwrap().0.misses[1]
    };
    // Each node and each body or state, once; or every node for every body, with the bodies' line.
    assert_eq!((misses(true), misses(false)), (64 + 3, 3 * 65));
}

#[test]
fn the_sorter_lets_the_lowest_node_go_first() {
    let walks: [&[usize]; 4] = [&[0, 1], &[0, 9], &[0, 7], &[0, 3]];
    let order =
        |sorter| run(Design::Elements(ElementDesign { sorter, ..ELEMENT }), 1, &walks).unwrap().1;
    assert_eq!(order(None), [0, 1, 2, 3]);
    // The first passes at once, since the queue after the sorter is empty.
    assert_eq!(order(Some(Sorter { window: 16, is_naive: false })), [0, 3, 2, 1]);
}

#[test]
fn every_pool_and_queue_ends_but_a_naive_sorter_deadlocks() {
    let walks = Vec::from_iter((0..40).map(|body| Vec::from_iter((0..30).step_by(1 + body % 7))));
    let walks = Vec::from_iter(walks.iter().map(Vec::as_slice));
    let visits = walks.iter().map(|walk| walk.len() as u64).sum();
    for (pool_size, queue_size) in [(1, 1), (2, 1), (5, 5), (15, 8), (16, 16), (17, 9), (100, 100)]
    {
        let with = |sorter| {
            run(
                Design::Elements(ElementDesign { pool_size, queue_size, sorter, ..ELEMENT }),
                1,
                &walks,
            )
        };
        for window in [None, Some(1), Some(16)] {
            let (counts, _) =
                with(window.map(|window| Sorter { window, is_naive: false })).unwrap();
            assert_eq!((counts.visits, counts.retired), (visits, 40));
        }
        let error = with(Some(Sorter { window: 16, is_naive: true })).unwrap_err().to_string();
        let held = format!("the sorter holds {} states", pool_size.min(15));
        assert!(error.starts_with("deadlock in cycle") && error.contains(&held), "{error}");
    }
}
