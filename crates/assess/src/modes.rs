//! The normal modes: small swings about rest.

use std::f64::consts::{SQRT_2, TAU};
use std::ops::Range;

use faer::Mat;
use hamfit_core::{Hamiltonian, States, VectorField};
use hamfit_model::{Corrected, Coverage, Model, Precision};
use hamfit_solve::newton;

use crate::CorrectedField;

/// Rest is sought from this many states of the data, those of the lowest potential first.
const STARTS: usize = 4;
/// It must lie within this many spreads of the data's range, or the model says nothing about it.
const NEAR: f64 = 0.5;
/// A rate below this share of the fastest is that of free motion, blurred by rounding.
const STILL: f64 = 1e-6;
/// The phases of a swing over which the work of a friction is averaged.
const PHASES: usize = 64;
/// The change of a parameter of order one by which derivatives are taken.
const NUDGE: f64 = 1e-6;
/// Errors need the modes anew for each parameter. They are left out if the parameters times the
/// cube of the dimension exceed this, which takes seconds.
const MOST_WORK: usize = 100_000_000;

/// A small swing about rest: exp(−`decay` t) cos(`omega` t).
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Mode {
    /// Its frequency, in radians per unit of time.
    pub omega: f64,
    /// The standard error of that, if the fit gave one.
    pub omega_error: Option<f64>,
    /// The rate at which its amplitude decays. Dry friction and drag count as the viscous friction
    /// that takes as much energy at the data's typical speed.
    pub decay: f64,
    /// The standard error of that, likewise.
    pub decay_error: Option<f64>,
}

/// ∂f/∂y at the one state `y`, in units of the scales.
fn jacobian(field: &dyn VectorField, y: &States) -> Mat<f64> {
    let mut entries = States::default();
    field.jacobian(y, &mut entries);
    Mat::from_fn(y.dim(), y.dim(), |i, j| {
        entries.row(i * y.dim() + j)[0] * field.scale(j) / field.scale(i)
    })
}

/// The state near `start` at which nothing moves.
fn rest(field: &dyn VectorField, start: &States, time_scale: f64) -> Option<States> {
    let dim = start.dim();
    let linearized = |y: &[f64]| {
        let y = States::from_points(dim, y);
        let mut rate = States::default();
        field.eval(&y, &mut rate);
        let target = (0..dim).map(|i| -rate.row(i)[0] / field.scale(i));
        let matrix = jacobian(field, &y);
        let columns = (0..dim).map(|j| matrix.col_as_slice(j).to_vec());
        (target.collect(), columns.collect())
    };
    let free: Vec<(usize, f64)> = (0..dim).map(|i| (i, field.scale(i))).collect();
    let (y, left) = newton(&start.point(0), &free, linearized)?;
    (left * time_scale < STILL).then(|| States::from_points(dim, &y))
}

/// The modes of dy/dt = `matrix` y, slowest first. `None` unless it is stable.
fn modes_of(matrix: &Mat<f64>, is_damped: bool) -> Option<Vec<Mode>> {
    let rates = hamfit_solve::eigenvalues(matrix)?;
    let least = STILL * rates.iter().map(|rate| rate.norm()).fold(0.0, f64::max);
    if rates.iter().any(|rate| rate.re > least) {
        return None;
    }
    let mut modes = Vec::new();
    for rate in rates.iter().filter(|rate| rate.im > least) {
        let decay = if is_damped { (-rate.re).max(0.0) } else { 0.0 };
        modes.push(Mode {
            omega: rate.im,
            omega_error: None,
            decay,
            decay_error: None,
        });
    }
    modes.sort_by(|a, b| a.omega.total_cmp(&b.omega));
    Some(modes)
}

/// The describing function of the friction by which `field` differs from `plain`, about the rest `y`. For a swing of one of
/// the `momenta`, p = A sin t at its typical size, the linear force that takes as much energy has the slope 2 ⟨f sin t⟩/A.
fn describing_function(
    field: &dyn VectorField,
    plain: &dyn VectorField,
    y: &States,
    momenta: Range<usize>,
) -> Mat<f64> {
    let sine = |k: usize| (TAU * (k as f64 + 0.5) / PHASES as f64).sin();
    let mut matrix = Mat::zeros(y.dim(), y.dim());
    for j in momenta {
        let swing = |i: usize, k: usize| f64::from(i == j) * SQRT_2 * field.scale(j) * sine(k);
        let states = States::from_fn(y.dim(), PHASES, |i, k| y.row(i)[0] + swing(i, k));
        let [mut with, mut without] = [States::default(), States::default()];
        field.eval(&states, &mut with);
        plain.eval(&states, &mut without);
        for i in 0..y.dim() {
            let work = |k: usize| (with.row(i)[k] - without.row(i)[k]) * sine(k);
            let mean = (0..PHASES).map(work).sum::<f64>() / PHASES as f64;
            matrix[(i, j)] = SQRT_2 * mean / field.scale(i);
        }
    }
    matrix
}

/// The swings of `model` about the rest near `start`, with its friction taken as viscous, and that rest. `None` unless it is stable.
fn swings_of(model: &Model, correction: Corrected, start: &States) -> Option<(Vec<Mode>, States)> {
    let model = &model.with_viscous_friction(1.0);
    let is_damped = !model.coordinates().is_mechanical()
        || model.has_written_forces()
        || !model.friction(1.0, None).is_empty();
    let field = &CorrectedField { model, correction };
    let Some(model) = &model.without_found_friction() else {
        let y = rest(field, start, model.scaling().time)?;
        return Some((modes_of(&jacobian(field, &y), is_damped)?, y));
    };
    let plain = &CorrectedField { model, correction };
    let y = rest(plain, start, model.scaling().time)?;
    let d = model.coordinates().d();
    let matrix = jacobian(plain, &y) + describing_function(field, plain, &y, d..2 * d);
    Some((modes_of(&matrix, true)?, y))
}

/// The canonical states of the data with the motion taken out, the lowest in energy first.
pub(crate) fn starts(model: &Model, coverage: &Coverage) -> Vec<States> {
    let d = model.coordinates().d();
    let marks = coverage.landmarks();
    let still = States::from_fn(model.dim(), marks.len(), |i, k| {
        if !(d..2 * d).contains(&i) {
            marks.row(i)[k]
        } else {
            model.scaling().center[i]
        }
    });
    let still = model.canonical(&still);
    let mut energies = model.value(&still);
    // Without an energy, the slowest come first.
    if d == 0 {
        let mut rates = States::default();
        model.field().eval(&still, &mut rates);
        let speed = |k: usize| {
            (0..rates.dim())
                .map(|i| (rates.row(i)[k] / model.scale(i)).powi(2))
                .sum()
        };
        energies = (0..still.len()).map(speed).collect();
    }
    let mut order: Vec<usize> = (0..still.len())
        .filter(|&k| energies[k].is_finite())
        .collect();
    order.sort_by(|&a, &b| energies[a].total_cmp(&energies[b]));
    order
        .iter()
        .take(STARTS)
        .map(|&k| States::from_points(model.dim(), &still.point(k)))
        .collect()
}

/// The modes about the lowest stable rest within the data, slowest first. Orbits have none.
pub(crate) fn modes(
    model: &Model,
    correction: Corrected,
    coverage: &Coverage,
    precision: Option<&Precision>,
) -> Vec<Mode> {
    let is_covered = |y: &States| {
        let coordinates = model.coordinates();
        (0..coordinates.d())
            .chain(coordinates.first_order_states())
            .all(|i| {
                let (low, high) = coverage.range(i);
                let margin = NEAR * model.scaling().spread[i];
                (low - margin..=high + margin).contains(&y.row(i)[0])
            })
    };
    let mut found = starts(model, coverage)
        .into_iter()
        .filter_map(|start| swings_of(model, correction, &start));
    let Some((mut modes, rest)) = found.find(|(_, rest)| is_covered(rest)) else {
        return Vec::new();
    };
    let count = model.parameters().len();
    let Some(precision) = precision.filter(|_| count * model.dim().pow(3) <= MOST_WORK) else {
        return modes;
    };

    let numbers = |modes: &[Mode]| -> Vec<f64> {
        modes
            .iter()
            .flat_map(|own| [own.omega, own.decay])
            .collect()
    };
    let moved = |j: usize, change: f64| {
        let swings = swings_of(&model.nudged(j, change), correction, &rest);
        swings.map_or(Vec::new(), |(modes, _)| numbers(&modes))
    };
    let errors = precision.errors(precision.slopes(&numbers(&modes), &|_| [0.0, NUDGE], &moved));
    for (mode, errors) in modes.iter_mut().zip(errors.chunks(2)) {
        mode.omega_error = Some(errors[0]).filter(|error| !error.is_nan());
        mode.decay_error = Some(errors[1]).filter(|error| !error.is_nan());
    }
    modes
}
