//! The machine that a study runs on, real or simulated.

use std::rc::Rc;

use crate::affinity::Topology;
use crate::harness::plan::SimulatedMachine;
use crate::record::Machine;

/// Where the cases of a study run.
pub struct Site {
    pub topology: Topology,
    pub simulated: Option<Rc<SimulatedMachine>>,
    /// The simulated machine, with the rates that the user set.
    pub label: Option<String>,
}

impl Site {
    pub fn machine(&self) -> Machine {
        self.label.iter().cloned().fold(Machine::detect(&self.topology), Machine::simulating)
    }
}
