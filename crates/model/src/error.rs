//! What can go wrong with a model.

/// A model that cannot be built, read or exported.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The requested model makes no sense, or is too large.
    #[error("{0}")]
    Design(String),
    /// A term of a formula cannot be used.
    #[error("formula term `{term}`: {problem}")]
    Term {
        /// The term as it was written.
        term: String,
        /// What is wrong, and what to do.
        problem: String,
    },
    /// The bytes are not an intact model.
    #[error(
        "not a hamfit model, or a damaged one ({0}); restore it from a copy or run `hamfit fit` again"
    )]
    Damaged(String),
    /// The file was written by a later release.
    #[error(
        "the model has format version {version}, and this hamfit reads up to {newest}; upgrade hamfit"
    )]
    TooNew {
        /// That of the file.
        version: u64,
        /// The newest that this release reads.
        newest: u64,
    },
    /// The request needs another kind of model.
    #[error("{0}")]
    Unsupported(&'static str),
}
