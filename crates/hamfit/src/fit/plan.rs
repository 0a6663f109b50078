//! Turns options into a model, an optimiser and an integrator, choosing whatever they leave open.

use hamfit_core::{Correction, Integrator, States};
use hamfit_integrators::{Solver, by_name};
use hamfit_model::{Coordinates, Design, Dictionary, Equations, Family, Lexicon, Model, Scaling};
use hamfit_prepare::{Recording, Rows};
use hamfit_train::{Adam, GAUSS_NEWTON_LIMIT, Observer, Outcome, Task};

use crate::{Backend, Error, Loss, ModelKind, Optimizer, Options};

/// The default width, which is the paper's.
const WIDTH: usize = 100;
/// With velocities the networks see only positions, and the form of H does the rest. Then this many
/// neurons for each position do, but no fewer than this.
const WIDTH_PER_POSITION: usize = 16;
const NARROWEST: usize = 24;
/// Networks start with an energy this share of the typical one, so that the first flows are gentle.
const OUTPUT_GAIN: f64 = 0.1;
/// One step of order four errs by about (h/T)⁵ over this number.
const FOURTH_ORDER_DIVISOR: f64 = 100.0;
/// The relative noise that is assumed of data that shows none: that of printing nine digits.
const ROUNDING_NOISE: f64 = 1e-9;
/// Implicit steps are solved to this share of the noise, so that their error does not disturb small
/// gains in χ², within these limits. Adam's noisy gradients do with the loosest.
const TOLERANCE_OVER_NOISE: f64 = 1e-6;
const TIGHTEST: f64 = 1e-14;
const LOOSEST: f64 = 1e-9;

pub(super) enum Method {
    GaussNewton,
    /// Gauss–Newton on one law after another.
    Search(Box<Lexicon>),
    Adam(Adam),
}

impl Method {
    pub(super) fn name(&self) -> &'static str {
        if matches!(self, Self::Adam(_)) {
            "Adam"
        } else {
            "Gauss–Newton"
        }
    }
}

pub(super) struct Plan {
    pub(super) model: Model,
    pub(super) method: Method,
    pub(super) integrator: Box<dyn Integrator>,
    /// The model in words.
    pub(super) description: String,
}

fn family(options: &Options, coordinates: &Coordinates) -> (Family, String) {
    let is_formula = options.model == ModelKind::Formula;
    if !options.has_network() {
        let formula = &options.formula;
        let dictionary = Dictionary {
            built_in: formula.built_in && is_formula,
            degree: formula.degree,
            extra: formula.terms.clone(),
        };
        let description = match (&options.energy, is_formula) {
            (None, _) => "a formula",
            (Some(_), true) => "a written model and a formula",
            (Some(_), false) => "a written model",
        };
        return (Family::Formula(dictionary), description.to_owned());
    }
    if !options.formula.terms.is_empty() {
        tracing::warn!("formula.terms has no effect on a network; add --model formula");
    }
    let width = if coordinates.rates.is_some() {
        (WIDTH_PER_POSITION * coordinates.d()).clamp(NARROWEST, WIDTH)
    } else {
        WIDTH
    };
    let hidden = options.hidden.clone().unwrap_or(vec![width]);
    let description = format!(
        "{}a network of width {}",
        if options.energy.is_some() {
            "a written model and "
        } else {
            ""
        },
        hidden
            .iter()
            .map(usize::to_string)
            .collect::<Vec<_>>()
            .join(",")
    );
    (Family::Network(hidden), description)
}

fn integrator(
    options: &Options,
    recording: &Recording,
    model: &Model,
    method: &Method,
) -> Result<Box<dyn Integrator>, Error> {
    let noise = recording.relative_noise();
    // An order of four is enough where its error in one interval is lost in the noise.
    let fourth = matches!(method, Method::Adam(_))
        || (recording.interval() / recording.time_scale()).powi(5)
            < FOURTH_ORDER_DIVISOR * noise.unwrap_or(ROUNDING_NOISE);
    let tolerance = match method {
        Method::Adam(_) => LOOSEST,
        _ => noise.map_or(model.traits().noiseless_tolerance, |noise| {
            TOLERANCE_OVER_NOISE * noise
        }),
    };
    let solver = options.iterations.map_or(
        Solver::Tolerance(tolerance.clamp(TIGHTEST, LOOSEST)),
        Solver::Iterations,
    );
    by_name(
        options
            .integrator
            .as_deref()
            .unwrap_or(if fourth { "gauss4" } else { "gauss6" }),
        solver,
    )
    .map_err(Error::usage)
}

/// What is known of the system before any model of it.
pub(super) struct Setting<'a> {
    pub(super) coordinates: &'a Coordinates,
    pub(super) scaling: &'a Scaling,
    /// Some states, with their signals.
    pub(super) sample: &'a States,
}

impl Plan {
    pub(super) fn new(
        options: &Options,
        setting: &Setting<'_>,
        mut equations: Equations,
        recording: &Recording,
    ) -> Result<Self, Error> {
        let Setting {
            coordinates,
            sample,
            ..
        } = *setting;
        let mut scaling = setting.scaling.clone();
        equations
            .adapt(coordinates, &mut scaling, sample)
            .map_err(Error::usage)?;
        let (family, mut description) = family(options, coordinates);
        description += if options.damping {
            " with friction"
        } else {
            ""
        };
        let is_driven = !coordinates.signals.inputs.is_empty();
        let design = Design {
            coordinates: coordinates.clone(),
            family,
            damping: options.damping,
            varying_friction: options
                .varying_friction
                .unwrap_or(is_driven || !options.has_network()),
            equations,
            output_gain: OUTPUT_GAIN,
            seed: options.seed,
        };
        let mut model = Model::new(&design, scaling.clone(), sample).map_err(Error::usage)?;
        if options.backend == Backend::Candle {
            model.set_backend(hamfit_model::Backend::Candle);
        }

        let count = model.parameters().len();
        let limit = match options.optimizer {
            Some(_) => GAUSS_NEWTON_LIMIT,
            None => model
                .traits()
                .second_order_parameters
                .min(GAUSS_NEWTON_LIMIT),
        };
        let method = if options.optimizer != Some(Optimizer::Adam) && count <= limit {
            if options.batch != Options::default().batch {
                tracing::warn!("--batch has no effect on Gauss–Newton; add --optimizer adam");
            }
            match &design.family {
                Family::Formula(dictionary) if options.searches() => {
                    let lexicon = Lexicon::new(dictionary, &design, &scaling, sample);
                    Method::Search(Box::new(lexicon.map_err(Error::usage)?))
                }
                _ => Method::GaussNewton,
            }
        } else {
            if options.optimizer != Some(Optimizer::Adam) {
                tracing::info!(
                    "{count} parameters are too many for Gauss–Newton (at most \
                     {limit}), so Adam is used"
                );
            }
            let Options {
                batch,
                learning_rate,
                patience,
                loss,
                scaled_loss,
                windows_per_trajectory,
                from_observed,
                ..
            } = *options;
            let whole_batches = options.backend == Backend::Candle;
            Method::Adam(Adam {
                batch,
                learning_rate,
                patience,
                loss,
                scaled_loss,
                windows_per_trajectory,
                from_observed,
                whole_batches,
            })
        };
        let integrator = integrator(options, recording, &model, &method)?;
        Ok(Self {
            model,
            method,
            integrator,
            description,
        })
    }

    /// The task of fitting its model to `recording` through `integrator`, from the beginning.
    pub(super) fn task<'a>(
        &self,
        options: &Options,
        recording: &'a Recording,
        tuning: &'a [Rows],
        integrator: &'a dyn Integrator,
    ) -> Task<'a> {
        Task {
            recording,
            tuning,
            model: self.model.clone(),
            integrator,
            window: options.window,
            substeps: options.substeps,
            passes: options.epochs,
            effort: options.effort,
            seed: options.seed,
            ignores_gross: options.clean,
            resume: None,
        }
    }

    pub(super) fn run(
        &self,
        task: &Task<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Outcome, Error> {
        let outcome = match &self.method {
            Method::GaussNewton => hamfit_train::gauss_newton(task, observer),
            Method::Search(lexicon) => hamfit_train::search(task, lexicon, observer),
            Method::Adam(settings) => hamfit_train::adam(task, *settings, observer),
        };
        outcome.map_err(Error::training)
    }
}

/// The coefficients of the backward-error correction that a fit by `method` calls for. The midpoint
/// residual is the midpoint rule's, whatever the integrator.
pub(super) fn correction(
    method: &Method,
    model: &Model,
    integrator: &dyn Integrator,
) -> Option<Correction> {
    match method {
        Method::Adam(Adam {
            loss: Loss::MidpointResidual,
            ..
        }) if model.coordinates().rates.is_none() && model.settings().is_empty() => {
            by_name("midpoint", Solver::default())
                .ok()?
                .properties()
                .correction
        }
        _ => integrator.properties().correction,
    }
}
