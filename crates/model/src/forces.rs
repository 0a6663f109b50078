//! Forces that do not come from H, beyond plain friction: G(q) u, and friction that varies.
//!
//! Each is a coefficient times an expression in the positions, their rates and the signals. That of a friction
//! has the sign of its rate, and its coefficient is not negative, so it never adds energy.

use hamfit_core::{Coordinates, States};
use hamfit_expr::Expr;

use crate::blueprint::{ForceKind, ForceTerm};
use crate::structure::friction::{ROUNDING, contacts};
use crate::term::{Rank, jet, parse_term, settings, stored_names};
use crate::{Design, Error, Scaling};

/// Up to this many positions, the push on each may depend on them all.
const FEW_POSITIONS: usize = 3;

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
