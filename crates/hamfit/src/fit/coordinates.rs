//! Works out what the columns mean: which are angles and in what unit, how velocities scale, and
//! whether they are measurements at all.

use std::f64::consts::{PI, TAU};

use hamfit_assess::Alias;
use hamfit_core::{Signals, Trajectories, significant};
use hamfit_data::{Dataset, Second, whole_names};
use hamfit_model::Coordinates;
use hamfit_prepare::{Derivation, aliased_period, derivation, velocity_factors, wrapping_turn};
use rayon::prelude::*;

use crate::{Error, ErrorKind, Options};

/// An angle may be in degrees if more than one row in this many lies beyond two turns in radians.
const FAR_OUT_ONE_IN: usize = 20;

/// What the columns mean.
pub(super) struct Meaning {
    pub(super) coordinates: Coordinates,
    /// Whether the velocities were made from the positions, and are therefore not fitted.
    pub(super) has_derived_velocities: bool,
    pub(super) aliases: Vec<Alias>,
    /// A position that follows from another in the data, and that other.
    pub(super) tied: Option<[usize; 2]>,
    /// What was assumed.
    pub(super) notes: Vec<String>,
}

/// The names of the positions: those that are columns, then those that are not.
fn position_names(dataset: &Dataset, options: &Options) -> Result<Vec<String>, Error> {
    let mut names = dataset.names[..dataset.positions].to_vec();
    for name in &options.coordinates {
        if !names.contains(name) {
            names.push(name.clone());
        }
    }
    let implied = dataset.seconds.max(dataset.columns.a.len());
    if names.is_empty() {
        let free = |name: String| {
            if dataset.names.contains(&name) {
                name + "_2"
            } else {
                name
            }
        };
        names = (1..=implied)
            .map(|i| {
                free(if implied == 1 {
                    "q".to_owned()
                } else {
                    format!("q{i}")
                })
            })
            .collect();
    }
    let unseen = names.len() - dataset.positions.max(implied).min(names.len());
    let fewest = usize::from(dataset.columns.x.is_empty() && options.rates.is_empty());
    let problem = if names.len() < implied.max(fewest) {
        "`coordinates` must name every position that is not a column"
    } else if unseen > 0 && dataset.second == Second::Momenta {
        "a position that is not measured needs velocities or bare positions beside it; leave out --p"
    } else if unseen > 0 && options.energy.is_none() && dataset.columns.observed.is_empty() {
        "nothing measures some of the `coordinates`; write the `energy` that couples them to the columns"
    } else {
        return Ok(names);
    };
    Err(Error::usage(problem))
}

/// One turn of each of the `positions` that is an angle.
fn periods(
    dataset: &Dataset,
    positions: &[String],
    options: &Options,
) -> Result<Vec<Option<f64>>, Error> {
    let Dataset {
        names,
        sources,
        trajectories,
        ..
    } = dataset;
    let d = dataset.positions;
    let mut periods = vec![None; positions.len()];
    periods[d - dataset.columns.swing.len() / 2..d].fill(Some(TAU));
    for angle in &whole_names(&options.angles, |name| dataset.position(name).is_some()) {
        // A position that is not measured also goes by the column of its velocity or acceleration.
        let column = dataset
            .position(angle)
            .filter(|&i| i < d || (d == 0 && i < positions.len()));
        let Some(i) = column.or_else(|| positions.iter().position(|name| name == angle)) else {
            return Err(Error::usage(format!(
                "--angles names `{angle}`, which is not a position; choose among {}",
                positions.join(", ")
            )));
        };
        if column.is_none() {
            periods[i] = Some(if options.degrees { 360.0 } else { TAU });
            continue;
        }
        let is_labelled = ["deg", "°", "grad"]
            .iter()
            .any(|unit| sources[i].unit.starts_with(unit));
        let wrapping = wrapping_turn(trajectories, i).filter(|&turn| turn != TAU);
        let named = hamfit_data::turn_in(&names[i], &sources[i].unit);
        periods[i] = Some(if options.degrees || is_labelled {
            360.0
        } else {
            wrapping.or(named).unwrap_or(TAU)
        });
    }
    for i in (0..d).filter(|&i| periods[i].is_none()) {
        if wrapping_turn(trajectories, i).is_some() {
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
        let positions = position_names(dataset, options)?;
        let d = dataset.positions;
        let seconds = &dataset.names[d..d + dataset.seconds];
        let sensors = &dataset.names[dataset.first_order_states().end..];
        let (parameters, inputs) = dataset.signals.split_at(dataset.columns.parameter.len());
        let names = |columns: &[hamfit_core::Column]| {
            columns.iter().map(|column| column.name.clone()).collect()
        };
        let given = options.velocity_factors.len();
        if given > 0
            && (dataset.second != Second::Velocities || ![1, seconds.len()].contains(&given))
        {
            return Err(Error::usage(format!(
                "--velocity-factors has {given} number(s); give one for each column of \
                 --v, or one for all"
            )));
        }
        let coordinates = Coordinates {
            names: [&positions[..], seconds].concat(),
            rates: None,
            periods: periods(dataset, &positions, options)?,
            particles: options.particles,
            signals: Signals {
                parameters: names(parameters),
                inputs: names(inputs),
                has_time: super::written::has_time(options),
            },
            sensors: sensors.to_vec(),
        };
        let mut meaning = Self {
            coordinates,
            has_derived_velocities: false,
            aliases: Vec::new(),
            tied: None,
            notes: Vec::new(),
        };
        if dataset.second == Second::Velocities {
            // The tests on velocities take whole states.
            let measured = dataset.trajectories.leading(2 * d);
            meaning.scale_velocities(&measured, &dataset.names, &options.velocity_factors);
            if !options.trust_velocities {
                meaning.check_velocities(&measured, &dataset.names);
            }
        }
        if dataset.second != Second::Momenta && !positions.is_empty() {
            meaning.add_velocities(dataset);
        }
        let hidden = super::written::hidden_states(dataset, options)
            .map_err(|error| Error::new(ErrorKind::Equations, error))?;
        if !hidden.is_empty() {
            meaning.notes.push(format!(
                "no column holds {}, so that is fitted too",
                hidden.join(", ")
            ));
        }
        meaning
            .coordinates
            .names
            .extend_from_slice(&dataset.names[dataset.first_order_states()]);
        meaning.coordinates.names.extend(hidden);
        if !options.degrees {
            meaning.note_units_of_angles(dataset);
        }
        Ok(meaning)
    }

    /// Names the velocities that are not columns.
    fn add_velocities(&mut self, dataset: &Dataset) {
        let Coordinates {
            names,
            rates,
            periods,
            sensors,
            ..
        } = &mut self.coordinates;
        let d = periods.len();
        let velocities: Vec<String> = names[dataset.seconds..d]
            .iter()
            .map(|name| format!("{name}_dot"))
            .collect();
        if dataset.positions < d {
            let unmeasured = [&names[dataset.positions..d], &velocities].concat();
            self.notes.push(format!(
                "what is not measured ({}) is fitted too",
                unmeasured.join(", ")
            ));
        } else if !velocities.is_empty() && sensors.is_empty() {
            self.notes.push(format!(
                "only positions are given, so the velocities ({}) are fitted too",
                velocities.join(", ")
            ));
        }
        rates.get_or_insert_default().resize(d, 1.0);
        names.extend(velocities);
    }

    fn scale_velocities(&mut self, data: &Trajectories, names: &[String], given: &[f64]) {
        let d = data.dim() / 2;
        let mut rates: Vec<f64> = given
            .iter()
            .copied()
            .cycle()
            .take(self.coordinates.names.len() - self.coordinates.d())
            .collect();
        if given.is_empty() {
            for (i, factor) in velocity_factors(data, &self.coordinates.periods)
                .into_iter()
                .enumerate()
            {
                let q = &names[i];
                let v = &names[d + i];
                rates.push(factor.unwrap_or(1.0));
                match factor {
                    Some(1.0) => {}
                    Some(factor) if let Some(period) = aliased_period(data, i, factor) => {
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
    fn check_velocities(&mut self, data: &Trajectories, names: &[String]) {
        let d = data.dim() / 2;
        let judge = |i: usize| Some((i, derivation(data, &self.coordinates, i)?));
        let Some((i, how)) = (0..d)
            .into_par_iter()
            .find_map_first(judge)
            .filter(|_| self.aliases.is_empty())
        else {
            return;
        };
        let q = &names[i];
        let v = &names[d + i];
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
        for angle in self
            .coordinates
            .angles()
            .iter()
            .filter(|angle| angle.position < dataset.positions)
        {
            let i = angle.position;
            let name = &dataset.names[i];
            let far_out = (0..rows)
                .filter(|&n| data.row(n)[i].abs() > 2.0 * TAU)
                .count();
            if self.coordinates.turn(i) == Some(360.0) {
                self.notes
                    .push(format!("`{name}` is taken to be in degrees"));
            } else if self.coordinates.turn(i) == Some(1.0) {
                self.notes
                    .push(format!("`{name}` is taken to count whole turns"));
            } else if let Some(turn) = self.coordinates.turn(i).filter(|&turn| turn > 2.0 * TAU) {
                self.notes.push(format!(
                    "`{name}` wraps at {turn}, which is taken to be one turn"
                ));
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
