//! The models that can be built.

use hamfit_core::{Coordinates, MAX_DIM};

use crate::Error;

/// The most parameters that a model may have.
pub(crate) const MAX_PARAMETERS: usize = 2_000_000;
/// The most terms in a formula, and the most particles. The work of a fit grows with the square of
/// the first, and the terms with the square of the second.
const MAX_TERMS: usize = 2000;
const MAX_PARTICLES: usize = 20;

pub(crate) fn check_term_count(terms: usize) -> Result<(), Error> {
    if (1..=MAX_TERMS).contains(&terms) {
        return Ok(());
    }
    Err(Error::Design(format!(
        "a formula takes 1 to {MAX_TERMS} terms, not {terms}; change formula.degree or \
         formula.terms in the config"
    )))
}

pub(crate) fn check_coordinates(coordinates: &Coordinates) -> Result<(), Error> {
    let Coordinates {
        names,
        rates,
        periods,
        particles,
        ..
    } = coordinates;
    let d = coordinates.d();
    let usable = |x: &f64| x.is_finite() && *x != 0.0;
    let has_usable_rates = rates
        .as_ref()
        .is_none_or(|rates| rates.len() == d && rates.iter().all(usable));
    let problem = if names.is_empty() || names.len() < 2 * d {
        "a state needs as many momenta or velocities as positions, and at least one".to_owned()
    } else if names.len() > MAX_DIM {
        format!(
            "{} dimensions are more than the limit of {MAX_DIM}",
            names.len()
        )
    } else if !periods.iter().flatten().all(usable) || !has_usable_rates {
        "periods and velocity factors must be finite and not zero".to_owned()
    } else {
        match *particles {
            Some(space) if !(2..=3).contains(&space) => {
                format!("--particles must be 2 or 3, not {space}")
            }
            Some(space) if !d.is_multiple_of(space) => {
                format!(
                    "--particles {space} needs {space} positions for each particle, but there are {d}"
                )
            }
            Some(space) if d / space > MAX_PARTICLES => {
                format!("--particles is limited to {MAX_PARTICLES} particles")
            }
            Some(_) if !coordinates.angles().is_empty() => {
                "the positions of particles are not angles; give --particles or --angles, not both"
                    .to_owned()
            }
            _ => return Ok(()),
        }
    };
    Err(Error::Design(problem))
}
