//! `--trace`: a run in the trace-event format, which Perfetto opens.

use std::path::Path;

use anyhow::Result;
use serde_json::json;

use crate::affinity::hidden::Trace;
use crate::formats::replace_atomically;
use crate::harness::console::warn;
use crate::harness::plan::Case;

pub const TRACE: &str = "--trace";

pub fn write(path: &Path, case: &Case, trace: &Trace) -> Result<()> {
    if trace.is_cut_short {
        warn("the trace holds only the start of the run; for all of it, make the run shorter");
    }
    let named = |kind: &str, thread: usize, name: String| json!({"ph": "M", "name": kind, "pid": 1, "tid": thread + 1, "args": {"name": name}});
    let events = trace.threads.iter().enumerate().flat_map(|(thread, spans)| {
        let cpu = case.placement.cpus().map(|cpus| format!(" on CPU {}", cpus[thread]));
        let name = format!("thread {thread}{}", cpu.unwrap_or_default());
        let spans = spans.iter().map(move |(name, span)| {
            let [start, length] = [span.start, span.end - span.start].map(|t| t.as_nanos() as f64 / 1e3);
            json!({"ph": "X", "name": name, "pid": 1, "tid": thread + 1, "ts": start, "dur": length})
        });
        [named("thread_name", thread, name)].into_iter().chain(spans)
    });
    replace_atomically(path, |file| {
        write!(file, "{{\"traceEvents\":[\n{}", named("process_name", 0, case.to_string()))?;
        events.into_iter().try_for_each(|event| write!(file, ",\n{event}"))?;
        writeln!(file, "\n]}}")
    })
}
