//! Everything that is done to the data before a model exists.

mod clean;
mod condense;
mod survey;
mod units;

use std::ops::Range;

use hamfit_core::{States, Trajectories};
use hamfit_model::Coordinates;

pub use units::{velocity_factors, wraps_at};

use crate::Error;
use crate::series::{Rows, Series, some_rows};

/// A held-out stretch lasts this many time scales: a little over one period.
pub(crate) const STRETCH: f64 = 8.0;
/// The fewest intervals from which a fit is tried.
const FEWEST_INTERVALS: usize = 10;

/// How to prepare a recording.
#[derive(Debug, Clone, Copy)]
pub struct Preparation {
    /// Whether outliers and stretches at rest are left out.
    pub clean: bool,
    /// The share of the data that is held out.
    pub validation: f64,
}

/// Data that is ready to be fitted. Its rows are numbered like those that it was made from.
#[derive(Debug)]
pub struct Recording {
    pub(crate) series: Series,
    /// The stretches that are fitted.
    pub training: Vec<Range<usize>>,
    /// The stretches that are held out.
    pub validation: Vec<Range<usize>>,
    /// What was left out, for the user to read.
    pub notes: Vec<String>,
    pub(crate) survey: survey::Survey,
}

impl Recording {
    /// Unwraps angles, leaves out what is not motion, measures the rest and splits it.
    pub fn new(mut data: Trajectories, coordinates: &Coordinates, preparation: Preparation) -> Result<Self, Error> {
        let runs: Vec<Rows> = data.runs().collect();
        let dim = 2 * coordinates.d();
        let fewest = if data.dim() < dim { 3 } else { 1 };
        let enough = |stretches: &[Rows]| match stretches
            .iter()
            .filter(|rows| rows.len() > fewest)
            .map(|rows| rows.len() - 1)
            .sum()
        {
            intervals @ ..FEWEST_INTERVALS => Err(Error::Data(format!(
                "too little data: {intervals} usable steps between rows of a trajectory, and a fit needs at least {FEWEST_INTERVALS}, in \
                 runs of {} rows or more; record more, or check --time and --trajectory",
                fewest + 1
            ))),
            _ => Ok(()),
        };
        enough(&runs)?;

        let mut outliers = if preparation.clean { clean::remove_wild_values(&mut data, &runs) } else { Vec::new() };
        units::unwrap_angles(&mut data, &runs, &coordinates.periods);
        if preparation.clean {
            outliers.extend(clean::remove_spikes(&mut data, &runs));
        }
        let survey = survey::Survey::new(&data, &runs, coordinates)?;
        let mut notes = Vec::new();
        if let Some(&(n, i)) = outliers.iter().min() {
            let (count, name, time) = (outliers.len(), &coordinates.names[i], data.times()[n]);
            notes.push(format!("left out {count} outlying value(s), the first in `{name}` at t = {time}"));
        }

        let mut series = Series { data, counts: Vec::new(), dim, rates: coordinates.rates.clone(), reach: 0 };
        let interval = series.interval(&runs);
        series.reach = ((0.5 * survey.time / interval) as usize).clamp(4, 100);
        let mut stretches = clean::split_at_gaps(&series, &runs, (3.0 * interval).max(survey.time));
        if preparation.clean {
            let before = rows_in(&stretches);
            stretches = clean::without_rest(&series, &stretches, &survey);
            if rows_in(&stretches) < before {
                notes.push(format!("left out {} rows in which the system is at rest", before - rows_in(&stretches)));
            }
        }
        let before = rows_in(&stretches);
        stretches.retain(|rows| rows.len() > fewest);
        if rows_in(&stretches) < before {
            notes.push(format!(
                "left out {} row(s) in runs of fewer than {} rows",
                before - rows_in(&stretches),
                fewest + 1
            ));
        }
        enough(&stretches)?;

        let (training, validation) = split(&series, &stretches, survey.time, preparation.validation);
        Ok(Self { series, training, validation, notes, survey })
    }

    /// The time in which the state moves by its own spread: a period over 2π.
    pub fn time_scale(&self) -> f64 {
        self.survey.time
    }

    /// The median interval between rows.
    pub fn interval(&self) -> f64 {
        self.series.interval(&self.training)
    }

    /// The roughness of the smoothest column relative to its spread, if it is that of white noise.
    pub fn relative_noise(&self) -> Option<f64> {
        self.survey.relative_noise()
    }

    /// The noise of measured column `i`, if its roughness is that of white noise.
    pub fn white_noise(&self, i: usize) -> Option<f64> {
        self.survey.white[i].then(|| self.survey.roughness[i])
    }

    /// The cleaned data, with angles unwrapped.
    pub fn data(&self) -> &Trajectories {
        &self.series.data
    }

    /// About `most` rows from `stretches` and their states, in which what was not measured is a first guess.
    pub fn sample(&self, stretches: &[Range<usize>], most: usize) -> (Vec<usize>, States) {
        let states = some_rows(stretches, 0, most).filter_map(|(n, within)| Some((n, self.series.state(n, within)?)));
        let (rows, states): (Vec<usize>, Vec<Vec<f64>>) = states.unzip();
        (rows, States::from_points(self.series.dim, &states.concat()))
    }
}

fn rows_in(stretches: &[Rows]) -> usize {
    stretches.iter().map(Range::len).sum()
}

/// Holds out evenly spaced pieces: whole runs if they are short, else stretches of them. The first
/// piece is kept for training, since a damped motion is at its widest there.
fn split(series: &Series, stretches: &[Rows], time: f64, share: f64) -> (Vec<Rows>, Vec<Rows>) {
    let total: f64 = stretches.iter().map(|rows| series.span(rows)).sum();
    let length = (STRETCH * time).min(total / 12.0);
    let mut pieces = Vec::new();
    for (which, rows) in stretches.iter().enumerate() {
        let count = ((series.span(rows) / length) as usize).min(rows.len() / (series.fewest_intervals() + 2)).max(1);
        pieces.extend(
            (0..count).map(|k| (which, rows.start + k * rows.len() / count..rows.start + (k + 1) * rows.len() / count)),
        );
    }
    let count = pieces.len();
    let held = ((share * count as f64).round() as usize).clamp(1, (count / 2).max(1));
    let (mut training, mut validation, mut previous) = (Vec::<Rows>::new(), Vec::new(), None);
    for (n, (which, rows)) in pieces.into_iter().enumerate() {
        if n == (2 * validation.len() + 1) * count / (2 * held) {
            validation.push(rows);
            continue;
        }
        match training.last_mut() {
            Some(last) if previous == Some(which) && last.end == rows.start => last.end = rows.end,
            _ => training.push(rows),
        }
        previous = Some(which);
    }
    (training, validation)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    const USUAL: Preparation = Preparation { clean: true, validation: 0.15 };

    /// An oscillator with ω = 5, sampled at 200 Hz for 30 s.
    fn oscillator(noise: f64, edit: impl Fn(usize, &mut [f64; 2])) -> Result<Recording, Error> {
        let (mut data, mut rng) = (Trajectories::new(2), rand::rngs::StdRng::seed_from_u64(1));
        for n in 0..6000 {
            let t = n as f64 / 200.0;
            let mut row = [(5.0 * t).cos(), -(5.0 * t).sin()];
            edit(n, &mut row);
            data.push(t, &row.map(|x| x + noise * rng.sample::<f64, _>(rand_distr::StandardNormal)));
        }
        Recording::new(data, &Coordinates::canonical(1), USUAL)
    }

    #[test]
    fn time_scale_and_noise_are_measured_and_nothing_sound_is_left_out() {
        for noise in [0.0, 1e-3, 0.1] {
            let recording = oscillator(noise, |_, _| {}).unwrap();
            assert!((recording.time_scale() / 0.2 - 1.0).abs() < 0.15, "{}", recording.time_scale());
            assert!((recording.relative_noise().unwrap_or(0.0) - noise * 2f64.sqrt()).abs() < 0.1 * noise + 1e-12);
            assert!(recording.notes.is_empty(), "{:?}", recording.notes);
            assert_eq!(rows_in(&recording.training) + rows_in(&recording.validation), 6000);
            let apart =
                |held: &Rows| recording.training.iter().all(|rows| rows.end <= held.start || held.end <= rows.start);
            assert!(recording.validation.len() >= 2 && recording.validation.iter().all(apart));
        }
    }

    #[test]
    fn outliers_and_rest_are_left_out_and_reported() {
        let edit = |n: usize, row: &mut [f64; 2]| match n {
            ..400 => *row = [0.7, 0.0],
            1000 => row[0] += 0.3,
            2000 | 2001 => row[1] = 9999.0,
            _ => {}
        };
        let recording = oscillator(1e-3, edit).unwrap();
        assert!(
            recording.notes[0].contains("3 outlying") && recording.notes[1].contains("400 rows"),
            "{:?}",
            recording.notes
        );
        assert!(recording.series.value(1000, 0).is_nan());
    }

    #[test]
    fn pure_noise_is_refused() {
        assert!(oscillator(1.0, |_, row| *row = [0.0; 2]).unwrap_err().to_string().contains("noise"));
    }

    #[test]
    fn condensing_keeps_the_signal_and_averages_the_noise() {
        let recording = oscillator(0.01, |_, _| {}).unwrap();
        let (series, stretches) = recording.condensed(&recording.training, usize::MAX);
        let rows = rows_in(&stretches);
        assert!(rows < rows_in(&recording.training) / 3);
        let chi_square: f64 = (0..rows)
            .map(|n| series.counts[n] * (series.value(n, 0) - (5.0 * series.time(n)).cos()).powi(2) / 1e-4)
            .sum();
        assert!((chi_square / rows as f64 - 1.0).abs() < 0.15, "{chi_square} for {rows}");
    }
}
