//! What is integrated: Hamiltonians and vector fields. Every method sets the shape of its output.

use crate::States;

/// The functions of the state that describe a contact.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ContactMap {
    /// g, ġ, and a number that is positive if a rebound would be too brief to matter.
    Gap,
    /// The state after a rebound, then g.
    Rebound,
    /// The state that rests on the contact, then g.
    Landing,
    /// The field, with the force that keeps the gap from closing further.
    Resting,
}

/// What the parameters act through: a map of the contact with this number, or else the field itself.
pub type Source = Option<(usize, ContactMap)>;

/// An energy function H(q, p) with two derivatives.
pub trait Hamiltonian: Sync {
    /// The dimension of phase space: twice the number of positions.
    fn dim(&self) -> usize;

    /// H at each state.
    fn value(&self, y: &States) -> Vec<f64>;

    /// ∇H at each state.
    fn gradient(&self, y: &States, out: &mut States);

    /// The matrix ∇²H at each state.
    fn hessian(&self, y: &States, out: &mut States);

    /// The product ∇²H u at each state. Override it where that is cheaper than the matrix.
    fn hessian_product(&self, y: &States, u: &States, out: &mut States) {
        let mut hessian = States::default();
        self.hessian(y, &mut hessian);
        out.set_transposed_product(&hessian, u);
    }

    /// The typical size of coordinate `i`, against which errors in it are judged.
    fn scale(&self, _i: usize) -> f64 {
        1.0
    }
}

/// The right-hand side of dy/dt = f(y). It is all that an integrator sees.
pub trait VectorField: Sync {
    /// The number of coordinates.
    fn dim(&self) -> usize;

    /// f at each state.
    fn eval(&self, y: &States, out: &mut States);

    /// The matrix A = ∂f/∂y at each state.
    fn jacobian(&self, y: &States, out: &mut States);

    /// The product Aᵀ μ at each state. Override it where that is cheaper than the matrix.
    fn transposed_product(&self, y: &States, mu: &States, out: &mut States) {
        let mut jacobian = States::default();
        self.jacobian(y, &mut jacobian);
        out.set_transposed_product(&jacobian, mu);
    }

    /// The typical size of coordinate `i`, against which errors in it are judged.
    fn scale(&self, _i: usize) -> f64 {
        1.0
    }

    /// Whether some part of the motion may relax far faster than a step is long. An implicit method then turns to Newton's
    /// iteration where the fixed point fails.
    #[doc(hidden)]
    fn may_be_stiff(&self) -> bool {
        false
    }

    /// For the crates of this workspace alone: the number of contacts at which the motion rebounds.
    #[doc(hidden)]
    fn contacts(&self) -> usize {
        0
    }

    /// For the crates of this workspace alone: a `map` of one of those.
    #[doc(hidden)]
    fn contact(&self, _contact: usize, _map: ContactMap) -> Option<Box<dyn Trainable + '_>> {
        None
    }

    /// For the crates of this workspace alone: moves `y` along the exact flow of one `part` of the field, for `weight`
    /// times `h`, and tells whether it could. A step that is made so cannot be lifted.
    #[doc(hidden)]
    fn follow_part(&self, _part: Part, _weight: f64, _h: &[f64], _y: &mut States) -> bool {
        false
    }
}

/// The two parts into which a splitting method divides a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The motion without the forces that depend on the positions.
    Drift,
    /// Those forces, while the positions stay.
    Kick,
}

/// Where a pull-back onto the parameters is added.
#[derive(Debug)]
#[non_exhaustive]
pub enum ParameterSink<'a> {
    /// One entry for each parameter, summed over the batch.
    Sum(&'a mut [f64]),
    /// Entry `j * len + k` for parameter `j` and state `k`.
    PerSample(&'a mut [f64]),
}

/// A vector field f(y; θ) with a flat vector of parameters θ.
pub trait Trainable: VectorField {
    /// The length of θ.
    fn parameter_count(&self) -> usize;

    /// Adds (∂f/∂θ)ᵀ μ to `sink`.
    fn pull_back(&self, y: &States, mu: &States, sink: ParameterSink<'_>);

    /// For the crates of this workspace alone: the same for the map of a contact, if the `source` is one.
    #[doc(hidden)]
    #[inline]
    fn pull_back_through(&self, source: Source, y: &States, mu: &States, sink: ParameterSink<'_>) {
        match source.and_then(|(contact, map)| self.contact(contact, map)) {
            Some(map) => map.pull_back(y, mu, sink),
            None => self.pull_back(y, mu, sink),
        }
    }
}

/// The field f = (∂H/∂p, −∂H/∂q) of a Hamiltonian.
#[derive(Clone, Copy)]
pub struct Canonical<'a>(pub &'a dyn Hamiltonian);

/// Turns (a, b) into (b, −a).
fn apply_symplectic_matrix(rows: &mut States) {
    let half = rows.as_slice().len() / 2;
    let (upper, lower) = rows.as_mut_slice().split_at_mut(half);
    for (a, b) in upper.iter_mut().zip(lower) {
        std::mem::swap(a, b);
        *b = -*b;
    }
}

impl VectorField for Canonical<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn eval(&self, y: &States, out: &mut States) {
        self.0.gradient(y, out);
        apply_symplectic_matrix(out);
    }

    fn jacobian(&self, y: &States, out: &mut States) {
        self.0.hessian(y, out);
        apply_symplectic_matrix(out);
    }

    /// A = J ∇²H and Jᵀ = −J, so Aᵀ μ = ∇²H J (−μ).
    fn transposed_product(&self, y: &States, mu: &States, out: &mut States) {
        let mut turned = States::zeros(mu.dim(), mu.len());
        turned.add_scaled(-1.0, mu);
        apply_symplectic_matrix(&mut turned);
        self.0.hessian_product(y, &turned, out);
    }

    fn scale(&self, i: usize) -> f64 {
        self.0.scale(i)
    }
}
