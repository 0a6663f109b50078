//! How well the data fix the motion from starts that they do not hold.
//!
//! A law is used for other motions than the recorded ones. So it is run for a period from states in which each coordinate ranges as in
//! the data, but independently of the others.

use hamfit_core::{Stages, States, Stepper, short_way};
use hamfit_prepare::{median, spread_out};

use super::Case;
use crate::Assessable;

/// The starts. A few of them may escape or be chaotic, so the median counts.
const STARTS: usize = 15;
/// The times in a period at which motions are compared.
const LOOKS: usize = 12;

/// The observed states of one motion, from its start on.
type Path = Vec<Vec<f64>>;

/// The free motions of a fit's model.
pub(super) struct NewStarts<'a, M> {
    case: &'a Case<'a, M>,
    /// The steps between two looks, and their length.
    steps: usize,
    step: f64,
    paths: Vec<Path>,
}

impl<'a, M: Assessable> NewStarts<'a, M> {
    pub(super) fn new(case: &'a Case<'a, M>) -> Self {
        // An unstable law is judged over no more than its forecasts span.
        let horizon = match case.growth_rate {
            Some(_) => case.assessment.horizon,
            None => case.recording.period(),
        };
        let between = horizon / LOOKS as f64;
        let steps = (between / case.outcome.step).ceil().max(1.0) as usize;
        let mut own = Self {
            case,
            steps,
            step: between / steps as f64,
            paths: Vec::new(),
        };
        let model = &case.outcome.model;
        let states = case
            .coverage
            .mixed_states()
            .leading(model.coordinates().dim());
        let starts: Vec<Vec<f64>> = (0..states.len()).map(|k| states.point(k)).collect();
        let paths = spread_out(&starts, STARTS).into_iter();
        own.paths = paths.filter_map(|start| own.path(model, start)).collect();
        own
    }

    /// The motion of `model` from the observed state `start`. `None` if its flow fails.
    fn path(&self, model: &M, start: Vec<f64>) -> Option<Path> {
        let dim = start.len();
        let integrator = self.case.integrator;
        let stepper = Stepper {
            field: &*model.flow(),
            integrator,
            forcing: None,
        };
        let first = model.canonical(&States::from_points(dim, &start));
        let mut y = States::default();
        y.set_stacked(&first.leading(dim), integrator.properties().copies);
        let mut stages = Stages::default();
        let mut path = vec![start];
        for _ in 0..LOOKS {
            for _ in 0..self.steps {
                stepper.step(&[self.step], &mut y, &mut stages).ok()?;
            }
            path.push(model.observed(&y.leading(dim)).point(0)[..dim].to_vec());
        }
        Some(path)
    }

    /// The size of `errors`, which has one for each entry of `path`, as a share of its motion.
    fn share(&self, path: &Path, errors: &Path) -> f64 {
        let spreads = self.case.outcome.model.spreads();
        let is_measured = |&i: &usize| !self.case.recording.series.is_hidden(i);
        let (mut error, mut motion) = (0.0, f64::MIN_POSITIVE);
        for i in (0..path[0].len()).filter(is_measured) {
            for (state, errors) in path.iter().zip(errors) {
                error += (errors[i] / spreads[i]).powi(2);
                motion += ((state[i] - path[0][i]) / spreads[i]).powi(2) / 2.0;
            }
        }
        (error / motion).sqrt()
    }

    /// The share of the motion by which that of `other` typically differs.
    pub(super) fn difference(&self, other: &M) -> f64 {
        let share = |path: &Path| {
            let mut gaps = self.path(other, path[0].clone())?;
            for (gaps, own) in gaps.iter_mut().zip(path) {
                for (i, gap) in gaps.iter_mut().enumerate() {
                    *gap = short_way(*gap - own[i], other.coordinates().turn(i));
                }
            }
            Some(self.share(path, &gaps))
        };
        median(self.paths.iter().filter_map(share).collect()).unwrap_or(0.0)
    }
}
