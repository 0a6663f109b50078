//! Writes a model file.

use std::path::Path;

use crate::output::{Content, Output};
use crate::{Error, Model};

impl Model {
    /// Writes the model file. If that fails, an earlier file at `path` is left as it was.
    ///
    /// An existing file is replaced only if it is empty or a model file, and a finished model is not replaced by an
    /// [interrupted](crate::Summary::interrupted) one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.write(path.as_ref(), false)
    }

    /// As [`save`](Self::save), but any file at `path` is replaced.
    pub fn force_save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.write(path.as_ref(), true)
    }

    fn write(&self, path: &Path, is_forced: bool) -> Result<(), Error> {
        let content = if self.summary().interrupted {
            Content::InterruptedModel
        } else {
            Content::Model
        };
        let bytes = self.to_bytes()?;
        Output::new(path, content, is_forced)?.write(|out| out.write_all(&bytes))
    }
}
