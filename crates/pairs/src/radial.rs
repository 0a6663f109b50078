//! A potential and its derivatives at many distances at once.

use hamfit_core::States;

use crate::batch::{FIRST_SOURCE, Table};
use crate::formula::Formula;
use crate::spline::{ORDER, Pieces};
use crate::{Form, Potential};

#[derive(Debug)]
enum Compiled {
    Formula(Formula),
    Spline { pieces: Pieces, zero: f64 },
}

/// A potential, ready to be evaluated.
#[derive(Debug)]
pub(crate) struct Radial {
    compiled: Compiled,
    pub(crate) range: f64,
}

impl Radial {
    pub(crate) fn new(potential: &Potential) -> Self {
        let compiled = match &potential.form {
            Form::Formula(_) => Compiled::Formula(Formula::new(potential)),
            Form::Spline(spline) => {
                let pieces = spline.pieces();
                let zero = pieces.jet(pieces.place(potential.range().min(spline.high)))[0];
                Compiled::Spline { pieces, zero }
            }
        };
        Self {
            compiled,
            range: potential.range(),
        }
    }

    /// Fills `table` at the distances `r` of one batch, which are within the range.
    #[inline(always)]
    pub(crate) fn tabulate(&self, r: &States, has_sources: bool, table: &mut Table) {
        table.offsets.clear();
        table.offsets.resize(r.len(), 0);
        match &self.compiled {
            Compiled::Formula(formula) => {
                formula.tabulate(r, has_sources, &mut table.rows, &mut table.scratch)
            }
            Compiled::Spline { pieces, .. } => {
                table.rows.reshape(FIRST_SOURCE + ORDER, r.len());
                pieces.tabulate(
                    r.row(0),
                    has_sources,
                    table.rows.as_mut_slice(),
                    &mut table.offsets,
                );
            }
        }
    }

    /// U or U′, as `order` is 0 or 1, at any `distances`.
    pub(crate) fn derivative(&self, order: usize, distances: &[f64]) -> Vec<f64> {
        let mut values = match &self.compiled {
            Compiled::Formula(formula) => formula.derivative(order, distances),
            Compiled::Spline { pieces, zero } => {
                let zero = if order == 0 { *zero } else { 0.0 };
                distances
                    .iter()
                    .map(|&r| pieces.jet(pieces.place(r))[order] - zero)
                    .collect()
            }
        };
        for (value, &r) in values.iter_mut().zip(distances) {
            if r > self.range {
                *value = 0.0;
            }
        }
        values
    }
}

impl Potential {
    /// U at each of `distances`.
    pub fn energies(&self, distances: &[f64]) -> Vec<f64> {
        Radial::new(self).derivative(0, distances)
    }

    /// U′ at each of `distances`.
    pub fn slopes(&self, distances: &[f64]) -> Vec<f64> {
        Radial::new(self).derivative(1, distances)
    }
}
