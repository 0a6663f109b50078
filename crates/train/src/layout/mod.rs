//! Finds in the data that H is a sum of pieces, each of a few coordinates or of their differences.
//!
//! Two coordinates are linked if ∂H by one depends on the other. H is then a sum over the largest sets in which all
//! are linked. Conserved momenta and angular momenta show that a piece depends only on differences or on a distance.
//!
//! That is a proposal, from rough derivatives. The fit adds a network of all coordinates if its residuals call for one.

mod dependence;
mod slopes;
mod symmetry;

use std::collections::BTreeSet;

use hamfit_model::{Coordinates, Piece, Scaling, Variable};
use hamfit_prepare::Recording;
use rayon::prelude::*;

use dependence::{Dependence, Functions, dependence, is_by_differences};
use slopes::Slopes;

/// A link that changes an entry of ∇H by less than this share cannot be told from the error of a secant.
const WEAKEST: f64 = 0.01;
/// A sum of squares is noise up to this many times what the noise is estimated to give.
const NOISE_MARGIN: f64 = 1.3;
/// The powers of a coordinate in the regressions, and those of a difference, which alone must follow a whole spring.
const POWERS: i32 = 3;
const POWERS_OF_DIFFERENCE: i32 = 7;
/// The windows for each coordinate, and in all.
const WINDOWS_EACH: usize = 250;
const WINDOWS: std::ops::RangeInclusive<usize> = 100..=2000;
/// A link explains at least this share of its sum of squares in the other entry too.
const MIRRORED: f64 = 0.01;
/// A piece needs this many neurons, and this many more for each variable, to bend as a spring does.
const LEAST_WIDTH: usize = 2;
const LEAST_WIDTH_EACH: usize = 3;

type Set = BTreeSet<usize>;

/// Adds to `found` the largest sets that hold `set` and some of `open`, and in which all are linked. None may hold
/// one of `closed`. That is the method of Bron and Kerbosch.
fn cliques(links: &[Set], set: Set, mut open: Set, mut closed: Set, found: &mut Vec<Set>) {
    if open.is_empty() && closed.is_empty() {
        found.push(set.clone());
    }
    while let Some(next) = open.pop_first() {
        cliques(
            links,
            &set | &Set::from([next]),
            &open & &links[next],
            &closed & &links[next],
            found,
        );
        closed.insert(next);
    }
}

/// For each coordinate, those that it is linked to. `None` if one has many.
fn links(
    coordinates: &Coordinates,
    scaling: &Scaling,
    slopes: &Slopes,
    functions: &[Functions],
) -> Option<Vec<Set>> {
    let seen = functions.len();
    let entries = (0..seen)
        .into_par_iter()
        .map(|i| dependence(functions, i, &slopes.gradients[i]));
    let entries: Vec<Dependence> = entries.collect::<Option<_>>()?;
    let mut links = vec![Set::new(); seen];
    for (i, entry) in entries.iter().enumerate() {
        for &(j, gain) in &entry.partners {
            // ∇²H is symmetric. If the other entry has no room for the link, j only stands in for what the regression lacks.
            let other = &entries[j];
            let room = other.unexplained
                + other
                    .partners
                    .iter()
                    .filter(|(k, _)| *k == i)
                    .map(|(_, gain)| gain)
                    .sum::<f64>();
            if coordinates.rates.is_some()
                || room * scaling.spread[j].powi(2) > MIRRORED * gain * scaling.spread[i].powi(2)
            {
                links[i].insert(j);
                links[j].insert(i);
            }
        }
    }
    Some(links)
}

/// Whether the force on position `i` depends on the coordinates that it is `linked` to only by its distance from each.
fn is_sprung(
    i: usize,
    linked: &Set,
    coordinates: &Coordinates,
    slopes: &Slopes,
    functions: &[Functions],
) -> bool {
    let of_difference = |&j: &usize| {
        let is_alike = i.max(j) < coordinates.d() && coordinates.turn(i) == coordinates.turn(j);
        let reference = symmetry::difference(i, j, slopes)
            .reference
            .filter(|_| is_alike)?;
        let gaps = symmetry::values(i, Some(j), slopes);
        let functions = match coordinates.turn(i) {
            Some(turn) => Functions::of_angle(&gaps, turn),
            None => Functions::of_plain(
                &gaps,
                reference.center,
                reference.spread,
                POWERS_OF_DIFFERENCE,
            ),
        };
        Some((j, functions))
    };
    let partners: Option<Vec<_>> = linked.iter().map(of_difference).collect();
    partners.is_some_and(|partners| {
        is_by_differences(
            functions,
            i,
            &slopes.gradients[i],
            slopes.variances[i],
            partners,
        )
    })
}

/// A piece for each of the first `count` coordinates, with `width` neurons in all or as many as they need.
pub fn single_pieces(count: usize, width: usize) -> Vec<Piece> {
    let mut pieces: Vec<Piece> = (0..count)
        .map(|i| piece_of(vec![Variable::plain(i)]))
        .collect();
    share_out(&mut pieces, width);
    pieces
}

fn piece_of(variables: Vec<Variable>) -> Piece {
    Piece {
        variables,
        length: None,
        width: 0,
    }
}

/// Shares at least `width` neurons among `pieces`. Each further variable takes far more of them.
fn share_out(pieces: &mut [Piece], width: usize) {
    let inputs = |piece: &Piece| {
        if piece.length.is_some() {
            1
        } else {
            piece.variables.len()
        }
    };
    let need = |piece: &Piece| inputs(piece).pow(3);
    for piece in pieces.iter_mut() {
        piece.width = LEAST_WIDTH + LEAST_WIDTH_EACH * inputs(piece);
    }
    let mut spare = width.saturating_sub(pieces.iter().map(|piece| piece.width).sum());
    let mut needs: usize = pieces.iter().map(need).sum();
    for piece in pieces {
        let share = spare * need(piece) / needs;
        piece.width += share;
        spare -= share;
        needs -= need(piece);
    }
}

/// The pieces of H, or of V with velocities, with `width` neurons in all or as many as they need. There are none
/// if the training data show no such structure.
pub fn find_pieces(
    recording: &Recording,
    coordinates: &Coordinates,
    scaling: &Scaling,
    width: usize,
) -> Vec<Piece> {
    let seen = coordinates.d() * if coordinates.rates.is_some() { 1 } else { 2 };
    let slopes = Slopes::new(recording, (WINDOWS_EACH * seen).min(*WINDOWS.end()));
    if slopes.len() < *WINDOWS.start() {
        return Vec::new();
    }
    let functions = |i: usize| match coordinates.turn(i) {
        Some(turn) => Functions::of_angle(&slopes.states[i], turn),
        None => Functions::of_plain(
            &slopes.states[i],
            scaling.center[i],
            scaling.spread[i],
            POWERS,
        ),
    };
    let functions: Vec<Functions> = (0..seen).map(functions).collect();
    let Some(mut links) = links(coordinates, scaling, &slopes, &functions) else {
        return Vec::new();
    };
    let shifts = symmetry::shifts(coordinates, &links, &slopes);

    // A spring is a piece of its own, and leaves no link.
    let sprung: Set = (0..seen)
        .filter(|&i| is_sprung(i, &links[i], coordinates, &slopes, &functions))
        .collect();
    let mut pieces = Vec::new();
    for &i in &sprung {
        for j in &links[i] & &sprung {
            pieces.push(piece_of(vec![symmetry::difference(j, i, &slopes)]));
            links[i].remove(&j);
            links[j].remove(&i);
        }
    }
    let mut sets = Vec::new();
    cliques(
        &links,
        Set::new(),
        (0..seen).collect(),
        Set::new(),
        &mut sets,
    );
    // What shifts freely has no energy by itself.
    sets.retain(|set| set.len() > 1 || !shifts.iter().any(|shift| set.is_subset(shift)));
    for set in &sets {
        let variables = symmetry::variables(set, &shifts, &slopes);
        pieces.push(Piece {
            length: symmetry::length(&variables, coordinates, &slopes),
            ..piece_of(variables)
        });
    }
    if pieces[0].variables.len() == seen && pieces[0].length.is_none() {
        return Vec::new();
    }
    share_out(&mut pieces, width);
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_triangle_with_a_tail_and_a_loner_makes_three_pieces_that_share_all_neurons() {
        let links = [&[1, 2][..], &[0, 2], &[0, 1, 3], &[2], &[]]
            .map(|links| links.iter().copied().collect());
        let mut sets = Vec::new();
        cliques(&links, Set::new(), (0..5).collect(), Set::new(), &mut sets);
        assert_eq!(
            sets,
            [Set::from([0, 1, 2]), Set::from([2, 3]), Set::from([4])]
        );
        let widths = |width: usize| -> Vec<usize> {
            let piece = |set: &Set| piece_of(set.iter().copied().map(Variable::plain).collect());
            let mut pieces: Vec<Piece> = sets.iter().map(piece).collect();
            share_out(&mut pieces, width);
            pieces.iter().map(|piece| piece.width).collect()
        };
        assert_eq!(widths(96), [65, 24, 7]);
        assert_eq!(widths(3), [11, 8, 5]);
    }
}
