//! The contract between a time-stepping method and the code that differentiates through it.

use crate::{ContactMap, States, VectorField};

/// A step that has no result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum StepError {
    /// The implicit equations of the step were not solved.
    #[error("the fixed-point iteration diverged at step size {step:.4e}")]
    Diverged {
        /// The largest step size in the batch.
        step: f64,
    },
    /// The state left the range of floating-point numbers.
    #[error("the state diverged to infinity at step size {step:.4e}")]
    NotFinite {
        /// The largest step size in the batch.
        step: f64,
    },
    /// The work was asked to stop.
    #[error("the work was stopped")]
    Stopped,
}

fn largest(h: &[f64]) -> f64 {
    h.iter().fold(0.0, |m, h| h.abs().max(m))
}

impl StepError {
    /// The error for an iteration that failed at step sizes `h`.
    pub fn diverged(h: &[f64]) -> Self {
        Self::Diverged { step: largest(h) }
    }

    /// Checks the result `y` of a step with sizes `h`.
    pub fn check_finite(y: &States, h: &[f64]) -> Result<(), Self> {
        if y.is_finite() {
            Ok(())
        } else {
            Err(Self::NotFinite { step: largest(h) })
        }
    }
}

/// The leading terms of a method's modified Hamiltonian, whose exact flow the method follows:
///
/// H̃ = H + h c₁ H_p·H_q + h² (c_qq H_qq(H_p, H_p) + c_qp H_qp(H_p, H_q) + c_pp H_pp(H_q, H_q)).
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Correction {
    /// c₁.
    pub first: f64,
    /// (c_qq, c_qp, c_pp).
    pub second: [f64; 3],
}

impl Correction {
    /// The correction with these coefficients.
    pub const fn new(first: f64, second: [f64; 3]) -> Self {
        Self { first, second }
    }
}

/// What a method claims about itself. The test harness checks each claim.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Properties {
    /// The name that model files record.
    pub name: String,
    /// The order of the global error.
    pub order: u32,
    /// Whether a step keeps the symplectic form.
    pub symplectic: bool,
    /// Whether a step of −h undoes a step of h.
    pub symmetric: bool,
    /// How many stacked copies of the state the method advances. They start equal, and the first
    /// is the solution.
    pub copies: usize,
    /// The modified Hamiltonian, if the method has one that differs from H at order h or h².
    pub correction: Option<Correction>,
}

impl Properties {
    /// A method that claims only its order.
    pub fn new(name: &str, order: u32) -> Self {
        let name = name.to_owned();
        Self {
            name,
            order,
            symplectic: false,
            symmetric: false,
            copies: 1,
            correction: None,
        }
    }
}

/// The record of one step and its scratch memory. The caller owns it and reuses it.
#[derive(Debug, Default, Clone)]
#[non_exhaustive]
pub struct Stages {
    /// Written by `step`: the points Yᵢ whose values f(Yᵢ) make up the result.
    pub points: Vec<States>,
    /// Written by the caller before `lift`: Aᵢ = ∂f/∂y at each Yᵢ. A Runge–Kutta method does without them if they
    /// are left empty, through [`VectorField::transposed_product`].
    pub jacobians: Vec<States>,
    /// Written by `lift`: the cotangent μᵢ of each f(Yᵢ).
    pub cotangents: Vec<States>,
    /// Set by the caller, optionally: an estimate of the next state, for `step` to start from.
    pub guess: Option<States>,
    /// For the integrator's own use.
    pub scratch: Vec<States>,
    /// For the crates of this workspace alone. A step leaves it as it is, but for the slopes.
    #[doc(hidden)]
    pub warm_start: WarmStart,
    /// The steps of those states of the batch that met a contact.
    pub(crate) broken: Vec<BrokenStep>,
    /// Whether the points are those of a state that was extended by a clock.
    pub(crate) is_clocked: bool,
}

/// A part of a step in which nothing jumps.
#[derive(Debug, Clone)]
pub(crate) struct Flight {
    pub(crate) h: f64,
    pub(crate) forcing: Option<States>,
    /// The contact on which the motion rests.
    pub(crate) support: Option<usize>,
    pub(crate) stages: Stages,
}

#[derive(Debug, Clone)]
pub(crate) struct Jump {
    pub(crate) contact: usize,
    pub(crate) map: ContactMap,
    /// y⁻, followed by the signals.
    pub(crate) point: States,
    /// (R′ f⁻ − f⁺) / ġ. It is zero if the gap was closed already, so that the time does not depend on the state.
    pub(crate) shift: Vec<f64>,
    /// Written by the lift: the cotangent of R and g.
    pub(crate) cotangent: States,
}

/// The step of one state of a batch. A jump lies between each two flights.
#[derive(Debug, Clone)]
pub(crate) struct BrokenStep {
    pub(crate) lane: usize,
    pub(crate) flights: Vec<Flight>,
    pub(crate) jumps: Vec<Jump>,
}

/// For the crates of this workspace alone: what a fit knows of a step that it has taken before, from nearly the same state. An
/// implicit method then needs fewer corrections. Any method may ignore it.
#[doc(hidden)]
#[derive(Debug, Default, Clone)]
pub struct WarmStart {
    /// The slopes Kᵢ, one stage after another. A method that has such slopes writes them in each step.
    pub slopes: Vec<f64>,
    /// Whether the next step is to start from them.
    pub is_set: bool,
    /// An error in the step that would do no harm, in units of the field's scale.
    pub tolerance: f64,
}

impl WarmStart {
    /// Lets the next step start from these `slopes`, if there are any, and end within this `tolerance`.
    #[inline]
    pub fn set(&mut self, slopes: &[f64], tolerance: f64) {
        self.is_set = !slopes.is_empty();
        self.tolerance = tolerance;
        if self.is_set {
            slopes.clone_into(&mut self.slopes);
        }
    }
}

/// For the crates of this workspace alone: the lifts of all unit cotangents through one step.
#[doc(hidden)]
#[derive(Debug, Default, Clone)]
pub struct UnitLifts {
    /// M = ∂Φ/∂y, row by row.
    pub matrix: States,
    /// For each row of M, the cotangent μᵢ of each stage.
    pub cotangents: Vec<Vec<States>>,
    /// For the integrator's own use.
    pub scratch: Vec<f64>,
}

impl Stages {
    /// Fills `jacobians` from `points`.
    pub fn linearize(&mut self, f: &dyn VectorField) {
        self.jacobians
            .resize_with(self.points.len(), States::default);
        for (y, a) in self.points.iter().zip(&mut self.jacobians) {
            f.jacobian(y, a);
        }
    }
}

/// A one-step method y ↦ Φ(y). `h` holds one step size for each state of the batch.
pub trait Integrator: Send + Sync {
    /// The method's name, order and structure.
    fn properties(&self) -> Properties;

    /// Replaces `y` by Φ(y) and records `stages.points`.
    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError>;

    /// The cotangent lift of the recorded step: replaces `lambda` by (∂Φ/∂y)ᵀ λ and writes
    /// `stages.cotangents`, such that (∂Φ/∂θ)ᵀ λ = Σᵢ (∂f/∂θ)(Yᵢ)ᵀ μᵢ.
    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError>;

    /// For the crates of this workspace alone: a step under a `forcing`, by a method that knows the times of its stages and so
    /// needs no clock in the state. The points that it records are followed by their signals. `None` if it is no such method.
    #[doc(hidden)]
    fn forced_step(
        &self,
        _f: &dyn VectorField,
        _h: &[f64],
        _forcing: &States,
        _y: &mut States,
        _stages: &mut Stages,
    ) -> Option<Result<(), StepError>> {
        None
    }

    /// For the crates of this workspace alone: lifts every unit cotangent of a linearised step at once, if that is cheaper
    /// than one after another. Tells whether it did.
    #[doc(hidden)]
    fn lift_units(
        &self,
        _f: &dyn VectorField,
        _h: &[f64],
        _stages: &Stages,
        _lifts: &mut UnitLifts,
    ) -> bool {
        false
    }

    /// Replaces `y` by Φ⁻¹(y). A symmetric method needs one step of −h. Any other is inverted by
    /// x ← x + Φ₋ₕ(y) − Φ₋ₕ(Φₕ(x)), which contracts because Φ₋ₕ ∘ Φₕ is close to the identity.
    fn step_back(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let back: Vec<f64> = h.iter().map(|h| -h).collect();
        self.step(f, &back, y, stages)?;
        if self.properties().symmetric {
            return Ok(());
        }
        let target = y.clone();
        let mut previous = f64::INFINITY;
        for _ in 0..100 {
            let mut defect = y.clone();
            self.step(f, h, &mut defect, stages)?;
            self.step(f, &back, &mut defect, stages)?;
            defect.add_scaled(-1.0, &target);
            y.add_scaled(-1.0, &defect);
            let size = (0..y.dim())
                .map(|i| largest(defect.row(i)) / f.scale(i % f.dim()))
                .fold(0.0, f64::max);
            if size <= 4.0 * f64::EPSILON || (size >= previous && size < 1e-8) {
                return Ok(());
            }
            previous = size;
        }
        Err(StepError::diverged(h))
    }
}
