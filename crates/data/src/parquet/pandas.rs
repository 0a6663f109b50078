//! The index of a pandas frame that counts in even steps. It is stored as three numbers in the metadata, not as a column.

use serde::Deserialize;

/// The key of the metadata.
pub(super) const KEY: &str = "pandas";

#[derive(Deserialize)]
pub(super) struct RangeIndex {
    pub(super) name: String,
    start: i64,
    stop: i64,
    step: i64,
}

impl RangeIndex {
    /// The one that `metadata` describes, if it has a name and a value for each of the `rows`.
    pub(super) fn decode(metadata: &str, rows: i64) -> Option<Self> {
        let metadata: serde_json::Value = serde_json::from_str(metadata).ok()?;
        let index = Self::deserialize(&metadata["index_columns"][0]).ok()?;
        // A part of a frame may carry the metadata of the whole.
        let beyond = index.at(rows as usize) - i128::from(index.stop);
        let is_whole = beyond.checked_div(index.step.into()) == Some(0)
            && beyond.signum() != -i128::from(index.step.signum());
        is_whole.then_some(index)
    }

    pub(super) fn at(&self, row: usize) -> i128 {
        i128::from(self.start) + (row as i64 as i128) * i128::from(self.step)
    }
}
