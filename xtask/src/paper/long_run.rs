//! The energy of a learned model over a long run, under symplectic and other methods.

use anyhow::Result;
use hamfit::integrators::{Canonical, Hamiltonian, Solver, Stages, States, by_name};
use hamfit::{Model, System};
use hamfit_report::{Mark, Plot};

use crate::Run;
use crate::experiment::Experiment;
use crate::section::{Section, number};

const STEP: f64 = 0.1;
const START: [f64; 2] = [-1.5, 0.0];

/// The largest error of the true energy in each of some intervals that grow in length. It ends
/// early if the orbit runs away.
fn energy_errors(
    system: &System,
    model: &Model,
    method: &str,
    steps: usize,
) -> Result<Vec<(f64, f64)>> {
    let method = by_name(method, Solver::default())?;
    let mut y = States::from_points(2, &START);
    let mut stages = Stages::default();
    let energy = system.value(&y)[0];
    let mut points = Vec::<(f64, f64)>::new();
    let mut largest = 0.0;
    for n in 1..=steps {
        if method
            .step(
                &Canonical(model.hamiltonian()),
                &[STEP],
                &mut y,
                &mut stages,
            )
            .is_err()
            || largest > 1.0
        {
            points.push((n as f64, largest));
            break;
        }
        largest = (system.value(&y)[0] - energy).abs().max(largest);
        if n == steps || n as f64 >= points.last().map_or(0.0, |(step, _)| 1.1 * step) + 100.0 {
            points.push((n as f64, std::mem::take(&mut largest)));
        }
    }
    Ok(points)
}

pub(crate) fn long_run(run: &Run) -> Result<Section> {
    let result = Experiment::read("long-run")?
        .run(run)?
        .swap_remove(0)
        .swap_remove(0);
    let mut plot = Plot::new(
        "Energy error of the learned double well, h = 0.1",
        "step",
        "largest error in the true H",
    )
    .log_x()
    .log_y();
    let mut rows = Vec::new();
    for (n, (method, kind)) in [
        ("midpoint", "symplectic"),
        ("rk2", "not symplectic"),
        ("gauss4", "symplectic"),
        ("rk4", "not symplectic"),
    ]
    .into_iter()
    .enumerate()
    {
        let points = energy_errors(
            &result.system,
            &result.model,
            method,
            if run.quick { 2000 } else { 100_000 },
        )?;
        let (_, first_error) = points[0];
        let (last_step, last_error) = points[points.len() - 1];
        rows.push(vec![
            method.to_owned(),
            kind.to_owned(),
            number(first_error),
            number(last_error),
            last_step.to_string(),
        ]);
        plot = plot.series(&format!("{method}, {kind}"), Mark::Line, n, points);
    }
    let mut section = Section::new("long-run", "Energy over a long run");
    section.table(
        "integrator | kind | error at the start | error at the end | steps until the \
         end or an error of 1",
        rows,
    );
    section.figures([("energy".to_owned(), plot)])?;
    Ok(section)
}
