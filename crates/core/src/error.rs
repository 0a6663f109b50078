//! The one error type of the library.

/// What an [`Error`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read or written, or its content is not what it should be.
    File,
    /// An option or an argument makes no sense.
    Usage,
    /// The data cannot support a fit.
    Data,
    /// The integrator failed.
    Diverged,
    /// The written model of the options is wrong, or does not suit the columns.
    Equations,
}

/// A failure. Its message names the file, the place, the cause and the remedy.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// Its hidden methods are for the crates of this workspace alone.
impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self {
            kind,
            message: message.to_string(),
        }
    }

    #[doc(hidden)]
    pub fn usage(message: impl ToString) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    #[doc(hidden)]
    pub fn data(message: impl ToString) -> Self {
        Self::new(ErrorKind::Data, message)
    }

    #[doc(hidden)]
    pub fn file(message: impl ToString) -> Self {
        Self::new(ErrorKind::File, message)
    }

    /// The same error, said to be about `place`.
    #[doc(hidden)]
    pub fn within(self, place: impl std::fmt::Display) -> Self {
        Self {
            message: format!("{place}: {}", self.message),
            ..self
        }
    }

    /// What it is about.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}
