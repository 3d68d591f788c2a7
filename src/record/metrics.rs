//! The metrics that the report understands in any benchmark's record. `docs/results.md` describes them.

use serde::{Deserialize, Serialize};

use super::{Fields, Metric};

pub const RATE: Metric<f64> = Metric::new("rate");
pub const RATE_UNIT: Metric<String> = Metric::new("rate_unit");
pub const UNCONVERGED: Metric<String> = Metric::new("unconverged");
/// The params of the larger problem in whose study a narrow team ran this one.
pub const STANDS_FOR: Metric<Fields> = Metric::new("stands_for");

// The work of one run, which is set against the machine's limits.
pub const FLOPS: Metric<f64> = Metric::new("flops");
pub const FLOP_PRECISION: Metric<FlopPrecision> = Metric::new("flop_precision");
pub const BYTES: Metric<f64> = Metric::new("bytes");
pub const BYTES_MOVED: Metric<f64> = Metric::new("bytes_moved");
pub const DATA_BYTES: Metric<u64> = Metric::new("data_bytes");
pub const SCATTERED_LOADS: Metric<f64> = Metric::new("scattered_loads");
pub const SCATTERED_BYTES: Metric<f64> = Metric::new("scattered_bytes");

// What probes add to their rates.
pub const CAPACITY_BYTES: Metric<usize> = Metric::new("capacity_bytes");
pub const NODE_NANOSECONDS: Metric<Vec<Vec<Option<f64>>>> = Metric::new("node_nanoseconds");

// What holds a team back.
pub const WAITING_SHARE: Metric<f64> = Metric::new("waiting_share");
pub const WORK_IMBALANCE: Metric<f64> = Metric::new("work_imbalance");
pub const LOCAL_SHARE: Metric<f64> = Metric::new("local_share");
pub const TIME_SPLIT: Metric<TimeSplit> = Metric::new("time_split");
/// In a simulation, those of one run's barriers and regions.
pub const SIGNALS_BETWEEN_CACHES: Metric<u64> = Metric::new("signals_between_caches");
/// In a simulation. Both are null for a benchmark that does not say what it touches.
pub const MEMORY_TRAFFIC: Metric<MemoryTraffic> = Metric::new("memory_traffic");
pub const MEMORY_WAITS: Metric<MemoryWaits> = Metric::new("memory_waits");

// Cases on several ranks.
pub const COMMUNICATION_SHARE: Metric<f64> = Metric::new("communication_share");
pub const COMMUNICATION_BYTES: Metric<f64> = Metric::new("communication_bytes");
pub const RANK_IMBALANCE: Metric<f64> = Metric::new("rank_imbalance");
pub const EDGE_CUT: Metric<u64> = Metric::new("edge_cut");

// What a job script needs besides the record's `cpus` and `memory`.
pub const CPUS_BY_RANK: Metric<Vec<Vec<usize>>> = Metric::new("cpus_by_rank");
pub const ALLOWED_CPUS_BY_RANK: Metric<Vec<Vec<usize>>> = Metric::new("allowed_cpus_by_rank");
pub const INTERLEAVED_NODES_BY_RANK: Metric<Vec<Vec<usize>>> =
    Metric::new("interleaved_nodes_by_rank");

// Cases of a user's program.
/// What became of the placement: one of the four words below.
pub const PLACEMENT: Metric<String> = Metric::new("placement");
pub const HELD: &str = "held";
pub const UNBOUND: &str = "unbound";
pub const VIOLATED: &str = "violated";
pub const UNSEEN: &str = "unseen";
pub const PLACEMENT_FAULT: Metric<String> = Metric::new("placement_fault");
/// Where its threads were sent. The record's `cpus` are where they were seen.
pub const ASKED_CPUS: Metric<Vec<usize>> = Metric::new("asked_cpus");
/// Its command for a shell, with the user's variables.
pub const COMMAND_LINE: Metric<String> = Metric::new("command_line");
/// Under a time limit, whether it was stopped for being clearly slower than another.
pub const BEATEN: Metric<bool> = Metric::new("beaten");

/// The type that a kernel computes in, which decides the peak that it is set against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FlopPrecision {
    /// Double precision.
    F64,
    /// Single precision.
    F32,
}

/// Where the time of a simulated run goes, in seconds of the mean thread.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TimeSplit {
    pub work: f64,
    pub serial: f64,
    pub imbalance: f64,
    pub signals: f64,
    pub shared_cores: f64,
    /// Waiting for bytes of the thread's own node, and for those of others.
    pub memory: f64,
    pub remote_memory: f64,
}

/// One run's bytes from and to memory.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MemoryTraffic {
    pub local: u64,
    pub remote: u64,
    /// A part of the remote ones.
    pub between_packages: u64,
}

/// The waits for memory by what limited them, in seconds of the mean thread.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MemoryWaits {
    pub cores: f64,
    pub l3_links: f64,
    pub package_links: f64,
    pub nodes: f64,
}
