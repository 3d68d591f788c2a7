//! The errors of topologies, placements and teams.

/// Why there is no topology or placement. Each text names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A policy, subset, CPU list or environment variable is malformed.
    #[error("{0}")]
    Syntax(String),
    /// The description of a machine cannot be read.
    #[error("{0}")]
    Topology(String),
    /// The machine does not have the CPUs asked for, or the thread count is out of range.
    #[error("{0}")]
    Placement(String),
}

/// Why a team could not start, or a region did not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TeamError {
    /// The thread count is out of range, or the operating system refused a thread.
    #[error("cannot start {threads} threads: {cause}")]
    Start {
        /// The size of the team.
        threads: usize,
        /// The reason.
        cause: String,
    },
    /// A worker panicked, and the others left the region.
    #[error("thread {thread} panicked: {message}")]
    Panic {
        /// The first worker that panicked.
        thread: usize,
        /// Its panic message.
        message: String,
    },
    /// A region was started from inside a region of the same team, whose workers are all taken.
    #[error("a parallel region cannot start inside a region of the same team")]
    Nested,
    /// Something changed a worker's CPU mask after the team had set it.
    #[error(
        "thread {thread} was bound to CPUs {given}, and is now on {found}: a library in this \
         process, such as an OpenMP runtime, or another program has moved it"
    )]
    Moved {
        /// The first worker that was moved.
        thread: usize,
        /// The list of its CPUs at the start.
        given: String,
        /// The list of its CPUs now.
        found: String,
    },
}
