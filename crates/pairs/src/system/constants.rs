//! The constants that the user named.

use hamfit_model::FittedConstant;

use super::System;

impl System {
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

    /// Each of them.
    pub fn constants(&self) -> Vec<FittedConstant> {
        self.constants_and_columns()
            .into_iter()
            .map(|(constant, _)| constant)
            .collect()
    }

    /// Those that the data leave open, in groups whose members can stand in for each other.
    pub fn open_constants(&self) -> Vec<Vec<String>> {
        let mut open = Vec::new();
        for (constant, column) in self.constants_and_columns() {
            if constant.standard_error.is_none() && !constant.is_at_bound {
                open.extend(column.map(|j| (j, constant.name)));
            }
        }
        self.errors.precision.tied_groups(open)
    }
}
