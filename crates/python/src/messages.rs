//! The library's log events, kept until Python asks for them.

use std::fmt::{Debug, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// The name of each one's level, and its text.
static WAITING: Mutex<Vec<(&str, String)>> = Mutex::new(Vec::new());
static WANTS_DETAILS: AtomicBool = AtomicBool::new(false);

fn waiting() -> MutexGuard<'static, Vec<(&'static str, String)>> {
    WAITING
        .lock()
        .unwrap_or_else(|poisoned| poisoned.into_inner())
}

struct Keeper;

impl<S: Subscriber> Layer<S> for Keeper {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        *metadata.level()
            <= if WANTS_DETAILS.load(Ordering::Relaxed) {
                Level::DEBUG
            } else {
                Level::INFO
            }
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| _ = write!(text, "{value:?}"));
        waiting().push((event.metadata().level().as_str(), text));
    }
}

/// Keeps events from now on, with or without the details of each round.
#[pyfunction]
pub(crate) fn listen(wants_details: bool) {
    static STARTED: std::sync::Once = std::sync::Once::new();
    WANTS_DETAILS.store(wants_details, Ordering::Relaxed);
    STARTED.call_once(|| {
        _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Keeper))
    });
}

/// The events since the last call.
#[pyfunction]
pub(crate) fn take_messages() -> Vec<(&'static str, String)> {
    std::mem::take(&mut *waiting())
}
