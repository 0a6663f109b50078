//! Whether the atoms of a dump without ids keep their order. LAMMPS sorts them anew as they move.

use hamfit_core::{Vector, dot};

use super::Frame;

pub(super) const SHUFFLED: &str = "the dump lacks `id`, and its atoms are not in the order of the frame before; add `id` to the dump command";
/// An atom is taken for another if it is this many times nearer to where that one was than to where it was itself.
const NEARER: f64 = 4.0;

/// Whether atoms of `frame` have changed lines since they stood at the places `before`. That takes two or more, and
/// they are those that seem to have moved most.
pub(super) fn is_shuffled(before: &[Vector], frame: &Frame) -> bool {
    let images = frame
        .cell
        .filter(|cell| cell.is_sound())
        .map(|cell| cell.images());
    let distance = |k: usize, earlier: usize| {
        let step = [0, 1, 2].map(|axis| frame.atoms[k].x[axis] - before[earlier][axis]);
        let step = images.as_ref().map_or(step, |images| images.nearest(step));
        dot(step, step).sqrt()
    };
    let count = frame.atoms.len();
    let mut moves: Vec<(f64, usize)> = (0..count).map(|k| (distance(k, k), k)).collect();
    moves.sort_by(|a, b| b.0.total_cmp(&a.0));
    let is_another =
        |&(moved, k): &(f64, usize)| (0..count).any(|other| NEARER * distance(k, other) < moved);
    moves
        .get(..2)
        .is_some_and(|farthest| farthest.iter().all(is_another))
}
