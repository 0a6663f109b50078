//! One pass over the rows of a tile, which gives each row's residuals and their derivatives by θ and by the start.

use hamfit_adjoint::{Flow, Sensitivity, Steps};
use hamfit_core::{Dynamics, Integrator, ParameterSink, States, StepError, combine};

use super::Tile;
use super::filter::{Update, take_jump};
use super::warm::WarmStarts;
use crate::Source;
use crate::covariance::{Covariance, Interval, readings};
use crate::matrices::Matrices;

/// The motion so far. Its memory is reused from tile to tile.
#[derive(Default)]
pub(super) struct Pass {
    sensitivity: Sensitivity,
    /// The parameters that it has derivatives by: all or none.
    count: usize,
    /// The derivatives of the last outputs. Those of the others are the state's.
    observed: Vec<States>,
    jacobian: States,
    covariance: Covariance,
    /// As the filter's `change`, for the values and for their derivatives.
    change: Matrices,
    change_slopes: Matrices,
    /// The slopes of the stages in all steps so far, if they are to be kept.
    pub(super) stage_slopes: Option<Vec<f64>>,
}

impl Pass {
    /// The derivatives of the residual of output `i` of the `width`, in the last row.
    pub(super) fn slopes(&self, i: usize, width: usize) -> &States {
        i.checked_sub(width - self.observed.len())
            .map_or_else(|| self.sensitivity.row(i), |i| &self.observed[i])
    }

    /// Whether the outputs are the state itself.
    pub(super) fn is_direct(&self) -> bool {
        self.observed.is_empty()
    }

    /// Works out the derivatives of the outputs at the state `y`.
    fn observe(&mut self, model: &dyn Dynamics, y: &States) {
        let Some(readout) = model.reading() else {
            self.observed.clear();
            return;
        };
        let count = self.count;
        let dim = model.coordinates().dim();
        let positions = model.coordinates().d();
        readout.jacobian(y, &mut self.jacobian);
        let width = self.jacobian.dim() / dim;
        self.observed
            .resize_with(width - positions, States::default);
        combine(
            &mut self.observed,
            &self.jacobian.trailing(positions * dim),
            self.sensitivity.rows(dim),
        );
        for (i, slopes) in (positions..).zip(&mut self.observed).filter(|_| count > 0) {
            let unit = States::from_fn(width, y.len(), |j, _| f64::from(i == j));
            readout.pull_back(
                y,
                &unit,
                ParameterSink::PerSample(&mut slopes.as_mut_slice()[..count * y.len()]),
            );
        }
    }

    /// Turns `residual` and its derivatives into innovations, and corrects the state. Returns the jump of its `dim` entries.
    fn correct(&mut self, update: &Update, residual: &mut States, dim: usize) -> States {
        let width = residual.dim();
        let lanes = residual.len();
        let mut errors = Matrices::new(1, std::mem::take(residual));
        update.innovate(&mut errors, &mut self.change);
        *residual = errors.into_entries();

        let columns = self.count + dim;
        let mut slopes = Matrices::zeros(width, columns, lanes);
        for i in 0..width {
            slopes
                .row_mut(i)
                .copy_from_slice(self.slopes(i, width).as_slice());
        }
        update.innovate(&mut slopes, &mut self.change_slopes);
        self.observed.resize_with(width, States::default);
        for (i, observed) in self.observed.iter_mut().enumerate() {
            observed.reshape(columns, lanes);
            observed.as_mut_slice().copy_from_slice(slopes.row(i));
        }

        let mut jump = States::zeros(dim, lanes);
        take_jump(&mut self.change, dim, |j, own| {
            jump.row_mut(j).copy_from_slice(own)
        });
        take_jump(&mut self.change_slopes, dim, |j, slopes| {
            self.sensitivity.shift(j, dim, jump.row(j), slopes);
        });
        self.sensitivity.mark(dim);
        jump
    }
}

impl Tile {
    /// Puts `pass` at the start, with or without derivatives by θ.
    pub(super) fn begin_pass(
        &mut self,
        pass: &mut Pass,
        model: &dyn Dynamics,
        flow: Flow<'_>,
        with_parameters: bool,
    ) {
        let dim = self.start.dim();
        let lanes = self.start.len();
        self.base = self.canonical(model, &self.start);
        pass.count = if with_parameters {
            model.parameters().len()
        } else {
            0
        };
        pass.sensitivity.start(flow, &self.base, with_parameters);
        pass.stage_slopes = WarmStarts::are_affordable(self.count(), self.h.len()).then(Vec::new);
        if let Some(filter) = &mut self.filter {
            filter.updates.clear();
            filter.jumps.clear();
            pass.covariance = Covariance::new(&filter.noise, dim, lanes);
            pass.change = Matrices::zeros(pass.covariance.size(), 1, lanes);
            pass.change_slopes = Matrices::zeros(pass.covariance.size(), pass.count + dim, lanes);
        }
    }

    /// Moves `pass` on to row `n`, and returns the residuals there. With a filter, that also sets their weights.
    pub(super) fn pass_row(
        &mut self,
        pass: &mut Pass,
        model: &dyn Dynamics,
        flow: Flow<'_>,
        n: usize,
    ) -> Result<States, StepError> {
        for step in self.steps_before(n) {
            self.warm_up(step, pass.sensitivity.warm_start());
            pass.sensitivity
                .advance(flow, &self.h[n], self.forcing(step))?;
            if let Some(kept) = &mut pass.stage_slopes {
                let found = &pass.sensitivity.warm_start().slopes;
                kept.reserve_exact((self.count() - step) * found.len());
                kept.extend_from_slice(found);
            }
        }
        let y = self.at(n, pass.sensitivity.state());
        let mut residual = model.outputs(&y);
        let values = self.filter.as_ref().map(|_| residual.clone());
        self.subtract_target(model, n, &mut residual);
        pass.observe(model, &y);
        let length = (n > 0 && values.is_some()).then(|| self.interval(n));
        let (Some(filter), Some(values)) = (&mut self.filter, values) else {
            return Ok(residual);
        };

        let dim = self.start.dim();
        let readings = readings(model, &y, pass.covariance.size());
        let interval = length.map(|length| {
            let transition = Matrices::of_rows(pass.sensitivity.transition(), dim);
            Interval::new(transition, length, &readings)
        });
        let mut update = Update {
            interval,
            readings,
            values,
            ..Update::default()
        };
        let calm = (n >= filter.calm_from)
            .then(|| filter.noise.without(Source::Force).without(Source::Drift));
        update.weigh(
            &mut pass.covariance,
            calm.as_ref().unwrap_or(&filter.noise),
            &self.root_counts[n],
            &filter.trust[n],
            &mut filter.precisions[n],
        );
        for (weight, information) in self.weights[n]
            .as_mut_slice()
            .iter_mut()
            .zip(update.information.as_slice())
        {
            *weight = information.sqrt();
        }
        filter.jumps.push(pass.correct(&update, &mut residual, dim));
        filter.updates.push(update);
        Ok(residual)
    }

    /// Gives `visit` each row's derivatives by θ, for each output.
    pub(crate) fn visit_slopes(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        mut visit: impl FnMut(Vec<States>),
    ) -> Result<(), StepError> {
        let field = model.flow();
        let flow = Flow::new(&*field, integrator);
        let width = self.freedom.len();
        let mut pass = Pass::default();
        self.begin_pass(&mut pass, model, flow, true);
        for n in 0..self.h.len() {
            self.pass_row(&mut pass, model, flow, n)?;
            visit(
                (0..width)
                    .map(|i| pass.slopes(i, width).leading(pass.count))
                    .collect(),
            );
        }
        Ok(())
    }
}
