//! The way down to a minimum of the potential V, by damped steps of Newton: (∇²V + λ) δ = −∇V.

use faer::Mat;
use hamfit_core::{Hamiltonian, States};
use hamfit_solve::{Damping, Factor, Limits, Problem, Step, dot, iterate};

use crate::Energy;

/// The most steps, and the most tries for each. Bodies that fall into each other take them all.
const STEPS: usize = 100;
const ATTEMPTS: i32 = 12;
/// A motion of the whole has no curvature, so it needs this share of the mean as damping.
const LEAST_DAMPING: f64 = 1e-8;

struct Descent<'a> {
    energy: &'a Energy,
    /// The positions, followed by momenta of zero.
    state: States,
    /// The positions that may move.
    free: Vec<usize>,
}

impl Problem for Descent<'_> {
    type Trial = States;

    fn cost(&self) -> f64 {
        self.energy.value(&self.state)[0]
    }

    fn solve(&mut self, lambda: f64) -> Option<Step> {
        let dim = self.state.dim();
        let [mut gradient, mut hessian] = [States::default(), States::default()];
        self.energy.gradient(&self.state, &mut gradient);
        self.energy.hessian(&self.state, &mut hessian);
        let matrix = Mat::from_fn(dim / 2, dim / 2, |i, j| hessian.row(i * dim + j)[0]);
        let mean = (0..dim / 2).map(|j| matrix[(j, j)].abs()).sum::<f64>() / (dim / 2) as f64;
        let shift = lambda.max(LEAST_DAMPING) * mean;
        let changes = Factor::new(&matrix, &self.free, |_| shift)?.solve(|j| -gradient.row(j)[0]);
        let slope = dot(&changes, &gradient.as_slice()[..dim / 2]);
        Some(Step {
            gain: (shift * dot(&changes, &changes) - slope) / 2.0,
            changes,
        })
    }

    fn try_step(&mut self, step: &Step) -> Option<(f64, States)> {
        let mut state = self.state.clone();
        for (x, change) in state.as_mut_slice().iter_mut().zip(&step.changes) {
            *x += change;
        }
        Some((self.energy.value(&state)[0], state))
    }

    fn accept(&mut self, state: States) {
        self.state = state;
    }

    fn least_useful_damping(&self) -> f64 {
        LEAST_DAMPING
    }
}

impl Energy {
    /// Where the potential leads down to from the positions `x`, which have three entries each.
    pub fn downhill(&self, x: &[f64]) -> Vec<f64> {
        let law = self.forces().law();
        let mut state = law.trimmed(x);
        let d = state.len();
        state.resize(2 * d, 0.0);
        let mut descent = Descent {
            energy: self,
            state: States::from_points(2 * d, &state),
            free: (0..d)
                .filter(|i| !law.still.contains(&(i / law.space)))
                .collect(),
        };
        let limits = Limits {
            absolute_gain: f64::EPSILON * descent.cost().abs(),
            relative_gain: 0.0,
            attempts: ATTEMPTS,
        };
        let mut damping = Damping::default();
        for _ in 0..STEPS {
            if iterate(&mut descent, &mut damping, limits, || false).is_err() {
                break;
            }
        }
        law.padded(&descent.state.as_slice()[..d])
    }
}
