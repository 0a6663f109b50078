//! What every model file is: safetensors, with everything but the arrays as JSON in the metadata key `hamfit`.

use std::collections::{BTreeMap, HashMap};

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

use crate::Error;

/// The version of the files that this release writes. It reads all up to this one: what
/// each version adds has defaults that give the earlier ones their meaning.
pub const FORMAT_VERSION: u64 = 4;
const KEY: &str = "hamfit";

/// Named arrays.
type Arrays = BTreeMap<String, Vec<f64>>;

/// The content of an intact file, of a version that this release reads.
#[derive(Debug)]
pub struct Container {
    /// The header.
    pub header: serde_json::Value,
    /// The arrays, each flat.
    pub arrays: Arrays,
}

fn bytes_of(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|x| x.to_le_bytes()).collect()
}

/// The CRC-32 of the JSON and then of each array, in the order of their names.
fn checksum(json: &str, arrays: &Arrays) -> f64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(json.as_bytes());
    for values in arrays.values() {
        hasher.update(&bytes_of(values));
    }
    f64::from(hasher.finalize())
}

/// The error of a file that cannot be what hamfit wrote.
pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Damaged(cause.to_string())
}

impl Container {
    /// The bytes of a file. An array that has no entry in `shapes` is a vector.
    pub fn write(
        header: &impl serde::Serialize,
        mut arrays: Arrays,
        mut shapes: HashMap<String, Vec<usize>>,
    ) -> Result<Vec<u8>, Error> {
        let json = serde_json::to_string(header).map_err(damaged)?;
        arrays.insert("checksum".to_owned(), vec![checksum(&json, &arrays)]);
        let bytes: Vec<Vec<u8>> = arrays.values().map(|values| bytes_of(values)).collect();
        let mut tensors = Vec::new();
        for ((name, values), bytes) in arrays.iter().zip(&bytes) {
            let shape = shapes.remove(name).unwrap_or(vec![values.len()]);
            tensors.push((
                name,
                TensorView::new(Dtype::F64, shape, bytes).map_err(damaged)?,
            ));
        }
        safetensors::serialize(tensors, Some(HashMap::from([(KEY.to_owned(), json)])))
            .map_err(damaged)
    }

    /// Whether `bytes` begin as those of a model file do, in any version. The rest may be damaged.
    pub fn is_signed(bytes: &[u8]) -> bool {
        let start = format!("{{\"__metadata__\":{{\"{KEY}\":");
        let header = bytes.get(size_of::<u64>()..);
        header.is_some_and(|header| header.starts_with(start.as_bytes()))
    }

    /// Reads a file. Nothing is allocated for an array that the bytes do not hold.
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let (_, metadata) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let json = metadata
            .metadata()
            .as_ref()
            .and_then(|keys| keys.get(KEY))
            .ok_or_else(|| damaged("it has no hamfit header"))?;
        let value: serde_json::Value = serde_json::from_str(json).map_err(damaged)?;
        match value["format_version"].as_u64() {
            Some(1..=FORMAT_VERSION) => {}
            Some(version) if version > 0 => {
                return Err(Error::TooNew {
                    version,
                    newest: FORMAT_VERSION,
                });
            }
            _ => return Err(damaged("it has no format version")),
        }

        let mut arrays = BTreeMap::new();
        for (name, view) in SafeTensors::deserialize(bytes).map_err(damaged)?.tensors() {
            if view.dtype() != Dtype::F64 || view.data().is_empty() {
                return Err(damaged("a tensor is empty or not f64"));
            }
            let words = view.data().as_chunks().0.iter().copied();
            arrays.insert(name, words.map(f64::from_le_bytes).collect());
        }
        if arrays.remove("checksum") != Some(vec![checksum(json, &arrays)]) {
            return Err(damaged("its checksum does not match"));
        }
        if !arrays.values().flatten().all(|x| x.is_finite()) {
            return Err(damaged("it holds a number that is not finite"));
        }
        Ok(Self {
            header: value,
            arrays,
        })
    }
}
