//! How soon the error of the paper's Table 1 is reached.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use hamfit::{Model, System};
use hamfit_report::{Mark, Plot, significant};
use serde_json::json;

use super::run_peer;
use crate::cell::Cell;
use crate::experiment::Experiment;
use crate::measure::{TestSet, errors, slices};
use crate::section::{Section, number};
use crate::{Run, output, program};

/// The longest that the peer is given, in seconds.
const PATIENCE: f64 = 75.0;

/// The wall time of the whole `hamfit fit` command and its error, for ever more passes.
fn ours(
    cell: &Cell,
    system: &System,
    csv: &std::path::Path,
    target: f64,
) -> Result<Vec<(f64, f64)>> {
    let hamfit = program("hamfit", "hamfit")?;
    let file = csv.with_extension("safetensors");
    let mut curve: Vec<(f64, f64)> = Vec::new();
    for passes in [1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 32, 48, 64] {
        let start = Instant::now();
        output(
            Command::new(&hamfit)
                .arg("fit")
                .arg(csv)
                .arg("-o")
                .arg(&file)
                .args(["--quiet", "--epochs", &passes.to_string()]),
        )?;
        curve.push((
            start.elapsed().as_secs_f64(),
            errors(system, &Model::load(&file)?, TestSet::Grid)?.mean,
        ));
        if curve.last().is_some_and(|&(seconds, error)| {
            error < target / 10.0 || (error < target && seconds > 2.0)
        }) {
            break;
        }
    }
    eprintln!("{}: hamfit ran {} times", cell.system, curve.len());
    Ok(curve)
}

pub(crate) fn time_to_accuracy(run: &Run) -> Result<Section> {
    let experiment = Experiment::read("table1")?;
    let folder = tempfile::tempdir()?;
    let mut rows = Vec::new();
    let mut plots = Vec::new();
    for cell in experiment
        .cells(run)?
        .iter()
        .map(|seeds| &seeds[0])
        .filter(|cell| cell.method == "learned")
    {
        let (system, csv): (System, _) = (cell.system.parse()?, folder.path().join("data.csv"));
        let target = experiment
            .published
            .get(&cell.system)
            .and_then(|methods| methods.get("modified"))
            .context("no published error")?[0];
        let sampling = [
            ("--trajectories", cell.data.trajectories as f64),
            ("--steps", cell.data.steps as f64),
            ("--dt", cell.data.dt),
        ];
        let flags = sampling
            .iter()
            .flat_map(|(flag, value)| [(*flag).to_owned(), value.to_string()]);
        output(
            Command::new(program("hamfit", "hamfit")?)
                .args(["generate", &cell.system, "-o"])
                .arg(&csv)
                .args(flags),
        )?;

        let tests: Vec<_> = slices(&system, TestSet::Grid)?
            .iter()
            .map(|slice| json!({"states": slice.states, "energies": slice.truth(&system)}))
            .collect();
        let job = json!({
            "csv": csv, "rows": cell.data.steps + 1, "h": cell.data.dt, "rate": cell.options.learning_rate, "tests": tests,
            "target": target, "patience": if run.quick { 2.0 } else { PATIENCE },
        });
        let (theirs, ours): (Vec<(f64, f64)>, _) = (
            run_peer("jax_train.py", &job)?,
            ours(cell, &system, &csv, target)?,
        );
        let reached = |curve: &[(f64, f64)]| {
            curve
                .iter()
                .find(|(_, error)| *error <= target)
                .map(|&(seconds, _)| seconds)
        };
        let end = theirs.last().map_or(0.0, |&(seconds, _)| seconds);
        let sooner = if reached(&theirs).is_some() {
            ""
        } else {
            "over "
        };
        let their_time = reached(&theirs).unwrap_or(end);
        let mine = reached(&ours).map_or(["never".to_owned(), String::new()], |time| {
            [
                significant(time, 2),
                format!("{sooner}{}×", significant(their_time / time, 2)),
            ]
        });
        rows.push(
            [
                vec![
                    cell.system.clone(),
                    number(target),
                    format!("{sooner}{}", significant(their_time, 2)),
                ],
                mine.to_vec(),
            ]
            .concat(),
        );

        let begin = ours[0].0.min(theirs[0].0);
        let plot = Plot::new(&cell.system, "seconds", "mean error in H")
            .log_x()
            .log_y();
        let plot = plot.series(
            "the paper's Table 1",
            Mark::Line,
            7,
            vec![(begin, target), (end.max(ours[ours.len() - 1].0), target)],
        );
        plots.push((
            cell.system.clone(),
            plot.series("hamfit fit", Mark::Joined, 0, ours).series(
                "the paper's method in JAX",
                Mark::Line,
                1,
                theirs,
            ),
        ));
    }
    let mut section = Section::new("time-to-accuracy", "Time to the paper's error");
    section.text(
        "Both start from the same CSV file. The time of hamfit is that of the whole \
         command; that of JAX leaves out starting Python, compiling and testing.",
    );
    section.table(
        "system | the paper's error | JAX (s) | hamfit (s) | sooner by",
        rows,
    );
    section.figures(plots)?;
    Ok(section)
}
