//! Which rows a model was fitted to, so that a report can recognise them in any selection of the files.

use hamfit_core::Trajectories;
use hamfit_data::Dataset;
use hamfit_prepare::{Rows, spread_out};
use serde::{Deserialize, Serialize};

/// Up to this many runs are remembered one by one. More are remembered file by file, so that the model
/// file stays small.
const MOST_RUNS: usize = 1000;
/// The most test stretches that are remembered: more than a report forecasts.
const MOST_STRETCHES: usize = 1000;

/// A run or a file of the fitted data. It is part of the model file's format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Known {
    rows: usize,
    /// The CRC-32 of their times and values.
    checksum: u32,
    /// Its test stretches, counted from its first row.
    test: Vec<[usize; 2]>,
}

fn checksum(data: &Trajectories, rows: Rows) -> u32 {
    /// The rows that are hashed at once. One at a time is slow.
    const CHUNK: usize = 1024;
    let mut hasher = crc32fast::Hasher::new();
    let mut bytes = Vec::new();
    for first in rows.clone().step_by(CHUNK) {
        bytes.clear();
        for n in first..rows.end.min(first + CHUNK) {
            bytes.extend(data.times()[n].to_le_bytes());
            for x in data.row(n) {
                bytes.extend(x.to_le_bytes());
            }
        }
        hasher.update(&bytes);
    }
    hasher.finalize()
}

/// The parts of `data`, of which `test` was not fitted.
pub fn remember(data: &Dataset, test: &[Rows]) -> Vec<Known> {
    let trajectories = &data.trajectories;
    let mut parts: Vec<Rows> = trajectories.runs().collect();
    if parts.len() > MOST_RUNS {
        parts = data.file_rows();
    }
    let test = spread_out(test, MOST_STRETCHES);
    let describe = |part: Rows| {
        let own = test.iter().filter(|rows| part.contains(&rows.start));
        Known {
            rows: part.len(),
            test: own
                .map(|rows| [rows.start - part.start, rows.end - part.start])
                .collect(),
            checksum: checksum(trajectories, part),
        }
    };
    parts.into_iter().map(describe).collect()
}

/// For each row of `data`, whether a fit to the `known` parts may have used it.
pub(crate) fn seen_rows(data: &Dataset, known: &[Known]) -> Vec<bool> {
    let trajectories = &data.trajectories;
    let mut seen = vec![false; trajectories.times().len()];
    for part in trajectories.runs().chain(data.file_rows()) {
        let mut alike = known
            .iter()
            .filter(|known| known.rows == part.len())
            .peekable();
        if alike.peek().is_none() {
            continue;
        }
        let own = checksum(trajectories, part.clone());
        for known in alike.filter(|known| known.checksum == own) {
            for n in 0..part.len() {
                seen[part.start + n] |= !known
                    .test
                    .iter()
                    .any(|&[start, end]| (start..end).contains(&n));
            }
        }
    }
    seen
}

/// Whether `data` consists of the `known` parts, and of no others.
pub(crate) fn is_all_of(data: &Dataset, known: &[Known]) -> bool {
    let identity = |part: &Known| (part.rows, part.checksum);
    remember(data, &[])
        .iter()
        .map(identity)
        .eq(known.iter().map(identity))
}
