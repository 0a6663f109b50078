//! The constants that the user named.

use hamfit_assess::{Finding, constant_findings};

use super::Bodies;
use crate::FittedConstant;

impl Bodies {
    /// Each constant, and its number among the fitted parameters unless it is fixed.
    fn constants_and_columns(&self) -> Vec<(FittedConstant, Option<usize>)> {
        let law = &self.record.law;
        let sizes = law.parameter_sizes();
        let errors = self.errors.of(law, |law| {
            law.constants().iter().map(|(_, own)| own.value).collect()
        });
        let mut constants = Vec::new();
        for ((place, constant), error) in law.constants().into_iter().zip(errors) {
            let column = self.errors.places.iter().position(|&j| j == place);
            let is_at_bound = column.is_some() && constant.bounds().contains(&constant.value);
            let is_open = column.is_some_and(|j| {
                self.errors
                    .precision
                    .constant_error(j, sizes[place])
                    .is_none()
            });
            let error = Some(error).filter(|_| !is_open && !is_at_bound);
            constants.push((
                FittedConstant::new(constant.name.clone(), constant.value, error, is_at_bound),
                column,
            ));
        }
        constants
    }

    pub(crate) fn constants(&self) -> Vec<FittedConstant> {
        self.constants_and_columns()
            .into_iter()
            .map(|(constant, _)| constant)
            .collect()
    }

    /// On those that the data leave open, or that are at their bounds.
    pub(super) fn constant_findings(&self) -> Vec<Finding> {
        let mut open = Vec::new();
        for (constant, column) in self.constants_and_columns() {
            if constant.standard_error.is_none() && !constant.is_at_bound {
                open.extend(column.map(|j| (j, constant.name)));
            }
        }
        constant_findings(self.errors.precision.tied_groups(open), &self.constants())
    }
}
