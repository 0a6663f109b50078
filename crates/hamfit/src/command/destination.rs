//! Where `-o` sends a result.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::Failure;
use crate::{Content, Output};

/// The names of standard output.
const STANDARD: [&str; 4] = ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"];

/// A place that has been checked, before the work whose result goes there.
pub(crate) enum Destination {
    Standard,
    File(Output),
}

impl Destination {
    /// Refuses a `path` that is one of the `inputs`, or that `content` may not replace.
    pub(crate) fn new(
        path: Option<&Path>,
        content: Content,
        is_forced: bool,
        inputs: &[&PathBuf],
    ) -> Result<Self, Failure> {
        let Some(path) = path.filter(|path| !STANDARD.iter().any(|name| *path == Path::new(name)))
        else {
            return Ok(Self::Standard);
        };
        Output::check_apart(path, inputs)?;
        Ok(Self::File(Output::new(path, content, is_forced)?))
    }

    /// The file, if it is one in a folder, beside which others can be kept.
    pub(crate) fn file(&self) -> Option<&Output> {
        match self {
            Self::File(output) if !output.is_stream() => Some(output),
            _ => None,
        }
    }

    /// `out` is standard output.
    pub(crate) fn write(
        &self,
        out: &mut dyn Write,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        match self {
            Self::Standard => Ok(write(out)?),
            Self::File(output) => Ok(output.write(write)?),
        }
    }
}
