//! Where the functions of the grammar stand in a law: in the energy, a mass, a force, or the rate of a state without inertia.
//!
//! There are too many shapes to be linearised all at once as the dictionary is. A search screens them by their [effects](super::Effects).

use hamfit_core::{Coordinates, Distance, States};
use hamfit_expr::Expr;

use super::grammar::{Choice, InnerConstant, Line, Square, Template};
use crate::blueprint::{ForceKind, ForceTerm};
use crate::forces::Offers;
use crate::structure::friction::ROUNDING;
use crate::term::{Rank, parse_term, stored_names};
use crate::{Design, Error};

/// Up to this many positions or states, functions of any two of them are offered, and products.
const FEW: usize = 3;
/// Up to this many, functions of each and of neighbours are. A larger system keeps to the dictionary.
const MANY: usize = 6;
/// Dry friction may be rounded off over as little as this share of the typical speed. Below that, no step resolves it.
const SHARPEST: f64 = 0.005;
/// An exponential or a wave without a constant is offered for a variable that stays within this size.
const NATURAL_SIZE: f64 = 30.0;

/// A part of a law that the grammar gives. Its constants are the variables that follow the signals.
#[derive(Debug, Clone)]
pub(super) struct Shape {
    pub(super) expr: Expr,
    pub(super) constants: Vec<InnerConstant>,
    /// Where and how it acts, unless it is a term of the energy. The text and the unit come with the constants.
    pub(super) force: Option<ForceTerm>,
    pub(super) rank: Rank,
}

/// Collects the shapes for some data.
struct Shapes<'a> {
    coordinates: &'a Coordinates,
    offers: &'a Offers,
    sample: &'a States,
    all: Vec<Shape>,
}

/// The pairs among `count` things: all of a few, and else the neighbours.
fn pairs(count: usize) -> Vec<(usize, usize)> {
    let all = (0..count).flat_map(|a| (a + 1..count).map(move |b| (a, b)));
    all.filter(|&(a, b)| count <= FEW || b == a + 1).collect()
}

impl Shapes<'_> {
    fn line(&self, i: usize) -> Line {
        Line::new(
            format!("y{i}"),
            self.coordinates.turn(i),
            self.sample.row(i),
        )
    }

    fn difference(&self, a: usize, b: usize) -> Line {
        let values: Vec<f64> = self
            .sample
            .row(a)
            .iter()
            .zip(self.sample.row(b))
            .map(|(a, b)| a - b)
            .collect();
        Line::new(format!("y{a} - y{b}"), self.coordinates.turn(a), &values)
    }

    /// Adds `templates`, as forces of a kind on a coordinate, or else to the energy.
    fn add(
        &mut self,
        templates: impl IntoIterator<Item = Template>,
        force: Option<(ForceKind, usize)>,
        rank: Rank,
    ) -> Result<(), Error> {
        for Template { text, constants } in templates {
            // A line that never changes has no scale.
            if !constants.iter().all(|constant| constant.unit.is_normal()) {
                continue;
            }
            let mut names = stored_names(self.sample.dim());
            names.extend((0..constants.len()).map(|n| format!("c{n}")));
            let force = force.map(|(kind, position)| ForceTerm {
                text: String::new(),
                unit: 1.0,
                position,
                kind,
                against: None,
                inner: Vec::new(),
            });
            self.all.push(Shape {
                expr: parse_term(&text, &names)?,
                constants,
                force,
                rank,
            });
        }
        Ok(())
    }

    /// The distances among the coordinates from `first` on, which are all positions or all momenta.
    fn distances(&self, first: usize) -> Vec<Square> {
        let d = self.coordinates.d();
        if let Some(space) = self.coordinates.particles {
            let square = |Distance { from, to }: Distance| {
                let axis = |i: usize| {
                    to.map_or(self.line(first + from + i), |to| {
                        self.difference(first + from + i, first + to + i)
                    })
                };
                let lines: Vec<Line> = (0..space).map(axis).collect();
                Square::of_lines(&lines.iter().collect::<Vec<_>>(), false, true)
            };
            return self
                .coordinates
                .distances()
                .into_iter()
                .map(square)
                .collect();
        }
        let mut lines: Vec<Line> = (first..first + d).map(|i| self.line(i)).collect();
        lines.retain(|line| line.turn.is_none() && d <= FEW);
        let planes = pairs(lines.len())
            .into_iter()
            .map(|(a, b)| vec![&lines[a], &lines[b]]);
        let space = (lines.len() == 3).then(|| lines.iter().collect());
        planes
            .chain(space)
            .map(|axes| Square::of_lines(&axes, true, true))
            .collect()
    }

    /// Functions of each of the coordinates from `first` on, of their differences and of their distances.
    fn add_energy(&mut self, first: usize) -> Result<(), Error> {
        let d = self.coordinates.d();
        for square in self.distances(first) {
            self.add(square.functions(Choice::All), None, Rank::Geometric)?;
        }
        if self.coordinates.particles.is_some() {
            return Ok(());
        }
        for i in first..first + d {
            self.add(self.line(i).functions(Choice::All), None, Rank::Unusual)?;
        }
        for (a, b) in pairs(d) {
            if self.coordinates.turn(first + a) == self.coordinates.turn(first + b) {
                self.add(
                    self.difference(first + a, first + b).functions(Choice::All),
                    None,
                    Rank::Geometric,
                )?;
            }
        }
        Ok(())
    }

    /// What makes H no sum of a kinetic and a potential energy: distances in phase space, and products.
    fn add_nonseparable(&mut self) -> Result<(), Error> {
        let d = self.coordinates.d();
        let is_plain = |i: usize| self.coordinates.turn(i).is_none();
        let mut planes: Vec<([Line; 2], bool)> = (0..d)
            .filter(|&i| is_plain(i))
            .map(|i| ([self.line(i), self.line(d + i)], true))
            .collect();
        for (a, b) in pairs(d)
            .into_iter()
            .filter(|&(a, b)| is_plain(a) && is_plain(b))
        {
            planes.push((
                [self.difference(a, b), self.difference(d + a, d + b)],
                false,
            ));
        }
        for ([q, p], has_centre) in planes {
            self.add(
                Square::of_lines(&[&q, &p], has_centre, false).functions(Choice::All),
                None,
                Rank::Geometric,
            )?;
        }
        for (i, j) in (0..d)
            .flat_map(|i| (0..d).map(move |j| (i, j)))
            .filter(|_| d < FEW)
        {
            for factor in [format!("y{}", d + j), format!("y{}^2", d + j)] {
                self.add_products(&factor, &self.line(i), None)?;
            }
            if i == j {
                let factors = self
                    .offers
                    .waves(i)
                    .unwrap_or([format!("y{i}"), format!("y{i}^2")]);
                for factor in factors {
                    self.add_products(&factor, &self.line(d + i), None)?;
                }
            }
        }
        Ok(())
    }

    /// `factor` times the usual functions of `line`.
    fn add_products(
        &mut self,
        factor: &str,
        line: &Line,
        force: Option<(ForceKind, usize)>,
    ) -> Result<(), Error> {
        let products = line
            .functions(Choice::Usual)
            .into_iter()
            .map(|function| function.times(factor));
        self.add(products, force, Rank::Exotic)
    }

    /// Masses that vary, and forces that do no work about a centre.
    fn add_kinetic(&mut self) -> Result<(), Error> {
        let d = self.coordinates.d();
        for a in 0..d {
            for b in a..if d < FEW { d } else { a + 1 } {
                let factor = if a == b {
                    format!("y{}^2", d + a)
                } else {
                    format!("y{}*y{}", d + a, d + b)
                };
                for i in (0..d).filter(|&i| d <= FEW || i == a) {
                    self.add_products(&factor, &self.line(i), None)?;
                }
            }
        }
        let is_plain = |i: usize| self.coordinates.turn(i).is_none() && d <= FEW;
        for (a, b) in pairs(d)
            .into_iter()
            .filter(|&(a, b)| is_plain(a) && is_plain(b))
            .collect::<Vec<_>>()
        {
            let turning = format!("(y{a}*y{} - y{b}*y{})", d + b, d + a);
            let radial = Square::of_lines(&[&self.line(a), &self.line(b)], false, true)
                .functions(Choice::Usual);
            self.add(
                radial.iter().map(|function| function.times(&turning)),
                Some((ForceKind::Gyroscopic, b)),
                Rank::Exotic,
            )?;
            for (across, along) in [(a, b), (b, a)] {
                self.add_products(
                    &format!("y{}", d + along),
                    &self.line(across),
                    Some((ForceKind::Gyroscopic, along)),
                )?;
            }
        }
        Ok(())
    }

    /// Laws of friction on position `i`. Each has the sign of its rate.
    fn add_friction(&mut self, i: usize, may_vary: bool) -> Result<(), Error> {
        let speed = self.offers.speed(i);
        let rate = Template::plain(&format!("y{}", self.coordinates.d() + i));
        let rounding = format!("{:.2e}", ROUNDING * speed);
        let dry = format!("tanh(Z/{rounding})");
        let scale = |name: &'static str, multiples: &[f64]| {
            InnerConstant::new(name, speed, multiples, &[]).within(SHARPEST, 10.0)
        };
        let stribeck = || scale("speed", &[0.5, 0.2, 1.2]);
        let laws = [
            rate.inside("tanh(Z/#0)", [scale("sharpness", &[0.1, 0.5, 0.015])]),
            rate.inside(&format!("{dry}*exp(-(Z/#0)^2)"), [stribeck()]),
            rate.inside(&format!("{dry}*exp(-abs(Z)/#0)"), [stribeck()]),
            rate.inside("Z/(#0^2 + Z^2)", [stribeck()]),
            rate.inside(
                &format!("Z*(Z^2 + {rounding}^2)^#0"),
                [InnerConstant::exponent(&[-0.25, 0.25, 1.5]).within(-0.5, 3.0)],
            ),
        ];
        self.add(laws, Some((ForceKind::Friction, i)), Rank::Unusual)?;
        let sticking = rate.inside("sign(Z)", []);
        self.add([sticking], Some((ForceKind::Friction, i)), Rank::Common)?;
        if may_vary {
            let positive = self.line(i).positive_functions();
            for kind in [ForceKind::Friction, ForceKind::Feed] {
                self.add(
                    positive.iter().map(|function| function.times(&rate.text)),
                    Some((kind, i)),
                    Rank::Exotic,
                )?;
            }
            let escapement = rate.inside("tanh(Z/#0)", [scale("sharpness", &[0.1, 0.5])]);
            self.add([escapement], Some((ForceKind::Feed, i)), Rank::Exotic)?;
        }
        Ok(())
    }

    /// The force of `input` on each position, with a gain that varies or levels off.
    fn add_gains(&mut self, input: usize) -> Result<(), Error> {
        let d = self.coordinates.d();
        let line = self.line(input);
        let own = Template::plain(&line.text);
        let size = |name: &'static str, multiples: &[f64]| {
            InnerConstant::new(name, line.spread, multiples, &[]).within(0.01, 50.0)
        };
        for i in 0..d {
            let push = Some((ForceKind::Push, i));
            let bent = [
                own.inside("tanh(Z/#0)", [size("limit", &[1.5, 0.5, 4.0])]),
                own.inside("min(max(Z, -#0), #0)", [size("limit", &[1.5, 0.8, 2.2])]),
                own.inside("Z - min(max(Z, -#0), #0)", [size("gap", &[0.3, 0.1, 0.8])]),
                own.inside("Z*abs(Z)", []),
                own.inside("Z^2", []),
            ];
            self.add(bent, push, Rank::Geometric)?;
            for factor in [line.text.clone(), format!("{}^2", line.text)]
                .iter()
                .filter(|_| d <= FEW)
            {
                self.add_products(factor, &self.line(i), push)?;
            }
        }
        Ok(())
    }

    /// The functions without constants of variable `i`, in which its own unit is the natural one.
    fn natural_functions(&self, i: usize) -> Vec<String> {
        let line = self.line(i);
        if let Some(waves) = self.offers.waves(i) {
            return waves.into();
        }
        let z = &line.text;
        let mut functions = vec![format!("abs({z})")];
        if line.reach() < NATURAL_SIZE {
            functions.extend(
                ["sin", "cos", "exp", "tanh", "tan", "1/tan"]
                    .map(|function| format!("{function}({z})")),
            );
            functions.push(format!("exp(-{z})"));
        }
        if line.avoids_zero() {
            functions.push(format!("1/{z}"));
        }
        if line.is_positive() {
            functions.extend([format!("log({z})"), format!("sqrt({z})")]);
        }
        functions
    }

    /// The terms of the rate of state `i`, in these `variables`.
    fn add_rate(&mut self, i: usize, variables: &[usize]) -> Result<(), Error> {
        let rate = Some((ForceKind::Rate, i));
        let is_small = variables.len() <= FEW + 1;
        let natural: Vec<String> = variables
            .iter()
            .flat_map(|&j| self.natural_functions(j))
            .collect();
        self.add(
            natural.iter().map(|text| Template::plain(text)),
            rate,
            Rank::Unusual,
        )?;
        let names: Vec<String> = variables.iter().map(|j| format!("y{j}")).collect();
        for name in names
            .iter()
            .filter(|&name| is_small || *name == format!("y{i}"))
        {
            let products = natural.iter().filter(|&text| *text != format!("1/{name}"));
            self.add(
                products.map(|text| Template::plain(text).times(name)),
                rate,
                Rank::Geometric,
            )?;
        }
        let is_wave = |text: &&String| {
            ["sin(", "cos(", "tan(", "1/"]
                .iter()
                .any(|start| text.starts_with(start))
        };
        let waves: Vec<&String> = natural
            .iter()
            .filter(is_wave)
            .filter(|_| variables.len() <= FEW)
            .collect();
        for (n, &first) in waves
            .iter()
            .enumerate()
            .filter(|(_, text)| text.starts_with(['s', 'c']))
        {
            let partners = waves
                .iter()
                .enumerate()
                .filter(|&(m, text)| m >= n || !text.starts_with(['s', 'c']));
            self.add(
                partners.map(|(_, second)| Template::plain(second).times(first)),
                rate,
                Rank::Geometric,
            )?;
        }
        for (a, b) in pairs(variables.len()) {
            let between = ["sin", "cos"]
                .map(|wave| Template::plain(&format!("{wave}({} - {})", names[a], names[b])));
            self.add(between, rate, Rank::Geometric)?;
        }
        for &j in variables {
            let line = self.line(j);
            self.add(line.functions(Choice::All), rate, Rank::Geometric)?;
            self.add(line.saturations(), rate, Rank::Unusual)?;
            for name in names
                .iter()
                .filter(|&name| is_small || *name == format!("y{i}"))
            {
                self.add_products(name, &line, rate)?;
                self.add(
                    line.saturations()
                        .iter()
                        .map(|function| function.times(name)),
                    rate,
                    Rank::Geometric,
                )?;
            }
        }
        Ok(())
    }
}

/// The shapes for a model of `design`, whose observed states are like those of `sample`.
pub(super) fn all(design: &Design, offers: &Offers, sample: &States) -> Result<Vec<Shape>, Error> {
    let coordinates = &design.coordinates;
    let d = coordinates.d();
    let mut shapes = Shapes {
        coordinates,
        offers,
        sample,
        all: Vec::new(),
    };
    if coordinates.dim() - d > MANY {
        return Ok(Vec::new());
    }
    let written = design.equations.parse(coordinates)?;
    let inputs: Vec<usize> = written
        .variables
        .inputs
        .clone()
        .filter(|&i| !written.uses(i))
        .collect();
    shapes.add_energy(0)?;
    if coordinates.particles.is_none() {
        if coordinates.rates.is_some() {
            shapes.add_kinetic()?;
        } else {
            shapes.add_energy(d)?;
            shapes.add_nonseparable()?;
        }
        for i in (0..d).filter(|_| design.damping) {
            shapes.add_friction(i, design.varying_friction)?;
        }
        for &input in &inputs {
            shapes.add_gains(input)?;
        }
    }
    // With velocities or momenta, the variables after the positions are their rates, whose range is not that of the sample.
    let variables: Vec<usize> = (0..d)
        .chain(coordinates.first_order_states())
        .chain(inputs)
        .collect();
    for i in coordinates
        .first_order_states()
        .filter(|&i| d == 0 || !written.has_rate(i))
    {
        shapes.add_rate(i, &variables)?;
    }
    Ok(shapes.all)
}
