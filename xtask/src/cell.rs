//! One fit of one system by one method with one seed, and its result file.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use hamfit::{Data, Fit, Model, Options, Progress, Recipe, System};
use serde::{Deserialize, Serialize};

use crate::measure::{Errors, TestSet, errors};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sampling {
    pub(crate) trajectories: usize,
    pub(crate) steps: usize,
    pub(crate) dt: f64,
    #[serde(default)]
    pub(crate) noise: f64,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Cell {
    pub(crate) system: String,
    pub(crate) method: String,
    pub(crate) data: Sampling,
    /// Its seed is that of the data too.
    pub(crate) options: Options,
    /// The learning rates to choose from, each tried for `pilot` epochs.
    pub(crate) rates: Vec<f64>,
    pub(crate) pilot: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Outcome {
    /// The time of the fit, without the search for a learning rate.
    pub(crate) seconds: f64,
    pub(crate) learning_rate: f64,
    /// On the grid, with the backward-error correction and without.
    pub(crate) corrected: Errors,
    pub(crate) uncorrected: Errors,
    pub(crate) history: Vec<Progress>,
}

pub(crate) struct Finished {
    pub(crate) cell: Cell,
    pub(crate) system: System,
    pub(crate) model: Model,
    pub(crate) outcome: Outcome,
}

fn fit(data: &Data, options: &Options) -> Result<(Model, Vec<Progress>), hamfit::Error> {
    let mut history = Vec::new();
    let model = Fit::new(data, options)
        .on_progress(|progress| history.push(*progress))
        .run()?;
    Ok((model, history))
}

impl Cell {
    pub(crate) fn with_seed(&self, seed: u64) -> Self {
        let mut cell = self.clone();
        cell.options.seed = seed;
        cell
    }

    /// Makes it take a second or so.
    pub(crate) fn shrink(&mut self) {
        self.data.trajectories = self.data.trajectories.min(2560);
        self.options.epochs = self.options.epochs.map(|epochs| epochs.min(30)).or(Some(8));
        self.options.learning_rate = self
            .rates
            .last()
            .map_or(self.options.learning_rate, |rate| rate.min(1e-2));
        self.rates.clear();
    }

    pub(crate) fn recipe(&self) -> Recipe {
        let mut recipe = Recipe::default();
        Sampling {
            trajectories: recipe.trajectories,
            steps: recipe.steps,
            dt: recipe.dt,
            noise: recipe.noise,
        } = self.data.clone();
        recipe.seed = self.options.seed;
        recipe
    }

    pub(crate) fn generate(&self) -> Result<Data> {
        Ok(Data::generate(&self.system.parse()?, &self.recipe())?)
    }

    /// The rate with the least validation loss. One that diverges is out.
    fn learning_rate(&self, data: &Data) -> f64 {
        let pilot = |&rate: &f64| {
            let mut options = self.options.clone();
            options.learning_rate = rate;
            options.epochs = Some(self.pilot);
            Some((
                fit(data, &options)
                    .ok()?
                    .1
                    .iter()
                    .filter_map(|pass| pass.validation)
                    .reduce(f64::min)?,
                rate,
            ))
        };
        self.rates
            .iter()
            .filter_map(pilot)
            .min_by(|(a, _), (b, _)| a.total_cmp(b))
            .map_or(self.options.learning_rate, |(_, rate)| rate)
    }

    /// Reads the result from `folder`, or makes it and writes it there. Its name holds a checksum
    /// of the configuration and of the code.
    pub(crate) fn finish(self, folder: &Path) -> Result<Finished> {
        let label = format!("{}/{}/{}", self.system, self.method, self.options.seed);
        let key = crc32fast::hash(serde_json::to_string(&self)?.as_bytes());
        let stem = folder.join(format!(
            "{}-{key:08x}-{}",
            label.replace('/', "-"),
            env!("CODE_VERSION")
        ));
        let result_file = stem.with_extension("json");
        let model_file = stem.with_extension("safetensors");
        let system: System = self.system.parse()?;
        let stored = std::fs::read(&result_file)
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok());
        if let Some((outcome, model)) = stored.zip(Model::load(&model_file).ok()) {
            return Ok(Finished {
                cell: self,
                system,
                model,
                outcome,
            });
        }

        std::fs::create_dir_all(folder).with_context(|| {
            format!("{} cannot be made; choose another --out", folder.display())
        })?;
        let data = self.generate()?;
        let mut options = self.options.clone();
        options.learning_rate = self.learning_rate(&data);
        let start = Instant::now();
        let (model, history) = fit(&data, &options).context(label.clone())?;
        let seconds = start.elapsed().as_secs_f64();
        let corrected = errors(&system, &model, TestSet::Grid)?;
        let uncorrected = errors(&system, &model.without_correction(), TestSet::Grid)?;
        eprintln!(
            "{label}: mean error {:.2e} after {} passes, {seconds:.1} s",
            corrected.mean,
            history.len()
        );
        let outcome = Outcome {
            seconds,
            learning_rate: options.learning_rate,
            corrected,
            uncorrected,
            history,
        };
        model.save(&model_file)?;
        crate::write(&result_file, &serde_json::to_string(&outcome)?)?;
        Ok(Finished {
            cell: self,
            system,
            model,
            outcome,
        })
    }
}
