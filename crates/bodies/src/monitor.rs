//! The observer of a fit, shared by all who work on it.

use std::sync::Mutex;

use hamfit_train::{Observer, Progress};

pub(crate) struct Monitor<'a>(Mutex<(&'a mut dyn Observer, Progress)>);

impl<'a> Monitor<'a> {
    pub(crate) fn new(observer: &'a mut dyn Observer) -> Self {
        Self(Mutex::new((observer, Progress::new(0, 0.0, 1.0))))
    }

    /// The same, after so many `passes` of a fit that is all but done.
    pub(crate) fn after(observer: &'a mut dyn Observer, passes: usize, unexplained: f64) -> Self {
        Self(Mutex::new((
            observer,
            Progress::new(passes, 1.0, unexplained),
        )))
    }

    /// Does `work` with the observer and the latest progress.
    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut dyn Observer, &mut Progress) -> T) -> T {
        let (observer, progress) = &mut *self
            .0
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner());
        work(&mut **observer, progress)
    }

    /// The passes over the data so far.
    pub(crate) fn passes(&self) -> usize {
        self.with(|_, progress| progress.pass)
    }

    /// Tells of one more.
    pub(crate) fn passed(&self) {
        self.with(|observer, progress| {
            progress.pass += 1;
            observer.progress(progress);
        });
    }

    /// Tells that about this `fraction` of the work is done, and that this share of the motion is left `unexplained`.
    pub(crate) fn reached(&self, fraction: f64, unexplained: f64) {
        self.with(|observer, progress| {
            *progress = Progress::new(progress.pass, fraction, unexplained);
            observer.progress(progress);
        });
    }
}
