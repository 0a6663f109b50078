//! On which coordinates one entry of ∇H depends, by forward selection in a regression.

use hamfit_solve::dot;

use super::{NOISE_MARGIN, WEAKEST};

/// The candidates that correlate best with the residual get a real fit.
const FITTED_CANDIDATES: usize = 4;
/// An entry that depends on more other coordinates than this gains nothing from pieces.
const MOST_PARTNERS: usize = 7;
/// Chance makes a false link in one of this many fits.
const FALSE_LINKS_ONE_IN: f64 = 100.0;
/// Polynomials and secants follow the force of a spring to within this share.
const SPRING_MISFIT: f64 = 0.05;
/// A column of which less than this share is new is rounding.
const NEW_SHARE: f64 = 1e-6;

type Column = Vec<f64>;

fn remove(column: &mut [f64], unit: &[f64]) {
    let along = dot(column, unit);
    for (x, unit) in column.iter_mut().zip(unit) {
        *x -= along * unit;
    }
}

fn centred(mut column: Column) -> Column {
    let mean = column.iter().sum::<f64>() / column.len() as f64;
    for x in &mut column {
        *x -= mean;
    }
    column
}

/// The lowest functions of one coordinate.
#[derive(Debug)]
pub(super) struct Functions(Vec<Column>);

impl Functions {
    /// The first two also enter products with those of other coordinates.
    const FACTORS: usize = 2;

    /// The first `count` powers.
    pub(super) fn of_plain(values: &[f64], center: f64, spread: f64, count: i32) -> Self {
        let power = |n: i32| {
            centred(
                values
                    .iter()
                    .map(|x| ((x - center) / spread).powi(n))
                    .collect(),
            )
        };
        Self((1..=count).map(power).collect())
    }

    /// Two harmonics.
    pub(super) fn of_angle(values: &[f64], turn: f64) -> Self {
        let wave = |harmonic: f64, shape: fn(f64) -> f64| {
            centred(
                values
                    .iter()
                    .map(|x| shape(harmonic * std::f64::consts::TAU * x / turn))
                    .collect(),
            )
        };
        Self(vec![
            wave(1.0, f64::cos),
            wave(1.0, f64::sin),
            wave(2.0, f64::cos),
            wave(2.0, f64::sin),
        ])
    }
}

/// A regression on the coordinates that are chosen so far.
struct Selection<'a> {
    functions: &'a [Functions],
    chosen: Vec<usize>,
    /// Its columns, made orthonormal.
    basis: Vec<Column>,
    residual: Column,
}

/// What one more coordinate adds.
struct Addition {
    coordinate: usize,
    basis: Vec<Column>,
    /// The fall of the sum of squares.
    gain: f64,
    /// χ² by White's errors, which hold where the residual's size varies from state to state.
    evidence: f64,
}

impl<'a> Selection<'a> {
    /// The regression of `gradient` on its `own` coordinate.
    fn new(functions: &'a [Functions], own: usize, gradient: &[f64]) -> Self {
        let mut selection = Self {
            functions,
            chosen: Vec::new(),
            basis: Vec::new(),
            residual: centred(gradient.to_vec()),
        };
        selection.take(selection.addition(own));
        selection
    }

    /// Whether `addition` is beyond chance, and no mere trace in `gradient`.
    fn needs(&self, addition: &Addition, gradient: &[f64]) -> bool {
        let explained = dot(gradient, gradient) - dot(&self.residual, &self.residual);
        addition.is_significant(self.functions.len().pow(2))
            && addition.gain > WEAKEST * WEAKEST * explained
    }

    /// The functions of `coordinate`, and their products with those of the chosen ones.
    fn columns(&self, coordinate: usize) -> Vec<Column> {
        let own = &self.functions[coordinate].0;
        let mut columns = own.clone();
        for other in self
            .chosen
            .iter()
            .flat_map(|&j| &self.functions[j].0[..Functions::FACTORS])
        {
            for own in &own[..Functions::FACTORS] {
                columns.push(centred(own.iter().zip(other).map(|(a, b)| a * b).collect()));
            }
        }
        columns
    }

    /// The gain from `coordinate` if its columns were orthogonal to all others.
    fn promise(&self, coordinate: usize) -> f64 {
        let gain = |column: &Column| {
            dot(column, &self.residual).powi(2) / dot(column, column).max(f64::MIN_POSITIVE)
        };
        self.columns(coordinate).iter().map(gain).sum()
    }

    fn addition(&self, coordinate: usize) -> Addition {
        self.addition_of(coordinate, self.columns(coordinate))
    }

    fn addition_of(&self, coordinate: usize, columns: Vec<Column>) -> Addition {
        let mut addition = Addition {
            coordinate,
            basis: Vec::new(),
            gain: 0.0,
            evidence: 0.0,
        };
        for mut column in columns {
            let whole = dot(&column, &column).sqrt();
            for unit in self.basis.iter().chain(&addition.basis) {
                remove(&mut column, unit);
            }
            let new = dot(&column, &column).sqrt();
            if new > NEW_SHARE * whole {
                let unit: Column = column.iter().map(|x| x / new).collect();
                let gain = dot(&unit, &self.residual).powi(2);
                let variance: f64 = unit
                    .iter()
                    .zip(&self.residual)
                    .map(|(u, r)| (u * r).powi(2))
                    .sum();
                addition.gain += gain;
                addition.evidence += gain / variance.max(f64::MIN_POSITIVE);
                addition.basis.push(unit);
            }
        }
        addition
    }

    fn take(&mut self, addition: Addition) {
        for unit in &addition.basis {
            remove(&mut self.residual, unit);
        }
        self.basis.extend(addition.basis);
        self.chosen.push(addition.coordinate);
    }
}

impl Addition {
    /// By the bound of Laurent and Massart on χ², for one of `tests` tests.
    fn is_significant(&self, tests: usize) -> bool {
        let freedom = self.basis.len() as f64;
        let rarity = (FALSE_LINKS_ONE_IN * tests as f64).ln();
        self.evidence > freedom + 2.0 * (freedom * rarity).sqrt() + 2.0 * rarity
    }
}

/// What one entry of ∇H depends on, besides its own coordinate.
#[derive(Debug)]
pub(super) struct Dependence {
    /// The coordinates, each with the sum of squares that it explains.
    pub(super) partners: Vec<(usize, f64)>,
    /// The sum of squares that is left.
    pub(super) unexplained: f64,
}

/// That of `gradient`, the entry of coordinate `own`. `None` if it has many partners.
pub(super) fn dependence(
    functions: &[Functions],
    own: usize,
    gradient: &[f64],
) -> Option<Dependence> {
    let mut selection = Selection::new(functions, own, gradient);
    let mut partners = Vec::new();
    loop {
        let others = (0..functions.len()).filter(|j| !selection.chosen.contains(j));
        let mut promises: Vec<(f64, usize)> = others.map(|j| (selection.promise(j), j)).collect();
        promises.sort_by(|(a, _), (b, _)| b.total_cmp(a));
        let unexplained = dot(&selection.residual, &selection.residual);
        let best = promises
            .iter()
            .take(FITTED_CANDIDATES)
            .map(|&(_, j)| selection.addition(j))
            .filter(|addition| selection.needs(addition, gradient))
            .max_by(|a, b| a.gain.total_cmp(&b.gain));
        match best {
            None => {
                return Some(Dependence {
                    partners,
                    unexplained,
                });
            }
            Some(_) if partners.len() == MOST_PARTNERS => return None,
            Some(addition) => {
                partners.push((addition.coordinate, addition.gain));
                selection.take(addition);
            }
        }
    }
}

/// Whether `gradient` depends on its `partners` only through their differences from `own`, whose functions come with them.
/// Those must leave little but the `variance` of its noise, and nothing that other functions of a partner explain.
pub(super) fn is_by_differences(
    functions: &[Functions],
    own: usize,
    gradient: &[f64],
    variance: f64,
    partners: Vec<(usize, Functions)>,
) -> bool {
    let mut selection = Selection::new(functions, own, gradient);
    let coordinates: Vec<usize> = partners.iter().map(|&(j, _)| j).collect();
    for (_, Functions(columns)) in partners {
        selection.take(selection.addition_of(own, columns));
    }
    selection.chosen = vec![own];
    let allowed = SPRING_MISFIT * SPRING_MISFIT * dot(gradient, gradient)
        + NOISE_MARGIN * variance * gradient.len() as f64;
    dot(&selection.residual, &selection.residual) < allowed
        && !coordinates
            .into_iter()
            .any(|j| selection.needs(&selection.addition(j), gradient))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn a_link_through_a_product_is_found_under_noise_and_no_other() {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        let mut draw = || -> Column { (0..1000).map(|_| rng.random_range(-1.0..1.0)).collect() };
        let x: Vec<Column> = (0..20).map(|_| draw()).collect();
        let noise = draw();
        let functions: Vec<Functions> = x
            .iter()
            .map(|x| Functions::of_plain(x, 0.0, 0.6, 3))
            .collect();
        let partners = |gradient: &[f64]| -> Option<Vec<usize>> {
            Some(
                dependence(&functions, 3, gradient)?
                    .partners
                    .iter()
                    .map(|&(j, _)| j)
                    .collect(),
            )
        };
        let sparse: Column = (0..1000)
            .map(|n| x[3][n].sin() + x[3][n] * x[7][n].powi(2) - 0.2 * x[12][n] + 0.3 * noise[n])
            .collect();
        assert_eq!(partners(&sparse), Some(vec![7, 12]));
        assert_eq!(partners(&noise), Some(Vec::new()));
        let dense: Column = (0..1000)
            .map(|n| x.iter().take(10).map(|x| x[n]).sum())
            .collect();
        assert_eq!(partners(&dense), None);
    }
}
