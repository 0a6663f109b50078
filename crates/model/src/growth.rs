//! Larger models that hold a given one.

use hamfit_network::Shape;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use crate::blueprint::Form;
use crate::layout::Purpose;
use crate::structure::Structure;
use crate::{Layout, Masses, Model};

/// A way to give a model more neurons.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Growth {
    /// Each network gets twice as many.
    Wider,
    /// A network of this width that sees everything joins the pieces.
    Whole(usize),
    /// A constant mass matrix begins to vary.
    Linked,
    /// One untrained network of this width takes the place of the pieces. It alone holds nothing of the model before.
    Unsplit(usize),
}

/// A model with the same energy as a smaller one: the output weights of its new neurons are zero.
#[derive(Debug)]
pub struct Grown<M = Model> {
    /// The model.
    pub model: M,
    /// Where each parameter of the smaller one went.
    pub places: Vec<usize>,
}

/// Where the weights of a layer go in a `wider` one.
fn places_within(narrow: &Shape, wider: &Shape) -> impl Iterator<Item = usize> {
    let width = narrow.output().len();
    let bias = wider.layers[0].bias().take(width);
    narrow.layers[0]
        .matrix()
        .chain(bias)
        .chain(wider.output().take(width))
}

/// Makes the second half of the neurons in `weights` resemble the first, so that they bend where bends are needed.
/// Each of their weights is a blend of that of an old neuron and a random one of the usual size.
fn imitate(shape: &Shape, weights: &mut [f64], rng: &mut impl Rng) {
    let layer = shape.layers[0];
    let half = layer.outputs / 2;
    for input in 0..=layer.inputs {
        let place = |neuron: usize| {
            if input < layer.inputs {
                neuron * layer.inputs + input
            } else {
                layer.bias().start + neuron
            }
        };
        let size = ((0..half).map(|n| weights[place(n)].powi(2)).sum::<f64>() / half as f64).sqrt();
        for n in 0..half {
            let random = size * rng.sample::<f64, _>(StandardNormal);
            weights[place(half + n)] = (weights[place(n)] + random) / 2f64.sqrt();
        }
    }
}

impl Model {
    /// The widths of the network that sees everything, if there is one, and the other networks. `None` for a formula.
    pub fn architecture(&self) -> Option<(&[usize], &Layout)> {
        match &self.structure.blueprint.form {
            Form::Network { hidden, layout } => Some((hidden, layout)),
            Form::Formula { .. } => None,
        }
    }

    /// `None` if the model cannot grow in that way.
    pub fn grown(&self, growth: Growth, seed: u64) -> Option<Grown> {
        let mut blueprint = self.structure.blueprint.clone();
        let Form::Network { hidden, layout } = &mut blueprint.form else {
            return None;
        };
        match growth {
            _ if hidden.len() > 1 => return None,
            Growth::Wider => {
                let pieces = layout.pieces.iter_mut().map(|piece| &mut piece.width);
                for width in pieces.chain(hidden) {
                    *width *= 2;
                }
                if let Masses::Linked(width) = &mut layout.masses {
                    *width *= 2;
                }
            }
            Growth::Whole(width) if hidden.is_empty() => hidden.push(width),
            Growth::Linked if layout.masses == Masses::Constant => layout.masses = Masses::LINKED,
            Growth::Unsplit(width) if !layout.pieces.is_empty() => {
                layout.pieces.clear();
                *hidden = vec![width];
            }
            Growth::Whole(_) | Growth::Linked | Growth::Unsplit(_) => return None,
        }
        let larger = Structure::new(blueprint).ok()?;

        let mut rng = StdRng::seed_from_u64(seed.wrapping_add(larger.roles.len() as u64));
        let mut parameters = larger.initial.clone();
        let mut starts: Vec<(Purpose, usize, &Shape)> = Vec::new();
        for (&purpose, shape) in larger.purposes.iter().zip(&larger.shapes) {
            starts.push((purpose, parameters.len(), shape));
            parameters.extend(shape.draw(0.0, &mut rng));
        }
        let mut places: Vec<usize> = (0..larger.initial.len()).collect();
        let kept = self.structure.purposes.iter().zip(&self.structure.shapes);
        for (purpose, narrow) in kept.filter(|_| !matches!(growth, Growth::Unsplit(_))) {
            let (_, start, wider) = starts.iter().find(|(own, ..)| own == purpose)?;
            places.extend(places_within(narrow, wider).map(|j| start + j));
        }
        for (&place, &value) in places.iter().zip(self.parameters()) {
            parameters[place] = value;
        }
        for (_, start, shape) in starts.iter().filter(|_| growth == Growth::Wider) {
            imitate(shape, &mut parameters[*start..], &mut rng);
        }
        let mut model = Self::assemble(larger, &parameters);
        model.set_backend(self.backend);
        Some(Grown { model, places })
    }
}
