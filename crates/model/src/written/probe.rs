//! The values of written expressions on a sample of the data, and what follows from them before and after a fit.

use hamfit_core::{Coordinates, States};
use hamfit_expr::{Context, Expr, Function, Graph, Program, Style};
use hamfit_solve::Regression;

use super::{Equations, Parsed, names};
use crate::term::{is_quadratic_in_velocity, stored_names};
use crate::{Error, Scaling};

/// The states at which expressions are probed.
const STATES: usize = 128;
/// The width to which the jump of a `sign` is rounded off, as a share of the typical size of its argument.
const SIGN_WIDTH: f64 = 0.02;
/// Constants are rescaled in steps of at most this factor, each with this many Newton iterations.
const STRIDE: f64 = 1.5;
const ITERATIONS: usize = 4;
/// They have rescaled an expression if it is off by less than this share.
const RESCALED: f64 = 1e-9;

/// Some expressions and their derivatives by every variable.
pub(super) struct Probe {
    program: Program,
    variables: usize,
}

impl Probe {
    pub(super) fn new<'a>(expressions: impl Iterator<Item = &'a Expr>, variables: usize) -> Self {
        let mut graph = Graph::default();
        let y = graph.inputs(0..variables);
        let mut outputs = Vec::new();
        for expr in expressions {
            let value = expr.lower(&mut graph, &y);
            outputs.push(value);
            outputs.extend(graph.gradient(value, &y));
        }
        Self {
            program: Program::compile(&graph, &outputs),
            variables,
        }
    }

    pub(super) fn at(&self, points: &States) -> Jets {
        let mut rows = States::default();
        self.program.run(Context::empty(), points, None, &mut rows);
        Jets {
            rows,
            variables: self.variables,
        }
    }
}

pub(super) struct Jets {
    rows: States,
    variables: usize,
}

impl Jets {
    pub(super) fn count(&self) -> usize {
        self.rows.dim() / (1 + self.variables)
    }

    pub(super) fn value(&self, expression: usize) -> &[f64] {
        self.rows.row(expression * (1 + self.variables))
    }

    pub(super) fn slope(&self, expression: usize, variable: usize) -> &[f64] {
        self.rows
            .row(expression * (1 + self.variables) + 1 + variable)
    }
}

fn size(values: &[f64]) -> f64 {
    (values.iter().map(|x| x * x).sum::<f64>() / values.len() as f64).sqrt()
}

impl Parsed {
    /// All variables at up to `most` states of `sample`, for these `constants`. Rates and accelerations are only of the right size.
    fn points(&self, sample: &States, most: usize, scaling: &Scaling, constants: &[f64]) -> States {
        let count = sample.len().min(most);
        let variables = &self.variables;
        States::from_fn(variables.count(), count, |i, k| {
            let row = |i: usize| sample.row(i)[k * sample.len() / count];
            let rate = |position: usize| {
                let second = variables.d + position;
                (row(second) - scaling.center[second]) / scaling.spread[second]
                    * scaling.spread[position]
                    / scaling.time
            };
            if variables.accelerations.contains(&i) {
                rate(i - variables.accelerations.start) / scaling.time
            } else if variables.rates.contains(&i) {
                rate(i - variables.rates.start)
            } else if variables.constants.contains(&i) {
                constants[i - variables.constants.start]
            } else {
                row(i)
            }
        })
    }
}

impl Equations {
    pub(super) fn starts(&self) -> Vec<f64> {
        self.constants
            .iter()
            .map(|constant| constant.start)
            .collect()
    }

    /// Refuses a summand that is not a number at some state of `sample`. `place` tells where such a state was measured.
    fn check_defined(
        &self,
        coordinates: &Coordinates,
        parsed: &Parsed,
        points: &States,
        place: &dyn Fn(usize) -> String,
    ) -> Result<(), Error> {
        let parts: Vec<Expr> = parsed
            .dynamics()
            .chain(parsed.unscaled())
            .flat_map(Expr::summands)
            .collect();
        let jets = Probe::new(parts.iter(), points.dim()).at(points);
        for (n, part) in parts.iter().enumerate() {
            if let Some(k) = jets.value(n).iter().position(|value| !value.is_finite()) {
                let term = part.write(Style::Plain, &names(coordinates, &self.constants));
                return Err(Error::Design(format!(
                    "the written term `{term}` is infinite or undefined {}, at the start values of its constants; \
                 check its divisions, roots and powers, and those values",
                    place(k)
                )));
            }
        }
        Ok(())
    }

    /// Rounds off each `sign` of the state, since no implicit step converges across a jump. It becomes tanh(s/ε), where ε is a
    /// small share of the typical s among `points`.
    fn round_signs(&mut self, parsed: &Parsed, points: &States) {
        let variables = &parsed.variables;
        let rule = |node: Expr| match node {
            Expr::Call(Function::Sign, s)
                if s.uses(0..variables.dim) || s.uses(variables.rates.clone()) =>
            {
                let typical = size(
                    Probe::new([&*s].into_iter(), points.dim())
                        .at(points)
                        .value(0),
                );
                let width = format!("{:.1e}", SIGN_WIDTH * typical)
                    .parse()
                    .unwrap_or(typical);
                Expr::Call(
                    Function::Tanh,
                    Box::new(s.joined('/', Expr::Number(f64::MIN_POSITIVE.sqrt().max(width)))),
                )
            }
            other => other,
        };
        let texts = self.energy.iter_mut().chain(
            self.forces
                .iter_mut()
                .chain(&mut self.rates)
                .map(|(_, text)| text),
        );
        for (text, expr) in texts.zip(parsed.dynamics().chain(parsed.unscaled())) {
            *text = expr
                .rewritten(&rule)
                .write(Style::Plain, &stored_names(variables.count()));
        }
    }

    /// Checks the equations on `sample`, whose state k was measured at `place(k)`. Gives `scaling` the size of their energy,
    /// and each constant that was started at zero the unit in which it matters.
    pub fn adapt(
        &mut self,
        coordinates: &Coordinates,
        scaling: &mut Scaling,
        sample: &States,
        place: &dyn Fn(usize) -> String,
    ) -> Result<(), Error> {
        if *self == Self::default() {
            return Ok(());
        }
        let parsed = self.parse(coordinates)?;
        let d = coordinates.d();
        let all = parsed.points(sample, sample.len(), scaling, &self.starts());
        self.check_defined(coordinates, &parsed, &all, place)?;
        let points = parsed.points(sample, STATES, scaling, &self.starts());
        self.round_signs(&parsed, &points);
        let jets = Probe::new(parsed.dynamics().chain(parsed.unscaled()), points.dim()).at(&points);
        if let (Some(energy), Some(_)) = (&parsed.energy, &coordinates.rates) {
            let twice_kinetic = |i: usize| {
                (0..points.len())
                    .map(|k| points.row(i)[k] * jets.slope(0, i)[k])
                    .sum::<f64>()
            };
            let refuse = |problem: String| Err(Error::Design(format!("`energy` {problem}")));
            if let Some(i) = (d..2 * d).find(|&i| size(jets.slope(0, i)) == 0.0) {
                return refuse(format!(
                    "does not depend on `{}`; add its kinetic energy, with masses that do not start at zero",
                    coordinates.names[i]
                ));
            }
            if !is_quadratic_in_velocity(energy, &points, d) {
                return refuse("is not quadratic in the velocities; write it in canonical momenta, and give those with --p".to_owned());
            }
            scaling.energy =
                ((d..2 * d).map(twice_kinetic).sum::<f64>() / (d * points.len()) as f64).abs();
        }
        // The change of each expression that matters.
        let mut sizes: Vec<f64> = parsed.energy.iter().map(|_| scaling.energy).collect();
        sizes.extend(
            parsed
                .forces
                .iter()
                .map(|(position, _)| scaling.energy / scaling.spread[*position]),
        );
        sizes.extend(
            parsed
                .rates
                .iter()
                .map(|(i, _)| scaling.spread[*i] / scaling.time),
        );
        sizes.extend(&scaling.spread[coordinates.dim()..]);
        for _ in &parsed.impacts {
            let gap = (0..d)
                .map(|i| size(jets.slope(sizes.len(), i)) * scaling.spread[i])
                .sum();
            sizes.extend([gap, 1.0]);
        }
        for (constant, i) in self.constants.iter_mut().zip(parsed.variables.constants) {
            let effect = (0..sizes.len())
                .map(|n| size(jets.slope(n, i)) / sizes[n])
                .fold(0.0, f64::max);
            if constant.is_sizeless && effect.is_normal() {
                constant.unit = effect.recip();
            }
        }
        Ok(())
    }

    /// The equations that start from `values`.
    pub(crate) fn restarted(&self, values: &[f64]) -> Self {
        let mut equations = self.clone();
        for (constant, &value) in equations.constants.iter_mut().zip(values) {
            constant.start = value.clamp(
                constant.min.unwrap_or(f64::NEG_INFINITY),
                constant.max.unwrap_or(f64::INFINITY),
            );
            constant.unit = constant.unit.max(value.abs());
        }
        equations
    }

    /// The equations whose energy and forces are `factor` times these, if other start values give that.
    pub(crate) fn rescaled(
        &self,
        parsed: &Parsed,
        scaling: &Scaling,
        sample: &States,
        factor: f64,
    ) -> Option<Self> {
        let probe = Probe::new(
            parsed.dynamics().chain(parsed.unscaled()),
            parsed.variables.count(),
        );
        let dynamics = parsed.dynamics().count();
        let mut values = self.starts();
        let first = probe.at(&parsed.points(sample, STATES, scaling, &values));
        let free: Vec<usize> = (0..values.len())
            .filter(|&n| !self.constants[n].is_fixed)
            .collect();
        let strides = (factor.ln().abs() / STRIDE.ln()).ceil().max(1.0) as usize;
        let mut miss = 0.0;
        // The last stride stands still, to converge.
        for iteration in 0..ITERATIONS * (strides + 1) {
            let so_far =
                factor.powf(((iteration / ITERATIONS + 1) as f64 / strides as f64).min(1.0));
            let jets = probe.at(&parsed.points(sample, STATES, scaling, &values));
            let mut gaps = Vec::new();
            let mut columns = vec![Vec::new(); free.len()];
            for n in 0..jets.count() {
                let wanted = if n < dynamics { so_far } else { 1.0 };
                let weight = (wanted * size(first.value(n)))
                    .max(f64::MIN_POSITIVE)
                    .recip();
                gaps.extend(
                    first
                        .value(n)
                        .iter()
                        .zip(jets.value(n))
                        .map(|(old, new)| weight * (wanted * old - new)),
                );
                for (column, &j) in columns.iter_mut().zip(&free) {
                    column.extend(
                        jets.slope(n, parsed.variables.constants.start + j)
                            .iter()
                            .map(|slope| weight * slope),
                    );
                }
            }
            miss = size(&gaps);
            for (&j, change) in free
                .iter()
                .zip(Regression::new(&columns, &gaps).coefficients)
            {
                values[j] += change;
            }
        }
        let mut equations = self.clone();
        for (constant, value) in equations.constants.iter_mut().zip(values) {
            if (value / constant.start).is_normal() {
                constant.unit *= (value / constant.start).abs();
            }
            constant.start = value;
        }
        let is_allowed =
            |constant: &super::Constant| constant.bounds()[0] <= 0.0 && constant.bounds()[1] >= 0.0;
        (miss < RESCALED && equations.constants.iter().all(is_allowed)).then_some(equations)
    }
}
