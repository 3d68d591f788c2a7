//! Linux's affinity calls, with masks of any width, its address-space limit and its CPU clocks.
#![allow(unsafe_code)]

use std::time::Duration;

use libc::{c_ulong, pid_t};

use super::ThreadUsage;
use crate::cpu_list::CPU_LIMIT;

const WORD_BITS: usize = c_ulong::BITS as usize;
const CALLING_THREAD: pid_t = 0;

/// The main thread's CPUs. No team binds that thread, so these are the inherited ones.
pub fn process_mask() -> Option<Vec<usize>> {
    mask_of(std::process::id())
}

/// The calling thread's CPUs.
pub fn thread_mask() -> Option<Vec<usize>> {
    mask_of(CALLING_THREAD as u32)
}

/// The CPUs of the thread with this id, in any process.
pub fn mask_of(thread: u32) -> Option<Vec<usize>> {
    let thread = pid_t::try_from(thread).ok()?;
    let mut words: Vec<c_ulong> = vec![0; CPU_LIMIT / WORD_BITS];
    let bytes = size_of_val(&words[..]);
    // SAFETY: the call writes at most `bytes`, which is the size of `words`.
    let status = unsafe { libc::sched_getaffinity(thread, bytes, words.as_mut_ptr().cast()) };
    (status == 0).then(|| decode(&words))
}

/// Keeps the calling thread on `cpus`, and says whether the system agreed. On the main thread, this
/// also sets the CPUs that later topologies and teams may use.
pub fn confine_thread(cpus: &[usize]) -> bool {
    // `core_affinity` takes one CPU, and panics on those past the C library's fixed mask.
    if let &[id] = cpus
        && id < libc::CPU_SETSIZE as usize
    {
        return core_affinity::set_for_current(core_affinity::CoreId { id });
    }
    let words = encode(cpus);
    let bytes = size_of_val(&words[..]);
    // SAFETY: the call reads at most `bytes`, which is the size of `words`.
    unsafe { libc::sched_setaffinity(CALLING_THREAD, bytes, words.as_ptr().cast()) == 0 }
}

fn encode(cpus: &[usize]) -> Vec<c_ulong> {
    let mut words = vec![0; cpus.iter().max().map_or(0, |last| last / WORD_BITS) + 1];
    for cpu in cpus {
        words[cpu / WORD_BITS] |= 1 << (cpu % WORD_BITS);
    }
    words
}

fn decode(words: &[c_ulong]) -> Vec<usize> {
    let used = words.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1);
    let is_set = |cpu: &usize| words[cpu / WORD_BITS] >> (cpu % WORD_BITS) & 1 == 1;
    (0..used * WORD_BITS).filter(is_set).collect()
}

/// The time for which the calling thread has had a CPU.
pub fn thread_cpu_time() -> Option<Duration> {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().ok()
}

/// What the system has counted for the calling thread.
pub fn thread_usage() -> Option<ThreadUsage> {
    // SAFETY: the counts are plain integers, for which zero is valid, and the call only fills them in.
    let counts = unsafe {
        let mut counts: libc::rusage = std::mem::zeroed();
        (libc::getrusage(libc::RUSAGE_THREAD, &mut counts) == 0).then_some(counts)?
    };
    let schedule = std::fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    let queued = schedule.split(' ').nth(1).and_then(|nanoseconds| nanoseconds.parse().ok());
    Some(ThreadUsage {
        cpu_seconds: thread_cpu_time()?.as_secs_f64(),
        queued_seconds: 1e-9 * queued.unwrap_or(0.0),
        sleeps: counts.ru_nvcsw as u64,
        preemptions: counts.ru_nivcsw as u64,
        minor_faults: counts.ru_minflt as u64,
        major_faults: counts.ru_majflt as u64,
    })
}

/// Puts the calling thread under `SCHED_BATCH`, so that it does not preempt the thread that wakes it.
pub fn stop_preempting() {
    // SAFETY: the parameters are plain integers, for which zero is valid, and the call only reads them.
    unsafe { libc::sched_setscheduler(CALLING_THREAD, libc::SCHED_BATCH, &std::mem::zeroed()) };
}

/// Sizes the process's futex hash table for thousands of threads. Since Linux 6.17 it is sized for
/// the CPUs, and every wake-up searches one of its buckets. Older kernels refuse, and need nothing.
pub fn enlarge_futex_hash() {
    const PR_FUTEX_HASH: libc::c_int = 78;
    let [set_slots, slots, unused]: [libc::c_ulong; 3] = [1, 4096, 0];
    // SAFETY: the call takes only integers.
    unsafe { libc::prctl(PR_FUTEX_HASH, set_slots, slots, unused, unused) };
}

/// Under `ulimit -v`, makes sure that new threads can map `bytes`. A thread that finds no address
/// space while it sets itself up aborts the process, so this must be known beforehand.
pub fn check_address_space(bytes: u64) -> Result<(), String> {
    let Some(limit) = address_space_limit() else { return Ok(()) };
    let needed = bytes + limit_malloc_arenas(limit);
    let free = limit.saturating_sub(address_space_used().unwrap_or(0));
    if needed <= free {
        return Ok(());
    }
    let (needed, free) = (needed.div_ceil(1 << 20), free >> 20);
    Err(format!("they need {needed} MiB of address space, and `ulimit -v` leaves {free} MiB"))
}

/// The most address space that malloc reserves for threads under `ulimit -v`.
pub fn malloc_arena_bytes() -> u64 {
    address_space_limit().map_or(0, limit_malloc_arenas)
}

fn address_space_limit() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::As).current
}

fn address_space_used() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(status.split_once("VmSize:")?.1.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// glibc gives threads an arena each, up to eight a core, and each reserves 64 MiB: 15 GiB for 240
/// threads. Holds them to a sixteenth of `limit`, and returns what they may still reserve.
#[cfg(target_env = "gnu")]
fn limit_malloc_arenas(limit: u64) -> u64 {
    const ARENA_BYTES: u64 = 64 << 20;
    let arenas = (limit / 16 / ARENA_BYTES).clamp(1, crate::MAX_THREADS as u64);
    // SAFETY: `mallopt` takes two integers, and sets the option under the allocator's own lock.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas as libc::c_int) };
    // The first arena is the ordinary heap.
    (arenas - 1) * ARENA_BYTES
}

#[cfg(not(target_env = "gnu"))]
fn limit_malloc_arenas(_limit: u64) -> u64 {
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masks_hold_cpus_past_1024() {
        let cpus = [0, 63, 64, 1023, 1024, 8191];
        assert_eq!(decode(&encode(&cpus)), cpus);
        assert_eq!(encode(&[1025])[1024 / WORD_BITS], 0b10);
    }

    #[test]
    fn a_wide_mask_reaches_the_kernel() {
        let cpu = *process_mask().unwrap().last().unwrap();
        let bind = move || {
            assert!(!confine_thread(&[CPU_LIMIT - 1]));
            assert!(confine_thread(&[cpu, CPU_LIMIT - 1]));
            thread_mask()
        };
        assert_eq!(std::thread::spawn(bind).join().unwrap(), Some(vec![cpu]));
    }
}
