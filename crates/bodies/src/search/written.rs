//! The constants that the user named, from start values that may be far off.

use hamfit_pairs::{Cutoff, Edge, Form, Law, Term};
use hamfit_search::Walk;
use hamfit_solve::start_factors;

use super::walk::Search;
use crate::fitter::{Fitted, Fitter};

/// The starts: this many, and this many more for each constant, up to a limit.
const STARTS: usize = 4;
const STARTS_PER_CONSTANT: usize = 4;
const MOST_STARTS: usize = 24;

/// `law` with other values of its free constants. The first is `law` itself.
fn starts(law: &Law) -> Vec<Law> {
    let mut constants = law.constants();
    constants.retain(|(_, constant)| !constant.is_fixed);
    if constants.is_empty() {
        return vec![law.clone()];
    }
    let places: Vec<usize> = constants.iter().map(|&(place, _)| place).collect();
    let start = |number: usize| {
        let factors = start_factors(places.len(), number);
        let changes: Vec<f64> = constants
            .iter()
            .zip(factors)
            .map(|((_, constant), factor)| constant.value * (factor - 1.0))
            .collect();
        law.moved(&places, &changes)
    };
    (0..(STARTS + STARTS_PER_CONSTANT * places.len()).min(MOST_STARTS))
        .map(start)
        .collect()
}

impl Fitter<'_> {
    /// The best fit of `laws`, each from several starts. It ends at one that is as good as the curve `free_form`.
    fn best_start(&self, laws: &[Law], free_form: &Fitted) -> Option<Fitted> {
        let starts: Vec<Vec<Law>> = laws.iter().map(starts).collect();
        let mut search = Search::beside(self, free_form.clone());
        for number in 0..starts[0].len() {
            for starts in &starts {
                // The masses, the field and the cutoff are known, and would only be bent to suit a poor start.
                let law = starts[number].clone();
                let mut free = law.free();
                let own = law.potential_places(0);
                let cutoff = law.potentials[0].cutoff.map(|_| own.end - 1);
                free.retain(|&j| j >= own.start && Some(j) != cutoff);
                let next = self.settle_only(law, &free, &free_form.weights, &[]);
                if let Some(next) = next {
                    let ratio = next.weights.typical_ratio_to(&free_form.weights).sqrt();
                    tracing::debug!(
                        "{ratio:.2} times a spline's residual is left by {}",
                        next.law.outline()
                    );
                    search.add(next);
                }
            }
            let is_found = search.winner().is_some() && !self.shows_lack(search.best(), free_form);
            if is_found || self.budget.is_over() {
                break;
            }
        }
        let winner = search.winner()?;
        let law = search.archive().1.laws[winner].law.clone();
        self.settle(law, &free_form.weights, &[])
    }

    /// `free_form`, with the written `energy` in place of its first potential. That is the energy of two bodies like `unit`,
    /// whose mass counts as one.
    pub(crate) fn with_energy(
        &self,
        free_form: &Fitted,
        energy: &Term,
        unit: usize,
    ) -> Option<Fitted> {
        let mut law = free_form.law.clone();
        law.refer_to(law.classes[unit]);
        law.potentials.first_mut()?.form = Form::Formula(vec![energy.clone()]);
        let mut laws = vec![law.clone()];
        if let Some(cutoff) = law.potentials[0].cutoff {
            law.potentials[0].cutoff = Some(Cutoff {
                edge: Edge::Shifted,
                ..cutoff
            });
            laws.push(law);
        }
        self.patient().best_start(&laws, free_form)
    }
}
