//! How accurate the default fit and the formula model are, beyond the paper's experiments.

use anyhow::{Context, Result};
use hamfit::Model;
use hamfit_report::{Mark, Plot};
use rayon::prelude::*;

use crate::Run;
use crate::cell::Cell;
use crate::experiment::{Experiment, over_seeds, with_range};
use crate::measure::{Errors, volume_errors};
use crate::section::{Section, number};

pub(crate) fn pairs(run: &Run) -> Result<Section> {
    let mut rows = Vec::new();
    for seeds in Experiment::read("pairs")?.run(run)? {
        let figure = |pick: fn(Errors) -> f64| {
            with_range(over_seeds(&seeds, |seed| {
                volume_errors(&seed.system, &seed.model).map_or(f64::INFINITY, pick)
            }))
        };
        let cell = &seeds[0].cell;
        let seconds = over_seeds(&seeds, |seed| seed.outcome.seconds)[0];
        let errors = [
            figure(|errors| errors.mean / errors.deviation),
            figure(|errors| errors.rms / errors.deviation),
        ];
        rows.push(
            [
                vec![
                    cell.system.clone(),
                    cell.method.clone(),
                    cell.data.trajectories.to_string(),
                ],
                errors.to_vec(),
                vec![format!("{seconds:.0}")],
            ]
            .concat(),
        );
    }
    let mut section = Section::new("pairs", "The error in H from noiseless pairs");
    section.text(
        "Errors at 20,000 random states of the domain, relative to the standard deviation \
         of H there.",
    );
    section.table(
        "system | method | pairs | mean error | L2 error | seconds",
        rows,
    );
    Ok(section)
}

pub(crate) fn noise(run: &Run) -> Result<Section> {
    let mut experiment = Experiment::read("noise-sweep")?;
    let mut rows = Vec::new();
    let mut curves: Vec<(String, Vec<(f64, f64)>)> = Vec::new();
    for level in experiment.levels.clone() {
        experiment.data.insert("noise".to_owned(), level.into());
        for (n, seeds) in experiment.run(run)?.iter().enumerate() {
            let error = over_seeds(seeds, |seed| seed.outcome.corrected.mean);
            let method = &seeds[0].cell.method;
            rows.push(vec![level.to_string(), method.clone(), with_range(error)]);
            curves.resize(
                curves.len().max(n + 1),
                (
                    method.replace("plateau", "the paper's method, at a plateau"),
                    Vec::new(),
                ),
            );
            curves[n].1.push((level, error[0]));
        }
    }
    let plot = Plot::new(
        "Error against noise on the double well",
        "standard deviation of the noise",
        "mean error in H",
    )
    .log_y();
    let mut section = Section::new("noise", "Error against noise");
    section.table("σ | method | mean error", rows);
    section.figures([(
        "error".to_owned(),
        curves
            .into_iter()
            .enumerate()
            .fold(plot, |plot, (n, (label, points))| {
                plot.series(&label, Mark::Joined, n, points)
            }),
    )])?;
    Ok(section)
}

/// The terms of the paper's systems, as a formula prints them.
fn true_terms(system: &str) -> Result<Vec<(&'static str, f64)>> {
    let terms = match system {
        "double-well" => vec![("p1^2", 0.5), ("q1^2", -0.5), ("q1^4", 0.25)],
        "coupled-oscillator" => vec![("p1^2", 0.5), ("q1^2", 0.5), ("q1*p1", 0.5)],
        "henon-heiles" => {
            vec![
                ("p1^2", 0.5),
                ("p2^2", 0.5),
                ("q1^2", 0.5),
                ("q2^2", 0.5),
                ("q1^2*q2", 1.0),
                ("q2^3", -1.0 / 3.0),
            ]
        }
        "kepler" => vec![
            ("p1^2", 0.5),
            ("p2^2", 0.5),
            ("p3^2", 0.5),
            ("p4^2", 0.5),
            ("1/sqrt((q1 - q3)^2 + (q2 - q4)^2)", -1.0),
        ],
        _ => Vec::new(),
    };
    Some(terms)
        .filter(|terms| !terms.is_empty())
        .with_context(|| format!("the terms of {system} are not listed"))
}

/// How far a coefficient is off. That of a missing term is infinitely far.
#[derive(Clone, Copy)]
struct Miss {
    size: f64,
    standard_errors: f64,
}

/// How a formula compares with the true one.
struct Verdict {
    is_exact: bool,
    misses: Vec<Miss>,
}

fn judge(model: &Model, truth: &[(&str, f64)]) -> Verdict {
    let terms = model.terms();
    let mut misses = Vec::new();
    for &(expression, value) in truth {
        let term = terms.iter().find(|term| term.expression == expression);
        let size = term.map_or(f64::INFINITY, |term| (term.coefficient - value).abs());
        misses.push(Miss {
            size,
            standard_errors: size / term.and_then(|term| term.standard_error).unwrap_or(0.0),
        });
    }
    Verdict {
        is_exact: terms.len() == truth.len() && misses.iter().all(|miss| miss.size.is_finite()),
        misses,
    }
}

pub(crate) fn formula(run: &Run) -> Result<Section> {
    let mut experiment = Experiment::read("formula")?;
    let mut rows = Vec::new();
    for level in experiment.levels.clone() {
        experiment.data.insert("noise".to_owned(), level.into());
        let repeats = if level == 0.0 || run.quick {
            run.seeds
        } else {
            experiment.repeats
        };
        for seeds in experiment
            .cells(run)?
            .into_iter()
            .filter(|_| run.takes_next())
        {
            let cell = &seeds[0];
            let truth = true_terms(&seeds[0].system)?;
            let fit = |cell: Cell| {
                Ok(judge(
                    &hamfit::fit(&cell.generate()?, &cell.options)?,
                    &truth,
                ))
            };
            let verdicts = (0..repeats)
                .into_par_iter()
                .map(|seed| fit(cell.with_seed(seed)))
                .collect::<Result<Vec<_>>>()?;
            let errors: Vec<Miss> = verdicts
                .iter()
                .flat_map(|verdict| verdict.misses.clone())
                .collect();
            let covered = errors
                .iter()
                .filter(|error| error.standard_errors <= 1.96)
                .count() as f64
                / errors.len() as f64;
            rows.push(vec![
                cell.system.clone(),
                level.to_string(),
                format!(
                    "{} of {repeats}",
                    verdicts.iter().filter(|verdict| verdict.is_exact).count()
                ),
                number(errors.iter().map(|error| error.size).fold(0.0, f64::max)),
                if level == 0.0 {
                    String::new()
                } else {
                    format!("{:.1}%", 100.0 * covered)
                },
            ]);
        }
    }
    let mut section = Section::new("formula", "Formulas for the paper's systems");
    section.table(
        "system | σ | fits with exactly the true terms | largest error of a coefficient | \
         95% intervals that hold the truth",
        rows,
    );
    Ok(section)
}
