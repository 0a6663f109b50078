//! The written model of a fit: what the options say, and what `--a` means.

use hamfit_data::Dataset;
use hamfit_expr::Expr;
use hamfit_model::{Coordinates, Draft, Equations};

use crate::{Constant, Data, Delay, Error, ModelKind, Options};

/// The names in the written expressions that are not constants.
fn mentioned(options: &Options) -> Vec<String> {
    let names = options
        .expressions()
        .chain(&options.formula.terms)
        .flat_map(|text| Expr::names_in(text));
    names
        .filter(|name| {
            !options.constants.contains_key(name)
                && !options.coordinates.contains(name)
                && !options.rates.contains_key(name)
        })
        .collect()
}

/// Whether the time is a variable of the written model.
pub(super) fn has_time(options: &Options) -> bool {
    mentioned(options).iter().any(|name| name == "t")
}

/// `data` with the columns that the written model names as signals or states, if it names any that are not yet.
pub(super) fn with_mentioned_columns(data: &Data, options: &Options) -> Option<Data> {
    let names = mentioned(options);
    if names.is_empty() && options.rates.is_empty() {
        return None;
    }
    let mut data = data.clone();
    for name in options.rates.keys() {
        data.dataset.measure_state(name);
    }
    for name in names.iter().filter(|name| *name != "t") {
        data.dataset.promote(name);
    }
    Some(data)
}

/// The states whose rates are written, but which no column holds. Each must act on something that is measured.
pub(super) fn hidden_states(dataset: &Dataset, options: &Options) -> Result<Vec<String>, Error> {
    let mut hidden = Vec::new();
    let mut seen: Vec<String> = Vec::new();
    for (name, rate) in &options.rates {
        match dataset.position(name) {
            Some(i) if dataset.first_order_states().contains(&i) => {
                seen.extend(Expr::names_in(rate))
            }
            None if !options.coordinates.contains(name) => hidden.push(name.clone()),
            _ => {
                return Err(Error::usage(format!(
                    "`rates` names `{name}`, which has inertia or is a sensor; give it with --x, or write its force in `forces`"
                )));
            }
        }
    }
    let acting = options
        .energy
        .iter()
        .chain(options.forces.values())
        .chain(options.observe.values());
    seen.extend(acting.flat_map(|text| Expr::names_in(text)));
    for _ in 0..hidden.len() {
        let known: Vec<&String> = hidden.iter().filter(|name| seen.contains(name)).collect();
        seen.extend(
            known
                .into_iter()
                .flat_map(|name| Expr::names_in(&options.rates[name])),
        );
    }
    // Beside positions, a formula or a network finds the force of a state by itself.
    let may_find_force = dataset.positions > 0
        && (options.energy.is_none() || options.model == ModelKind::Formula || options.add_network);
    match hidden
        .iter()
        .find(|name| !seen.contains(name) && !may_find_force)
    {
        Some(name) => Err(Error::usage(format!(
            "`rates` names `{name}`, which is no column, and nothing that is measured depends on it, so the data cannot observe it; \
             check its spelling, or use it in a force, a sensor or the rate of a measured state"
        ))),
        None => Ok(hidden),
    }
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
        impacts: options
            .impacts
            .iter()
            .map(|impact| [impact.gap.clone(), impact.restitution.clone()])
            .collect(),
        ..Draft::default()
    };
    let is_delay = |name: &String| {
        options
            .delays
            .values()
            .any(|delay| *delay == Delay::Constant(name.clone()))
    };
    for (name, constant) in options.constants.iter().filter(|(name, _)| !is_delay(name)) {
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
    for i in coordinates.first_order_states() {
        let name = &coordinates.names[i];
        let is_own = |key: &&String| {
            *key == name
                || dataset
                    .position(key)
                    .is_some_and(|column| dataset.names[column] == *name)
        };
        match options.rates.keys().find(is_own) {
            Some(key) => draft.rates.push((i, options.rates[key].clone())),
            None if options.has_network() || options.model == ModelKind::Formula => {}
            None => {
                return Err(Error::usage(format!(
                    "`rates` lacks that of `{name}`; write it, or add --model formula to search for it"
                )));
            }
        }
    }
    if positions.is_empty() && options.energy.is_some() {
        return Err(Error::usage(
            "an `energy` needs positions; name them with --q, or write `rates` alone",
        ));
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
