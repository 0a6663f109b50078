//! The quantities that a fitted law conserves.
//!
//! I = Σ cₖ φₖ is conserved if Σ cₖ ∇φₖ·f = 0 at every state. That is linear in c. So the rate ∇φₖ·f of each candidate is regressed
//! on those of the plainer ones, and where nothing is left beyond the errors of the law, their combination is an invariant. The
//! candidates are the powers and products up to the second degree, and the logarithms of positive states without inertia.

mod exact;
mod rigid_body;

use hamfit_core::{States, percent, significant};
use hamfit_model::{Action, Restraint};
use hamfit_solve::{Precision, Regression, dot, norm};
use serde::{Deserialize, Serialize};

use crate::{Fitted, General};

/// Beyond this many entries in the state there are too many candidates.
const MOST_STATES: usize = 8;
/// A rate is zero within this many standard errors of the law, or within this share, which differences leave.
const ERRORS: f64 = 3.0;
const ROUNDING: f64 = 1e-7;
/// However uncertain the law, an invariant changes by at most this share of what its parts do.
const LOOSEST: f64 = 0.15;
/// Beyond this share, the summary calls it rough.
const ROUGH: f64 = 0.02;
/// A quantity is new if this share of its gradient lies outside those of the earlier ones.
const INDEPENDENT: f64 = 0.05;
/// A part of a sum is small if its rate is below this share of that of another.
const PIVOT: f64 = 0.25;
/// A coefficient this near to one or to zero is not written.
const UNIT: f64 = 1e-9;
/// The step of a difference, in spreads or in parameters.
const NUDGE: f64 = 1e-5;

/// What a law conserves. It is part of the model file's format.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Invariants {
    /// Each quantity, in the names of the columns.
    pub expressions: Vec<String>,
    /// The constraints that were put on the constants, to keep them exactly.
    #[serde(default)]
    constraints: usize,
    /// What the summary says of them.
    lines: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Candidate {
    Power(usize),
    Logarithm(usize),
    Product(usize, usize),
}

/// Σ cₖ φₖ.
type Sum = Vec<(f64, Candidate)>;

impl Candidate {
    /// Its derivative by entry `i`, at the state `y`.
    fn slope(self, i: usize, y: &[f64]) -> f64 {
        let unit = |j: usize| f64::from(i == j);
        match self {
            Self::Power(a) => unit(a),
            Self::Logarithm(a) => unit(a) / y[a],
            Self::Product(a, b) => unit(a) * y[b] + unit(b) * y[a],
        }
    }

    fn text(self, names: &[String]) -> String {
        let name =
            |i: usize| hamfit_expr::Expr::Variable(i).write(hamfit_expr::Style::Plain, names);
        match self {
            Self::Power(a) => name(a),
            Self::Logarithm(a) => format!("log({})", name(a)),
            Self::Product(a, b) if a == b => format!("{}^2", name(a)),
            Self::Product(a, b) => format!("{}*{}", name(a), name(b)),
        }
    }
}

fn gradient(sum: &Sum, y: &[f64]) -> Vec<f64> {
    let slope = |i: usize| {
        sum.iter()
            .map(|(c, candidate)| c * candidate.slope(i, y))
            .sum()
    };
    (0..y.len()).map(slope).collect()
}

/// The combination of `sums` whose coefficients on `candidates` are nearest to those of `wanted`.
fn nearest_among(sums: &[Sum], wanted: &Sum, candidates: &[Candidate]) -> Sum {
    let coefficients = |sum: &Sum| -> Vec<f64> {
        let of = |candidate: &Candidate| sum.iter().find(|(_, own)| own == candidate);
        candidates
            .iter()
            .map(|own| of(own).map_or(0.0, |(c, _)| *c))
            .collect()
    };
    let columns: Vec<Vec<f64>> = sums.iter().map(coefficients).collect();
    let target = coefficients(wanted);
    let left = Regression::new(&columns, &target).residuals;
    let parts = (0..candidates.len()).map(|n| (target[n] - left[n], candidates[n]));
    parts.filter(|(c, _)| c.abs() > UNIT).collect()
}

/// The sum of these `terms`, whose coefficients are written by `number`.
fn written(terms: impl Iterator<Item = (f64, String)>, number: impl Fn(f64) -> String) -> String {
    let mut text = String::new();
    for (c, term) in terms {
        text += match (text.is_empty(), c < 0.0) {
            (true, false) => "",
            (true, true) => "-",
            (false, false) => " + ",
            (false, true) => " - ",
        };
        if (c.abs() - 1.0).abs() > UNIT {
            text += &format!("{}*", number(c.abs()));
        }
        text += &term;
    }
    text
}

/// Some observed states, and the law's rates at them.
struct Flow<'a> {
    states: Vec<Vec<f64>>,
    rates: Vec<Vec<f64>>,
    /// The derivative of those rates by each parameter.
    slopes: Vec<Vec<Vec<f64>>>,
    precision: &'a Precision,
    /// The share by which the rates may be off, beyond what the errors of the parameters account for.
    misfit: f64,
}

impl Flow<'_> {
    fn rate(&self, candidate: Candidate) -> Vec<f64> {
        let rate = |(y, f): (&Vec<f64>, &Vec<f64>)| {
            (0..y.len()).map(|i| candidate.slope(i, y) * f[i]).sum()
        };
        self.states.iter().zip(&self.rates).map(rate).collect()
    }

    /// `candidate` less the multiples of `others` that cancel its rate, if they do.
    fn cancelled(&self, candidate: Candidate, others: &[Candidate]) -> Option<Sum> {
        let columns: Vec<Vec<f64>> = others.iter().map(|&other| self.rate(other)).collect();
        let fit = Regression::new(&columns, &self.rate(candidate));
        let mut sum: Sum = fit
            .coefficients
            .iter()
            .map(|c| -c)
            .zip(others.iter().copied())
            .collect();
        sum.push((1.0, candidate));
        self.conserves(&sum).then_some(sum)
    }

    fn gradients(&self, sum: &Sum) -> Vec<Vec<f64>> {
        self.states.iter().map(|y| gradient(sum, y)).collect()
    }

    /// The size of the products that the rate of a sum with these `gradients` is made of.
    fn size_of_parts(&self, gradients: &[Vec<f64>]) -> f64 {
        let pairs = gradients.iter().zip(&self.rates);
        norm(pairs.flat_map(|(slopes, f)| slopes.iter().zip(f).map(|(slope, rate)| slope * rate)))
    }

    /// Whether the rate of `sum` is zero, within the errors of the law.
    fn conserves(&self, sum: &Sum) -> bool {
        let gradients = self.gradients(sum);
        let parts = self.size_of_parts(&gradients);
        let left = norm(gradients.iter().zip(&self.rates).map(|(g, f)| dot(g, f)));
        let error = || {
            let slopes = States::from_fn(self.slopes.len(), gradients.len(), |j, k| {
                dot(&gradients[k], &self.slopes[j][k])
            });
            norm(self.precision.errors(slopes).into_iter())
        };
        left <= LOOSEST * parts && (left <= self.misfit * parts || left <= ERRORS * error())
    }

    /// The conserved combinations of `candidates`, each with as few parts as will do.
    fn conserved(&self, candidates: &[Candidate]) -> Vec<Sum> {
        let mut changing: Vec<Candidate> = Vec::new();
        let mut found = Vec::new();
        for &candidate in candidates {
            let Some(mut sum) = self.cancelled(candidate, &changing) else {
                changing.push(candidate);
                continue;
            };
            let mut needed = changing.clone();
            for other in changing.iter().rev() {
                let fewer: Vec<Candidate> =
                    needed.iter().copied().filter(|own| own != other).collect();
                if let Some(shorter) = self.cancelled(candidate, &fewer) {
                    (sum, needed) = (shorter, fewer);
                }
            }
            // A candidate that plays a small part leaves the others nearly conserved by themselves, and every later sum would be
            // mostly this one. So it takes the place of the largest part, as a pivot does.
            let weight =
                |&part: &(f64, Candidate)| self.size_of_parts(&self.gradients(&vec![part]));
            let largest = sum
                .iter()
                .copied()
                .max_by(|a, b| weight(a).total_cmp(&weight(b)));
            if let Some((c, pivot)) =
                largest.filter(|own| PIVOT * weight(own) > weight(&(1.0, candidate)))
            {
                changing.retain(|&own| own != pivot);
                changing.push(candidate);
                for part in &mut sum {
                    part.0 /= c;
                }
            }
            found.push(sum);
        }
        found
    }
}

impl General {
    /// Whether nothing but H moves it, and H does not change with time.
    fn conserves_energy(&self) -> bool {
        let model = &self.saved.model;
        let is_unforced = [Action::Force, Action::Feed]
            .iter()
            .all(|&action| model.pushes(action, 1.0, None).is_empty());
        is_unforced
            && model.coordinates().is_mechanical()
            && model.friction(1.0, None).is_empty()
            && !model.has_written_forces()
    }

    /// The flow at states that fill the range of the data. `None` unless the model is a small law that fits, and whose errors are known.
    fn flow(&self) -> Option<Flow<'_>> {
        let model = &self.saved.model;
        let dim = self.columns().len();
        let is_law = model.traits().restraint == Restraint::FewTerms
            && self.summary().grade != crate::Grade::Poor
            && dim <= MOST_STATES
            && model.settings().is_empty();
        let precision = self.saved.precision.as_ref().filter(|_| is_law)?;
        let mixed = self.saved.coverage.mixed_states();
        let all = (0..mixed.len()).map(|k| (mixed.point(k), self.rates(&mixed.point(k))));
        let (states, rates): (Vec<_>, Vec<_>) =
            all.filter(|(_, f)| f.iter().all(|x| x.is_finite())).unzip();
        let mut nudged = self.clone();
        let mut slopes = Vec::new();
        for j in 0..model.parameters().len() {
            nudged.saved.model = model.nudged(j, NUDGE);
            let slope = |(y, f): (&Vec<f64>, &Vec<f64>)| {
                nudged
                    .rates(y)
                    .iter()
                    .zip(f)
                    .map(|(new, old)| (new - old) / NUDGE)
                    .collect()
            };
            slopes.push(states.iter().zip(&rates).map(slope).collect());
        }
        // A law that leaves a pattern is off by as much as its forecasts. With positions, H tells whether anything is lost.
        let mut misfit = ROUNDING;
        let is_exact = self.saved.record.invariants.constraints > 0;
        if !self.noise().is_explained && !self.has_energy() && !is_exact {
            let share = |score: &crate::Score| score.error / score.motion;
            misfit = self
                .summary()
                .scores
                .iter()
                .map(share)
                .fold(misfit, f64::max)
                .min(LOOSEST);
        }
        (states.len() > dim * dim).then_some(Flow {
            states,
            rates,
            slopes,
            precision,
            misfit,
        })
    }

    fn candidates(&self) -> Vec<Candidate> {
        let coordinates = self.saved.model.coordinates();
        let is_plain = |&i: &usize| i >= coordinates.d() || coordinates.turn(i).is_none();
        let plain: Vec<usize> = (0..coordinates.dim()).filter(is_plain).collect();
        let positive = coordinates
            .first_order_states()
            .filter(|&i| self.saved.coverage.range(i).0 > 0.0);
        let mut all: Vec<Candidate> = plain.iter().copied().map(Candidate::Power).collect();
        all.extend(positive.map(Candidate::Logarithm));
        // Friction may leave a momentum alone. It drains any energy, even if by less than the errors of the springs could hide.
        if !self.saved.model.friction(1.0, None).is_empty() {
            return all;
        }
        all.extend(plain.iter().map(|&a| Candidate::Product(a, a)));
        for (n, &a) in plain.iter().enumerate() {
            all.extend(plain[n + 1..].iter().map(|&b| Candidate::Product(a, b)));
        }
        all
    }

    /// Those of `sums` that are no functions of the earlier ones, nor of H where that is conserved.
    fn independent(&self, sums: Vec<Sum>, flow: &Flow<'_>) -> Vec<Sum> {
        let spreads = &self.saved.model.scaling().spread;
        let scaled = |gradient: Vec<f64>| {
            gradient
                .iter()
                .zip(spreads)
                .map(|(slope, spread)| slope * spread)
                .collect::<Vec<_>>()
        };
        let energy_gradient = |y: &Vec<f64>| {
            let slope = |i: usize| {
                let [mut before, mut after] = [y.clone(), y.clone()];
                before[i] -= NUDGE * spreads[i];
                after[i] += NUDGE * spreads[i];
                self.energy(&after)[0] - self.energy(&before)[0]
            };
            self.conserves_energy()
                .then(|| (0..y.len()).map(slope).collect::<Vec<_>>())
        };
        let mut known: Vec<Vec<Vec<f64>>> = flow
            .states
            .iter()
            .map(|y| energy_gradient(y).into_iter().collect())
            .collect();
        let mut kept = Vec::new();
        for sum in sums {
            let gradients: Vec<Vec<f64>> = flow
                .states
                .iter()
                .map(|y| scaled(gradient(&sum, y)))
                .collect();
            let outside = |(known, own): (&Vec<Vec<f64>>, &Vec<f64>)| {
                Regression::new(known, own).squares().sqrt() / norm(own.iter().copied())
            };
            let share = hamfit_prepare::median(known.iter().zip(&gradients).map(outside).collect());
            if share > Some(INDEPENDENT) && known[0].len() + 1 < flow.states[0].len() {
                for (known, own) in known.iter_mut().zip(gradients) {
                    known.push(own);
                }
                kept.push(sum);
            }
        }
        kept
    }

    /// H as a sum of its terms, or else by its name.
    fn energy_expression(&self) -> String {
        let terms = self.terms();
        if terms.is_empty() || self.saved.model.equations().has_energy() {
            return "H".to_owned();
        }
        written(
            terms
                .into_iter()
                .map(|term| (term.coefficient, format!("({})", term.expression))),
            |c| format!("{c:?}"),
        )
    }

    /// What it conserves. Inputs and impacts leave nothing.
    pub(crate) fn find_invariants(&self) -> Invariants {
        let model = &self.saved.model;
        let constraints = self.saved.record.invariants.constraints;
        let mut invariants = Invariants {
            constraints,
            ..Invariants::default()
        };
        if model.has_impacts() || self.settings().len() > self.parameters().len() {
            return invariants;
        }
        if self.conserves_energy() {
            invariants.expressions.push(self.energy_expression());
        }
        let Some(flow) = self.flow() else {
            return invariants;
        };
        let mut sums = self.independent(flow.conserved(&self.candidates()), &flow);
        let body = rigid_body::recognise(self, &sums);
        if let Some(body) = &body {
            let exact = std::mem::replace(&mut sums, body.invariants());
            for sum in sums.iter_mut().filter(|_| constraints > 0) {
                *sum = nearest_among(&exact, sum, &self.candidates());
            }
        }
        let digits = if flow.misfit > ROUGH { 2 } else { 4 };
        let heading = if constraints > 0 {
            "Conserved".to_owned()
        } else if flow.misfit > ROUGH {
            format!(
                "Roughly conserved, within the law's errors of {}",
                percent(flow.misfit)
            )
        } else {
            "Conserved, within the errors of the law".to_owned()
        };
        for sum in &sums {
            let terms = || {
                sum.iter()
                    .map(|(c, candidate)| (*c, candidate.text(self.columns())))
            };
            invariants
                .expressions
                .push(written(terms(), |c| format!("{c:?}")));
            invariants.lines += &format!(
                "{heading}: {}\n",
                written(terms(), |c| significant(c, digits))
            );
        }
        invariants.lines.extend(body.map(|body| body.lines(digits)));
        if constraints > 0 {
            let count = model.parameters().len();
            invariants.lines += &format!(
                "The law has the form dx/dt = J(x)∇H with J antisymmetric, so forecasts keep what it conserves. That leaves {} of its {count} constants free.\n",
                count - constraints
            );
        }
        invariants
    }
}

impl Invariants {
    pub(crate) fn lines(&self) -> &str {
        &self.lines
    }
}
