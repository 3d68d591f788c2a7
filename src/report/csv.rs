//! `results.csv`: a row for each record, and a column for each single value that any of them has.

use itertools::Itertools;
use serde_json::{Value, json};

use crate::record::{Fields, Record, fields};

/// The records as CSV. Lists (samples, per-thread figures) stay in `results.jsonl`.
pub fn csv(records: &[Record]) -> String {
    let rows: Vec<Fields> = records.iter().map(row).collect();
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

fn row(record: &Record) -> Fields {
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
    use crate::report::fixture::record;

    fn column(records: &[Record], name: &str) -> Vec<String> {
        let text = csv(records);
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
        assert!(!csv(&records).contains("by_thread"));
    }

    #[test]
    fn file_names_stay_text() {
        let names = ["=1+1", " @SUM(A1)", "\t-2", "+x", "a,\"b\"\n.mtx"];
        let records = names.map(|name| record("a", "x", 1, 1.0).with(json!({"input": name})));
        let expected = ["'=1+1", "' @SUM(A1)", "'\t-2", "'+x", "a,\"b\"\n.mtx"];
        assert_eq!(column(&records, "params.input"), expected);
    }
}
