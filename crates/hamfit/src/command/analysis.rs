//! The commands that put a model to work, and their arguments. Every name here is a promise to users' scripts.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use hamfit_assess::{pole_lines, with_error};
use hamfit_core::significant;
use serde_json::json;

use super::arguments::{ReadingFlags, finite};
use super::commands::{read_like, write_header};
use super::{Failure, settings};
use crate::{Error, Linearization, Model, Scorecard, as_spreadsheet_text, write_row};

/// The digits of a number in a table for people.
const DIGITS: usize = 6;
/// The most values along a parameter.
const MOST_VALUES: f64 = 10_000.0;

#[derive(Subcommand)]
pub(crate) enum Analysis {
    /// Print the errors of a model's forecasts of another recording
    #[command(after_help = "Example:\n  hamfit score m.safetensors test.csv --lead 50")]
    Score {
        /// The file that fit wrote
        model: PathBuf,
        /// The recording, which is read as the fit's was unless flags say otherwise
        data: PathBuf,
        #[command(flatten)]
        scoring: Scoring,
    },
    /// Set models side by side on one recording, with their odds
    #[command(
        after_help = "Example:\n  hamfit compare formula.safetensors network.safetensors test.csv"
    )]
    Compare {
        /// The files that fit wrote
        #[arg(required = true, value_name = "MODEL")]
        models: Vec<PathBuf>,
        /// The recording
        data: PathBuf,
        #[command(flatten)]
        scoring: Scoring,
    },
    /// Print A, B, C, D and the poles at an operating point
    #[command(after_help = "Example:\n  hamfit linearize m.safetensors --at 3.14159,0 --json")]
    Linearize {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        point: Point,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print the gain and the phase from each input to each measured column, as CSV
    #[command(after_help = "Example:\n  hamfit response m.safetensors --omega 1,2,5")]
    Response {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        point: Point,
        /// The frequencies, in radians per unit of time [default: 200 around the poles]
        #[arg(long, value_name = "W,..", value_delimiter = ',', allow_hyphen_values = true, value_parser = finite)]
        omega: Vec<f64>,
    },
    /// Print how each mode's frequency and decay change with amplitude, as CSV
    #[command(after_help = "Example:\n  hamfit backbone m.safetensors")]
    Backbone {
        #[command(flatten)]
        subject: Subject,
    },
    /// Print the states of rest and their stability, as CSV
    #[command(after_help = "Example:\n  hamfit equilibria m.safetensors --along u=-1:1:21")]
    Equilibria {
        #[command(flatten)]
        subject: Subject,
        /// Do so for COUNT values of a parameter or an input
        #[arg(long, value_name = "NAME=FROM:TO:COUNT", value_parser = sweep)]
        along: Option<(String, Vec<f64>)>,
    },
    /// Print a Poincaré section, as CSV
    #[command(
        after_help = "Example:\n  hamfit section m.safetensors --from 0,0.1,0.4,0 --where q1=0"
    )]
    Section {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        start: Start,
        /// The column, and the level that it rises through
        #[arg(long = "where", value_name = "NAME=X", value_parser = level)]
        plane: (String, f64),
        /// The number of crossings
        #[arg(long, value_name = "N", default_value_t = 500)]
        points: usize,
    },
    /// Print the Lyapunov exponents of an orbit, as CSV
    #[command(after_help = "Example:\n  hamfit lyapunov m.safetensors --from 1,1,20")]
    Lyapunov {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        start: Start,
        /// The time for which the orbit is followed [default: some 300 periods]
        #[arg(long, value_name = "T", allow_negative_numbers = true, value_parser = finite)]
        duration: Option<f64>,
    },
    /// Name the release or the drive to record next
    #[command(after_help = "Example:\n  hamfit suggest m.safetensors")]
    Suggest {
        #[command(flatten)]
        subject: Subject,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Subject {
    /// The file that fit wrote
    model: PathBuf,
    /// A value for each parameter of the model, and for any input
    #[arg(long, value_name = "NAME=X,..", allow_hyphen_values = true, value_parser = settings::checked)]
    parameter: Vec<String>,
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Point {
    /// The state, which a value for each input may follow [default: rest]
    #[arg(long, value_name = "X,..", value_delimiter = ',', allow_hyphen_values = true, value_parser = finite)]
    at: Option<Vec<f64>>,
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Start {
    /// The initial state
    #[arg(long, value_name = "X,..", value_delimiter = ',', allow_hyphen_values = true, required = true, value_parser = finite)]
    from: Vec<f64>,
}

#[derive(Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Scoring {
    /// The rows at the start of each run that set its state, and are not scored [default: a sixth of a period]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    lead: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// The interval between rows, for a file without times
    #[arg(long, allow_negative_numbers = true)]
    dt: Option<f64>,
    #[command(
        flatten,
        next_help_heading = "The recording (C is a header name, or a number from 1)"
    )]
    reading: ReadingFlags,
}

fn level(text: &str) -> Result<(String, f64), &'static str> {
    let (name, value) = text
        .rsplit_once('=')
        .ok_or("give a name and a number, as in q1=0")?;
    Ok((name.to_owned(), finite(value)?))
}

fn sweep(text: &str) -> Result<(String, Vec<f64>), &'static str> {
    const REMEDY: &str = "give a name, two ends and a count from 2 to 10000, as in u=-1:1:21";
    let (name, range) = text.rsplit_once('=').ok_or(REMEDY)?;
    let numbers: Vec<f64> = range.split(':').map(finite).collect::<Result<_, _>>()?;
    match numbers[..] {
        [from, to, count @ 2.0..=MOST_VALUES] if count.fract() == 0.0 => {
            let value = |k: usize| crate::tidy(from + (to - from) * k as f64 / (count - 1.0));
            Ok((name.to_owned(), (0..count as usize).map(value).collect()))
        }
        _ => Err(REMEDY),
    }
}

impl Subject {
    /// What `ask` says of the model, with its parameters and any `more` set.
    fn ask<T>(
        &self,
        more: &[(String, f64)],
        ask: impl FnOnce(&Model) -> Result<T, Error>,
    ) -> Result<(Model, T), Failure> {
        let model = Model::load(&self.model)?;
        let given = [settings::named(&model, &self.parameter)?, more.to_vec()].concat();
        let answer = model.at(&given).and_then(|model| ask(&model));
        Ok((
            model,
            answer.map_err(|error| error.within(self.model.display()))?,
        ))
    }
}

/// A row of CSV with `texts` and then `numbers`, of which those that are not known are empty.
fn write_mixed(
    out: &mut dyn Write,
    texts: &[&str],
    numbers: &[Option<f64>],
) -> Result<(), Failure> {
    let mut line = csv::Writer::from_writer(out);
    let numbers = numbers
        .iter()
        .map(|number| number.map_or(String::new(), |x| format!("{x:?}")));
    line.write_record(
        texts
            .iter()
            .map(|text| as_spreadsheet_text(text))
            .chain(numbers),
    )
    .map_err(std::io::Error::from)?;
    Ok(line.flush()?)
}

/// `rows` with their columns lined up.
fn table(rows: &[Vec<String>]) -> String {
    let width = |j: usize| {
        rows.iter()
            .map(|row| row[j].chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        let cells: String = row
            .iter()
            .enumerate()
            .map(|(j, cell)| format!("  {cell:0$}", width(j)))
            .collect();
        cells.trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

fn values(names: &[String], values: &[f64]) -> String {
    let pairs = names
        .iter()
        .zip(values)
        .map(|(name, value)| format!("{name} = {}", significant(*value, DIGITS)));
    pairs.collect::<Vec<_>>().join(", ")
}

fn linearization_text(linear: &Linearization) -> String {
    let Linearization {
        state,
        inputs,
        outputs,
        ..
    } = linear;
    let names = [&state[..], inputs].concat();
    let mut text = format!(
        "dx/dt = A x + B u and y = C x + D u, about {}\n",
        values(&names, &[&linear.at[..], &linear.inputs_at].concat())
    );
    let matrices = [
        ("A", &linear.a, state, state),
        ("B", &linear.b, state, inputs),
        ("C", &linear.c, outputs, state),
        ("D", &linear.d, outputs, inputs),
    ];
    for (k, (name, matrix, rows, columns)) in matrices
        .into_iter()
        .enumerate()
        .filter(|(_, own)| !own.3.is_empty())
    {
        let mut cells = vec![[&[name.to_owned()], &columns[..]].concat()];
        for (i, row) in matrix.iter().enumerate() {
            let error = |j: usize| {
                linear
                    .standard_errors
                    .as_ref()
                    .map(|errors| errors[k][i][j])
            };
            let entries = row
                .iter()
                .enumerate()
                .map(|(j, value)| with_error(*value, error(j)));
            cells.push(std::iter::once(rows[i].clone()).chain(entries).collect());
        }
        text += &format!("\n{}", table(&cells));
    }
    text += &format!("\n{}", pole_lines(&linear.poles));
    linear
        .notes
        .iter()
        .fold(text, |text, note| text + note + "\n")
}

fn scorecard_text(card: &Scorecard) -> String {
    let mut rows = vec![
        hamfit_assess::SCORE_HEADER[..4]
            .iter()
            .map(|&name| name.to_owned())
            .collect::<Vec<_>>(),
    ];
    rows.extend(
        hamfit_assess::shown_scores(&card.scores)
            .into_iter()
            .map(|score| hamfit_assess::score_cells(score)[..4].to_vec()),
    );
    let text = format!(
        "Free runs over {} rows, after a lead of {} in each run (root mean square):\n{}",
        card.rows,
        card.lead,
        table(&rows)
    );
    card.notes
        .iter()
        .fold(text, |text, note| text + note + "\n")
}

fn compare(
    paths: &[PathBuf],
    data: &Path,
    scoring: &Scoring,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let mut entries = Vec::new();
    for path in paths {
        let model = Model::load(path)?;
        let data = read_like(&model, data, &scoring.reading, scoring.dt)?;
        entries.push((model, data));
    }
    let entries: Vec<_> = entries.iter().map(|(model, data)| (model, data)).collect();
    let cards = crate::compare(&entries, scoring.lead.map(|lead| lead as usize))?;
    if scoring.json {
        let mut models = json!(cards);
        for (k, path) in paths.iter().enumerate() {
            models[k]["model"] = json!(path.display().to_string());
        }
        return Ok(writeln!(out, "{:#}", json!({ "models": models }))?);
    }
    let mut rows = vec![
        ["model", "odds", "error of a free run"]
            .map(str::to_owned)
            .to_vec(),
    ];
    let mut notes: Vec<&String> = Vec::new();
    for (path, card) in paths.iter().zip(&cards) {
        let shown = hamfit_assess::shown_scores(&card.scores).into_iter();
        let errors: Vec<String> = shown
            .map(|score| format!("{} {}", score.column, significant(score.error, 3)))
            .collect();
        let odds = card
            .odds
            .map_or("-".to_owned(), |odds| significant(odds, 2));
        rows.push(vec![
            path.display().to_string(),
            odds,
            if errors.is_empty() {
                "diverges".to_owned()
            } else {
                errors.join(", ")
            },
        ]);
        notes.extend(card.notes.last().filter(|note| !notes.contains(note)));
    }
    write!(out, "{}", table(&rows))?;
    notes
        .iter()
        .try_for_each(|note| Ok(writeln!(out, "{note}")?))
}

fn equilibria(
    subject: &Subject,
    along: Option<&(String, Vec<f64>)>,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let each = |(name, values): &(String, Vec<f64>)| {
        values
            .iter()
            .map(|&value| vec![(name.clone(), value)])
            .collect()
    };
    let settings: Vec<Vec<(String, f64)>> = along.map_or(vec![Vec::new()], each);
    for (n, setting) in settings.iter().enumerate() {
        let (model, found) = subject.ask(setting, Model::equilibria)?;
        if n == 0 {
            let errors: Vec<String> = model
                .columns()
                .iter()
                .map(|name| format!("{name}_se"))
                .collect();
            let names = setting
                .iter()
                .map(|(name, _)| name)
                .chain(model.columns())
                .chain(&errors);
            write_header(
                out,
                names
                    .map(String::as_str)
                    .chain(["stable", "growth", "growth_se"]),
            )?;
        }
        if found.is_empty() && along.is_none() {
            tracing::warn!("the model has no rest within the range of its data");
        }
        for rest in found {
            let fastest = rest.poles.iter().max_by(|a, b| a.real.total_cmp(&b.real));
            let mut row: Vec<Option<f64>> = setting
                .iter()
                .map(|(_, value)| *value)
                .chain(rest.state)
                .map(Some)
                .collect();
            row.extend(rest.standard_errors);
            row.extend([
                Some(f64::from(rest.is_stable)),
                fastest.map(|pole| pole.real),
                fastest.and_then(|pole| pole.real_error),
            ]);
            write_mixed(out, &[], &row)?;
        }
    }
    Ok(())
}

pub(crate) fn run(command: &Analysis, out: &mut dyn Write) -> Result<(), Failure> {
    match command {
        Analysis::Score {
            model,
            data,
            scoring,
        } => {
            let model = Model::load(model)?;
            let card = model.score(
                &read_like(&model, data, &scoring.reading, scoring.dt)?,
                scoring.lead.map(|lead| lead as usize),
            )?;
            write!(
                out,
                "{}",
                if scoring.json {
                    format!("{:#}\n", json!(card))
                } else {
                    scorecard_text(&card)
                }
            )?;
        }
        Analysis::Compare {
            models,
            data,
            scoring,
        } => compare(models, data, scoring, out)?,
        Analysis::Linearize {
            subject,
            point,
            json,
        } => {
            let (_, linear) = subject.ask(&[], |model| model.linearize(point.at.as_deref()))?;
            write!(
                out,
                "{}",
                if *json {
                    format!("{:#}\n", json!(linear))
                } else {
                    linearization_text(&linear)
                }
            )?;
        }
        Analysis::Response {
            subject,
            point,
            omega,
        } => {
            let (_, gains) =
                subject.ask(&[], |model| model.response(point.at.as_deref(), omega))?;
            write_header(
                out,
                [
                    "input", "output", "omega", "gain", "phase", "gain_se", "phase_se",
                ],
            )?;
            for own in gains {
                write_mixed(
                    out,
                    &[&own.input, &own.output],
                    &[
                        Some(own.omega),
                        Some(own.gain),
                        Some(own.phase),
                        own.gain_error,
                        own.phase_error,
                    ],
                )?;
            }
        }
        Analysis::Backbone { subject } => {
            let (_, swings) = subject.ask(&[], Model::backbone)?;
            write_header(
                out,
                [
                    "mode",
                    "column",
                    "amplitude",
                    "omega",
                    "decay",
                    "omega_se",
                    "decay_se",
                ],
            )?;
            for own in swings {
                let numbers = [
                    Some(own.amplitude),
                    Some(own.omega),
                    Some(own.decay),
                    own.omega_error,
                    own.decay_error,
                ];
                write_mixed(out, &[&own.mode.to_string(), &own.column], &numbers)?;
            }
        }
        Analysis::Equilibria { subject, along } => equilibria(subject, along.as_ref(), out)?,
        Analysis::Section {
            subject,
            start,
            plane,
            points,
        } => {
            let (model, crossings) = subject.ask(&[], |model| {
                model.section(&start.from, &plane.0, plane.1, *points)
            })?;
            write_header(
                out,
                ["t"]
                    .into_iter()
                    .chain(model.columns().iter().map(String::as_str)),
            )?;
            for (time, state) in crossings {
                write_row(out, [time].iter().chain(&state))?;
            }
        }
        Analysis::Lyapunov {
            subject,
            start,
            duration,
        } => {
            let (_, exponents) =
                subject.ask(&[], |model| model.lyapunov(&start.from, *duration))?;
            write_header(out, ["exponent", "exponent_se"])?;
            for own in exponents {
                write_row(out, &[own.value, own.standard_error])?;
            }
        }
        Analysis::Suggest { subject, json } => {
            let (model, next) = subject.ask(&[], Model::suggest)?;
            if *json {
                return Ok(writeln!(out, "{:#}", json!(next))?);
            }
            let start = values(model.columns(), &next.start);
            match &next.input {
                Some(input) => writeln!(
                    out,
                    "Start at rest, at {start}. Drive `{input}` with a sine of amplitude {} and ω = {}.",
                    significant(next.amplitude, 3),
                    significant(next.omega, 3)
                )?,
                None => writeln!(out, "Release the system from {start}.")?,
            }
            writeln!(
                out,
                "Over three periods, the model is unsure of that motion by {} times the noise, and of a typical one by {} times.",
                significant(next.surprise, 2),
                significant(next.usual_surprise, 2)
            )?;
        }
    }
    Ok(())
}
