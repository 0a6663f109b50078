//! The bodies that a dataset holds.

use hamfit_bodies::{Frames, velocity_factor};
use hamfit_core::Cell;
use hamfit_data::{Dataset, Second};
use hamfit_report::significant;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::summary::listed;

/// The names of the bodies. It is part of the model file's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cast {
    pub(crate) space: usize,
    pub(crate) names: Vec<String>,
    /// The name of each species. In a table each body is one.
    pub(crate) labels: Vec<String>,
    /// The species of each body.
    pub(crate) species: Vec<usize>,
}

impl Cast {
    /// The bodies of `dataset`, if it has two or more.
    pub(crate) fn new(dataset: &Dataset, particles: Option<usize>) -> Option<Self> {
        let Some(atoms) = &dataset.atoms else {
            let space = particles.filter(|&space| {
                dataset.positions.is_multiple_of(space) && dataset.positions > space
            })?;
            let body = |name: &String| name.strip_suffix("_x").unwrap_or(name).to_owned();
            let names: Vec<String> = dataset.names[..dataset.positions]
                .iter()
                .step_by(space)
                .map(body)
                .collect();
            return Some(Self {
                space,
                species: (0..names.len()).collect(),
                labels: names.clone(),
                names,
            });
        };
        // The types of LAMMPS keep their order. Elements come as the file has them.
        let mut seen = std::collections::HashSet::new();
        let mut labels: Vec<String> = atoms
            .species
            .iter()
            .filter(|label| seen.insert(*label))
            .cloned()
            .collect();
        labels.sort_by_key(|label| label.parse::<u64>().ok());
        let numbers: std::collections::HashMap<&String, usize> = labels.iter().zip(0..).collect();
        let species = atoms.species.iter().map(|label| numbers[label]).collect();
        let names = if labels.len() == atoms.names.len() {
            &atoms.species
        } else {
            &atoms.names
        };
        (names.len() > 1).then(|| Self {
            space: atoms.space,
            names: names.clone(),
            labels: labels.clone(),
            species,
        })
    }

    /// The first body of the first species.
    pub(crate) fn first(&self) -> usize {
        self.species
            .iter()
            .position(|&species| species == 0)
            .unwrap_or(0)
    }

    pub(crate) fn find_species(&self, name: &str) -> Result<usize, Error> {
        let exact = self.labels.iter().position(|label| label == name);
        exact
            .or_else(|| {
                self.labels
                    .iter()
                    .position(|label| label.eq_ignore_ascii_case(name))
            })
            .ok_or_else(|| {
                Error::usage(format!(
                    "there is no body or species `{name}`; choose among {}",
                    listed(&self.labels)
                ))
            })
    }

    /// The frames of `dataset`, the factor k in dx/dt = k v, and what was assumed.
    pub(crate) fn frames(
        &self,
        dataset: &Dataset,
        cell: Option<Cell>,
        given: &[f64],
    ) -> Result<(Frames, f64, Vec<String>), Error> {
        let data = &dataset.trajectories;
        let with_rate = |rate: f64| Frames::new(data, self.space, self.species.clone(), cell, rate);
        let mut frames = with_rate(1.0);
        let mut notes = Vec::new();
        if frames.times.len() < data.times().len() {
            notes.push(format!(
                "left out {} row(s) that lack a position",
                data.times().len() - frames.times.len()
            ));
        }
        let rate = match given {
            [] if frames.has_velocities => velocity_factor(&frames),
            [] => Some(1.0),
            [rate, others @ ..]
                if frames.has_velocities
                    && *rate > 0.0
                    && others.iter().all(|other| other == rate) =>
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
                frames = Frames::new(
                    &data.leading(dataset.positions),
                    self.space,
                    self.species.clone(),
                    cell,
                    1.0,
                );
            }
            Some(1.0) => {}
            Some(rate) => {
                notes.push(format!(
                    "the positions change {} times as fast as the velocities say, as if their units differed; the fit allows for that, unless --velocity-factors gives another factor",
                    significant(rate, 7)
                ));
                frames = with_rate(rate);
            }
        }
        Ok((frames, rate.unwrap_or(1.0), notes))
    }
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
