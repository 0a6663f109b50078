//! Everything that is done to the data before a model exists, in order.

use hamfit_core::{Coordinates, States, Trajectories};

use crate::sampling::some_rows;
use crate::series::fewest_intervals;
use crate::split::{Split, split};
use crate::survey::Survey;
use crate::{
    Error, Measurements, Preparation, Rows, Series, angles, clipping, count_rows, dropped,
    even_clock, handling, outliers, release, rest,
};

/// The fewest intervals from which a fit is tried: a few more than the simplest law has unknowns.
const FEWEST_INTERVALS: usize = 10;

/// A recording, and the parts of it that are held out.
#[derive(Debug)]
pub struct Prepared {
    /// What a fit may use.
    pub recording: Recording,
    /// The stretches by which a fit chooses its windows and its end.
    pub tuning: Vec<Rows>,
    /// The stretches that only grade the finished model.
    pub test: Vec<Rows>,
    /// All stretches of motion, before any was held out.
    pub stretches: Vec<Rows>,
}

/// Data that is ready to be fitted. Its rows are numbered like those that it was made from.
#[derive(Debug)]
pub struct Recording {
    /// The cleaned data, with angles unwrapped.
    pub series: Series,
    /// The stretches that are fitted.
    pub training: Vec<Rows>,

    /// What was left out, for the user to read.
    pub notes: Vec<String>,
    pub(crate) survey: Survey,
    /// For each column, the residual that a model is known to leave. Empty if none is.
    pub(crate) disturbance: Vec<f64>,
}

/// Refuses data with too few intervals in stretches of more than `fewest`.
fn check_enough(stretches: &[Rows], fewest: usize) -> Result<(), Error> {
    let usable = stretches.iter().filter(|rows| rows.len() > fewest);
    let intervals: usize = usable.map(|rows| rows.len() - 1).sum();
    if intervals >= FEWEST_INTERVALS {
        return Ok(());
    }
    Err(Error(format!(
        "too little data: {intervals} usable steps between rows of a trajectory, and a fit needs at \
         least {FEWEST_INTERVALS}, in runs of {} rows or more; record more, or check --time and \
         --trajectory",
        fewest + 1
    )))
}

/// Blanks the outliers of `data` and unwraps its angles. Returns the cells that were blanked.
fn clean(data: &mut Trajectories, runs: &[Rows], turns: &[Option<f64>]) -> Vec<outliers::Cell> {
    // A wild value would be unwrapped into a tame one, and a wrap looks like a spike.
    let mut blanked = outliers::remove_wild_values(data, runs);
    angles::unwrap(data, turns);
    blanked.extend(outliers::remove_spikes(data, runs));
    blanked
}

/// Blanks the outliers of `data`, and unwraps the columns that have a turn.
pub fn tidy(data: &mut Trajectories, turns: &[Option<f64>]) {
    let runs: Vec<Rows> = data.runs().collect();
    clean(data, &runs, turns);
}

/// The stretches of free motion in `positions`, of which those with a turn are angles. `None` if there are too few.
pub fn free_motion(positions: Trajectories, turns: &[Option<f64>]) -> Option<Vec<Rows>> {
    let mut coordinates = Coordinates::canonical(turns.len());
    coordinates.periods = turns.to_vec();
    coordinates.rates = Some(vec![1.0; turns.len()]);
    Recording::new(positions.into(), &coordinates, true)
        .ok()
        .map(|recording| recording.training)
}

impl Prepared {
    /// Unwraps angles, leaves out what is not motion, measures the rest and splits it.
    pub fn new(
        measurements: impl Into<Measurements>,
        coordinates: &Coordinates,
        preparation: Preparation,
    ) -> Result<Self, Error> {
        Self::with_test(measurements, coordinates, preparation, &[])
    }

    /// The same with the rows `test` as the test data, if there are any.
    pub fn with_test(
        measurements: impl Into<Measurements>,
        coordinates: &Coordinates,
        preparation: Preparation,
        test: &[Rows],
    ) -> Result<Self, Error> {
        let mut recording = Recording::new(measurements.into(), coordinates, preparation.clean)?;
        let Split {
            training,
            tuning,
            test,
        } = split(
            &recording.series,
            &recording.training,
            recording.time_scale(),
            preparation,
            test,
        );
        let stretches = std::mem::replace(&mut recording.training, training);
        Ok(Self {
            stretches,
            recording,
            tuning,
            test,
        })
    }
}

/// Cuts the pull by hand off the first stretch of each run. Returns a note if there was one.
fn cut_pulls(
    series: &Series,
    stretches: &mut [Rows],
    coordinates: &Coordinates,
    time_scale: f64,
) -> Option<String> {
    let mut cuts = Vec::new();
    for run in series.data.runs() {
        let first = stretches.partition_point(|rows| rows.start < run.start);
        if let Some(rows) = stretches.get_mut(first).filter(|rows| rows.start < run.end)
            && let Some(free) = release::release(series, rows, coordinates, time_scale)
        {
            cuts.push(rows.start..free);
            rows.start = free;
        }
    }
    Some(format!(
        "left out {} rows at the start of {} run(s), for a hold or a pull by hand; the first ends at t = {:.3}. \
         Give --start to cut more, or `clean = false` to keep them",
        count_rows(&cuts),
        cuts.len(),
        series.time(cuts.first()?.end)
    ))
}

/// `stretches` without the `cuts`, which are in order. An empty cut only divides a stretch.
fn without(stretches: &[Rows], cuts: &[Rows]) -> Vec<Rows> {
    let mut parts = Vec::new();
    for rows in stretches {
        let mut start = rows.start;
        let first = cuts.partition_point(|cut| cut.start < rows.start);
        for cut in cuts[first..].iter().take_while(|cut| cut.start < rows.end) {
            parts.push(start..cut.start);
            start = start.max(cut.end);
        }
        parts.push(start..rows.end);
    }
    parts.retain(|rows| !rows.is_empty());
    parts
}

/// Cuts out of `stretches` where a hand starts or stops the system. Returns a note if it did.
fn cut_handlings(
    series: &Series,
    stretches: &mut Vec<Rows>,
    coordinates: &Coordinates,
    time_scale: f64,
) -> Option<String> {
    let find = |rows: &Rows| handling::handlings(series, rows, coordinates, time_scale);
    let cuts: Vec<Rows> = stretches.iter().flat_map(find).collect();
    let first = series.time(cuts.first()?.start);
    let before = count_rows(stretches);
    *stretches = without(stretches, &cuts);
    Some(format!(
        "left out {} rows in {} place(s) where something lifts, strikes or catches the system; the first begins at \
         t = {first:.3}. Give `clean = false` to keep them",
        before - count_rows(stretches),
        cuts.len(),
    ))
}

/// Divides `stretches` wherever a frame is missing. Returns a note if one is.
fn cut_at_dropped_frames(series: &Series, stretches: &mut Vec<Rows>) -> Option<String> {
    let cuts: Vec<Rows> = dropped::find(series, stretches)
        .into_iter()
        .map(|n| n..n)
        .collect();
    let first = series.time(cuts.first()?.start);
    *stretches = without(stretches, &cuts);
    Some(format!(
        "in {} place(s) the motion jumps ahead by a row, as when a frame is dropped, and the fit starts anew; the first \
         is at t = {first:.3}",
        cuts.len(),
    ))
}

impl Recording {
    /// With all of its motion as the training data.
    fn new(
        mut measurements: Measurements,
        coordinates: &Coordinates,
        is_cleaned: bool,
    ) -> Result<Self, Error> {
        let hidden = measurements.hidden();
        let data = &mut measurements.data;
        let runs: Vec<Rows> = data.runs().collect();
        let dim = coordinates.dim();
        let fewest = fewest_intervals(data, &runs, dim);
        check_enough(&runs, fewest)?;

        let mut blanked = Vec::new();
        let mut notes = Vec::new();
        if is_cleaned {
            for limit in clipping::remove(data, &runs) {
                notes.push(format!(
                    "the sensor of `{}` clips at {}; left out its {} values at that limit",
                    coordinates.output(limit.column),
                    hamfit_core::tidy(limit.value),
                    limit.count
                ));
            }
            blanked = clean(data, &runs, &coordinates.periods);
        } else {
            angles::unwrap(data, &coordinates.periods);
        }
        if let Some(first) = blanked.iter().min() {
            notes.push(format!(
                "left out {} outlying value(s), the first in `{}` at t = {}",
                blanked.len(),
                coordinates.output(first.column),
                hamfit_core::tidy(data.times()[first.row])
            ));
        }

        if let Some(interval) = is_cleaned
            .then(|| even_clock::restore(data, &runs))
            .flatten()
        {
            notes.push(format!("the times are rounded; the motion shows that the rows are evenly {interval:.6e} apart"));
        }
        let mut survey = Survey::new(data, &runs, coordinates, &hidden)?;
        let mut series = Series::new(measurements, coordinates, survey.time)?;
        let interval = series.interval(&runs);
        let mut stretches = rest::split_at_gaps(&series, &runs, interval, survey.time);
        let measured = count_rows(&stretches);
        let empty = count_rows(&runs) - measured;
        if empty > 0 {
            notes.push(format!("left out {empty} row(s) without a value"));
        }
        let is_undriven = !coordinates.signals.is_driven() && coordinates.is_mechanical();
        if is_cleaned && is_undriven && coordinates.particles.is_none() {
            if !series.has_hidden_position() {
                notes.extend(cut_pulls(&series, &mut stretches, coordinates, survey.time));
            }
            notes.extend(cut_handlings(
                &series,
                &mut stretches,
                coordinates,
                survey.time,
            ));
        }
        if is_cleaned && coordinates.particles.is_none() {
            notes.extend(cut_at_dropped_frames(&series, &mut stretches));
        }
        let free = count_rows(&stretches);
        // A blow is far faster than the motion that it starts.
        if free < measured
            && let Ok(after) = Survey::new(&series.data, &stretches, coordinates, &hidden)
        {
            survey.time = after.time;
        }
        // Without inertia nothing is held or stuck, and a state at rest shows where its rate is zero.
        if is_cleaned && coordinates.d() > 0 {
            stretches = rest::without_rest(&series, &stretches, &survey);
        }
        let moving = count_rows(&stretches);
        if moving < free {
            notes.push(format!(
                "left out {} rows in which the system is at rest",
                free - moving
            ));
        }
        stretches.retain(|rows| rows.len() > fewest);
        let usable = count_rows(&stretches);
        if usable < moving {
            notes.push(format!(
                "left out {} row(s) in runs of fewer than {} rows",
                moving - usable,
                fewest + 1
            ));
        }
        check_enough(&stretches, fewest)?;

        series.guess_spans = survey.guess_spans(coordinates, interval);
        Ok(Self {
            series,
            training: stretches,
            notes,
            survey,
            disturbance: Vec::new(),
        })
    }

    /// The time in which the state moves by its own spread: a period over 2π.
    pub fn time_scale(&self) -> f64 {
        self.survey.time
    }

    /// The typical period of the motion.
    pub fn period(&self) -> f64 {
        std::f64::consts::TAU * self.survey.time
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
        let column = &self.survey.columns[i];
        column.is_white.then_some(column.roughness)
    }

    /// The same recording, as if its first guesses of the positions were all that was measured.
    pub fn guessed(&self) -> Option<Self> {
        let d = Some(self.series.positions).filter(|d| 2 * d == self.series.dim)?;
        let mut series = self.series.emptied(self.series.reach);
        series.data = series.guesses.take()?.leading(d);
        series.hidden.clear();
        series.guess_spans.clear();
        series.fewest = fewest_intervals(&series.data, &self.training, 2 * d);
        let survey = Survey::new(
            &series.data,
            &self.training,
            &Coordinates::canonical(d),
            &[],
        )
        .ok()?;
        Some(Self {
            series,
            training: self.training.clone(),
            notes: Vec::new(),
            survey,
            disturbance: Vec::new(),
        })
    }

    /// Where row `n` stands, for a message.
    pub fn place(&self, n: usize) -> String {
        let run = self
            .data()
            .runs()
            .position(|rows| rows.contains(&n))
            .unwrap_or(0);
        format!(
            "in row {} of the data (t = {} in run {})",
            n + 1,
            hamfit_core::tidy(self.series.time(n)),
            run + 1
        )
    }

    /// The cleaned data, with angles unwrapped.
    pub fn data(&self) -> &Trajectories {
        &self.series.data
    }

    /// About `most` rows from `stretches` and their states, in which what was not measured is a first guess.
    pub fn sample(&self, stretches: &[Rows], most: usize) -> Sample {
        let mut rows = Vec::new();
        let mut points = Vec::new();
        for (n, within) in some_rows(stretches, 0, most) {
            if let Some(state) = self.series.state(n, within) {
                rows.push(n);
                points.extend(state);
                points.extend(self.series.signals(n));
            }
        }
        Sample {
            rows,
            states: States::from_points(self.series.dim + self.series.signal_count(), &points),
        }
    }
}

/// Some states of a recording.
#[derive(Debug)]
pub struct Sample {
    /// The row of each.
    pub rows: Vec<usize>,
    /// The states, in observed coordinates, each followed by its signals.
    pub states: States,
}

#[cfg(test)]
pub(crate) mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    const USUAL: Preparation = Preparation {
        clean: true,
        validation: 0.15,
        tunes: true,
    };

    /// An oscillator with ω = 5, sampled at 200 Hz for 30 s.
    pub(crate) fn oscillator(
        noise: f64,
        edit: impl Fn(usize, &mut [f64; 2]),
    ) -> Result<Prepared, Error> {
        let mut data = Trajectories::new(2);
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        for n in 0..6000 {
            let t = n as f64 / 200.0;
            let mut row = [(5.0 * t).cos(), -(5.0 * t).sin()];
            edit(n, &mut row);
            data.push(
                t,
                &row.map(|x| x + noise * rng.sample::<f64, _>(rand_distr::StandardNormal)),
            );
        }
        Prepared::new(data, &Coordinates::canonical(1), USUAL)
    }

    #[test]
    fn time_scale_and_noise_are_measured_and_nothing_sound_is_left_out() {
        for noise in [0.0, 1e-3, 0.1] {
            let Prepared {
                recording,
                tuning,
                test,
                ..
            } = oscillator(noise, |_, _| {}).unwrap();
            assert!(
                (recording.time_scale() / 0.2 - 1.0).abs() < 0.15,
                "{}",
                recording.time_scale()
            );
            assert!(
                (recording.relative_noise().unwrap_or(0.0) - noise * 2f64.sqrt()).abs()
                    < 0.1 * noise + 1e-12
            );
            assert!(recording.notes.is_empty(), "{:?}", recording.notes);
            assert!(!tuning.is_empty() && !test.is_empty());
            let mut rows: Vec<usize> = [recording.training, tuning, test]
                .concat()
                .into_iter()
                .flatten()
                .collect();
            rows.sort_unstable();
            assert!(rows.into_iter().eq(0..6000));
        }
    }

    #[test]
    fn outliers_and_rest_are_left_out_and_reported() {
        let edit = |n: usize, row: &mut [f64; 2]| match n {
            3000..3400 => *row = [0.7, 0.0],
            1000 => row[0] += 0.3,
            2000 | 2001 => row[1] = 9999.0,
            _ => {}
        };
        let recording = oscillator(1e-3, edit).unwrap().recording;
        assert!(
            recording.notes[0].contains("3 outlying") && recording.notes[1].contains("400 rows"),
            "{:?}",
            recording.notes
        );
        assert!(recording.series.value(1000, 0).is_nan());
    }

    #[test]
    fn pure_noise_is_refused() {
        assert!(
            oscillator(1.0, |_, row| *row = [0.0; 2])
                .unwrap_err()
                .to_string()
                .contains("noise")
        );
    }
}
