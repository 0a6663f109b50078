//! Forces that do not come from H, beyond plain friction: G(q) u, and friction that varies.
//!
//! Each is a coefficient times an expression in the positions, their rates and the signals. That of a friction
//! has the sign of its rate, and its coefficient is not negative, so it never adds energy.

use hamfit_core::{Coordinates, States};
use hamfit_expr::{Expr, Style};
use serde::{Deserialize, Serialize};

use crate::blueprint::{parse_term, stored_names};
use crate::dictionary::{Rank, jet, settings};
use crate::structure::friction::{ROUNDING, contacts};
use crate::{Design, Error, Model, Precision, Role, Scaling, Term};

/// Up to this many positions, the push on each may depend on them all.
const FEW_POSITIONS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ForceKind {
    /// An input times a constant.
    Gain,
    /// Any other push: one that varies, or a constant one.
    Push,
    Friction,
}

/// One force. It is part of the model file's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ForceTerm {
    /// The expression, with y0, y1, .. for the positions, their rates and the signals.
    pub(crate) text: String,
    /// Its coefficient is this times its parameter.
    pub(crate) unit: f64,
    pub(crate) position: usize,
    pub(crate) kind: ForceKind,
}

/// A force that a model may have.
#[derive(Debug, Clone)]
pub(crate) struct ForceOffer {
    pub(crate) term: ForceTerm,
    pub(crate) expr: Expr,
    pub(crate) rank: Rank,
}

struct Offers<'a> {
    coordinates: &'a Coordinates,
    scaling: &'a Scaling,
    /// States with the rates of the positions in their second half.
    sample: States,
    all: Vec<ForceOffer>,
}

impl Offers<'_> {
    fn add(
        &mut self,
        text: String,
        position: usize,
        kind: ForceKind,
        rank: Rank,
    ) -> Result<(), Error> {
        let expr = parse_term(&text, &stored_names(self.sample.dim()))?;
        let values = jet(&expr, &self.sample);
        let size = (values.row(0).iter().map(|x| x * x).sum::<f64>() / values.len() as f64).sqrt();
        let speed = contacts(self.coordinates, self.scaling)[position].speed;
        let unit = self.scaling.energy / (self.scaling.time * speed * size);
        if unit.is_normal() {
            self.all.push(ForceOffer {
                term: ForceTerm {
                    text,
                    unit,
                    position,
                    kind,
                },
                expr,
                rank,
            });
        }
        Ok(())
    }

    /// Position `i`, measured from its zero if that lies within the motion, and else from the middle.
    fn centred(&self, i: usize) -> String {
        let centre = self.scaling.center[i];
        let spread = self.scaling.spread[i];
        if centre.abs() < spread {
            return format!("y{i}");
        }
        let grain = 10f64.powf(spread.log10().floor() - 2.0);
        let digits = (centre / grain).abs().log10().floor().clamp(0.0, 16.0) as usize;
        format!(
            "(y{i} {} {:.digits$e})",
            if centre < 0.0 { '+' } else { '-' },
            centre.abs()
        )
    }

    /// The cosine and the sine of position `i`, if it is an angle.
    fn waves(&self, i: usize) -> Option<[String; 2]> {
        let radians = std::f64::consts::TAU / self.coordinates.turn(i)?;
        let phase = if radians == 1.0 {
            format!("y{i}")
        } else {
            format!("{radians}*y{i}")
        };
        Some(["cos", "sin"].map(|wave| format!("{wave}({phase})")))
    }

    /// The pushes of the inputs in the variables `inputs`, and a constant one on each angle. On any other
    /// position that is part of the potential.
    fn add_pushes(&mut self, inputs: &[usize], may_vary: bool) -> Result<(), Error> {
        let d = self.coordinates.d();
        for i in 0..d {
            for (n, input) in inputs.iter().enumerate() {
                let rank = if n == i || inputs.len() != d {
                    Rank::Basic
                } else {
                    Rank::Common
                };
                self.add(format!("y{input}"), i, ForceKind::Gain, rank)?;
                if !may_vary {
                    continue;
                }
                for setting in settings(self.coordinates) {
                    self.add(
                        setting.times(&format!("y{input}")),
                        i,
                        ForceKind::Push,
                        rank.max(Rank::Common),
                    )?;
                }
                for j in (0..d).filter(|&j| j == i || d <= FEW_POSITIONS) {
                    let powers = [self.centred(j), format!("{}^2", self.centred(j))];
                    for shape in self.waves(j).unwrap_or(powers) {
                        self.add(
                            format!("y{input}*{shape}"),
                            i,
                            ForceKind::Push,
                            Rank::Unusual,
                        )?;
                    }
                }
            }
            if self.coordinates.turn(i).is_some() && !inputs.is_empty() {
                self.add("1".to_owned(), i, ForceKind::Push, Rank::Common)?;
            }
        }
        Ok(())
    }

    /// Viscous friction in one direction only, and times shapes that are nowhere negative.
    fn add_friction(&mut self, may_vary: bool) -> Result<(), Error> {
        let d = self.coordinates.d();
        for i in 0..d {
            let rate = format!("y{}", d + i);
            let mut positive = settings(self.coordinates);
            positive.retain(|setting| setting.is_positive(&self.sample));
            for setting in positive {
                self.add(setting.times(&rate), i, ForceKind::Friction, Rank::Common)?;
            }
            if !may_vary {
                continue;
            }
            let rounding = ROUNDING * contacts(self.coordinates, self.scaling)[i].speed;
            let scaled = format!("{}/{:.2e}", self.centred(i), self.scaling.spread[i]);
            let mut switches = vec![format!("tanh({rate}/{rounding:.2e})")];
            match self.waves(i) {
                Some(waves) => switches.extend(waves),
                None => {
                    self.add(
                        format!("{rate}*{}^2", self.centred(i)),
                        i,
                        ForceKind::Friction,
                        Rank::Unusual,
                    )?;
                    self.add(
                        format!("{rate}/(1 + ({scaled})^2)"),
                        i,
                        ForceKind::Friction,
                        Rank::Exotic,
                    )?;
                    switches.push(format!("tanh({scaled})"));
                }
            }
            for switch in switches {
                for sign in ['+', '-'] {
                    self.add(
                        format!("{rate}*(1 {sign} {switch})"),
                        i,
                        ForceKind::Friction,
                        Rank::Exotic,
                    )?;
                }
            }
        }
        Ok(())
    }
}

/// The forces that a model of `design` may have. Unless it `is_open`, only constant gains are among them.
pub(crate) fn offers(
    design: &Design,
    scaling: &Scaling,
    sample: &States,
    is_open: bool,
) -> Result<Vec<ForceOffer>, Error> {
    let coordinates = &design.coordinates;
    let d = coordinates.d();
    let speeds: Vec<f64> = contacts(coordinates, scaling)
        .iter()
        .map(|contact| contact.speed)
        .collect();
    let variable = |i: usize, k: usize| match i.checked_sub(d).filter(|&position| position < d) {
        Some(position) => {
            (sample.row(i)[k] - scaling.center[i]) / scaling.spread[i] * speeds[position]
        }
        None => sample.row(i)[k],
    };
    let sample = States::from_fn(sample.dim(), sample.len(), variable);
    let mut offers = Offers {
        coordinates,
        scaling,
        sample,
        all: Vec::new(),
    };
    // An input that the user has written into the model is theirs.
    let written = design.equations.parse(coordinates)?;
    let inputs: Vec<usize> = written
        .variables
        .inputs
        .clone()
        .filter(|&i| !written.uses(i))
        .collect();
    offers.add_pushes(&inputs, is_open)?;
    if design.damping && is_open && coordinates.particles.is_none() {
        offers.add_friction(design.varying_friction)?;
    }
    Ok(offers.all)
}

/// The force `term` on a position, from the inputs.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Push {
    /// The position that it acts on.
    pub position: String,
    /// Its coefficient and expression.
    pub term: Term,
}

/// A force of a model that is not zero.
pub(crate) struct ForcePart<'a> {
    pub(crate) parameter: usize,
    pub(crate) term: &'a ForceTerm,
    pub(crate) expr: &'a Expr,
}

impl Model {
    /// The forces that are friction, or those that are not.
    pub(crate) fn force_parts(&self, is_friction: bool) -> Vec<ForcePart<'_>> {
        let structure = &self.structure;
        let forces = structure.blueprint.forces.iter().zip(&structure.forces);
        let parts = (structure.first_force()..)
            .zip(forces)
            .map(|(parameter, (term, expr))| ForcePart {
                parameter,
                term,
                expr,
            });
        parts
            .filter(|part| {
                self.parameters()[part.parameter] != 0.0
                    && (part.term.kind == ForceKind::Friction) == is_friction
            })
            .collect()
    }

    /// `part` in the user's names, in which a prime marks a rate, for an energy that is `gain` times the model's.
    pub(crate) fn force_term(
        &self,
        part: &ForcePart<'_>,
        gain: f64,
        precision: Option<&Precision>,
    ) -> Term {
        /// Stands for a prime while the expression is written, since no name may hold one.
        const PRIME: &str = "__prime";
        let d = self.coordinates().d();
        let mut names = self.coordinates().variables();
        for i in 0..d {
            names[d + i] = format!("{}{PRIME}", names[i]);
        }
        let text = part
            .expr
            .text(Style::Plain, &names)
            .replace(&format!("{PRIME}`"), "`'")
            .replace(PRIME, "'");
        self.term(text, part.parameter, gain * part.term.unit, precision)
    }

    /// Those that are worth listing. A network has all that vary, and shuts off what the data do not call for.
    pub(crate) fn listed_forces(
        &self,
        is_friction: bool,
        precision: Option<&Precision>,
    ) -> Vec<ForcePart<'_>> {
        /// A weight is shut off if it is below this, or below this many times its error.
        const NEGLIGIBLE: f64 = 1e-5;
        const SIGNIFICANT: f64 = 2.0;
        let is_listed = |j: usize| {
            let error = precision
                .and_then(|precision| precision.parameter_error(j))
                .unwrap_or(0.0);
            !matches!(self.roles()[j], Role::Weight(_))
                || self.parameters()[j].abs() > NEGLIGIBLE.max(SIGNIFICANT * error)
        };
        self.force_parts(is_friction)
            .into_iter()
            .filter(|part| is_listed(part.parameter))
            .collect()
    }

    /// The forces of the inputs, for an energy that is `gain` times the model's.
    pub fn pushes(&self, gain: f64, precision: Option<&Precision>) -> Vec<Push> {
        let push = |part: &ForcePart<'_>| Push {
            position: self.coordinates().names[part.term.position].clone(),
            term: self.force_term(part, gain, precision),
        };
        self.listed_forces(false, precision)
            .iter()
            .map(push)
            .collect()
    }
}
