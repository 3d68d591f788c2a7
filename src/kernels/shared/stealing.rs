//! Runs rayon's parallel algorithms on a team, for untimed work that has no fixed owner.

use std::sync::Mutex;

use crate::Result;
use crate::affinity::{ReadyFlag, Team};

/// Worker 0 runs `work`, and the others steal the tasks that it makes.
pub fn share_out(team: &Team, work: impl FnMut() + Send) -> Result<()> {
    let (work, done) = (Mutex::new(work), ReadyFlag::default());
    team.region(|worker| {
        if worker.index() == 0 {
            work.lock().expect("only worker 0 locks it")();
            done.publish(1);
        }
        worker.wait_until(|| {
            rayon::yield_now();
            done.generation() > 0
        });
    })?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::affinity::Placement;

    #[test]
    fn another_worker_takes_the_second_half_of_a_join() {
        let (team, met) = (Team::new(&Placement::unpinned(3)).unwrap(), std::sync::Barrier::new(2));
        let half = || (met.wait(), rayon::current_thread_index()).1;
        let mut threads = (None, None);
        share_out(&team, || threads = rayon::join(half, half)).unwrap();
        assert!(matches!(threads, (Some(0), Some(1 | 2))), "{threads:?}");
    }
}
