//! The commands that make data, and that show, evaluate, simulate or export a model.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use super::Failure;
use super::arguments::{Eval, Export, Generate, Inspect, ReadingFlags, Report, Show, Simulate};
use super::destination::Destination;
use super::settings::named;
use crate::{Band, Columns, Content, Data, Following, Format, Model, Recipe, tidy, write_row};

pub(super) fn write_header<'a>(
    out: &mut dyn Write,
    names: impl IntoIterator<Item = &'a str>,
) -> io::Result<()> {
    let mut line = csv::Writer::from_writer(Vec::new());
    line.write_record(names.into_iter().map(crate::as_spreadsheet_text))?;
    out.write_all(&line.into_inner().map_err(|error| error.into_error())?)
}

pub(crate) fn generate(arguments: &Generate, out: &mut dyn Write) -> Result<(), Failure> {
    let output = Destination::new(
        arguments.output.as_deref(),
        Content::Trajectories,
        arguments.force,
        &[],
    )?;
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
            crate::inspect(path, &arguments.columns.over(Columns::default()))?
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

/// Says that an error is about `file`.
fn about(file: &Path) -> impl Fn(crate::Error) -> Failure + Copy {
    move |error| Failure::Message(format!("{}: {error}", file.display()))
}

pub(crate) fn eval(arguments: &Eval, out: &mut dyn Write) -> Result<(), Failure> {
    let model = Model::load(&arguments.model)?;
    let settings = named(&model, &arguments.parameter)?;
    let model = model.at(&settings).map_err(about(&arguments.model))?;
    let given: Vec<&String> = settings.iter().map(|(name, _)| name).collect();
    let points = model.read_points(&arguments.points, &given)?;
    let mut names = [model.columns(), &model.signals()].concat();
    let mut blocks = Vec::new();
    let has_energy = model.has_energy();
    let about_energy = about(if has_energy {
        &arguments.points
    } else {
        &arguments.model
    });
    let energies = (has_energy || !arguments.field)
        .then(|| points.energy())
        .transpose()
        .map_err(about_energy)?;
    if arguments.field {
        names.extend(model.columns().iter().map(|name| format!("d({name})/dt")));
        blocks.push((
            model.columns().len(),
            points.field().map_err(about(&arguments.points))?,
        ));
    }
    if arguments.uncertainty {
        names.push("H_se".to_owned());
        blocks.push((1, points.uncertainty().map_err(about(&arguments.model))?));
    }
    blocks.extend(energies.map(|energies| (1, energies)));

    let covered = points.covered();
    if let Some(first) = covered.iter().position(|&is_covered| !is_covered) {
        tracing::warn!(
            "{} of {} states lie outside the region that the data covered, the first being number {}; the model is \
             extrapolated there",
            covered.iter().filter(|&&is_covered| !is_covered).count(),
            covered.len(),
            first + 1
        );
    }
    write_header(
        out,
        names
            .iter()
            .map(String::as_str)
            .chain(has_energy.then_some("H")),
    )?;
    for (k, row) in points.rows().enumerate() {
        write_row(
            out,
            row.iter().chain(
                blocks
                    .iter()
                    .flat_map(|(width, values)| &values[k * width..][..*width]),
            ),
        )?;
    }
    Ok(())
}

fn band(arguments: &Simulate) -> Band {
    Band::of_switches(arguments.uncertainty, arguments.scatter)
}

/// Reads `file` as that of the fit of `model` was read, but for these flags.
pub(super) fn read_like(
    model: &Model,
    file: &Path,
    flags: &ReadingFlags,
    dt: Option<f64>,
) -> Result<Data, Failure> {
    let known = model.follow_columns();
    let mut given = flags.given();
    given.dt = dt;
    given.missing.extend_from_slice(&known.missing);
    Ok(Data::read(&[file], &given.over(known))?)
}

fn follow(
    model: &Model,
    file: &Path,
    arguments: &Simulate,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let data = read_like(model, file, &arguments.reading, arguments.dt)?;
    let mut following = Following::default();
    following.lead = arguments.lead.map(|lead| lead as usize);
    following.band = band(arguments);
    following.filter = arguments.filter;
    let rows = model.follow_with(&data, following)?;
    let mut names = model.followed_columns();
    let count = rows.first().map_or(0, |row| row.standard_errors.len());
    let errors: Vec<String> = names[..count]
        .iter()
        .map(|name| format!("{name}_se"))
        .collect();
    names.splice(count..count, errors);
    write_header(
        out,
        ["trajectory", "t"]
            .into_iter()
            .chain(names.iter().map(String::as_str)),
    )?;
    for row in rows {
        let (outputs, rest) = row.values.split_at(count);
        let place = [row.trajectory as f64, tidy(row.time)];
        write_row(
            out,
            place
                .iter()
                .chain(outputs)
                .chain(&row.standard_errors)
                .chain(rest),
        )?;
    }
    Ok(())
}

pub(crate) fn simulate(arguments: &Simulate, out: &mut dyn Write) -> Result<(), Failure> {
    let mut model = Model::load(&arguments.model)?;
    if arguments.no_damping {
        model = model.without_damping();
    }
    if let Some(file) = &arguments.follow {
        return follow(&model, file, arguments, out);
    }
    let about = about(&arguments.model);
    let settings = named(&model, &arguments.parameter)?;
    let model = model.at(&settings).map_err(about)?;
    let value = |name: &String| {
        settings
            .iter()
            .rfind(|(given, _)| given == name)
            .map(|(_, value)| *value)
    };
    for input in model.inputs().iter().filter(|input| value(input).is_none()) {
        tracing::info!("the input `{input}` is zero; --follow takes it from a file");
    }
    let signals = [model.parameters(), model.inputs()].concat();
    let constant: Vec<f64> = signals
        .iter()
        .map(|name| value(name).unwrap_or(0.0))
        .collect();
    let has_time = model.signals().len() > signals.len();
    let first_time = value(&"t".to_owned()).unwrap_or(0.0);
    let from = &model.whole_state(&arguments.from);
    let dt = arguments.dt.unwrap_or(f64::NAN);
    let mut names = [&["t".to_owned()], model.columns()].concat();
    // Each row is a state, followed by its standard errors if they are wanted.
    let path: Box<dyn Iterator<Item = Result<Vec<f64>, crate::Error>>> =
        if band(arguments) != Band::None {
            names.extend(model.columns().iter().map(|name| format!("{name}_se")));
            let path = match band(arguments) {
                Band::Scatter => model.simulate_with_scatter(from, dt),
                _ => model.simulate_with_uncertainty(from, dt),
            };
            let path = path.map_err(about)?;
            Box::new(path.map(|row| row.map(|row| [row.state, row.standard_errors].concat())))
        } else {
            Box::new(model.simulate(from, dt).map_err(about)?)
        };
    write_header(
        out,
        names
            .iter()
            .chain(&signals)
            .map(String::as_str)
            .chain(model.has_energy().then_some("H")),
    )?;
    let mut warned = false;
    for (n, row) in (0..=arguments.steps).zip(path) {
        let time = tidy(first_time + n as f64 * dt);
        let row = row.map_err(about)?;
        let state = &row[..from.len()];
        if !warned && !model.covers(state) {
            tracing::warn!(
                "at t = {time} the state is outside the region that the data covered; from there the forecast is \
                 extrapolated"
            );
            warned = true;
        }
        let energy = if !model.has_energy() {
            Ok(Vec::new())
        } else if has_time {
            model.at(&[("t", time)]).and_then(|now| now.energy(state))
        } else {
            model.energy(state)
        };
        write_row(
            out,
            [time]
                .iter()
                .chain(&row)
                .chain(&constant)
                .chain(&energy.map_err(about)?),
        )?;
    }
    Ok(())
}

pub(crate) fn report(arguments: &Report, out: &mut dyn Write) -> Result<(), Failure> {
    let inputs: Vec<_> = arguments.data.iter().chain([&arguments.model]).collect();
    let output = Destination::new(
        Some(&arguments.output),
        Content::Report,
        arguments.force,
        &inputs,
    )?;
    let model = Model::load(&arguments.model)?;
    let page = model.report(&Data::read(
        &arguments.data,
        &arguments.columns.over(model.data_columns()),
    )?)?;
    output.write(out, |out| out.write_all(page.as_bytes()))?;
    if output.file().is_some() {
        tracing::info!("wrote {}", arguments.output.display());
    }
    Ok(())
}

pub(crate) fn export(arguments: &Export, out: &mut dyn Write) -> Result<(), Failure> {
    let output = Destination::new(
        arguments.output.as_deref(),
        Content::Export,
        arguments.force,
        &[&arguments.model],
    )?;
    if arguments.format == Format::Fmu
        && matches!(output, Destination::Standard)
        && io::stdout().is_terminal()
    {
        return Err(Failure::Message(
            "an FMU is binary; name a file after -o".to_owned(),
        ));
    }
    let source = Model::load(&arguments.model)?.export_bytes(arguments.format);
    let source = source.map_err(about(&arguments.model))?;
    output.write(out, |out| out.write_all(&source))
}
