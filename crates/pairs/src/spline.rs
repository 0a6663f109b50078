//! A potential of no given form: a quintic B-spline with even knots in u = ln r.
//!
//! A power of r is an exponential of u, so the same knots serve a steep core and a long tail equally well.

use serde::{Deserialize, Serialize};

use crate::batch::BATCH;

/// The B-splines that overlap in an interval.
pub(crate) const ORDER: usize = 6;

/// The coefficients of 1, t, .., t⁵ in each of them, times 5!.
const BASIS: [[f64; ORDER]; ORDER] = [
    [1.0, -5.0, 10.0, -10.0, 5.0, -1.0],
    [26.0, -50.0, 20.0, 20.0, -20.0, 5.0],
    [66.0, 0.0, -60.0, 0.0, 30.0, -10.0],
    [26.0, 50.0, 20.0, -20.0, -20.0, 10.0],
    [1.0, 5.0, 10.0, 10.0, 5.0, -5.0],
    [0.0, 0.0, 0.0, 0.0, 0.0, 1.0],
];
const FACTORIAL: f64 = 120.0;

/// U(r). It is part of the model file's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Spline {
    /// The distance of the first knot.
    pub low: f64,
    /// That of the last.
    pub high: f64,
    /// The factor on each B-spline. There are five more than intervals.
    pub coefficients: Vec<f64>,
}

/// A distance, among the knots.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    /// A whole number.
    interval: f64,
    /// The share of that interval.
    t: f64,
    /// The intervals by which the distance lies beyond where the polynomial is trusted.
    beyond: f64,
    /// dt/dr.
    rate: f64,
}

/// A polynomial in t and its first two derivatives. Past the place where it is trusted, a parabola goes on.
#[inline(always)]
fn jet(c: &[f64; ORDER], place: Place) -> [f64; 3] {
    let Place { t, beyond, .. } = place;
    let value = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))));
    let slope = c[1] + t * (2.0 * c[2] + t * (3.0 * c[3] + t * (4.0 * c[4] + t * (5.0 * c[5]))));
    let curvature = 2.0 * c[2] + t * (6.0 * c[3] + t * (12.0 * c[4] + t * (20.0 * c[5])));
    [
        value + beyond * (slope + beyond * curvature / 2.0),
        slope + beyond * curvature,
        curvature,
    ]
}

/// A spline, ready to be evaluated.
#[derive(Debug)]
pub(crate) struct Pieces {
    first: f64,
    per_unit: f64,
    /// The number of the last interval.
    last: f64,
    polynomials: Vec<[f64; ORDER]>,
}

impl Spline {
    /// The share of an interval by which the outermost polynomials are followed beyond the knots.
    pub const OVERHANG: f64 = 0.5;

    /// The spline that is zero, with this many `intervals`.
    pub fn zero(low: f64, high: f64, intervals: usize) -> Self {
        Self {
            low,
            high,
            coefficients: vec![0.0; intervals + ORDER - 1],
        }
    }

    /// The number of intervals between its knots.
    pub fn intervals(&self) -> usize {
        (self.coefficients.len() + 1).saturating_sub(ORDER)
    }

    /// For each interval, the coefficients of 1, t, .., t⁵, where t runs from 0 to 1.
    pub fn polynomials(&self) -> Vec<[f64; ORDER]> {
        let polynomial = |own: &[f64]| {
            std::array::from_fn(|n| {
                (0..ORDER).map(|k| own[k] * BASIS[k][n]).sum::<f64>() / FACTORIAL
            })
        };
        self.coefficients.windows(ORDER).map(polynomial).collect()
    }

    /// ∂U′/∂c at `r`, for every coefficient c.
    pub fn slopes_by_coefficient(&self, r: f64) -> Vec<f64> {
        let place = self.pieces().place(r);
        let mut slopes = vec![0.0; self.coefficients.len()];
        for k in 0..ORDER {
            slopes[place.interval as usize + k] = basis_slope(k, place);
        }
        slopes
    }

    /// The coefficient that a fit holds still, since no force shows a constant in U. It weighs most at the last knot.
    pub(crate) fn held(&self) -> usize {
        self.coefficients.len() - ORDER / 2
    }

    pub(crate) fn pieces(&self) -> Pieces {
        Pieces {
            first: self.low.ln(),
            last: self.intervals() as f64 - 1.0,
            per_unit: self.intervals() as f64 / (self.high / self.low).ln(),
            polynomials: self.polynomials(),
        }
    }
}

impl Pieces {
    #[inline(always)]
    pub(crate) fn place(&self, r: f64) -> Place {
        self.place_of(r, r.ln())
    }

    #[inline(always)]
    fn place_of(&self, r: f64, logarithm: f64) -> Place {
        let knots = (logarithm - self.first) * self.per_unit;
        let interval = knots.floor().max(0.0).min(self.last);
        let share = knots - interval;
        let t = share.clamp(-Spline::OVERHANG, 1.0 + Spline::OVERHANG);
        Place {
            interval,
            t,
            beyond: share - t,
            rate: self.per_unit / r,
        }
    }

    /// Fills the `rows` of a table for the distances `r` of one batch: U′, U″ and perhaps the six ∂U′/∂c from each of
    /// `offsets` on. Each loop does one thing, so that the compiler can vectorise it.
    #[inline(always)]
    pub(crate) fn tabulate(
        &self,
        r: &[f64],
        has_sources: bool,
        rows: &mut [f64],
        offsets: &mut [usize],
    ) {
        let count = r.len().min(BATCH);
        let mut logarithms = [0.0; BATCH];
        for n in 0..count {
            logarithms[n] = r[n].ln();
        }
        let [mut intervals, mut t, mut beyond, mut rate] = [[0.0; BATCH]; 4];
        for n in 0..count {
            Place {
                interval: intervals[n],
                t: t[n],
                beyond: beyond[n],
                rate: rate[n],
            } = self.place_of(r[n], logarithms[n]);
        }
        let mut c = [[0.0; BATCH]; ORDER];
        for n in 0..count {
            offsets[n] = intervals[n] as u32 as usize;
            let polynomial = &self.polynomials[offsets[n]];
            for k in 1..ORDER {
                c[k][n] = polynomial[k];
            }
        }
        let (slopes, rows) = rows.split_at_mut(count);
        let (curvatures, sources) = rows.split_at_mut(count);
        for n in 0..count {
            let place = Place {
                interval: 0.0,
                t: t[n],
                beyond: beyond[n],
                rate: rate[n],
            };
            [_, slopes[n], curvatures[n]] = self.by_distance(
                jet(&[0.0, c[1][n], c[2][n], c[3][n], c[4][n], c[5][n]], place),
                place,
            );
        }
        for k in (0..ORDER).filter(|_| has_sources) {
            let row = &mut sources[k * count..][..count];
            for n in 0..count {
                row[n] = basis_slope(
                    k,
                    Place {
                        interval: 0.0,
                        t: t[n],
                        beyond: beyond[n],
                        rate: rate[n],
                    },
                );
            }
        }
    }

    /// Turns derivatives by t into those by r.
    #[inline(always)]
    fn by_distance(&self, [value, slope, curvature]: [f64; 3], place: Place) -> [f64; 3] {
        [
            value,
            slope * place.rate,
            (curvature - slope * (1.0 / self.per_unit)) * place.rate * place.rate,
        ]
    }

    /// U, U′ and U″.
    #[inline(always)]
    pub(crate) fn jet(&self, place: Place) -> [f64; 3] {
        self.by_distance(
            jet(&self.polynomials[place.interval as usize], place),
            place,
        )
    }
}

/// ∂U′/∂c for coefficient `k`, counted from the interval of `place`.
#[inline(always)]
fn basis_slope(k: usize, place: Place) -> f64 {
    jet(&BASIS[k], place)[1] * place.rate * (1.0 / FACTORIAL)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coefficients_in_a_straight_line_give_a_logarithm_even_beyond_the_knots() {
        // The knots are ln 2 apart, and B-spline k is centred on knot k − 2.
        let spline = Spline {
            low: 1.0,
            high: 8.0,
            coefficients: (0..8).map(|k| f64::from(k) - 2.0).collect(),
        };
        let pieces = spline.pieces();
        for r in [0.2, 1.0, 2.7, 7.9, 40.0] {
            let exact = [f64::ln(r), 1.0 / r, -1.0 / (r * r)].map(|x| x / std::f64::consts::LN_2);
            for (found, exact) in pieces.jet(pieces.place(r)).into_iter().zip(exact) {
                assert!((found - exact).abs() < 1e-12, "{r}");
            }
        }
    }
}
