//! What a model says beyond its motion: its linear behaviour, its equilibria and orbits, and how it does on other data.

use hamfit_assess::analysis::{
    self, Equilibrium, Experiment, Exponent, Gain, Linearization, Pole, Scorecard, Swing,
};
use hamfit_core::Stop;

use crate::{Data, Error, Model};

/// Sets models side by side on one recording. Each comes with that recording as [it reads it](Model::follow_columns).
///
/// If all were fitted to these very rows, the odds are those of their evidence. Else they come from forecasts of about one
/// period, of which each counts as a single measurement.
pub fn compare(entries: &[(&Model, &Data)], lead: Option<usize>) -> Result<Vec<Scorecard>, Error> {
    compare_until(entries, lead, Stop::never())
}

/// For the Python package alone: the same, or an error once `stop` is overdue.
#[doc(hidden)]
pub fn compare_until(
    entries: &[(&Model, &Data)],
    lead: Option<usize>,
    stop: &Stop<'_>,
) -> Result<Vec<Scorecard>, Error> {
    let entries: Vec<_> = entries
        .iter()
        .map(|(model, data)| (model.fitted(), &data.dataset))
        .collect();
    analysis::compare(&entries, lead, stop)
}

impl Model {
    /// The poles at rest, stable or not, the slowest first. A model without a rest within its data has none.
    /// Parameters that were not given are at their mean.
    pub fn poles(&self) -> Vec<Pole> {
        analysis::poles_at_rest(self.fitted())
    }

    /// A, B, C and D about the state `at`, which a value for each input may follow. Without it they are those at rest.
    ///
    /// ```
    /// # use hamfit::{Data, ModelKind, Options, Recipe};
    /// # let mut options = Options::default();
    /// # options.model = ModelKind::Formula;
    /// let model = hamfit::fit(&Data::generate(&"double-well".parse()?, &Recipe::default())?, &options)?;
    /// let on_the_hump = model.linearize(Some(&[0.0, 0.0]))?;
    /// assert!(on_the_hump.poles.iter().any(|pole| (pole.real - 1.0).abs() < 1e-6));
    /// # Ok::<(), hamfit::Error>(())
    /// ```
    pub fn linearize(&self, at: Option<&[f64]>) -> Result<Linearization, Error> {
        self.settings()?;
        analysis::linearize(self.fitted(), at.map(|at| self.whole_state(at)).as_deref())
    }

    /// The gain and the phase from each input to each measured column, about the same point. If `omegas` is empty, they
    /// span the poles.
    pub fn response(&self, at: Option<&[f64]>, omegas: &[f64]) -> Result<Vec<Gain>, Error> {
        self.settings()?;
        let (gains, notes) = analysis::response(
            self.fitted(),
            at.map(|at| self.whole_state(at)).as_deref(),
            omegas,
        )?;
        for note in notes {
            tracing::info!("{note}");
        }
        Ok(gains)
    }

    /// How the frequency and the decay of each mode change with its amplitude, as far as the data reach.
    pub fn backbone(&self) -> Result<Vec<Swing>, Error> {
        self.settings()?;
        analysis::backbone(self.fitted())
    }

    /// The states of rest within the range of the data, with their stability.
    pub fn equilibria(&self) -> Result<Vec<Equilibrium>, Error> {
        self.settings()?;
        analysis::equilibria(self.fitted())
    }

    /// `from` as a whole state, if it is a sound one.
    fn start(&self, from: &[f64]) -> Result<Vec<f64>, Error> {
        let state = self.whole_state(from);
        self.simulate(&state, self.time_scale())?;
        Ok(state)
    }

    /// A Poincaré section: the first `count` times and states at which the orbit from `from` has `column` rise through
    /// `level`. There are fewer if the orbit ceases to do so.
    pub fn section(
        &self,
        from: &[f64],
        column: &str,
        level: f64,
        count: usize,
    ) -> Result<Vec<(f64, Vec<f64>)>, Error> {
        self.section_until(from, column, level, count, Stop::never())
    }

    /// For the Python package alone: the same, or an error once `stop` is set.
    #[doc(hidden)]
    pub fn section_until(
        &self,
        from: &[f64],
        column: &str,
        level: f64,
        count: usize,
        stop: &Stop<'_>,
    ) -> Result<Vec<(f64, Vec<f64>)>, Error> {
        analysis::section(
            self.fitted(),
            &self.start(from)?,
            column,
            level,
            count,
            stop,
        )
    }

    /// The Lyapunov exponents of the orbit from `from`, the largest first. The `time` is some 300 periods unless it is given.
    pub fn lyapunov(&self, from: &[f64], time: Option<f64>) -> Result<Vec<Exponent>, Error> {
        self.lyapunov_until(from, time, Stop::never())
    }

    /// For the Python package alone: the same, or an error once `stop` is set.
    #[doc(hidden)]
    pub fn lyapunov_until(
        &self,
        from: &[f64],
        time: Option<f64>,
        stop: &Stop<'_>,
    ) -> Result<Vec<Exponent>, Error> {
        analysis::lyapunov_exponents(self.fitted(), &self.start(from)?, time, stop)
    }

    /// Inverse dynamics: the inputs under which the velocities of `state` change at the rates `accelerations`. With fewer
    /// inputs than positions, they come as near to that as they can.
    pub fn torque(&self, state: &[f64], accelerations: &[f64]) -> Result<Vec<f64>, Error> {
        analysis::inputs_for(self.fitted(), &self.start(state)?, accelerations)
    }

    /// The release or the drive that would tell most about the model's parameters.
    pub fn suggest(&self) -> Result<Experiment, Error> {
        self.settings()?;
        analysis::next_experiment(self.fitted())
    }

    /// The errors of a free run over each run of `data`, from a state that is fitted to its first `lead` rows.
    pub fn score(&self, data: &Data, lead: Option<usize>) -> Result<Scorecard, Error> {
        self.score_until(data, lead, Stop::never())
    }

    /// For the Python package alone: the same, or an error once `stop` is overdue.
    #[doc(hidden)]
    pub fn score_until(
        &self,
        data: &Data,
        lead: Option<usize>,
        stop: &Stop<'_>,
    ) -> Result<Scorecard, Error> {
        analysis::score(self.fitted(), &data.dataset, lead, stop)
    }
}
