//! The checkpoint file: a tag for the fit, a checksum, then the optimiser's state.

use std::path::Path;
use std::time::{Duration, Instant};

use crate::Error;

const INTERVAL: Duration = Duration::from_secs(1);
/// After a write that failed, the next waits this long, so that warnings do not flood the screen.
const RETRY: Duration = Duration::from_secs(60);
/// The pause is at least this many times the write, so that checkpoints take 2% of a fit at most.
const PAUSE_OVER_WRITE: u32 = 50;

pub(super) struct Checkpoint<'a> {
    path: &'a Path,
    tag: [u8; 4],
    due: Instant,
}

impl<'a> Checkpoint<'a> {
    /// `identity` must differ between any two fits that would not give the same model.
    pub(super) fn new(path: &'a Path, identity: &str) -> Self {
        let tag = crc32fast::hash(format!("{} {identity}", env!("CARGO_PKG_VERSION")).as_bytes())
            .to_le_bytes();
        Self {
            path,
            tag,
            due: Instant::now() + INTERVAL,
        }
    }

    fn prefix(&self, state: &[u8]) -> Vec<u8> {
        [self.tag, crc32fast::hash(state).to_le_bytes()].concat()
    }

    pub(super) fn read(&self) -> Result<Option<Vec<u8>>, Error> {
        let name = self.path.display();
        match std::fs::read(self.path) {
            Ok(bytes) => {
                let state = bytes
                    .split_at_checked(8)
                    .filter(|(prefix, state)| *prefix == self.prefix(state));
                let state = state
                    .ok_or_else(|| Error::training(hamfit_train::Error::Checkpoint).within(&name))?
                    .1;
                tracing::info!("resuming from {name}");
                Ok(Some(state.to_vec()))
            }
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {
                tracing::info!(
                    "there is no checkpoint {name}, so the fit starts from the beginning"
                );
                Ok(None)
            }
            Err(cause) => Err(Error::file(hamfit_data::Error::unreadable(name, &cause))),
        }
    }

    /// Writes the state if that is due. A failure is no reason to end the fit.
    pub(super) fn offer(&mut self, state: &dyn Fn() -> Vec<u8>) {
        let start = Instant::now();
        if start < self.due {
            return;
        }
        let state = state();
        let written = hamfit_data::write_atomically(self.path, |out| {
            out.write_all(&[self.prefix(&state), state].concat())
        });
        let pause = written
            .inspect_err(|error| tracing::warn!("{error}"))
            .map_or(RETRY, |()| INTERVAL);
        self.due = Instant::now() + pause.max(PAUSE_OVER_WRITE * start.elapsed());
    }
}
