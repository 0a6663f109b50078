//! Inputs that act late, and inputs that answer the motion.

use hamfit_core::{States, percent, significant};
use hamfit_solve::Regression;

use super::jumps::{Jump, Jumps};
use super::statistics::{MUCH, SIGNIFICANT, powers};
use super::{Case, Finding};
use crate::{Assessable, Grade};

/// The share of its size by which an input or a state is moved, for a derivative.
const NUDGE: f64 = 1e-6;
/// A delay below this many time scales turns a force by a degree or less.
const NEGLIGIBLE: f64 = 0.02;

/// An input that is feedback: it answers the noise, or it holds a plant that is unstable.
pub(super) fn feedback(case: &Case<'_, impl Assessable>) -> Option<Finding> {
    let inputs = &case.outcome.model.coordinates().signals.inputs;
    let misfit = case.outcome.misfit.as_ref()?;
    // Chaos under a drive is unstable too, but its model has a rest that is stable.
    let holds_plant = case.growth_rate.is_some() && case.outcome.model.lacks_modes(case.coverage);
    let name = inputs.get(misfit.answering_input.or(holds_plant.then_some(0))?)?;
    let text = match case.growth_rate {
        Some(rate) => format!(
            "The input `{name}` is feedback that holds an unstable plant: without it, errors grow by a factor of e in a time \
             of {}. So the model is judged by short forecasts. To follow a recording, use --filter.",
            significant(rate.recip(), 2)
        ),
        None => format!(
            "The input `{name}` is feedback: it answers the noise in the motion. The model is the plant without it."
        ),
    };
    Some(Finding {
        text,
        ceiling: Grade::Good,
    })
}

/// The mean change in the rate of output `i` that a unit of `signal` makes, at `states`.
fn gain(case: &Case<'_, impl Assessable>, states: &States, signal: usize, i: usize) -> f64 {
    let model = &case.outcome.model;
    let dim = model.coordinates().dim();
    let (low, high) = case.coverage.range(dim + signal);
    let nudge = NUDGE * (high - low);
    let mut nudged = states.clone();
    for value in nudged.row_mut(dim + signal) {
        *value += nudge;
    }
    let [mut before, mut after] = [States::default(), States::default()];
    model.flow().eval(states, &mut before);
    model.flow().eval(&nudged, &mut after);
    // The further force acts for a time scale.
    let time = case.recording.time_scale();
    let mut pushed = states.clone();
    for j in 0..dim {
        for (k, value) in pushed.row_mut(j).iter_mut().enumerate() {
            *value += time * (after.row(j)[k] - before.row(j)[k]);
        }
    }
    let sum = |states: &States| model.observed(states).row(i).iter().sum::<f64>();
    (sum(&pushed) - sum(states)) / (states.len() as f64 * time * nudge)
}

/// An input that acts late by τ. The model then lacks −τ times its force's rate of change.
///
/// That force would leave a pattern. Without one, the jumps only show that a short window cannot tell a hidden state from the input.
pub(super) fn delay(case: &Case<'_, impl Assessable>, jumps: &Jumps) -> Option<Finding> {
    if case.outcome.misfit.as_ref().is_some_and(|own| own.is_white) {
        return None;
    }
    let model = &case.outcome.model;
    let signals = &model.coordinates().signals;
    let series = &case.recording.series;
    let all: Vec<&Jump> = jumps.0.iter().collect();
    let (d, dim) = (model.coordinates().d(), model.coordinates().dim());
    // The mean of a signal over the windows on either side of a jump.
    let halves = |jump: &Jump, signal: usize| {
        [jump.rows.start..jump.row + 1, jump.row..jump.rows.end].map(|rows| {
            let count = rows.len() as f64;
            rows.map(|n| series.signals(n)[signal]).sum::<f64>() / count
        })
    };
    let mut best: Option<(f64, f64, &String)> = None;
    for (signal, name) in (signals.parameters.len()..).zip(&signals.inputs) {
        let means: Vec<[f64; 2]> = all.iter().map(|jump| halves(jump, signal)).collect();
        let mut columns = powers(case, &all, 0..dim, 1);
        columns.push(means.iter().map(|[before, after]| before + after).collect());
        let mut with_change = columns.clone();
        with_change.push(means.iter().map(|[before, after]| after - before).collect());
        let freedom = all.len() as f64 - with_change.len() as f64;
        let impulses = |i: usize| {
            all.iter()
                .map(|jump| jump.size(case, i))
                .collect::<Vec<_>>()
        };
        let whole: f64 = (d..dim)
            .map(|i| Regression::new(&columns, &impulses(i)).squares())
            .sum();
        for i in d..dim {
            let impulses = impulses(i);
            let before = Regression::new(&columns, &impulses).squares();
            let after = Regression::new(&with_change, &impulses);
            let share = (before - after.squares()) / whole;
            if share > MUCH
                && freedom * (before / after.squares()).ln() > SIGNIFICANT
                && best.is_none_or(|(most, ..)| share > most)
            {
                let slope = after.coefficients[columns.len()] * model.spreads()[i];
                let states = jumps.canonical(case, |jump| &jump.after);
                best = Some((share, -slope / gain(case, &states, signal, i), name));
            }
        }
    }
    let (share, delay, name) = best.filter(|(_, delay, _)| {
        delay.is_finite() && delay.abs() > NEGLIGIBLE * case.recording.time_scale()
    })?;
    let (when, remedy) = if delay > 0.0 {
        (
            "late, or through a lag",
            "Give it a constant in `delays`, or write the lag in `rates`",
        )
    } else {
        ("early", "Move its column to earlier rows")
    };
    let text = format!(
        "The input `{name}` acts {when}: a delay of about {} ({} rows) explains {} of the force that the model lacks. \
         {remedy}, and fit again.",
        significant(delay.abs(), 2),
        significant(delay.abs() / case.recording.interval(), 2),
        percent(share)
    );
    Some(Finding {
        text,
        ceiling: Grade::Fair,
    })
}
