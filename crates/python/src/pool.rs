//! The threads that do the work.

use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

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
    let pool = pool()?;
    py.detach(|| pool.install(work)).map_err(crate::failure)
}
