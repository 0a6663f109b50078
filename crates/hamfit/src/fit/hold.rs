//! Chooses what the inputs do between rows, by a brief fit under each reading.

use hamfit_prepare::{Hold, Recording};
use hamfit_train::Pilot;

/// Another reading replaces the smooth one if it is better by this much in −2 ln of the odds.
const DECISIVE: f64 = 10.0;
/// A delay within this share of a row of a whole number is one. By chance, one in ten is.
const WHOLE: f64 = 0.05;

/// A brief fit of a recording, from an earlier such fit if there is one.
pub(super) type Brief<'a> = &'a dyn Fn(&Recording, Option<&Pilot>) -> Option<Pilot>;

/// Reads the inputs of `recording` by `hold`. A held input acts half a row later than any other, which its delay makes up for.
fn set(recording: &mut Recording, hold: Hold, (old, delays): &(Hold, Vec<f64>), may_move: &[bool]) {
    let lateness = |hold: Hold| {
        if hold == Hold::Held {
            recording.interval() / 2.0
        } else {
            0.0
        }
    };
    let change = lateness(*old) - lateness(hold);
    recording.series.hold = hold;
    for (j, delay) in delays.iter().enumerate().filter(|&(j, _)| may_move[j]) {
        recording.series.delays[j] = (delay + change).max(0.0);
    }
}

/// Whether some delays have been fitted, and each is a whole number of rows, as that of a digital controller is.
fn is_digital(recording: &Recording, are_fitted: &[bool]) -> bool {
    let fitted = recording
        .series
        .delays
        .iter()
        .zip(are_fitted)
        .filter(|(_, is_fitted)| **is_fitted);
    let mut rows = fitted.map(|(delay, _)| delay / recording.interval());
    are_fitted.contains(&true) && rows.all(|rows| (rows - rows.round()).abs() < WHOLE)
}

/// Sets the hold of `recording`, and returns the best fit. The delays that `may_move` follow the hold.
pub(super) fn choose(
    recording: &mut Recording,
    pilot: Brief<'_>,
    earlier: Option<Pilot>,
    may_move: &[bool],
) -> Option<Pilot> {
    let before = &(recording.series.hold, recording.series.delays.clone());
    // A straight line lies between the other two, so it gives all of them a fair start.
    set(recording, Hold::Linear, before, may_move);
    let is_review = earlier.is_some() && !may_move.contains(&true);
    let first = earlier.or_else(|| pilot(recording, None));
    let mut best: Option<(Hold, Pilot)> = None;
    // The first stays unless another is decisively better.
    let mut holds = [Hold::Smooth, Hold::Linear, Hold::Held];
    set(recording, Hold::Held, before, may_move);
    if is_digital(recording, may_move) {
        holds.rotate_right(1);
    } else if is_review {
        holds.sort_by_key(|&hold| hold != before.0);
    }
    for hold in holds {
        set(recording, hold, before, may_move);
        let Some(own) = first
            .as_ref()
            .and_then(|first| pilot(recording, Some(first)))
        else {
            continue;
        };
        let handicap = best.as_ref().map(|(_, best)| own.handicap(best));
        tracing::debug!("with the inputs {hold:?}, the handicap is {handicap:?}");
        if handicap.is_none_or(|handicap| handicap < -DECISIVE) {
            best = Some((hold, own));
        }
    }
    let hold = best.as_ref().map_or(before.0, |(hold, _)| *hold);
    set(recording, hold, before, may_move);
    best.map(|(_, pilot)| pilot)
}

/// A note on the `hold` that was chosen.
pub(super) fn note(hold: Hold, was_compared: bool) -> String {
    let word = format!("{hold:?}").to_lowercase();
    let why = if was_compared {
        "nothing else fits better"
    } else {
        "no brief fit could compare the choices"
    };
    format!("between rows the inputs are taken to be {word}, since {why}; --hold sets that")
}
