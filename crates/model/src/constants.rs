//! A fitted written model, in the user's names.

use hamfit_core::States;
use hamfit_expr::{Expr, Style};

use crate::written::{Equations, names};
use crate::{Model, Precision, Role};

/// A constant is open if its error is this many times its size. The start values are no further off.
const OPEN: f64 = 3.0;
/// So it is if the others can stand in for it to this share of its effect, which is the rounding of the fit.
const REDUNDANT: f64 = 3e-5;
/// Two open constants are tied to each other if their errors are correlated by more than this.
const TIED: f64 = 0.3;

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

impl Model {
    /// The written part of the model, with the values that its constants have now as their starts.
    pub fn equations(&self) -> Equations {
        let values: Vec<f64> = self
            .constants(None)
            .iter()
            .map(|constant| constant.value)
            .collect();
        self.structure.blueprint.equations.restarted(&values)
    }

    /// Whether the user wrote the energy or a force.
    pub fn is_written(&self) -> bool {
        self.structure.blueprint.equations.has_dynamics()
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
            .parameter_error(j)
            .filter(|&error| error < OPEN * size && precision.own_share(j) > REDUNDANT)
    }

    /// The named constants.
    pub fn constants(&self, precision: Option<&Precision>) -> Vec<FittedConstant> {
        let mut fitted = Vec::new();
        for (constant, parameter) in self
            .structure
            .blueprint
            .equations
            .constants
            .iter()
            .zip(self.constant_parameters())
        {
            let mut own = FittedConstant {
                name: constant.name.clone(),
                value: constant.start,
                standard_error: Some(0.0),
                is_at_bound: false,
            };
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
            fitted.push(own);
        }
        fitted
    }

    /// The constants that the data leave open, in groups whose members can stand in for each other.
    pub fn open_constants(&self, precision: &Precision) -> Vec<Vec<String>> {
        let constants = self
            .constants(Some(precision))
            .into_iter()
            .zip(self.constant_parameters());
        let open = constants
            .filter(|(constant, _)| constant.standard_error.is_none() && !constant.is_at_bound);
        let error = |a: usize, b: usize, weights: [f64; 2]| {
            let slope =
                |j: usize, _| weights[0] * f64::from(j == a) + weights[1] * f64::from(j == b);
            precision.errors(States::from_fn(self.parameters().len(), 1, slope))[0]
        };
        // For two variables of unit variance, that of their sum is 2 + 2ρ.
        let are_tied = |a: usize, b: usize| {
            let weights = [
                error(a, b, [1.0, 0.0]).recip(),
                error(a, b, [0.0, 1.0]).recip(),
            ];
            (error(a, b, weights).powi(2) / 2.0 - 1.0).abs() > TIED
        };
        let mut groups: Vec<Vec<(String, usize)>> = Vec::new();
        for (constant, j) in open.filter_map(|(constant, j)| Some((constant, j?))) {
            let (tied, apart): (Vec<_>, _) = groups
                .into_iter()
                .partition(|group| group.iter().any(|&(_, k)| are_tied(j, k)));
            groups = apart;
            groups.push([tied.concat(), vec![(constant.name, j)]].concat());
        }
        groups
            .into_iter()
            .map(|group| group.into_iter().map(|(name, _)| name).collect())
            .collect()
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
        let constants = self.constants(None);
        let places = &self.structure.written.variables.constants;
        expr.substituted(&|i| match i {
            _ if places.contains(&i) => Expr::Number(constants[i - places.start].value),
            _ if i >= places.end => Expr::Variable(i - places.len()),
            _ => Expr::Variable(i),
        })
    }
}
