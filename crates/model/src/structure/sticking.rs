//! Coulomb's friction −c sign(v), which at rest holds any force up to c.
//!
//! Let F be all other forces on the position, and m its inertia. The friction is
//!
//! −clamp(m v/τ + S(F), c), with S(F) = 2 clamp(F, c) − clamp(F, 2c),
//!
//! where clamp(x, c) keeps x within ±c. While |F| ≤ c, S(F) = F, so a slow body obeys dv/dt = −v/τ: it stops and does not
//! creep. From |F| = 2c on S(F) = 0, so the friction of a body that only turns round changes sign at v = 0. The force is
//! continuous, as implicit steps need. The idea is that of Quinn, Journal of Vibration and Acoustics 126 (2004).

use hamfit_expr::{Expr, Function, Graph, Id, Node};

use super::Builder;

/// τ, in time scales.
const STOPPING_TIME: f64 = 0.05;

/// Whether the expression of a force is that of this friction.
pub(crate) fn sticks(force: &Expr) -> bool {
    matches!(force, Expr::Call(Function::Sign, _))
}

/// (|x + c| − |x − c|)/2.
fn clamp(graph: &mut Graph, x: Id, c: Id) -> Id {
    let above = graph.add(x, c);
    let below = graph.sub(x, c);
    let [above, below] = [above, below].map(|side| graph.call(Function::Abs, side));
    let twice = graph.sub(above, below);
    graph.scale(twice, 0.5)
}

impl Builder<'_> {
    /// Adds those of the blueprint's `forces` that stick to the `field`, which has all others, and to the `resisting` forces.
    /// Their parameters are the last so far.
    pub(super) fn add_sticking(&mut self, forces: &[Expr], field: &mut [Id], resisting: &mut [Id]) {
        let d = resisting.len();
        let tau = STOPPING_TIME * self.blueprint.scaling.time;
        let first = self.roles.len() - forces.len();
        let graph = &mut self.graph;
        for (n, term) in self.blueprint.forces.iter().enumerate() {
            if !sticks(&forces[n]) {
                continue;
            }
            let i = term.position;
            let parameter = graph.node(Node::Parameter(first + n));
            let c = graph.scale(parameter, term.unit);
            let twice_c = graph.scale(c, 2.0);

            let v = field[i];
            let slopes = graph.gradient(v, &self.y[..field.len()]);
            let inverse_m = slopes[d + i];
            let acceleration = graph.dot(&slopes, field);
            let f = graph.div(acceleration, inverse_m);
            let within_c = clamp(graph, f, c);
            let within_twice_c = clamp(graph, f, twice_c);
            let doubled = graph.scale(within_c, 2.0);
            let s = graph.sub(doubled, within_twice_c);

            let momentum = graph.div(v, inverse_m);
            let braking = graph.scale(momentum, 1.0 / tau);
            let needed = graph.add(braking, s);
            let friction = clamp(graph, needed, c);
            field[d + i] = graph.sub(field[d + i], friction);
            resisting[i] = graph.sub(resisting[i], friction);
        }
    }
}
