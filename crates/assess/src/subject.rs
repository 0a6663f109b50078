//! A model under test: its forecasts of a recording, and the errors that its own noise allows them.

use std::f64::consts::SQRT_2;

use hamfit_core::{Dynamics, Integrator};
use hamfit_model::Precision;
use hamfit_prepare::{LONGEST_WINDOW, Recording, Rows};
use hamfit_train::{E_FOLDINGS, Forecast, Forecaster, Noise, Outcome, Source, Stepping};

use crate::grade::Allowance;
use crate::{Assessment, FittedNoise, Grade};

/// The most forecasts. Their mean error is then known to a few percent.
const FORECASTS: usize = 400;
/// The error of a start or of a random force is much the same all through a forecast, so the test data hold few independent
/// ones. With two, their mean square exceeds this many times its expectation once in 50 times.
const FEW_LOOKS: f64 = 4.0;
/// The sensors' noise is new in each row. Its mean square may be high by this many standard errors.
const MANY_LOOKS: f64 = 3.0;

/// A model, with what it takes to forecast with it.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    /// The model.
    pub model: &'a dyn Dynamics,
    /// The method that it was fitted through.
    pub integrator: &'a dyn Integrator,
    /// That method's step.
    pub step: f64,
    /// Its noise.
    pub noise: &'a FittedNoise,
    /// How well its parameters are known.
    pub precision: Option<&'a Precision>,
}

/// Forecasts with their grade.
pub struct Trial {
    /// The forecasts.
    pub forecasts: Vec<Forecast>,
    /// Their scores and their grade.
    pub assessment: Assessment,
    /// The rate at which the model's motions part, if that shortened the forecasts.
    pub growth_rate: Option<f64>,
}

impl<'a> Subject<'a> {
    /// The model of a fit, with its `noise`.
    pub fn new(
        outcome: &'a Outcome<impl Dynamics>,
        noise: &'a FittedNoise,
        integrator: &'a dyn Integrator,
    ) -> Self {
        Self {
            model: &outcome.model,
            integrator,
            step: outcome.step,
            precision: outcome.precision.as_ref(),
            noise,
        }
    }

    /// What makes its forecasts of `recording`, each over about one period.
    pub fn forecaster(self, recording: &'a Recording) -> Forecaster<'a> {
        let interval = recording.interval();
        Forecaster {
            series: &recording.series,
            model: self.model,
            integrator: self.integrator,
            stepping: Stepping {
                interval,
                substeps: (interval / self.step).round().max(1.0) as usize,
            },
            horizon: recording.period(),
            noise: &self.noise.weights,
            fits_start: true,
            history: &[],
            memory: 0,
        }
    }

    /// What the noise allows the `forecasts` of these many `rows`. `None` if it has no part in them.
    fn allowance(
        self,
        forecaster: &Forecaster<'_>,
        forecasts: &[Forecast],
        rows: usize,
    ) -> Option<Allowance> {
        let noise: &Noise = &self.noise.weights;
        let spreads = self.model.spreads();
        let mut whole = 0.0;
        let mut sensors = 0.0;
        let mut count = 0.0;
        for (forecast, variances) in forecaster.scatter_of_some(forecasts) {
            for n in forecast.lead * noise.width()..variances.len() {
                let i = n % noise.width();
                if !forecaster.series.is_hidden(i) {
                    whole += variances[n] / spreads[i].powi(2);
                    sensors += noise.variance(i, forecast.states[n]) / spreads[i].powi(2);
                }
            }
            count += (forecast.rows.len() - forecast.lead) as f64;
        }
        let sensors = sensors / count;
        let slow = (whole / count - sensors).max(0.0);
        let of_parameters = self
            .precision
            .and_then(|precision| forecaster.mean_variances_by_parameters(forecasts, precision));
        let measured = |variances: Vec<f64>| {
            (0..variances.len())
                .filter(|&i| !forecaster.series.is_hidden(i))
                .map(|i| variances[i] / spreads[i].powi(2))
                .sum()
        };
        let has_inputs = !self.model.coordinates().signals.inputs.is_empty();
        let allowance = Allowance {
            under_input: f64::from(has_inputs && noise.has(Source::Force)) * slow,
            expected: sensors + slow,
            most: sensors * (1.0 + MANY_LOOKS * SQRT_2 / (rows as f64).sqrt()) + FEW_LOOKS * slow,
            of_parameters: of_parameters.map_or(f64::INFINITY, measured),
            is_certain: self.noise.is_explained,
        };
        (allowance.most.is_finite() && whole > 0.0).then_some(allowance)
    }

    /// Forecasts within `stretches` of `recording`, which are parts of its `history`, and their grade. The fit left these
    /// `residuals`, if they are known.
    ///
    /// They span a period, or a few e-foldings if the model is unstable and fails over a period. Each starts from what the
    /// period before it shows. Where the noise is not known, that could hide a misfit, so a short lead is tried first.
    pub fn test(
        self,
        recording: &Recording,
        stretches: &[Rows],
        history: &[Rows],
        residuals: &[f64],
    ) -> Trial {
        let mut forecaster = self.forecaster(recording);
        let has_own_noise = self.noise.is_explained || self.noise.weights.has(Source::Force);
        let trial = |forecaster: &Forecaster<'_>, growth_rate: Option<f64>| {
            let forecasts = forecaster.run(stretches, FORECASTS);
            let assessment = Assessment::new(recording, self.model, &forecasts, residuals);
            Trial {
                forecasts,
                assessment,
                growth_rate,
            }
        };
        let memory =
            ((recording.period() / recording.interval()).ceil() as usize).min(LONGEST_WINDOW);
        let remembering = Forecaster {
            history,
            memory,
            ..forecaster
        };
        if has_own_noise {
            forecaster = remembering;
        }
        let mut done = trial(&forecaster, None);
        if done.assessment.grade == Grade::Poor && !has_own_noise {
            // The fitted rows choose the lead. To take the better of two tests would flatter the model.
            let on_fitted_rows = |forecaster: &Forecaster<'_>| {
                let forecasts = forecaster.run(&recording.training, FORECASTS);
                Assessment::new(recording, self.model, &forecasts, residuals)
            };
            if on_fitted_rows(&remembering).is_closer_than(&on_fitted_rows(&forecaster)) {
                forecaster = remembering;
                done = trial(&forecaster, None);
            }
        }
        if done.assessment.grade == Grade::Good {
            return done;
        }
        let rate = forecaster.growth_rate(stretches, recording.time_scale());
        if let Some(rate) = rate.filter(|rate| rate * done.assessment.horizon > E_FOLDINGS) {
            forecaster.horizon = E_FOLDINGS / rate;
            done = trial(&forecaster, Some(rate));
        }
        let rows = hamfit_prepare::count_rows(stretches);
        if has_own_noise && let Some(allowance) = self.allowance(&forecaster, &done.forecasts, rows)
        {
            done.assessment.allow(allowance);
        }
        done
    }
}
