//! The knots of a spline.

use hamfit_pairs::{Cutoff, Edge, Form, Law, Potential, Spline};
use hamfit_solve::Rows;

use super::searched;
use super::space::Laws;
use super::walk::Search;
use crate::Frames;
use crate::fitter::{Fitted, Fitter};
use crate::survey::extent;

/// The intervals that are tried, doubling from the first to the last.
const FEWEST: usize = 4;
const MOST: usize = 64;
const RESIDUALS_PER_KNOT: f64 = 50.0;
/// The distances in each interval at which a spline is matched to another potential.
const MATCHED: usize = 4;

/// The spline with this many `intervals` that is nearest to `potential`, over the distances that the data show.
pub(super) fn as_spline(
    frames: &Frames,
    potential: &Potential,
    intervals: usize,
) -> Option<Potential> {
    let [low, high] = match &potential.form {
        Form::Spline(spline) if spline.low < potential.range() => {
            [spline.low, spline.high.min(potential.range())]
        }
        _ => extent(frames, &potential.pairs, potential.range())?,
    };
    Some(spline_over(potential, [low, high], intervals))
}

/// The same over the distances from `low` to `high`.
fn spline_over(potential: &Potential, [low, high]: [f64; 2], intervals: usize) -> Potential {
    let mut spline = Spline::zero(low, high, intervals);
    let count = MATCHED * intervals + MATCHED;
    let distances: Vec<f64> = (0..count)
        .map(|k| low * (high / low).powf((k as f64 + 0.5) / count as f64))
        .collect();
    // The first coefficient stays zero, since the slopes leave a constant open.
    let mut rows = Rows::new(spline.coefficients.len() - 1);
    for (&r, slope) in distances.iter().zip(potential.slopes(&distances)) {
        let slope = if r < potential.range() { slope } else { 0.0 };
        rows.push(r, &[&spline.slopes_by_coefficient(r)[1..], &[-slope]]);
    }
    spline.coefficients[1..].copy_from_slice(&rows.finish().step(0.0).changes);
    let last = spline.coefficients[spline.coefficients.len() - 1];
    spline
        .coefficients
        .iter_mut()
        .for_each(|coefficient| *coefficient -= last);
    let cutoff = potential.cutoff.map(|cutoff| Cutoff {
        edge: Edge::Sharp,
        ..cutoff
    });
    Potential {
        form: Form::Spline(spline),
        cutoff,
        ..potential.clone()
    }
}

/// `potential`, with its cutoff at `reach`. A spline gets knots out to there, and no fewer than it has.
pub(super) fn drawn_out(frames: &Frames, potential: &Potential, reach: f64) -> Potential {
    let mut longer = match (&potential.form, extent(frames, &potential.pairs, reach)) {
        (Form::Spline(spline), Some(distances)) => {
            spline_over(potential, distances, spline.intervals().max(MOST / 4))
        }
        _ => potential.clone(),
    };
    longer.cutoff = reach.is_finite().then_some(Cutoff {
        radius: reach,
        edge: Edge::Sharp,
        is_given: false,
    });
    longer
}

/// The intervals in the splines of `law`, if it has any.
fn intervals(law: &Law) -> Option<usize> {
    law.potentials.iter().find_map(|own| match &own.form {
        Form::Spline(spline) => Some(spline.intervals()),
        Form::Formula(_) => None,
    })
}

impl Fitter<'_> {
    /// `law` with a spline of this many `intervals` for each potential that is not the user's own.
    pub(super) fn with_splines(&self, law: &Law, intervals: usize) -> Law {
        let mut law = law.clone();
        for p in searched(&law) {
            if let Some(spline) = as_spline(self.frames, &law.potentials[p], intervals) {
                law.potentials[p] = spline;
            }
        }
        law
    }

    /// Whether a curve of no given form fits so much better than the formula `fitted` that the dictionary must lack a term.
    pub(crate) fn lacks_terms(&self, fitted: &Fitted) -> bool {
        self.settle_near(self.with_splines(&fitted.law, MOST / 2), fitted)
            .is_some_and(|free_form| self.shows_lack(fitted, &free_form))
    }

    /// Doubles the knots of `fitted` for as long as that scores better. With `from_fewest`, it starts anew.
    pub(crate) fn choose_knots(&self, fitted: &mut Fitted, from_fewest: bool) {
        let source = fitted.law.clone();
        if from_fewest
            && let Some(coarse) = self.settle_near(self.with_splines(&source, FEWEST), fitted)
        {
            *fitted = coarse;
        }
        let mut doubled = |_: &Laws, from: &Fitted| {
            // With few residuals, the weak form would fit its own error.
            let affordable = if from_fewest {
                (from.weights.count() / RESIDUALS_PER_KNOT) as usize
            } else {
                usize::MAX
            };
            let may_double = |&count: &usize| count < MOST && 2 * count <= affordable;
            let model = if from_fewest { &source } else { &from.law };
            let count = intervals(&from.law).filter(may_double);
            Vec::from_iter(count.map(|count| self.with_splines(model, 2 * count)))
        };
        *fitted = Search::from(self, fitted.clone()).finish_by(&mut doubled);
    }
}
