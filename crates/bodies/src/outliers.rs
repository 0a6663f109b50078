//! Takes the outliers out of frames, by the tests that `prepare` gives every column.
//!
//! The weights of a fit would all but ignore them too, but not before they had widened the range of the distances, shortened the
//! time scale and thrown off the starts of forecasts.

use std::ops::Range;

use hamfit_core::{Coordinates, Trajectories};
use hamfit_prepare::{Series, integral_weights, tidy};
use rayon::prelude::*;

use crate::Frames;

/// Whether the step of a position and the integral of its velocity agree better with the value of coordinate `i` in frame `n` than with
/// the `smooth` one. That is so in a collision that lasts about one interval.
fn is_borne_out(frames: &Frames, i: usize, n: usize, within: &Range<usize>, smooth: f64) -> bool {
    if n == within.start || n + 1 == within.end {
        return false;
    }
    let d = frames.dim() / 2;
    let (position, velocity) = (i % d, d + i % d);
    // A spike in a position shows in the step up to it, and one in a velocity in the step across it.
    let end = if i == position { n } else { n + 1 };
    let weights = integral_weights(
        &frames.times[n - 1..=n + 1],
        [frames.times[n - 1], frames.times[end]],
    );
    let integral: f64 = (0..3)
        .map(|k| weights[k] * frames.state(n - 1 + k)[velocity])
        .sum();
    let step = frames.state(end)[position] - frames.state(n - 1)[position];
    let effect = if i == position { 1.0 } else { weights[1] };
    (step - integral).abs() < (effect * (frames.state(n)[i] - smooth)).abs() / 2.0
}

/// Each frame in which coordinate `i` is an outlier, with the value there of the curve through its neighbours.
fn outliers(frames: &Frames, i: usize) -> Vec<(usize, f64)> {
    let mut column = Trajectories::new(1);
    for rows in &frames.stretches {
        column.start_run();
        for n in rows.clone() {
            column.push(frames.times[n], &frames.state(n)[i..=i]);
        }
    }
    tidy(&mut column, &[None]);
    let is_blanked = |&n: &usize| column.row(n)[0].is_nan() && !frames.state(n)[i].is_nan();
    let mut blanked = Vec::new();
    for rows in &frames.stretches {
        blanked.extend(rows.clone().filter(is_blanked).map(|n| (n, rows)));
    }
    if blanked.is_empty() {
        return Vec::new();
    }
    let coordinates = Coordinates::first_order(&["x"]);
    let Ok(series) = Series::new(column.into(), &coordinates, 0.0) else {
        return Vec::new();
    };
    let mut found = Vec::new();
    for (n, rows) in blanked {
        let smooth = series.coordinate(n, 0, rows);
        let smooth = smooth.filter(|&smooth| !is_borne_out(frames, i, n, rows, smooth));
        found.extend(smooth.map(|smooth| (n, smooth)));
    }
    found
}

/// Leaves out each velocity of `frames` that is an outlier. A frame needs all its positions, so one of those is moved onto the curve
/// through its neighbours. Returns how many there were in all.
pub fn remove_outliers(frames: &mut Frames) -> usize {
    let fitted = (0..frames.dim())
        .into_par_iter()
        .filter(|&i| frames.channels[i].is_some());
    let found: Vec<_> = fitted.map(|i| (i, outliers(frames, i))).collect();
    let d = frames.dim() / 2;
    let mut count = 0;
    for (i, cells) in found {
        for (n, value) in cells {
            frames.state_mut(n)[i] = if i < d { value } else { f64::NAN };
            count += 1;
        }
    }
    count
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_brief_slowing_is_an_outlier_only_if_the_position_does_not_show_it() {
        let cleaned = |is_real: bool| {
            let mut data = Trajectories::new(4);
            for n in 0..200 {
                let t = 0.05 * f64::from(n);
                // The velocity dips by one, for about an interval.
                let phase = (t - 5.0) / 0.025;
                let lag = if is_real { 0.025 * phase.tanh() } else { 0.0 };
                let y = t.cos() + f64::from(n == 50);
                data.push(
                    t,
                    &[t.sin() - lag, y, t.cos() - phase.cosh().powi(-2), -t.sin()],
                );
            }
            let mut frames = Frames::new(&data, 2, vec![0], None, 1.0);
            (remove_outliers(&mut frames), frames)
        };
        let (count, frames) = cleaned(false);
        assert!(count == 2 && frames.state(100)[3].is_nan());
        assert!((frames.state(50)[1] - 2.5f64.cos()).abs() < 1e-5);
        assert_eq!(cleaned(true).0, 1);
    }
}
