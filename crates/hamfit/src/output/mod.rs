//! The one rule for every file that is written.
//!
//! An existing file is replaced only if it is empty, if hamfit wrote it as the same kind of result, or by force. The new
//! file is written whole or not at all.

pub(crate) mod checkpoint;
mod recognise;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::Error;

/// What is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// A model file.
    Model,
    /// The same, of a fit that was stopped. It never replaces a finished model.
    InterruptedModel,
    /// The state of a fit.
    Checkpoint,
    /// A page.
    Report,
    /// The table of a built-in system.
    Trajectories,
    /// Source code, or a table for LAMMPS.
    Export,
}

impl Content {
    /// Why a file is kept that is not of this kind.
    fn objection(self) -> &'static str {
        match self {
            Self::Model => "is not a hamfit model",
            Self::InterruptedModel => "is worth more than the model of an interrupted fit",
            Self::Checkpoint => "is not a checkpoint of hamfit",
            Self::Report => "is not a report as hamfit wrote it",
            Self::Trajectories => "is not a table as `generate` wrote it",
            Self::Export => "is not a model as hamfit exported it",
        }
    }
}

/// A file that is yet to be written.
#[derive(Debug, Clone)]
pub struct Output {
    path: PathBuf,
    content: Content,
    is_forced: bool,
}

/// Whether two paths lead to the same file, by any kind of link.
fn is_same_file(a: &Path, b: &Path) -> bool {
    #[cfg(unix)]
    let identity = |path: &Path| {
        use std::os::unix::fs::MetadataExt;
        path.metadata()
            .ok()
            .filter(std::fs::Metadata::is_file)
            .map(|file| (file.dev(), file.ino()))
    };
    #[cfg(not(unix))]
    let identity = |path: &Path| path.canonicalize().ok();
    identity(a).is_some() && identity(a) == identity(b)
}

/// `path` with `suffix` added. If a file has that name and may not be replaced, a number follows.
fn name_beside(path: &Path, suffix: &str, may_replace: impl Fn(&Path) -> bool) -> PathBuf {
    let mut number = 1;
    loop {
        let mut name = path.as_os_str().to_owned();
        name.push(suffix);
        if number > 1 {
            name.push(number.to_string());
        }
        let name = PathBuf::from(name);
        if !name.exists() || may_replace(&name) {
            return name;
        }
        number += 1;
    }
}

impl Output {
    /// Checks that `path` can and may be written, and changes nothing. Call it before the work whose result goes there.
    pub fn new(path: &Path, content: Content, is_forced: bool) -> Result<Self, Error> {
        let output = Self {
            path: path.to_owned(),
            content,
            is_forced,
        };
        hamfit_data::check_writable(path).map_err(Error::file)?;
        output.check_replaceable()?;
        Ok(output)
    }

    /// Refuses a `path` that is one of the `inputs` of the work. No force changes that.
    pub fn check_apart(
        path: &Path,
        inputs: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<(), Error> {
        let mut inputs = inputs.into_iter();
        if inputs.any(|input| is_same_file(path, input.as_ref())) {
            let problem = "is an input too, and would be overwritten; choose another name for -o";
            return Err(Error::file(problem).within(path.display()));
        }
        Ok(())
    }

    /// Where it goes.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is a device, a pipe or a file that is open already. Those are written to, not replaced.
    pub fn is_stream(&self) -> bool {
        hamfit_data::is_descriptor(&self.path)
            || self.path.metadata().is_ok_and(|old| !old.is_file())
    }

    fn check_replaceable(&self) -> Result<(), Error> {
        if self.is_forced || self.is_stream() || recognise::is_expendable(&self.path, self.content)
        {
            return Ok(());
        }
        let problem = format!(
            "{}, and would be overwritten; choose another name, or add --force",
            self.content.objection()
        );
        Err(Error::file(problem).within(self.path.display()))
    }

    /// The place for a model that has cost a fit, and so must be saved somewhere. It is this one, unless that would lose a
    /// finished model to an interrupted one, or a file that has appeared since the check.
    pub fn for_model(&self, is_interrupted: bool) -> Self {
        let (content, suffix) = if is_interrupted {
            (Content::InterruptedModel, ".interrupted")
        } else {
            (Content::Model, ".new")
        };
        // Force was given before the fit, when nobody knew that it would be stopped.
        let holds_model = recognise::is_expendable(&self.path, Content::Model);
        let mut output = Self {
            path: self.path.clone(),
            content,
            is_forced: self.is_forced && !holds_model,
        };
        if output.check_replaceable().is_err() {
            let may_replace =
                |name: &Path| is_interrupted && recognise::is_expendable(name, content);
            output.path = name_beside(&self.path, suffix, may_replace);
        }
        output
    }

    /// Writes the file. If that fails, an earlier file of its name is left as it was.
    pub fn write(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
        self.check_replaceable()?;
        hamfit_data::write_atomically(&self.path, write).map_err(Error::file)
    }
}
