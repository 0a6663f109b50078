//! Learns a Hamiltonian H(q, p) from noisy trajectories, with no assumption that it is separable.
//!
//! ```
//! use hamfit::{Data, ModelKind, Options, Recipe};
//!
//! // Or read a file: `Data::read(&["swing.csv"], &columns)?`.
//! let data = Data::generate(&"double-well".parse()?, &Recipe::default())?;
//! let mut options = Options::default();
//! options.model = ModelKind::Formula;
//! let model = hamfit::fit(&data, &options)?;
//! println!("{}", model.summary());
//!
//! let path = model.simulate(&[-1.5, 0.0], 0.01)?.take(100).collect::<Result<Vec<_>, _>>()?;
//! assert!((model.energy(&path[99])?[0] - 0.140625).abs() < 1e-6);
//! # Ok::<(), hamfit::Error>(())
//! ```
//!
//! [`discover`] goes from a raw file to its law, and needs to be told nothing.
//! [`Data`] holds measurements and [`Options`] what is known about them. [`fit`] gives a [`Model`];
//! [`Fit`] does the same with progress, checkpoints or an [integrator](integrators) of your own.
//!
//! States are passed as slices of `f64`, one state after another. A state is the positions, then
//! the momenta or velocities, in the units of the data: see [`Model::columns`].

mod analysis;
#[doc(hidden)]
pub mod command;
mod constant;
mod covariance;
mod data;
mod discover;
mod ending;
mod fit;
mod flags;
mod fmu;
mod frames;
mod inspect;
mod model;
mod options;
mod output;
mod points;
mod reading;
mod save;
mod seal;
mod simulate;
mod written;

pub use analysis::compare;
pub use constant::Constant;
pub use covariance::Covariance;
pub use data::Data;
pub use discover::{Alternative, Discover, Discovery, discover};
pub use fit::{Fit, fit};
pub use hamfit_assess::analysis::{
    Equilibrium, Experiment, Exponent, Gain, Linearization, Pole, Scorecard, Swing,
};
pub use hamfit_assess::{Band, Followed, Following, Grade, Mode, Score, Summary, Uncertain};
pub use hamfit_core::{Error, ErrorKind};
pub use hamfit_data::{Cells, Columns, DateOrder, DecimalMark, Input};
pub use hamfit_model::{FittedConstant, Format, Measured, Term};
pub use hamfit_pairs::PairValue;
pub use hamfit_prepare::Hold;
pub use hamfit_systems::{Recipe, System};
pub use hamfit_train::{Loss, Progress};
pub use inspect::{Inspection, inspect};
pub use model::Model;
pub use options::{Backend, FormulaOptions, ModelKind, Optimizer, Options, PairTerm};
pub use simulate::{Forecasts, Signal, Simulation};
pub use written::{Delay, Impact};
// For the command and the Python package alone.
#[doc(hidden)]
pub use {
    analysis::compare_until,
    hamfit_core::{Stop, tidy},
    hamfit_data::{as_spreadsheet_text, write_row},
    output::{Content, Output},
    points::Points,
};

/// The built-in integrators, and all that it takes to write and test another.
pub mod integrators {
    pub use hamfit_core::{
        Canonical, Correction, Hamiltonian, Integrator, Properties, Stages, States, StepError,
        VectorField,
    };
    pub use hamfit_integrators::{
        Error, RungeKutta, Solver, Tableau, Tao, by_name, harness, names,
    };
}
