//! What the library, the command and Python ask of a fitted model of any kind.

use hamfit_core::{Error, Hamiltonian, Stop};
use hamfit_data::{Columns, Dataset};
use hamfit_model::{FittedConstant, Format, Measured, Term};
use hamfit_solve::Budget;

use crate::{Band, Followed, Following, Mode, Motion, Summary, Waveform};

/// A fitted model, in the user's columns and units. A point is a state that is followed by the values of its signals.
pub trait Fitted: Send + Sync {
    /// The bytes of its model file.
    fn to_bytes(&self) -> Result<Vec<u8>, Error>;

    /// The names of the entries of a state.
    fn columns(&self) -> &[String];

    /// How the fitted file's columns were chosen.
    fn data_columns(&self) -> Columns;

    /// How to read a file that is to be followed.
    fn follow_columns(&self) -> Columns {
        self.data_columns()
    }

    /// The names of the values in a followed row.
    fn followed_columns(&self) -> Vec<String> {
        [self.columns(), &["H".to_owned()]].concat()
    }

    /// How its fit went.
    fn summary(&self) -> &Summary;

    /// The terms of its formula.
    fn terms(&self) -> Vec<Term>;

    /// Its named constants.
    fn constants(&self) -> Vec<FittedConstant>;

    /// Its masses, where they are constant.
    fn masses(&self) -> Vec<Measured>;

    /// Its small swings about rest.
    fn modes(&self) -> Vec<Mode>;

    /// Each result, with its changes along independent errors of the parameters.
    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error>;

    /// Fills in the keys of the JSON result that only its kind has values for.
    fn add_json(&self, object: &mut serde_json::Value);

    /// Its H of positions and canonical momenta.
    fn hamiltonian(&self) -> &dyn Hamiltonian;

    /// The time in which its motion changes much.
    fn time_scale(&self) -> f64;

    /// H at each of `points`.
    fn energy(&self, points: &[f64]) -> Vec<f64>;

    /// The standard error of that.
    fn energy_errors(&self, points: &[f64]) -> Result<Vec<f64>, Error>;

    /// The rate of change of the state at each of `points`.
    fn rates(&self, points: &[f64]) -> Vec<f64>;

    /// Whether a `point` lies in the region that the data covered.
    fn covers(&self, point: &[f64]) -> bool;

    /// The motion from the state `from` under these `waveforms`, with the standard errors of this `band`.
    fn motion<'a>(
        &'a self,
        from: &[f64],
        waveforms: Vec<Waveform>,
        band: Band,
        budget: Option<&'a Budget<'a>>,
    ) -> Result<Box<dyn Motion + 'a>, Error>;

    /// A free run beside each run of `data`, or the estimate of its state.
    fn follow(
        &self,
        data: &Dataset,
        following: Following,
        stop: &Stop<'_>,
    ) -> Result<Vec<Followed>, Error>;

    /// The model as source code.
    fn export(&self, format: Format) -> Result<String, Error>;
}
