//! An external potential V(x). It is part of the model file's format.

use hamfit_core::{Vector, dot};
use hamfit_expr::{Expr, Function};
use serde::{Deserialize, Serialize};

/// A function ψ of one body's position.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FieldShape {
    /// The coordinate along an axis: a uniform force.
    Linear(usize),
    /// Its square: a trap along that axis.
    Square(usize),
    /// The square of the distance from the origin: a round trap.
    Round,
    /// One over that distance: a fixed centre.
    Central,
}

/// c ψ(x), for each body times its source or its mass.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FieldTerm {
    /// ψ.
    pub shape: FieldShape,
    /// Whether it acts on the mass, as gravity does, whatever the source of the pair forces is.
    pub is_weight: bool,
    /// c.
    pub coefficient: f64,
}

/// ψ at one place, with its gradient and its Hessian.
#[derive(Default)]
pub(crate) struct FieldJet {
    pub(crate) value: f64,
    pub(crate) gradient: Vector,
    pub(crate) hessian: [Vector; 3],
}

impl FieldShape {
    /// ψ as an expression, whose variables are the axes of this `space`.
    pub fn expr(self, space: usize) -> Expr {
        let square = |axis: usize| Expr::Power(Box::new(Expr::Variable(axis)), 2.0);
        let round = (1..space).fold(square(0), |sum, axis| sum.joined('+', square(axis)));
        match self {
            Self::Linear(axis) => Expr::Variable(axis),
            Self::Square(axis) => square(axis),
            Self::Round => round,
            Self::Central => {
                Expr::Number(1.0).joined('/', Expr::Call(Function::Sqrt, Box::new(round)))
            }
        }
    }

    pub(crate) fn is_within(self, space: usize) -> bool {
        !matches!(self, Self::Linear(axis) | Self::Square(axis) if axis >= space)
    }

    pub(crate) fn jet(self, x: Vector) -> FieldJet {
        let mut jet = FieldJet::default();
        match self {
            Self::Linear(axis) => {
                jet.value = x[axis];
                jet.gradient[axis] = 1.0;
            }
            Self::Square(_) | Self::Round => {
                for axis in (0..3).filter(|&axis| self == Self::Round || self == Self::Square(axis))
                {
                    jet.value += x[axis] * x[axis];
                    jet.gradient[axis] = 2.0 * x[axis];
                    jet.hessian[axis][axis] = 2.0;
                }
            }
            Self::Central => {
                let square = dot(x, x);
                jet.value = 1.0 / square.sqrt();
                let cube = jet.value / square;
                for a in 0..3 {
                    jet.gradient[a] = -cube * x[a];
                    jet.hessian[a] = x.map(|other| 3.0 * cube * x[a] * other / square);
                    jet.hessian[a][a] -= cube;
                }
            }
        }
        jet
    }
}
