//! Checks on many bodies: JPL's ephemeris, and two simulations of atoms.

use anyhow::Result;
use hamfit::{Columns, Model, ModelKind, Options, PairTerm};

use super::Checks;

/// The Sun's mass over that of each body in DE440, in the order of the file, and its GM in AU³/day².
const INVERSE_MASSES: [f64; 10] = [
    1.0,
    6_023_658.0,
    408_523.7,
    332_946.05,
    27_068_703.0,
    3_098_703.5,
    1_047.348_6,
    3_497.902,
    22_902.95,
    19_412.26,
];
const GM: f64 = 2.959_122_082_8e-4;
/// A factor 1 + α/r on the Sun's potential turns orbits as general relativity does, with this α = 3GM/c² in AU.
const ALPHA: f64 = 2.961e-8;

fn lennard_jones(r: f64) -> f64 {
    48.0 * r.powi(-13) - 24.0 * r.powi(-7)
}

fn worst(errors: impl Iterator<Item = f64>) -> f64 {
    errors
        .map(f64::abs)
        .max_by(f64::total_cmp)
        .unwrap_or(f64::NAN)
}

impl Checks<'_> {
    fn fit_bodies(&mut self, file: &str, options: &Options) -> Result<Model> {
        let data = self.read(
            &format!("../bodies/{file}"),
            &options.columns(Columns::default()),
        )?;
        self.fit(&data, options)
    }

    /// That a formula has just these `terms`, each within `limit` of its coefficient.
    fn has_terms(&mut self, model: &Model, terms: &[(&str, f64)], limit: f64) {
        let found = model.terms();
        let error = |(expression, coefficient): &(&str, f64)| {
            let term = found
                .iter()
                .find(|term| term.expression == *expression && found.len() == terms.len());
            term.map_or(f64::NAN, |term| term.coefficient / coefficient - 1.0)
        };
        let names: Vec<&str> = terms.iter().map(|(expression, _)| *expression).collect();
        self.at_most(
            &format!("formula: just {}, worst coefficient", names.join(" and ")),
            worst(terms.iter().map(error)),
            limit,
        );
        self.is_good("formula", model);
    }

    pub(super) fn solar_system(&mut self) -> Result<()> {
        let mut options = Options::default();
        options.model = ModelKind::Formula;
        options.particles = Some(3);
        let model = self.fit_bodies("solar_system.csv", &options)?;
        self.has_terms(&model, &[("1/r", -GM)], 1e-6);
        let masses = model.masses();
        let planets = || masses.iter().zip(INVERSE_MASSES).skip(1);
        self.at_most(
            "masses of the planets and the Moon, worst",
            worst(planets().map(|(mass, inverse)| mass.value * inverse - 1.0)),
            0.003,
        );
        let deviations = planets().map(|(mass, inverse)| {
            (mass.value - 1.0 / inverse) / mass.standard_error.unwrap_or(f64::NAN)
        });
        self.at_most("the same in standard errors", worst(deviations), 3.0);
        self.at_most(
            "Pluto's mass is taken for determined",
            f64::from(masses[INVERSE_MASSES.len()].standard_error.is_some()),
            0.0,
        );
        if self.is_quick {
            return Ok(());
        }
        let mut own = PairTerm::new("1/r^2");
        own.between = vec!["sun".to_owned()];
        options.pair_terms.push(own);
        let model = self.fit_bodies("solar_system.csv", &options)?;
        self.has_terms(&model, &[("1/r", -GM), ("1/r^2", -GM * ALPHA)], 0.05);
        Ok(())
    }

    pub(super) fn atoms(&mut self) -> Result<()> {
        let mut options = Options::default();
        let model = self.fit_bodies("liquid.lammpstrj", &options)?;
        let distances: Vec<f64> = (0..=1550).map(|k| 0.95 + 0.001 * f64::from(k)).collect();
        let [mut errors, mut squares] = [0.0; 2];
        for (&r, value) in distances
            .iter()
            .zip(model.pair_potential("1", "1", &distances)?)
        {
            let force = lennard_jones(r) - lennard_jones(2.5);
            errors += (value.force - force).powi(2);
            squares += force * force;
        }
        self.at_most(
            "spline: the force from r = 0.95 to 2.5",
            f64::sqrt(errors / squares),
            1e-3,
        );
        options.model = ModelKind::Formula;
        for file in ["liquid.lammpstrj", "trimer.xyz"] {
            let model = self.fit_bodies(file, &options)?;
            self.has_terms(&model, &[("1/r^12", 4.0), ("1/r^6", -4.0)], 0.005);
        }
        Ok(())
    }
}
