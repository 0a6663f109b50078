//! The experiments of the paper.

mod long_run;
mod modified;
mod noisy;
mod scaling;
mod table1;

use anyhow::Result;
use hamfit::{Model, System};
use hamfit_report::{Grid, Plot};

pub(crate) use long_run::long_run;
pub(crate) use modified::modified;
pub(crate) use noisy::noisy;
pub(crate) use scaling::scaling;
pub(crate) use table1::table1;

use crate::measure::{TestSet, slices};

/// The error in H over the first slice of a test set.
fn error_map(title: &str, system: &System, model: &Model, set: TestSet) -> Result<Plot> {
    let slice = slices(system, set)?.swap_remove(0);
    let mut errors = slice.errors(system, model)?.into_iter();
    let values = slice.plane.iter().map(|&((q, p), counts)| {
        (
            q,
            p,
            counts.then(|| errors.next()).flatten().unwrap_or(f64::NAN),
        )
    });
    let plot = Plot::new(title, "q1", "p1");
    let label = "absolute error in H";
    Ok(match set {
        TestSet::Grid => plot.map(
            label,
            true,
            Grid::new(
                slice.ranges[0],
                slice.ranges[1],
                values.map(|(_, _, error)| error).collect(),
            ),
            0,
        ),
        _ => plot.coloured(label, true, values.collect()),
    })
}
