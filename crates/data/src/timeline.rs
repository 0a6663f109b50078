//! The times of a run's rows, from a clock that may wrap, start again, or tick more coarsely than the rows come.

use crate::Table;

const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;
/// The widths of the registers in which loggers count, and the ticks that they may count to a unit of the file.
const REGISTER_BITS: [i32; 4] = [16, 24, 31, 32];
const TICKS_IN_A_UNIT: [f64; 3] = [1.0, 1e3, 1e6];
/// A clock that starts again has risen for this many rows, and rises for as many below its last value. Less is a
/// slip of the logger, or a table that is not sorted.
const SHORTEST_RUN: usize = 8;
/// If more than one row in this many repeats a time with other values, that is no slip of a logger.
pub(crate) const CONFLICTS_ONE_IN: usize = 20;
/// Rows come evenly if a line gives each tick's time to within this many ticks.
const EVEN_TICKS: f64 = 2.0;
/// A clock that moves on by more than this many ticks at once has paused.
const PAUSE_TICKS: f64 = 2.0 * EVEN_TICKS + 0.5;

/// The times of some rows. Places count among those rows.
#[derive(Debug, Default)]
pub(crate) struct Timeline {
    pub(crate) times: Vec<f64>,
    /// Where a new run begins.
    pub(crate) restarts: Vec<usize>,
    /// Where the clock passes midnight, and where it overflows.
    pub(crate) midnights: Vec<usize>,
    pub(crate) overflows: Vec<usize>,
    /// The mean interval, if the rows were spread between the ticks of a coarse clock.
    pub(crate) interval: Option<f64>,
}

/// The median rise from one of `times` to the next.
fn usual_rise(times: &[f64]) -> Option<f64> {
    let steps = times.array_windows().map(|[a, b]| b - a);
    let mut rises: Vec<f64> = steps.filter(|&step| step > 0.0).collect();
    rises.sort_by(f64::total_cmp);
    rises.get(rises.len() / 2).copied()
}

/// The range of the counter that falls by `fall` in a step of about `step`, if that is an overflow.
fn overflow(fall: f64, step: f64, is_time_of_day: bool) -> Option<f64> {
    let registers = REGISTER_BITS
        .into_iter()
        .flat_map(|bits| TICKS_IN_A_UNIT.map(|ticks| 2f64.powi(bits) / ticks));
    let mut ranges = registers.chain(is_time_of_day.then_some(HOUR));
    ranges.find(|range| ((range - fall) / step - 1.0).abs() < 0.5 && fall > 100.0 * step)
}

/// Whether a new run begins at `place`, after one that began at `first`.
fn starts_again(times: &[f64], first: usize, place: usize) -> bool {
    let Some(next) = times.get(place..place + SHORTEST_RUN) else {
        return false;
    };
    let last = times[first..place].iter().rfind(|time| time.is_finite());
    place - first >= SHORTEST_RUN
        && next.is_sorted()
        && last.is_some_and(|last| next[SHORTEST_RUN - 1] <= *last)
}

/// Spreads the rows between the ticks that `times` show, which come without a pause.
fn spread(times: &mut [f64], tick: f64, usual_interval: f64) {
    let ticks: Vec<(f64, f64)> = (1..times.len())
        .filter(|&n| times[n] > times[n - 1])
        .map(|n| (n as f64, times[n] - times[0]))
        .collect();
    let count = ticks.len().max(1) as f64;
    let mean_row = ticks.iter().map(|(row, _)| row).sum::<f64>() / count;
    let mean_time = ticks.iter().map(|(_, time)| time).sum::<f64>() / count;
    let mut covariance = 0.0;
    let mut variance = 0.0;
    for (row, time) in &ticks {
        covariance += (row - mean_row) * (time - mean_time);
        variance += (row - mean_row).powi(2);
    }
    let slope = if ticks.len() > 1 {
        covariance / variance
    } else {
        usual_interval
    };
    let line = |row: f64| mean_time + slope * (row - mean_row);
    let is_even = ticks
        .iter()
        .all(|&(row, time)| (time - line(row)).abs() <= EVEN_TICKS * tick);
    let origin = times[0];
    for (n, time) in times.iter_mut().enumerate() {
        let row = n as f64;
        *time = if is_even {
            origin + line(row)
        } else {
            let next = ticks.partition_point(|&(other, _)| other < row);
            let next = next.clamp(1, ticks.len() - 1);
            let (from, to) = (ticks[next - 1], ticks[next]);
            origin + from.1 + (row - from.0) * (to.1 - from.1) / (to.0 - from.0)
        };
    }
}

impl Table {
    /// Whether many of `rows` share a time in `clock` because it ticks too slowly. Where they do so because runs are
    /// interleaved, a value is nearer to that of the tick before than to that of the row before.
    pub(crate) fn has_coarse_clock(&self, clock: usize, rows: &[usize]) -> bool {
        let width = self.names.len();
        let change = |a: usize, b: usize, j: usize| self.raw(b, j) - self.raw(a, j);
        let ties = || {
            rows.array_windows()
                .filter(|&&[a, b]| change(a, b, clock) == 0.0)
        };
        let conflicts = ties()
            .filter(|&&[a, b]| (0..width).any(|j| change(a, b, j).abs() > 0.0))
            .count();
        let ticks = rows.len() - ties().count();
        if CONFLICTS_ONE_IN * conflicts <= rows.len() || ticks < SHORTEST_RUN {
            return false;
        }
        let rows_in_a_tick = (rows.len() as f64 / ticks as f64).round().max(2.0) as usize;
        let squares = |j: usize, lag: usize| {
            let changes = rows
                .iter()
                .zip(&rows[lag..])
                .map(|(&a, &b)| change(a, b, j));
            changes
                .filter(|x| x.is_finite())
                .map(|x| x * x)
                .sum::<f64>()
        };
        let alternates = |j: usize| 2.0 * squares(j, rows_in_a_tick) < squares(j, 1);
        !(0..width).any(alternates)
    }

    /// The timeline of `rows`, whose `times` stand in `clock`. A fall that has no explanation stays.
    pub(crate) fn timeline(&self, clock: usize, rows: &[usize], times: Vec<f64>) -> Timeline {
        let mut line = Timeline {
            times,
            ..Timeline::default()
        };
        if line.times.is_sorted_by(|a, b| a < b) {
            return line;
        }
        let tick = usual_rise(&line.times).unwrap_or(f64::NAN);
        let is_time_of_day = self.clocks.contains(&clock);
        let read = line.times.clone();
        let mut first = 0;
        let mut before = f64::NEG_INFINITY;
        let mut offset = 0.0;
        for (place, &time) in read.iter().enumerate() {
            let fall = before - time;
            let is_break = self.breaks.binary_search(&rows[place]).is_ok();
            if self.is_stacked && is_break {
                first = place;
                offset = 0.0;
            } else if is_time_of_day && (0.5 * DAY..DAY).contains(&fall) {
                offset += DAY;
                line.midnights.push(place);
            } else if fall > 0.0
                && !is_break
                && let Some(range) = overflow(fall, tick, is_time_of_day)
            {
                offset += range;
                line.overflows.push(place);
            } else if fall > 0.0 && (is_break || starts_again(&read, first, place)) {
                first = place;
                offset = 0.0;
                line.restarts.push(place);
            }
            line.times[place] = time + offset;
            before = if time.is_nan() { before } else { time };
        }
        if read.iter().all(|time| time.is_finite()) && self.has_coarse_clock(clock, rows) {
            let ticks = read.array_windows().filter(|[a, b]| a != b).count();
            let interval = tick * ticks as f64 / (read.len() - 1) as f64;
            let goes_on = |a: &f64, b: &f64| (0.0..PAUSE_TICKS * tick).contains(&(b - a));
            for stretch in line.times.chunk_by_mut(goes_on) {
                spread(stretch, tick, interval);
            }
            line.interval = usual_rise(&line.times);
        }
        line
    }
}
