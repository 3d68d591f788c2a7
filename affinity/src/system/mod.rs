//! The operating system's CPU masks and limits.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod calls;
mod cpuid;
mod usage;

pub use calls::{
    check_address_space, confine_thread, enlarge_futex_hash, malloc_arena_bytes, mask_of,
    process_mask, stop_preempting, thread_cpu_time, thread_mask, thread_usage,
};
pub use cpuid::topology_leaf;
pub use usage::ThreadUsage;

/// The CPUs that the process may use, in ascending order.
pub fn allowed_cpus() -> Vec<usize> {
    let count = || std::thread::available_parallelism().map_or(1, usize::from);
    process_mask().unwrap_or_else(|| (0..count()).collect())
}
