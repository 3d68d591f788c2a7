//! The machine, with the threads of each placement on its CPUs.

use itertools::Itertools;
use maud::{Markup, html};

use crate::record::MachineCpu;
use crate::report::case::{Case, policies};
use crate::report::draw::{
    COLOURS, FAINT, Figure, Heading, MARGIN, MUTED, TOP, WIDTH, block, label,
};
use crate::report::group::{self, describe};
use crate::report::text;

const CAPTION: &str = "A column is a core, and a square one of its CPUs. Dark squares hold \
    threads, numbered where there is room. Wide gaps part packages and NUMA nodes, and narrow \
    ones L3 caches.";
const MAX_THREAD_COUNTS: usize = 12;
const CORES_IN_A_ROW: usize = 64;
const LEFT: f64 = MARGIN + 78.0;

/// For one run: a chart for each thread count at which placements differ.
pub fn placements(cases: &[&Case]) -> Vec<Figure> {
    let Some(machine) = cases[0].machine.filter(|machine| !machine.cpus.is_empty()) else {
        return Vec::new();
    };
    let map = Map::new(&machine.cpus);
    let pinned = group::only(cases, |case| !case.cpus.is_empty());
    let pinned = pinned.into_iter().sorted_by_key(|case| case.threads).collect_vec();
    let counts = group::by(&pinned, |case| case.threads);
    let placements = counts.iter().map(|cases| group::by(cases, |case| &case.cpus));
    let compared = placements.filter(|alike| alike.len() > 1).collect_vec();
    let stride = compared.len().div_ceil(MAX_THREAD_COUNTS).max(1);

    let figure = |placements: Vec<group::Group>| {
        let pitch = map.height + 34.0;
        let body = html! {
            @for (row, alike) in placements.iter().enumerate() {
                @let top = TOP + 10.0 + pitch * row as f64;
                @let names = alike.iter().flat_map(|case| policies(case)).unique().join(" = ");
                (label(MARGIN, top + 17.0, "start", describe(alike[0], &["threads"])))
                g fill=(MUTED) { (label(LEFT, top, "start", text::shortened(&names, 70))) }
                (map.draw(&alike[0].cpus, top + 7.0))
            }
        };
        let shape = format!(
            "{}, {}",
            text::count(machine.cores, "core"),
            text::count(machine.cpus.len(), "CPU")
        );
        let subtitle = cases[0].get("run").into_iter().chain([&*shape]).join(", ");
        let heading = Heading { title: "placements".into(), subtitle, caption: CAPTION };
        heading.figure(TOP + 4.0 + pitch * placements.len() as f64, body)
    };
    compared.into_iter().rev().step_by(stride).rev().map(figure).collect()
}

/// Where each CPU's square lies.
struct Map {
    squares: Vec<(MachineCpu, [f64; 2])>,
    side: f64,
    height: f64,
}

impl Map {
    fn new(cpus: &[MachineCpu]) -> Self {
        let place = |cpu: &MachineCpu| (cpu.package, cpu.numa, cpu.l3, cpu.core);
        let sorted = cpus.iter().copied().sorted_by_key(|cpu| (place(cpu), cpu.id)).collect_vec();
        let cores = sorted.chunk_by(|a, b| place(a) == place(b)).collect_vec();
        let depth = cores.iter().map(|core| core.len()).max().unwrap_or(1) as f64;
        let rows = cores.chunks(cores.len().div_ceil(cores.len().div_ceil(CORES_IN_A_ROW)));

        // First in units of a square's side.
        let (mut squares, mut width, mut top) = (Vec::new(), 1.0f64, 0.0);
        for row in rows {
            let (mut left, mut previous) = (0.0, row[0][0]);
            for core in row {
                if (core[0].package, core[0].numa) != (previous.package, previous.numa) {
                    left += 1.0;
                } else if core[0].l3 != previous.l3 {
                    left += 0.35;
                }
                squares.extend(
                    core.iter().enumerate().map(|(at, &cpu)| (cpu, [left, top + at as f64])),
                );
                (left, previous) = (left + 1.0, core[0]);
            }
            (width, top) = (width.max(left), top + depth + 1.0);
        }
        let side = ((WIDTH - MARGIN - LEFT) / width).min(26.0);
        Self { squares, side, height: (top - 1.0) * side }
    }

    fn draw(&self, placement: &[usize], top: f64) -> Markup {
        let threads = placement.iter().copied().zip(0usize..).into_group_map();
        let side = self.side - 1.0;
        html! {
            @for (cpu, [x, y]) in &self.squares {
                @let (x, y) = (LEFT + x * self.side, top + y * self.side);
                @if let Some(threads) = threads.get(&cpu.id) {
                    @let tip = format!("CPU {}: thread {}", cpu.id, threads.iter().join(", "));
                    (block([x, y], [side; 2], COLOURS[0], &tip))
                    @if side >= 14.0 {
                        @let more = if threads.len() > 1 { "+" } else { "" };
                        g fill="white" font-size="10" {
                            @let number = format!("{}{more}", threads[0]);
                            (label(x + side / 2.0, y + side / 2.0 + 3.5, "middle", number))
                        }
                    }
                } @else {
                    (block([x, y], [side; 2], FAINT, ""))
                }
            }
        }
    }
}
