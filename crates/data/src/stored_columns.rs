//! The columns of a fit as the model file keeps them, so that a report needs no flags.

use serde::{Deserialize, Serialize};

use crate::{Columns, DateOrder, DecimalMark};

/// It is part of the model file's format. What older files lack has a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StoredColumns {
    time: Option<String>,
    dt: Option<f64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    seconds: bool,
    trajectory: Option<String>,
    state: [Vec<String>; 3],
    missing: Vec<String>,
    sheet: Option<String>,
    side_by_side: bool,
    start: Option<f64>,
    end: Option<f64>,
    decimal: Option<DecimalMark>,
    dates: Option<DateOrder>,
    a: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    x: Vec<String>,
    swing: Vec<String>,
    pivot: Vec<String>,
    pivot_at: Option<[f64; 2]>,
    observed: Vec<String>,
    input: Vec<String>,
    parameter: Vec<String>,
    particles: Option<usize>,
}

impl From<Columns> for StoredColumns {
    fn from(columns: Columns) -> Self {
        Self {
            time: columns.time,
            dt: columns.dt,
            seconds: columns.seconds,
            trajectory: columns.trajectory,
            state: [columns.q, columns.p, columns.v],
            missing: columns.missing,
            sheet: columns.sheet,
            side_by_side: columns.side_by_side,
            start: columns.start,
            end: columns.end,
            decimal: columns.decimal,
            dates: columns.dates,
            a: columns.a,
            x: columns.x,
            swing: columns.swing,
            pivot: columns.pivot,
            pivot_at: columns.pivot_at,
            observed: columns.observed,
            input: columns.input,
            parameter: columns.parameter,
            particles: columns.particles,
        }
    }
}

impl From<StoredColumns> for Columns {
    fn from(stored: StoredColumns) -> Self {
        let [q, p, v] = stored.state;
        Self {
            q,
            p,
            v,
            time: stored.time,
            dt: stored.dt,
            seconds: stored.seconds,
            trajectory: stored.trajectory,
            missing: stored.missing,
            sheet: stored.sheet,
            side_by_side: stored.side_by_side,
            start: stored.start,
            end: stored.end,
            decimal: stored.decimal,
            dates: stored.dates,
            a: stored.a,
            x: stored.x,
            swing: stored.swing,
            pivot: stored.pivot,
            pivot_at: stored.pivot_at,
            observed: stored.observed,
            input: stored.input,
            parameter: stored.parameter,
            particles: stored.particles,
        }
    }
}
