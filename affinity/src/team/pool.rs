//! Starting and stopping a team's threads.

use std::thread::{self, JoinHandle};

use crate::placement::check_threads;
use crate::system;

/// Half of Rust's default, so that 240 workers take a sixteenth of a 4 GB address space.
const STACK_BYTES: usize = 1 << 20;
/// A bound on what else a thread maps: guard pages, a signal stack and rayon's queues.
const THREAD_OVERHEAD_BYTES: usize = 256 << 10;

/// The address space that a team of so many `threads` takes by itself, for stacks and malloc arenas.
pub fn team_address_space(threads: usize) -> u64 {
    stack_bytes(threads) + system::malloc_arena_bytes()
}

fn stack_bytes(threads: usize) -> u64 {
    threads as u64 * (STACK_BYTES + THREAD_OVERHEAD_BYTES) as u64
}

/// A rayon pool whose threads have all ended once it is dropped.
pub(super) struct Pool {
    // Fields drop in order: this one tells the threads to end, and the next waits for them.
    pub rayon: rayon::ThreadPool,
    _threads: Threads,
}

struct Threads(Vec<JoinHandle<()>>);

impl Drop for Threads {
    fn drop(&mut self) {
        for thread in self.0.drain(..) {
            // Regions catch their panics, so there is none to pass on.
            let _ = thread.join();
        }
    }
}

impl Pool {
    pub fn start(threads: usize) -> Result<Self, String> {
        check_threads(threads)?;
        system::check_address_space(stack_bytes(threads))?;
        let mut started = Threads(Vec::with_capacity(threads));
        let spawn = |worker: rayon::ThreadBuilder| {
            let builder = thread::Builder::new().name(format!("worker-{}", worker.index()));
            started.0.push(builder.stack_size(STACK_BYTES).spawn(|| worker.run())?);
            Ok(())
        };
        let rayon =
            rayon::ThreadPoolBuilder::new().num_threads(threads).spawn_handler(spawn).build();
        Ok(Self { rayon: rayon.map_err(|error| error.to_string())?, _threads: started })
    }

    /// Runs `body` with each thread's number on that thread, before the threads serve regions.
    pub fn broadcast<R: Send>(&self, body: impl Fn(usize) -> R + Sync) -> Vec<R> {
        self.rayon.broadcast(|context| body(context.index()))
    }
}
