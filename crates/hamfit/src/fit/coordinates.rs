//! Works out what the columns mean: which are angles and in what unit, how velocities scale, and
//! whether they are measurements at all.

use std::f64::consts::{PI, TAU};

use hamfit_assess::Alias;
use hamfit_data::{Dataset, Second};
use hamfit_model::Coordinates;
use hamfit_prepare::{Derivation, aliased_period, derivation, velocity_factors, wraps_at};
use hamfit_report::significant;
use rayon::prelude::*;

use crate::{Error, Options};

/// An angle may be in degrees if more than one row in this many lies beyond two turns in radians.
const FAR_OUT_ONE_IN: usize = 20;

/// What the columns mean.
pub(super) struct Meaning {
    pub(super) coordinates: Coordinates,
    /// Whether the velocities were made from the positions, and are therefore not fitted.
    pub(super) has_derived_velocities: bool,
    pub(super) aliases: Vec<Alias>,
    /// What was assumed.
    pub(super) notes: Vec<String>,
}

/// One turn of each of the `d` positions that is an angle.
fn periods(dataset: &Dataset, d: usize, options: &Options) -> Result<Vec<Option<f64>>, Error> {
    let Dataset {
        names,
        sources,
        trajectories,
        ..
    } = dataset;
    let mut periods = vec![None; d];
    for angle in &options.angles {
        let Some(i) = dataset.position(angle).filter(|&i| i < d) else {
            let positions = names[..d].join(", ");
            return Err(Error::usage(format!(
                "--angles names `{angle}`, which is not a position; choose among {positions}"
            )));
        };
        let is_labelled = ["deg", "°", "grad"]
            .iter()
            .any(|unit| sources[i].unit.starts_with(unit));
        let is_in_degrees = options.degrees || is_labelled || wraps_at(trajectories, i, 360.0);
        periods[i] = Some(if is_in_degrees { 360.0 } else { TAU });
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
    Ok(periods)
}

impl Meaning {
    pub(super) fn new(dataset: &Dataset, options: &Options) -> Result<Self, Error> {
        let names = dataset.names.clone();
        let d = dataset.positions();
        let given = options.velocity_factors.len();
        if given > 0 && (dataset.second != Second::Velocities || ![1, d].contains(&given)) {
            return Err(Error::usage(format!(
                "--velocity-factors has {given} number(s); give one for each column of \
                 --v, or one for all"
            )));
        }
        let coordinates = Coordinates {
            names,
            rates: None,
            periods: periods(dataset, d, options)?,
            particles: options.particles,
        };
        let mut meaning = Self {
            coordinates,
            has_derived_velocities: false,
            aliases: Vec::new(),
            notes: Vec::new(),
        };
        match dataset.second {
            Second::Momenta => {}
            Second::Absent => meaning.add_velocities(),
            Second::Velocities => {
                meaning.scale_velocities(dataset, &options.velocity_factors);
                if !options.trust_velocities {
                    meaning.check_velocities(dataset);
                }
            }
        }
        if !options.degrees {
            meaning.note_units_of_angles(dataset);
        }
        Ok(meaning)
    }

    fn add_velocities(&mut self) {
        let velocities: Vec<String> = self
            .coordinates
            .names
            .iter()
            .map(|name| format!("{name}_dot"))
            .collect();
        self.notes.push(format!(
            "only positions are given, so the velocities ({}) are fitted too",
            velocities.join(", ")
        ));
        self.coordinates.rates = Some(vec![1.0; velocities.len()]);
        self.coordinates.names.extend(velocities);
    }

    fn scale_velocities(&mut self, dataset: &Dataset, given: &[f64]) {
        let d = self.coordinates.d();
        let mut rates: Vec<f64> = given.iter().copied().cycle().take(d).collect();
        if given.is_empty() {
            for (i, factor) in velocity_factors(&dataset.trajectories, &self.coordinates.periods)
                .into_iter()
                .enumerate()
            {
                let q = &dataset.names[i];
                let v = &dataset.names[d + i];
                rates.push(factor.unwrap_or(1.0));
                match factor {
                    Some(1.0) => {}
                    Some(factor) if let Some(period) = aliased_period(&dataset.trajectories, i, factor) => {
                        self.aliases.push(Alias { position: i, period });
                    }
                    Some(factor) => self.notes.push(format!(
                        "`{q}` changes {} times as fast as `{v}` says, as if their units differed; the fit \
                         allows for that, unless --velocity-factors gives another factor",
                        significant(factor, 5)
                    )),
                    None => self.notes.push(format!(
                        "could not confirm that `{v}` is the rate of change of `{q}`; \
                         check the order of --q and --v"
                    )),
                }
            }
        }
        for (period, rate) in self.coordinates.periods.iter_mut().zip(&rates) {
            if rate.abs() == 180.0 / PI {
                *period = period.map(|_| 360.0);
            }
        }
        self.coordinates.rates = Some(rates);
    }

    /// Software that made one velocity made them all.
    fn check_velocities(&mut self, dataset: &Dataset) {
        let d = self.coordinates.d();
        let judge = |i: usize| Some((i, derivation(&dataset.trajectories, &self.coordinates, i)?));
        let Some((i, how)) = (0..d)
            .into_par_iter()
            .find_map_first(judge)
            .filter(|_| self.aliases.is_empty())
        else {
            return;
        };
        let q = &dataset.names[i];
        let v = &dataset.names[d + i];
        let evidence = match how {
            Derivation::Filtered => {
                format!("`{v}` was derived from `{q}` by software: it holds the same noise")
            }
            Derivation::Distorted => format!(
                "`{v}` is not quite the rate of change of `{q}`, as if software had \
                 derived or smoothed it"
            ),
        };
        self.notes.push(format!(
            "{evidence}. Only the positions are fitted and graded, unless \
             --trust-velocities is given"
        ));
        self.has_derived_velocities = true;
    }

    fn note_units_of_angles(&mut self, dataset: &Dataset) {
        let data = &dataset.trajectories;
        let rows = data.times().len();
        for angle in self.coordinates.angles() {
            let i = angle.position;
            let name = &dataset.names[i];
            let far_out = (0..rows)
                .filter(|&n| data.row(n)[i].abs() > 2.0 * TAU)
                .count();
            if self.coordinates.turn(i) == Some(360.0) {
                self.notes
                    .push(format!("`{name}` is taken to be in degrees"));
            } else if FAR_OUT_ONE_IN * far_out > rows && !dataset.sources[i].unit.starts_with("rad")
            {
                self.notes.push(format!(
                    "`{name}` spans several turns and is taken to be in radians; if it is \
                     in degrees, add --degrees"
                ));
            }
        }
    }
}
