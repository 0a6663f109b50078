//! The library's log events, kept for the Python thread whose call caused them.

use std::fmt::{Debug, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::subscriber::{Interest, NoSubscriber};
use tracing::{Dispatch, Event, Level, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// The name of an event's level, and its text.
type Message = (&'static str, String);

/// The events of one thread.
#[derive(Default)]
struct Mailbox {
    waiting: Mutex<Vec<Message>>,
    wants_details: AtomicBool,
}

impl Mailbox {
    fn waiting(&self) -> MutexGuard<'_, Vec<Message>> {
        self.waiting
            .lock()
            .unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}

struct Keeper(Arc<Mailbox>);

impl<S: Subscriber> Layer<S> for Keeper {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        let wants_details = self.0.wants_details.load(Ordering::Relaxed);
        *metadata.level()
            <= if wants_details {
                Level::DEBUG
            } else {
                Level::INFO
            }
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| _ = write!(text, "{value:?}"));
        self.0
            .waiting()
            .push((event.metadata().level().as_str(), text));
    }
}

/// While there is only one subscriber, `tracing` switches an event off for good if a thread without it meets that first.
static SECOND: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(NoSubscriber::new()));

thread_local! {
    static OWN: (Arc<Mailbox>, Dispatch) = {
        LazyLock::force(&SECOND);
        let mailbox = Arc::new(Mailbox::default());
        let log = Dispatch::new(tracing_subscriber::registry().with(Keeper(Arc::clone(&mailbox))));
        // It stays the default for as long as the thread lives.
        std::mem::forget(tracing::dispatcher::set_default(&log));
        (mailbox, log)
    };
}

/// Where work that is done for this thread must send its events.
pub(crate) fn of_this_thread() -> Dispatch {
    OWN.with(|(_, log)| log.clone())
}

/// Keeps this thread's events from now on, with or without the details of each round.
#[pyfunction]
pub(crate) fn listen(wants_details: bool) {
    OWN.with(|(mailbox, _)| {
        mailbox
            .wants_details
            .store(wants_details, Ordering::Relaxed)
    });
}

/// This thread's events since the last call.
#[pyfunction]
pub(crate) fn take_messages() -> Vec<Message> {
    OWN.with(|(mailbox, _)| std::mem::take(&mut *mailbox.waiting()))
}
