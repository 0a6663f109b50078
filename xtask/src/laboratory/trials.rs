//! Random experiments on known laws, in random units, with imperfect instruments.

use std::f64::consts::TAU;

use anyhow::Result;
use hamfit::{Data, Grade, Model};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::rig::{LAWS, Law, Rig};
use super::{deviation, empty_data, options};
use crate::Run;
use crate::section::Section;

/// The trials of each law for each of `--seeds`.
const TRIALS: u64 = 6;
/// A model is right if its energy is within this share of the true one's variation, up to scale and
/// zero, in a box this many times as wide as the data.
const ENERGY_TOLERANCE: f64 = 0.03;
const BOX: f64 = 1.2;
/// It must also follow a path that no run had within this share, for two periods.
const PATH_TOLERANCE: f64 = 0.1;
const TEST_STATES: usize = 400;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Velocities {
    Absent,
    Measured,
    Differenced,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Verdict {
    Right,
    RightButDoubted,
    WrongAndFlagged,
    WrongButCalledGood,
}

struct Trial {
    rig: Rig,
    rng: StdRng,
    /// The recorded unit of time; and for each coordinate, its recorded unit and origin.
    second: f64,
    units: Vec<f64>,
    origins: Vec<f64>,
    dt: f64,
    runs: Vec<Vec<Vec<f64>>>,
}

impl Trial {
    fn new(law: &'static Law, seed: u64) -> Self {
        let mut rng =
            StdRng::seed_from_u64(seed << 32 | u64::from(crc32fast::hash(law.name.as_bytes())));
        let duration = TAU * rng.random_range(10.0..18.0);
        let friction = if rng.random() {
            rng.random_range(1.0..3.0) / duration
        } else {
            0.0
        };
        let rig = Rig {
            law,
            constants: [(); 4].map(|()| rng.random_range(0.85..1.2)),
            friction,
        };
        let d = rig.d();
        let second = 10f64.powf(rng.random_range(-2.0..1.0));
        let mut units = vec![1.0; 2 * d];
        let mut origins = vec![0.0; 2 * d];
        for i in 0..d {
            origins[i] = rng.random_range(-0.4..0.4);
            if !law.angles.contains(&i) {
                units[i] = 10f64.powf(rng.random_range(-2.0..2.0));
                origins[i] *= units[i] * 10f64.powf(rng.random_range(0.0..2.0));
            }
            units[d + i] = units[i] / second;
        }
        let dt = rng.random_range(0.07..0.2);
        let run = |rng: &mut StdRng| {
            rig.path(
                rig.release(1.0, rng),
                dt,
                (duration / dt) as usize,
                0.0,
                rng,
            )
        };
        let runs = (0..rng.random_range(1..=3))
            .map(|_| run(&mut rng))
            .collect();
        Self {
            rig,
            rng,
            second,
            units,
            origins,
            dt,
            runs,
        }
    }

    fn recorded(&self, state: &[f64]) -> Vec<f64> {
        (0..state.len())
            .map(|i| self.origins[i] + self.units[i] * state[i])
            .collect()
    }

    fn column(&self, i: usize) -> Vec<f64> {
        self.runs.iter().flatten().map(|state| state[i]).collect()
    }

    fn measure(&mut self) -> Result<Data> {
        let d = self.rig.d();
        let velocities = [
            Velocities::Absent,
            Velocities::Measured,
            Velocities::Differenced,
        ][self.rng.random_range(0..3)];
        let level = 10f64.powf(self.rng.random_range(-3.0..-1.8));
        let noise: Vec<f64> = (0..2 * d)
            .map(|i| level * deviation(&self.column(i)))
            .collect();
        let mut data = empty_data(&self.rig, velocities != Velocities::Absent)?;
        for mut run in self.runs.clone() {
            for state in &mut run {
                for (x, noise) in state.iter_mut().zip(&noise) {
                    *x += noise * self.rng.sample::<f64, _>(StandardNormal);
                }
            }
            let mut values = Vec::new();
            for n in 1..run.len() - 1 {
                let mut state = run[n].clone();
                for i in (0..d).filter(|_| velocities == Velocities::Differenced) {
                    state[d + i] = (run[n + 1][i] - run[n - 1][i]) / (2.0 * self.dt);
                }
                values.extend(&self.recorded(&state)[..data.columns().len()]);
            }
            let times: Vec<f64> = (1..run.len() - 1)
                .map(|n| n as f64 * self.dt * self.second)
                .collect();
            data.push(&times, &values)?;
        }
        Ok(data)
    }

    fn energy_error(&mut self, model: &Model) -> Result<f64> {
        let mut states = vec![Vec::new(); TEST_STATES];
        for i in 0..2 * self.rig.d() {
            let column = self.column(i);
            let low = column.iter().copied().fold(0.0, f64::min);
            let high = column.iter().copied().fold(0.0, f64::max);
            for state in &mut states {
                state.push(BOX * self.rng.random_range(low..high));
            }
        }
        let truth: Vec<f64> = states.iter().map(|state| self.rig.energy(state)).collect();
        let learned = model.energy(
            &states
                .iter()
                .flat_map(|state| self.recorded(state))
                .collect::<Vec<_>>(),
        )?;
        let scale = deviation(&truth) / deviation(&learned);
        let gaps: Vec<f64> = truth
            .iter()
            .zip(learned)
            .map(|(truth, learned)| truth - scale * learned)
            .collect();
        Ok(deviation(&gaps) / deviation(&truth))
    }

    fn path_error(&mut self, model: &Model) -> Result<f64> {
        let start = self.rig.release(0.6, &mut self.rng);
        let truth = self.rig.path(
            start,
            self.dt,
            (2.0 * TAU / self.dt) as usize,
            0.0,
            &mut self.rng,
        );
        let mut miss = 0.0;
        let mut motion = 0.0;
        for (state, forecast) in truth
            .iter()
            .zip(model.simulate(&self.recorded(&truth[0]), self.dt * self.second)?)
        {
            let forecast = forecast?;
            for i in 0..self.rig.d() {
                miss += ((forecast[i] - self.origins[i]) / self.units[i] - state[i]).powi(2);
                motion += state[i].powi(2);
            }
        }
        Ok((miss / motion).sqrt())
    }

    fn judge(law: &'static Law, seed: u64) -> Result<Verdict> {
        let mut trial = Self::new(law, seed);
        let model = hamfit::fit(&trial.measure()?, &options(&trial.rig))?;
        let energy = trial.energy_error(&model).unwrap_or(f64::INFINITY);
        let path = trial.path_error(&model).unwrap_or(f64::INFINITY);
        let verdict = match (
            energy <= ENERGY_TOLERANCE && path <= PATH_TOLERANCE,
            model.summary().grade == Grade::Good,
        ) {
            (true, true) => Verdict::Right,
            (true, false) => Verdict::RightButDoubted,
            (false, false) => Verdict::WrongAndFlagged,
            (false, true) => Verdict::WrongButCalledGood,
        };
        if verdict != Verdict::Right {
            eprintln!(
                "{} {seed}: {verdict:?}, H off by {energy:.3} and the path by {path:.3}\n{}\n",
                law.name,
                model.summary()
            );
        }
        Ok(verdict)
    }
}

pub(crate) fn trials(run: &Run) -> Result<Section> {
    let count = if run.quick { 1 } else { TRIALS * run.seeds };
    let mut rows = Vec::new();
    for law in LAWS
        .iter()
        .filter(|law| run.wants(law.name) && run.takes_next())
    {
        let verdicts: Vec<Verdict> = (0..count)
            .into_par_iter()
            .map(|seed| Trial::judge(law, seed))
            .collect::<Result<_>>()?;
        let mut row = vec![law.name.to_owned()];
        for kind in [
            Verdict::Right,
            Verdict::RightButDoubted,
            Verdict::WrongAndFlagged,
            Verdict::WrongButCalledGood,
        ] {
            row.push(
                verdicts
                    .iter()
                    .filter(|&&verdict| verdict == kind)
                    .count()
                    .to_string(),
            );
        }
        rows.push(row);
    }
    let mut section = Section::new("trials", "Formulas from random experiments");
    section.table(
        "law | right, called good | right, doubted | wrong, flagged | wrong, called good",
        rows,
    );
    Ok(section)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_ordinary_laws_and_calls_them_good() {
        for law in &LAWS {
            assert_eq!(
                Trial::judge(law, 0).unwrap(),
                Verdict::Right,
                "{}",
                law.name
            );
        }
    }
}
