//! The threads that do the work.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hamfit::Stop;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tracing::dispatcher::with_default;

/// How long Python waits for work before it looks for Ctrl-C again.
const SPELL: Duration = Duration::from_millis(50);

/// The pool, and the process that started it. A forked child inherits a pool but not its threads, and would wait for ever.
static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);

pub(crate) fn pool() -> PyResult<Arc<ThreadPool>> {
    let mut known = POOL.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if let Some((_, pool)) = known
        .as_ref()
        .filter(|(process, _)| *process == std::process::id())
    {
        return Ok(Arc::clone(pool));
    }
    let pool = Arc::new(ThreadPoolBuilder::new().build().map_err(|error| {
        crate::misuse(format!(
            "threads cannot be started ({error}); lower RAYON_NUM_THREADS"
        ))
    })?);
    // Dropping the parent's pool would signal threads that are not there.
    std::mem::forget(known.replace((std::process::id(), Arc::clone(&pool))));
    Ok(pool)
}

/// Does `work` in the pool, while other Python threads run.
pub(crate) fn run<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T, hamfit::Error> + Send,
) -> PyResult<T> {
    run_until_interrupted(py, |_| work())
}

/// The same for `work` that can be stopped. That happens if a signal handler raises an exception, as that of Ctrl-C does.
pub(crate) fn run_until_interrupted<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&Stop<'_>) -> Result<T, hamfit::Error> + Send,
) -> PyResult<T> {
    let pool = pool()?;
    let log = crate::messages::of_this_thread();
    let flag = AtomicBool::new(false);
    let stop = &Stop::new(Some(&flag), Duration::ZERO);
    let (sender, receiver) = channel();
    let job = move || _ = sender.send(with_default(&log, || work(stop)));
    py.detach(|| {
        pool.in_place_scope(|scope| {
            scope.spawn(|_| job());
            let result = wait(receiver);
            flag.store(true, Ordering::Relaxed);
            result
        })
    })
}

fn wait<T>(receiver: Receiver<Result<T, hamfit::Error>>) -> PyResult<T> {
    loop {
        match receiver.recv_timeout(SPELL) {
            Ok(result) => return result.map_err(crate::failure),
            Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())?,
            Err(RecvTimeoutError::Disconnected) => return Err(lost()),
        }
    }
}

/// The error of work that panicked.
pub(crate) fn lost() -> PyErr {
    PyRuntimeError::new_err("the work ended without a result; please report this")
}
