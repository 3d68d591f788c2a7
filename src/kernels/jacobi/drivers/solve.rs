//! What every driver works with.

use crate::affinity::Worker;
use crate::data::SharedF64;
use crate::kernels::jacobi::convergence::{Distance, Goal, Plateau};
use crate::kernels::jacobi::jitter::Jitter;
use crate::kernels::jacobi::part::Part;
use crate::kernels::jacobi::shared_state::SharedState;

/// One solve.
pub struct Solve<'a> {
    pub state: SharedState<'a>,
    pub goal: Goal,
    pub jitter: Jitter,
}

/// What one thread remembers in order to tell that the solve has stalled.
#[derive(Default)]
pub struct StallTest {
    pub plateau: Plateau,
    /// How often x has been measured, and the thread's rows of it at the last time.
    measurements: u64,
    earlier: Vec<f64>,
}

impl Solve<'_> {
    /// How far all of `x` has moved since the last call. The whole team calls it together.
    #[cold]
    pub fn movement(
        &self,
        worker: &Worker,
        part: &Part,
        test: &mut StallTest,
        x: &[SharedF64],
    ) -> Distance {
        let (sums, round) = (&self.state.movements, test.measurements);
        test.measurements += 1;
        sums.post(worker.index(), round, bytemuck::cast(part.movement(x, &mut test.earlier)));
        bytemuck::cast(sums.await_total(worker, round))
    }
}
