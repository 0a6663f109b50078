//! Fits the initial state x of each window, with the model held.

use hamfit_core::{Dynamics, Integrator, StepError};

use super::Tile;
use super::eliminate::{Costs, Workspace};
use crate::Noise;

/// The most moves of x. With full strides they cross the data.
const MOST_MOVES: usize = 8;
/// A move that lowers the cost by less than this factor was made in the linear range, and is the last.
const SETTLED: f64 = 1.1;
/// The same for a move after outliers were weighed down. Those pull on it less each time, but they are most of the cost.
const REWEIGHED: f64 = 1.005;
/// A start that was fitted to some rows holds for this many times more.
const LONGER: usize = 4;
/// A window whose mean square residual is this many variances has gone astray. Over so few rows, its start has no wrong minimum.
const ASTRAY: f64 = 25.0;
const FEW_ROWS: usize = 5;

impl Tile {
    /// Repeats the move of x until it no longer matters.
    pub(crate) fn move_start(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
    ) -> Result<(), StepError> {
        let mut work = Workspace::default();
        for _ in 0..MOST_MOVES {
            let Costs { before, after } = self.linearize(model, integrator, &mut work, None)?;
            if before < SETTLED * after || self.h.len() == 2 {
                break;
            }
        }
        Ok(())
    }

    /// Fits x under `noise`. Only then are outliers weighed down: until then every residual looks like one.
    pub(crate) fn settle(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        noise: &Noise,
    ) -> Result<(), StepError> {
        let unlimited = vec![f64::INFINITY; noise.width()];
        self.reweigh(noise, &unlimited);
        self.move_start(model, integrator)?;
        let mut work = Workspace::default();
        for _ in 0..MOST_MOVES {
            if !self.reweigh(noise, &unlimited) || self.h.len() == 2 {
                break;
            }
            let Costs { before, after } = self.linearize(model, integrator, &mut work, None)?;
            if before < REWEIGHED * after {
                break;
            }
        }
        Ok(())
    }

    /// The same from a first guess that holds for about `reach` rows. Ever more rows are taken in.
    fn settle_growing(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        noise: &Noise,
        reach: usize,
    ) -> Result<(), StepError> {
        let length = self.h.len() / LONGER;
        if length >= reach.max(2) {
            let mut leading = self.leading(length);
            leading.settle_growing(model, integrator, noise, reach)?;
            self.start = leading.start;
        }
        self.settle(model, integrator, noise)
    }

    /// For each window, the mean square of its residuals in units of `noise`.
    fn mean_squares(&self, noise: &Noise) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.windows.len()];
        for (n, residuals) in self.residuals.iter().enumerate() {
            for i in 0..residuals.dim() {
                let values = residuals.row(i).iter().zip(self.precisions(n, i, noise));
                for ([square, count], (r, precision)) in sums.iter_mut().zip(values) {
                    *square += (r * precision).powi(2);
                    *count += f64::from(precision > 0.0);
                }
            }
        }
        sums.iter().map(|[square, count]| square / count).collect()
    }

    /// Drops the residuals of an earlier start, which would mark rows as outliers.
    fn forget_residuals(&mut self) {
        self.filter = None;
        for residuals in &mut self.residuals {
            residuals.as_mut_slice().fill(0.0);
        }
    }

    /// Fits x from a first guess that should hold for about `reach` rows. Where it has led to a wrong minimum, a start from very
    /// few rows is tried too.
    pub(crate) fn settle_from_guess(
        &mut self,
        model: &dyn Dynamics,
        integrator: &dyn Integrator,
        noise: &Noise,
        reach: usize,
    ) -> Result<(), StepError> {
        let guess = self.start.clone();
        self.settle_growing(model, integrator, noise, reach)?;
        if self.h.len() < LONGER * FEW_ROWS || reach <= FEW_ROWS {
            return Ok(());
        }
        let own = self.mean_squares(noise);
        if !own.iter().any(|&square| square > ASTRAY) {
            return Ok(());
        }
        let mut other = self.leading(self.h.len());
        other.start = guess;
        other.forget_residuals();
        if other
            .settle_growing(model, integrator, noise, FEW_ROWS)
            .is_err()
        {
            return Ok(());
        }
        let theirs = other.mean_squares(noise);
        let is_found = |&k: &usize| own[k] > ASTRAY && theirs[k] < ASTRAY;
        let found: Vec<usize> = (0..own.len()).filter(is_found).collect();
        for &k in &found {
            for i in 0..self.start.dim() {
                self.start.row_mut(i)[k] = other.start.row(i)[k];
            }
        }
        if found.is_empty() {
            return Ok(());
        }
        self.forget_residuals();
        self.settle(model, integrator, noise)
    }
}
