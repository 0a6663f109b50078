//! Levenberg–Marquardt on the parameters of one law, with weights that follow its residuals.

use std::ops::Range;

use hamfit_pairs::{Forces, Form, Law, Potential, Stepping, Term};
use hamfit_solve::{Budget, Damping, Limits, Problem, Rows, Step, Triangle, minimize};
use rayon::prelude::*;

use crate::Frames;
use crate::monitor::Monitor;
use crate::solved::Solved;
use crate::survey::neighbour_distance;
use crate::weights::Weights;
use crate::windows::{Method, Trial};

/// The parts into which the windows are grouped: for the cores, and for the scatter between them.
pub(crate) const MOST_PARTS: usize = 16;
/// The most times that the weights are renewed, and the most steps with each.
const MOST_ROUNDS: usize = 5;
const MOST_STEPS: usize = 25;
/// A step that would gain less than this in χ² moves no parameter by a third of its error.
const NEGLIGIBLE_GAIN: f64 = 0.1;
/// The share of χ² below which a gain is not pursued: while the weights still change, and at the end.
const ROUGH_SHARE: f64 = 1e-2;
const FINAL_SHARE: f64 = 1e-5;
/// The damping after an undamped step has failed, and the most steps that an iteration tries.
const FIRST_DAMPING: f64 = 1e-6;
const ATTEMPTS: i32 = 4;
/// The same for a fit that must not give up far from its minimum. They raise the damping by a factor of 1e25.
const PATIENT_ATTEMPTS: i32 = 12;

/// The multiply-adds that a row of the Jacobian takes, over the square of its length.
const REFLECTING: f64 = 4.0;

/// One pass over the windows.
#[derive(Clone)]
pub(crate) struct Pass {
    pub(crate) triangle: Triangle,
    /// The same for each part of the data.
    pub(crate) parts: Vec<Triangle>,
    pub(crate) windows: Vec<Solved>,
    /// What it began with. These make it again.
    pub(crate) weights: Weights,
    pub(crate) guesses: Vec<Vec<f64>>,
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
    pub(crate) is_patient: bool,
    pub(crate) monitor: &'a Monitor<'a>,
    pub(crate) budget: &'a Budget<'a>,
}

/// χ² of a law under fixed weights, known by the triangle of its latest pass.
struct Descent<'a, 'b> {
    fitter: &'a Fitter<'b>,
    fitted: &'a mut Fitted,
    /// The places of the parameters that move.
    free: &'a [usize],
}

impl Problem for Descent<'_, '_> {
    type Trial = (Law, Pass);

    fn cost(&self) -> f64 {
        self.fitted.pass.triangle.cost()
    }

    /// A parameter that the step would push beyond its bound is held, and the others are solved for again.
    fn solve(&mut self, lambda: f64) -> Option<Step> {
        let Fitted { law, pass, .. } = &*self.fitted;
        let values = law.parameters();
        let mut held = Vec::new();
        loop {
            let step = pass.triangle.holding(&held).step(lambda);
            let is_pressed = |&(j, [least, most]): &(usize, [f64; 2])| {
                let column = self.free.iter().position(|&own| own == j)?;
                let change = step.changes[column];
                ((values[j] <= least && change < 0.0) || (values[j] >= most && change > 0.0))
                    .then_some(column)
            };
            match law
                .bounds()
                .iter()
                .filter_map(is_pressed)
                .find(|column| !held.contains(column))
            {
                Some(column) => held.push(column),
                None => return Some(step),
            }
        }
    }

    fn try_step(&mut self, step: &Step) -> Option<(f64, Self::Trial)> {
        let Fitted { law, weights, pass } = &*self.fitted;
        let law = self
            .fitter
            .along_valley(law, law.moved(self.free, &step.changes).confined());
        let pass = self
            .fitter
            .pass(&law, self.free, weights, &pass.starts(&step.changes))?;
        Some((pass.triangle.cost(), (law, pass)))
    }

    fn accept(&mut self, (law, pass): Self::Trial) {
        self.fitted.law = law;
        self.fitted.pass = pass;
    }

    fn least_useful_damping(&self) -> f64 {
        FIRST_DAMPING
    }
}

impl Fitter<'_> {
    /// The same fitter, for laws whose parameters may be far off.
    pub(crate) fn patient(&self) -> Self {
        Self {
            is_patient: true,
            ..self.clone()
        }
    }

    /// The windows of one part of a pass.
    pub(crate) fn part(&self, part: usize) -> Range<usize> {
        let count = self.windows.len().min(MOST_PARTS);
        part * self.windows.len() / count..(part + 1) * self.windows.len() / count
    }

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
            for k in self.part(part) {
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
        self.monitor.passed();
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
            weights: weights.clone(),
            guesses: starts.to_vec(),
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
                        ..before.clone()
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
        let limits = Limits {
            absolute_gain: NEGLIGIBLE_GAIN,
            relative_gain: share,
            attempts: if self.is_patient {
                PATIENT_ATTEMPTS
            } else {
                ATTEMPTS
            },
        };
        let mut problem = Descent {
            fitter: self,
            fitted,
            free,
        };
        let termination = minimize(&mut problem, Damping::NONE, limits, MOST_STEPS, self.budget);
        tracing::trace!("the descent ended: {termination:?}");
    }

    /// Fits the parameters of `law` at the places `free`, from these `weights` and `starts`.
    pub(crate) fn settle_only(
        &self,
        law: Law,
        free: &[usize],
        weights: &Weights,
        starts: &[Vec<f64>],
    ) -> Option<Fitted> {
        let law = law.confined();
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
