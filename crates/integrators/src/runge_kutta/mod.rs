//! One stepper for every Runge–Kutta method, explicit, implicit or partitioned.

mod lift;
mod step;

use hamfit_core::lanes::across;
use hamfit_core::{
    Correction, Integrator, Properties, Stages, States, StepError, UnitLifts, VectorField,
};
use lift::Lift;
use step::Step;

use crate::newton::StageEquations;
use crate::{Error, Solver, Tableau, transition};

/// The batches of scratch memory. A step keeps as many as a lift, so that neither frees those of the other.
const SCRATCH: usize = 3;

/// The method Yᵢ = y + h Σⱼ aᵢⱼ Kⱼ, Kᵢ = f(Yᵢ), Φ(y) = y + h Σᵢ bᵢ Kᵢ, where positions and momenta
/// may have different coefficients.
///
/// An implicit method is solved by predictor and corrector. The predictor is one pass over the
/// stages from Kᵢ = f(y), and each correction is one more. For the midpoint rule that is
/// z = RK2(y), then z ← y + h f((y + z)/2). Where that fails on a field that may be stiff, Newton's iteration takes over.
/// A fit takes nearly the same step in each of its passes, so there the slopes of the last pass replace the predictor.
#[derive(Debug, Clone)]
pub struct RungeKutta {
    /// For positions, then for momenta.
    tableaux: [Tableau; 2],
    /// For each stage i of a lift, the aⱼᵢ of all stages j and then bᵢ. Likewise.
    transposed: [Vec<Vec<f64>>; 2],
    explicit: bool,
    solver: Solver,
    properties: Properties,
}

impl RungeKutta {
    /// The method with one tableau for all coordinates.
    pub fn new(name: &str, order: u32, tableau: Tableau) -> Self {
        Self::from_pair(name, order, [tableau.clone(), tableau])
    }

    /// The partitioned method with tableau `q` for positions and `p` for momenta. Whether it is
    /// symplectic and symmetric is worked out from the coefficients: see its `properties`.
    pub fn partitioned(name: &str, order: u32, q: Tableau, p: Tableau) -> Result<Self, Error> {
        if q.b.len() != p.b.len() {
            return Err(Error::MalformedTableau);
        }
        Ok(Self::from_pair(name, order, [q, p]))
    }

    fn from_pair(name: &str, order: u32, tableaux: [Tableau; 2]) -> Self {
        let mut properties = Properties::new(name, order);
        properties.symplectic = tableaux[0].is_symplectic_with(&tableaux[1]);
        properties.symmetric = tableaux.iter().all(Tableau::is_symmetric);
        let explicit = tableaux.iter().all(Tableau::is_explicit);
        Self {
            transposed: [&tableaux[0], &tableaux[1]].map(Tableau::columns),
            tableaux,
            explicit,
            solver: Solver::default(),
            properties,
        }
    }

    /// The same method with another stopping rule.
    pub fn with_solver(self, solver: Solver) -> Self {
        Self { solver, ..self }
    }

    /// The same method, declaring its modified Hamiltonian.
    pub fn with_correction(mut self, correction: Correction) -> Self {
        self.properties.correction = Some(correction);
        self
    }

    fn equations<'a>(&'a self, field: &'a dyn VectorField, h: &'a [f64]) -> StageEquations<'a> {
        StageEquations {
            tableaux: &self.tableaux,
            field,
            h,
        }
    }

    /// Makes one `pass` over the stages if the `start` needs it, and then those that correct an implicit method. Each returns
    /// the size of its change. Tells whether they converged, or left an error that is `harmless`.
    #[inline(always)]
    fn iterate(&self, harmless: f64, start: Start, mut pass: impl FnMut() -> f64) -> bool {
        if start == Start::Rough {
            pass();
        }
        self.explicit || self.solver.solve(harmless, pass).is_ok()
    }

    fn step_under(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        forcing: Option<&States>,
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        loop {
            let is_warm = stages.warm_start.is_set;
            let step = Step {
                method: self,
                f,
                h,
                forcing,
                y,
                stages,
            };
            // The slopes of another model can lead astray where the predictor does not.
            match across(h.len(), step) {
                Err(_) if is_warm => {}
                result => return result,
            }
        }
    }
}

/// What an iteration starts from.
#[derive(PartialEq)]
enum Start {
    /// Slopes that need one pass of the predictor.
    Rough,
    /// Slopes that are as good as predicted ones.
    Predicted,
}

impl Integrator for RungeKutta {
    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        y: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        self.step_under(f, h, None, y, stages)
    }

    fn lift(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        lambda: &mut States,
        stages: &mut Stages,
    ) -> Result<(), StepError> {
        let lift = Lift {
            method: self,
            f,
            h,
            lambda,
            stages,
        };
        across(h.len(), lift)
    }

    fn forced_step(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        forcing: &States,
        y: &mut States,
        stages: &mut Stages,
    ) -> Option<Result<(), StepError>> {
        Some(self.step_under(f, h, Some(forcing), y, stages))
    }

    /// The lift of an explicit method is a single pass already.
    fn lift_units(
        &self,
        f: &dyn VectorField,
        h: &[f64],
        stages: &Stages,
        lifts: &mut UnitLifts,
    ) -> bool {
        !self.explicit
            && transition::solve(
                &self.tableaux,
                h,
                &stages.jacobians,
                f.may_be_stiff(),
                lifts,
            )
    }
}
