//! Small motions about an operating point: dx/dt = A x + B u and y = C x + D u.

use faer::Mat;
use faer::prelude::Solve;
use hamfit_core::{Error, listed, significant};
use serde::Serialize;

use super::rest::{is_at_rest, likeliest_rest, rest_near};
use super::{Region, error_at, region_of, slopes};
use crate::Fitted;

/// A pole below this rate, in inverse time scales, is that of a free motion, blurred by rounding. So is a real part
/// below this share of its pole.
const FREE: f64 = 3e-5;
const UNDAMPED: f64 = 1e-8;

/// An eigenvalue of A: a motion exp((`real` + i `imag`) t).
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Pole {
    /// The rate of growth.
    pub real: f64,
    /// The frequency, in radians per unit of time.
    pub imag: f64,
    /// Their standard errors.
    pub real_error: Option<f64>,
    /// See `real_error`.
    pub imag_error: Option<f64>,
}

/// A model to first order about one point. Matrices are lists of rows.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Linearization {
    /// The names of the entries of x.
    pub state: Vec<String>,
    /// Those of u.
    pub inputs: Vec<String>,
    /// Those of y: the columns that were measured.
    pub outputs: Vec<String>,
    /// The state that x is counted from.
    pub at: Vec<f64>,
    /// The inputs that u is counted from.
    pub inputs_at: Vec<f64>,
    /// The time by which each input acts late. The matrices do not hold it.
    pub delays: Vec<f64>,
    /// The eigenvalues of A, the slowest first.
    pub poles: Vec<Pole>,
    /// ∂(dx/dt)/∂x.
    #[serde(rename = "A")]
    pub a: Vec<Vec<f64>>,
    /// ∂(dx/dt)/∂u.
    #[serde(rename = "B")]
    pub b: Vec<Vec<f64>>,
    /// ∂y/∂x.
    #[serde(rename = "C")]
    pub c: Vec<Vec<f64>>,
    /// ∂y/∂u.
    #[serde(rename = "D")]
    pub d: Vec<Vec<f64>>,
    /// The standard errors of A, B, C and D, if the fit gave any.
    pub standard_errors: Option<[Vec<Vec<f64>>; 4]>,
    /// What to know before it is used.
    pub notes: Vec<String>,
}

/// A, B, C and D.
pub(super) struct Matrices([Mat<f64>; 4]);

/// The matrix of `rows` whose columns are these `slopes`.
fn matrix(rows: usize, slopes: &[Vec<f64>]) -> Mat<f64> {
    Mat::from_fn(rows, slopes.len(), |i, j| slopes[j][i])
}

fn rows_of(matrix: &Mat<f64>) -> Vec<Vec<f64>> {
    (0..matrix.nrows())
        .map(|i| (0..matrix.ncols()).map(|j| matrix[(i, j)] + 0.0).collect())
        .collect()
}

impl Matrices {
    pub(super) fn new(model: &dyn Fitted, region: &Region, point: &[f64]) -> Self {
        let dim = model.columns().len();
        let outputs = model.outputs().len();
        let places: Vec<usize> = (0..dim)
            .chain(region.inputs.iter().map(|input| input.place))
            .collect();
        let rates = model.rate_slopes(point, &places, region);
        let mut readings = slopes(|points| model.read(points), point, &places, region);
        // An output that is an entry of the state has exact slopes.
        for (k, name) in model.outputs().iter().enumerate() {
            let is_unit = |j: &usize| (readings[*j][k] - 1.0).abs() < 1e-6;
            if let Some(own) = model
                .columns()
                .iter()
                .position(|column| column == name)
                .filter(is_unit)
            {
                for (j, slopes) in readings.iter_mut().enumerate() {
                    slopes[k] = f64::from(j == own);
                }
            }
        }
        Self([
            matrix(dim, &rates[..dim]),
            matrix(dim, &rates[dim..]),
            matrix(outputs, &readings[..dim]),
            matrix(outputs, &readings[dim..]),
        ])
    }

    fn entries(&self) -> Vec<f64> {
        self.0.iter().flat_map(rows_of).flatten().collect()
    }

    /// The real and the imaginary part of C (iω − A)⁻¹ B + D.
    pub(super) fn transfer(&self, omega: f64) -> [Mat<f64>; 2] {
        let [a, b, c, d] = &self.0;
        let n = a.nrows();
        let system = Mat::from_fn(2 * n, 2 * n, |i, j| match (i / n, j / n) {
            (0, 1) => -omega * f64::from(i == j - n),
            (1, 0) => omega * f64::from(i - n == j),
            _ => -a[(i % n, j % n)],
        });
        let drive = Mat::from_fn(2 * n, b.ncols(), |i, j| if i < n { b[(i, j)] } else { 0.0 });
        let x = system.partial_piv_lu().solve(&drive);
        let seen = |k: usize, j: usize, first: usize| {
            (0..n).map(|i| c[(k, i)] * x[(first + i, j)]).sum::<f64>()
        };
        [
            Mat::from_fn(d.nrows(), d.ncols(), |k, j| seen(k, j, 0) + d[(k, j)]),
            Mat::from_fn(d.nrows(), d.ncols(), |k, j| seen(k, j, n)),
        ]
    }
}

/// A at `point`, in units of the spreads, in which its entries are of like size.
pub(super) fn balanced_jacobian(
    model: &dyn Fitted,
    region: &Region,
    point: &[f64],
) -> Option<Mat<f64>> {
    let dim = model.columns().len();
    let slopes = model.rate_slopes(point, &(0..dim).collect::<Vec<_>>(), region);
    let is_finite = slopes.iter().flatten().all(|x| x.is_finite());
    is_finite.then(|| {
        Mat::from_fn(dim, dim, |i, j| {
            slopes[j][i] * region.spreads[j] / region.spreads[i]
        })
    })
}

/// The poles at `point`, without errors.
pub(super) fn poles_of(model: &dyn Fitted, region: &Region, point: &[f64]) -> Option<Vec<Pole>> {
    let a = balanced_jacobian(model, region, point)?;
    let moving = region.moving();
    let a = Mat::from_fn(moving.len(), moving.len(), |i, j| a[(moving[i], moving[j])]);
    let mut poles = Vec::new();
    for value in hamfit_solve::eigenvalues(&a)? {
        let size = value.re.hypot(value.im);
        let is_free = size * model.time_scale() < FREE;
        poles.push(Pole {
            real: if is_free || value.re.abs() < UNDAMPED * size {
                0.0
            } else {
                value.re
            },
            imag: if is_free { 0.0 } else { value.im },
            real_error: None,
            imag_error: None,
        });
    }
    let size = |pole: &Pole| pole.real.hypot(pole.imag);
    poles.sort_by(|a, b| size(a).total_cmp(&size(b)).then(b.imag.total_cmp(&a.imag)));
    Some(poles)
}

/// Where another model's operating point is.
pub(super) type Place<'a> = &'a (dyn Fn(&dyn Fitted) -> Option<Vec<f64>> + Sync);

/// `poles`, with their errors.
pub(super) fn with_errors(
    model: &dyn Fitted,
    region: &Region,
    mut poles: Vec<Pole>,
    place: Place<'_>,
) -> Vec<Pole> {
    let moved = |other: &dyn Fitted| {
        let theirs = place(other)
            .and_then(|point| poles_of(other, region, &point))
            .unwrap_or_default();
        let nearest = |own: &Pole| {
            let distance = |pole: &&Pole| (pole.real - own.real).hypot(pole.imag - own.imag);
            let pole = theirs
                .iter()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)));
            pole.map_or([f64::NAN; 2], |pole| [pole.real, pole.imag])
        };
        poles.iter().flat_map(nearest).collect()
    };
    let errors = model.errors_of(&moved, poles.len());
    for (k, pole) in poles.iter_mut().enumerate() {
        pole.real_error = error_at(&errors, 2 * k);
        pole.imag_error = error_at(&errors, 2 * k + 1);
    }
    poles
}

/// The poles at the likeliest rest, stable or not. There are none if the model has no rest within its data.
pub fn poles_at_rest(model: &dyn Fitted) -> Vec<Pole> {
    let sliding = model.without_sticking();
    let model = sliding.as_deref().unwrap_or(model);
    let poles = || {
        let region = &region_of(model).ok()?;
        let rest = likeliest_rest(model, region)?;
        let poles = poles_of(model, region, &rest)?;
        Some(with_errors(model, region, poles, &|other| {
            rest_near(other, region, &rest)
        }))
    };
    poles().unwrap_or_default()
}

/// The point that a model is linearised about.
pub(super) struct OperatingPoint {
    pub(super) region: Region,
    pub(super) point: Vec<f64>,
    /// Whether it is the model's rest, and so moves with its parameters.
    is_rest: bool,
}

impl OperatingPoint {
    /// `at`, which is a state that the inputs may follow, or else rest.
    pub(super) fn new(model: &dyn Fitted, at: Option<&[f64]>) -> Result<Self, Error> {
        let region = region_of(model)?;
        let names = model.columns();
        let Some(at) = at else {
            let point = likeliest_rest(model, &region).ok_or_else(|| {
                Error::usage("the model has no rest within the range of its data, as an orbit has none; give a state with --at")
            })?;
            return Ok(Self {
                region,
                point,
                is_rest: true,
            });
        };
        let counts = [names.len(), names.len() + region.inputs.len()];
        if !counts.contains(&at.len()) || !at.iter().all(|x| x.is_finite()) {
            return Err(Error::usage(format!(
                "--at needs {} finite values ({}), which a value for each input may follow",
                names.len(),
                listed(names)
            )));
        }
        let mut point = [&at[..names.len()], &region.settings].concat();
        for (input, value) in region.inputs.iter().zip(&at[names.len()..]) {
            point[input.place] = *value;
        }
        Ok(Self {
            region,
            point,
            is_rest: false,
        })
    }

    /// The same point of a model whose parameters differ a little.
    pub(super) fn of(&self, other: &dyn Fitted) -> Option<Vec<f64>> {
        if self.is_rest {
            rest_near(other, &self.region, &self.point)
        } else {
            Some(self.point.clone())
        }
    }

    pub(super) fn poles(&self, model: &dyn Fitted) -> Result<Vec<Pole>, Error> {
        poles_of(model, &self.region, &self.point).ok_or_else(|| {
            Error::usage("the model is singular at that state; give another with --at")
        })
    }

    pub(super) fn notes(&self, model: &dyn Fitted, is_sliding: bool) -> Vec<String> {
        let Self { region, point, .. } = self;
        let mut notes = Vec::new();
        if !is_at_rest(model, region, point) {
            notes.push("This point is no equilibrium under these inputs, so the matrices hold only for a moment.".to_owned());
        }
        if !self.is_rest && !model.covers(point) {
            notes.push("This point is outside the region that the data covered.".to_owned());
        }
        if is_sliding {
            notes.push(
                "The friction that sticks is left out: it is a constant force while the body slides, and holds it against a small one \
                 at rest. A mode of the summary takes it as viscous, and so differs from these poles."
                    .to_owned(),
            );
        } else if region.has_nonviscous_friction {
            notes.push(
                "These are the slopes at this very point, where dry friction is steep at rest and drag is flat. A mode of the \
                 summary takes both as the viscous friction of the data's typical speed, and so differs from these poles."
                    .to_owned(),
            );
        }
        for input in region.inputs.iter().filter(|input| input.delay != 0.0) {
            notes.push(format!(
                "`{}` acts {} late. A response holds that delay, and the matrices do not.",
                input.name,
                significant(input.delay, 4)
            ));
        }
        notes
    }
}

/// `model` to first order about the state `at`, or about rest.
pub fn linearize(model: &dyn Fitted, at: Option<&[f64]>) -> Result<Linearization, Error> {
    let sliding = model.without_sticking();
    let model = sliding.as_deref().unwrap_or(model);
    let place = OperatingPoint::new(model, at)?;
    let OperatingPoint { region, point, .. } = &place;
    let poles = place.poles(model)?;
    let matrices = Matrices::new(model, region, point);
    let count = matrices.entries().len();
    let entries = |other: &dyn Fitted| {
        place.of(other).map_or(vec![f64::NAN; count], |point| {
            Matrices::new(other, region, &point).entries()
        })
    };
    let errors = model
        .errors_of(&entries, poles.len())
        .filter(|errors| errors.iter().all(|error| error.is_finite()));
    let standard_errors = errors.map(|errors| {
        let mut errors = errors.into_iter();
        matrices.0.each_ref().map(|own| {
            (0..own.nrows())
                .map(|_| errors.by_ref().take(own.ncols()).collect())
                .collect()
        })
    });
    let [a, b, c, d] = matrices.0.each_ref().map(rows_of);
    Ok(Linearization {
        state: model.columns().to_vec(),
        inputs: region
            .inputs
            .iter()
            .map(|input| input.name.clone())
            .collect(),
        outputs: model.outputs(),
        at: point[..model.columns().len()].to_vec(),
        inputs_at: region
            .inputs
            .iter()
            .map(|input| point[input.place])
            .collect(),
        delays: region.inputs.iter().map(|input| input.delay).collect(),
        poles: with_errors(model, region, poles, &|other| place.of(other)),
        a,
        b,
        c,
        d,
        standard_errors,
        notes: place.notes(model, sliding.is_some()),
    })
}
