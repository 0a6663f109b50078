//! The model file: safetensors, with everything but the arrays as JSON in the metadata key `hamfit`.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use candle_core::safetensors::Load;
use candle_core::{DType, Device, Tensor};
use safetensors::SafeTensors;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::blueprint::Blueprint;
use crate::structure::Structure;
use crate::{Calibration, Coverage, Error, Model, Precision};

/// The version of the files that this release writes. It reads all up to this one: what
/// each version adds has defaults that give the earlier ones their meaning.
pub(crate) const FORMAT_VERSION: u64 = 3;
const KEY: &str = "hamfit";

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

/// The CRC-32 of the JSON and then of each array, in the order of their names.
fn checksum(json: &str, arrays: &BTreeMap<String, Vec<f64>>) -> f64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(json.as_bytes());
    for values in arrays.values() {
        hasher.update(
            values
                .iter()
                .map(|x| x.to_le_bytes())
                .collect::<Vec<_>>()
                .as_flattened(),
        );
    }
    f64::from(hasher.finalize())
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Damaged(cause.to_string())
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
        let json = serde_json::to_string(&header).map_err(damaged)?;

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
            arrays.insert("precision".to_owned(), precision.packed.clone());
            if !precision.deviations.is_empty() {
                let count = self.model.parameters().len();
                arrays.insert("deviations".to_owned(), precision.deviations.clone());
                shapes.insert(
                    "deviations".to_owned(),
                    vec![precision.deviations.len() / count, count],
                );
            }
        }
        arrays.insert("checksum".to_owned(), vec![checksum(&json, &arrays)]);

        let mut tensors = Vec::new();
        for (name, values) in arrays {
            let shape = shapes.remove(&name).unwrap_or(vec![values.len()]);
            tensors.push((name, Tensor::from_vec(values, shape, &Device::Cpu)?));
        }
        safetensors::serialize(tensors, Some(HashMap::from([(KEY.to_owned(), json)])))
            .map_err(damaged)
    }

    /// Reads a file. Nothing is allocated for an array that the bytes do not hold.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let (_, metadata) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let json = metadata
            .metadata()
            .as_ref()
            .and_then(|keys| keys.get(KEY))
            .ok_or_else(|| damaged("it has no hamfit header"))?;
        let value: serde_json::Value = serde_json::from_str(json).map_err(damaged)?;
        match value["format_version"].as_u64() {
            Some(1..=FORMAT_VERSION) => {}
            Some(version) if version > 0 => return Err(Error::TooNew(version)),
            _ => return Err(damaged("it has no format version")),
        }

        let mut arrays = BTreeMap::new();
        for (name, view) in SafeTensors::deserialize(bytes).map_err(damaged)?.tensors() {
            let tensor = Some(&view)
                .filter(|view| view.dtype() == DType::F64.into() && !view.data().is_empty());
            let tensor = tensor
                .ok_or_else(|| damaged("a tensor is empty or not f64"))?
                .load(&Device::Cpu)
                .map_err(damaged)?;
            arrays.insert(
                name,
                tensor
                    .flatten_all()
                    .and_then(|flat| flat.to_vec1::<f64>())
                    .map_err(damaged)?,
            );
        }
        if arrays.remove("checksum") != Some(vec![checksum(json, &arrays)]) {
            return Err(damaged("its checksum does not match"));
        }
        if !arrays.values().flatten().all(|x| x.is_finite()) {
            return Err(damaged("it holds a number that is not finite"));
        }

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
            precision: precision.flatten(),
            record: fit,
        })
    }
}
