//! Least-squares polynomials of low degree through samples at uneven times.

use std::f64::consts::TAU;

const MAX_DEGREE: usize = 3;

/// One number for each degree.
pub(crate) type Coefficients = [f64; MAX_DEGREE + 1];

/// The monic polynomials that are orthogonal on some times: πₖ₊₁ = (x − αₖ) πₖ − βₖ πₖ₋₁, where x
/// maps the times to [−1, 1].
pub(crate) struct Basis {
    middle: f64,
    half: f64,
    degree: usize,
    alpha: Coefficients,
    beta: Coefficients,
    norms: Coefficients,
}

/// A function at one time.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tangent {
    pub(crate) value: f64,
    pub(crate) slope: f64,
}

/// A time that stands for `count` samples.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Node {
    pub(crate) time: f64,
    pub(crate) count: f64,
}

/// Weight `k` of the divided difference over `times`, which is zero for any polynomial of lower order.
pub fn difference_weight(times: &[f64], k: usize) -> f64 {
    let unit = (times[times.len() - 1] - times[0]).recip();
    let mut product = 1.0;
    for (m, t) in times.iter().enumerate() {
        if m != k {
            product *= (times[k] - t) * unit;
        }
    }
    product.recip()
}

/// The weights that integrate the polynomial through values at up to eight `times` over the span from one of them to another.
pub fn integral_weights(times: &[f64], [from, to]: [f64; 2]) -> Vec<f64> {
    /// The Gauss–Legendre rule of four points, which is exact up to degree seven: each positive node with its weight.
    const NODES: [(f64, f64); 2] = [
        (0.339_981_043_584_856_3, 0.652_145_154_862_546_1),
        (0.861_136_311_594_052_6, 0.347_854_845_137_453_9),
    ];
    let half = (to - from) / 2.0;
    let lagrange = |k: usize, node: f64| {
        let others = (0..times.len()).filter(|&j| j != k);
        others
            .map(|j| (from - times[j] + half * (1.0 + node)) / (times[k] - times[j]))
            .product::<f64>()
    };
    let integral = |k: usize| {
        NODES
            .iter()
            .map(|&(node, weight)| half * weight * (lagrange(k, node) + lagrange(k, -node)))
            .sum()
    };
    (0..times.len()).map(integral).collect()
}

impl Basis {
    /// For increasing `times`. The degree is lowered if there are too few.
    pub(crate) fn new(times: &[f64], degree: usize) -> Self {
        let first = times[0];
        let last = times[times.len() - 1];
        let mut basis = Self {
            middle: (first + last) / 2.0,
            half: if last > first {
                (last - first) / 2.0
            } else {
                1.0
            },
            degree: degree.min(times.len() - 1).min(MAX_DEGREE),
            alpha: [0.0; _],
            beta: [0.0; _],
            norms: [1.0; _],
        };
        for k in 0..=basis.degree {
            let mut norm = 0.0;
            let mut moment = 0.0;
            for &t in times {
                let square = basis.at(t)[k].value.powi(2);
                norm += square;
                moment += square * (t - basis.middle) / basis.half;
            }
            basis.norms[k] = norm;
            basis.alpha[k] = moment / norm;
            basis.beta[k] = if k == 0 {
                0.0
            } else {
                norm / basis.norms[k - 1]
            };
        }
        basis
    }

    /// Each πₖ at time `t`.
    fn at(&self, t: f64) -> [Tangent; MAX_DEGREE + 1] {
        let x = (t - self.middle) / self.half;
        let mut pi = [Tangent {
            value: 1.0,
            slope: 0.0,
        }; MAX_DEGREE + 1];
        for k in 0..MAX_DEGREE {
            let lower = pi[k.saturating_sub(1)];
            let offset = x - self.alpha[k];
            pi[k + 1] = Tangent {
                value: offset * pi[k].value - self.beta[k] * lower.value,
                slope: pi[k].value / self.half + offset * pi[k].slope - self.beta[k] * lower.slope,
            };
        }
        pi
    }

    /// The best polynomial through the sample `value(n)` at each of the basis's times.
    pub(crate) fn fit(&self, times: &[f64], value: impl Fn(usize) -> f64) -> Coefficients {
        let mut coefficients: Coefficients = [0.0; _];
        for (n, &t) in times.iter().enumerate() {
            let pi = self.at(t);
            let y = value(n);
            for k in 0..=self.degree {
                coefficients[k] += y * pi[k].value / self.norms[k];
            }
        }
        coefficients
    }

    /// A fitted polynomial at time `t`.
    pub(crate) fn eval(&self, coefficients: &Coefficients, t: f64) -> Tangent {
        let pi = self.at(t);
        let mut sum = Tangent::default();
        for k in 0..=self.degree {
            sum.value += coefficients[k] * pi[k].value;
            sum.slope += coefficients[k] * pi[k].slope;
        }
        sum
    }

    /// The three Gauss nodes of the times. At these nodes the errors of a fitted parabola are
    /// independent, and its cubic bias is zero.
    pub(crate) fn gauss_nodes(&self) -> [Node; 3] {
        // They are the eigenvalues of the tridiagonal matrix of the recurrence, by Viète's formula.
        let mean = (self.alpha[0] + self.alpha[1] + self.alpha[2]) / 3.0;
        let [a, b, c] = [0, 1, 2].map(|k| self.alpha[k] - mean);
        let radius = ((a * a + b * b + c * c + 2.0 * (self.beta[1] + self.beta[2])) / 6.0).sqrt();
        let determinant = a * b * c - a * self.beta[2] - c * self.beta[1];
        let angle = (determinant / (2.0 * radius.powi(3)))
            .clamp(-1.0, 1.0)
            .acos()
            / 3.0;
        [1.0, 2.0, 0.0].map(|turn| {
            let x = mean + 2.0 * radius * (angle + turn * TAU / 3.0).cos();
            let time = self.middle + self.half * x;
            let pi = self.at(time);
            let variance: f64 = (0..3).map(|k| pi[k].value.powi(2) / self.norms[k]).sum();
            Node {
                time,
                count: 1.0 / variance,
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMES: [f64; 7] = [1.0, 1.1, 1.3, 1.35, 1.6, 1.9, 2.0];

    #[test]
    fn a_cubic_is_recovered_with_its_slope() {
        let basis = Basis::new(&TIMES, 3);
        let Tangent { value, slope } = basis.eval(&basis.fit(&TIMES, |n| TIMES[n].powi(3)), 1.5);
        assert!((value - 3.375).abs() < 1e-13 && (slope - 6.75).abs() < 1e-12);
    }

    #[test]
    fn gauss_nodes_sum_fifth_powers_exactly_and_hide_a_cubic() {
        let basis = Basis::new(&TIMES, 2);
        let nodes = basis.gauss_nodes();
        assert!(nodes.is_sorted_by(|a, b| a.time < b.time));
        let sum: f64 = nodes
            .iter()
            .map(|node| node.count * node.time.powi(5))
            .sum();
        assert!((sum - TIMES.iter().map(|t| t.powi(5)).sum::<f64>()).abs() < 1e-11);
        let parabola = basis.fit(&TIMES, |n| TIMES[n].powi(3));
        for Node { time, .. } in nodes {
            assert!((basis.eval(&parabola, time).value - time.powi(3)).abs() < 1e-12);
        }
    }
}
