//! What the bodies share: their mass, one potential, or one for each pair of species.
//!
//! The accelerations are linear in the coefficients, in the sources and in the responses. So each guess starts from equal
//! bodies and solves for one group after another, which needs no start value for masses that differ a billionfold.

use hamfit_pairs::{Cutoff, FieldShape, Form, Law, Pairs, Potential, Scale};

use super::MATTERS;
use super::field::fields;
use super::knots::as_spline;
use super::terms::built_in;
use super::walk::Search;
use crate::fitter::{Fitted, Fitter};
use crate::frames::MOST_WEIGHED;
use crate::weights::Weights;

/// The most species whose pairs get potentials of their own.
const MOST_SPECIES: usize = 5;
/// The intervals of the spline by which guesses are compared.
const INTERVALS: usize = 24;
/// The formulas from which masses and charges are sought.
const SEEDS: [&[&str]; 5] = [
    &["1/r"],
    &["log(r)"],
    &["1/r^3"],
    &["r", "r^2"],
    &["1/r^12", "1/r^6"],
];
/// The linear groups are solved for in turn until a sweep lowers χ² by less than this share, at most this many times.
const STALLED: f64 = 0.1;
const MOST_SWEEPS: usize = 12;
/// Bodies that differ by more than this share are not tried as alike again.
const NEARLY_ALIKE: f64 = 0.3;

/// What every guess must have.
pub(crate) struct Wishes<'a> {
    pub(crate) cutoff: Option<Cutoff>,
    /// The user's own potentials.
    pub(crate) own: &'a [Potential],
    /// Whether one potential must serve all pairs.
    pub(crate) is_one_potential: bool,
    pub(crate) has_friction: bool,
}

/// The ways to share, simplest first, each with its potentials still empty.
fn guesses(bodies: &Law, wishes: &Wishes<'_>) -> Vec<Law> {
    let cutoff = wishes.cutoff;
    let species = bodies.species.iter().max().map_or(1, |last| last + 1);
    let potential = |pairs: Pairs| Potential {
        pairs,
        form: Form::Formula(Vec::new()),
        cutoff,
        is_own: false,
    };
    let alike = Law {
        potentials: vec![potential(Pairs::All)],
        friction: vec![0.0; if wishes.has_friction { species } else { 0 }],
        ..bodies.clone()
    };
    let mut guesses = vec![alike.clone()];
    if (2..=MOST_SPECIES).contains(&species) && species < bodies.bodies() {
        let by_species = alike
            .clone()
            .with_classes(bodies.species.clone(), Scale::Plain);
        let members = |a: usize| bodies.species.iter().filter(|&&own| own == a).count();
        let pairs = (0..species)
            .flat_map(|a| (a..species).map(move |b| (a, b)))
            .filter(|&(a, b)| a != b || members(a) > 1);
        let potentials = pairs
            .map(|(a, b)| potential(Pairs::Between(vec![a], vec![b])))
            .collect();
        guesses.extend([
            by_species.clone(),
            Law {
                potentials,
                ..by_species
            },
        ]);
    }
    if bodies.bodies() <= MOST_WEIGHED {
        let scales: &[Scale] = if bodies.cell.is_some() {
            &[Scale::Plain]
        } else {
            &[Scale::Mass, Scale::Plain, Scale::Charge]
        };
        guesses.extend(scales.iter().map(|&scale| {
            alike
                .clone()
                .with_classes((0..bodies.bodies()).collect(), scale)
        }));
    }
    guesses.retain(|guess| !wishes.is_one_potential || guess.potentials.len() == 1);
    // Friction is against a medium at rest, so it leaves the origin no freedom.
    if bodies.still.len() == 1 && bodies.cell.is_none() && !wishes.has_friction {
        let moving: Vec<Law> = guesses
            .iter()
            .map(|law| Law {
                has_moving_origin: true,
                ..law.clone()
            })
            .collect();
        guesses.extend(moving);
    }
    guesses
}

impl Fitter<'_> {
    /// Solves for the coefficients, the sources and the responses of `law` in turn. Returns it with its χ².
    fn sweep(&self, mut law: Law, signal: &Weights) -> Option<(Law, f64)> {
        let coefficients: Vec<usize> = law
            .free()
            .into_iter()
            .filter(|&j| j >= law.field_places().start)
            .collect();
        let mut groups = vec![coefficients];
        if law.sources.len() > 1 && law.scale != Scale::Plain {
            groups.push(law.source_places().chain(law.field_places()).collect());
        }
        if law.responses.len() > 1 && law.scale != Scale::Mass {
            groups.push(law.response_places().collect());
        }
        let mut cost = f64::INFINITY;
        for _ in 0..if groups.len() > 1 { MOST_SWEEPS } else { 1 } {
            let before = cost;
            for group in &groups {
                let triangle = self.pass(&law, group, signal, &[])?.triangle;
                let step = triangle.step(0.0);
                cost = (triangle.cost() - step.gain).max(0.0);
                law = law.moved(group, &step.changes);
            }
            if cost > (1.0 - STALLED) * before || self.budget.is_over() {
                break;
            }
        }
        law.normalise();
        Some((law, cost))
    }

    /// The best that `guess` can do with any shape of potential.
    fn try_guess(&self, mut guess: Law, signal: &Weights, own: &[Potential]) -> Option<Fitted> {
        let settle = |mut law: Law| {
            law.potentials.extend(own.iter().cloned());
            self.settle(law, signal, &[])
        };
        if guess.scale == Scale::Plain {
            guess.potentials = guess
                .potentials
                .iter()
                .filter_map(|potential| as_spline(self.frames, potential, INTERVALS))
                .collect();
            return settle(self.sweep(guess, signal)?.0);
        }
        let seeded = SEEDS.iter().filter_map(|seed| {
            let mut law = guess.clone();
            law.potentials[0].form =
                Form::Formula(seed.iter().filter_map(|text| built_in(text, 0.0)).collect());
            self.sweep(law, signal)
        });
        let mut best = settle(seeded.min_by(|a, b| a.1.total_cmp(&b.1))?.0)?;
        let free_form = self.with_splines(&best.law, INTERVALS);
        self.offer(&mut best, free_form);
        Some(best)
    }

    /// The best of all ways to share. `signal` holds the size of the accelerations.
    pub(crate) fn choose_sharing(&self, wishes: &Wishes<'_>, signal: &Weights) -> Option<Fitted> {
        let guesses = guesses(&self.frames.bodies, wishes);
        let in_fields = guesses.iter().flat_map(|guess| {
            let mut fields = fields(guess);
            // A round trap is one of the first kind.
            fields.retain(|field| field.iter().all(|term| term.shape != FieldShape::Round));
            // Between equal bodies, a uniform force on the mass cannot be told from one on the source. One of them is the guess.
            for field in fields
                .iter_mut()
                .filter(|_| guess.scale != Scale::Mass && guess.sources.len() > 1)
            {
                field.retain(|term| {
                    !matches!(term.shape, FieldShape::Linear(_))
                        || term.is_weight == (guess.scale == Scale::Plain)
                });
            }
            fields.into_iter().map(|field| Law {
                field,
                ..guess.clone()
            })
        });
        let leaves_nothing = |best: &Fitted| {
            let channels = best.weights.channels.iter().zip(&signal.channels);
            let mut measured = channels.filter(|(left, _)| left.count > 0.0);
            measured.all(|(left, all)| left.deviation < MATTERS * all.deviation)
        };
        let mut fits = guesses
            .iter()
            .cloned()
            .chain(in_fields)
            .filter_map(|guess| {
                let fitted = self.try_guess(guess, signal, wishes.own)?;
                let left = fitted.weights.typical_ratio_to(signal).sqrt();
                tracing::debug!("{left:.1e} is left by {}", fitted.law.outline());
                Some(fitted)
            });
        let mut search = Search::from(self, fits.next()?);
        while !leaves_nothing(search.best())
            && !self.budget.is_over()
            && let Some(fitted) = fits.next()
        {
            search.add(fitted);
        }
        Some(search.finish())
    }

    /// Tries again whether bodies that came out nearly alike are alike. The weak form's own error sets them apart a little.
    pub(crate) fn simplify_sharing(&self, fitted: &mut Fitted) {
        let are_alike = |values: &[f64]| {
            values
                .iter()
                .all(|value| (value - 1.0).abs() < NEARLY_ALIKE)
        };
        let ones = vec![1.0; fitted.law.sources.len()];
        if fitted.law.scale == Scale::Charge && are_alike(&fitted.law.responses) {
            let mut by_mass = fitted.law.clone();
            by_mass.scale = Scale::Mass;
            by_mass.responses.clone_from(&ones);
            self.offer(fitted, by_mass);
        }
        if fitted.law.scale == Scale::Charge && are_alike(&fitted.law.sources) {
            let mut plain = fitted.law.clone();
            plain.scale = Scale::Plain;
            plain.sources.clone_from(&ones);
            self.offer(fitted, plain);
        }
        let law = fitted.law.clone();
        if ones.len() == law.bodies() && are_alike(&law.responses) && are_alike(&law.sources) {
            self.offer(fitted, law.with_classes(vec![0; ones.len()], Scale::Plain));
        }
    }
}
