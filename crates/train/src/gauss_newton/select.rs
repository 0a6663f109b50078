//! Chooses the terms of a formula, on the quadratic model of the cost over the whole dictionary.

use faer::Mat;
use hamfit_model::{Model, Role};

use super::estimate::Estimate;
use crate::shooting::Normal;

/// Keeps the sweeps stable when terms are redundant on the data, relative to each term's curvature.
const RIDGE: f64 = 1e-13;

/// The cost as a function of the parameters themselves, θᵀAθ − 2bᵀθ, as the bordered matrix (A, b).
/// Sweeping a parameter in eliminates it; then the border holds its best value.
#[derive(Clone)]
struct Table {
    entries: Mat<f64>,
    inside: Vec<bool>,
}

impl Table {
    fn border(&self) -> usize {
        self.inside.len()
    }

    fn sweep(&mut self, k: usize) {
        let column = self.entries.col_as_slice(k).to_vec();
        let pivot = column[k];
        let sign = if self.inside[k] { -1.0 } else { 1.0 };
        for j in 0..column.len() {
            let factor = column[j] / pivot;
            let entries = self.entries.col_as_slice_mut(j);
            if j == k {
                for (entry, c) in entries.iter_mut().zip(&column) {
                    *entry = sign * c / pivot;
                }
                entries[k] = -1.0 / pivot;
            } else {
                for (entry, c) in entries.iter_mut().zip(&column) {
                    *entry -= factor * c;
                }
                entries[k] = sign * factor;
            }
        }
        self.inside[k] = !self.inside[k];
    }

    /// How much the cost rises if `k` changes sides.
    fn rise(&self, k: usize) -> f64 {
        let pivot = self.entries[(k, k)];
        let sound = if self.inside[k] {
            pivot < 0.0
        } else {
            pivot > 0.0
        };
        if sound {
            -self.entries[(k, self.border())].powi(2) / pivot
        } else {
            0.0
        }
    }

    fn cost(&self) -> f64 {
        self.entries[(self.border(), self.border())]
    }
}

struct Selection {
    empty: Table,
    /// The parameters that may come and go.
    optional: Vec<usize>,
    /// What a term must gain to stay.
    price: f64,
}

impl Selection {
    /// A fresh table, free of the rounding errors of earlier sweeps.
    fn table(&self, inside: &[bool]) -> Table {
        let mut table = self.empty.clone();
        for k in (0..inside.len()).filter(|&k| inside[k]) {
            table.sweep(k);
        }
        table
    }

    fn size(&self, table: &Table) -> usize {
        self.optional.iter().filter(|&&k| table.inside[k]).count()
    }

    fn score(&self, table: &Table) -> f64 {
        table.cost() + self.price * self.size(table) as f64
    }

    /// The term inside that is least missed, or the one outside that gains most.
    fn best(&self, table: &Table, inside: bool, except: Option<usize>) -> Option<usize> {
        let side = self
            .optional
            .iter()
            .copied()
            .filter(|&k| table.inside[k] == inside && Some(k) != except);
        side.min_by(|&a, &b| table.rise(a).total_cmp(&table.rise(b)))
    }

    /// Drops terms that are not worth their price, while more than `keep` are left.
    fn prune(&self, table: &mut Table, keep: usize) {
        let mut fresh = self.size(table);
        while let Some(k) = self
            .best(table, true, None)
            .filter(|&k| table.rise(k) < self.price && self.size(table) > keep)
        {
            table.sweep(k);
            if 5 * self.size(table) < 4 * fresh {
                (*table, fresh) = (self.table(&table.inside), self.size(table));
            }
        }
    }

    /// Adds, drops and exchanges terms until no such move pays.
    fn improve(&self, mut table: Table) -> Table {
        for _ in 0..4 * self.optional.len() {
            self.prune(&mut table, 0);
            if let Some(k) = self
                .best(&table, false, None)
                .filter(|&k| -table.rise(k) > self.price)
            {
                table.sweep(k);
                continue;
            }
            // Bringing in a term that does not pay at once can let one or more others go.
            let exchange = |&k: &usize| {
                let mut other = table.clone();
                other.sweep(k);
                while let Some(j) = self
                    .best(&other, true, Some(k))
                    .filter(|&j| other.rise(j) < self.price - table.rise(k))
                {
                    other.sweep(j);
                }
                other
            };
            let outside = self
                .optional
                .iter()
                .filter(|&&k| !table.inside[k] && table.entries[(k, k)] > 0.0)
                .take(400);
            match outside
                .map(exchange)
                .min_by(|a, b| self.score(a).total_cmp(&self.score(b)))
            {
                Some(other) if self.score(&other) < self.score(&table) - 0.02 * self.price => {
                    table = self.table(&other.inside)
                }
                _ => break,
            }
        }
        self.table(&table.inside)
    }
}

/// What a term must lower χ² by.
///
/// Against white noise it is the extended Bayesian information criterion. Where the residuals are
/// smooth they are the model's own error, against which any term is significant; then a term must
/// also remove a fair share of them, and be more than a trace of the `signal`.
fn price(estimate: &Estimate, cost: f64, signal: f64, terms: usize) -> f64 {
    let smooth = (estimate.inflation - 1.0) / (estimate.inflation + 1.0);
    let statistical = estimate.inflation * (cost.max(3.0).ln() + 2.0 * (terms as f64).ln() + 2.0);
    statistical
        .max(smooth * 0.1 * cost)
        .max(smooth * (1e-9 * signal).min(10.0 * cost))
        .max(100.0 * RIDGE * signal)
}

/// The next set of terms, with their parameters. A large set is only halved, since the quadratic
/// model holds only near the current fit.
pub(super) fn choose(estimate: &Estimate, model: &Model, normal: &Normal) -> Estimate {
    let theta = &estimate.parameters;
    let count = estimate.parameters.len();
    let masses = model.leading_masses();
    let mut moving = vec![false; count];
    for j in estimate.free(model, normal).into_iter() {
        moving[j] = true;
    }
    let optional: Vec<usize> = (0..count)
        .filter(|j| model.roles()[*j] == Role::Term && !masses.contains(j))
        .collect();
    // The cost is written in the changes of fixed parameters, and in the values of optional ones.
    let origin: Vec<f64> = (0..count)
        .map(|j| {
            if optional.binary_search(&j).is_ok() {
                theta[j]
            } else {
                0.0
            }
        })
        .collect();
    let pulled: Vec<f64> = (0..count)
        .map(|j| {
            normal
                .matrix
                .col_as_slice(j)
                .iter()
                .zip(&origin)
                .map(|(a, x)| a * x)
                .sum()
        })
        .collect();
    let signal = (0..count)
        .map(|j| normal.matrix[(j, j)] * theta[j].powi(2))
        .fold(0.0, f64::max)
        .min(pulled.iter().zip(&origin).map(|(a, x)| a * x).sum());
    let price = price(estimate, normal.cost, signal, optional.len().max(1));

    let entry = |i: usize, j: usize| match (i.min(j), i.max(j)) {
        (low, _) if low == count => 0.0,
        (low, high) if high == count => pulled[low] - normal.gradient[low],
        // Parts of a system that hardly interact each have a scale of their own, which must not shrink to nothing.
        _ if i == j && masses.contains(&i) => {
            normal.matrix[(i, i)] + 100.0 * price / theta[i].powi(2)
        }
        _ if i == j => normal.matrix[(i, i)] * (1.0 + RIDGE) + 1e-12,
        _ => normal.matrix[(i, j)],
    };
    let empty = Table {
        entries: Mat::from_fn(count + 1, count + 1, entry),
        inside: vec![false; count],
    };
    let selection = Selection {
        empty,
        optional,
        price,
    };

    let mut table = selection.table(&moving);
    let size = selection.size(&table);
    let keep = if size > 16 && !masses.is_empty() {
        size / 2
    } else {
        0
    };
    selection.prune(&mut table, keep);
    if keep == 0 || selection.size(&table) > keep {
        for &k in selection.optional.iter() {
            moving[k] = false;
        }
        let backward = selection.improve(table);
        let forward = selection.improve(selection.table(&moving));
        table = if selection.score(&forward) < selection.score(&backward) - 0.02 * price {
            forward
        } else {
            backward
        };
    }

    let mut next = estimate.clone();
    for j in 0..count {
        let value = theta[j] - origin[j]
            + if table.inside[j] {
                table.entries[(j, count)]
            } else {
                0.0
            };
        next.parameters[j] = if model.roles()[j] == Role::Friction {
            value.max(0.0)
        } else {
            value
        };
        next.active[j] = table.inside[j] || selection.optional.binary_search(&j).is_err();
    }
    next
}
