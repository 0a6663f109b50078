//! Functions that a graph calls but cannot look into, such as networks.

/// The opaque functions u of a graph. Each takes some of the graph's features as its arguments, has
/// weights of its own, and supplies its own derivatives.
///
/// Batches are rows of values, one row for each feature or result.
pub trait Opaques: Sync {
    /// How many functions there are.
    fn count(&self) -> usize;

    /// The number of weights of function `index`.
    fn weight_count(&self, index: usize) -> usize;

    /// Writes its jet at `features`, whose rows are `stride` long: 1 or a multiple of
    /// [`LANES`](crate::simd::LANES).
    fn jet(&self, index: usize, order: Order, features: &[f64], stride: usize, out: &mut [f64]);

    /// Adds ∂(ω u + v·∇u)/∂weights to `sink`, where the rows of `seeds` are ω and then v. The sink
    /// holds one entry for each weight if `summed`, else one row.
    fn pull_back(
        &self,
        index: usize,
        features: &[f64],
        seeds: &[f64],
        sink: &mut [f64],
        summed: bool,
    );
}

/// No functions at all.
impl Opaques for () {
    fn count(&self) -> usize {
        0
    }

    fn weight_count(&self, _: usize) -> usize {
        0
    }

    fn jet(&self, _: usize, _: Order, _: &[f64], _: usize, _: &mut [f64]) {}

    fn pull_back(&self, _: usize, _: &[f64], _: &[f64], _: &mut [f64], _: bool) {}
}

/// u or one of its derivatives by the features.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Jet {
    /// u itself.
    Value,
    /// One entry of ∇u.
    Gradient(usize),
    /// Entry (i, j) with j ≤ i.
    Hessian(usize, usize),
}

/// How much of the jet is computed. Each level includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Order {
    /// ∇u.
    Gradient,
    /// Also u.
    Value,
    /// Also ∇²u.
    Hessian,
}

impl Jet {
    /// Its derivative by feature `i`. No model needs a third derivative.
    pub(crate) fn derivative(self, i: usize) -> Option<Self> {
        match self {
            Self::Value => Some(Self::Gradient(i)),
            Self::Gradient(j) => Some(Self::Hessian(i.max(j), i.min(j))),
            Self::Hessian(..) => None,
        }
    }

    /// The least order that includes it.
    pub(crate) fn order(self) -> Order {
        match self {
            Self::Value => Order::Value,
            Self::Gradient(_) => Order::Gradient,
            Self::Hessian(..) => Order::Hessian,
        }
    }

    /// Its row in a computed jet.
    pub fn row(self, features: usize) -> usize {
        match self {
            Self::Value => 0,
            Self::Gradient(i) => 1 + i,
            Self::Hessian(i, j) => 1 + features + i * (i + 1) / 2 + j,
        }
    }
}

impl Order {
    /// The rows of a jet of this order.
    #[inline]
    pub fn rows(self, features: usize) -> usize {
        1 + features
            + if self == Self::Hessian {
                features * (features + 1) / 2
            } else {
                0
            }
    }
}
