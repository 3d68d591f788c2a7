//! Systems on which a binding cannot be read back. Teams run unpinned there.

pub fn process_mask() -> Option<Vec<usize>> {
    None
}

/// Would give the CPUs of any thread.
pub fn mask_of(_thread: u32) -> Option<Vec<usize>> {
    None
}

pub fn thread_mask() -> Option<Vec<usize>> {
    None
}

/// Would keep the calling thread on some CPUs. It always returns false here.
pub fn confine_thread(_cpus: &[usize]) -> bool {
    false
}

pub fn check_address_space(_bytes: u64) -> Result<(), String> {
    Ok(())
}

pub fn malloc_arena_bytes() -> u64 {
    0
}

pub fn thread_cpu_time() -> Option<std::time::Duration> {
    None
}

/// What the system has counted for the calling thread.
pub fn thread_usage() -> Option<super::ThreadUsage> {
    None
}

pub fn stop_preempting() {}

pub fn enlarge_futex_hash() {}
