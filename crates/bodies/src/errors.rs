//! The errors of a fit, by the rule of every other: the larger of those from the residuals' size and from the scatter
//! between parts of the data.

use hamfit_pairs::Errors;
use hamfit_solve::{Factor, Influence, Precision, Scatter};

use crate::fitter::{Fitted, Fitter};

/// Before any data, a parameter is taken to be known to this many times its size. That keeps errors finite.
const VAGUE: f64 = 1e4;

impl Fitter<'_> {
    /// The errors of the free parameters of `fitted`. `None` if its triangle has left the range of numbers.
    pub(crate) fn errors(&self, fitted: &Fitted) -> Option<Errors> {
        let Fitted { law, pass, weights } = fitted;
        let places = law.free();
        let sizes = law.parameter_sizes();
        let priors: Vec<f64> = places.iter().map(|&j| 1.0 / (VAGUE * sizes[j])).collect();
        let factor = Factor::of_triangle(&pass.triangle.with_prior(|n| priors[n]))?;
        let shares = factor.variances().into_iter().zip(&priors);
        let determined = shares
            .map(|(variance, prior)| 1.0 - variance * prior * prior)
            .sum();

        let mut blocks = Vec::new();
        for (part, triangle) in pass.parts.iter().enumerate() {
            let first = self.windows[self.part(part).start].start;
            let run = self
                .frames
                .stretches
                .partition_point(|rows| rows.end <= first);
            blocks.push(Influence::of_triangle(run, triangle, &factor));
        }
        let scatter = Scatter::new(&blocks, &factor, determined, weights.is_correlated());
        let precision = Precision::from_fn(places.len(), factor.entries());
        Some(Errors {
            places,
            precision: precision.with_deviations(scatter.deviations.concat()),
            bias: Vec::new(),
        })
    }
}
