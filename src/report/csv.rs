//! `results.csv`: a row for each record, and a column for each single value that any of them has.

use itertools::Itertools;
use serde_json::{Value, json};

use super::case::Case;
use super::text;
use crate::record::{Fields, fields};

/// The records as CSV. Lists (samples, per-thread figures) stay in `results.jsonl`.
pub fn csv(cases: &[Case]) -> String {
    let rows: Vec<Fields> = cases.iter().map(row).collect();
    let names = rows.iter().flat_map(Fields::keys).unique();
    let columns = names.sorted_by_key(|name| name.starts_with("metrics.")).collect_vec();

    let mut writer = csv::Writer::from_writer(Vec::new());
    let mut write = |cells: Vec<String>| writer.write_record(cells).expect("rows of equal length");
    if !rows.is_empty() {
        write(columns.iter().map(|&name| name.to_owned()).collect());
    }
    for row in &rows {
        write(columns.iter().map(|&name| row.get(name).map(cell).unwrap_or_default()).collect());
    }
    String::from_utf8_lossy(&writer.into_inner().expect("writing to memory")).into_owned()
}

fn row(record: &Case) -> Fields {
    let (speed_up, limit) = (record.speed_up.map(|ratio| ratio.value), record.limit());
    let mut row = fields(json!({
        "benchmark": record.benchmark,
        "variant": record.variant,
        "ranks": record.ranks,
        "threads": record.threads,
        "affinity": record.affinity,
        "same_as": record.same_as.join(" "),
        "cpus": record.cpus.iter().join(" "),
        "oversubscribed": record.oversubscribed,
        "isa": record.isa,
        "samples": record.seconds.samples.len(),
        "median_seconds": record.seconds.median,
        "min_seconds": record.seconds.min,
        "ci95_low": record.seconds.ci95.map(|[low, _]| low),
        "ci95_high": record.seconds.ci95.map(|[_, high]| high),
        "check_passed": record.check.passed,
        "check_error": record.check.error,
        "check_tolerance": record.check.tolerance,
        "memory": record.memory,
        "speed_up": speed_up,
        "efficiency": speed_up.map(|speed_up| speed_up / record.threads as f64),
        "limit": limit.map(|limit| limit.share),
        "limit_resource": limit.map(|limit| limit.resource.names()[0]),
    }));
    if let Some(simulated) = &record.simulated {
        row.insert("simulated".into(), simulated.machine.clone().into());
        flatten("simulated.rates", &simulated.rates, &mut row);
    }
    flatten("params", &record.params, &mut row);
    flatten("metrics", &record.metrics, &mut row);
    row
}

fn flatten(prefix: &str, values: &Fields, row: &mut Fields) {
    for (name, value) in values {
        let name = format!("{prefix}.{name}");
        match value {
            Value::Object(inner) => flatten(&name, inner, row),
            Value::Array(words) if words.first().is_some_and(Value::is_string) => {
                row.insert(name, text::value(value).into());
            }
            Value::Array(_) => {}
            single => drop(row.insert(name, single.clone())),
        }
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
        Value::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::record::Record;
    use crate::report::fixture::{probe, record, reporter};

    fn column(records: &[Record], name: &str) -> Vec<String> {
        let text = reporter().csv(records);
        let rows =
            csv::Reader::from_reader(text.as_bytes()).into_deserialize::<HashMap<String, String>>();
        rows.map(|row| row.unwrap()[name].clone()).collect()
    }

    #[test]
    fn columns_are_those_of_any_record() {
        let nested = json!({"phases": {"sort": -0.5}, "by_thread": [1, 2]});
        let records = [record("a", "x", 1, 2.0), record("b", "y", 2, 0.25).measuring(nested)];
        assert_eq!(column(&records, "median_seconds"), ["2.0", "0.25"]);
        assert_eq!(column(&records, "metrics.phases.sort"), ["", "-0.5"]);
        assert!(!reporter().csv(&records).contains("by_thread"));
    }

    #[test]
    fn a_row_has_the_speed_up_the_efficiency_and_the_limit() {
        let wide = record("a", "x", 4, 1.0).measuring(json!({"flops": 50e9}));
        let records = [record("a", "x", 1, 3.0), wide, probe("fma", "f64", 4, 100.0)];
        let cells = ["speed_up", "efficiency", "limit", "limit_resource"];
        assert_eq!(
            cells.map(|name| column(&records, name)[1].clone()),
            ["3.0", "0.75", "0.5", "FMA"]
        );
    }

    #[test]
    fn file_names_stay_text() {
        let names = ["=1+1", " @SUM(A1)", "\t-2", "+x", "a,\"b\"\n.mtx"];
        let records = names.map(|name| record("a", "x", 1, 1.0).with(json!({"input": name})));
        let expected = ["'=1+1", "' @SUM(A1)", "'\t-2", "'+x", "a,\"b\"\n.mtx"];
        assert_eq!(column(&records, "params.input"), expected);
    }
}
