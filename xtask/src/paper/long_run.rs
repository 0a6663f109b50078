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
fn energy_errors(system: &System, model: &Model, method: &str, steps: usize) -> Result<Vec<(f64, f64)>> {
    let (method, mut y, mut stages) =
        (by_name(method, Solver::default())?, States::from_points(2, &START), Stages::default());
    let (energy, mut points, mut largest) = (system.value(&y)[0], Vec::<(f64, f64)>::new(), 0.0);
    for n in 1..=steps {
        if method.step(&Canonical(model.hamiltonian()), &[STEP], &mut y, &mut stages).is_err() || largest > 1.0 {
            points.push((n as f64, largest));
            break;
        }
        largest = (system.value(&y)[0] - energy).abs().max(largest);
        if n == steps || n as f64 >= points.last().map_or(0.0, |last| 1.1 * last.0) + 100.0 {
            points.push((n as f64, std::mem::take(&mut largest)));
        }
    }
    Ok(points)
}

pub(crate) fn long_run(run: &Run) -> Result<Section> {
    let result = Experiment::read("long-run")?.run(run)?.swap_remove(0).swap_remove(0);
    let mut plot = Plot::new("Energy error of the learned double well, h = 0.1", "step", "largest error in the true H")
        .log_x()
        .log_y();
    let mut rows = Vec::new();
    for (n, (method, kind)) in
        [("midpoint", "symplectic"), ("rk2", "not symplectic"), ("gauss4", "symplectic"), ("rk4", "not symplectic")]
            .into_iter()
            .enumerate()
    {
        let points = energy_errors(&result.system, &result.model, method, if run.quick { 2000 } else { 100_000 })?;
        let last = points[points.len() - 1];
        rows.push(vec![method.to_owned(), kind.to_owned(), number(points[0].1), number(last.1), last.0.to_string()]);
        plot = plot.series(&format!("{method}, {kind}"), Mark::Line, n, points);
    }
    let mut section = Section::new("long-run", "Energy over a long run");
    section.table(
        "integrator | kind | error at the start | error at the end | steps until the end or an error of 1",
        rows,
    );
    section.figures([("energy".to_owned(), plot)])?;
    Ok(section)
}
