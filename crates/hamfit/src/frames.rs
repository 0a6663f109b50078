//! A dataset as frames of bodies.

use hamfit_bodies::{Frames, remove_outliers, velocity_factor};
use hamfit_core::{Cell, Trajectories, significant};
use hamfit_data::{Dataset, Second};
use hamfit_pairs::Cast;

use crate::{Error, Options};

/// The frames of `dataset`, the factor k in dx/dt = k v, and what was assumed.
pub(crate) fn frames_of(
    cast: &Cast,
    dataset: &Dataset,
    cell: Option<Cell>,
    options: &Options,
) -> Result<(Frames, f64, Vec<String>), Error> {
    let data = &dataset.trajectories;
    let mut outliers = 0;
    let mut cleaned = |data: &Trajectories, rate: f64| {
        let mut frames = Frames::new(data, cast.space, cast.species.clone(), cell, rate);
        if options.clean {
            outliers = remove_outliers(&mut frames);
        }
        frames
    };
    let mut frames = cleaned(data, 1.0);
    let mut notes = Vec::new();
    if frames.times.len() < data.times().len() {
        notes.push(format!(
            "left out {} row(s) that lack a position",
            data.times().len() - frames.times.len()
        ));
    }
    let rate = match &options.velocity_factors[..] {
        [] if frames.has_velocities => velocity_factor(&frames),
        [] => Some(1.0),
        [rate, others @ ..]
            if frames.has_velocities && *rate > 0.0 && others.iter().all(|other| other == rate) =>
        {
            Some(*rate)
        }
        _ => {
            return Err(Error::data(
                "bodies that share a potential take one positive number for --velocity-factors, and need velocities for it",
            ));
        }
    };
    match rate {
        None => {
            notes.push("could not confirm that the velocities are the rates of change of the positions, so only the positions are fitted".to_owned());
            frames = cleaned(&data.leading(dataset.positions), 1.0);
        }
        Some(1.0) => {}
        Some(rate) => {
            notes.push(format!(
                    "the positions change {} times as fast as the velocities say, as if their units differed; the fit allows for that, unless --velocity-factors gives another factor",
                    significant(rate, 7)
                ));
            frames = cleaned(data, rate);
        }
    }
    if outliers > 0 {
        notes.push(format!("left out {outliers} value(s) that lie far off the curve through their neighbours; set `clean = false` in a config to keep them"));
    }
    Ok((frames, rate.unwrap_or(1.0), notes))
}

/// Turns the steps of a file of frames into time, if its velocities show how long one is.
pub(crate) fn settle_clock(dataset: &mut Dataset) {
    let Some((cast, atoms)) =
        Cast::new(dataset, None).zip(dataset.atoms.as_ref().filter(|atoms| atoms.is_time_counted))
    else {
        return;
    };
    let frames = || {
        Frames::new(
            &dataset.trajectories,
            cast.space,
            cast.species.clone(),
            atoms.cell,
            1.0,
        )
    };
    let Some(step) = (dataset.second == Second::Velocities)
        .then(|| velocity_factor(&frames()))
        .flatten()
    else {
        dataset.notes.push("the file gives no time, so time counts its steps or frames; --dt gives the time between frames".to_owned());
        return;
    };
    for time in dataset.trajectories.times_mut() {
        *time *= step;
    }
    dataset.notes.push(format!("the file gives no time, but its velocities show that a step is {step:?}; --dt gives another time between frames"));
}
