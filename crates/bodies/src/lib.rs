//! Fits a [`Law`](hamfit_pairs::Law) of shared pair potentials to the motion of many bodies.
//!
//! A weak form of the equations of motion needs no integration and cannot diverge, so it finds what is shared, the
//! cutoff and a first formula. Shooting over ever longer windows then makes the values exact, or a filter does if a random
//! force acts. Work is cut into pieces
//! that depend on the data alone, so the result is the same at any thread count.
//!
//! This crate is plumbing for `hamfit`, which is the supported interface.

mod departures;
mod errors;
mod fit;
mod fitter;
mod forecast;
mod frames;
mod kalman;
mod kicked;
mod monitor;
mod noise;
mod outliers;
mod rate;
mod rest;
mod search;
mod smooth;
mod solved;
mod survey;
mod weights;
mod windows;

pub use fit::{
    MISFIT, Outcome, Task, Wanted, fit, frames_to_refit, is_checkpoint, refit, work_limit,
};
pub use forecast::{Course, follow, forecasts, from_noisy_leads, longest_lead};
pub use frames::{Frames, cut_evenly};
pub use kicked::Kicked;
pub use outliers::remove_outliers;
pub use rate::velocity_factor;
pub use rest::without_rest;
pub use search::Rival;
pub use smooth::{Smoothed, smooth};

/// At most `count` of `items`, evenly spread.
fn spread<T: Clone>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count)
        .map(|k| items[(2 * k + 1) * items.len() / (2 * count)].clone())
        .collect()
}
