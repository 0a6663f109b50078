//! Turns the best estimate into a model, with its covariance and an account of what it misses.

use hamfit_core::StepError;
use hamfit_model::{Precision, Restraint, Role};
use hamfit_prepare::spread_out;
use serde::{Deserialize, Serialize};

use super::estimate::Estimate;
use super::{Best, Fit};
use crate::shooting::Shooting;
use crate::{Error, Outcome};

/// The windows whose residuals are compared. The work grows with their square.
const COMPARED_WINDOWS: usize = 1500;
/// Residuals are clipped at this many standard deviations, so that outliers make no pattern.
const CLIPPED: f64 = 4.0;

/// What is left when the model has been fitted to the training data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Misfit {
    /// The residual of each measured coordinate: its noise, if the model is right.
    pub noise: Vec<f64>,
    /// The mean error of held-out forecasts, relative to the spread of the data.
    pub held_out: f64,
    /// The residual relative to the motion within a window.
    pub share: f64,
    /// The correlation between the residuals of windows that start close together. Noise gives
    /// zero, and a missing term of the energy nearly one.
    pub systematic: f64,
}

/// The beginning of a window.
struct Beginning {
    /// The state, in spreads.
    state: Vec<f64>,
    /// The residual, in units of the noise.
    residual: Vec<f64>,
}

fn neighbour_correlation(problem: &Shooting<'_>, noise: &[f64]) -> f64 {
    let spread = &problem.model.scaling().spread;
    let places: Vec<_> = problem
        .tiles
        .iter()
        .flat_map(|tile| (0..tile.windows.len()).map(move |k| (tile, k)))
        .collect();
    let mut beginnings = Vec::new();
    for (tile, k) in spread_out(&places, COMPARED_WINDOWS) {
        let residual = |i: usize| (tile.residuals[0].row(i)[k] / noise[i]).clamp(-CLIPPED, CLIPPED);
        beginnings.push(Beginning {
            state: (0..spread.len())
                .map(|i| tile.start.row(i)[k] / spread[i])
                .collect(),
            residual: (0..tile.measured_at_start(k)).map(residual).collect(),
        });
    }
    let mut product = 0.0;
    let mut norm = f64::MIN_POSITIVE;
    for (n, own) in beginnings.iter().enumerate() {
        let distance = |m: usize| {
            own.state
                .iter()
                .zip(&beginnings[m].state)
                .map(|(a, b)| (a - b).powi(2))
                .sum::<f64>()
        };
        let others = (0..beginnings.len())
            .filter(|&m| m != n)
            .map(|m| (distance(m), m));
        let Some((_, nearest)) = others.min_by(|(a, _), (b, _)| a.total_cmp(b)) else {
            continue;
        };
        for (a, b) in own.residual.iter().zip(&beginnings[nearest].residual) {
            product += a * b;
            norm += (a * a + b * b) / 2.0;
        }
    }
    product / norm
}

impl Fit<'_> {
    pub(super) fn finish(self) -> Result<Outcome, Error> {
        let latest = Best {
            estimate: self.state.estimate,
            rung: self.state.rung,
        };
        let Best { mut estimate, rung } = self.state.best.unwrap_or(latest);
        let held_out = self.state.stopping.least().unwrap_or(1.0);
        let pass = self.state.history.len();
        let failed = |source| Error::Step { pass, source };

        let mut model = self.task.model.with_parameters(&estimate.parameters);
        model.fix_gauge();
        estimate.parameters.copy_from_slice(model.parameters());
        let mut problem = self.ladder.training(&estimate, rung).map_err(failed)?;
        if model.traits().restraint == Restraint::FewTerms {
            let is_kept_term = |j: usize| estimate.active[j] && model.roles()[j] == Role::Term;
            if !(0..estimate.active.len()).any(is_kept_term) {
                return Err(Error::Data(
                    "no term of the dictionary explains any of the motion; check the columns, \
                     add terms, or use --model mlp"
                        .to_owned(),
                ));
            }
            model = model.pruned(&estimate.active)?;
            estimate.parameters = model.parameters().to_vec();
            estimate.active = vec![true; model.parameters().len()];
            problem.model = model.clone();
        }
        estimate.update_noise(&mut problem);
        let precision = precision(&estimate, &mut problem).map_err(failed)?;

        let statistics = problem.statistics(&estimate.noise);
        let noise = (0..self.task.recording.data().dim())
            .map(|i| (statistics.squares[i] / statistics.freedom[i].max(1.0)).sqrt());
        let systematic = neighbour_correlation(&problem, &estimate.noise);
        let span = self.ladder.span(rung) / self.task.recording.time_scale();
        let misfit = Some(Misfit {
            noise: noise.collect(),
            held_out,
            share: statistics.relative / span.min(1.0),
            systematic,
        });
        let step = self.ladder.stepping(rung).step();
        Ok(Outcome {
            model,
            step,
            history: self.state.history,
            interrupted: self.interrupted,
            precision,
            misfit,
        })
    }
}

/// JᵀJ/inflation + α. Friction that is zero is held there.
fn precision(
    estimate: &Estimate,
    problem: &mut Shooting<'_>,
) -> Result<Option<Precision>, StepError> {
    problem.reweigh(&estimate.noise);
    let mut normal = problem.linearize(&estimate.active)?;
    normal.matrix *= faer::Scale(estimate.inflation.recip());
    normal.gradient.fill(0.0);
    let independent = Estimate {
        inflation: 1.0,
        ..estimate.clone()
    };
    Ok(independent
        .posterior(
            &problem.model,
            &normal,
            &estimate.free(&problem.model, &normal),
        )
        .map(|factor| factor.into_precision()))
}
