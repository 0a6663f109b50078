//! What a change of terms would do to χ², by the quadratic model about a fitted law.
//!
//! It only proposes. Every proposal is then really fitted.

use faer::Mat;
use hamfit_model::{LawModel, Part};
use hamfit_solve::{Budget, Normal};
use hamfit_train::Fittable;

/// Keeps the sweeps stable when terms are redundant on the data, relative to each term's curvature.
const RIDGE: f64 = 1e-12;
/// The prior precision of a parameter of order one that the data does not see at all.
const VAGUE: f64 = 1e-4;
/// Changing a mass by its own size costs this much χ². The model cannot show that a subsystem whose
/// mass shrinks to nothing explains nothing.
const MASS_STIFFNESS: f64 = 100.0;
/// A mass that keeps this share of its size has not shrunk to nothing.
const REMAINING_MASS: f64 = 0.1;

/// What a sweep costs for each entry of a table. It is bound by memory.
const SWEEPING: f64 = 20.0;

/// χ² as a function of the parameters, θᵀAθ − 2bᵀθ + c, as the bordered matrix (A, b; bᵀ, c).
/// Sweeping a parameter in eliminates it; then the border holds its best value.
#[derive(Clone)]
pub(super) struct Table {
    entries: Mat<f64>,
    is_inside: Vec<bool>,
}

impl Table {
    fn border(&self) -> usize {
        self.is_inside.len()
    }

    /// Moves parameter `k` in or out.
    fn sweep(&mut self, k: usize) {
        let column = self.entries.col_as_slice(k).to_vec();
        let pivot = column[k];
        let sign = if self.is_inside[k] { -1.0 } else { 1.0 };
        for j in (0..column.len()).filter(|&j| j != k) {
            let factor = column[j] / pivot;
            for (entry, c) in self.entries.col_as_slice_mut(j).iter_mut().zip(&column) {
                *entry -= factor * c;
            }
            self.entries[(k, j)] = sign * factor;
            self.entries[(j, k)] = sign * factor;
        }
        self.entries[(k, k)] = -1.0 / pivot;
        self.is_inside[k] = !self.is_inside[k];
    }

    /// How much χ² rises if `k` changes sides. It is zero where rounding has spoilt the pivot.
    fn rise(&self, k: usize) -> f64 {
        let pivot = self.entries[(k, k)];
        let is_sound = if self.is_inside[k] {
            pivot < 0.0
        } else {
            pivot > 0.0
        };
        if is_sound {
            -self.entries[(k, self.border())].powi(2) / pivot
        } else {
            0.0
        }
    }

    /// χ², less that of the fitted law.
    fn cost(&self) -> f64 {
        self.entries[(self.border(), self.border())]
    }

    fn swept(&self, k: usize) -> Self {
        let mut table = self.clone();
        table.sweep(k);
        table
    }
}

/// The quadratic model about one law.
pub(super) struct Quadratic<'a, D> {
    built: &'a LawModel<D>,
    budget: &'a Budget<'a>,
    /// The table of the law itself.
    pub(super) own: Table,
    /// The parameters that may come and go.
    optional: Vec<usize>,
    /// What each parameter must gain to be worth having, in χ².
    prices: Vec<f64>,
}

impl<'a, D: Fittable> Quadratic<'a, D> {
    /// `normal` holds at the parameters of `built`. `price` gives that of a coefficient of the library.
    pub(super) fn new(
        built: &'a LawModel<D>,
        normal: &Normal,
        price: impl Fn(usize) -> f64,
        budget: &'a Budget<'a>,
    ) -> Self {
        let theta = built.model.parameters();
        let count = theta.len();
        let masses = built.model.leading_masses();
        let mut optional = Vec::new();
        let mut prices = vec![0.0; count];
        // The table is written in the values of optional parameters, and in the changes of the others.
        let mut values = vec![0.0; count];
        for (j, &part) in built.parts.iter().enumerate() {
            if let Part::Coefficient(k) = part
                && !masses.contains(&j)
                && normal.matrix[(j, j)] > 0.0
            {
                optional.push(j);
                prices[j] = price(k);
                values[j] = theta[j];
            }
        }

        let mut entries = Mat::zeros(count + 1, count + 1);
        for j in 0..count {
            let column = &mut entries.col_as_slice_mut(j)[..count];
            column.copy_from_slice(normal.matrix.col_as_slice(j));
            column[j] += RIDGE * column[j] + VAGUE;
            if masses.contains(&j) {
                column[j] += MASS_STIFFNESS / theta[j].powi(2);
            }
            let b =
                column.iter().zip(&values).map(|(a, x)| a * x).sum::<f64>() - normal.gradient[j];
            entries[(count, j)] = b;
            entries[(j, count)] = b;
        }
        let mut own = Table {
            entries,
            is_inside: vec![false; count],
        };
        for j in (0..count).filter(|&j| built.is_free[j]) {
            own.sweep(j);
        }
        own.entries[(count, count)] = 0.0;
        Self {
            built,
            budget,
            own,
            optional,
            prices,
        }
    }

    /// χ² and the prices of all that is inside, with each price times `rate`.
    pub(super) fn score(&self, table: &Table, rate: f64) -> f64 {
        table.cost() + rate * self.side(table, true).map(|j| self.prices[j]).sum::<f64>()
    }

    /// The parameters that `table` stands for.
    pub(super) fn parameters(&self, table: &Table) -> Vec<f64> {
        let mut parameters = self.built.model.parameters().to_vec();
        for &j in &self.optional {
            parameters[j] = 0.0;
        }
        for (j, x) in parameters.iter_mut().enumerate() {
            if table.is_inside[j] {
                *x += table.entries[(j, table.border())];
            }
        }
        for (j, x) in parameters.iter_mut().enumerate() {
            let [least, most] = self.built.model.bounds(j);
            *x = x.clamp(least, most);
        }
        parameters
    }

    fn side(&self, table: &Table, is_inside: bool) -> impl Iterator<Item = usize> {
        self.optional
            .iter()
            .copied()
            .filter(move |&j| table.is_inside[j] == is_inside)
    }

    /// The parameters outside that can come in, the most rewarding first. Friction must not push.
    fn newcomers(&self, table: &Table, rate: f64) -> Vec<usize> {
        let pushes = |j: usize| {
            self.built.model.bounds(j)[0] == 0.0 && table.entries[(j, table.border())] <= 0.0
        };
        let mut newcomers: Vec<usize> = self
            .side(table, false)
            .filter(|&j| table.rise(j) < 0.0 && !pushes(j))
            .collect();
        let change = |j: usize| table.rise(j) + rate * self.prices[j];
        newcomers.sort_by(|&a, &b| change(a).total_cmp(&change(b)));
        newcomers
    }

    /// The parameter inside whose loss pays best, if that of any but `kept` does.
    fn idlest(&self, table: &Table, rate: f64, kept: Option<usize>) -> Option<usize> {
        let change = |j: usize| table.rise(j) - rate * self.prices[j];
        let idle = self
            .side(table, true)
            .filter(|&j| Some(j) != kept && change(j) < 0.0);
        idle.min_by(|&a, &b| change(a).total_cmp(&change(b)))
    }

    /// What `table` costs in the data's χ² alone, without the stiffness of masses that remain.
    pub(super) fn misfit(&self, table: &Table) -> f64 {
        let model = &self.built.model;
        let mut misfit = table.cost();
        for j in model.leading_masses() {
            let share = table.entries[(j, table.border())] / model.parameters()[j];
            if table.is_inside[j] && 1.0 + share > REMAINING_MASS {
                misfit -= MASS_STIFFNESS * share * share;
            }
        }
        misfit
    }

    /// The law without its `most` idlest parts, or as many as are idle. `None` if none is.
    pub(super) fn pruned(&self, rate: f64, most: usize) -> Option<Table> {
        let mut table = self.own.clone();
        for _ in 0..most {
            let Some(j) = self.idlest(&table, rate, None) else {
                break;
            };
            table.sweep(j);
        }
        (table.is_inside != self.own.is_inside).then_some(table)
    }

    /// `table` with `k` brought in, and without the parts that this makes idle.
    fn exchanged(&self, table: &Table, k: usize, rate: f64) -> Table {
        let mut table = table.swept(k);
        let mut sweeps = 1.0;
        while !self.budget.is_over()
            && let Some(j) = self.idlest(&table, rate, Some(k))
        {
            table.sweep(j);
            sweeps += 1.0;
        }
        self.budget
            .spend(sweeps * SWEEPING * (table.border() as f64).powi(2));
        table
    }

    /// The laws that `most` of the most rewarding newcomers lead to, one by one.
    pub(super) fn exchanges(&self, rate: f64, most: usize) -> Vec<Table> {
        let newcomers = self.newcomers(&self.own, rate);
        newcomers
            .into_iter()
            .take(most)
            .take_while(|_| !self.budget.is_over())
            .map(|k| self.exchanged(&self.own, k, rate))
            .collect()
    }

    /// For each part of the law, the law with the best other part in its place.
    pub(super) fn replacements(&self, rate: f64) -> Vec<Table> {
        let mut tables = Vec::new();
        for j in self
            .side(&self.own, true)
            .take_while(|_| !self.budget.is_over())
        {
            let without = self.own.swept(j);
            let newcomer = self.newcomers(&without, rate).into_iter().find(|&k| k != j);
            tables.extend(newcomer.map(|k| self.exchanged(&without, k, rate)));
        }
        tables
    }

    /// The best law on the way on which the most rewarding newcomer is brought in `steps` times. Some
    /// terms pay only together.
    pub(super) fn grown(&self, rate: f64, steps: usize) -> Option<Table> {
        let mut path = vec![self.own.clone()];
        for n in (0..steps).take_while(|_| !self.budget.is_over()) {
            let Some(&k) = self.newcomers(&path[n], rate).first() else {
                break;
            };
            path.push(self.exchanged(&path[n], k, rate));
        }
        path.into_iter()
            .skip(1)
            .min_by(|a, b| self.score(a, rate).total_cmp(&self.score(b, rate)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sweeps_give_the_least_squares_fits_of_subsets() {
        // The columns 1, x and y at the points (0, 1), (1, 3), (2, 4) and (3, 8).
        let gram = [[4.0, 6.0, 16.0], [6.0, 14.0, 35.0], [16.0, 35.0, 90.0]];
        let empty = Table {
            entries: Mat::from_fn(3, 3, |i, j| gram[i][j]),
            is_inside: vec![false; 2],
        };
        let line = empty.swept(0).swept(1);
        let found = [
            line.entries[(0, 2)],
            line.entries[(1, 2)],
            line.cost(),
            line.rise(1),
            line.swept(0).cost(),
        ];
        for (found, expected) in found.iter().zip([0.7, 2.2, 1.8, 24.2, 2.5]) {
            assert!((found - expected).abs() < 1e-12, "{found} for {expected}");
        }
    }
}
