//! Ties the constants of a first-order law, so that it keeps its invariants exactly.
//!
//! A field f with ∇H·f = 0 everywhere is J(x)∇H, with the antisymmetric J = (f ∇Hᵀ − ∇H fᵀ)/|∇H|² (McLachlan, Quispel and
//! Robidoux, Phil. Trans. R. Soc. A 357, 1999). So that form is the law under the constraint ∇H·f = 0, on its constants θ and
//! on the coefficients c of H. Here c is eliminated by regression, and θ moves as little as its errors allow. The constraint
//! is not linear, so that is repeated. The result is taken if χ² rises by less than Schwarz's price of the constants that it saves.

use faer::Mat;
use hamfit_solve::{Constraints, Regression, dot, norm, symmetric_eigenvectors};

use super::{Candidate, Flow, Sum, gradient};
use crate::General;

/// The iteration converges quadratically, from a violation of a few percent at most.
const ITERATIONS: usize = 10;
/// It has ended when the rate of each invariant is below this share of its parts.
const EXACT: f64 = 1e-12;
/// A constraint that is weaker than this is the error of the differences that give the slopes.
const WEAKEST: f64 = 1e-5;

/// A conserved sum.
#[derive(Clone)]
struct Invariant {
    /// The parts whose coefficient is ±1, and those for which it is fitted.
    fixed: Sum,
    free: Vec<Candidate>,
}

impl Invariant {
    /// That of `sum`. If it `may_round`, each coefficient that the `flow` allows to be ±1 is held there, as in a total of like things.
    fn new(mut sum: Sum, flow: &Flow<'_>, may_round: bool) -> Self {
        for n in (0..sum.len()).filter(|_| may_round) {
            let fitted = sum[n].0;
            sum[n].0 = fitted.signum();
            if !flow.conserves(&sum) {
                sum[n].0 = fitted;
            }
        }
        let (fixed, free): (Sum, Sum) = sum.into_iter().partition(|(c, _)| c.abs() == 1.0);
        Self {
            fixed,
            free: free.into_iter().map(|(_, candidate)| candidate).collect(),
        }
    }
}

/// ∇H·f at each state for each invariant in turn, and its derivatives by each parameter, beyond what a change of c takes up.
struct Violation {
    rates: Vec<f64>,
    slopes: Vec<Vec<f64>>,
}

impl Violation {
    fn new(flow: &Flow<'_>, invariants: &[Invariant]) -> Self {
        let mut rates = Vec::new();
        let mut slopes = vec![Vec::new(); flow.slopes.len()];
        for Invariant { fixed, free } in invariants {
            let columns: Vec<Vec<f64>> = free.iter().map(|&own| flow.rate(own)).collect();
            let pairs = flow.states.iter().zip(&flow.rates);
            let of_fixed: Vec<f64> = pairs.map(|(y, f)| dot(&gradient(fixed, y), f)).collect();
            let fit = Regression::new(&columns, &of_fixed);
            let mut sum = fixed.clone();
            sum.extend(
                fit.coefficients
                    .iter()
                    .map(|c| -c)
                    .zip(free.iter().copied()),
            );
            let gradients = flow.gradients(&sum);
            let size = flow.size_of_parts(&gradients);
            rates.extend(fit.residuals.iter().map(|rate| rate / size));
            for (slopes, of_field) in slopes.iter_mut().zip(&flow.slopes) {
                let pairs = gradients.iter().zip(of_field);
                let mut own: Vec<f64> = pairs.map(|(g, f)| dot(g, f) / size).collect();
                fit.project(&mut own);
                slopes.extend(own);
            }
        }
        Self { rates, slopes }
    }

    fn size(&self) -> f64 {
        norm(self.rates.iter().copied())
    }

    /// The independent constraints vᵀ δθ = b that remove it, each as v and b. Along the laws that keep the invariants its slope is
    /// of its own size, and across them of order one. The geometric mean parts the two.
    fn constraints(&self) -> Option<(Vec<Vec<f64>>, Vec<f64>)> {
        let count = self.slopes.len();
        let matrix = Mat::from_fn(count, count, |i, j| dot(&self.slopes[i], &self.slopes[j]));
        let (squares, vectors) = symmetric_eigenvectors(&matrix)?;
        let descent: Vec<f64> = self
            .slopes
            .iter()
            .map(|own| -dot(own, &self.rates))
            .collect();
        let least = self.size().max(WEAKEST * WEAKEST);
        let constraint = |k: usize| {
            let v = vectors.col_as_slice(k);
            (v.to_vec(), dot(v, &descent) / squares[k])
        };
        Some(
            (0..count)
                .filter(|&k| squares[k] > least)
                .map(constraint)
                .unzip(),
        )
    }
}

impl General {
    /// The model that keeps the `invariants` exactly, and ln of the odds for it, if it was fitted to this many `values`.
    fn tied_by(&self, invariants: &[Invariant], values: f64) -> Option<(Self, f64)> {
        let precision = self.saved.precision.as_ref()?;
        let fitted = self.saved.model.parameters();
        let mut tied = self.clone();
        let mut change = vec![0.0; fitted.len()];
        for _ in 0..ITERATIONS {
            let violation = Violation::new(&tied.flow()?, invariants);
            let (normals, mut b) = violation.constraints().filter(|(_, b)| !b.is_empty())?;
            let constraints = Constraints::new(precision, normals)?;
            for (b, so_far) in b.iter_mut().zip(constraints.along(&change)) {
                *b += so_far;
            }
            let chi_square;
            (change, chi_square) = constraints.least_change(&b);
            if violation.size() < EXACT {
                tied.saved.precision = Some(constraints.precision()?);
                tied.saved.record.invariants.constraints = constraints.count();
                let saved = constraints.count() as f64 * values.ln();
                return Some((tied, (saved - chi_square) / 2.0));
            }
            let parameters: Vec<f64> = fitted.iter().zip(&change).map(|(x, dx)| x + dx).collect();
            tied.saved.model.set_parameters(&parameters);
        }
        None
    }

    /// The same law in the form dx/dt = J(x)∇H, if it has no positions, and if the evidence of the `values` that it was fitted to
    /// prefers that. A law that needs no constraint has that form already.
    pub fn keeping_invariants(&self, values: f64) -> Option<Self> {
        if self.has_energy() || self.saved.record.invariants.expressions.is_empty() {
            return None;
        }
        let flow = self.flow()?;
        let sums = self.independent(flow.conserved(&self.candidates()), &flow);
        let tied = |may_round: bool| {
            let invariant = |sum: &Sum| Invariant::new(sum.clone(), &flow, may_round);
            self.tied_by(&sums.iter().map(invariant).collect::<Vec<_>>(), values)
        };
        let both = [false, true].into_iter().filter_map(tied);
        let (mut best, log_odds) = both.max_by(|a, b| a.1.total_cmp(&b.1))?;
        tracing::debug!("ln of the odds for exact invariants is {log_odds}");
        let record = &mut best.saved.record;
        record.log_evidence = record.log_evidence.map(|own| own + log_odds);
        (log_odds > 0.0).then(|| Self::new(best.saved))
    }
}
