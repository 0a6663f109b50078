//! The checkpoint file: a tag for the fit, a checksum, then the optimiser's state.

use std::path::Path;
use std::time::{Duration, Instant};

use super::{Output, name_beside};
use crate::Error;

const INTERVAL: Duration = Duration::from_secs(1);
/// After a write that failed, the next waits this long, so that warnings do not flood the screen.
const RETRY: Duration = Duration::from_secs(60);
/// The pause is at least this many times the write, so that checkpoints take 2% of a fit at most.
const PAUSE_OVER_WRITE: u32 = 50;

type Tag = [u8; 4];

/// The tag and the state in the `bytes` of a checkpoint. `None` if they are no intact one.
pub(super) fn parts(bytes: &[u8]) -> Option<(Tag, &[u8])> {
    let (tag, rest) = bytes.split_first_chunk()?;
    let (checksum, state) = rest.split_first_chunk()?;
    let is_intact = !state.is_empty() && *checksum == crc32fast::hash(state).to_le_bytes();
    is_intact.then_some((*tag, state))
}

pub(crate) struct Checkpoint {
    output: Output,
    tag: Tag,
    due: Instant,
}

impl Checkpoint {
    /// `identity` must differ between any two fits that would not give the same model.
    pub(crate) fn new(output: Output, identity: &str) -> Self {
        let tag = crc32fast::hash(format!("{} {identity}", env!("CARGO_PKG_VERSION")).as_bytes())
            .to_le_bytes();
        Self {
            output,
            tag,
            due: Instant::now() + INTERVAL,
        }
    }

    fn path(&self) -> &Path {
        self.output.path()
    }

    /// The tag of the checkpoint that is there now.
    fn present_tag(&self) -> Option<Tag> {
        let bytes = std::fs::read(self.path()).ok()?;
        parts(&bytes).map(|(tag, _)| tag)
    }

    pub(crate) fn read(&self) -> Result<Option<Vec<u8>>, Error> {
        let name = self.path().display();
        match std::fs::read(self.path()) {
            Ok(bytes) if !bytes.is_empty() => {
                let (_, state) = parts(&bytes)
                    .filter(|(tag, _)| *tag == self.tag)
                    .ok_or_else(|| Error::from(hamfit_train::Error::Checkpoint).within(&name))?;
                tracing::info!("resuming from {name}");
                Ok(Some(state.to_vec()))
            }
            Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
                Err(Error::file(hamfit_data::Error::unreadable(name, &cause)))
            }
            _ => {
                tracing::info!(
                    "there is no checkpoint {name}, so the fit starts from the beginning"
                );
                Ok(None)
            }
        }
    }

    /// Says what becomes of a checkpoint that is there, in a fit that starts from the beginning.
    pub(crate) fn announce_fresh_start(&self) {
        let name = self.path().display();
        match self.present_tag() {
            Some(tag) if tag == self.tag => {
                tracing::info!(
                    "the fit starts from the beginning; --resume would go on from {name}"
                );
            }
            Some(_) => tracing::warn!("{name} is the checkpoint of another fit, and is kept"),
            None => {}
        }
    }

    /// Moves the checkpoint of another fit out of the way.
    fn make_room(&self) -> Result<(), Error> {
        if self.present_tag().is_none_or(|tag| tag == self.tag) {
            return Ok(());
        }
        let name = self.path().display();
        let aside = name_beside(self.path(), ".old", |_| false);
        std::fs::rename(self.path(), &aside).map_err(|cause| {
            Error::file(format!("cannot be moved aside: {cause}; move or delete it")).within(&name)
        })?;
        tracing::warn!(
            "the other fit's checkpoint is now {}; to resume that fit, move it back to {name}",
            aside.display()
        );
        Ok(())
    }

    fn write(&self, state: &[u8]) -> Result<(), Error> {
        self.make_room()?;
        self.output.write(|out| {
            out.write_all(&self.tag)?;
            out.write_all(&crc32fast::hash(state).to_le_bytes())?;
            out.write_all(state)
        })
    }

    /// Writes the state if that is due. A failure is no reason to end the fit.
    pub(crate) fn offer(&mut self, state: &dyn Fn() -> Vec<u8>) {
        let start = Instant::now();
        if start < self.due {
            return;
        }
        let pause = self
            .write(&state())
            .inspect_err(|error| tracing::warn!("{error}"))
            .map_or(RETRY, |()| INTERVAL);
        self.due = Instant::now() + pause.max(PAUSE_OVER_WRITE * start.elapsed());
    }

    /// Deletes the file, if it holds the state of this fit.
    pub(crate) fn discard(&self) {
        if self.present_tag() == Some(self.tag) {
            _ = std::fs::remove_file(self.path());
        }
    }
}
