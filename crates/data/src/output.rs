//! Writing that leaves either the old file or the whole new one.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::Error;

fn failure(path: &Path, cause: &io::Error) -> Error {
    let remedy =
        "check that the folder exists, is writable and has room; any earlier file is unchanged";
    Error::new(
        path.display(),
        format!("cannot be written: {}; {remedy}", cause.kind()),
    )
}

/// The most links that are followed from a path.
const MOST_LINKS: usize = 16;

/// Whether `path` names a file that is open already, as `/dev/stdout` does.
pub fn is_descriptor(path: &Path) -> bool {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let is_listing = |folder: PathBuf| {
            folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"))
        };
        if fs::canonicalize(&folder).is_ok_and(is_listing) {
            return true;
        }
        let Ok(target) = fs::read_link(&path) else {
            break;
        };
        path = folder.join(target);
    }
    false
}

/// A new file beside the target, and the target with links resolved. A device, a pipe or an open file
/// must not be replaced, so it has none.
fn stage(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let old = fs::metadata(path);
    match &old {
        Ok(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        Ok(old) if !old.is_file() || is_descriptor(path) => return Ok(None),
        Ok(old) if old.permissions().readonly() => {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        Ok(old) => drop(builder.permissions(old.permissions())),
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.kind().into()),
        Err(error)
            if path.as_os_str().is_empty()
                || path.to_string_lossy().ends_with(std::path::is_separator) =>
        {
            return Err(error.kind().into());
        }
        Err(_) => {}
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = target
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    let file = builder.prefix(".hamfit-").tempfile_in(folder)?;
    if let Ok(old) = old {
        // Only the superuser may give a file away, and some file systems keep no permissions.
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            _ = fchown(file.as_file(), None, Some(old.gid()));
            _ = fchown(file.as_file(), Some(old.uid()), None);
        }
        _ = file.as_file().set_permissions(old.permissions());
    }
    Ok(Some((file, target)))
}

/// Checks that [`write_atomically`] could write to `path`, and changes nothing.
pub fn check_writable(path: &Path) -> Result<(), Error> {
    let probe = || stage(path)?.map_or(Ok(()), |(mut file, _)| file.write_all(&[0]));
    probe().map_err(|cause| failure(path, &cause))
}

/// Writes to a new file, flushes it to the disk, and only then gives it the name `path`.
pub fn write_atomically(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let fill = |file: &fs::File| {
        let mut buffered = BufWriter::with_capacity(1 << 16, file);
        write(&mut buffered)?;
        buffered.flush()
    };
    let result = stage(path).and_then(|staged| match staged {
        Some((file, target)) => {
            fill(file.as_file())?;
            file.as_file().sync_all()?;
            file.persist(target).map(drop).map_err(|error| error.error)
        }
        None => fill(&fs::OpenOptions::new().append(true).open(path)?),
    });
    result.or_else(|cause| {
        if cause.kind() == io::ErrorKind::BrokenPipe {
            Ok(())
        } else {
            Err(failure(path, &cause))
        }
    })
}

/// Writes a row of CSV, each number with the fewest digits that read back to it.
pub fn write_row<'a>(
    out: &mut dyn Write,
    values: impl IntoIterator<Item = &'a f64>,
) -> io::Result<()> {
    for (n, x) in values.into_iter().enumerate() {
        out.write_all(if n == 0 { b"" } else { b"," })?;
        if *x == 0.0 || (1e-5..1e16).contains(&x.abs()) {
            write!(out, "{x}")?
        } else {
            write!(out, "{x:e}")?
        }
    }
    out.write_all(b"\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_fails_halfway_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        write_atomically(&path, |out| out.write_all(b"old")).unwrap();
        let full = |out: &mut dyn Write| {
            out.write_all(&[0; 100_000])
                .and(Err(io::ErrorKind::StorageFull.into()))
        };
        assert!(
            write_atomically(&path, full)
                .unwrap_err()
                .to_string()
                .contains("no storage space")
        );
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        assert!(
            check_writable(&folder.path().join("missing/out")).is_err()
                && check_writable(folder.path()).is_err()
        );
    }
}
