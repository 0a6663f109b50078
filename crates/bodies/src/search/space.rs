//! The prior on the laws of bodies, and the evidence of their fits.
//!
//! Each part of a law must be relevant, as a term of any formula must. The many numbers within one part, such as masses or knots,
//! have only to be significant.

use std::mem::discriminant;

use hamfit_pairs::{Edge, Form, Law, Potential, Term};
use hamfit_search::{Archive, Space};
use hamfit_train::{Evidence, Residuals, Trace};

use crate::fitter::{Fitted, Fitter};
use crate::frames::FEWEST;
use crate::survey::{bends, difference};
use crate::weights::Weights;
use crate::windows::{Method, weak_signal};

/// A change of the forces by less than this share is as likely to be the error of the simulation that made the
/// data, or the pull of a body that they lack, as a part of the law.
pub(crate) const MATTERS: f64 = 1e-3;
/// So faint a part must halve χ².
const TRACE: Trace = Trace {
    share: MATTERS * MATTERS,
    gain: 1.5,
};
/// −2 ln of the prior odds of a part. The best of many useless ones may gain this much by chance.
pub(super) const PART: f64 = 10.0;
/// The most terms in a potential. A core, a well, a tail and one more make up those in common use.
pub(super) const MOST_TERMS: usize = 4;

/// The shapes of `terms`, in one order.
pub(super) fn shapes(terms: &[Term]) -> Vec<String> {
    let mut shapes: Vec<String> = terms.iter().map(|term| term.shape.clone().into()).collect();
    shapes.sort();
    shapes
}

/// Their coefficients and rates.
pub(super) fn numbers(terms: &[Term]) -> usize {
    let rates = terms.iter().filter(|term| term.shape.has_rate());
    terms.len() + rates.count()
}

/// The numbers that `law` takes from the data.
fn constants(law: &Law) -> usize {
    let cutoffs = law.potentials.iter().filter_map(|own| own.cutoff);
    let found = cutoffs.filter(|cutoff| cutoff.edge == Edge::Sharp && !cutoff.is_given);
    law.free().len() + found.count()
}

/// Its parts. A spline counts as the longest formula does.
fn parts(law: &Law) -> usize {
    let of_potential = |potential: &Potential| {
        let is_found = potential.cutoff.is_some_and(|cutoff| !cutoff.is_given);
        usize::from(is_found)
            + match &potential.form {
                Form::Formula(terms) => numbers(terms),
                Form::Spline(_) => MOST_TERMS,
            }
    };
    let free = law.free();
    let unlike = [law.source_places(), law.response_places()]
        .into_iter()
        .filter(|places| free.iter().any(|j| places.contains(j)));
    law.potentials.iter().map(of_potential).sum::<usize>() + law.field.len() + unlike.count()
}

/// The laws of some bodies, as one set of windows sees them.
pub(super) struct Laws {
    /// The degrees of freedom of each channel, and the size of what the forces do to it. They are the same for every law.
    counts: Vec<f64>,
    motions: Vec<f64>,
    is_weak: bool,
}

impl Laws {
    /// Those of `fitter`, some law of which has left residuals with these `weights`.
    pub(super) fn new(fitter: &Fitter<'_>, weights: &Weights) -> Self {
        let Fitter {
            frames, windows, ..
        } = fitter;
        let channels = weights.channels.iter();
        Self {
            counts: channels.map(|own| own.count * own.correlation).collect(),
            motions: match fitter.method {
                Method::Weak => weak_signal(frames, windows),
                Method::FreeStart | Method::Local => bends(frames, windows),
                // A filter forecasts only the next frame.
                Method::Filtered => bends(frames, &frames.windows(FEWEST)),
            },
            is_weak: fitter.method == Method::Weak,
        }
    }

    /// That of a fit whose residuals call for these `weights`.
    pub(super) fn evidence(&self, weights: &Weights) -> Evidence {
        let mut outputs = Vec::new();
        let mut independent = f64::MIN_POSITIVE;
        for (c, own) in weights.channels.iter().enumerate() {
            if self.counts[c] > 0.0 {
                outputs.push(Residuals {
                    count: self.counts[c],
                    deviation: own.deviation,
                    motion: self.motions[c].max(own.deviation),
                });
                independent += self.counts[c] / own.correlation;
            }
        }
        let all: f64 = outputs.iter().map(|own| own.count).sum();
        Evidence::of_residuals(&outputs, (all / independent).max(1.0), TRACE)
    }

    /// The `candidates` that should score better than the law of `fitted`, or all if it `must_change`, the best first. Each comes with
    /// the share of its χ² that a linear model expects it to leave.
    pub(super) fn promising(
        &self,
        fitted: &Fitted,
        candidates: Vec<(Law, f64)>,
        must_change: bool,
    ) -> Vec<(Law, f64)> {
        let own = self.evidence(&fitted.weights);
        let mut all = candidates;
        all.extend((!must_change).then(|| (fitted.law.clone(), 1.0)));
        let mut expected = Archive::default();
        for (law, share) in &all {
            expected.laws.push(hamfit_search::Fitted {
                law: law.clone(),
                evidence: own.leaving(*share),
                lost: 0,
            });
        }
        let ranking = expected.ranking(self).into_iter();
        let better = ranking.take_while(|&n| must_change || n + 1 < all.len());
        better.map(|n| all[n].clone()).collect()
    }
}

impl Space for Laws {
    type Law = Law;

    fn is_same(&self, a: &Law, b: &Law) -> bool {
        let potential = |own: &Potential| {
            let edge = own.cutoff.map(|cutoff| cutoff.edge);
            let terms = shapes(own.terms());
            (own.pairs.clone(), edge, terms, own.coefficient_count())
        };
        let field = |law: &Law| -> Vec<_> {
            let terms = law.field.iter();
            terms.map(|term| (term.shape, term.is_weight)).collect()
        };
        (a.scale, &a.classes, a.has_moving_origin) == (b.scale, &b.classes, b.has_moving_origin)
            && field(a) == field(b)
            && (a.potentials.iter().map(potential)).eq(b.potentials.iter().map(potential))
    }

    fn price(&self, law: &Law, reference: &Evidence) -> f64 {
        let count = reference.count();
        let mut in_chi_square = reference.dispersion * count.ln() * constants(law) as f64;
        if self.is_weak {
            // Positions stand on both sides of the weak form, so a field can explain a part of their noise. Each kind must halve χ².
            let kinds = law
                .field
                .chunk_by(|a, b| discriminant(&a.shape) == discriminant(&b.shape));
            in_chi_square += count * kinds.count() as f64;
        }
        PART * parts(law) as f64 + in_chi_square / reference.lambda()
    }
}

impl Fitter<'_> {
    /// The χ² by which `rich` is closer than `plain`, as a multiple of its dispersion, and Schwarz's price of one constant.
    pub(super) fn lead(&self, rich: &Fitted, plain: &Fitted) -> [f64; 2] {
        let laws = Laws::new(self, &rich.weights);
        let [rich, plain] = [rich, plain].map(|fitted| laws.evidence(&fitted.weights));
        let gain = rich.chi_square(&plain) - rich.chi_square(&rich);
        [gain / rich.dispersion, rich.count().ln()]
    }

    /// Whether `rich` shows that `plain` lacks something: it is significantly closer, by other forces that matter.
    pub(super) fn shows_lack(&self, plain: &Fitted, rich: &Fitted) -> bool {
        let [gain, each] = self.lead(rich, plain);
        let extra = constants(&rich.law).saturating_sub(constants(&plain.law));
        gain > PART + each * extra as f64
            && difference(self.frames, &rich.law, &plain.law) > MATTERS
    }
}
