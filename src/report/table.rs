//! The table of results: a block for each problem, with only the attributes that differ as columns.

use itertools::Itertools;

use super::case::{Case, PLACEMENT, policies};
use super::grid::{Column, Grid};
use super::group::{self, Group, Names};
use super::losses::{CAUSES, Losses};
use super::profile::{COMMUNICATION, LOCAL};
use super::{limit, text};
use crate::record::metrics::{BEATEN, LOCAL_SHARE, MEMORY_TRAFFIC, RATE, UNCONVERGED};

/// The cases of one problem.
pub struct Block<'a> {
    pub cases: Group<'a>,
    /// What the cases share.
    pub heading: String,
    /// What tells them apart.
    pub identity: Grid,
}

impl<'a> Block<'a> {
    pub fn all(cases: &[&'a Case]) -> Vec<Self> {
        group::problems(cases).into_iter().map(Self::new).collect()
    }

    fn new(problem: Group<'a>) -> Self {
        let workloads = group::varying(&problem, &PLACEMENT).into_iter();
        let cases =
            workloads.flat_map(|cases| cases.into_iter().sorted_by_key(|case| case.threads));
        let cases = cases.collect_vec();
        let Names { shared, differing } = Names::of(&cases).without(&["variant", "threads"]);
        let cells = |name| cases.iter().map(move |case| Some(text::shortened(case.get(name)?, 24)));
        let words = ["variant"].into_iter().chain(differing).map(|n| Column::words(n, cells(n)));
        let identity =
            Grid::default().with(words).with([Column::numbers("threads", cells("threads"))]);
        Self { heading: group::describe(cases[0], &shared), identity, cases }
    }

    fn column(&self, heading: &str, cell: impl Fn(&Case) -> Option<String>) -> Column {
        Column::numbers(heading, self.cases.iter().map(|case| cell(case)))
    }

    pub fn results(&self) -> Grid {
        let is_sweep = self.cases.iter().any(|case| case.threads > 1 && case.speed_up.is_some());
        let speed_up = |case: &Case| Some(case.speed_up.filter(|_| is_sweep)?.value);
        let units = self.cases.iter().map(|case| case.rate_unit()).all_equal_value().ok();
        self.identity.clone().with([
            self.column("ran", stand_in),
            self.column("time", |case| Some(marked_time(case))),
            self.column("95% CI", |case| {
                let (_, scale) = text::time_unit(case.seconds.median);
                Some(text::interval(case.seconds.ci95?.map(|end| end * scale)))
            }),
            self.column(units.unwrap_or("rate"), |case| {
                let rate = text::number(case.number(RATE)?);
                Some(if units.is_some() { rate } else { format!("{rate} {}", case.rate_unit()) })
            }),
            self.column("speed-up", |case| speed_up(case).map(text::number)),
            self.column("eff.", |case| Some(text::percent(speed_up(case)? / case.threads as f64))),
            self.column("limit", |case| Some(case.limit()?.brief())),
            self.column("check", |case| {
                let is_unsolved = case.metrics.contains_key(UNCONVERGED.name);
                let passed = if is_unsolved { "unsolved" } else { "ok" };
                Some(if case.check.passed { passed } else { "FAILED" }.into())
            }),
        ])
    }

    pub fn metrics(&self) -> Vec<Column> {
        let metrics = COMMUNICATION.iter().chain(self.cases[0].profile.columns);
        let metrics =
            metrics.chain(self.cases.iter().any(|case| is_remote(case)).then_some(&LOCAL));
        Grid::default().with(metrics.map(|column| column.of(&self.cases))).0
    }

    /// The shares of their time that simulated cases lose against perfect scaling.
    pub fn losses(&self) -> Option<Grid> {
        let column = |(at, cause): (usize, &str)| {
            self.column(cause, |case| {
                let is_known = cause != "added work" || case.speed_up.is_some();
                Some(text::percent(Losses::of(case).filter(|_| is_known)?.shares[at].1))
            })
        };
        let has_losses = |case: &&Case| case.simulated.is_some() && !case.profile.is_probe;
        let columns = CAUSES.into_iter().enumerate().map(column);
        let traffic = self.column("traffic", |case| {
            let known = case
                .metric(MEMORY_TRAFFIC)
                .map(|bytes| text::bytes(bytes.local as f64 + bytes.remote as f64));
            case.metrics
                .contains_key(MEMORY_TRAFFIC.name)
                .then(|| known.unwrap_or("unknown".into()))
        });
        self.cases
            .iter()
            .any(has_losses)
            .then(|| self.identity.clone().with(columns).with([traffic]))
    }

    /// The metrics that do not fit beside the results go below them if `is_detailed`.
    fn text(&self, is_detailed: bool) -> String {
        let (mut grid, mut rest) = (self.results(), Vec::new());
        for column in self.metrics() {
            grid.0.push(column);
            if grid.width() > text::WIDTH {
                rest.extend(grid.0.pop());
            }
        }
        let mut lines = text::wrapped(&self.heading) + &grid.text();
        if is_detailed && !rest.is_empty() {
            lines.extend(["\n", &self.identity.clone().with(rest).text()]);
        }
        if let Some(losses) = self.losses().filter(|_| is_detailed) {
            lines.extend(["\n", &losses.text()]);
        }
        lines
    }
}

fn is_remote(case: &Case) -> bool {
    case.number(LOCAL_SHARE).is_some_and(|share| share < 1.0)
}

/// The smaller problem that a narrow team ran.
fn stand_in(case: &Case) -> Option<String> {
    let own = |name: &String| Some(format!("{name} {}", text::value(case.params.get(name)?)));
    (!case.stands_for.is_empty()).then(|| case.stands_for.keys().filter_map(own).join(", "))
}

pub fn marked_time(case: &Case) -> String {
    let mark = if case.oversubscribed { "*" } else { case.disturbance().map_or("", |_| "!") };
    format!("{mark}{}", text::time(case.seconds.median))
}

pub fn text(cases: &[&Case]) -> String {
    let is_detailed = cases.iter().map(|case| &case.benchmark).all_equal();
    let blocks = Block::all(cases).into_iter().map(|block| block.text(is_detailed));
    let notes: String = notes(cases).iter().map(|note| text::wrapped(note)).collect();
    blocks.chain(Some(notes).filter(|notes| !notes.is_empty())).join("\n")
}

/// What the marks on these cases' times mean.
pub fn marks(cases: &[&Case]) -> Vec<String> {
    let oversubscribed = cases.iter().any(|case| case.oversubscribed).then(|| {
        "* Oversubscribed: threads shared CPUs, so this time says nothing of a larger machine."
            .into()
    });
    let causes = cases.iter().filter_map(|case| case.disturbance()).unique().collect_vec();
    let disturbed = (!causes.is_empty()).then(|| {
        format!(
            "! Disturbed by {}: too few runs were clean, so no finding rests on this time.",
            text::list(causes)
        )
    });
    oversubscribed.into_iter().chain(disturbed).collect()
}

/// What a reader must know so as not to misread the table.
pub fn notes(cases: &[&Case]) -> Vec<String> {
    let any =
        |test: fn(&Case) -> bool, note: &str| cases.iter().any(|c| test(c)).then(|| note.into());
    let mut notes = marks(cases);
    notes.extend(any(
        |case| case.simulated.is_some(),
        "Simulated times are virtual: they come from a model of the machine, not from a \
         measurement of it. Each is that of the last run, and has no interval. Losses are shares of the time; added work needs a run on one thread.",
    ));
    notes.extend(any(
        |case| case.profile.is_model,
        "Cycles, misses and rates are modelled, on assumed caches and latencies. The time \
         is only what the model took here.",
    ));
    notes.extend(any(
        |case| {
            case.seconds.ci95.is_none()
                && case.simulated.is_none()
                && !case.profile.is_model
                && case.metric(BEATEN).is_none()
        },
        "A time has no 95% interval with fewer than 6 samples; raise --repeats.",
    ));
    notes.extend(any(
        |case| !case.stands_for.is_empty(),
        "ran: a narrow team did this smaller share of the work, so speed-ups compare rates.",
    ));
    notes.extend(any(
        is_remote,
        "local: the share of the threads' own data that lies on their nodes. It leaves out what \
         all threads read.",
    ));
    notes.extend(any(
        |case| case.metric(BEATEN) == Some(true),
        "Under the time limit, cases that were clearly slower than the best got no further runs.",
    ));
    notes.extend(measured_once(cases));
    notes.extend(any(
        |case| case.limit().is_some(),
        "limit: the share of the FMA peak, or of the bandwidth of the cache or memory that the data \
         fit in, as probed on the same CPUs.",
    ));
    let excesses = cases.iter().filter_map(|case| limit::excess(case)).unique();
    notes.extend(excesses.map(|reason| format!("Past 100%: {reason}")));
    notes
}

fn measured_once(cases: &[&Case]) -> Vec<String> {
    let names = |case: &Case| policies(case).map(text::printable).sorted().collect_vec();
    let merged = group::only(cases, |case| !case.same_as.is_empty());
    let note = |cases: Group| {
        let counts = text::list(cases.iter().map(|case| case.threads).sorted().dedup());
        let (policies, threads) = (text::list(names(cases[0])), text::count(counts, "thread"));
        format!("With {threads}, {policies} give the same CPUs and were measured once.")
    };
    group::by(&merged, names).into_iter().map(note).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::record::Record;
    use crate::report::fixture::{probe, record, reporter};

    #[test]
    fn a_sweep_shows_only_what_differs() {
        let mut crowded = record("sort", "merge", 4, 1.6);
        crowded.oversubscribed = true;
        let mut merged = record("sort", "merge", 2, 1.25);
        merged.same_as = vec!["compact".into()];
        let records = [
            merged,
            record("sort", "merge", 1, 2.0),
            crowded,
            record("sort", "radix", 2, 0.1).failed(),
        ];
        let expected = "\
sort, size 1000, balanced, avx2
  variant  threads     time     95% CI  runs/s  speed-up  eff.   check
  merge          1   2.00 s  1.94–2.06   0.500      1.00  100%      ok
  merge          2   1.25 s  1.21–1.29   0.800      1.60   80%      ok
  merge          4  *1.60 s  1.55–1.65   0.625      1.25   31%      ok
  radix          2   100 ms   97.0–103    10.0                  FAILED

* Oversubscribed: threads shared CPUs, so this time says nothing of a larger machine.
With 2 threads, balanced and compact give the same CPUs and were measured once.
";
        assert_eq!(reporter().table(&records), expected);
    }

    fn with_probes(case: Record) -> String {
        let (peak, single) = (probe("fma", "f64", 2, 100.0), probe("fma", "f32", 2, 200.0));
        reporter().table(&[case, peak, single, probe("bandwidth", "read", 2, 10.0)])
    }

    #[test]
    fn the_limit_is_the_tighter_one_on_the_same_cpus() {
        let case = |flops: f64, bytes: f64| {
            record("any", "x", 2, 1.0).measuring(json!({"flops": flops, "bytes": bytes}))
        };
        assert!(with_probes(case(80e9, 1e9)).contains("80% FMA"));
        assert!(
            with_probes(case(80e9, 1e9).measuring(json!({"flop_precision": "f32"})))
                .contains("40% FMA")
        );
        assert!(with_probes(case(80e9, 9e9).placed("scatter", &[1, 0])).contains("90% mem"));
        assert!(!with_probes(case(80e9, 9e9).placed("scatter", &[0, 2])).contains("limit"));
        assert!(!with_probes(case(80e9, 9e9).failed()).contains("limit"));
        assert!(
            !reporter()
                .table(&[case(80e9, 1e9), probe("bandwidth", "read", 2, 10.0)])
                .contains("limit")
        );
    }

    #[test]
    fn probes_have_no_speed_up() {
        let text = reporter().table(&[probe("fma", "f64", 1, 50.0), probe("fma", "f64", 2, 100.0)]);
        assert!(text.contains("48.5") && !text.contains("speed-up"), "{text}");
    }

    #[test]
    fn a_case_is_judged_by_the_work_that_it_really_does() {
        let shown = |benchmark, variant, metrics| {
            with_probes(record(benchmark, variant, 2, 1.0).measuring(metrics))
        };
        assert!(
            shown("strassen", "fused", json!({"flops": 128e9, "levels": 2})).contains("98% FMA")
        );
        let paired = json!({"flops": 128e9, "levels": 1, "inner_product": "winograd"});
        let paired = shown("strassen", "fused", paired);
        assert!(paired.contains("84% FMA") && paired.contains("winograd"), "{paired}");
        assert!(shown("strassen", "gemm", json!({"flops": 102e9})).contains("a measurement"));
        assert!(shown("jacobi", "paired", json!({"bytes": 18e9})).contains("90% mem"));
        assert!(shown("jacobi", "sync", json!({"bytes": 19e9})).contains("fits in cache"));
    }

    #[test]
    fn the_roof_is_that_of_the_level_that_the_data_fit_in() {
        let limit = |metrics| {
            let cache = |level, rate, bytes: f64| {
                probe("cache", level, 2, rate).measuring(json!({"capacity_bytes": bytes}))
            };
            let case =
                record("any", "x", 2, 1.0).measuring(json!({"bytes": 8e9})).measuring(metrics);
            let memory = probe("bandwidth", "read", 2, 10.0);
            reporter().table(&[case, cache("l2", 80.0, 1e6), cache("l3", 40.0, 4e6), memory])
        };
        // Of 8 MB, one comes from L2, three from L3 and four from memory.
        for (bytes, expected) in
            [(1e6, "10% L2"), (2e6, "15% L3"), (8e6, "49% mem"), (1e12, "80% mem")]
        {
            assert!(limit(json!({"data_bytes": bytes})).contains(expected), "{expected}");
        }
        let scattered = json!({"data_bytes": 1e6, "scattered_loads": 5e8, "scattered_bytes": 2e6});
        assert!(limit(scattered).contains("70% L3"));
    }

    #[test]
    fn the_roof_moves_with_the_yardstick() {
        let peak = probe("fma", "f64", 2, 100.0).visited(&[(0.97, 1.0), (3.0, 1.0)]);
        let case = |speed| {
            record("any", "x", 2, 1.0).measuring(json!({"flops": 60e9})).visited(&[(1.0, speed)])
        };
        // The probe's median is 1.985 s, and its rate is scaled to that.
        let peak = peak.measuring(json!({"rate": 97.0 / 1.985}));
        assert!(reporter().table(&[case(1.0), peak.clone()]).contains("60% FMA"));
        assert!(reporter().table(&[case(0.75), peak.clone()]).contains("80% FMA"));
        assert_eq!(reporter().exceeded_probes(&[case(0.75), peak.clone()]), [0; 0]);
        assert_eq!(reporter().exceeded_probes(&[case(0.5), peak]), [1]);
    }

    #[test]
    fn metrics_that_do_not_fit_go_below_in_a_run_of_one_benchmark() {
        let metrics = json!({"force_error": 1.2e-3, "work_imbalance": 1.01, "energy_drift": 3e-7});
        let case =
            |threads| record("barnes-hut", "costzones", threads, 1.0).measuring(metrics.clone());
        let text = reporter().table(&[case(1), case(2)]);
        assert!(["1.2e-3", "1.01", "3.0e-7"].iter().all(|cell| text.contains(cell)), "{text}");
        assert!(text.lines().all(|line| line.chars().count() <= 100), "{text}");
    }
}
