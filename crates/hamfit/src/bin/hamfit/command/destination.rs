//! Where `-o` sends a result, and what it may replace there.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use hamfit::Output;

use super::Failure;

/// The names of standard output.
const STANDARD: [&str; 4] = ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"];
/// The bytes by which the kind of a file is told.
const HEAD: u64 = 256;

/// What a command writes.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Kind {
    Model,
    Report,
    Trajectories,
    Export,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Model => "a hamfit model",
            Self::Report => "an HTML page",
            Self::Trajectories => "a table that `generate` wrote",
            Self::Export => "an exported model",
        }
    }

    /// Whether a file that begins with `head` is of this kind.
    fn begins(self, head: &[u8]) -> bool {
        let text = String::from_utf8_lossy(head).to_lowercase();
        let starts = |starts: &[&str]| {
            starts
                .iter()
                .any(|start| text.trim_start().starts_with(start))
        };
        match self {
            // A safetensors file begins with the length of its header, which is JSON.
            Self::Model => head.get(5..10) == Some(b"\0\0\0{\""),
            Self::Report => starts(&["<!doctype html", "<html"]),
            Self::Trajectories => starts(&["trajectory,t,q1,"]),
            Self::Export => starts(&[
                "\"\"\"an energy function learned by hamfit",
                "import sympy as sp\n\nsymbols",
                "h =",
                "# pair potentials learned by hamfit",
            ]),
        }
    }
}

/// A place that has been checked, before the work whose result goes there.
#[derive(Clone, Copy)]
pub(crate) enum Destination<'a> {
    Standard,
    File(Output<'a>),
}

impl<'a> Destination<'a> {
    /// Refuses a `path` that is one of the `inputs`, or that holds something other than a file of this `kind`.
    pub(crate) fn new(
        path: Option<&'a Path>,
        kind: Kind,
        inputs: &[&PathBuf],
    ) -> Result<Self, Failure> {
        let Some(path) = path.filter(|path| !STANDARD.iter().any(|name| *path == Path::new(name)))
        else {
            return Ok(Self::Standard);
        };
        let output = Output::new(path, inputs)?;
        if output.is_stream() || !path.exists() {
            return Ok(Self::File(output));
        }
        let mut head = Vec::new();
        let read =
            std::fs::File::open(path).and_then(|file| file.take(HEAD).read_to_end(&mut head));
        if read.is_err() || !(head.is_empty() || kind.begins(&head)) {
            return Err(Failure::Message(format!(
                "{}: is not {}, and would be overwritten; choose another name for -o, or delete the file first",
                path.display(),
                kind.name()
            )));
        }
        Ok(Self::File(output))
    }

    /// Whether it is a file in a folder, beside which others can be kept.
    pub(crate) fn is_file(self) -> bool {
        matches!(self, Self::File(output) if !output.is_stream())
    }

    /// `out` is standard output.
    pub(crate) fn write(
        self,
        out: &mut dyn Write,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        match self {
            Self::Standard => Ok(write(out)?),
            Self::File(output) => Ok(output.write(write)?),
        }
    }
}
