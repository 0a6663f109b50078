//! A fitted written model, in the user's names.

use hamfit_expr::{Expr, Style};

use crate::blueprint::ForceKind;
use crate::written::{Equations, names};
use crate::{Constant, Model, Precision, Role};

/// A named constant after the fit.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FittedConstant {
    /// Its name.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// Its standard error, if the fit gave one and the data determine it. It is zero for a fixed constant.
    pub standard_error: Option<f64>,
    /// Whether it ended at its `min` or `max`. It then has no error.
    pub is_at_bound: bool,
}

impl FittedConstant {
    /// For the crates of this workspace alone.
    #[doc(hidden)]
    pub fn new(name: String, value: f64, standard_error: Option<f64>, is_at_bound: bool) -> Self {
        Self {
            name,
            value,
            standard_error,
            is_at_bound,
        }
    }
}

impl Model {
    /// The written part of the model, with the values that its constants have now as their starts.
    pub fn equations(&self) -> Equations {
        let values: Vec<f64> = self
            .named_constants(None)
            .iter()
            .map(|constant| constant.value)
            .collect();
        self.structure.blueprint.equations.restarted(&values)
    }

    /// Whether the user wrote the energy, a force or a rate.
    pub fn is_written(&self) -> bool {
        let equations = &self.structure.blueprint.equations;
        equations.has_dynamics() || equations.has_rates()
    }

    /// Whether a force that a search found feeds the motion.
    pub fn is_self_excited(&self) -> bool {
        !self.force_parts(&[ForceKind::Feed]).is_empty()
    }

    /// Whether the user wrote the rate of the state with this `name`.
    pub fn has_written_rate(&self, name: &str) -> bool {
        let mut rates = self.structure.written.rates.iter();
        rates.any(|(i, _)| self.coordinates().names[*i] == name)
    }

    /// Whether the user wrote a force.
    pub fn has_written_forces(&self) -> bool {
        !self.structure.written.forces.is_empty()
    }

    /// The parameter of each constant, unless it is fixed.
    fn constant_parameters(&self) -> Vec<Option<usize>> {
        let mut parameters = (0..self.roles().len()).filter(|&j| self.roles()[j] == Role::Constant);
        let constants = self.structure.blueprint.equations.constants.iter();
        constants
            .map(|constant| {
                if constant.is_fixed {
                    None
                } else {
                    parameters.next()
                }
            })
            .collect()
    }

    /// The standard error of parameter `j`, unless the data leave it open.
    fn constant_error(&self, j: usize, precision: &Precision) -> Option<f64> {
        let size = self.parameters()[j].abs().max(1.0);
        precision
            .constant_error(j, size)
            .and(precision.parameter_error(j))
    }

    /// `constant` after the fit. Unless it is fixed, it has a `parameter`.
    pub(crate) fn fitted_constant(
        &self,
        constant: &Constant,
        parameter: Option<usize>,
        precision: Option<&Precision>,
    ) -> FittedConstant {
        let mut own = FittedConstant::new(constant.name.clone(), constant.start, Some(0.0), false);
        if let Some(j) = parameter {
            let theta = self.parameters()[j];
            own.value = (constant.start + constant.unit * theta).clamp(
                constant.min.unwrap_or(f64::NEG_INFINITY),
                constant.max.unwrap_or(f64::INFINITY),
            );
            own.is_at_bound = self.bounds(j).contains(&theta);
            let error = precision
                .filter(|_| !own.is_at_bound)
                .and_then(|precision| self.constant_error(j, precision));
            own.standard_error = error.map(|error| constant.unit * error);
        }
        own
    }

    /// The constants of the written model.
    pub fn named_constants(&self, precision: Option<&Precision>) -> Vec<FittedConstant> {
        let constants = self.structure.blueprint.equations.constants.iter();
        constants
            .zip(self.constant_parameters())
            .map(|(constant, parameter)| self.fitted_constant(constant, parameter, precision))
            .collect()
    }

    /// Those, and then the constants inside the terms that a search found.
    pub fn constants(&self, precision: Option<&Precision>) -> Vec<FittedConstant> {
        [
            self.named_constants(precision),
            self.inner_constants(precision),
        ]
        .concat()
    }

    /// The constants that the data leave open, in groups whose members can stand in for each other.
    pub fn open_constants(&self, precision: &Precision) -> Vec<Vec<String>> {
        let constants = self
            .named_constants(Some(precision))
            .into_iter()
            .zip(self.constant_parameters());
        let open = constants
            .filter(|(constant, _)| constant.standard_error.is_none() && !constant.is_at_bound);
        precision.tied_groups(
            open.filter_map(|(constant, j)| Some((j?, constant.name)))
                .collect(),
        )
    }

    /// The written equations, each as its left and its right side.
    pub fn written_lines(&self) -> Vec<(String, String)> {
        let coordinates = self.coordinates();
        let names = names(coordinates, &self.structure.blueprint.equations.constants);
        let text = |expr: &Expr| expr.write(Style::Plain, &names);
        let parsed = &self.structure.written;
        let mut lines: Vec<(String, String)> = parsed
            .energy
            .iter()
            .map(|energy| ("Written energy".to_owned(), text(energy)))
            .collect();
        lines.extend(
            parsed
                .forces
                .iter()
                .map(|(i, force)| (format!("Written force on {}", names[*i]), text(force))),
        );
        for (i, rate) in &parsed.rates {
            lines.push((format!("Written rate of {}", names[*i]), text(rate)));
        }
        lines.extend(
            coordinates
                .sensors
                .iter()
                .zip(&parsed.sensors)
                .map(|(name, sensor)| (format!("`{name}` measures"), text(sensor))),
        );
        lines
    }

    /// `expr` with the value of each constant in its place, and with the rates following the signals.
    pub(crate) fn with_values(&self, expr: &Expr) -> Expr {
        let constants = self.named_constants(None);
        let places = &self.structure.written.variables.constants;
        expr.substituted(&|i| match i {
            _ if places.contains(&i) => Expr::Number(constants[i - places.start].value),
            _ if i >= places.end => Expr::Variable(i - places.len()),
            _ => Expr::Variable(i),
        })
    }
}
