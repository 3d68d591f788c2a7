//! What the kernels and data types can refuse.

use crate::affinity::TeamError;

/// The result of a kernel, or of an allocation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a kernel could not run or finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The data or the settings are unusable; the text names the cause.
    #[error("{0}")]
    Input(String),
    /// The problem does not fit; the text gives what was needed and what there is.
    #[error("{0}")]
    Memory(String),
    /// This machine lacks an instruction set or a library.
    #[error("{0}")]
    Unsupported(String),
    /// A parallel region failed.
    #[error(transparent)]
    Team(#[from] TeamError),
}

impl Error {
    /// One text from a chain of causes. A lack of memory stays one.
    pub(crate) fn flatten(error: anyhow::Error) -> Self {
        let text = format!("{error:#}");
        match error.downcast() {
            Ok(Self::Memory(_)) => Self::Memory(text),
            Ok(Self::Unsupported(_)) => Self::Unsupported(text),
            Ok(Self::Team(error)) => Self::Team(error),
            _ => Self::Input(text),
        }
    }
}

/// Returns [`Error::Input`] with a formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Input(format!($($message)+)));
        }
    };
}
pub(crate) use require;
