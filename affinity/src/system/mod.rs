//! The operating system's CPU masks and limits.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod calls;
mod cpuid;
mod usage;

pub use calls::{
    confine, expect_many_sleepers, make_room, malloc_arena_bytes, process_mask, stop_preempting,
    thread_cpu_time, thread_mask, thread_usage,
};
pub use cpuid::topology_leaf;
pub use usage::ThreadUsage;

/// Keeps the calling thread on `cpus`, and says whether the system agreed. On the main thread, this
/// also sets the CPUs that later topologies and teams may use.
pub fn confine_thread(cpus: &[usize]) -> bool {
    confine(cpus)
}

/// The CPUs that the process may use, in ascending order.
pub fn allowed_cpus() -> Vec<usize> {
    let count = || std::thread::available_parallelism().map_or(1, usize::from);
    process_mask().unwrap_or_else(|| (0..count()).collect())
}
