//! A heat map between CPUs, or between NUMA nodes.

use itertools::Itertools;

use crate::record::Metric;
use crate::report::case::Case;
use crate::report::draw::{Figure, Heading, Heatmap};
use crate::report::group::{self, describe};

/// A matrix among a record's metrics. Each pair is a label and a metric.
pub struct Map {
    pub title: &'static str,
    pub caption: &'static str,
    pub rows: (&'static str, Metric<Vec<usize>>),
    pub columns: (&'static str, Metric<Vec<usize>>),
    pub cells: (&'static str, Metric<Vec<Vec<Option<f64>>>>),
}

impl Map {
    pub fn figures(&self, cases: &[&Case]) -> Vec<Figure> {
        group::widest(cases).into_iter().filter_map(|case| self.figure(case)).collect()
    }

    fn figure(&self, case: &Case) -> Option<Figure> {
        let rows = case.metric(self.rows.1)?;
        let matrix = case.metric(self.cells.1)?;
        let (low, high) = matrix.iter().flatten().flatten().copied().minmax().into_option()?;
        // One node, or one pair of CPUs, leaves nothing to compare.
        if low == high {
            return None;
        }
        let cells =
            |row: Vec<Option<f64>>| row.iter().map(|cell| cell.unwrap_or(f64::NAN)).collect();
        let subtitle = describe(case, &["run", "threads", "affinity"]);
        let map = Heatmap {
            heading: Heading { title: self.title.into(), subtitle, caption: self.caption },
            height: (60.0 * rows.len() as f64).clamp(120.0, 400.0),
            columns: (self.columns.0, case.metric(self.columns.1)?),
            rows: (self.rows.0, rows),
            cells: matrix.into_iter().map(cells).collect(),
            // Colours that spanned a narrow range would make noise look like structure.
            range: [low.min(high / 2.0), high],
            unit: self.cells.0,
        };
        Some(map.figure())
    }
}
