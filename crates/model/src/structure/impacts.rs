//! The maps of a contact with the gap g(q).
//!
//! An impulse along n = ∂g/∂q changes the rate ġ of the gap by w = nᵀ M⁻¹ n for each unit. So a rebound with the restitution
//! e adds −(1 + e) ġ n / w to the momenta, and a resting contact pushes with −g̈ n / w wherever g̈ would be negative.

use hamfit_core::ContactMap;
use hamfit_expr::{Function, Id};

use super::Builder;

/// A rebound that would last less than this many time scales is a landing. It would rise by about 10⁻⁵ of the motion's size.
const BRIEFEST_FLIGHT: f64 = 0.01;

/// The order in which the maps of a contact are kept.
pub(crate) const MAPS: [ContactMap; 4] = [
    ContactMap::Gap,
    ContactMap::Rebound,
    ContactMap::Landing,
    ContactMap::Resting,
];

impl Builder<'_> {
    /// The outputs of the [`MAPS`] of each written contact, at the observed `state`, under `field`.
    pub(super) fn contacts(&mut self, state: &[Id], field: &[Id]) -> Vec<[Vec<Id>; 4]> {
        let d = self.blueprint.coordinates.d();
        let variables = self.variables(state, &field[..d]);
        let y = &self.y[..field.len()];
        let graph = &mut self.graph;
        let mut contacts = Vec::new();
        for [gap, restitution] in &self.written.impacts {
            let g = gap.lower(graph, &variables);
            let e = restitution.lower(graph, &variables);
            let n = graph.gradient(g, &y[..d]);
            let g_dot = graph.dot(&n, &field[..d]);
            let slopes = graph.gradient(g_dot, y);
            let g_ddot = graph.dot(&slopes, field);
            let m_inverse_n = &slopes[d..2 * d];
            let w = graph.dot(m_inverse_n, &n);

            let rebound_speed = graph.mul(e, g_dot);
            let rising = graph.scale(rebound_speed, 2.0);
            let falling = graph.scale(g_ddot, -BRIEFEST_FLIGHT * self.blueprint.scaling.time);
            let rests = graph.add(rising, falling);
            let change_of_rate = graph.add(g_dot, rebound_speed);
            let size = graph.call(Function::Abs, g_ddot);
            let twice_pressing = graph.sub(g_ddot, size);
            let pressing = graph.scale(twice_pressing, 0.5);

            // Takes `amount` / w times `direction` from `entries`.
            let mut correct = |entries: &mut [Id], direction: &[Id], amount: Id| {
                let factor = graph.div(amount, w);
                for (entry, &component) in entries.iter_mut().zip(direction) {
                    let change = graph.mul(factor, component);
                    *entry = graph.sub(*entry, change);
                }
            };
            let mut rebound = [y, &[g]].concat();
            let mut landing = rebound.clone();
            let mut resting = field.to_vec();
            correct(&mut rebound[d..], &n, change_of_rate);
            correct(&mut landing, m_inverse_n, g);
            correct(&mut landing[d..], &n, g_dot);
            correct(&mut resting[d..], &n, pressing);
            contacts.push([vec![g, g_dot, rests], rebound, landing, resting]);
        }
        contacts
    }
}
