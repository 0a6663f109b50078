//! Turns the best estimate into a model, with its covariance and an account of what it misses.

use hamfit_core::StepError;
use hamfit_model::Precision;
use serde::{Deserialize, Serialize};

use super::Fit;
use super::step::Estimate;
use crate::series::spread_out;
use crate::shooting::Shooting;
use crate::{Error, Outcome};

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

fn neighbour_correlation(problem: &Shooting<'_>, noise: &[f64]) -> f64 {
    let spread = &problem.model.scaling().spread;
    let scaled = |values: Vec<f64>, by: &[f64]| values.iter().zip(by).map(|(x, by)| x / by).collect::<Vec<_>>();
    let places: Vec<_> =
        problem.tiles.iter().flat_map(|tile| (0..tile.windows.len()).map(move |k| (tile, k))).collect();
    let describe = |(tile, k): (&crate::shooting::Tile, usize)| {
        let mut residual = scaled(tile.residuals[0].point(k), noise);
        residual.iter_mut().for_each(|r| *r = r.clamp(-4.0, 4.0));
        residual.truncate(tile.measured_at_start(k));
        (scaled(tile.start.point(k), spread), residual)
    };
    let windows: Vec<(Vec<f64>, Vec<f64>)> = spread_out(&places, 1500).into_iter().map(describe).collect();
    let (mut product, mut norm) = (0.0, f64::MIN_POSITIVE);
    for (n, (start, residual)) in windows.iter().enumerate() {
        let distance = |m: usize| start.iter().zip(&windows[m].0).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        let nearest =
            (0..windows.len()).filter(|&m| m != n).map(|m| (distance(m), m)).min_by(|a, b| a.0.total_cmp(&b.0));
        for (a, b) in residual.iter().zip(nearest.map_or(&[][..], |(_, m)| &windows[m].1)) {
            (product, norm) = (product + a * b, norm + (a * a + b * b) / 2.0);
        }
    }
    product / norm
}

impl Fit<'_> {
    pub(super) fn finish(self) -> Result<Outcome, Error> {
        let latest = (self.state.estimate.clone(), self.state.rung, 1.0);
        let (mut estimate, rung, held_out) = self.state.best.clone().unwrap_or(latest);
        let mut model = self.task.model.with_parameters(&estimate.parameters);
        if model.is_formula() {
            if !model
                .roles()
                .iter()
                .zip(&estimate.active)
                .any(|(&role, &active)| active && role == hamfit_model::Role::Term)
            {
                return Err(Error::Data(
                    "no term of the dictionary explains any of the motion; check the columns, add terms, or use --model mlp".to_owned(),
                ));
            }
            model.fix_gauge();
            estimate.parameters.copy_from_slice(model.parameters());
        }
        let pass = self.state.history.len();
        let mut problem = self.ladder.training(&estimate, rung).map_err(|source| Error::Step { pass, source })?;
        if model.is_formula() {
            model = model.pruned(&estimate.active)?;
            (estimate.parameters, estimate.active) =
                (model.parameters().to_vec(), vec![true; model.parameters().len()]);
            problem.model = model.clone();
        }
        estimate.update_noise(&mut problem);
        let precision = precision(&estimate, &mut problem).map_err(|source| Error::Step { pass, source })?;

        let statistics = problem.statistics(&estimate.noise);
        let noise = (0..self.task.recording.data().dim())
            .map(|i| (statistics.squares[i] / statistics.freedom[i].max(1.0)).sqrt());
        let systematic = neighbour_correlation(&problem, &estimate.noise);
        let span = self.ladder.span(rung) / self.task.recording.time_scale();
        let misfit =
            Some(Misfit { noise: noise.collect(), held_out, share: statistics.relative / span.min(1.0), systematic });
        let step = self.ladder.stepping(rung).step();
        Ok(Outcome { model, step, history: self.state.history, interrupted: self.interrupted, precision, misfit })
    }
}

/// JᵀJ/inflation + α. Friction that is zero is held there.
fn precision(estimate: &Estimate, problem: &mut Shooting<'_>) -> Result<Option<Precision>, StepError> {
    problem.reweigh(&estimate.noise);
    let mut normal = problem.linearize(&estimate.active)?;
    normal.matrix *= faer::Scale(estimate.inflation.recip());
    normal.gradient.fill(0.0);
    let independent = Estimate { inflation: 1.0, ..estimate.clone() };
    Ok(independent
        .posterior(&problem.model, &normal, &estimate.free(&problem.model, &normal))
        .map(|factor| factor.into_precision()))
}
