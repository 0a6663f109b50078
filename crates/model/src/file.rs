//! A network or a formula in the model file.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::blueprint::Blueprint;
use crate::container::{Container, FORMAT_VERSION, damaged};
use crate::structure::Structure;
use crate::{Calibration, Coverage, Error, Model, Precision};

/// What a model file holds. `R` is the record of the fit, which belongs to the caller.
#[derive(Debug, Clone)]
pub struct Saved<R> {
    /// The model.
    pub model: Model,
    /// The scale and zero of its energy.
    pub calibration: Calibration,
    /// Where its data lay.
    pub coverage: Coverage,
    /// How well its parameters are known, if the optimiser could tell.
    pub precision: Option<Precision>,
    /// How it was fitted.
    pub record: R,
}

#[derive(Serialize, Deserialize)]
struct Header<R> {
    format_version: u64,
    model: Blueprint,
    calibration: Calibration,
    coverage: Coverage,
    fit: R,
}

/// A tensor of parameters.
struct Slot {
    name: String,
    /// Its place in θ.
    range: Range<usize>,
    shape: Vec<usize>,
}

fn layout(structure: &Structure) -> Vec<Slot> {
    let mut slots = Vec::new();
    let mut end = 0;
    let mut add = |name: String, shape: Vec<usize>| {
        let start = end;
        end += shape.iter().product::<usize>();
        if end > start {
            slots.push(Slot {
                name,
                range: start..end,
                shape,
            });
        }
    };
    add("coefficients".to_owned(), vec![structure.initial.len()]);
    for (n, shape) in structure.shapes.iter().enumerate() {
        for (l, layer) in shape.layers.iter().enumerate() {
            add(
                format!("network{n}.layer{l}.weight"),
                vec![layer.outputs, layer.inputs],
            );
            add(format!("network{n}.layer{l}.bias"), vec![layer.outputs]);
        }
        add(format!("network{n}.output"), vec![shape.output().len()]);
    }
    slots
}

impl<R: Serialize + DeserializeOwned> Saved<R> {
    /// The bytes of the file. The same model always gives the same bytes.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let model = self.model.structure.blueprint.clone();
        let dim = model.coordinates.variables().len();
        let calibration = self.calibration;
        let coverage = self.coverage.clone();
        let header = Header {
            format_version: FORMAT_VERSION,
            model,
            calibration,
            coverage,
            fit: &self.record,
        };

        let mut arrays = BTreeMap::new();
        let mut shapes = HashMap::new();
        for Slot { name, range, shape } in layout(&self.model.structure) {
            arrays.insert(name.clone(), self.model.parameters()[range].to_vec());
            shapes.insert(name, shape);
        }
        arrays.insert("landmarks".to_owned(), self.coverage.landmarks.clone());
        shapes.insert(
            "landmarks".to_owned(),
            vec![self.coverage.landmarks.len() / dim, dim],
        );
        if let Some(precision) = &self.precision {
            let [packed, deviations] = precision.arrays();
            arrays.insert("precision".to_owned(), packed.to_vec());
            if !precision.law_spreads().is_empty() {
                arrays.insert("law_spreads".to_owned(), precision.law_spreads().to_vec());
            }
            if !deviations.is_empty() {
                let count = self.model.parameters().len();
                arrays.insert("deviations".to_owned(), deviations.to_vec());
                shapes.insert(
                    "deviations".to_owned(),
                    vec![deviations.len() / count, count],
                );
            }
        }
        Container::write(&header, arrays, shapes)
    }

    /// The model that a file holds.
    pub fn from_container(container: Container) -> Result<Self, Error> {
        let Container {
            header: value,
            mut arrays,
        } = container;
        let Header {
            model,
            calibration,
            mut coverage,
            fit,
            ..
        } = serde_json::from_value(value).map_err(damaged)?;
        let structure = Structure::new(model).map_err(damaged)?;
        let mut parameters = Vec::new();
        for Slot { name, range, .. } in layout(&structure) {
            let values = arrays
                .remove(&name)
                .filter(|values| values.len() == range.len());
            parameters.extend(values.ok_or_else(|| {
                damaged(format!("tensor {name} is missing or has the wrong size"))
            })?);
        }
        coverage.landmarks = arrays.remove("landmarks").unwrap_or_default();
        let law_spreads = arrays.remove("law_spreads").unwrap_or_default();
        let deviations = arrays.remove("deviations").unwrap_or_default();
        let precision = arrays
            .remove("precision")
            .map(|packed| Precision::from_arrays(parameters.len(), packed, deviations));
        if !coverage.fits(structure.blueprint.coordinates.variables().len())
            || precision == Some(None)
        {
            return Err(damaged("its arrays do not match its dimension"));
        }
        let model = Model::assemble(structure, &parameters);
        Ok(Self {
            model,
            calibration,
            coverage,
            precision: precision
                .flatten()
                .map(|own| own.with_law_spreads(law_spreads)),
            record: fit,
        })
    }
}
