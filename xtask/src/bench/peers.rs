//! The same work in hamfit, JAX and PyTorch.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use hamfit::integrators::{Stages, States};
use hamfit::{Data, Options, Recipe};
use hamfit_core::significant;
use serde::Deserialize;
use serde_json::json;
use xtask::{ITERATIONS, Path, Workload};

use super::kernels::gradient_seconds;
use super::{CASES, gradient_name, pass_seconds, run_peer, seconds};
use crate::section::Section;
use crate::{Run, workspace};

/// The case that the epoch and the long trajectory use.
const MAIN: usize = 1;
const LONG: usize = 100_000;

/// One way in which a peer did a job.
#[derive(Deserialize)]
struct Timing {
    seconds: f64,
    result: Vec<f64>,
}

type Timings = BTreeMap<String, Timing>;

fn points(states: &States) -> Vec<Vec<f64>> {
    (0..states.len()).map(|k| states.point(k)).collect()
}

fn job(task: &str, workload: &Workload, hidden: &[usize]) -> serde_json::Value {
    json!({
        "task": task, "hidden": hidden, "weights": workload.model.parameters(), "start": points(&workload.start),
        "target": points(&workload.target), "h": workload.h, "steps": workload.steps, "iterations": ITERATIONS,
    })
}

/// The fastest of the ways whose name starts with `prefix`. All must give `expected`, if there is one.
fn fastest(timings: &Timings, prefix: &str, expected: Option<&[f64]>) -> Result<(String, f64)> {
    let mut fastest = String::new();
    let mut seconds = f64::INFINITY;
    for (name, timing) in timings.iter().filter(|(name, _)| name.starts_with(prefix)) {
        if let Some(expected) = expected {
            let norm =
                |values: &mut dyn Iterator<Item = f64>| values.map(|x| x * x).sum::<f64>().sqrt();
            let gap = norm(&mut timing.result.iter().zip(expected).map(|(a, b)| a - b))
                / norm(&mut expected.iter().copied());
            let limit = if prefix == "f32" { 1e-3 } else { 1e-6 };
            ensure!(
                timing.result.len() == expected.len() && gap < limit,
                "the peer's {name} differs from hamfit by {gap:.1e}"
            );
        }
        if timing.seconds < seconds {
            fastest = name[prefix.len()..].trim().to_owned();
            seconds = timing.seconds;
        }
    }
    Ok((fastest, seconds))
}

/// The cells that set the time `ours` beside the peers' on one job.
fn compare(
    name: String,
    job: &serde_json::Value,
    ours: f64,
    expected: Option<&[f64]>,
) -> Result<Vec<String>> {
    let (jax, torch): (Timings, Timings) = (
        run_peer("jax_peer.py", job)?,
        run_peer("torch_peer.py", job)?,
    );
    let cell = |timings: &Timings, prefix: &str| {
        let (way, theirs) = fastest(timings, prefix, expected)?;
        anyhow::Ok(format!(
            "{}× ({} ms, {way})",
            significant(theirs / ours, 2),
            significant(1e3 * theirs, 3)
        ))
    };
    Ok(vec![
        name,
        significant(1e3 * ours, 3),
        cell(&jax, "f64")?,
        cell(&jax, "f32")?,
        cell(&torch, "f64")?,
    ])
}

/// An epoch of a real fit, with its shuffling and its validation.
fn epoch_seconds() -> Result<f64> {
    let mut options = Options::read(workspace().join("configs/paper.toml"))?;
    let mut recipe = Recipe::default();
    options.epochs = Some(42);
    recipe.trajectories = 40_960;
    recipe.steps = 4;
    pass_seconds(&Data::generate(&CASES[MAIN].0.parse()?, &recipe)?, &options)
}

/// Every state of one trajectory.
fn trajectory(workload: &Workload) -> Result<Vec<f64>> {
    let mut y = States::from_points(2, &workload.start.point(0));
    let mut stages = Stages::default();
    let mut path = Vec::with_capacity(2 * LONG);
    for _ in 0..LONG {
        workload
            .integrator
            .step(&workload.model.field(), &[workload.h], &mut y, &mut stages)?;
        path.extend_from_slice(y.as_slice());
    }
    Ok(path)
}

pub(crate) fn peers(_: &Run) -> Result<Section> {
    let cores = rayon::current_num_threads();
    let mut against = Vec::new();
    for (system, hidden) in CASES {
        let workload = Workload::new(system, hidden, 512, 0.1, 2)?;
        let name = gradient_name(&workload, hidden);
        let ours = gradient_seconds(&workload, Path::Fused, cores)?;
        let gradient = workload.gradient(Path::Fused)()?;
        against.push(compare(
            name,
            &job("gradient", &workload, hidden),
            ours,
            Some(&gradient),
        )?);
    }

    let (system, hidden) = CASES[MAIN];
    let all = Workload::new(system, hidden, 40_960, 0.1, 2)?;
    against.push(compare(
        "epoch of 64 batches with validation, 2-D, width 100".to_owned(),
        &job("epoch", &all, hidden),
        epoch_seconds()?,
        None,
    )?);
    let mut long = Workload::new(system, hidden, 512, 0.1, 2)?;
    long.steps = LONG;
    // Rounding errors grow along an orbit, so the peers are compared on its 100th step.
    let ours = seconds(|| trajectory(&long))?;
    let expected = trajectory(&long)?[198..200].to_vec();
    against.push(compare(
        "trajectory of 100,000 steps, 2-D, width 100".to_owned(),
        &job("trajectory", &long, hidden),
        ours,
        Some(&expected),
    )?);

    let mut section = Section::new("peers", "Speed beside JAX and PyTorch");
    section.text(format!(
        "How many times faster hamfit is, in f64 on {cores} cores. Each peer is shown at \
         its fastest; gradients and trajectories were checked to agree."
    ));
    section.table(
        "work | hamfit (ms) | JAX, f64 | JAX, f32 | PyTorch, f64",
        against,
    );
    Ok(section)
}
