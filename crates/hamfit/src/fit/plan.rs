//! Turns options into a model, an optimiser and an integrator, choosing whatever they leave open.

use hamfit_core::{Integrator, States};
use hamfit_integrators::{Solver, by_name};
use hamfit_model::{Coordinates, Design, Dictionary, Family, Model, Scaling};
use hamfit_train::{Adam, GAUSS_NEWTON_LIMIT, GaussNewton, Recording};

use crate::{Backend, Error, ModelKind, Optimizer, Options};

/// Above this many parameters Gauss–Newton gets too few iterations out of the limit on work.
const GAUSS_NEWTON_CHOSEN: usize = 2000;

#[derive(Clone, Copy)]
pub(super) enum Method {
    GaussNewton(GaussNewton),
    Adam(Adam),
}

impl Method {
    pub(super) fn name(self) -> &'static str {
        if matches!(self, Self::Adam(_)) { "Adam" } else { "Gauss–Newton" }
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
    if options.model == ModelKind::Formula {
        let formula = &options.formula;
        let dictionary =
            Dictionary { built_in: formula.built_in, degree: formula.degree, extra: formula.terms.clone() };
        return (Family::Formula(dictionary), "a formula".to_owned());
    }
    if !options.formula.terms.is_empty() {
        tracing::warn!("formula.terms has no effect on a network; add --model formula");
    }
    // With velocities the networks see only positions, and the form of H does the rest.
    let width = if coordinates.rates.is_some() { (16 * coordinates.d()).clamp(24, 100) } else { 100 };
    let hidden = options.hidden.clone().unwrap_or(vec![width]);
    let description =
        format!("a network of width {}", hidden.iter().map(usize::to_string).collect::<Vec<_>>().join(","));
    (Family::Network(hidden), description)
}

fn integrator(options: &Options, recording: &Recording, method: Method) -> Result<Box<dyn Integrator>, Error> {
    let noise = recording.relative_noise();
    // An order of four is enough where its error in one interval is lost in the noise.
    let fourth = matches!(method, Method::Adam(_))
        || (recording.interval() / recording.time_scale()).powi(5) < 100.0 * noise.unwrap_or(1e-9);
    let tolerance = match method {
        Method::Adam(_) => 1e-9,
        Method::GaussNewton(_) if options.model == ModelKind::Formula => noise.map_or(1e-14, |noise| 1e-6 * noise),
        Method::GaussNewton(_) => noise.map_or(1e-11, |noise| 1e-6 * noise),
    };
    let solver = options.iterations.map_or(Solver::Tolerance(tolerance.clamp(1e-14, 1e-9)), Solver::Iterations);
    by_name(options.integrator.as_deref().unwrap_or(if fourth { "gauss4" } else { "gauss6" }), solver)
        .map_err(Error::usage)
}

impl Plan {
    pub(super) fn new(
        options: &Options,
        coordinates: Coordinates,
        scaling: Scaling,
        sample: &States,
        recording: &Recording,
    ) -> Result<Self, Error> {
        let (family, mut description) = family(options, &coordinates);
        description += if options.damping { " with friction" } else { "" };
        let design = Design { coordinates, family, damping: options.damping, output_gain: 0.1, seed: options.seed };
        let mut model = Model::new(&design, scaling, sample).map_err(Error::usage)?;
        if options.backend == Backend::Candle {
            model.set_backend(hamfit_model::Backend::Candle);
        }

        let count = model.parameters().len();
        let limit =
            if options.optimizer.is_some() || model.is_formula() { GAUSS_NEWTON_LIMIT } else { GAUSS_NEWTON_CHOSEN };
        let method = if options.optimizer != Some(Optimizer::Adam) && count <= limit {
            if options.batch != Options::default().batch {
                tracing::warn!("--batch has no effect on Gauss–Newton; add --optimizer adam");
            }
            Method::GaussNewton(GaussNewton { select: options.formula.select })
        } else {
            if options.optimizer != Some(Optimizer::Adam) {
                tracing::info!("{count} parameters are too many for Gauss–Newton (at most {limit}), so Adam is used");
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
        Ok(Self { model, method, integrator: integrator(options, recording, method)?, description })
    }
}
