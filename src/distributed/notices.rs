//! What the MPI layer reports to its callers: completed receives, and failures.

/// A callback for the receives that have just completed, in pieces: each with the receive's index
/// and the piece's offset. It is first called as soon as all messages are posted, perhaps with
/// none.
pub type Arrived<'a> = &'a mut dyn FnMut(&[(usize, usize, &[u8])]);

/// One rank's error, as all report it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}{}", if *rank == 0 { String::new() } else { format!(" (on rank {rank})") })]
pub struct Failure {
    pub rank: usize,
    pub message: String,
}
