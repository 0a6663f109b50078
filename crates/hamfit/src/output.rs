//! Files that are written whole or not at all.

use std::io::{self, Write};
use std::path::Path;

use crate::Error;

/// A file that is yet to be written.
#[derive(Debug, Clone, Copy)]
pub struct Output<'a> {
    path: &'a Path,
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

impl<'a> Output<'a> {
    /// Checks that `path` can be written and is none of the `inputs`, and changes nothing. Call it
    /// before the work whose result goes there.
    pub fn new(
        path: &'a Path,
        inputs: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<Self, Error> {
        if inputs
            .into_iter()
            .any(|input| is_same_file(path, input.as_ref()))
        {
            let problem = "is an input too, and would be overwritten; choose another name for -o";
            return Err(Error::file(problem).within(path.display()));
        }
        hamfit_data::check_writable(path).map_err(Error::file)?;
        Ok(Self { path })
    }

    /// Whether it is a device, a pipe or a file that is open already. Those are written to, not replaced.
    pub fn is_stream(self) -> bool {
        hamfit_data::is_descriptor(self.path)
            || self.path.metadata().is_ok_and(|old| !old.is_file())
    }

    /// Writes the file. If that fails, an earlier file of its name is left as it was.
    pub fn write(self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
        hamfit_data::write_atomically(self.path, write).map_err(Error::file)
    }
}
