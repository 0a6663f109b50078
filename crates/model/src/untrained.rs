//! A new model, before any fit.

use hamfit_core::States;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::blueprint::{Blueprint, Form};
use crate::layout::Purpose;
use crate::structure::Structure;
use crate::{Design, Error, Family, Library, Model, Scaling, forces};

/// The mass matrix's networks start this much smaller than the potential's, so that it is nearly constant.
const MASS_GAIN: f64 = 0.1;

impl Model {
    /// An untrained model, for observed states like those of `sample`.
    pub fn new(design: &Design, scaling: Scaling, sample: &States) -> Result<Self, Error> {
        let (form, coefficients) = match &design.family {
            Family::Network(hidden) => (
                Form::Network {
                    hidden: hidden.clone(),
                    layout: design.layout.clone(),
                },
                Vec::new(),
            ),
            Family::Formula(dictionary) => {
                let library = Library::new(dictionary, design, &scaling, sample)?;
                let (terms, initial) = library.whole();
                (
                    Form::Formula {
                        terms,
                        origins: Vec::new(),
                    },
                    initial,
                )
            }
        };
        let is_network = matches!(form, Form::Network { .. });
        let offers = forces::offers(design, &scaling, sample, is_network)?;
        let mut blueprint = Blueprint::new(design, scaling, form);
        blueprint.forces = offers.into_iter().map(|offer| offer.term).collect();
        // An input can drive a system beyond the range in which it was fitted.
        blueprint.has_backbone = is_network
            && !blueprint.coordinates.signals.inputs.is_empty()
            && design.coordinates.d() > 0
            && !design.equations.has_energy();
        let structure = Structure::new(blueprint)?;
        let mut parameters = structure.initial.clone();
        parameters[..coefficients.len()].copy_from_slice(&coefficients);
        let mut rng = StdRng::seed_from_u64(design.seed);
        for (shape, purpose) in structure.shapes.iter().zip(&structure.purposes) {
            let gain = if matches!(purpose, Purpose::Mass(..)) {
                MASS_GAIN
            } else {
                1.0
            };
            parameters.extend(shape.draw(design.output_gain * gain, &mut rng));
        }
        Ok(Self::assemble(structure, &parameters))
    }
}
