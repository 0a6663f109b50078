//! What the library, the command and Python ask of a fitted model of any kind.

use std::fmt::Debug;

use hamfit_core::{Coordinates, Error, Hamiltonian, Stop, Trajectories};
use hamfit_data::{Columns, Dataset};
use hamfit_model::{FittedConstant, Format, Measured, Term};
use hamfit_pairs::PairValue;
use hamfit_prepare::Hold;
use hamfit_solve::Budget;

use crate::region::{Region, slopes};
use crate::{Band, Examination, Followed, Following, Known, Mode, Motion, Summary, Waveform};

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

/// The interaction of one kind of pair, over the distances that the data show.
pub struct PairCurve {
    /// The pairs, in words.
    pub label: String,
    /// Each distance, with the energy there and its standard error.
    pub energy: Vec<(f64, f64, Option<f64>)>,
    /// The same for the force.
    pub force: Vec<(f64, f64, Option<f64>)>,
    /// Whether it is a formula, whose terms the errors take for granted.
    pub is_formula: bool,
}

/// A fitted model, in the user's columns and units. A point is a state that is followed by the values of its signals.
///
/// The methods with defaults, which come last, are about parts that a model may lack.
pub trait Fitted: Debug + Send + Sync {
    /// What the entries of a point mean.
    fn coordinates(&self) -> &Coordinates;

    /// How the fitted file's columns were chosen.
    fn data_columns(&self) -> Columns;

    /// How its fit went.
    fn summary(&self) -> &Summary;

    /// The runs or files that it was fitted to.
    fn known(&self) -> &[Known];

    /// Where its data lay, and what it depends on beside its state.
    fn region(&self) -> Result<Region, Error>;

    /// Whether a `point` lies in the region that the data covered.
    fn covers(&self, point: &[f64]) -> bool;

    /// The time in which its motion changes much.
    fn time_scale(&self) -> f64;

    /// The rate of change of the state at each of `points`.
    fn rates(&self, points: &[f64]) -> Vec<f64>;

    /// Its H of positions and canonical momenta.
    fn hamiltonian(&self) -> &dyn Hamiltonian;

    /// H at each of `points`. It is asked only of a model with positions.
    fn energy(&self, points: &[f64]) -> Vec<f64>;

    /// The standard error of that.
    fn energy_errors(&self, points: &[f64]) -> Result<Vec<f64>, Error>;

    /// Each result, with its changes along independent errors of the parameters.
    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error>;

    /// The standard errors of `results`, which cost about as much as the rates at `cost` points do for their slopes.
    /// `None` if the fit gave no covariance, or if they would take long.
    fn errors_of(&self, results: Results<'_>, cost: usize) -> Option<Vec<f64>>;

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

    /// The rows that set the state of such a run, unless another number is given.
    fn usual_lead(&self, data: &Dataset) -> usize;

    /// How it does on `data`.
    fn examine(&self, data: &Dataset) -> Result<Examination, Error>;

    /// The model as source code.
    fn export(&self, format: Format) -> Result<String, Error>;

    /// The bytes of its model file.
    fn to_bytes(&self) -> Result<Vec<u8>, Error>;

    /// The names of the entries of a state.
    fn columns(&self) -> &[String] {
        &self.coordinates().names
    }

    /// How many of its states without inertia no column holds. They come last.
    fn hidden_states(&self) -> usize {
        let states = self.coordinates().first_order_states();
        states.len().saturating_sub(self.data_columns().x.len())
    }

    /// How to read a file that is to be followed.
    fn follow_columns(&self) -> Columns {
        self.data_columns()
    }

    /// The names of the values in a followed row.
    fn followed_columns(&self) -> Vec<String> {
        [self.columns(), &["H".to_owned()]].concat()
    }

    /// The names of the columns that are measured.
    fn outputs(&self) -> Vec<String> {
        self.columns().to_vec()
    }

    /// The value of each of those at each of `points`.
    fn read(&self, points: &[f64]) -> Vec<f64> {
        let dim = self.columns().len();
        let points = points.chunks(dim + self.settings().len());
        points.flat_map(|point| &point[..dim]).copied().collect()
    }

    /// What `data` holds of its columns, and for each the name and any turn.
    fn measured_in(&self, data: &Dataset) -> (Trajectories, Vec<(String, Option<f64>)>) {
        let coordinates = self.coordinates();
        let columns = (0..coordinates.width())
            .map(|i| (coordinates.output(i).to_owned(), coordinates.turn(i)));
        (data.measured_outputs(coordinates, false), columns.collect())
    }

    /// The derivatives of the rates by the entries `places` of a `point` in its `region`: one list for each place.
    fn rate_slopes(&self, point: &[f64], places: &[usize], region: &Region) -> Vec<Vec<f64>> {
        slopes(|points| self.rates(points), point, places, region)
    }

    /// The terms of its formula.
    fn terms(&self) -> Vec<Term> {
        Vec::new()
    }

    /// The same as an equation.
    fn energy_terms(&self) -> EnergyTerms {
        EnergyTerms::Other
    }

    /// Its named constants.
    fn constants(&self) -> Vec<FittedConstant> {
        Vec::new()
    }

    /// Its masses, where they are constant.
    fn masses(&self) -> Vec<Measured> {
        Vec::new()
    }

    /// Its small swings about rest.
    fn modes(&self) -> Vec<Mode> {
        Vec::new()
    }

    /// The expressions that its law conserves.
    fn invariants(&self) -> &[String] {
        &[]
    }

    /// Whether its motion rebounds anywhere.
    fn has_impacts(&self) -> bool {
        false
    }

    /// ln L of the fitted rows, less Schwarz's price of its parameters, if the fit gave it.
    fn log_evidence(&self) -> Option<f64> {
        None
    }

    /// The values of its signals. A parameter that was not given is at its mean.
    fn settings(&self) -> &[f64] {
        &[]
    }

    /// Whether each parameter of a run has been given a value.
    fn has_parameters(&self) -> bool {
        true
    }

    /// What its inputs do between rows.
    fn hold(&self) -> Hold {
        Hold::default()
    }

    /// The delay of each input that has one.
    fn delays(&self) -> Vec<Measured> {
        Vec::new()
    }

    /// The interaction of two bodies or species at each of `distances`, if its pairs share their potentials.
    fn pair_values(&self, _pair: [&str; 2], _distances: &[f64]) -> Result<Vec<PairValue>, Error> {
        Err(Error::usage(
            "the model has no potential that pairs share; fit with --particles, and with `shared = true` in a config",
        ))
    }

    /// The same for the first few kinds of pair.
    fn pair_curves(&self) -> Vec<PairCurve> {
        Vec::new()
    }

    /// The same model with the signal at each of these places set, if it has signals.
    fn with_signals(&self, _values: &[(usize, f64)]) -> Option<Box<dyn Fitted>> {
        None
    }

    /// The same model without its friction, if it may have any.
    fn without_friction(&self) -> Option<Box<dyn Fitted>> {
        None
    }

    /// The same model without its friction that sticks, if it has any. That holds a whole range of states at rest, and is constant
    /// while the body slides, so the slopes and the equilibria that tell of the motion are those without it.
    fn without_sticking(&self) -> Option<Box<dyn Fitted>> {
        None
    }

    /// The same model without the backward-error correction, if it may have one.
    fn without_correction(&self) -> Option<Box<dyn Fitted>> {
        None
    }

    /// Fills in the keys of the JSON result that only its kind has values for.
    fn add_json(&self, _object: &mut serde_json::Value) {}
}
