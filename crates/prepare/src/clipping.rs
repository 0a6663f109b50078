//! Finds where a sensor was at the limit of its range, and blanks those values.

use hamfit_core::Trajectories;

use crate::Rows;

/// A limit shows in this many stays at the very same extreme, each of this many rows.
const FEWEST_STAYS: usize = 3;
const FEWEST_ROWS: usize = 3;
/// A swing that turns within one step of the sensor in so many rows has moved by less than this many steps, this
/// many rows away. One that is cut off has moved by more.
const CUT_OFF_STEPS: f64 = 8.0;
const AWAY: usize = 2;

/// A limit that a column reached.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Limit {
    pub(crate) column: usize,
    pub(crate) value: f64,
    /// The rows at the limit.
    pub(crate) count: usize,
}

/// The stays of `values` at `extreme` that are entered and left at speed. `step` is the sensor's resolution.
fn cut_off_stays(values: &[f64], extreme: f64, step: f64) -> usize {
    let is_far = |n: Option<usize>| {
        n.and_then(|n| values.get(n))
            .is_some_and(|value| (value - extreme).abs() > CUT_OFF_STEPS * step)
    };
    let mut count = 0;
    let mut start: usize = 0;
    for stay in values.chunk_by(|a, b| a == b) {
        let end = start + stay.len();
        let is_long = stay[0] == extreme && stay.len() >= FEWEST_ROWS;
        if is_long && is_far(start.checked_sub(AWAY)) && is_far(Some(end - 1 + AWAY)) {
            count += 1;
        }
        start = end;
    }
    count
}

/// Blanks the values of `data` at which its sensors clip.
pub(crate) fn remove(data: &mut Trajectories, runs: &[Rows]) -> Vec<Limit> {
    let mut limits = Vec::new();
    for column in 0..data.dim() {
        let rows = 0..data.times().len();
        let values: Vec<f64> = rows.clone().map(|n| data.row(n)[column]).collect();
        let steps = || values.array_windows().map(|[a, b]| (b - a).abs());
        let ties = steps().filter(|&step| step == 0.0).count();
        // A sensor that is read more often than it measures stays at every value.
        if ties < FEWEST_STAYS * (FEWEST_ROWS - 1) || 2 * ties > values.len() {
            continue;
        }
        let step = steps().filter(|&step| step > 0.0).fold(f64::NAN, f64::min);
        for pick in [f64::min, f64::max] {
            let value = values.iter().copied().fold(f64::NAN, pick);
            let stays = |run: &Rows| cut_off_stays(&values[run.clone()], value, step);
            if runs.iter().map(stays).sum::<usize>() < FEWEST_STAYS {
                continue;
            }
            let mut count = 0;
            for n in rows.clone().filter(|&n| values[n] == value) {
                data.row_mut(n)[column] = f64::NAN;
                count += 1;
            }
            limits.push(Limit {
                column,
                value,
                count,
            });
        }
    }
    limits
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limits(reading: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut data = Trajectories::new(1);
        for n in 0..1000 {
            data.push(f64::from(n), &[reading((0.1 * f64::from(n)).sin())]);
        }
        let found = remove(&mut data, std::slice::from_ref(&(0..1000)));
        found.iter().map(|limit| limit.value).collect()
    }

    #[test]
    fn a_limit_is_told_from_the_turn_of_a_coarse_reading() {
        assert_eq!(limits(|x| (1000.0 * x).round().min(800.0)), [800.0]);
        assert_eq!(limits(|x| x.clamp(-0.7, 0.9)), [-0.7, 0.9]);
        for counts in [5.0, 20.0, 60.0, 150.0] {
            assert!(limits(|x| (counts * x).round()).is_empty(), "{counts}");
        }
    }
}
