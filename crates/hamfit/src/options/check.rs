//! What can be checked of the options before any data are seen.

use super::{Options, PairTerm};
use crate::{Error, ErrorKind};

impl Options {
    /// The constants, as a pair potential holds them.
    fn pair_constants(&self) -> Result<Vec<hamfit_pairs::Constant>, Error> {
        let mut constants = Vec::new();
        for (name, constant) in &self.constants {
            let hamfit_model::Constant {
                name,
                start,
                min,
                max,
                is_fixed,
                ..
            } = constant.checked(name)?;
            constants.push(hamfit_pairs::Constant {
                name,
                value: start,
                min,
                max,
                is_fixed,
            });
        }
        Ok(constants)
    }

    /// Reads `text`, which is written in `r` and the constants.
    pub(crate) fn pair_term(&self, text: &str) -> Result<hamfit_pairs::Term, Error> {
        hamfit_pairs::Term::parse(text, &self.pair_constants()?)
            .map_err(|error| Error::new(ErrorKind::Equations, error))
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let counts = [
            ("epochs", self.epochs, 100_000_000),
            ("window", self.window, 100_000),
            ("substeps", self.substeps, 10_000),
            ("iterations", self.iterations, 1000),
            ("threads", self.threads, 1024),
            ("batch", Some(self.batch), 10_000_000),
            ("windows_per_trajectory", self.windows_per_trajectory, 1000),
            ("formula.degree", self.formula.degree, 16),
        ];
        for (name, count, most) in counts {
            if let Some(count) = count.filter(|count| !(1..=most).contains(count)) {
                return Err(Error::usage(format!(
                    "`{name}` is {count}; give a number from 1 to {most}"
                )));
            }
        }
        for (name, value, most) in [
            ("effort", self.effort, 1e6),
            ("learning_rate", self.learning_rate, 1e3),
            ("validation", self.validation, 0.5),
            ("tolerance", self.tolerance.unwrap_or(0.1), 0.1),
        ] {
            if !(value > 0.0 && value <= most) {
                return Err(Error::usage(format!(
                    "`{name}` is {value}; give a number above 0 and at most {most}"
                )));
            }
        }
        if let Some(factor) = self
            .velocity_factors
            .iter()
            .find(|factor| !factor.is_normal())
        {
            return Err(Error::usage(format!(
                "`velocity_factors` holds {factor}; give finite numbers other than zero"
            )));
        }
        if let Some(cutoff) = self
            .cutoff
            .filter(|cutoff| !(cutoff.is_finite() && *cutoff > 0.0))
        {
            return Err(Error::usage(format!(
                "`cutoff` is {cutoff}; give a distance above 0"
            )));
        }
        if let Some(length) = self
            .periodic_box
            .iter()
            .find(|&&length| !(length == 0.0 || length.is_normal() && length > 0.0))
        {
            return Err(Error::usage(format!(
                "`box` holds {length}; give lengths above 0, or 0 for an open axis"
            )));
        }
        if let Some(space) = self.particles.filter(|space| ![2, 3].contains(space)) {
            return Err(Error::usage(format!(
                "--particles must be 2 or 3, not {space}"
            )));
        }
        self.pair_constants()?;
        for PairTerm { term, .. } in &self.pair_terms {
            self.pair_term(term)?;
        }
        let known = self
            .integrator
            .as_ref()
            .map(|name| hamfit_integrators::by_name(name, Default::default()));
        known.transpose().map(drop).map_err(Error::usage)
    }
}
