//! Section 5.2: learning from noisy data.

use anyhow::Result;
use hamfit::Data;
use hamfit::integrators::Hamiltonian;
use hamfit_report::{Mark, Plot};

use super::error_map;
use crate::Run;
use crate::cell::Finished;
use crate::experiment::{Experiment, over_seeds, with_range};
use crate::measure::{TestSet, errors};
use crate::section::{Section, number};

const SETS: [(TestSet, &str); 3] = [
    (TestSet::Uniform, "uniform"),
    (TestSet::Grid, "grid"),
    (TestSet::Gaussian, "Gaussian"),
];

fn training_data(result: &Finished) -> Result<Plot> {
    let mut cell = result.cell.clone();
    let d = result.system.dim() / 2;
    cell.data.trajectories = 3000 / (cell.data.steps + 1);
    let title = format!(
        "{}: {} of the training trajectories",
        cell.system, cell.data.trajectories
    );
    Ok(Plot::new(&title, "q1", "p1").series(
        "",
        Mark::Dots,
        0,
        cell.generate()?
            .rows()
            .map(|(_, _, y)| (y[0], y[d]))
            .collect(),
    ))
}

fn losses(results: &[&Finished]) -> Plot {
    let plot = Plot::new(
        &format!("{}: loss", results[0].cell.system),
        "epoch",
        "mean square error",
    )
    .log_x()
    .log_y();
    results
        .iter()
        .filter(|result| result.cell.options.optimizer.is_some())
        .enumerate()
        .fold(plot, |plot, (n, result)| {
            let history = &result.outcome.history;
            let method = &result.cell.method;
            let plot = plot.series(
                &format!("{method}, training"),
                Mark::Line,
                2 * n,
                history
                    .iter()
                    .map(|pass| (pass.pass as f64, pass.training))
                    .collect(),
            );
            let validation = history
                .iter()
                .filter_map(|pass| Some((pass.pass as f64, pass.validation?)));
            plot.series(
                &format!("{method}, validation"),
                Mark::Line,
                2 * n + 1,
                validation.collect(),
            )
        })
}

/// The true flow and the learned one, from the same states.
fn flows(result: &Finished) -> Result<[Plot; 2]> {
    let mut recipe = result.cell.recipe();
    let d = result.system.dim() / 2;
    recipe.trajectories = if d == 1 { 14 } else { 6 };
    recipe.steps = 120;
    recipe.dt = 0.05;
    recipe.noise = 0.0;
    recipe.seed = u64::MAX;
    let truth = Data::generate(&result.system, &recipe)?;
    let rows: Vec<&[f64]> = truth.rows().map(|(_, _, values)| values).collect();
    let mut plots = [
        "true flow".to_owned(),
        format!("learned flow ({})", result.cell.method),
    ]
    .map(|what| Plot::new(&format!("{}: {what}", result.cell.system), "q1", "p1"));
    for (n, path) in rows.chunks(recipe.steps + 1).enumerate() {
        let learned = result
            .model
            .simulate(path[0], recipe.dt)?
            .take(path.len())
            .map_while(Result::ok)
            .map(|y| (y[0], y[d]));
        let [true_plot, learned_plot] = plots;
        plots = [
            true_plot.series(
                "",
                Mark::Line,
                n % 6,
                path.iter().map(|y| (y[0], y[d])).collect(),
            ),
            learned_plot.series("", Mark::Line, n % 6, learned.collect()),
        ];
    }
    Ok(plots)
}

pub(crate) fn noisy(run: &Run) -> Result<Section> {
    let groups = Experiment::read("noisy")?.run(run)?;
    let mut section = Section::new("noisy", "Section 5.2: the error in H, with noise");
    let mut rows = Vec::new();
    for seeds in &groups {
        let first = &seeds[0];
        let mut row = vec![
            first.cell.system.clone(),
            first.cell.method.clone(),
            first.outcome.history.len().to_string(),
        ];
        for (set, _) in SETS {
            row.push(with_range(over_seeds(seeds, |seed| {
                errors(&seed.system, &seed.model, set).map_or(f64::INFINITY, |errors| errors.mean)
            })));
        }
        let loss = first
            .outcome
            .history
            .iter()
            .filter_map(|pass| pass.validation)
            .reduce(f64::min)
            .filter(|_| first.cell.options.optimizer.is_some());
        rows.push(
            [
                row,
                vec![
                    loss.map_or(String::new(), number),
                    format!("{:.0}", over_seeds(seeds, |seed| seed.outcome.seconds)[0]),
                ],
            ]
            .concat(),
        );
    }
    section.text(
        "Mean errors on three test sets. paper-epochs stops where the paper does, and \
         plateau is the same method trained until it stops improving.",
    );
    section.csv(
        "system,method,passes,l1_uniform,l1_grid,l1_gaussian,validation_loss,seconds",
        &rows,
    );
    section.table(
        "system | method | passes | uniform | grid | Gaussian | validation loss | seconds",
        rows,
    );

    let firsts: Vec<&Finished> = groups.iter().map(|seeds| &seeds[0]).collect();
    for results in firsts.chunk_by(|a, b| a.cell.system == b.cell.system) {
        let system = &results[0].cell.system;
        let shown = results
            .iter()
            .find(|result| result.cell.method == "plateau")
            .unwrap_or(&results[0]);
        let [true_flow, learned_flow] = flows(shown)?;
        let plots = [
            ("data", training_data(shown)?),
            ("loss", losses(results)),
            ("true-flow", true_flow),
            ("learned-flow", learned_flow),
        ];
        section.figures(plots.map(|(name, plot)| (format!("{system}-{name}"), plot)))?;
        for Finished {
            cell,
            system,
            model,
            ..
        } in results
            .iter()
            .filter(|result| result.cell.options.optimizer.is_some())
        {
            let map = |&(set, name): &(TestSet, &str)| {
                let plot = error_map(
                    &format!("{}, {}: {name} test set", cell.system, cell.method),
                    system,
                    model,
                    set,
                )?;
                Ok((
                    format!("{}-{}-{}", cell.system, cell.method, name.to_lowercase()),
                    plot,
                ))
            };
            section.figures(SETS.iter().map(map).collect::<Result<Vec<_>>>()?)?;
        }
    }
    Ok(section)
}
