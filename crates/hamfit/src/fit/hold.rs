//! Chooses what the inputs do between rows, by a brief fit under each reading.

use hamfit_prepare::{Hold, Recording};
use hamfit_train::Pilot;

/// Another reading replaces the smooth one if it is better by this much in −2 ln of the odds.
const DECISIVE: f64 = 10.0;

/// Sets the hold of `recording`, and returns a note on it. `pilot` fits briefly, from an earlier such fit if there is one.
pub(super) fn choose(
    recording: &mut Recording,
    pilot: impl Fn(&Recording, Option<&Pilot>) -> Option<Pilot>,
) -> String {
    // A straight line lies between the other two, so it gives all of them a fair start.
    recording.series.hold = Hold::Linear;
    let first = pilot(recording, None);
    let mut best: Option<(Hold, Pilot)> = None;
    for hold in [Hold::Smooth, Hold::Linear, Hold::Held] {
        recording.series.hold = hold;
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
    recording.series.hold = best.as_ref().map_or(Hold::default(), |(hold, _)| *hold);
    if let Some((_, pilot)) = &best {
        recording.expect_residual(&pilot.noise);
    }
    let word = format!("{:?}", recording.series.hold).to_lowercase();
    let why = if best.is_some() {
        "nothing else fits better"
    } else {
        "no brief fit could compare the choices"
    };
    format!("between rows the inputs are taken to be {word}, since {why}; --hold sets that")
}
