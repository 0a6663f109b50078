//! Levenberg–Marquardt on the parameters of one law, with weights that follow its residuals.

use std::ops::Range;

use hamfit_pairs::{Forces, Form, Law, Potential, Stepping, Term};
use hamfit_solve::Budget;
use rayon::prelude::*;

use crate::solved::Solved;
use crate::survey::neighbour_distance;
use crate::weights::Weights;
use crate::windows::{Method, Trial};
use crate::{Frames, Watch};
use hamfit_core::triangle::{Rows, Triangle};

/// The parts into which the windows are grouped: for the cores, and for the scatter between them.
const MOST_PARTS: usize = 16;
/// The most times that the weights are renewed, and the most steps with each.
const MOST_ROUNDS: usize = 5;
const MOST_STEPS: usize = 25;
/// A step that would gain less than this in χ² moves no parameter by a third of its error.
const NEGLIGIBLE_GAIN: f64 = 0.1;
/// The share of χ² below which a gain is not pursued: while the weights still change, and at the end.
const ROUGH_SHARE: f64 = 1e-2;
const FINAL_SHARE: f64 = 1e-5;
/// The damping after a first failed step, the factor by which it then rises or falls, and the most failures in a row.
const FIRST_DAMPING: f64 = 1e-4;
const DAMPING_FACTOR: f64 = 10.0;
const MOST_FAILURES: usize = 4;

/// The multiply-adds that a row of the Jacobian takes, over the square of its length.
const REFLECTING: f64 = 4.0;

/// One pass over the windows.
#[derive(Clone)]
pub(crate) struct Pass {
    pub(crate) triangle: Triangle,
    /// The same for each part of the data.
    pub(crate) parts: Vec<Triangle>,
    pub(crate) windows: Vec<Solved>,
}

/// A law at its best.
#[derive(Clone)]
pub(crate) struct Fitted {
    pub(crate) law: Law,
    /// Those that its residuals call for.
    pub(crate) weights: Weights,
    pub(crate) pass: Pass,
}

impl Pass {
    /// The start of each window, after `changes` of the free parameters.
    pub(crate) fn starts(&self, changes: &[f64]) -> Vec<Vec<f64>> {
        self.windows
            .iter()
            .map(|window| window.start_after(changes))
            .collect()
    }
}

/// The data in windows, and a way to set laws against them.
#[derive(Clone)]
pub(crate) struct Fitter<'a> {
    pub(crate) frames: &'a Frames,
    pub(crate) method: Method,
    pub(crate) windows: Vec<Range<usize>>,
    pub(crate) stepping: Stepping<'a>,
    pub(crate) ignores_gross: bool,
    pub(crate) watch: &'a dyn Watch,
    pub(crate) budget: &'a Budget<'a>,
}

impl Fitter<'_> {
    /// The problem of the parameters at the places `free`, linearised at `law`. `None` if a window diverges, or the work runs out.
    pub(crate) fn pass(
        &self,
        law: &Law,
        free: &[usize],
        weights: &Weights,
        starts: &[Vec<f64>],
    ) -> Option<Pass> {
        law.check().ok()?;
        let forces = Forces::new(law, free);
        let trial = Trial {
            frames: self.frames,
            forces: &forces,
            free: free.len(),
            weights,
            stepping: self.stepping,
        };
        let count = self.windows.len().min(MOST_PARTS);
        let part = |part: usize| {
            let mut rows = Rows::new(free.len());
            let mut solved = Vec::new();
            for k in part * self.windows.len() / count..(part + 1) * self.windows.len() / count {
                let start = starts.get(k).map_or(&[][..], Vec::as_slice);
                solved.push(
                    trial
                        .solve(self.method, &self.windows[k], start, &mut rows)
                        .ok()?,
                );
            }
            Some((rows.finish(), solved))
        };
        // Every part runs even if one fails, so that the work is the same at any thread count.
        let done: Vec<Option<(Triangle, Vec<Solved>)>> =
            (0..count).into_par_iter().map(part).collect();
        self.watch.passed();
        let done: Option<Vec<_>> = done.into_iter().collect();
        let residuals: usize = done
            .iter()
            .flatten()
            .flat_map(|(_, part)| part)
            .map(|window| window.residuals.len())
            .sum();
        self.budget
            .spend(REFLECTING * (residuals * free.len().pow(2)) as f64);
        let (parts, windows): (Vec<Triangle>, Vec<Vec<Solved>>) = done?.into_iter().unzip();
        let triangle = Some(Triangle::merged(free.len(), &parts)).filter(Triangle::is_finite)?;
        Some(Pass {
            triangle,
            parts,
            windows: windows.into_iter().flatten().collect(),
        })
    }

    /// `moved`, with the coefficient of each term whose rate has changed set so that its force at the neighbours'
    /// distance is what the linear model expects. In c exp(−s r), a step in s alone would undo any step in c.
    fn along_valley(&self, law: &Law, mut moved: Law) -> Law {
        const SMALL: f64 = 1e-6;
        for (old, new) in law.potentials.iter().zip(&mut moved.potentials) {
            let Form::Formula(terms) = &mut new.form else {
                continue;
            };
            for (before, after) in old
                .terms()
                .iter()
                .zip(terms)
                .filter(|(before, after)| before.rate != after.rate)
            {
                let distance = neighbour_distance(self.frames, 1);
                let slope = |share: f64| {
                    let term = Term {
                        coefficient: 1.0,
                        rate: before.rate + share * (after.rate - before.rate),
                        shape: before.shape.clone(),
                    };
                    Potential {
                        form: Form::Formula(vec![term]),
                        cutoff: None,
                        ..old.clone()
                    }
                    .slopes(&[distance])[0]
                };
                let expected = after.coefficient * slope(0.0)
                    + before.coefficient * (slope(SMALL) - slope(0.0)) / SMALL;
                after.coefficient = expected / slope(1.0);
            }
        }
        moved
    }

    /// Takes steps until they would gain less than this `share` of χ².
    fn descend(&self, fitted: &mut Fitted, free: &[usize], share: f64) {
        let mut damping = 0.0;
        let mut failures = 0;
        for _ in 0..MOST_STEPS {
            let cost = fitted.pass.triangle.cost();
            let step = fitted.pass.triangle.step(damping);
            if step.gain < NEGLIGIBLE_GAIN + share * cost
                || failures == MOST_FAILURES
                || self.budget.is_over()
            {
                return;
            }
            let law = self.along_valley(&fitted.law, fitted.law.moved(free, &step.changes));
            let pass = self.pass(
                &law,
                free,
                &fitted.weights,
                &fitted.pass.starts(&step.changes),
            );
            if let Some(pass) = pass.filter(|pass| pass.triangle.cost() < cost) {
                fitted.law = law;
                fitted.pass = pass;
                damping /= DAMPING_FACTOR;
                failures = 0;
            } else {
                damping = FIRST_DAMPING.max(DAMPING_FACTOR * damping);
                failures += 1;
            }
        }
    }

    /// Fits the parameters of `law` at the places `free`, from these `weights` and `starts`.
    pub(crate) fn settle_only(
        &self,
        law: Law,
        free: &[usize],
        weights: &Weights,
        starts: &[Vec<f64>],
    ) -> Option<Fitted> {
        let pass = self.pass(&law, free, weights, starts)?;
        let mut fitted = Fitted {
            law,
            weights: weights.clone(),
            pass,
        };
        let renewed = |fitted: &Fitted| {
            fitted
                .weights
                .renewed(self.frames, &fitted.pass.windows, self.ignores_gross)
        };
        for _ in 0..MOST_ROUNDS {
            self.descend(&mut fitted, free, ROUGH_SHARE);
            let weights = renewed(&fitted);
            if weights.is_like(&fitted.weights) || self.budget.is_over() {
                break;
            }
            match self.pass(&fitted.law, free, &weights, &fitted.pass.starts(&[])) {
                None if self.budget.is_over() => break,
                pass => fitted.pass = pass?,
            }
            fitted.weights = weights;
        }
        self.descend(&mut fitted, free, FINAL_SHARE);
        fitted.weights = renewed(&fitted);
        Some(fitted)
    }

    /// The same for all its free parameters.
    pub(crate) fn settle(
        &self,
        law: Law,
        weights: &Weights,
        starts: &[Vec<f64>],
    ) -> Option<Fitted> {
        let free = law.free();
        self.settle_only(law, &free, weights, starts)
    }

    /// Fits `law`, which is much like that of `near`.
    pub(crate) fn settle_near(&self, law: Law, near: &Fitted) -> Option<Fitted> {
        if self.budget.is_over() {
            return None;
        }
        self.settle(law, &near.weights, &near.pass.starts(&[]))
    }
}
