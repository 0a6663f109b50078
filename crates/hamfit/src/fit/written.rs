//! The written model of a fit: what the options say, and what `--a` means.

use hamfit_expr::Expr;
use hamfit_model::{Coordinates, Draft, Equations};

use crate::{Constant, Data, Error, Options};

/// The names in the written expressions that are not constants.
fn mentioned(options: &Options) -> Vec<String> {
    let names = options
        .expressions()
        .chain(&options.formula.terms)
        .flat_map(|text| Expr::names_in(text));
    names
        .filter(|name| !options.constants.contains_key(name) && !options.coordinates.contains(name))
        .collect()
}

/// Whether the time is a variable of the written model.
pub(super) fn has_time(options: &Options) -> bool {
    mentioned(options).iter().any(|name| name == "t")
}

/// `data` with the columns that the written model names as signals, if it names any that are not yet.
pub(super) fn with_mentioned_columns(data: &Data, options: &Options) -> Option<Data> {
    let names = mentioned(options);
    if names.is_empty() {
        return None;
    }
    let mut data = data.clone();
    for name in names.iter().filter(|name| *name != "t") {
        data.dataset.promote(name);
    }
    Some(data)
}

pub(super) fn equations(
    data: &Data,
    coordinates: &Coordinates,
    options: &Options,
) -> Result<Equations, Error> {
    let dataset = &data.dataset;
    let positions = &coordinates.names[..coordinates.d()];
    let mut draft = Draft {
        energy: options.energy.clone(),
        ..Draft::default()
    };
    for (name, constant) in &options.constants {
        draft.constants.push(constant.checked(name)?);
    }
    for (name, force) in &options.forces {
        let place = positions.iter().position(|position| position == name);
        let place = place
            .or_else(|| dataset.position(name).filter(|&i| i < dataset.positions))
            .ok_or_else(|| {
                Error::usage(format!(
                    "`forces` names `{name}`, which is not a position; choose among {}",
                    positions.join(", ")
                ))
            })?;
        draft.forces.push((place, force.clone()));
    }
    // An accelerometer also reads gravity and an offset of its own.
    for (position, sensor) in positions
        .iter()
        .zip(&coordinates.sensors)
        .take(dataset.columns.a.len())
    {
        let zero = format!("{}_zero", sensor.replace('`', ""));
        draft.sensors.push(format!("`{position}_ddot` + `{zero}`"));
        draft.constants.push(Constant::free(0.0).checked(&zero)?);
    }
    for name in &dataset.columns.observed {
        let text = options.observe.get(name);
        draft.sensors.push(text.cloned().ok_or_else(|| {
            Error::usage(format!(
                "`observe` does not say what `{name}` measures; add it"
            ))
        })?);
    }
    let is_read = |name: &&String| {
        dataset.columns.observed.contains(name) || dataset.position(name).is_some()
    };
    if let Some(name) = options.observe.keys().find(|name| !is_read(name)) {
        return Err(Error::usage(format!(
            "the column `{name}` of `observe` was not read; read the data with `Options::columns`"
        )));
    }
    let mut equations = draft.read(coordinates).map_err(Error::usage)?;
    if !dataset.columns.observed.is_empty() {
        let outputs = dataset.measured_outputs(coordinates, false);
        equations
            .calibrate(coordinates, &outputs, &dataset.signals)
            .map_err(Error::usage)?;
    }
    Ok(equations)
}
