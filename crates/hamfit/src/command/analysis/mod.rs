//! The commands that put a model to work, and their arguments. Every name here is a promise to users' scripts.

mod arguments;
mod text;

use std::io::Write;
use std::path::{Path, PathBuf};

pub(crate) use arguments::Analysis;
use arguments::{Scoring, Subject};
use hamfit_core::significant;
use serde_json::json;
use text::{linearization_text, scorecard_text, table, values, write_mixed};

use super::commands::{read_like, write_header};
use super::{Failure, settings};
use crate::{Error, Model, write_row};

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
