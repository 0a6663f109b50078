//! Time columns: which they are, their units, and tables in which each channel has its own.

use crate::names::{mentions_time, seconds_in, split_run, split_unit, words};
use crate::runs::runs;
use crate::{Columns, Error, Table};

/// The most rows that are looked at.
const ROWS: usize = 4000;
/// A clock rises in at least this many of four changes. In the others a run starts.
const RISING_QUARTERS: usize = 3;
/// A column without a name is a second clock if its steps are within this share of the first one's.
const SAME_STEP: f64 = 0.02;

/// A value of one channel.
struct Event {
    time: f64,
    row: usize,
    channel: usize,
}

impl Table {
    /// The numbers in the first rows of `column`.
    fn first_numbers(&self, column: usize) -> Vec<f64> {
        (0..self.rows())
            .map(|n| self.raw(n, column))
            .filter(|x| x.is_finite())
            .take(ROWS)
            .collect()
    }

    /// The usual step of `column`, if it rises as a clock does.
    pub(crate) fn clock_step(&self, column: usize) -> Option<f64> {
        let numbers = self.first_numbers(column);
        let steps = || numbers.array_windows().map(|[a, b]| b - a);
        let mut rises: Vec<f64> = steps().filter(|&step| step > 0.0).collect();
        let falls = steps().filter(|&step| step < 0.0).count();
        rises.sort_by(f64::total_cmp);
        let is_clock = 4 * rises.len() >= RISING_QUARTERS * (rises.len() + falls);
        rises.get(rises.len() / 2).copied().filter(|_| is_clock)
    }

    /// The unit of the time in `column`: from the header, or from the end of a name such as `time_ms`.
    pub(crate) fn time_unit(&self, column: usize) -> String {
        let unit = self.unit(column);
        if self.clocks.contains(&column) {
            return "s".to_owned();
        }
        let words = words(split_unit(&self.names[column]).0);
        let suffix = words.last().filter(|word| word.len() > 1 || *word == "s");
        match suffix.filter(|word| unit.is_empty() && seconds_in(word).is_some()) {
            Some(word) => word.clone(),
            None if unit.is_empty() => self
                .unit_by_time_of_day(column)
                .unwrap_or_default()
                .to_owned(),
            None => unit,
        }
    }

    /// The unit of a counter in `column`, from how fast it runs beside a time of day.
    fn unit_by_time_of_day(&self, column: usize) -> Option<&'static str> {
        let span = |j: usize| {
            let numbers = self.first_numbers(j);
            Some(numbers.last()? - numbers.first()?)
        };
        let seconds = span(*self.clocks.first()?)? / span(column)?;
        let fits = |unit: &&str| {
            seconds_in(unit).is_some_and(|own| (seconds / own - 1.0).abs() < SAME_STEP)
        };
        ["s", "ms", "us", "ns"].into_iter().find(fits)
    }

    /// Whether the header calls `column` a time.
    pub(crate) fn is_called_time(&self, column: usize) -> bool {
        let name = self.unnumbered(column);
        mentions_time(split_run(name).map_or(name, |(stem, _)| stem))
            || seconds_in(&self.unit(column)).is_some()
    }

    /// The time columns that each head some channels, if there are several.
    pub(crate) fn channel_clocks(&self) -> Vec<usize> {
        let width = self.names.len();
        let first_step = self.clock_step(0);
        let is_clock = |j: usize| {
            if self.has_header {
                return self.is_called_time(j) && self.clock_step(j).is_some();
            }
            let steps = self.clock_step(j).zip(first_step);
            steps.is_some_and(|(own, first)| (own / first - 1.0).abs() < SAME_STEP)
        };
        let all: Vec<usize> = (0..width).filter(|&j| is_clock(j)).collect();
        let heads: Vec<usize> = all
            .iter()
            .copied()
            .filter(|j| j + 1 < width && !all.contains(&(j + 1)))
            .collect();
        if heads.len() > 1 { heads } else { Vec::new() }
    }

    /// The factor that turns the times in `column` into `unit`. `None` if the units differ, and one is unknown.
    pub(crate) fn time_factor(&self, column: usize, unit: &str) -> Option<f64> {
        let own = self.time_unit(column);
        if own == unit || own.is_empty() || unit.is_empty() {
            return Some(1.0);
        }
        Some(seconds_in(&own)? / seconds_in(unit)?)
    }

    /// The events of each channel in `rows`, in the order of time.
    fn events(
        &self,
        rows: &[usize],
        channels: &[Channel],
        columns: &Columns,
    ) -> Result<Vec<Event>, Error> {
        let mut events = Vec::new();
        for (channel, Channel { clock, factor, .. }) in channels.iter().enumerate() {
            let mut before = f64::NEG_INFINITY;
            for &row in rows {
                let time = factor * self.measured(row, *clock, &columns.missing)?;
                if time < before {
                    let problem = "time runs backward; sort the rows by time or, if a new run starts here, \
                                   name the column that tells runs apart with --trajectory";
                    return Err(self.cell_error(row, *clock, problem.to_owned()));
                }
                if !time.is_nan() {
                    events.push(Event { time, row, channel });
                    before = time;
                }
            }
        }
        events.sort_by(|a, b| a.time.total_cmp(&b.time));
        Ok(events)
    }

    /// The same table on one clock, the first of `clocks`. Every other column is timed by the nearest
    /// of them to its left, and is empty at the times of the others.
    pub(crate) fn on_one_clock(
        &self,
        clocks: &[usize],
        label: Option<usize>,
        columns: &Columns,
    ) -> Result<Self, Error> {
        let unit = self.time_unit(clocks[0]);
        let mut channels = Vec::new();
        for (n, &clock) in clocks.iter().enumerate() {
            let factor = self.time_factor(clock, &unit).ok_or_else(|| {
                self.error(format!(
                    "the time `{}` is not in {unit}, as the first is; convert it",
                    self.names[clock]
                ))
            })?;
            let first = if n == 0 { 0 } else { clock + 1 };
            let end = clocks.get(n + 1).copied().unwrap_or(self.names.len());
            channels.push(Channel {
                clock,
                factor,
                columns: first..end,
            });
        }
        let mut merged = self.emptied();
        merged.check_size(
            (self.rows() * clocks.len()) as u128,
            self.names.len() as u128,
        )?;
        for run in runs(self, label)? {
            let rows: Vec<usize> = run.into_iter().flatten().collect();
            for moment in self
                .events(&rows, &channels, columns)?
                .chunk_by(|a, b| a.time == b.time)
            {
                let mut values = vec![f64::NAN; self.names.len()];
                for event in moment {
                    for j in channels[event.channel].columns.clone().chain(label) {
                        values[j] = self.raw(event.row, j);
                    }
                }
                values[clocks[0]] = moment[0].time;
                merged.push_row(&values, self.line(moment[0].row));
            }
        }
        let names: Vec<&str> = clocks.iter().map(|&j| self.names[j].as_str()).collect();
        merged.notes.push(format!(
            "each column is timed by the nearest of `{}` to its left",
            names.join("`, `")
        ));
        merged.has_own_clocks = true;
        Ok(merged)
    }
}

/// Some columns that share a time column.
struct Channel {
    clock: usize,
    /// What turns its times into those of the first.
    factor: f64,
    columns: std::ops::Range<usize>,
}
