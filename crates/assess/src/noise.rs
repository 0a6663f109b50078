//! The noise of a fitted model, and the bands that it gives.

use hamfit_core::{Coordinates, significant};
use hamfit_model::Precision;
use hamfit_prepare::Rows;
use hamfit_train::{Forecast, Forecaster, Noise, Outcome};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::Band;

/// Bands are set against free runs of up to this many forecasts' lengths.
const BAND_HORIZONS: f64 = 12.0;
const BAND_RUNS: usize = 8;
/// The share of measurements that a band of so many standard errors should hold.
const HELD: f64 = 0.95;
const HALF_WIDTH: f64 = 1.96;

/// It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FittedNoise {
    /// The noise by which the fit weighed its rows.
    pub weights: Noise,
    /// Whether that left white innovations.
    pub is_explained: bool,
    /// If it did not, the noise that comes nearest to what is left.
    likeliest: Option<Noise>,
    /// For each output, the factor by which a band under that noise must be wider to hold. Empty if none is needed.
    band_factors: Vec<f64>,
}

impl FittedNoise {
    /// That of a fit that tells no more than its `weights`.
    pub(crate) fn plain(weights: Noise) -> Self {
        Self {
            weights,
            is_explained: false,
            likeliest: None,
            band_factors: Vec::new(),
        }
    }

    /// That of `outcome`.
    pub fn new<D>(outcome: &Outcome<D>) -> Self {
        Self {
            is_explained: outcome
                .misfit
                .as_ref()
                .is_some_and(|misfit| misfit.pattern == 0.0),
            ..Self::plain(outcome.noise_of_new_runs())
        }
    }

    /// The variance of each value of a `forecast` by `forecaster`, for this `band` and this `precision` of the parameters. `None` if
    /// some grow beyond all bounds.
    pub(crate) fn variances(
        &self,
        forecaster: Forecaster<'_>,
        forecast: &Forecast,
        precision: &Precision,
        band: Band,
    ) -> Option<Vec<f64>> {
        let with_scatter = band == Band::Scatter;
        let banded = Forecaster {
            noise: self.best(),
            ..forecaster
        };
        let (by_noise, by_parameters) = rayon::join(
            || banded.variances_by_noise(forecast, with_scatter),
            || forecaster.variances_by_parameters(forecast, precision),
        );
        let mut variances = by_parameters?;
        for (n, (variance, by_noise)) in variances.iter_mut().zip(by_noise?).enumerate() {
            let factor = if with_scatter {
                self.band_factor(n % self.best().width())
            } else {
                1.0
            };
            *variance += factor.powi(2) * by_noise;
        }
        Some(variances).filter(|own| own.iter().all(|x| x.is_finite()))
    }

    /// Whether it is sound, and that of `width` outputs.
    pub(crate) fn suits(&self, width: usize) -> bool {
        let are_factors = self.band_factors.iter().all(|factor| *factor > 0.0);
        self.weights.suits(width) && self.best().suits(width) && are_factors
    }

    /// The best account of the noise that there is.
    pub fn best(&self) -> &Noise {
        self.likeliest.as_ref().unwrap_or(&self.weights)
    }

    /// The factor on the standard error of a new measurement of output `i`.
    pub(crate) fn band_factor(&self, i: usize) -> f64 {
        self.band_factors.get(i).copied().unwrap_or(1.0)
    }

    /// This noise, which leaves a pattern, with the `likeliest` one. That is not the true noise either, so its bands are
    /// widened or narrowed until they hold in `stretches` for the `forecaster`, whose graded forecasts span this `horizon`.
    pub fn with_bands(
        &self,
        forecaster: Forecaster<'_>,
        likeliest: Option<Noise>,
        stretches: &[Rows],
        horizon: f64,
    ) -> Self {
        let mut fitted = Self {
            likeliest,
            ..self.clone()
        };
        let data = &forecaster.series.data;
        let forecasts = forecaster.run_for(stretches, BAND_HORIZONS * horizon, BAND_RUNS);
        let forecaster = Forecaster {
            noise: fitted.best(),
            ..forecaster
        };
        let width = forecaster.noise.width();
        let mut ratios = vec![Vec::new(); width];
        for (forecast, variances) in forecaster.scatter_of_some(&forecasts) {
            for i in 0..data.dim() {
                let turn = forecaster.model.coordinates().turn(i);
                for (row, error) in forecast.misses(data, i, turn) {
                    ratios[i].push(error.abs() / variances[row * width + i].sqrt());
                }
            }
        }
        let factor = |mut ratios: Vec<f64>| {
            ratios.sort_by(f64::total_cmp);
            let end = ratios.get((HELD * ratios.len() as f64) as usize);
            end.map(|end| end / HALF_WIDTH)
                .filter(|factor| factor.is_normal())
                .unwrap_or(1.0)
        };
        fitted.band_factors = ratios.into_iter().map(factor).collect();
        fitted
    }

    /// The outputs that have some noise, with their names. Only those that `is_measured` have a sensor.
    fn outputs<'c>(
        &self,
        coordinates: &'c Coordinates,
        is_measured: &dyn Fn(&str) -> bool,
    ) -> Vec<(usize, &'c str)> {
        let named = (0..coordinates.width()).map(|i| (i, coordinates.output(i)));
        named
            .filter(|&(i, name)| is_measured(name) || self.best().force[i] > 0.0)
            .collect()
    }

    /// The JSON key `noise`.
    pub(crate) fn to_json(
        &self,
        coordinates: &Coordinates,
        is_measured: &dyn Fn(&str) -> bool,
    ) -> Value {
        let noise = self.best();
        let d = coordinates.d();
        let mut object = Map::new();
        for (i, name) in self.outputs(coordinates, is_measured) {
            // A position lists the force that acts on it, as does its velocity.
            let force = noise.force[if i < d { d + i } else { i }];
            let sensor = if is_measured(name) {
                noise.sensor[i]
            } else {
                0.0
            };
            let sizes = json!({
                "sensor": sensor,
                "proportional": noise.proportional[i],
                "force": force,
                "drift": noise.drift[i],
                "zero": noise.zero[i],
            });
            object.insert(name.to_owned(), sizes);
        }
        object.into()
    }

    /// A line of the summary for each output that has more than white noise, if that is the true noise.
    pub(crate) fn lines(&self, coordinates: &Coordinates) -> String {
        let noise = &self.weights;
        let mut text = String::new();
        for i in (0..noise.width()).take(hamfit_core::LISTED) {
            let mut parts = Vec::new();
            let mut add = |size: f64, before: &str, after: &str| {
                if size > 0.0 {
                    parts.push(format!("{before}{}{after}", significant(size, 2)));
                }
            };
            add(100.0 * noise.proportional[i], "noise of ", "% of its value");
            add(
                noise.force[i],
                "a random force that moves it by ",
                " in unit time",
            );
            add(noise.drift[i], "a zero that wanders by ", " in unit time");
            // Under inputs it is that of the runs, which has a note.
            if coordinates.signals.inputs.is_empty()
                && noise.drift[i] == 0.0
                && noise.zero[i] > noise.residual[i]
            {
                add(
                    noise.zero[i],
                    "a zero that is off by ",
                    " from place to place",
                );
            }
            if !parts.is_empty() {
                text += &format!(
                    "The fit allows `{}` {}.\n",
                    coordinates.output(i),
                    parts.join(", and ")
                );
            }
        }
        text
    }
}
