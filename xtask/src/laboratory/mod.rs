//! Simulated laboratory work: how often the search finds a known law, and its error bars hold.

mod intervals;
mod rig;
mod trials;

use anyhow::Result;
use hamfit::{Columns, Data, ModelKind, Options};

pub(crate) use intervals::intervals;
pub(crate) use trials::trials;

use rig::Rig;

const NAMES: [&str; 3] = ["a", "b", "c"];

/// No runs yet, of the positions of `rig` and perhaps its velocities.
fn empty_data(rig: &Rig, with_velocities: bool) -> Result<Data> {
    let mut columns = Columns::default();
    columns.q = NAMES[..rig.d()]
        .iter()
        .map(|&name| name.to_owned())
        .collect();
    if with_velocities {
        columns.v = columns.q.iter().map(|name| format!("{name}_dot")).collect();
    }
    Ok(Data::new(&columns)?)
}

/// The options that the owner of `rig` would give.
fn options(rig: &Rig) -> Options {
    let mut options = Options::default();
    options.model = ModelKind::Formula;
    options.angles = rig
        .law
        .angles
        .iter()
        .map(|&i| NAMES[i].to_owned())
        .collect();
    options.damping = rig.friction > 0.0;
    options
}

/// The standard deviation of `values`.
fn deviation(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt()
}
