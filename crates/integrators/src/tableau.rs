//! Butcher tableaux and the algebraic conditions on them.

use crate::Error;

/// How closely coefficients that are rounded to `f64` can meet an exact condition.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// The coefficients aᵢⱼ and weights bᵢ of a Runge–Kutta method.
#[derive(Debug, Clone, PartialEq)]
pub struct Tableau {
    pub(crate) a: Vec<Vec<f64>>,
    pub(crate) b: Vec<f64>,
}

impl Tableau {
    /// The tableau with rows `a` and weights `b`.
    pub fn new(a: &[&[f64]], b: &[f64]) -> Result<Self, Error> {
        let square = a.len() == b.len() && a.iter().all(|row| row.len() == b.len());
        let finite = a.iter().all(|row| row.iter().all(|x| x.is_finite()));
        if square && finite && (b.iter().sum::<f64>() - 1.0).abs() <= ROUNDING {
            Ok(Self {
                a: a.iter().map(|row| row.to_vec()).collect(),
                b: b.to_vec(),
            })
        } else {
            Err(Error::MalformedTableau)
        }
    }

    /// For each stage i, the aⱼᵢ of all stages j and then bᵢ.
    pub(crate) fn columns(&self) -> Vec<Vec<f64>> {
        let rows = || self.a.iter().chain([&self.b]);
        let column = |i: usize| rows().map(|row| row[i]).collect();
        (0..self.b.len()).map(column).collect()
    }

    fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        let s = self.b.len();
        (0..s).flat_map(move |i| (0..s).map(move |j| (i, j)))
    }

    /// Whether this tableau (a, b) for q and `other` (A, B) for p make a symplectic method:
    /// bᵢ = Bᵢ and bᵢ Aᵢⱼ + Bⱼ aⱼᵢ = bᵢ Bⱼ.
    pub(crate) fn is_symplectic_with(&self, other: &Self) -> bool {
        self.entries().all(|(i, j)| {
            let defect =
                self.b[i] * other.a[i][j] + other.b[j] * self.a[j][i] - self.b[i] * other.b[j];
            (self.b[i] - other.b[i]).abs() <= ROUNDING && defect.abs() <= ROUNDING
        })
    }

    /// Whether aᵢⱼ + aₛ₊₁₋ᵢ,ₛ₊₁₋ⱼ = bⱼ.
    pub(crate) fn is_symmetric(&self) -> bool {
        let last = self.b.len() - 1;
        self.entries()
            .all(|(i, j)| (self.a[i][j] + self.a[last - i][last - j] - self.b[j]).abs() <= ROUNDING)
    }

    /// Whether each stage needs only the stages before it.
    pub(crate) fn is_explicit(&self) -> bool {
        self.entries().all(|(i, j)| j < i || self.a[i][j] == 0.0)
    }
}
