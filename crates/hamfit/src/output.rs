//! Files that are written whole or not at all.

use std::io::{self, Write};
use std::path::Path;

use crate::Error;

/// A file that is yet to be written.
#[derive(Debug, Clone, Copy)]
pub struct Output<'a> {
    path: &'a Path,
}

impl<'a> Output<'a> {
    /// Checks that `path` can be written and is none of the `inputs`, and changes nothing. Call it
    /// before the work whose result goes there.
    pub fn new(
        path: &'a Path,
        inputs: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<Self, Error> {
        let target = path.canonicalize().ok();
        if target.is_some()
            && inputs
                .into_iter()
                .any(|input| input.as_ref().canonicalize().ok() == target)
        {
            let problem = "is an input too, and would be overwritten; choose another name for -o";
            return Err(Error::file(problem).within(path.display()));
        }
        hamfit_data::check_writable(path).map_err(Error::file)?;
        Ok(Self { path })
    }

    /// Writes the file. If that fails, an earlier file of its name is left as it was.
    pub fn write(self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
        hamfit_data::write_atomically(self.path, write).map_err(Error::file)
    }
}
