//! Whether the motion dies down.

use hamfit_solve::Regression;

use crate::angles::{MOST_POSITIONS, forces};
use crate::grid::Piece;
use crate::motion::Motion;
use crate::statistics::{deviation, explain, mean, product, root_mean_square};

/// Friction must show by this much in −2 ln of the odds: four standard deviations.
const DECISIVE: f64 = 16.0;
/// It must take this share of the force. Less is within the error of the differences.
const LEAST_FORCE: f64 = 1e-3;
/// A run is cut into this many parts, each of at least this many swings from side to side.
const PARTS: usize = 6;
const SWINGS_IN_A_PART: usize = 2;
/// From part to part, the mean square speed of a run that dies down falls by this share. That is a trend if
/// it leaves no more than this share of their scatter, which chance does once in thirty.
const FADING: f64 = 0.015;
const TREND: f64 = 0.7;

/// Whether some position has a force against its velocity.
fn has_friction(motion: &Motion<'_>, rates: &[f64], inputs: &[usize]) -> bool {
    let opposes = |i: usize| {
        let target = motion.smooth(&motion.a[i]);
        let mut columns = forces(motion, i, rates);
        columns.extend(
            inputs
                .iter()
                .flat_map(|&j| crate::angles::pushes(motion, j)),
        );
        let with = explain(&target, &columns)?;
        let velocity = columns.remove(i);
        let without = explain(&target, &columns)?;
        let share = -with.factors[i] * root_mean_square(&velocity) / root_mean_square(&target);
        Some(
            share > LEAST_FORCE
                && motion.evidence(without.residual / with.residual, with.rows) > DECISIVE,
        )
    };
    motion.count() <= MOST_POSITIONS && (0..motion.count()).any(|i| opposes(i) == Some(true))
}

/// Whether the speeds fall through `piece`.
fn fades(motion: &Motion<'_>, piece: &Piece) -> bool {
    let mut parts = [0.0; PARTS];
    for v in &motion.v {
        let v = &v[piece.rows.clone()];
        let swings = v.array_windows().filter(|[a, b]| a * b < 0.0).count();
        if swings < PARTS * SWINGS_IN_A_PART {
            return false;
        }
        let squares = product(v, v);
        for (sum, part) in parts
            .iter_mut()
            .zip(squares.chunks(v.len().div_ceil(PARTS)))
        {
            *sum += mean(part) / mean(&squares);
        }
    }
    let line = Regression::new(
        &[vec![1.0; PARTS], (0..PARTS).map(|k| k as f64).collect()],
        &parts,
    );
    -line.coefficients[1] > FADING * mean(&parts)
        && root_mean_square(&line.residuals) < TREND * deviation(&parts)
}

/// The evidence of decay, if there is some. `rates` are the radians in a unit of each position.
pub(crate) fn evidence(
    motion: &Motion<'_>,
    rates: &[f64],
    inputs: &[usize],
) -> Option<&'static str> {
    let pieces = &motion.grid.pieces;
    let fading: usize = pieces
        .iter()
        .filter(|piece| fades(motion, piece))
        .map(|piece| piece.rows.len())
        .sum();
    if inputs.is_empty() && 3 * fading > motion.grid.len() {
        return Some("the swings get smaller");
    }
    has_friction(motion, rates, inputs).then_some("a force acts against the velocity")
}
