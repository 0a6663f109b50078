//! Every command but `fit`.

use std::io::{self, Write};
use std::path::Path;

use hamfit::{Columns, Data, Model, Recipe};

use crate::Failure;
use crate::arguments::{Eval, Export, Generate, Inspect, Report, Show, Simulate};
use crate::destination::{Destination, Kind};

fn write_header<'a>(
    out: &mut dyn Write,
    names: impl IntoIterator<Item = &'a str>,
) -> io::Result<()> {
    let mut line = csv::Writer::from_writer(Vec::new());
    line.write_record(names.into_iter().map(hamfit::as_spreadsheet_text))?;
    out.write_all(&line.into_inner().map_err(|error| error.into_error())?)
}

/// Writes each number with the fewest digits that read back to it.
fn write_row<'a>(out: &mut dyn Write, values: impl IntoIterator<Item = &'a f64>) -> io::Result<()> {
    for (n, x) in values.into_iter().enumerate() {
        out.write_all(if n == 0 { b"" } else { b"," })?;
        if *x == 0.0 || (1e-5..1e16).contains(&x.abs()) {
            write!(out, "{x}")?
        } else {
            write!(out, "{x:e}")?
        }
    }
    out.write_all(b"\n")
}

/// n dt without the noise of rounding: 0.3, not 0.30000000000000004.
fn tidy(time: f64) -> f64 {
    format!("{time:.14e}").parse::<f64>().unwrap_or(time) + 0.0
}

pub(crate) fn generate(arguments: &Generate, out: &mut dyn Write) -> Result<(), Failure> {
    let output = Destination::new(arguments.output.as_deref(), Kind::Trajectories, &[])?;
    let mut recipe = Recipe::default();
    recipe.trajectories = arguments.trajectories;
    recipe.steps = arguments.steps;
    recipe.dt = arguments.dt;
    recipe.noise = arguments.noise;
    recipe.seed = arguments.seed;
    let data = Data::generate(&arguments.system, &recipe)?;
    output.write(out, |out| {
        write_header(
            out,
            ["trajectory", "t"]
                .into_iter()
                .chain(data.columns().iter().map(String::as_str)),
        )?;
        data.rows().try_for_each(|(run, time, row)| {
            write_row(out, [run as f64, tidy(time)].iter().chain(row))
        })
    })
}

pub(crate) fn inspect(arguments: &Inspect, out: &mut dyn Write) -> Result<(), Failure> {
    for (n, path) in arguments.data.iter().enumerate() {
        write!(
            out,
            "{}{}",
            if n == 0 { "" } else { "\n" },
            hamfit::inspect(path, &arguments.columns.over(Columns::default()))?
        )?;
    }
    Ok(())
}

pub(crate) fn show(arguments: &Show, out: &mut dyn Write) -> Result<(), Failure> {
    let model = Model::load(&arguments.model)?;
    let text = if arguments.json {
        model.to_json()
    } else {
        model.summary().to_string()
    };
    Ok(writeln!(out, "{text}")?)
}

pub(crate) fn eval(arguments: &Eval, out: &mut dyn Write) -> Result<(), Failure> {
    let model = Model::load(&arguments.model)?;
    let states = model.read_states(&arguments.points)?;
    let dim = model.columns().len();
    let about = |file: &Path| {
        let file = file.display().to_string();
        move |error: hamfit::Error| Failure::Message(format!("{file}: {error}"))
    };

    let mut names = model.columns().to_vec();
    let mut blocks = Vec::new();
    let energies = model.energy(&states).map_err(about(&arguments.points))?;
    if arguments.field {
        names.extend(model.columns().iter().map(|name| format!("d({name})/dt")));
        blocks.push((dim, model.field(&states).map_err(about(&arguments.points))?));
    }
    if arguments.uncertainty {
        names.push("H_se".to_owned());
        blocks.push((
            1,
            model
                .uncertainty(&states)
                .map_err(about(&arguments.model))?,
        ));
    }
    blocks.push((1, energies));

    let mut outside = states
        .chunks(dim)
        .enumerate()
        .filter(|(_, state)| !model.covers(state));
    if let Some((first, _)) = outside.next() {
        let count = outside.count() + 1;
        let total = states.len() / dim;
        tracing::warn!(
            "{count} of {total} states lie outside the region that the data covered, \
             the first being number {}; H is extrapolated there",
            first + 1
        );
    }
    write_header(out, names.iter().map(String::as_str).chain(["H"]))?;
    for (k, state) in states.chunks(dim).enumerate() {
        write_row(
            out,
            state.iter().chain(
                blocks
                    .iter()
                    .flat_map(|(width, values)| &values[k * width..][..*width]),
            ),
        )?;
    }
    Ok(())
}

pub(crate) fn simulate(arguments: &Simulate, out: &mut dyn Write) -> Result<(), Failure> {
    let mut model = Model::load(&arguments.model)?;
    if arguments.no_damping {
        model = model.without_damping();
    }
    let about =
        |error: hamfit::Error| Failure::Message(format!("{}: {error}", arguments.model.display()));
    let Simulate { from, dt, .. } = arguments;
    let mut names = [&["t".to_owned()], model.columns()].concat();
    // Each row is a state, followed by its standard errors if they are wanted.
    let path: Box<dyn Iterator<Item = Result<Vec<f64>, hamfit::Error>>> = if arguments.uncertainty {
        names.extend(model.columns().iter().map(|name| format!("{name}_se")));
        let path = model.simulate_with_uncertainty(from, *dt).map_err(about)?;
        Box::new(path.map(|row| row.map(|row| [row.state, row.standard_errors].concat())))
    } else {
        Box::new(model.simulate(from, *dt).map_err(about)?)
    };
    write_header(out, names.iter().map(String::as_str).chain(["H"]))?;
    let mut warned = false;
    for (n, row) in (0..=arguments.steps).zip(path) {
        let time = tidy(n as f64 * arguments.dt);
        let row = row.map_err(about)?;
        let state = &row[..from.len()];
        if !warned && !model.covers(state) {
            tracing::warn!(
                "at t = {time} the state is outside the region that the data covered; \
                 from there the forecast is extrapolated"
            );
            warned = true;
        }
        write_row(
            out,
            [time]
                .iter()
                .chain(&row)
                .chain(&model.energy(state).map_err(about)?),
        )?;
    }
    Ok(())
}

pub(crate) fn report(arguments: &Report, out: &mut dyn Write) -> Result<(), Failure> {
    let inputs: Vec<_> = arguments.data.iter().chain([&arguments.model]).collect();
    let output = Destination::new(Some(&arguments.output), Kind::Report, &inputs)?;
    let model = Model::load(&arguments.model)?;
    let page = model.report(&Data::read(
        &arguments.data,
        &arguments.columns.over(model.data_columns()),
    )?)?;
    output.write(out, |out| out.write_all(page.as_bytes()))?;
    if output.is_file() {
        tracing::info!("wrote {}", arguments.output.display());
    }
    Ok(())
}

pub(crate) fn export(arguments: &Export, out: &mut dyn Write) -> Result<(), Failure> {
    let output = Destination::new(
        arguments.output.as_deref(),
        Kind::Export,
        &[&arguments.model],
    )?;
    let source = Model::load(&arguments.model)?.export(arguments.format);
    let source = source
        .map_err(|error| Failure::Message(format!("{}: {error}", arguments.model.display())))?;
    output.write(out, |out| out.write_all(source.as_bytes()))
}
