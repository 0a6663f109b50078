//! The few columns that explain a target best, by trying every choice of them.

/// A column that others explain to this share of its length adds only rounding.
const DEPENDENT: f64 = 1e-11;

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `vector`, less its part along `axis`.
fn projected(vector: &[f64], axis: &[f64]) -> Vec<f64> {
    let along = dot(vector, axis) / dot(axis, axis);
    vector
        .iter()
        .zip(axis)
        .map(|(x, axis)| x - along * axis)
        .collect()
}

/// `columns` are the last ones of all, with those `chosen` taken out of them and of `target` by Gram–Schmidt.
fn extend(
    first: usize,
    columns: &[Vec<f64>],
    target: &[f64],
    chosen: &mut Vec<usize>,
    most: usize,
    visit: &mut dyn FnMut(&[usize], f64),
) {
    for (k, column) in columns
        .iter()
        .enumerate()
        .filter(|(_, column)| dot(column, column) > DEPENDENT.powi(2))
    {
        let left = projected(target, column);
        chosen.push(first + k);
        visit(chosen, dot(&left, &left));
        if chosen.len() < most {
            let later: Vec<Vec<f64>> = columns[k + 1..]
                .iter()
                .map(|later| projected(later, column))
                .collect();
            extend(first + k + 1, &later, &left, chosen, most, visit);
        }
        chosen.pop();
    }
}

/// Calls `visit` with each choice of up to `most` of `columns`, and the sum of squares that it leaves of `target`.
pub(super) fn each_subset(
    columns: &[Vec<f64>],
    target: &[f64],
    most: usize,
    mut visit: impl FnMut(&[usize], f64),
) {
    let unit = |column: &Vec<f64>| {
        let length = hamfit_solve::norm(column.iter().copied()).max(f64::MIN_POSITIVE);
        column.iter().map(|x| x / length).collect()
    };
    visit(&[], dot(target, target));
    extend(
        0,
        &columns.iter().map(unit).collect::<Vec<_>>(),
        target,
        &mut Vec::new(),
        most,
        &mut visit,
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_pair_need_not_hold_the_best_single_column() {
        let columns = [
            vec![1.0, 1.0, 0.3],
            vec![5.0, 0.0, 0.0],
            vec![0.0, 0.1, 0.0],
            vec![0.0; 3],
        ];
        let mut found = Vec::new();
        each_subset(&columns, &[1.0, 1.0, 0.0], 2, |subset, cost| {
            found.push((subset.to_vec(), cost))
        });
        found.sort_by(|a, b| a.1.total_cmp(&b.1));
        assert_eq!((found.len(), &found[0]), (7, &(vec![1, 2], 0.0)));
        assert_eq!(
            found
                .iter()
                .find(|(subset, _)| subset.len() == 1)
                .unwrap()
                .0,
            [0]
        );
    }
}
