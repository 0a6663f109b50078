//! How often 95% intervals hold the truth, under noise that is not what a fit assumes.

use anyhow::Result;
use hamfit::{Data, Model};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::rig::{LAWS, Rig};
use super::{empty_data, options};
use crate::Run;
use crate::section::{Section, number};

const REPEATS: u64 = 200;
const DT: f64 = 0.15;
const NORMAL_95: f64 = 1.96;
/// The noise of every measurement, beside a swing of about one.
const NOISE: f64 = 0.005;
/// Correlated noise forgets by this factor in each row.
const MEMORY: f64 = 0.9;
/// A drifting zero moves by about this much in a run; and kicks change the velocity so in a period.
const DRIFT: f64 = 0.03;
const KICKS: f64 = 0.01;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Noise {
    White,
    Correlated,
    Drifting,
    Quantised,
    Kicks,
}

const NOISES: [Noise; 5] = [
    Noise::White,
    Noise::Correlated,
    Noise::Drifting,
    Noise::Quantised,
    Noise::Kicks,
];

/// An experiment that is repeated.
struct Setup {
    /// Its place in [`LAWS`].
    law: usize,
    friction: f64,
    /// The pull of each run, and the rows in one.
    pulls: &'static [f64],
    rows: usize,
    with_velocities: bool,
    /// The true terms beside the mass, by how their expressions end, when all constants are one.
    terms: &'static [(&'static str, f64)],
}

/// Three runs of a Duffing oscillator with velocities, and the angle alone of one damped pendulum.
const SETUPS: [Setup; 2] = [
    Setup {
        law: 2,
        friction: 0.0,
        pulls: &[0.6, 1.0, 1.3],
        rows: 300,
        with_velocities: true,
        terms: &[("^2", 0.5), ("^4", 0.25)],
    },
    Setup {
        law: 1,
        friction: 0.02,
        pulls: &[1.0],
        rows: 700,
        with_velocities: false,
        terms: &[(")", -1.0)],
    },
];

/// What an instrument with `noise` shows of `values`.
fn disturb(values: &mut [f64], noise: Noise, rng: &mut StdRng) {
    let count = values.len() as f64;
    let mut normal = || rng.sample::<f64, _>(StandardNormal);
    let mut lingering = if noise == Noise::Correlated {
        NOISE * normal()
    } else {
        0.0
    };
    let tick = NOISE * 12f64.sqrt();
    for x in values {
        match noise {
            Noise::White | Noise::Kicks => *x += NOISE * normal(),
            Noise::Correlated => {
                lingering = MEMORY * lingering + NOISE * (1.0 - MEMORY * MEMORY).sqrt() * normal();
                *x += lingering;
            }
            Noise::Drifting => {
                lingering += DRIFT / count.sqrt() * normal();
                *x += lingering + NOISE * normal();
            }
            Noise::Quantised => *x = tick * (*x / tick).round(),
        }
    }
}

impl Setup {
    fn measure(&self, rig: &Rig, noise: Noise, seed: u64) -> Result<Data> {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut data = empty_data(rig, self.with_velocities)?;
        let times: Vec<f64> = (0..self.rows).map(|n| DT * n as f64).collect();
        for &pull in self.pulls {
            let kicks = if noise == Noise::Kicks { KICKS } else { 0.0 };
            let path = rig.path(rig.release(pull, &mut rng), DT, self.rows, kicks, &mut rng);
            let mut columns: Vec<Vec<f64>> = (0..data.columns().len())
                .map(|i| path.iter().map(|state| state[i]).collect())
                .collect();
            for column in &mut columns {
                disturb(column, noise, &mut rng);
            }
            let values: Vec<f64> = (0..self.rows)
                .flat_map(|n| columns.iter().map(move |column| column[n]))
                .collect();
            data.push(&times, &values)?;
        }
        Ok(data)
    }

    fn fit(&self, noise: Noise, seed: u64) -> Result<Model> {
        let rig = Rig {
            law: &LAWS[self.law],
            constants: [1.0; 4],
            friction: self.friction,
        };
        Ok(hamfit::fit(
            &self.measure(&rig, noise, seed)?,
            &options(&rig),
        )?)
    }

    fn add_to(&self, tally: &mut Tally, noise: Noise, repeats: u64) -> Result<()> {
        let models: Vec<Model> = (0..repeats)
            .into_par_iter()
            .map(|seed| self.fit(noise, seed))
            .collect::<Result<_>>()?;
        for model in &models {
            let terms = &model.terms()[1..];
            let mut found = 0;
            for &(ending, truth) in self.terms {
                let term = terms.iter().find(|term| {
                    term.expression.ends_with(ending) && !term.expression.contains("_dot")
                });
                found += usize::from(term.is_some());
                let error = term.and_then(|term| term.standard_error).unwrap_or(0.0);
                tally.terms.record(
                    term.map_or(f64::NAN, |term| term.coefficient) - truth,
                    error,
                );
                tally.sum_of_errors += error;
            }
            tally.exact += usize::from(found == self.terms.len() && terms.len() == found);
            tally.good += usize::from(model.summary().grade == hamfit::Grade::Good);
            let decay = self.friction / 2.0;
            let mode = model.modes().first().copied();
            tally.modes.record(
                mode.map_or(f64::NAN, |mode| mode.omega) - (1.0 - decay * decay).sqrt(),
                mode.and_then(|mode| mode.omega_error).unwrap_or(0.0),
            );
            if decay > 0.0 {
                tally.modes.record(
                    mode.map_or(f64::NAN, |mode| mode.decay) - decay,
                    mode.and_then(|mode| mode.decay_error).unwrap_or(0.0),
                );
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Coverage {
    held: usize,
    all: usize,
}

impl Coverage {
    /// A value that is missing has a `miss` of NaN, and does not hold.
    fn record(&mut self, miss: f64, standard_error: f64) {
        self.held += usize::from(miss.abs() <= NORMAL_95 * standard_error);
        self.all += 1;
    }

    fn share(&self) -> f64 {
        self.held as f64 / self.all as f64
    }
}

#[derive(Default)]
struct Tally {
    /// The fits with just the true terms, and those that were called good.
    exact: usize,
    good: usize,
    terms: Coverage,
    modes: Coverage,
    sum_of_errors: f64,
}

/// The setups share the `repeats` equally.
fn tally(noise: Noise, repeats: u64) -> Result<Tally> {
    let mut tally = Tally::default();
    for setup in &SETUPS {
        setup.add_to(&mut tally, noise, repeats / SETUPS.len() as u64)?;
    }
    Ok(tally)
}

pub(crate) fn intervals(run: &Run) -> Result<Section> {
    let repeats = if run.quick { REPEATS / 10 } else { REPEATS };
    let mut rows = Vec::new();
    for noise in NOISES {
        let name = format!("{noise:?}").to_lowercase();
        if run.wants(&name) && run.takes_next() {
            let Tally {
                exact,
                good,
                terms,
                modes,
                sum_of_errors,
            } = tally(noise, repeats)?;
            let error = number(sum_of_errors / terms.all as f64);
            let [terms, modes] =
                [terms, modes].map(|coverage| format!("{:.1}%", 100.0 * coverage.share()));
            rows.push(vec![
                name,
                exact.to_string(),
                good.to_string(),
                terms,
                modes,
                error,
            ]);
        }
    }
    let mut section = Section::new("intervals", "Error bars under five kinds of noise");
    section.text(format!("Of {repeats} fits each."));
    section.table(
        "noise | just the true terms | called good | terms held | modes held | mean standard error",
        rows,
    );
    Ok(section)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_hold_under_every_kind_of_noise() {
        for noise in NOISES {
            let tally = tally(noise, 10).unwrap();
            assert!(tally.exact >= 8 && tally.terms.share() >= 0.8, "{noise:?}");
        }
    }
}
