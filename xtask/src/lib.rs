//! The gradient that the benchmarks and the memory measurement share.

use hamfit::integrators::{Hamiltonian, Integrator, Solver, States, by_name};
use hamfit::{Data, Recipe, System};
use hamfit_model::{Coordinates, Design, Family, Model, Scaling};
use hamfit_network::{Backend, Backprop};
use hamfit_train::Batch;

/// The corrections τ of each midpoint step.
pub const ITERATIONS: usize = 5;

/// A way to get a gradient.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Path {
    /// The adjoint, on the SIMD kernels.
    Fused,
    /// The adjoint, on Candle's tensor operations.
    Candle,
    /// Candle's backpropagation through the solver.
    Backprop,
}

impl Path {
    /// Each, with its name.
    pub const ALL: [(Self, &str); 3] = [
        (Self::Fused, "adjoint, fused"),
        (Self::Candle, "adjoint, Candle"),
        (Self::Backprop, "backpropagation"),
    ];
}

/// An untrained network, and windows of midpoint steps whose loss is to be differentiated.
pub struct Workload {
    /// The network. It has no scaling, so that a peer needs only its weights.
    pub model: Model,
    /// The first state of each window.
    pub start: States,
    /// The state that each should end at.
    pub target: States,
    /// The midpoint rule with τ = [`ITERATIONS`].
    pub integrator: Box<dyn Integrator>,
    /// The step size.
    pub h: f64,
    /// The steps in a window.
    pub steps: usize,
}

impl Workload {
    /// `windows` windows of `system`.
    pub fn new(
        system: &str,
        hidden: &[usize],
        windows: usize,
        h: f64,
        steps: usize,
    ) -> anyhow::Result<Self> {
        let (system, mut recipe): (System, _) = (system.parse()?, Recipe::default());
        recipe.trajectories = windows;
        recipe.steps = 1;
        recipe.dt = h * steps as f64;
        let data = Data::generate(&system, &recipe)?;
        let dim = system.dim();
        let states = |first: usize| {
            States::from_points(
                dim,
                &data
                    .rows()
                    .skip(first)
                    .step_by(2)
                    .flat_map(|(_, _, values)| values.to_vec())
                    .collect::<Vec<_>>(),
            )
        };
        let start = states(0);
        let target = states(1);
        let coordinates = Coordinates::canonical(dim / 2);
        let mut scaling = Scaling::measure(&coordinates, &start, 1.0)?;
        scaling.center = vec![0.0; dim];
        scaling.spread = vec![1.0; dim];
        scaling.energy = 1.0;
        let design = Design::new(coordinates, Family::Network(hidden.to_vec()));
        let integrator = by_name("midpoint", Solver::Iterations(ITERATIONS))?;
        Ok(Self {
            model: Model::new(&design, scaling, &start)?,
            start,
            target,
            integrator,
            h,
            steps,
        })
    }

    /// A function that computes the gradient anew at each call, from the bare weights on.
    pub fn gradient(&self, path: Path) -> impl FnMut() -> anyhow::Result<Vec<f64>> + Send {
        let mut batch = Batch::uniform(
            &self.start,
            &self.target,
            self.h,
            self.steps,
            path != Path::Fused,
        );
        let mut model = self.model.clone();
        model.set_backend(if path == Path::Fused {
            Backend::default()
        } else {
            Backend::Candle
        });
        move || {
            model.set_parameters(self.model.parameters());
            if path == Path::Backprop {
                let Scaling {
                    center,
                    spread,
                    energy,
                    ..
                } = model.scaling();
                let network = model
                    .plain_network()
                    .ok_or_else(|| anyhow::anyhow!("the model is no plain network"))?;
                return Ok(Backprop::new(network, center, spread, *energy)?.gradient(
                    &self.start,
                    &self.target,
                    self.h,
                    self.steps,
                    ITERATIONS,
                )?);
            }
            Ok(batch.gradient(&model, &*self.integrator)?.gradient)
        }
    }
}
