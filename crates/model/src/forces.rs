//! What a model may have beyond its energy and plain friction: G(q) u, friction that varies, forces that feed the motion or do no
//! work, and the rates of states without inertia.
//!
//! Each is a coefficient times an expression in the positions, their rates and the signals. That of a friction
//! has the sign of its rate, and its coefficient is not negative, so it never adds energy.

use hamfit_core::{Coordinates, States};
use hamfit_expr::{Expr, Style};

use crate::blueprint::{ForceKind, ForceTerm};
use crate::limits::check_term_count;
use crate::structure::friction::{ROUNDING, contacts};
use crate::term::{Rank, jet, monomial_count, parse_term, products_of, settings, stored_names};
use crate::written::Parsed;
use crate::{Design, Error, Family, Scaling};

/// Up to this many positions, the push on each may depend on them all.
const FEW_POSITIONS: usize = 3;
/// Up to this many, any two may rub against each other or be coupled by a force that does no work.
const FEW_PAIRED: usize = 6;
/// Without a given degree, the rates get the highest up to this that gives them no more monomials than this together.
const HIGHEST_DEGREE: usize = 5;
const COMFORTABLE_RATES: f64 = 70.0;

/// A force that a model may have.
#[derive(Debug, Clone)]
pub(crate) struct ForceOffer {
    pub(crate) term: ForceTerm,
    pub(crate) expr: Expr,
    pub(crate) rank: Rank,
}

/// Makes offers for some data.
#[derive(Debug, Clone)]
pub(crate) struct Offers {
    pub(crate) coordinates: Coordinates,
    pub(crate) scaling: Scaling,
    /// States with the rates of the positions in place of their velocities or momenta.
    pub(crate) sample: States,
    all: Vec<ForceOffer>,
}

impl Offers {
    /// None yet, for observed states like those of `sample`.
    pub(crate) fn new(coordinates: &Coordinates, scaling: &Scaling, sample: &States) -> Self {
        let d = coordinates.d();
        let contacts = contacts(coordinates, scaling);
        let variable = |i: usize, k: usize| match i.checked_sub(d).filter(|&position| position < d)
        {
            Some(position) => {
                (sample.row(i)[k] - scaling.center[i]) / scaling.spread[i]
                    * contacts[position].speed
            }
            None => sample.row(i)[k],
        };
        Self {
            coordinates: coordinates.clone(),
            scaling: scaling.clone(),
            sample: States::from_fn(sample.dim(), sample.len(), variable),
            all: Vec::new(),
        }
    }

    /// The typical rate of position `i`.
    pub(crate) fn speed(&self, i: usize) -> f64 {
        contacts(&self.coordinates, &self.scaling)[i].speed
    }

    /// The coefficient at which `expr` moves coordinate `position` at its typical rate. `None` if it is zero or undefined.
    pub(crate) fn unit(&self, expr: &Expr, position: usize, kind: ForceKind) -> Option<f64> {
        let values = jet(expr, &self.sample);
        let size = (values.row(0).iter().map(|x| x * x).sum::<f64>() / values.len() as f64).sqrt();
        let Scaling {
            energy,
            time,
            spread,
            ..
        } = &self.scaling;
        let unit = match kind {
            ForceKind::Rate => spread[position] / (time * size),
            ForceKind::Gyroscopic => energy / size,
            _ => energy / (time * self.speed(position) * size),
        };
        unit.is_normal().then_some(unit)
    }

    /// Offers `text`, if it can be fitted, and returns that offer.
    fn add(
        &mut self,
        text: String,
        position: usize,
        kind: ForceKind,
        rank: Rank,
    ) -> Result<Option<&mut ForceOffer>, Error> {
        let expr = parse_term(&text, &stored_names(self.sample.dim()))?;
        let Some(unit) = self.unit(&expr, position, kind) else {
            return Ok(None);
        };
        let term = ForceTerm {
            text,
            unit,
            position,
            kind,
            against: None,
            inner: Vec::new(),
        };
        self.all.push(ForceOffer { term, expr, rank });
        Ok(self.all.last_mut())
    }

    /// Position `i`, measured from its zero if that lies within the motion, and else from the middle.
    pub(crate) fn centred(&self, i: usize) -> String {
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
    pub(crate) fn waves(&self, i: usize) -> Option<[String; 2]> {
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
                for setting in settings(&self.coordinates) {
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

    /// What only a search can afford, since each would imitate a part of a network: a constant torque without an input, viscous
    /// friction between any two positions, cubic friction, and forces along the velocity.
    fn add_unusual(&mut self, has_damping: bool) -> Result<(), Error> {
        let d = self.coordinates.d();
        for i in 0..d {
            if self.coordinates.turn(i).is_some() && self.coordinates.signals.inputs.is_empty() {
                self.add("1".to_owned(), i, ForceKind::Push, Rank::Exotic)?;
            }
            if !has_damping || self.coordinates.particles.is_some() {
                continue;
            }
            let rate = format!("y{}", d + i);
            self.add(format!("{rate}^3"), i, ForceKind::Friction, Rank::Geometric)?;
            self.add(rate.clone(), i, ForceKind::Feed, Rank::Unusual)?;
            for j in (0..i.saturating_sub(1)).filter(|_| d <= FEW_PAIRED) {
                if self.coordinates.periods[i] == self.coordinates.periods[j]
                    && let Some(offer) = self.add(
                        format!("{rate} - y{}", d + j),
                        i,
                        ForceKind::Friction,
                        Rank::Unusual,
                    )?
                {
                    offer.term.against = Some(j);
                }
            }
        }
        Ok(())
    }

    /// Terms Aⱼ(q) dqⱼ/dt of the Lagrangian. A gradient in A has no effect, so Aⱼ need only hold products with an earlier position.
    fn add_gyroscopic(&mut self) -> Result<(), Error> {
        let d = self.coordinates.d();
        let factors =
            |offers: &Self, i: usize| offers.waves(i).map_or(vec![offers.centred(i)], Vec::from);
        for j in (0..d).filter(|_| d <= FEW_PAIRED) {
            for i in 0..j {
                for first in factors(self, i) {
                    let rank = if first.starts_with("cos") {
                        Rank::Exotic
                    } else {
                        Rank::Unusual
                    };
                    self.add(
                        format!("{first}*y{}", d + j),
                        j,
                        ForceKind::Gyroscopic,
                        rank,
                    )?;
                    for k in (i..d)
                        .filter(|&k| d <= FEW_POSITIONS && self.coordinates.turn(k).is_none())
                        .collect::<Vec<_>>()
                    {
                        let second = self.centred(k);
                        let product = if k == i {
                            format!("{first}^2")
                        } else {
                            format!("{first}*{second}")
                        };
                        self.add(
                            format!("{product}*y{}", d + j),
                            j,
                            ForceKind::Gyroscopic,
                            Rank::Exotic,
                        )?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Each product of up to `degree` of `variables`, and one, as a term of the rate of state `i`.
    fn add_rate(&mut self, i: usize, variables: &[usize], degree: usize) -> Result<(), Error> {
        self.add("1".to_owned(), i, ForceKind::Rate, Rank::Basic)?;
        for factors in products_of(variables, degree) {
            let rank =
                [Rank::Basic, Rank::Common, Rank::Unusual, Rank::Geometric].get(factors.len() - 1);
            let power = |same: &[usize]| match same.len() {
                1 => format!("y{}", same[0]),
                power => format!("y{}^{power}", same[0]),
            };
            let powers: Vec<String> = factors.chunk_by(|a, b| a == b).map(power).collect();
            self.add(
                powers.join("*"),
                i,
                ForceKind::Rate,
                *rank.unwrap_or(&Rank::Exotic),
            )?;
        }
        Ok(())
    }

    /// The rates of the states without inertia, and the forces of those states.
    fn add_first_order(
        &mut self,
        design: &Design,
        written: &Parsed,
        inputs: &[usize],
    ) -> Result<(), Error> {
        let coordinates = &design.coordinates;
        let states = coordinates.first_order_states();
        let mut variables: Vec<usize> = (0..written.variables.inputs.start)
            .filter(|&i| coordinates.turn(i).is_none())
            .collect();
        variables.extend(inputs);
        let (degree, own_terms) = match &design.family {
            Family::Network(_) => (Some(1), &[][..]),
            Family::Formula(dictionary) => {
                let affordable = (2..=HIGHEST_DEGREE).rev().find(|&degree| {
                    monomial_count(variables.len(), degree) * states.len() as f64
                        <= COMFORTABLE_RATES
                });
                let degree = dictionary.degree.or(affordable).unwrap_or(2);
                (dictionary.built_in.then_some(degree), &dictionary.extra[..])
            }
        };
        let count = monomial_count(variables.len(), degree.unwrap_or(0)) * states.len() as f64;
        check_term_count(count.round() as usize)?;
        for i in states.clone() {
            // Beside positions, a written rate is taken to be complete.
            if coordinates.d() > 0 && written.has_rate(i) {
                continue;
            }
            if let Some(degree) = degree {
                self.add_rate(i, &variables, degree)?;
            }
            for text in own_terms {
                let expr = parse_term(text, &coordinates.variables())?;
                let stored = expr.text(Style::Plain, &stored_names(self.sample.dim()));
                if is_rate_term(&expr, coordinates) {
                    self.all
                        .retain(|known| known.term.position != i || known.term.text != stored);
                    self.add(stored, i, ForceKind::Rate, Rank::Basic)?
                        .ok_or_else(|| Error::Term {
                            term: text.clone(),
                            problem:
                                "it is zero, infinite or undefined on the data; change or remove it"
                                    .to_owned(),
                        })?;
                }
            }
        }
        let is_theirs = |i: &usize| written.dynamics().any(|expr| expr.uses(*i..i + 1));
        for state in states.filter(|i| !is_theirs(i) && degree.is_some()) {
            for position in 0..coordinates.d() {
                self.add(format!("y{state}"), position, ForceKind::Push, Rank::Basic)?;
            }
        }
        Ok(())
    }

    /// Viscous friction in one direction only, and times shapes that are nowhere negative.
    fn add_friction(&mut self, may_vary: bool) -> Result<(), Error> {
        let d = self.coordinates.d();
        for i in 0..d {
            let rate = format!("y{}", d + i);
            let mut positive = settings(&self.coordinates);
            positive.retain(|setting| setting.is_positive(&self.sample));
            for setting in positive {
                self.add(setting.times(&rate), i, ForceKind::Friction, Rank::Common)?;
            }
            if !may_vary {
                continue;
            }
            let rounding = ROUNDING * self.speed(i);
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

/// Whether the user's term `expr` is meant for the rates of the states without inertia, and not for the energy.
pub(crate) fn is_rate_term(expr: &Expr, coordinates: &Coordinates) -> bool {
    coordinates.d() == 0 || expr.uses(coordinates.first_order_states())
}

/// The forces that a model of `design` may have. Unless it `is_open`, only constant gains are among them.
pub(crate) fn offers(
    design: &Design,
    scaling: &Scaling,
    sample: &States,
    is_open: bool,
) -> Result<Vec<ForceOffer>, Error> {
    let coordinates = &design.coordinates;
    let mut offers = Offers::new(coordinates, scaling, sample);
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
    let is_searched = is_open && matches!(design.family, Family::Formula(_));
    if is_searched {
        offers.add_unusual(design.damping && design.varying_friction)?;
    }
    if coordinates.rates.is_some() && (is_searched || design.gyroscopic) {
        offers.add_gyroscopic()?;
    }
    if !coordinates.is_mechanical() {
        offers.add_first_order(design, &written, &inputs)?;
    }
    Ok(offers.all)
}
