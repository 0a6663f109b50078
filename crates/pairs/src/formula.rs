//! A sum of terms Σ c φ(r), ready to be evaluated. With a cutoff R, each φ(r) stands for φ(r) − φ(R), less
//! (r − R) φ′(R) if the force is shifted.

use std::ops::Range;

use hamfit_core::States;
use hamfit_expr::{Context, Expr, Graph, Node, Program};

use crate::batch::{BATCH, CURVATURE, FIRST_SOURCE, Lane, SLOPE};
use crate::{Edge, Potential, Term};

/// The rows of a term's derivatives are φ, φ′, φ″, and from here on ∂φ′/∂θ for each parameter θ within it.
const FIRST_INNER: usize = 3;

#[derive(Debug)]
struct Compiled {
    coefficient: f64,
    /// Of its variables after r.
    values: Vec<f64>,
    /// The places of the parameters within it, among those of the potential.
    inner: Range<usize>,
    /// n, if φ = rⁿ. Such a term needs no program in a fit, which makes it ten times faster.
    power: Option<i32>,
    program: Program,
    /// Its rows at the cutoff, as far as they are taken off.
    shift: Vec<f64>,
}

#[derive(Debug)]
pub(crate) struct Formula {
    terms: Vec<Compiled>,
    parameters: usize,
    radius: Option<f64>,
}

fn whole_power(expr: &Expr) -> Option<i32> {
    match expr {
        Expr::Variable(0) => Some(1),
        Expr::Power(base, n) if **base == Expr::Variable(0) && f64::from(*n as i8) == *n => {
            Some(*n as i32)
        }
        Expr::Binary('/', one, power) if **one == Expr::Number(1.0) => {
            whole_power(power).map(|n| -n)
        }
        _ => None,
    }
}

impl Compiled {
    /// `first` is the place of the first parameter within it.
    fn new(term: &Term, first: usize) -> Self {
        let mut graph = Graph::default();
        let values = term.values();
        let mut variables = graph.inputs(0..1).to_vec();
        variables.extend((0..values.len()).map(|j| graph.node(Node::Parameter(j))));
        let mut wanted = vec![variables[0]];
        wanted.extend(term.inner().into_iter().map(|i| variables[i]));
        let value = term.shape.0.lower(&mut graph, &variables);
        let slope = graph.gradient(value, &variables[..1])[0];
        let rows = [vec![value, slope], graph.gradient(slope, &wanted)].concat();
        Self {
            coefficient: term.coefficient,
            values,
            inner: first..first + wanted.len() - 1,
            power: whole_power(&term.shape.0),
            program: Program::compile(&graph, &rows),
            shift: vec![0.0; rows.len()],
        }
    }

    fn run(&self, r: &States, rows: &mut States) {
        self.program.run(
            Context {
                parameters: &self.values,
                ..Context::empty()
            },
            r,
            None,
            rows,
        );
    }
}

/// Sets `slopes` and `curvatures` to those of rⁿ, by repeated squaring.
#[inline(always)]
fn differentiate_power(
    n: i32,
    r: &[f64],
    inverse: &Lane,
    slopes: &mut Lane,
    curvatures: &mut Lane,
) {
    let count = r.len().min(BATCH);
    let base = &mut curvatures[..count];
    base.copy_from_slice(if n > 0 { r } else { &inverse[..count] });
    slopes[..count].fill(f64::from(n));
    let mut exponent = (n - 1).unsigned_abs();
    while exponent > 0 {
        if exponent % 2 == 1 {
            for k in 0..count {
                slopes[k] *= base[k];
            }
        }
        exponent /= 2;
        if exponent > 0 {
            for k in 0..count {
                base[k] *= base[k];
            }
        }
    }
    for k in 0..count {
        curvatures[k] = f64::from(n - 1) * slopes[k] * inverse[k];
    }
}

impl Formula {
    pub(crate) fn new(potential: &Potential) -> Self {
        let mut terms: Vec<Compiled> = Vec::new();
        for term in potential.terms() {
            let first = terms
                .last()
                .map_or(potential.terms().len(), |last| last.inner.end);
            terms.push(Compiled::new(term, first));
        }
        let mut rows = States::default();
        for (term, cutoff) in terms.iter_mut().zip(potential.cutoff.iter().cycle()) {
            term.run(&States::from_points(1, &[cutoff.radius]), &mut rows);
            let count = if cutoff.edge == Edge::Shifted {
                term.shift.len()
            } else {
                1
            };
            term.shift[..count].copy_from_slice(&rows.as_slice()[..count]);
        }
        Self {
            terms,
            parameters: potential.parameter_count(),
            radius: potential.cutoff.map(|cutoff| cutoff.radius),
        }
    }

    /// Fills the `table` for the distances `r` of one batch: U′, U″ and perhaps ∂U′/∂θ for every parameter.
    #[inline(always)]
    pub(crate) fn tabulate(
        &self,
        r: &States,
        has_sources: bool,
        table: &mut States,
        scratch: &mut States,
    ) {
        let count = r.len().min(BATCH);
        table.reset(
            FIRST_SOURCE + if has_sources { self.parameters } else { 0 },
            count,
        );
        let [mut inverse, mut slopes, mut curvatures] = [[0.0; BATCH]; 3];
        for (inverse, r) in inverse.iter_mut().zip(r.row(0)) {
            *inverse = 1.0 / r;
        }
        for (place, term) in self.terms.iter().enumerate() {
            let coefficient = term.coefficient;
            let slope_at_end = term.shift[1];
            let curvature_at_end = term.shift[2];
            if let Some(n) = term.power {
                differentiate_power(n, r.row(0), &inverse, &mut slopes, &mut curvatures);
            } else {
                term.run(r, scratch);
                slopes[..count].copy_from_slice(scratch.row(1));
                curvatures[..count].copy_from_slice(scratch.row(2));
            }
            add(table.row_mut(SLOPE), coefficient, &slopes, slope_at_end);
            add(table.row_mut(CURVATURE), coefficient, &curvatures, 0.0);
            if !has_sources {
                continue;
            }
            add(
                table.row_mut(FIRST_SOURCE + place),
                1.0,
                &slopes,
                slope_at_end,
            );
            for (row, place) in (FIRST_INNER..).zip(term.inner.clone()) {
                add(
                    table.row_mut(FIRST_SOURCE + place),
                    coefficient,
                    scratch.row(row),
                    term.shift[row],
                );
            }
            if self.radius.is_some() {
                add(
                    table.row_mut(FIRST_SOURCE + self.parameters - 1),
                    coefficient,
                    &[0.0; BATCH],
                    curvature_at_end,
                );
            }
        }
    }

    /// U or U′, as `order` is 0 or 1, at `distances` within the range.
    pub(crate) fn derivative(&self, order: usize, distances: &[f64]) -> Vec<f64> {
        let r = States::from_points(1, distances);
        let mut sums = vec![0.0; distances.len()];
        let mut rows = States::default();
        for term in &self.terms {
            term.run(&r, &mut rows);
            add(
                &mut sums,
                term.coefficient,
                rows.row(order),
                term.shift[order],
            );
            if let Some(radius) = self.radius.filter(|_| order == 0) {
                add(
                    &mut sums,
                    -term.coefficient * term.shift[1],
                    distances,
                    radius,
                );
            }
        }
        sums
    }
}

/// y ← y + a (x − `shift`).
#[inline(always)]
fn add(y: &mut [f64], a: f64, x: &[f64], shift: f64) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += a * (x - shift);
    }
}
