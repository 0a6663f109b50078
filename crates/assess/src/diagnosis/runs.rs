//! Runs that do not obey the same law.

use hamfit_core::{Column, States, percent};

use super::jumps::Jumps;
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// The variance between runs must be this many times that within them. Chance gives that less than
/// once in a hundred, even with two runs of five jumps.
const CLEAR: f64 = 12.0;
/// Rigs warm up and wear. Runs whose pace scatters by less than this share are still the same system,
/// unless a column says that they are not.
const USUAL_SCATTER: f64 = 5e-3;
/// Below this share not even a column matters.
const NEGLIGIBLE: f64 = 1e-4;

/// For each jump, by what share the data ran faster than the model.
fn paces(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Vec<f64> {
    let model = &case.outcome.model;
    let before = jumps.canonical(case, |jump| &jump.before);
    let after = jumps.canonical(case, |jump| &jump.after);
    let mut rate = States::default();
    let flow = model.flow();
    flow.eval(&before, &mut rate);
    let pace = |k: usize| {
        let mut along = 0.0;
        let mut norm = f64::MIN_POSITIVE;
        for i in 0..model.coordinates().dim() {
            let speed = rate.row(i)[k] / flow.scale(i);
            along += speed
                * hamfit_core::short_way(
                    after.row(i)[k] - before.row(i)[k],
                    model.coordinates().turn(i),
                )
                / flow.scale(i);
            norm += speed * speed;
        }
        along / norm / jumps.0[k].span
    };
    (0..jumps.0.len()).map(pace).collect()
}

/// The scatter of the pace between runs, if it is clearly more than that within them.
fn scatter(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<f64> {
    let paces = paces(case, jumps);
    let count = paces.len() as f64;
    let overall = paces.iter().sum::<f64>() / count;
    let mut rest = &paces[..];
    let mut between = 0.0;
    let mut within = 0.0;
    let mut runs = 0.0;
    for run in jumps.0.chunk_by(|a, b| a.run == b.run) {
        let own = rest.split_off(..run.len())?;
        let mean = own.iter().sum::<f64>() / own.len() as f64;
        between += own.len() as f64 * (mean - overall).powi(2);
        within += own.iter().map(|pace| (pace - mean).powi(2)).sum::<f64>();
        runs += 1.0;
    }
    let is_clear = between / (runs - 1.0) > CLEAR * within / (count - runs);
    let fit_agrees = case
        .outcome
        .misfit
        .as_ref()
        .is_some_and(|misfit| misfit.runs_differ);
    (runs > 1.0 && (is_clear || fit_agrees)).then(|| (between / count).sqrt())
}

/// Whether `column` is constant in each run, differs between them, and does not merely count them.
fn is_parameter(case: &Case<'_, impl Assessable>, column: &Column) -> bool {
    let mut values = Vec::new();
    for rows in case.recording.data().runs() {
        let mut known = column.values[rows].iter().filter(|x| !x.is_nan());
        let Some(&first) = known.next() else {
            return false;
        };
        if known.any(|&x| x != first) {
            return false;
        }
        values.push(first);
    }
    let counts = values.iter().all(|x| x.fract() == 0.0)
        && values.array_windows().all(|[a, b]| b - a == 1.0);
    !counts && values.iter().any(|&x| x != values[0])
}

/// Runs that differ, as a column of the file does.
pub(super) fn with_parameter(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    let parameters = case
        .others
        .iter()
        .filter(|column| is_parameter(case, column));
    let names: Vec<String> = parameters
        .map(|column| format!("`{}`", column.name))
        .collect();
    scatter(case, jumps).filter(|&scatter| scatter > NEGLIGIBLE && !names.is_empty())?;
    let text = format!(
        "The runs differ, and so does {}: no one law fits them all. Give it with --parameter.",
        names.join(", and so does ")
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}

/// Runs that differ for no reason that the file shows.
pub(super) fn unexplained(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    let scatter = scatter(case, jumps).filter(|&scatter| scatter > USUAL_SCATTER)?;
    let text = format!(
        "The runs differ: their pace scatters by {} about the model's. If a length, a \
         mass or a setting changed between them, put it in a column for --parameter.",
        percent(scatter)
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
