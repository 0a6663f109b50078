//! What the library, the command and Python ask of a fitted model of any kind.

use hamfit_core::{Error, Hamiltonian, Stop, Trajectories};
use hamfit_data::{Columns, Dataset};
use hamfit_model::{FittedConstant, Format, Measured, Term};
use hamfit_solve::Budget;

use crate::analysis::Region;
use crate::{Band, Followed, Following, Known, Mode, Motion, Summary, Waveform};

/// Some numbers that follow from any model.
pub type Results<'a> = &'a (dyn Fn(&dyn Fitted) -> Vec<f64> + Sync);

/// The energy of a model, as far as it is a sum of terms.
pub enum EnergyTerms {
    /// H itself, and the other forces, each with its position.
    Whole(Vec<Term>, Vec<(String, String)>),
    /// The one potential U(r) that all pairs share.
    Pair(Vec<Term>),
    /// It is no such sum.
    Other,
}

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

    /// The same as an equation.
    fn energy_terms(&self) -> EnergyTerms {
        EnergyTerms::Other
    }

    /// Its named constants.
    fn constants(&self) -> Vec<FittedConstant>;

    /// Its masses, where they are constant.
    fn masses(&self) -> Vec<Measured>;

    /// Its small swings about rest.
    fn modes(&self) -> Vec<Mode>;

    /// Each result, with its changes along independent errors of the parameters.
    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error>;

    /// The standard errors of `results`, which cost about as much as the rates at `cost` points do for their slopes.
    /// `None` if the fit gave no covariance, or if they would take long.
    fn errors_of(&self, results: Results<'_>, cost: usize) -> Option<Vec<f64>>;

    /// Where its data lay, and what it depends on beside its state.
    fn region(&self) -> Result<Region, Error>;

    /// The names of the columns that were measured.
    fn outputs(&self) -> Vec<String> {
        self.summary()
            .scores
            .iter()
            .map(|score| score.column.clone())
            .collect()
    }

    /// The value of each of those at each of `points`.
    fn read(&self, points: &[f64]) -> Vec<f64>;

    /// What `data` holds of its columns, and for each the name and any turn.
    fn measured_in(&self, data: &Dataset) -> (Trajectories, Vec<(String, Option<f64>)>);

    /// The rows that set the state of a free run beside `data`, unless another number is given.
    fn usual_lead(&self, data: &Dataset) -> usize;

    /// The runs or files that it was fitted to.
    fn known(&self) -> &[Known];

    /// ln L of those rows, less Schwarz's price of its parameters, if the fit gave it.
    fn log_evidence(&self) -> Option<f64> {
        None
    }

    /// The same model without its friction that sticks, if it has any. That holds a whole range of states at rest, and is constant
    /// while the body slides, so the slopes and the equilibria that tell of the motion are those without it.
    fn without_sticking(&self) -> Option<Box<dyn Fitted>> {
        None
    }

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
