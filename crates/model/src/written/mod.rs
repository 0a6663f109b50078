//! A model that the user has written down: an energy, forces, rates, impacts, what the sensors see, and named constants.
//!
//! Its expressions have these variables, in this order: the state, the signals, the constants, the rate of
//! each position, and the acceleration of each.

mod clues;
mod hidden;
mod probe;

use std::ops::Range;

use hamfit_core::Coordinates;
use hamfit_expr::{Expr, Style};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::term::{parse_term, stored_names};

/// The most constants in a written model.
const MAX_CONSTANTS: usize = 200;

/// A named number in a written model. Its value is `start` plus `unit` times its parameter.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Constant {
    /// Its name.
    pub name: String,
    /// The value that a fit starts from.
    pub start: f64,
    /// A change that matters.
    pub unit: f64,
    /// Whether its unit is yet to be found, since it was started at zero.
    pub is_sizeless: bool,
    /// The least value that it may take.
    pub min: Option<f64>,
    /// The greatest.
    pub max: Option<f64>,
    /// Whether it keeps its start.
    pub is_fixed: bool,
}

impl Constant {
    /// Whether its unit and its bounds make sense.
    pub(crate) fn is_sound(&self) -> bool {
        self.unit > 0.0 && self.bounds().is_sorted()
    }

    /// The range of its parameter.
    pub(crate) fn bounds(&self) -> [f64; 2] {
        let parameter = |value: Option<f64>, none: f64| {
            value.map_or(none, |value| (value - self.start) / self.unit)
        };
        [
            parameter(self.min, f64::NEG_INFINITY),
            parameter(self.max, f64::INFINITY),
        ]
    }
}

/// A written model in the user's words.
#[derive(Debug, Clone, Default)]
pub struct Draft {
    /// The energy.
    pub energy: Option<String>,
    /// The forces that do not come from it, each with the place of its position.
    pub forces: Vec<(usize, String)>,
    /// The rates of change of states without inertia, each with the place of its state.
    pub rates: Vec<(usize, String)>,
    /// What each sensor of the coordinates measures.
    pub sensors: Vec<String>,
    /// The gap and the restitution of each contact.
    pub impacts: Vec<[String; 2]>,
    /// The constants.
    pub constants: Vec<Constant>,
}

/// A written model with its variables called y0, y1, .. It is part of the model file's format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Equations {
    energy: Option<String>,
    forces: Vec<(usize, String)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    rates: Vec<(usize, String)>,
    sensors: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    impacts: Vec<[String; 2]>,
    pub(crate) constants: Vec<Constant>,
}

/// Where each kind of variable stands.
#[derive(Debug, Clone)]
pub(crate) struct Variables {
    pub(crate) d: usize,
    pub(crate) dim: usize,
    pub(crate) inputs: Range<usize>,
    /// The inputs and the time.
    pub(crate) drives: Range<usize>,
    pub(crate) constants: Range<usize>,
    pub(crate) rates: Range<usize>,
    pub(crate) accelerations: Range<usize>,
}

impl Variables {
    pub(crate) fn new(coordinates: &Coordinates, constants: usize) -> Self {
        let d = coordinates.d();
        let signals = &coordinates.signals;
        let first_input = coordinates.dim() + signals.parameters.len();
        let first_constant = coordinates.dim() + signals.count();
        let first_rate = first_constant + constants;
        Self {
            d,
            dim: coordinates.dim(),
            inputs: first_input..first_input + signals.inputs.len(),
            drives: first_input..first_constant,
            constants: first_constant..first_rate,
            rates: first_rate..first_rate + d,
            accelerations: first_rate + d..first_rate + 2 * d,
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.accelerations.end
    }
}

/// The expressions of [`Equations`].
#[derive(Debug, Clone)]
pub(crate) struct Parsed {
    pub(crate) variables: Variables,
    pub(crate) energy: Option<Expr>,
    pub(crate) forces: Vec<(usize, Expr)>,
    pub(crate) rates: Vec<(usize, Expr)>,
    pub(crate) sensors: Vec<Expr>,
    pub(crate) impacts: Vec<[Expr; 2]>,
}

impl Parsed {
    /// The energy and the forces.
    pub(crate) fn dynamics(&self) -> impl Iterator<Item = &Expr> {
        self.energy
            .iter()
            .chain(self.forces.iter().map(|(_, force)| force))
    }

    /// What the scale of the energy leaves as it is: the rates, the sensors, then the gap and the restitution of each contact.
    pub(crate) fn unscaled(&self) -> impl Iterator<Item = &Expr> {
        self.rates
            .iter()
            .map(|(_, rate)| rate)
            .chain(&self.sensors)
            .chain(self.impacts.iter().flatten())
    }

    /// Whether the energy, a force or a rate uses variable `i`.
    pub(crate) fn uses(&self, i: usize) -> bool {
        let rates = self.rates.iter().map(|(_, rate)| rate);
        self.dynamics().chain(rates).any(|expr| expr.uses(i..i + 1))
    }

    /// Whether the rate of state `i` is written.
    pub(crate) fn has_rate(&self, i: usize) -> bool {
        self.rates.iter().any(|(own, _)| *own == i)
    }
}

/// The user's name for each variable.
pub(crate) fn names(coordinates: &Coordinates, constants: &[Constant]) -> Vec<String> {
    let mut names = coordinates.variables();
    names.extend(constants.iter().map(|constant| constant.name.clone()));
    for suffix in ["dot", "ddot"] {
        names.extend(
            coordinates.names[..coordinates.d()]
                .iter()
                .map(|name| format!("{name}_{suffix}")),
        );
    }
    names
}

fn refusal(key: &str, text: &str, problem: impl std::fmt::Display) -> Error {
    /// The characters of an expression that an error repeats.
    const SHOWN: usize = 120;
    Error::Design(format!(
        "`{key} = \"{}\"`: {problem}",
        text.chars().take(SHOWN).collect::<String>()
    ))
}

impl Draft {
    /// Reads the expressions, in which the variables go by the names of `coordinates`.
    pub fn read(&self, coordinates: &Coordinates) -> Result<Equations, Error> {
        let variables = Variables::new(coordinates, self.constants.len());
        let names = names(coordinates, &self.constants);
        if self.constants.len() > MAX_CONSTANTS {
            return Err(Error::Design(format!(
                "a written model is limited to {MAX_CONSTANTS} constants"
            )));
        }
        if let Some(n) = variables
            .constants
            .clone()
            .find(|&n| names[..n].contains(&names[n]))
        {
            return Err(Error::Design(format!(
                "the constant `{}` has the name of a column; rename it",
                names[n]
            )));
        }
        // With velocities, the rate of a position is a multiple of its velocity.
        let in_velocities = |i: usize| match &coordinates.rates {
            Some(rates) if variables.rates.contains(&i) => {
                let position = i - variables.rates.start;
                let velocity = Expr::Variable(variables.d + position);
                if rates[position] == 1.0 {
                    velocity
                } else {
                    Expr::Number(rates[position]).joined('*', velocity)
                }
            }
            _ => Expr::Variable(i),
        };
        let mut used = vec![false; variables.count()];
        let mut read = |key: &str, text: &str, barred: Range<usize>, problem: &str| {
            let expr = Expr::parse(text, &names).map_err(|error| {
                refusal(
                    key,
                    text,
                    format!("{error}. A constant needs a start value in `constants`"),
                )
            })?;
            let expr = expr.substituted(&in_velocities);
            if expr.uses(barred) {
                return Err(refusal(key, text, problem));
            }
            for (i, used) in used.iter_mut().enumerate() {
                *used |= expr.uses(i..i + 1);
            }
            Ok(expr.write(Style::Plain, &stored_names(names.len())))
        };
        let mut equations = Equations {
            constants: self.constants.clone(),
            ..Equations::default()
        };
        if let Some(text) = &self.energy {
            let problem = "an energy holds no accelerations, and with --p no velocities; write it in the columns";
            equations.energy = Some(read(
                "energy",
                text,
                variables.rates.start..variables.count(),
                problem,
            )?);
        }
        for (position, text) in &self.forces {
            let key = format!("forces.{}", names[*position]);
            let problem = "a force holds no accelerations; put masses into `energy`";
            equations.forces.push((
                *position,
                read(&key, text, variables.accelerations.clone(), problem)?,
            ));
        }
        for (i, text) in &self.rates {
            let key = format!("rates.{}", names[*i]);
            let problem = "a rate holds no accelerations; write it in the state";
            equations.rates.push((
                *i,
                read(&key, text, variables.accelerations.clone(), problem)?,
            ));
        }
        for (name, text) in coordinates.sensors.iter().zip(&self.sensors) {
            equations
                .sensors
                .push(read(&format!("observe.{name}"), text, 0..0, "")?);
        }
        for [gap, restitution] in &self.impacts {
            let problem = "a gap holds only positions, parameters and constants";
            let stored = read(
                "gap",
                gap,
                variables.rates.start..variables.count(),
                problem,
            )?;
            let expr = parse_term(&stored, &stored_names(variables.count()))?;
            if expr.uses(variables.d..variables.dim) || expr.uses(variables.drives.clone()) {
                return Err(refusal("gap", gap, problem));
            }
            if !expr.uses(0..variables.d) || coordinates.rates.is_none() {
                return Err(refusal(
                    "gap",
                    gap,
                    "a gap must depend on a position, and the data must have velocities or bare positions, not --p",
                ));
            }
            let problem = "a restitution holds no accelerations; write it in the state";
            equations.impacts.push([
                stored,
                read(
                    "restitution",
                    restitution,
                    variables.accelerations.clone(),
                    problem,
                )?,
            ]);
        }
        if let Some(n) = variables.constants.clone().find(|&n| !used[n]) {
            return Err(Error::Design(format!(
                "the constant `{}` stands in no expression; use or remove it",
                names[n]
            )));
        }
        Ok(equations)
    }
}

impl Equations {
    /// Whether they give the energy.
    pub fn has_energy(&self) -> bool {
        self.energy.is_some()
    }

    /// Whether they give the energy or a force, and so fix the scale of H.
    pub fn has_dynamics(&self) -> bool {
        self.has_energy() || !self.forces.is_empty()
    }

    /// Whether they give the rate of some state without inertia.
    pub fn has_rates(&self) -> bool {
        !self.rates.is_empty()
    }

    /// The constants that are fitted, in the order of their parameters.
    pub(crate) fn free(&self) -> impl Iterator<Item = &Constant> {
        self.constants.iter().filter(|constant| !constant.is_fixed)
    }

    pub(crate) fn parse(&self, coordinates: &Coordinates) -> Result<Parsed, Error> {
        let variables = Variables::new(coordinates, self.constants.len());
        let names = stored_names(variables.count());
        let parse = |text: &String| parse_term(text, &names);
        let mut parsed = Parsed {
            energy: self.energy.as_ref().map(parse).transpose()?,
            forces: Vec::new(),
            rates: Vec::new(),
            impacts: Vec::new(),
            sensors: self.sensors.iter().map(parse).collect::<Result<_, _>>()?,
            variables,
        };
        for (position, text) in &self.forces {
            parsed.forces.push((*position, parse(text)?));
        }
        for (i, text) in &self.rates {
            parsed.rates.push((*i, parse(text)?));
        }
        for [gap, restitution] in &self.impacts {
            parsed.impacts.push([parse(gap)?, parse(restitution)?]);
        }
        let is_sound = self
            .rates
            .iter()
            .all(|(i, _)| coordinates.first_order_states().contains(i))
            && self
                .forces
                .iter()
                .all(|(position, _)| *position < coordinates.d())
            && self.sensors.len() == coordinates.sensors.len()
            && (self.sensors.is_empty() || coordinates.rates.is_some() || coordinates.d() == 0)
            && (self.impacts.is_empty() || coordinates.rates.is_some())
            && self.constants.iter().all(Constant::is_sound);
        if !is_sound {
            return Err(Error::Design(
                "the written model does not match its coordinates".to_owned(),
            ));
        }
        Ok(parsed)
    }
}
