//! The method of Levenberg and Marquardt.
//!
//! Near the parameters θ, the cost ‖r‖² is taken to be ‖r + J δ‖². The step δ solves (JᵀJ + λ D) δ = −Jᵀr, where D is a
//! diagonal that the problem chooses. If the true cost does not fall, λ rises and the step is solved again.

use crate::{Budget, Damping};

/// A change of the parameters.
#[derive(Debug)]
pub struct Step {
    /// The change δ of each.
    pub changes: Vec<f64>,
    /// By how much it should lower the cost.
    pub gain: f64,
}

/// A sum of squares, linearised at some parameters.
pub trait Problem {
    /// All that is known at other parameters, once they have been tried.
    type Trial;

    /// The cost at the present parameters.
    fn cost(&self) -> f64;

    /// The step for the damping `lambda`. `None` if its equations cannot be solved.
    fn solve(&mut self, lambda: f64) -> Option<Step>;

    /// The cost after the latest `step`, and the trial that gave it. `None` if it cannot be computed, as when a motion
    /// diverges.
    fn try_step(&mut self, step: &Step) -> Option<(f64, Self::Trial)>;

    /// Moves to a `trial` of lower cost.
    fn accept(&mut self, trial: Self::Trial);

    /// The least damping that shortens a step noticeably. After a failure, none below it is tried.
    fn least_useful_damping(&self) -> f64 {
        0.0
    }
}

/// When the search for a step is given up.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// No step is tried that should gain less than `absolute_gain` plus `relative_gain` times the cost.
    pub absolute_gain: f64,
    /// See `absolute_gain`.
    pub relative_gain: f64,
    /// The most steps that one iteration tries.
    pub attempts: i32,
}

/// Why no further step was taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Termination {
    /// A step would gain too little to be worth trying.
    SmallGain,
    /// No step that was tried lowered the cost.
    NoDescent,
    /// The limit on iterations was reached.
    Iterations,
    /// The work ran out, or the stop signal came.
    Interrupted,
}

/// Takes one step, and returns by how much the cost fell. `is_interrupted` is asked before each attempt.
pub fn iterate(
    problem: &mut impl Problem,
    damping: &mut Damping,
    limits: Limits,
    is_interrupted: impl Fn() -> bool,
) -> Result<f64, Termination> {
    let cost = problem.cost();
    for attempt in 0..limits.attempts {
        if is_interrupted() {
            return Err(Termination::Interrupted);
        }
        if let Some(step) = problem.solve(damping.value()) {
            // Bounds on the parameters can make the prediction negative.
            let predicted = step.gain.abs();
            if predicted < limits.absolute_gain + limits.relative_gain * cost {
                return Err(Termination::SmallGain);
            }
            if let Some((new_cost, trial)) = problem.try_step(&step)
                && new_cost < cost
            {
                damping.step_accepted((cost - new_cost) / predicted);
                problem.accept(trial);
                return Ok(cost - new_cost);
            }
        }
        damping.step_rejected(attempt);
        damping.raise_to(problem.least_useful_damping());
    }
    Err(Termination::NoDescent)
}

/// Takes up to this many `iterations`, while the `budget` lasts. The problem must be linearised anew when it accepts a trial.
pub fn minimize(
    problem: &mut impl Problem,
    mut damping: Damping,
    limits: Limits,
    iterations: usize,
    budget: &Budget<'_>,
) -> Termination {
    for _ in 0..iterations {
        if let Err(termination) = iterate(problem, &mut damping, limits, || budget.is_over()) {
            return termination;
        }
    }
    Termination::Iterations
}
