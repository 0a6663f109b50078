//! The bodies that a dataset holds.

use hamfit_core::{Error, listed};
use hamfit_data::Dataset;
use serde::{Deserialize, Serialize};

/// The names of the bodies. It is part of the model file's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Cast {
    /// The dimension of space.
    pub space: usize,
    /// The name of each body.
    pub names: Vec<String>,
    /// The name of each species. In a table each body is one.
    pub labels: Vec<String>,
    /// The species of each body.
    pub species: Vec<usize>,
}

impl Cast {
    /// The bodies of `dataset`, if it has two or more.
    pub fn new(dataset: &Dataset, particles: Option<usize>) -> Option<Self> {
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
    pub fn first(&self) -> usize {
        self.species
            .iter()
            .position(|&species| species == 0)
            .unwrap_or(0)
    }

    /// The number of the species with this name.
    pub fn find_species(&self, name: &str) -> Result<usize, Error> {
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
}
