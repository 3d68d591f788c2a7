#![doc = include_str!("../README.md")]

mod cgroup;
mod cpu_list;
mod defaults;
mod error;
mod exports;
mod placement;
mod quota;
mod share;
mod system;
mod team;
#[cfg(test)]
mod testing;
mod topology;

pub use cpu_list::{format_cpu_list, parse_cpu_list};
pub use defaults::Defaults;
pub use error::{Error, TeamError};
pub use exports::Exports;
pub use placement::{Bind, CacheShare, Placement, Places, Policy};
pub use quota::cpu_quota;
pub use share::share;
pub use system::confine_thread;
#[cfg(loom)]
#[doc(hidden)]
pub use team::loom_region;
pub use team::{Barrier, ReadyFlag, Team, Touches, WaitPolicy, Worker, touches};
pub use topology::{Cache, Cpu, Distance, Subset, Topology};

/// What the benchmark suite needs for virtual time, traces and disturbed runs. It may change in any release.
#[doc(hidden)]
pub mod hidden {
    pub use crate::cgroup::Cgroup;
    pub use crate::quota::Throttle;
    pub use crate::system::{ThreadUsage, mask_of, thread_usage};
    pub use crate::team::{
        Account, Bandwidths, Counter, Host, Model, Pages, PastRuns, ThreadTree, Trace, Traffic,
        is_any_simulated, team_address_space,
    };
}

/// The most threads in a team.
pub const MAX_THREADS: usize = 4096;
