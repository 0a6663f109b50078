//! Turns options into a model, an optimiser and an integrator, choosing whatever they leave open.

use hamfit_core::{Correction, Hamiltonian, Integrator, States};
use hamfit_integrators::{Solver, by_name};
use hamfit_model::{
    Coordinates, Design, Dictionary, Equations, Family, Layout, Library, Model, Scaling,
};
use hamfit_prepare::{LinearModel, Recording, Rows};
use hamfit_solve::Budget;
use hamfit_train::{Adam, GAUSS_NEWTON_LIMIT, Observer, Outcome, Task};

use super::networks;
use crate::{Backend, Error, ErrorKind, Loss, ModelKind, Optimizer, Options, ending};

/// Beyond this many derivatives of the state by the parameters, a tile's rows of the Jacobian take gigabytes.
const MOST_DERIVATIVES: usize = 4_000_000;
/// Networks start with an energy this share of the typical one, so that the first flows are gentle.
const OUTPUT_GAIN: f64 = 0.1;
/// One step of order four errs by about (h/T)⁵ over this number.
const FOURTH_ORDER_DIVISOR: f64 = 100.0;
/// The relative noise that is assumed of data that shows none: that of printing nine digits.
const ROUNDING_NOISE: f64 = 1e-9;
/// Implicit steps are solved to this share of the noise, so that their error does not disturb small
/// gains in χ², within these limits. Adam's noisy gradients do with the loosest.
const TOLERANCE_OVER_NOISE: f64 = 1e-6;
/// Without noise they are solved to this share of the residual that the fit aims at.
const TOLERANCE_OVER_AIM: f64 = 2e-5;
const TIGHTEST: f64 = 1e-14;
const LOOSEST: f64 = 1e-9;
/// From this many positions, a fit that starts without springs seldom reaches every mode.
const MANY_POSITIONS: usize = 3;

pub(super) enum Method {
    GaussNewton,
    /// Gauss–Newton on one law after another.
    Search(Box<Library>),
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
}

fn family(options: &Options, setting: &Setting<'_>, recording: &Recording) -> (Family, Layout) {
    if !options.has_network() {
        let formula = &options.formula;
        let dictionary = Dictionary {
            built_in: formula.built_in && options.model == ModelKind::Formula,
            functions: formula.functions,
            degree: formula.degree,
            extra: formula.terms.clone(),
        };
        return (Family::Formula(dictionary), Layout::default());
    }
    if !options.formula.terms.is_empty() {
        tracing::warn!("formula.terms has no effect on a network; add --model formula");
    }
    let (hidden, layout) = networks::choose(options, setting, recording);
    (Family::Network(hidden), layout)
}

/// A start for the search among many positions, each with a sensor of the same kind.
fn linear_model(
    options: &Options,
    coordinates: &Coordinates,
    recording: &Recording,
) -> Option<LinearModel> {
    let (d, dim) = (coordinates.d(), coordinates.dim());
    let is_open =
        options.formula.built_in && options.energy.is_none() && options.observe.is_empty();
    let is_plain = coordinates.angles().is_empty() && coordinates.particles.is_none();
    if d < MANY_POSITIONS || !is_open || !is_plain || coordinates.rates.is_none() {
        return None;
    }
    let is_measured = |i: usize| i < coordinates.width() && !recording.series.is_hidden(i);
    let outputs = [0..d, d..2 * d, dim..dim + d]
        .into_iter()
        .find(|outputs| outputs.clone().all(is_measured))?;
    let first = coordinates.signals.parameters.len();
    recording.linear_model(outputs, first..first + coordinates.signals.inputs.len())
}

/// The fitted `model` in words.
pub(super) fn describe(options: &Options, model: &Model) -> String {
    let formula = (options.model == ModelKind::Formula).then(|| "a formula".to_owned());
    let written = (options.energy.is_some() || !options.rates.is_empty())
        .then(|| "a written model".to_owned());
    let parts: Vec<String> = written
        .into_iter()
        .chain(networks::describe(model).or(formula))
        .collect();
    parts.join(" and ")
        + if options.damping {
            " with friction"
        } else {
            ""
        }
}

/// The residual that is as good as exact.
fn aim(options: &Options, model: &Model) -> f64 {
    options.tolerance.unwrap_or(model.traits().exact_residual)
}

/// The most parameters for which Gauss–Newton forms JᵀJ.
fn most_dense(options: &Options, model: &Model) -> usize {
    match options.optimizer {
        Some(_) => GAUSS_NEWTON_LIMIT,
        None => model.traits().dense_parameters.min(GAUSS_NEWTON_LIMIT),
    }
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
        _ => noise.map_or(TOLERANCE_OVER_AIM * aim(options, model), |noise| {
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
    /// The row of each.
    pub(super) rows: &'a [usize],
    /// Whether a network has forces that do no work.
    pub(super) gyroscopic: bool,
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
            .adapt(coordinates, &mut scaling, sample, &|k| {
                recording.place(setting.rows[k])
            })
            .map_err(Error::usage)?;
        let (family, layout) = family(options, setting, recording);
        let is_driven = !coordinates.signals.inputs.is_empty();
        let design = Design {
            coordinates: coordinates.clone(),
            family,
            layout,
            damping: options.damping,
            varying_friction: options
                .varying_friction
                .unwrap_or(is_driven || !options.has_network()),
            gyroscopic: setting.gyroscopic,
            equations,
            output_gain: OUTPUT_GAIN,
            seed: options.seed,
        };
        let mut model = Model::new(&design, scaling.clone(), sample).map_err(Error::usage)?;
        if options.backend == Backend::Candle {
            model.set_backend(hamfit_network::Backend::Candle);
        }

        let count = model.parameters().len();
        let limit = (MOST_DERIVATIVES / model.dim()).max(GAUSS_NEWTON_LIMIT);
        let method = if options.optimizer != Some(Optimizer::Adam) && count <= limit {
            if options.batch != Options::default().batch {
                tracing::warn!("--batch has no effect on Gauss–Newton; add --optimizer adam");
            }
            match &design.family {
                Family::Formula(dictionary) if options.searches() => {
                    let library = Library::new(dictionary, &design, &scaling, sample);
                    let mut library = library.map_err(Error::usage)?;
                    if options.structure && library.needs_pieces() {
                        let pieces = hamfit_train::find_pieces(recording, coordinates, &scaling, 0);
                        library = library.with_pieces(&pieces).map_err(Error::usage)?;
                    }
                    let linear = linear_model(options, coordinates, recording);
                    Method::Search(Box::new(library.with_linear_model(linear)))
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
        })
    }

    /// The task of fitting its model to `recording` through `integrator`, from the beginning.
    pub(super) fn task<'a>(
        &self,
        options: &Options,
        recording: &'a Recording,
        tuning: &'a [Rows],
        integrator: &'a dyn Integrator,
        budget: &'a Budget<'a>,
    ) -> Task<'a> {
        Task {
            recording,
            tuning,
            model: self.model.clone(),
            integrator,
            window: options.window,
            substeps: options.substeps,
            passes: options.epochs,
            budget,
            tolerance: aim(options, &self.model),
            most_dense: most_dense(options, &self.model),
            may_widen: options.hidden.is_none(),
            seed: options.seed,
            ignores_gross: options.clean,
            resume: None,
        }
    }

    pub(super) fn run(
        &self,
        options: &Options,
        task: &Task<'_>,
        observer: &mut dyn Observer,
    ) -> Result<Outcome, Error> {
        let outcome = match &self.method {
            Method::GaussNewton => hamfit_train::gauss_newton(task, observer),
            Method::Search(library) => hamfit_search::search(task, &**library, observer),
            Method::Adam(settings) => hamfit_train::adam(task, *settings, observer),
        };
        outcome.map_err(|error| match error {
            hamfit_train::Error::Step(_) => {
                let remedy = ending::remedy_for_divergence(options);
                Error::new(ErrorKind::Diverged, format!("{error}; {remedy}"))
            }
            _ => Error::from(error),
        })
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
