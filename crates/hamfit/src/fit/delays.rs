//! The delays of the inputs, by the profile of the likelihood.
//!
//! The model is fitted briefly with an input delayed by τ − h, τ and τ + h. Near its minimum the variance of the residuals
//! is a parabola in τ, s²(τ) = s₀² (1 + (τ − τ₀)² / (N σ²)), for N independent residuals. Its vertex is the next τ, and its
//! curvature gives the standard error σ.

use hamfit_assess::InputDelay;
use hamfit_expr::Expr;
use hamfit_prepare::Recording;
use hamfit_train::Pilot;

use super::hold::Brief;
use crate::{Delay, Error, Options};

/// A delay that nobody has asked for must gain this much in −2 ln L: five standard errors.
const SIGNIFICANT: f64 = 25.0;
/// A delay below this share of a row cannot be told from an error in reading the input between rows.
const LEAST_ROWS: f64 = 0.01;
/// The most parabolas for one delay, and the most times h by which one of them moves it.
const PARABOLAS: usize = 10;
const LONGEST_MOVE: f64 = 3.0;
/// Once the vertex lies between the three points, h shrinks by this factor, until it is at most this many standard errors.
const SHRINK: f64 = 5.0;
const NEAR: f64 = 10.0;

/// How far a model can be trusted to show a delay.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scrutiny {
    /// The first h, in time scales.
    first_step: f64,
    /// A new delay must leave at most this share of the variance.
    most_variance: f64,
}

impl Scrutiny {
    /// For a model that has not converged, and that gains a little from any change.
    pub(super) const ROUGH: Self = Self {
        first_step: 0.1,
        most_variance: 0.9,
    };

    /// For a finished law. If it leaves a pattern, a delay could stand in for a little of what it lacks.
    pub(super) fn of_law(is_white: bool) -> Self {
        Self {
            first_step: 0.01,
            most_variance: if is_white {
                1.0
            } else {
                Self::ROUGH.most_variance
            },
        }
    }
}

/// What is known of the delay of one input.
#[derive(Debug, Clone)]
struct Unknown {
    delay: InputDelay,
    bounds: [f64; 2],
    /// Whether the written model has it, so that it needs no evidence.
    is_written: bool,
    /// The change in each parameter of the last model when the delay changes by its error.
    effects: Vec<f64>,
}

/// The delays of all inputs.
#[derive(Debug, Clone)]
pub(super) struct Delays(Vec<Unknown>);

impl Unknown {
    /// The delay of `input`, as `options` give it.
    fn new(input: &str, options: &Options) -> Result<Self, Error> {
        let written = options.delays.get(input);
        let (mut value, mut bounds, mut constant) = (0.0, [0.0, f64::INFINITY], None);
        match written {
            None => {}
            Some(&Delay::Time(time)) => (value, bounds) = (time, [time; 2]),
            Some(Delay::Constant(name)) => {
                let own = options.constants.get(name).ok_or_else(|| {
                    Error::usage(format!("`delays.{input}` names `{name}`, which is no constant; give it a start value in `constants`"))
                })?;
                let is_shared = options
                    .expressions()
                    .any(|text| Expr::names_in(text).contains(name))
                    || options
                        .delays
                        .values()
                        .filter(|&other| Some(other) == written)
                        .count()
                        > 1;
                if is_shared {
                    return Err(Error::usage(format!(
                        "the constant `{name}` of `delays.{input}` is used elsewhere too; give the delay a constant of its own"
                    )));
                }
                let own = own.checked(name)?;
                value = own.start;
                bounds = [
                    own.min.unwrap_or(0.0).max(0.0),
                    own.max.unwrap_or(f64::INFINITY),
                ];
                if own.is_fixed {
                    bounds = [value; 2];
                }
                constant = Some(name.clone());
            }
        }
        if !(value >= 0.0 && value.is_finite()) {
            return Err(Error::usage(format!(
                "`delays.{input}` is {value}, but an input cannot act before it is applied; give a time of at least 0, or move its \
                 column to earlier rows"
            )));
        }
        let standard_error = (bounds[0] == bounds[1]).then_some(0.0);
        Ok(Self {
            delay: InputDelay {
                input: input.to_owned(),
                constant,
                value,
                standard_error,
            },
            bounds,
            is_written: written.is_some(),
            effects: Vec::new(),
        })
    }

    fn is_free(&self) -> bool {
        self.bounds[0] < self.bounds[1]
    }

    fn exists(&self) -> bool {
        self.is_written || self.delay.value > 0.0
    }

    /// The delay of input `j` at the minimum of the profile, and the fit next to it. `None` if a fit fails, or a new delay
    /// promises too little.
    fn profile(
        &self,
        j: usize,
        recording: &mut Recording,
        pilot: Brief<'_>,
        start: &Pilot,
        scrutiny: Scrutiny,
    ) -> Option<(Self, Pilot)> {
        let mut own = self.clone();
        let mut best = start.clone();
        let mut h = scrutiny.first_step * recording.time_scale();
        for round in 0..PARABOLAS {
            let centre = own.delay.value;
            let mut fit_at = |delay: f64| {
                recording.series.delays[j] = delay;
                pilot(recording, Some(&best))
            };
            let fits = [fit_at(centre - h)?, fit_at(centre)?, fit_at(centre + h)?];
            let [early, late] = [0, 2].map(|k| fits[k].variance_ratio(&fits[1]));
            let (slope, curvature) = ((late - early) / 2.0, early + late - 2.0);
            let steps = if curvature > 0.0 {
                -slope / curvature
            } else {
                -slope.signum() * LONGEST_MOVE
            };
            let steps = steps.clamp(-LONGEST_MOVE, LONGEST_MOVE);
            let least = 1.0 + slope * steps + curvature * steps * steps / 2.0;
            tracing::debug!(
                "about a delay of {centre} ± {h}, the variance changes by {early} and {late}"
            );
            let is_promising =
                steps > 0.0 && (least < scrutiny.most_variance || steps == LONGEST_MOVE);
            if !least.is_finite() || (round == 0 && !self.exists() && !is_promising) {
                return None;
            }
            own.delay.value = (centre + steps * h).clamp(self.bounds[0], self.bounds[1]);
            let error = h * (2.0 / (curvature * fits[1].independent())).sqrt();
            own.delay.standard_error = Some(error).filter(|error| error.is_finite());
            let changes = fits[2]
                .model
                .parameters()
                .iter()
                .zip(fits[0].model.parameters());
            own.effects = changes
                .map(|(late, early)| (late - early) * error / (2.0 * h))
                .collect();
            let moved = (own.delay.value - centre) / h;
            best = fits[(1.0 + moved.clamp(-1.0, 1.0)).round() as usize].clone();
            if moved.abs() < 1.0 {
                if own
                    .delay
                    .standard_error
                    .is_none_or(|error| h <= NEAR * error)
                {
                    break;
                }
                h /= SHRINK;
            }
        }
        if self.exists() {
            return Some((own, best));
        }
        let mut fit_at = |delay: f64| {
            recording.series.delays[j] = delay;
            pilot(recording, Some(&best))
        };
        let (without, with) = (fit_at(0.0)?, fit_at(own.delay.value)?);
        let is_shown = with.handicap(&without) < -SIGNIFICANT
            && with.variance_ratio(&without) < scrutiny.most_variance
            && own.delay.value > LEAST_ROWS * recording.interval();
        is_shown.then_some((own, with))
    }
}

impl Delays {
    /// Those of `inputs`, as `options` give them.
    pub(super) fn new(inputs: &[String], options: &Options) -> Result<Self, Error> {
        if let Some(name) = options.delays.keys().find(|name| !inputs.contains(name)) {
            return Err(Error::usage(format!(
                "`delays` names `{name}`, which is no input; give it with --input, or correct the name"
            )));
        }
        let all = inputs.iter().map(|input| Unknown::new(input, options));
        all.collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn values(&self) -> Vec<f64> {
        self.0.iter().map(|own| own.delay.value).collect()
    }

    /// Starts those that are free from these `values`.
    pub(super) fn start_from(&mut self, values: &[f64]) {
        for (own, &value) in self.0.iter_mut().zip(values) {
            own.delay.value = value.clamp(own.bounds[0], own.bounds[1]);
        }
    }

    pub(super) fn any_free(&self) -> bool {
        self.0.iter().any(Unknown::is_free)
    }

    /// Whether each has been fitted, and is not zero.
    pub(super) fn are_fitted(&self) -> Vec<bool> {
        self.0
            .iter()
            .map(|own| own.is_free() && own.delay.value > 0.0)
            .collect()
    }

    /// Fits each in turn, from the brief fit `best`, which is replaced by a better one. Tells whether some delay is new, or
    /// has moved by more than twice its error.
    pub(super) fn fit(
        &mut self,
        recording: &mut Recording,
        pilot: Brief<'_>,
        best: &mut Pilot,
        scrutiny: Scrutiny,
    ) -> bool {
        let mut has_moved = false;
        for (j, own) in self
            .0
            .iter_mut()
            .enumerate()
            .filter(|(_, own)| own.is_free())
        {
            own.effects.clear();
            if let Some((found, fit)) = own.profile(j, recording, pilot, best, scrutiny) {
                let change = (found.delay.value - own.delay.value).abs();
                has_moved |= change > 2.0 * found.delay.standard_error.unwrap_or(0.0);
                (*own, *best) = (found, fit);
                // A delay that was found earlier may have stood in for what the law now has.
                let error = own.delay.standard_error.unwrap_or(f64::INFINITY);
                if !own.is_written && own.delay.value < SIGNIFICANT.sqrt() * error {
                    has_moved |= own.delay.value > 2.0 * error;
                    own.delay.value = 0.0;
                    own.effects.clear();
                }
            }
            recording.series.delays[j] = own.delay.value;
        }
        has_moved
    }

    /// `spreads` of the `count` parameters of the last model, with what the errors of the delays add.
    pub(super) fn widen(&self, spreads: &[f64], count: usize) -> Vec<f64> {
        let mut spreads = spreads.to_vec();
        for own in self.0.iter().filter(|own| own.effects.len() == count) {
            spreads.resize(count, 0.0);
            for (spread, effect) in spreads
                .iter_mut()
                .zip(&own.effects)
                .filter(|(_, effect)| effect.is_finite())
            {
                *spread = spread.hypot(*effect);
            }
        }
        spreads
    }

    /// Those that the model keeps.
    pub(super) fn kept(&self) -> Vec<InputDelay> {
        let is_kept = |own: &&Unknown| own.delay.value > 0.0 || own.delay.constant.is_some();
        self.0
            .iter()
            .filter(is_kept)
            .map(|own| own.delay.clone())
            .collect()
    }

    /// A note on each delay that nobody has asked for.
    pub(super) fn notes(&self, interval: f64) -> impl Iterator<Item = String> {
        self.0.iter().filter(|own| own.exists() && !own.is_written).map(move |own| {
            let InputDelay { input, value, .. } = &own.delay;
            let rows = hamfit_core::significant(value / interval, 3);
            format!("the input `{input}` acts late by {rows} rows, and the model holds that delay. Read as held, an input is half a row less late than read as smooth. \
                 `delays.{input} = 0` in a config forbids a delay")
        })
    }
}
