//! A file for `pair_style table`: one section for each pair of atom types.

use std::fmt::Write;

use hamfit_core::Error;

use crate::Potential;
use crate::system::{MOST_SEPARATE, Record, System};

/// The rows of a section. A spline through them is exact to a millionth for a core as steep as r⁻¹².
const ROWS: usize = 4000;
/// A table starts at this share of the least distance in the data, since LAMMPS stops at a pair that is closer.
const INNER: f64 = 0.7;
/// One for a force without a cutoff ends at this many times the greatest.
const OUTER: f64 = 2.0;

/// An atom type.
struct Type<'a> {
    number: usize,
    body: usize,
    name: &'a str,
}

impl System {
    /// A dump's types keep their numbers.
    fn types(&self) -> Vec<Type<'_>> {
        let Record { law, cast, .. } = &self.record;
        let mut weighed = self.weighed();
        if cast.labels.len() == law.bodies() {
            weighed = law
                .kinds()
                .into_iter()
                .map(|body| (body, cast.names[body].as_str()))
                .collect();
        }
        let is_numbered = weighed
            .iter()
            .all(|(_, name)| name.parse::<usize>().is_ok_and(|number| number > 0));
        let mut types = Vec::new();
        for (k, (body, name)) in weighed.into_iter().enumerate() {
            types.push(Type {
                number: name.parse().ok().filter(|_| is_numbered).unwrap_or(k + 1),
                body,
                name,
            });
        }
        types
    }

    /// The distances of the section for the bodies `a` and `b`.
    fn table_distances(&self, a: usize, b: usize) -> Vec<f64> {
        let Record { law, extents, .. } = &self.record;
        let seen = |only_own: bool| {
            let potentials = law
                .potentials
                .iter()
                .zip(extents)
                .filter(move |(potential, _)| {
                    !only_own || potential.pairs.holds(law.species[a], law.species[b])
                });
            let ends = potentials.filter_map(|(potential, extent)| {
                extent.map(|[low, high]| {
                    [
                        INNER * low,
                        potential
                            .cutoff
                            .map_or(OUTER * high, |cutoff| cutoff.radius),
                    ]
                })
            });
            ends.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        };
        let [low, high] = seen(true).or(seen(false)).unwrap_or([INNER, OUTER]);
        (0..ROWS)
            .map(|n| high - (high - low) * (ROWS - 1 - n) as f64 / (ROWS - 1) as f64)
            .collect()
    }

    pub(super) fn to_lammps(&self) -> Result<String, Error> {
        let Record {
            law,
            unit,
            energy_unit,
            units,
            ..
        } = &self.record;
        let types = self.types();
        if types.len() > MOST_SEPARATE {
            return Err(Error::usage(format!(
                "the model has {} kinds of body, and a table is limited to {MOST_SEPARATE}; export it with --format python",
                types.len()
            )));
        }
        if !law.field.is_empty() {
            tracing::warn!("the table lacks the model's external field; add that with a fix");
        }
        if !self.friction_of_species().is_empty() {
            tracing::warn!("the table lacks the model's friction; add that with `fix viscous`");
        }
        let unit_body = self.unit_name().escape_default().to_string();
        let statement = units.statement(energy_unit.is_none().then_some(&unit_body))?;
        if statement.is_doubtful {
            tracing::warn!("{}", statement.text);
        }
        let mut header = format!(
            "# Pair potentials learned by hamfit.\n# {}\n#\n",
            statement.text
        );
        for Type { number, body, name } in types.iter().filter(|_| energy_unit.is_none()) {
            _ = writeln!(
                header,
                "# mass {number} {:?}  # {}",
                law.mass(*body) / law.mass(*unit),
                name.escape_default()
            );
        }
        _ = writeln!(header, "# pair_style table spline {ROWS}");

        let gain = energy_unit.unwrap_or(1.0) / law.mass(*unit);
        let mut sections = String::new();
        for (k, first) in types.iter().enumerate() {
            for second in &types[k..] {
                let [a, b] = [first.number, second.number];
                let distances = self.table_distances(first.body, second.body);
                let [energies, slopes] = [Potential::energies, Potential::slopes]
                    .map(|value| law.between(first.body, second.body, &distances, value));
                if !energies.iter().chain(&slopes).all(|x| x.is_finite()) {
                    return Err(Error::usage(
                        "the potential is undefined a little beyond the distances in the data; export it with --format python",
                    ));
                }
                _ = writeln!(header, "# pair_coeff {a} {b} FILE PAIR_{a}_{b}");
                _ = writeln!(
                    sections,
                    "\nPAIR_{a}_{b}\nN {ROWS} R {:?} {:?}\n",
                    distances[0],
                    distances[ROWS - 1]
                );
                for (n, r) in distances.iter().enumerate() {
                    _ = writeln!(
                        sections,
                        "{} {r:?} {:e} {:e}",
                        n + 1,
                        gain * energies[n],
                        0.0 - gain * slopes[n]
                    );
                }
            }
        }
        Ok(header + &sections)
    }
}
