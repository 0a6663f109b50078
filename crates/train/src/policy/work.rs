//! How much work a fit may do, and what its parts cost.
//!
//! Work is counted in multiply-adds. The constants are fitted to timings, and need only be right to a factor of two.

use std::ops::RangeInclusive;

use hamfit_core::Dynamics;
use hamfit_model::Coordinates;
use hamfit_solve::CORE_SECOND;

/// The core seconds for one position or state without inertia, and the power of their number by which they grow.
const SECONDS: f64 = 34.0;
const GROWTH: f64 = 1.6;
/// The factor for masses or friction that have to be learned too.
const RICHER: f64 = 1.5;
/// The most core seconds: as long as a user will wait without being asked.
const MOST_SECONDS: f64 = 170.0;

/// The work that a fit in these `coordinates` may do.
pub fn work_limit(coordinates: &Coordinates, has_friction: bool, effort: f64) -> f64 {
    let richer = if coordinates.rates.is_some() || has_friction {
        RICHER
    } else {
        1.0
    };
    effort
        * CORE_SECOND
        * (SECONDS * richer * ((coordinates.dim() - coordinates.d()) as f64).powf(GROWTH))
            .min(MOST_SECONDS)
}

/// The evaluations of the field in one implicit step, and the solver's own work on each coordinate.
const EVALUATIONS: f64 = 26.0;
const SOLVER: f64 = 30.0;
/// One entry of a Jacobian row takes this for each coordinate to be carried and rotated, and this to be moved.
const CARRYING: f64 = 15.0;
const MOVING: f64 = 60.0;
/// A pull-back costs this many evaluations.
const PULL_BACK: f64 = 4.0;
/// The lifts of a step, over the cube of the dimension.
const LIFTS: f64 = 150.0;
/// The factorisations of an iteration, over the cube of the parameters.
const FACTORISATIONS: f64 = 1.5;

/// The passes of a usual iteration: its trials and bends, or its products with JᵀJ, each of which takes this many.
const USUAL_PASSES: usize = 4;
const USUAL_PRODUCTS: usize = 15;
pub(crate) const PRODUCT_PASSES: usize = 4;
/// An adjoint costs as much as this many flows.
pub(crate) const ADJOINT_PASSES: usize = 2;
/// A step may be bent for the work of this many Jacobians, within this range. Further bends hardly move it.
const BENDING: f64 = 3.0;
const BENDS: RangeInclusive<usize> = 3..=10;
/// The linearisations that the start of a window usually takes.
const START_PASSES: f64 = 3.0;
/// Deriving and compiling the programs of a model costs this many evaluations of its field.
const COMPILING: f64 = 3e4;
/// Reflections take this many times the work of products.
const REFLECTIONS: f64 = 4.0;

/// The rows of J that precondition a model of `count` parameters: as many as 64 MB hold, while their square is cheap.
pub(crate) fn sampled_rows(count: usize) -> usize {
    ((8 << 20) / count).clamp(1, 1200)
}

/// The cost of Gauss–Newton on one model.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Work {
    /// The Jacobian rows of one step.
    rows: f64,
    /// One step alone.
    flow: f64,
    /// The solves of an iteration.
    solves: f64,
    /// The passes that it usually takes.
    passes: usize,
}

impl Work {
    pub(crate) fn of(model: &dyn Dynamics) -> Self {
        Self::of_columns(model, model.parameters().len())
    }

    /// The same if J has only `count` columns.
    pub(crate) fn of_columns(model: &dyn Dynamics, count: usize) -> Self {
        let count = count as f64;
        // Signals add the time and its momentum to the state that is stepped.
        let clock = if model.coordinates().signals.count() == 0 {
            0
        } else {
            2
        };
        let dim = (model.coordinates().dim() + clock) as f64;
        let entries = dim * count * (count / 2.0 + CARRYING * dim + MOVING);
        Self {
            rows: entries + dim * PULL_BACK * model.cost() + LIFTS * dim.powi(3),
            flow: EVALUATIONS * (model.cost() + SOLVER * dim),
            solves: FACTORISATIONS * count.powi(3),
            passes: USUAL_PASSES,
        }
    }

    /// The same, if J is reduced by reflections.
    pub(crate) fn keeping_digits(self) -> Self {
        Self {
            rows: REFLECTIONS * self.rows,
            solves: REFLECTIONS * self.solves,
            ..self
        }
    }

    /// The cost if JᵀJ is not formed.
    pub(crate) fn by_products(model: &dyn Dynamics) -> Self {
        let count = model.parameters().len();
        let sampled = sampled_rows(count) as f64;
        let dim = model.coordinates().dim() as f64;
        let each_row =
            count as f64 * (sampled / 2.0 + CARRYING * dim + MOVING * USUAL_PRODUCTS as f64);
        Self {
            rows: LIFTS * dim.powi(3),
            solves: sampled * each_row + FACTORISATIONS * sampled.powi(3),
            passes: PRODUCT_PASSES * USUAL_PRODUCTS,
            ..Self::of(model)
        }
    }

    /// Compiling `model`, and fitting the start of each window over `steps` steps of the integrator.
    pub(crate) fn setting_up(model: &dyn Dynamics, steps: usize) -> f64 {
        COMPILING * model.cost() + START_PASSES * Self::of_columns(model, 0).iteration(steps, 0)
    }

    /// The part of a usual iteration that grows with its `steps`.
    pub(crate) fn usual(&self, steps: usize) -> f64 {
        self.stepping(steps, self.passes)
    }

    /// `passes` over `steps` steps of the integrator.
    pub(crate) fn flows(&self, steps: usize, passes: usize) -> f64 {
        steps as f64 * passes as f64 * self.flow
    }

    /// The part of an iteration that grows with its `steps`, with `passes` further passes over them.
    fn stepping(&self, steps: usize, passes: usize) -> f64 {
        steps as f64 * (self.rows + (passes + 1) as f64 * self.flow)
    }

    /// The most times that it pays to bend a step over so many `steps`, before a new Jacobian gains more for its cost.
    pub(crate) fn most_bends(&self, steps: usize) -> usize {
        let bends = BENDING * self.iteration(steps, 0) / self.flows(steps, 1 + ADJOINT_PASSES);
        (bends as usize).clamp(*BENDS.start(), *BENDS.end())
    }

    /// A whole iteration.
    pub(crate) fn iteration(&self, steps: usize, passes: usize) -> f64 {
        self.stepping(steps, passes) + self.solves
    }
}
