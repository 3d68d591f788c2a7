//! One run of a case on a simulated machine.

use crate::affinity::Team;
use crate::affinity::hidden::Account;
use crate::data::memory::Census;
use crate::harness::Trial;
use crate::harness::plan::Case;
use crate::record::metrics::TimeSplit;

/// One run in virtual time.
#[derive(Clone, Copy)]
pub struct VirtualRun {
    account: Account,
    /// The seconds that the limit of memory bandwidth adds.
    pub memory: f64,
}

impl VirtualRun {
    /// The run that `trial` has just made. There is none for a case that is measured.
    pub fn of(
        case: &Case,
        team: &Team,
        trial: &dyn Trial,
        account: Option<Account>,
    ) -> Option<Self> {
        account.zip(case.simulated.as_ref()).map(|(account, machine)| {
            let mut census = Census::new(team);
            trial.list_pages(&mut census);
            let floor = machine.memory_seconds(
                &case.placement,
                &case.memory_policy,
                trial.bytes_moved(),
                &census.bytes_by_thread(),
            );
            Self { account, memory: (floor - Self { account, memory: 0.0 }.seconds()).max(0.0) }
        })
    }

    pub fn seconds(self) -> f64 {
        let Account { work, serial, imbalance, signals, shared_cores } = self.account;
        work + serial + imbalance + signals + shared_cores + self.memory
    }

    pub fn time_split(self) -> TimeSplit {
        let Account { work, serial, imbalance, signals, shared_cores } = self.account;
        let [work, serial, imbalance, signals, shared_cores] =
            [work, serial, imbalance, signals, shared_cores].map(|seconds| seconds.max(0.0));
        TimeSplit { work, serial, imbalance, signals, shared_cores, memory: self.memory }
    }
}
