//! Judges and analyses any finished model: forecasts and their grade, diagnoses, modes, bands, motions and the summary.
//!
//! A verdict asks of a model only that it is [`Assessable`], and a user only that it is [`Fitted`]. [`General`] and [`Bodies`] are the two
//! kinds of fitted model.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

pub mod analysis;
mod assessable;
mod balance;
mod band;
pub mod bodies;
mod corrected;
mod diagnosis;
mod examination;
mod fitted;
mod general;
mod grade;
mod json;
mod lines;
mod measurements;
mod modes;
mod motion;
mod noise;
mod provenance;
mod region;
mod scoring;
mod subject;
mod summary;

pub use assessable::{Assessable, Composition};
pub use balance::Balance;
pub use bodies::Bodies;
pub use corrected::CorrectedField;
pub use diagnosis::{Alias, Case, Finding, out_of_work};
pub use examination::{BandedForecast, Examination, Seen};
pub use fitted::{EnergyTerms, Fitted, PairCurve, Results};
pub use general::{General, InputDelay, Invariants, ModeSpreads, Record, Rivals};
pub use grade::{Assessment, Grade};
pub use json::to_json;
pub use lines::{measured_text as with_error, pole_lines};
pub use measurements::measurements;
pub use modes::Mode;
pub use motion::{Band, Followed, Following, Motion, Uncertain, Waveform, shown};
pub use noise::FittedNoise;
pub use provenance::{Known, remember};
pub use scoring::Score;
pub use subject::{Subject, Trial};
pub use summary::{Account, RowCounts, SCORE_HEADER, Summary, score_cells, shown_scores};
