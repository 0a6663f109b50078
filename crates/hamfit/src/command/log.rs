//! Prints the library's log events as `note:`, `warning:` and `error:` lines.

use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;

use indicatif::ProgressBar;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

/// The notes and warnings that were printed.
static PRINTED: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// The progress bar that a line of the log must wipe before it is printed.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Has the lines of the log printed above `bar`.
pub(crate) fn print_above(bar: &ProgressBar) {
    if let Ok(mut shown) = BAR.lock() {
        *shown = Some(bar.clone());
    }
}

/// Standard error, with the bar out of the way.
struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = || io::stderr().write(bytes);
        let bar = BAR.lock().ok().and_then(|bar| bar.clone());
        bar.map_or_else(write, |bar| bar.suspend(write))
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Plain
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let label = match *event.metadata().level() {
            Level::ERROR => "error",
            Level::WARN => "warning",
            Level::INFO => "note",
            _ => "detail",
        };
        let mut text = String::new();
        context.format_fields(Writer::new(&mut text), event)?;
        writeln!(writer, "{label}: {text}")?;
        if *event.metadata().level() <= Level::INFO
            && let Ok(mut printed) = PRINTED.lock()
        {
            printed.push(text);
        }
        Ok(())
    }
}

/// Whether `text` has been printed as a note or a warning.
pub(crate) fn has_printed(text: &str) -> bool {
    PRINTED
        .lock()
        .is_ok_and(|printed| printed.iter().any(|own| own == text))
}

/// Whether the reader of standard output sees the log too.
pub(crate) fn shares_standard_output() -> bool {
    io::stdout().is_terminal() && io::stderr().is_terminal()
}

pub(crate) fn start(quiet: bool, verbose: bool) {
    let level = if quiet {
        Level::WARN
    } else if verbose {
        Level::DEBUG
    } else {
        Level::INFO
    };
    tracing_subscriber::fmt()
        .log_internal_errors(false)
        .with_max_level(level)
        .with_writer(|| AboveBar)
        .event_format(Plain)
        .init();
}
