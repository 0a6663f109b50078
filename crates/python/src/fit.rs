//! A fit on a thread of its own. Python waits for it in short spells, and so still sees Ctrl-C.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hamfit::{Columns, Discover, Discovery, Input, Progress};
use pyo3::prelude::*;

use crate::data::{Data, Table};
use crate::model::Model;
use crate::{failure, parsed, pool};

/// The settings of a fit.
#[pyclass(frozen, module = "hamfit._native")]
pub(crate) struct Options(hamfit::Options);

#[pymethods]
impl Options {
    /// Those of the file `config`, with the `keys` of a JSON object over them.
    #[new]
    fn new(config: Option<PathBuf>, keys: &str) -> PyResult<Self> {
        let base = config.map_or(Ok(hamfit::Options::default()), hamfit::Options::read);
        base.and_then(|base| base.with_json(keys))
            .map(Self)
            .map_err(failure)
    }

    /// `columns`, with those that the options call for.
    fn columns(&self, columns: &str) -> PyResult<String> {
        Ok(serde_json::json!(self.0.columns(parsed::<Columns>(columns)?)).to_string())
    }
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    progress: Mutex<Option<Progress>>,
    discovery: Mutex<Option<Discovery>>,
}

impl Shared {
    fn report(&self, progress: &Progress) {
        if let Ok(mut latest) = self.progress.lock() {
            *latest = Some(*progress);
        }
    }
}

/// The data of a discovery, the keys of its fit, its reasons, and the model and the keys of each alternative.
type Found = (Data, String, Vec<String>, Vec<(Model, String)>);

/// A fit under way.
#[pyclass(frozen, module = "hamfit._native")]
pub(crate) struct Fit {
    shared: Arc<Shared>,
    result: Mutex<Receiver<Result<hamfit::Model, hamfit::Error>>>,
}

impl Fit {
    /// Starts `work` on a thread of its own.
    fn start(
        work: impl FnOnce(&Shared) -> Result<hamfit::Model, hamfit::Error> + Send + 'static,
    ) -> PyResult<Self> {
        let shared = Arc::new(Shared::default());
        let (sender, receiver) = channel();
        let own = Arc::clone(&shared);
        let pool = pool::pool()?;
        let log = crate::messages::of_this_thread();
        std::thread::Builder::new().spawn(move || {
            _ = sender
                .send(pool.install(|| tracing::dispatcher::with_default(&log, || work(&own))));
        })?;
        Ok(Self {
            shared,
            result: Mutex::new(receiver),
        })
    }
}

#[pymethods]
impl Fit {
    #[new]
    fn new(
        data: &Data,
        options: &Options,
        checkpoint: Option<PathBuf>,
        resume: bool,
        force: bool,
    ) -> PyResult<Self> {
        let (data, options) = (Arc::clone(&data.0), options.0.clone());
        Self::start(move |shared| {
            let mut fit = hamfit::Fit::new(&data, &options)
                .force(force)
                .stop_when(&shared.stop)
                .on_progress(|progress| shared.report(progress));
            if let Some(path) = &checkpoint {
                fit = fit.checkpoint(path, resume);
            }
            fit.run()
        })
    }

    /// The fits that find the columns of `tables` and their law.
    #[staticmethod]
    fn discover(tables: Vec<Table>, columns: &str, options: &Options) -> PyResult<Self> {
        let inputs: Vec<Input> = tables.into_iter().map(Input::from).collect();
        let columns: Columns = parsed(columns)?;
        let options = options.0.clone();
        Self::start(move |shared| {
            let found = Discover::new(&inputs, &columns, &options)
                .stop_when(&shared.stop)
                .on_progress(|progress| shared.report(progress))
                .run()?;
            let model = found.model.clone();
            if let Ok(mut discovery) = shared.discovery.lock() {
                *discovery = Some(found);
            }
            Ok(model)
        })
    }

    /// What else a discovery found, once it has given its model.
    fn discovery(&self) -> PyResult<Found> {
        let found = self
            .shared
            .discovery
            .lock()
            .ok()
            .and_then(|mut found| found.take());
        let found = found.ok_or_else(pool::lost)?;
        let others = found
            .alternatives
            .into_iter()
            .map(|other| (Model(other.model), other.keys));
        Ok((
            Data(Arc::new(found.data)),
            found.keys,
            found.reasons,
            others.collect(),
        ))
    }

    /// The model, if the fit ends within `seconds`.
    fn wait(&self, py: Python<'_>, seconds: f64) -> PyResult<Option<Model>> {
        let wait = || {
            self.result
                .lock()
                .map_or(Err(RecvTimeoutError::Disconnected), |result| {
                    result.recv_timeout(Duration::from_secs_f64(seconds))
                })
        };
        match py.detach(wait) {
            Ok(result) => result.map(|model| Some(Model(model))).map_err(failure),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(pool::lost()),
        }
    }

    /// Makes it end soon, with the best model so far.
    fn stop(&self) {
        self.shared.stop.store(true, Ordering::Relaxed);
    }

    /// The latest pass, the share of the work, and the errors on the fitted and the held-out data.
    fn progress(&self) -> Option<(usize, f64, f64, Option<f64>)> {
        let progress = (*self.shared.progress.lock().ok()?)?;
        Some((
            progress.pass,
            progress.fraction,
            progress.training,
            progress.validation,
        ))
    }
}
