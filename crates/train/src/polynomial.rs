//! Least-squares polynomials of low degree through samples at uneven times.

const MAX_DEGREE: usize = 3;

/// The monic polynomials that are orthogonal on some times: πₖ₊₁ = (x − αₖ) πₖ − βₖ πₖ₋₁, where x
/// maps the times to [−1, 1].
pub(crate) struct Basis {
    middle: f64,
    half: f64,
    degree: usize,
    alpha: [f64; MAX_DEGREE + 1],
    beta: [f64; MAX_DEGREE + 1],
    norms: [f64; MAX_DEGREE + 1],
}

type Coefficients = [f64; MAX_DEGREE + 1];

impl Basis {
    /// For increasing `times`. The degree is lowered if there are too few.
    pub(crate) fn new(times: &[f64], degree: usize) -> Self {
        let (first, last) = (times[0], times[times.len() - 1]);
        let half = if last > first { (last - first) / 2.0 } else { 1.0 };
        let degree = degree.min(times.len() - 1).min(MAX_DEGREE);
        let mut basis =
            Self { middle: (first + last) / 2.0, half, degree, alpha: [0.0; 4], beta: [0.0; 4], norms: [1.0; 4] };
        for k in 0..=degree {
            let (mut norm, mut moment) = (0.0, 0.0);
            for &t in times {
                let square = basis.at(t).0[k].powi(2);
                (norm, moment) = (norm + square, moment + square * (t - basis.middle) / half);
            }
            (basis.norms[k], basis.alpha[k]) = (norm, moment / norm);
            basis.beta[k] = if k == 0 { 0.0 } else { norm / basis.norms[k - 1] };
        }
        basis
    }

    /// Each πₖ at time `t`, and its derivative by time.
    fn at(&self, t: f64) -> (Coefficients, Coefficients) {
        let x = (t - self.middle) / self.half;
        let (mut values, mut slopes) = ([1.0; 4], [0.0; 4]);
        for k in 0..MAX_DEGREE {
            let lower = k.saturating_sub(1);
            values[k + 1] = (x - self.alpha[k]) * values[k] - self.beta[k] * values[lower];
            slopes[k + 1] = values[k] / self.half + (x - self.alpha[k]) * slopes[k] - self.beta[k] * slopes[lower];
        }
        (values, slopes)
    }

    /// The best polynomial through the sample `value(n)` at each of the basis's times.
    pub(crate) fn fit(&self, times: &[f64], value: impl Fn(usize) -> f64) -> Coefficients {
        let mut coefficients = [0.0; 4];
        for (n, &t) in times.iter().enumerate() {
            let (values, y) = (self.at(t).0, value(n));
            (0..=self.degree).for_each(|k| coefficients[k] += y * values[k] / self.norms[k]);
        }
        coefficients
    }

    /// The value and slope of a fitted polynomial.
    pub(crate) fn eval(&self, coefficients: &Coefficients, t: f64) -> (f64, f64) {
        let (values, slopes) = self.at(t);
        (0..=self.degree)
            .fold((0.0, 0.0), |(y, slope), k| (y + coefficients[k] * values[k], slope + coefficients[k] * slopes[k]))
    }

    /// The three Gauss nodes of the times, each with the number of samples that it stands for. At
    /// these nodes the errors of a fitted parabola are independent, and its cubic bias is zero.
    pub(crate) fn gauss_nodes(&self) -> [(f64, f64); 3] {
        // They are the eigenvalues of the tridiagonal matrix of the recurrence.
        let mean = (self.alpha[0] + self.alpha[1] + self.alpha[2]) / 3.0;
        let [a, b, c] = [0, 1, 2].map(|k| self.alpha[k] - mean);
        let radius = ((a * a + b * b + c * c + 2.0 * (self.beta[1] + self.beta[2])) / 6.0).sqrt();
        let determinant = a * b * c - a * self.beta[2] - c * self.beta[1];
        let angle = (determinant / (2.0 * radius.powi(3))).clamp(-1.0, 1.0).acos() / 3.0;
        [1.0, 2.0, 0.0].map(|turn| {
            let t =
                self.middle + self.half * (mean + 2.0 * radius * (angle + turn * std::f64::consts::TAU / 3.0).cos());
            let values = self.at(t).0;
            (t, 1.0 / (0..3).map(|k| values[k].powi(2) / self.norms[k]).sum::<f64>())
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
        let (value, slope) = basis.eval(&basis.fit(&TIMES, |n| TIMES[n].powi(3)), 1.5);
        assert!((value - 3.375).abs() < 1e-13 && (slope - 6.75).abs() < 1e-12);
    }

    #[test]
    fn gauss_nodes_sum_fifth_powers_exactly_and_hide_a_cubic() {
        let basis = Basis::new(&TIMES, 2);
        let nodes = basis.gauss_nodes();
        assert!(nodes[0].0 < nodes[1].0 && nodes[1].0 < nodes[2].0);
        let sum: f64 = nodes.iter().map(|(t, weight)| weight * t.powi(5)).sum();
        assert!((sum - TIMES.iter().map(|t| t.powi(5)).sum::<f64>()).abs() < 1e-11);
        let parabola = basis.fit(&TIMES, |n| TIMES[n].powi(3));
        assert!(nodes.iter().all(|&(t, _)| (basis.eval(&parabola, t).0 - t.powi(3)).abs() < 1e-12));
    }
}
