//! Works out what the columns mean: which are angles and in what unit, and how velocities scale.

use std::f64::consts::{PI, TAU};

use hamfit_data::{Dataset, Second};
use hamfit_model::Coordinates;
use hamfit_prepare::{velocity_factors, wraps_at};
use hamfit_report::significant;

use crate::{Data, Error, Options};

/// An angle may be in degrees if more than one row in this many lies beyond two turns in radians.
const FAR_OUT_ONE_IN: usize = 20;

/// The coordinates of `data`, and notes on what was assumed.
pub(super) fn describe(
    data: &Data,
    options: &Options,
) -> Result<(Coordinates, Vec<String>), Error> {
    let Dataset {
        names,
        sources,
        second,
        trajectories,
        ..
    } = &data.dataset;
    let d = if *second == Second::Absent {
        names.len()
    } else {
        names.len() / 2
    };
    let mut periods = vec![None; d];
    let mut notes = Vec::new();
    for angle in &options.angles {
        let i = data
            .dataset
            .position(angle)
            .filter(|&i| i < d)
            .ok_or_else(|| {
                Error::usage(format!(
                    "--angles names `{angle}`, which is not a position; choose among {}",
                    names[..d].join(", ")
                ))
            })?;
        let labelled = ["deg", "°", "grad"]
            .iter()
            .any(|unit| sources[i].unit.starts_with(unit));
        periods[i] = Some(
            if options.degrees || labelled || wraps_at(trajectories, i, 360.0) {
                360.0
            } else {
                TAU
            },
        );
    }
    for i in (0..d).filter(|&i| periods[i].is_none()) {
        if [TAU, 360.0]
            .iter()
            .any(|&turn| wraps_at(trajectories, i, turn))
        {
            tracing::warn!(
                "`{0}` jumps by a whole turn; if it is an angle, add --angles {0}",
                names[i]
            );
        }
    }

    let mut names = names.clone();
    let mut rates = vec![1.0; d];
    match second {
        Second::Absent => {
            names.extend(data.dataset.names.iter().map(|name| format!("{name}_dot")));
            notes.push(format!(
                "only positions are given, so the velocities ({}) are fitted too",
                names[d..].join(", ")
            ));
        }
        Second::Momenta => {}
        Second::Velocities => {
            for (i, factor) in velocity_factors(trajectories, &periods)
                .into_iter()
                .enumerate()
            {
                let q = &names[i];
                let v = &names[d + i];
                rates[i] = factor.unwrap_or(1.0);
                if factor.is_none() {
                    notes.push(format!(
                        "could not confirm that `{v}` is the rate of change of `{q}`; check the order of --q and --v"
                    ));
                } else if rates[i] != 1.0 {
                    let factor = significant(rates[i], 5);
                    notes.push(format!("`{q}` changes {factor} times as fast as `{v}` says, as if their units differed; the fit allows for that"));
                }
                if rates[i].abs() == 180.0 / PI {
                    periods[i] = periods[i].map(|_| 360.0);
                }
            }
        }
    }
    for i in (0..d).filter(|&i| !options.degrees && periods[i].is_some()) {
        let large = data
            .rows()
            .filter(|(_, _, row)| row[i].abs() > 2.0 * TAU)
            .count();
        if periods[i] == Some(360.0) {
            notes.push(format!("`{}` is taken to be in degrees", names[i]));
        } else if FAR_OUT_ONE_IN * large > trajectories.times().len()
            && !sources[i].unit.starts_with("rad")
        {
            notes.push(format!(
                "`{}` spans several turns and is taken to be in radians; if it is in degrees, add --degrees",
                names[i]
            ));
        }
    }
    let rates = (*second != Second::Momenta).then_some(rates);
    Ok((
        Coordinates {
            names,
            rates,
            periods,
            particles: options.particles,
        },
        notes,
    ))
}
