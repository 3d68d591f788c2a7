//! What the system has counted for a thread.

/// Totals since a thread began.
#[derive(Clone, Copy, Debug, Default)]
pub struct ThreadUsage {
    /// Its time on a CPU, which leaves out what a hypervisor took if the system can tell.
    pub cpu_seconds: f64,
    /// The time for which it was ready, and had no CPU. Zero if the system does not tell.
    pub queued_seconds: f64,
    /// Voluntary switches.
    pub sleeps: u64,
    /// Involuntary switches.
    pub preemptions: u64,
    /// Page faults that needed no disk.
    pub minor_faults: u64,
    /// Page faults that did.
    pub major_faults: u64,
}
