//! Positions whose forces cancel can be shifted together, and a vector without a torque can be turned.

use hamfit_model::{Coordinates, LogScale, Reference, Variable};

use super::slopes::Slopes;
use super::{NOISE_MARGIN, Set, WEAKEST};

fn mean_square(values: &[f64]) -> f64 {
    values.iter().map(|x| x * x).sum::<f64>() / values.len() as f64
}

/// Whether terms whose mean square is `each` cancel, if they leave `left` of which `noise` is expected.
fn cancel(left: f64, each: f64, noise: f64) -> bool {
    left < WEAKEST * WEAKEST * each + NOISE_MARGIN * noise && left < each
}

/// The positions, among them `first` and else some of `free`, whose forces cancel.
fn shifted_with(first: usize, free: &Set, links: &[Set], slopes: &Slopes) -> Option<Set> {
    let mut set = Set::from([first]);
    let mut sum = slopes.gradients[first].clone();
    loop {
        let with = |j: usize| -> Vec<f64> {
            sum.iter()
                .zip(&slopes.gradients[j])
                .map(|(a, b)| a + b)
                .collect()
        };
        let linked: Set = set.iter().flat_map(|&i| &links[i] & free).collect();
        let sizes = linked.difference(&set).map(|&j| (mean_square(&with(j)), j));
        let (left, next) = sizes.min_by(|(a, _), (b, _)| a.total_cmp(b))?;
        sum = with(next);
        set.insert(next);
        let weakest = set
            .iter()
            .map(|&i| mean_square(&slopes.gradients[i]))
            .fold(f64::MAX, f64::min);
        if cancel(
            left,
            weakest,
            set.iter().map(|&i| slopes.variances[i]).sum(),
        ) {
            return Some(set);
        }
    }
}

/// The sets of positions that can be shifted together. Only momenta show them, since velocities lack the masses.
pub(super) fn shifts(coordinates: &Coordinates, links: &[Set], slopes: &Slopes) -> Vec<Set> {
    let is_free = |i: &usize| coordinates.rates.is_none() && coordinates.turn(*i).is_none();
    let mut free: Set = (0..coordinates.d()).filter(is_free).collect();
    let mut shifts = Vec::new();
    while let Some(first) = free.pop_first() {
        if let Some(set) = shifted_with(first, &free, links, slopes) {
            free = &free - &set;
            shifts.push(set);
        }
    }
    shifts
}

/// Coordinate `i` in each window, measured from `origin` if there is one.
pub(super) fn values(i: usize, origin: Option<usize>, slopes: &Slopes) -> Vec<f64> {
    (0..slopes.len())
        .map(|n| slopes.states[i][n] - origin.map_or(0.0, |j| slopes.states[j][n]))
        .collect()
}

/// Coordinate `i` less `origin`.
pub(super) fn difference(i: usize, origin: usize, slopes: &Slopes) -> Variable {
    let gaps = values(i, Some(origin), slopes);
    let center = gaps.iter().sum::<f64>() / gaps.len() as f64;
    let spread = mean_square(&gaps.iter().map(|gap| gap - center).collect::<Vec<_>>()).sqrt();
    let reference = Reference {
        coordinate: origin,
        center,
        spread,
    };
    Variable {
        coordinate: i,
        reference: spread.is_normal().then_some(reference),
    }
}

/// The variables of a piece of `coordinates`. Of those that shift together, the first is the origin of the others.
pub(super) fn variables(coordinates: &Set, shifts: &[Set], slopes: &Slopes) -> Vec<Variable> {
    let mut variables = Vec::new();
    for &i in coordinates {
        let together = shifts
            .iter()
            .find(|set| set.contains(&i))
            .map(|set| set & coordinates);
        match together
            .filter(|set| set.len() > 1)
            .and_then(|set| set.first().copied())
        {
            None => variables.push(Variable::plain(i)),
            Some(origin) if origin == i => {}
            Some(origin) => variables.push(difference(i, origin, slopes)),
        }
    }
    variables
}

/// How to see the length of the vector u of `variables`, if ∇H is along it: uᵢ gⱼ = uⱼ gᵢ.
pub(super) fn length(
    variables: &[Variable],
    coordinates: &Coordinates,
    slopes: &Slopes,
) -> Option<LogScale> {
    let vector: Vec<Vec<f64>> = variables
        .iter()
        .map(|variable| {
            values(
                variable.coordinate,
                variable.reference.map(|reference| reference.coordinate),
                slopes,
            )
        })
        .collect();
    let moment = |i: usize, j: usize| -> Vec<f64> {
        vector[i]
            .iter()
            .zip(&slopes.gradients[variables[j].coordinate])
            .map(|(u, g)| u * g)
            .collect()
    };
    let noise =
        |i: usize, j: usize| mean_square(&vector[i]) * slopes.variances[variables[j].coordinate];
    let has_no_torque = |j: usize| {
        let torque: Vec<f64> = moment(0, j)
            .iter()
            .zip(moment(j, 0))
            .map(|(a, b)| a - b)
            .collect();
        cancel(
            mean_square(&torque),
            mean_square(&moment(0, j)),
            noise(0, j) + noise(j, 0),
        )
    };
    let has_angle = variables
        .iter()
        .any(|variable| coordinates.turn(variable.coordinate).is_some());
    (variables.len() > 1 && !has_angle && (1..variables.len()).all(has_no_torque)).then(|| {
        let squares = (0..slopes.len())
            .map(|n| vector.iter().map(|u| u[n] * u[n]).sum())
            .collect();
        LogScale::new(squares, mean_square(&vector[0]).sqrt())
    })
}
