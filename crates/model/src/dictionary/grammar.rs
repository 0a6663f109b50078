//! The functions with constants inside them. Each is an outer function of an argument:
//!
//! | argument | what it is |
//! |---|---|
//! | A line z | A coordinate, or the difference of two |
//! | A square S | (z − b)², the chord 2 − 2 cos(θ − b) of an angle, or a sum of squares: a distance |
//!
//! An outer function is written with `Z` for its argument, and with `#0`, `#1` for its own constants.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI, TAU};

const FREE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
/// A function that is this many times wider than the data is a parabola there, and one that is this much narrower is not resolved.
const WIDEST: f64 = 50.0;
/// The exponents that the laws of nature have. A first power is a term of the dictionary.
const ROUND_EXPONENTS: [f64; 16] = [
    -12.0, -6.0, -4.0, -3.0, -2.0, -1.5, -1.0, -0.5, 0.5, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0,
];
const LARGEST_EXPONENT: f64 = 24.0;

/// A constant inside a function.
#[derive(Debug, Clone)]
pub struct InnerConstant {
    /// What it is.
    pub(super) name: &'static str,
    /// The values that its fit may start from, the likeliest first.
    pub starts: Vec<f64>,
    /// A change that matters.
    pub unit: f64,
    /// Its least and its greatest value.
    pub bounds: [f64; 2],
    /// The values that it is likely to have exactly.
    round: Vec<f64>,
}

impl InnerConstant {
    /// One that starts from these `multiples` of its `unit`.
    pub(super) fn new(name: &'static str, unit: f64, multiples: &[f64], round: &[f64]) -> Self {
        Self {
            name,
            starts: multiples.iter().map(|multiple| multiple * unit).collect(),
            unit,
            bounds: FREE,
            round: round.to_vec(),
        }
    }

    /// The same, kept between these multiples of its unit.
    pub(super) fn within(mut self, least: f64, most: f64) -> Self {
        self.bounds = [least * self.unit, most * self.unit];
        self.round
            .retain(|value| (self.bounds[0]..=self.bounds[1]).contains(value));
        self
    }

    /// The round value that is nearest to `value`.
    pub fn nearest_round(&self, value: f64) -> Option<f64> {
        let distance = |round: &f64| (round - value).abs();
        self.round
            .iter()
            .copied()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    /// −2 ln of the prior odds of the round `value` among its others. Zero is round in any unit. Any other value needs a unit
    /// that suits it, and so counts as one of several even where it is the only one.
    pub fn rounding_penalty(&self, value: f64) -> f64 {
        let fewest = if value == 0.0 {
            1
        } else {
            ROUND_EXPONENTS.len() / 2
        };
        2.0 * (self.round.len().max(fewest) as f64).ln()
    }

    /// The same, with one more round `value`.
    fn or_round(mut self, value: f64) -> Self {
        self.round.push(value);
        self
    }

    /// The same, with `offset` added to each start.
    fn about(mut self, offset: f64) -> Self {
        for start in &mut self.starts {
            *start += offset;
        }
        self
    }

    pub(super) fn exponent(starts: &[f64]) -> Self {
        Self::new("exponent", 1.0, starts, &ROUND_EXPONENTS)
            .within(-LARGEST_EXPONENT, LARGEST_EXPONENT)
    }
}

/// An expression in which the constants are called c0, c1, ..
#[derive(Debug, Clone)]
pub(super) struct Template {
    pub(super) text: String,
    pub(super) constants: Vec<InnerConstant>,
}

impl Template {
    /// One without constants.
    pub(super) fn plain(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            constants: Vec::new(),
        }
    }

    /// `outer` of it, which has these further `constants`.
    pub(super) fn inside<const N: usize>(
        &self,
        outer: &str,
        constants: [InnerConstant; N],
    ) -> Self {
        let mut text = outer.to_owned();
        for n in 0..N {
            text = text.replace(&format!("#{n}"), &format!("c{}", self.constants.len() + n));
        }
        Self {
            text: text.replace('Z', &format!("({})", self.text)),
            constants: [&self.constants[..], &constants].concat(),
        }
    }

    /// `factor` times it.
    pub(super) fn times(&self, factor: &str) -> Self {
        let text = match self.text.strip_prefix("1/") {
            Some(divisor) => format!("{factor}/{divisor}"),
            None => format!("{factor}*{}", self.text),
        };
        Self {
            text,
            ..self.clone()
        }
    }
}

/// How many of the functions are wanted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Choice {
    /// The most usual, as factors in a product.
    Usual,
    /// All of them.
    All,
}

/// A coordinate, or the difference of two.
#[derive(Debug, Clone)]
pub(super) struct Line {
    pub(super) text: String,
    /// One full turn, if it is an angle.
    pub(super) turn: Option<f64>,
    centre: f64,
    pub(super) spread: f64,
    low: f64,
    high: f64,
}

impl Line {
    /// The line `text`, which has these `values` in the data.
    pub(super) fn new(text: String, turn: Option<f64>, values: &[f64]) -> Self {
        let count = values.len() as f64;
        let centre = values.iter().sum::<f64>() / count;
        Self {
            text,
            turn,
            centre,
            spread: (values.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / count).sqrt(),
            low: values.iter().copied().fold(f64::INFINITY, f64::min),
            high: values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        }
    }

    pub(super) fn is_positive(&self) -> bool {
        self.low > 0.0
    }

    /// Whether it stays on one side of zero.
    pub(super) fn avoids_zero(&self) -> bool {
        self.low * self.high > 0.0
    }

    /// The largest size that it has.
    pub(super) fn reach(&self) -> f64 {
        self.high.abs().max(self.low.abs())
    }

    /// Itself, measured from a round number if its zero is so far off that an exponential would overflow.
    fn near_zero(&self) -> Template {
        const FAR: f64 = 10.0;
        if self.centre.abs() < FAR * self.spread {
            return Template::plain(&self.text);
        }
        let grain = 10f64.powf(self.spread.log10().floor());
        let digits = (self.centre / grain).abs().log10().floor().clamp(0.0, 16.0) as usize;
        let sign = if self.centre < 0.0 { '+' } else { '-' };
        Template::plain(&format!(
            "{} {sign} {:.digits$e}",
            self.text,
            self.centre.abs()
        ))
    }

    /// A place on it, which starts at these `multiples` of its spread from its middle.
    fn place(&self, name: &'static str, multiples: &[f64]) -> InnerConstant {
        InnerConstant::new(name, self.spread, multiples, &[0.0]).about(self.centre)
    }

    /// The centre of a function. It starts at zero too, which is where a symmetric law has it.
    fn centre(&self, multiples: &[f64]) -> InnerConstant {
        let mut centre = self.place("centre", multiples);
        centre.starts.insert(0, 0.0);
        centre
    }

    /// One over a length on it.
    fn rate(&self, name: &'static str, multiples: &[f64]) -> InnerConstant {
        let rate = InnerConstant::new(
            name,
            self.spread.recip(),
            multiples,
            &[-2.0, -1.0, -0.5, 0.5, 1.0, 2.0],
        );
        let is_signed = multiples.iter().any(|&multiple| multiple < 0.0);
        rate.within(if is_signed { -WIDEST } else { WIDEST.recip() }, WIDEST)
    }

    /// What must be added to it for the sum to be positive, or to its negative if that `is_mirrored`.
    fn offset(&self, is_mirrored: bool) -> InnerConstant {
        let least = if is_mirrored { self.high } else { -self.low };
        InnerConstant::new("offset", self.spread, &[0.5, 2.0, 0.1, 6.0], &[0.0, 1.0]).about(least)
    }

    /// Its square distance from a centre, which is tried at these `multiples` of its spread from its middle.
    fn square(&self, multiples: &[f64]) -> Square {
        let Some(turn) = self.turn else {
            let template =
                Template::plain(&self.text).inside("(Z - #0)^2", [self.centre(multiples)]);
            return Square {
                template,
                size: self.spread,
                is_distance: false,
            };
        };
        let radians = TAU / turn;
        let mut centre = self.centre(multiples);
        centre.round.push(turn / 2.0);
        let outer = if radians == 1.0 {
            "2 - 2*cos(Z - #0)".to_owned()
        } else {
            format!("2 - 2*cos({radians}*(Z - #0))")
        };
        Square {
            template: Template::plain(&self.text).inside(&outer, [centre]),
            size: (radians * self.spread).min(1.0),
            is_distance: false,
        }
    }

    /// The functions of it that suit an energy or a factor. An angle has only those that repeat with each turn.
    pub(super) fn functions(&self, choice: Choice) -> Vec<Template> {
        let mut functions = self.square(&[0.0, -0.7, 0.7, -1.4, 1.4]).functions(choice);
        if self.turn.is_some() {
            return functions;
        }
        let z = Template::plain(&self.text);
        let growth = || self.rate("rate", &[0.7, -0.7, 0.25, -0.25, 1.8, -1.8]);
        let steepness = || self.rate("rate", &[1.0, 0.4, 3.0]);
        let frequency = self.rate("frequency", &[1.0, 0.5, 1.6, 2.3, 3.1, 4.0, 5.0]);
        let phase = InnerConstant::new(
            "phase",
            1.0,
            &[0.0, FRAC_PI_2, FRAC_PI_4, -FRAC_PI_4],
            &[0.0, FRAC_PI_2, -FRAC_PI_2, PI],
        );
        functions.extend([
            self.near_zero().inside("exp(#0*Z)", [growth()]),
            self.near_zero()
                .inside("sin(#0*Z + #1)", [frequency, phase]),
            z.inside("1/(Z + #0)", [self.offset(false)]),
        ]);
        if self.is_positive() {
            functions.push(z.inside(
                "Z^#0",
                [InnerConstant::exponent(&[
                    -1.0, 0.5, 1.5, -2.0, 2.5, -4.0, -8.0, 5.0,
                ])],
            ));
        }
        if choice == Choice::Usual {
            return functions;
        }
        let middle = || self.centre(&[0.0, -0.7, 0.7]);
        let corner = || self.centre(&[0.0, -0.5, 0.5, -1.0, 1.0, -1.5, 1.5]);
        let gap =
            InnerConstant::new("gap", self.spread, &[0.7, 0.35, 1.1, 1.5], &[]).within(0.0, WIDEST);
        let power = || InnerConstant::exponent(&[-2.0, 0.5, 1.5, -6.0]);
        // Below two, a corner would have no finite stiffness.
        let contact = || InnerConstant::exponent(&[2.0, 3.0]).within(2.0, LARGEST_EXPONENT);
        functions.extend([
            z.inside("(1 - exp(#0*(Z - #1)))^2", [growth(), middle()]),
            z.inside("log(Z + #0)", [self.offset(false)]),
            z.inside("log(#0 - Z)", [self.offset(true)]),
            z.inside("(Z + #0)^#1", [self.offset(false), power()]),
            z.inside("(#0 - Z)^#1", [self.offset(true), power()]),
            z.inside(
                "abs(Z - #0)^#1",
                [
                    middle(),
                    InnerConstant::exponent(&[2.5, 1.7, 3.5, 6.0]).within(1.2, LARGEST_EXPONENT),
                ],
            ),
            z.inside("cosh(#0*(Z - #1))", [steepness(), middle()]),
            z.inside("log(cosh(#0*(Z - #1)))", [steepness(), middle()]),
            z.inside("tanh(#0*(Z - #1))", [steepness(), corner()]),
            z.inside("max(Z - #0, 0)^#1", [corner(), contact()]),
            z.inside("max(#0 - Z, 0)^#1", [corner(), contact()]),
            z.inside(
                "max(abs(Z - #0) - #1, 0)^#2",
                [self.centre(&[0.0]), gap, contact()],
            ),
        ]);
        if self.is_positive() {
            let well = self
                .place("centre", &[0.0, -0.7])
                .within(self.low / self.spread / WIDEST, f64::INFINITY);
            functions.push(z.inside(
                "((#0/Z)^#1 - 1)^2",
                [
                    well,
                    InnerConstant::exponent(&[6.0, 1.0, 3.0]).or_round(1.0),
                ],
            ));
        }
        functions
    }

    /// Those of its functions that are nowhere negative, and so keep the sign of a friction.
    pub(super) fn positive_functions(&self) -> Vec<Template> {
        let mut functions = self.square(&[0.0, -0.7, 0.7]).functions(Choice::Usual);
        if self.turn.is_none() {
            functions.push(
                self.near_zero()
                    .inside("exp(#0*Z)", [self.rate("rate", &[0.7, -0.7])]),
            );
        }
        functions
    }

    /// The functions of it that level off, as rates of reactions and of growth do: those of Michaelis and Menten, of Hill,
    /// and the logistic one.
    pub(super) fn saturations(&self) -> Vec<Template> {
        let z = Template::plain(&self.text);
        let half = || {
            InnerConstant::new("half", self.reach(), &[0.3, 0.1, 1.0, 0.03, 0.01], &[1.0])
                .within(1e-4, WIDEST)
        };
        let steepness = self.rate("rate", &[-1.0, 1.0, -3.0, 3.0]);
        let mut functions = vec![z.inside(
            "1/(1 + exp(#0*(Z - #1)))",
            [steepness, self.centre(&[0.0, -1.0, 1.0])],
        )];
        // Noise can take a quantity a little below zero.
        if self.low > -self.spread / 10.0 {
            let hill = || {
                InnerConstant::exponent(&[2.0, 4.0])
                    .within(1.0, LARGEST_EXPONENT)
                    .or_round(1.0)
            };
            functions.extend([
                z.inside("Z/(Z + #0)", [half()]),
                z.inside("abs(Z)^#1/(#0^#1 + abs(Z)^#1)", [half(), hill()]),
                z.inside("1/(#0^#1 + abs(Z)^#1)", [half(), hill()]),
            ]);
        }
        functions
    }
}

/// A square distance.
#[derive(Debug, Clone)]
pub(super) struct Square {
    template: Template,
    /// The typical distance.
    size: f64,
    /// Whether it has several axes. The data may then keep away from its centre, where it may be singular.
    is_distance: bool,
}

impl Square {
    /// The sum of the squares of `lines`, about a fitted centre if it `has_centre`. Unless they `share_unit`, all but the first have
    /// a fitted weight.
    pub(super) fn of_lines(lines: &[&Line], has_centre: bool, share_unit: bool) -> Self {
        let mut squares = Vec::new();
        let mut constants = Vec::new();
        let mut name = |constant: InnerConstant| {
            constants.push(constant);
            format!("c{}", constants.len() - 1)
        };
        for (n, line) in lines.iter().enumerate() {
            let mut square = format!("({})^2", line.text);
            if has_centre {
                square = format!("({} - {})^2", line.text, name(line.centre(&[-0.8, 0.8])));
            }
            if n > 0 && !share_unit {
                let weight = InnerConstant::new(
                    "weight",
                    (lines[0].spread / line.spread).powi(2),
                    &[1.0],
                    &[1.0],
                );
                square = format!(
                    "{}*{square}",
                    name(weight.within(WIDEST.powi(-2), WIDEST.powi(2)))
                );
            }
            squares.push(square);
        }
        let counted = if share_unit { lines } else { &lines[..1] };
        let mean_square =
            |line: &&Line| line.spread.powi(2) + if has_centre { 0.0 } else { line.centre.powi(2) };
        let sum =
            counted.iter().map(mean_square).sum::<f64>() * (lines.len() / counted.len()) as f64;
        Self {
            template: Template {
                text: squares.join(" + "),
                constants,
            },
            size: sum.sqrt(),
            is_distance: true,
        }
    }

    /// The functions of it.
    pub(super) fn functions(&self, choice: Choice) -> Vec<Template> {
        let length = |name: &'static str, multiples: &[f64]| {
            InnerConstant::new(name, self.size, multiples, &[1.0]).within(WIDEST.recip(), WIDEST)
        };
        let mut core = length("width", &[1.0, 0.3, 3.0]);
        if self.is_distance {
            core.starts.insert(0, 0.0);
            core.round.push(0.0);
            core.bounds[0] = 0.0;
        }
        let square = &self.template;
        let mut functions =
            vec![square.inside("exp(-Z/#0^2)", [length("width", &[1.0, 0.4, 2.5])])];
        if choice == Choice::Usual {
            functions.push(square.inside(
                "(#0^2 + Z)^#1",
                [core, InnerConstant::exponent(&[-1.0, 0.5])],
            ));
            return functions;
        }
        let mut power = InnerConstant::exponent(&[-0.5, 0.5, -1.5, 2.0]);
        // Along one line, a whole power is a polynomial that the dictionary has.
        power
            .round
            .retain(|&n| self.is_distance || n < 0.0 || n.fract() != 0.0);
        let edge = || length("radius", &[2.0, 3.0, 1.5, 5.0]);
        functions.extend([
            square.inside("(#0^2 + Z)^#1", [core.clone(), power]),
            square.inside("log(#0^2 + Z)", [core.clone()]),
            square.inside("log(#0^2 - Z)", [edge()]),
            square.inside(
                "(#0^2 - Z)^#1",
                [edge(), InnerConstant::exponent(&[0.5, -1.0])],
            ),
            square.inside(
                "(sqrt(#0^2 + Z) - #1)^2",
                [core, length("length", &[1.0, 3.0])],
            ),
        ]);
        if self.is_distance {
            let range = || length("range", &[1.0, 0.3, 3.0]);
            functions.extend([
                square.inside("exp(-sqrt(Z)/#0)", [range()]),
                square.inside("exp(-sqrt(Z)/#0)/sqrt(Z)", [range()]),
            ]);
        }
        functions
    }
}
