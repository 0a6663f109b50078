//! Whether the force on a position repeats with each turn of it.
//!
//! The accelerations are regressed on sines and cosines of the positions. For an angle that fits best with
//! the true turn. A spring fits the better the longer the supposed turn is.

use std::f64::consts::{PI, TAU};

use crate::motion::Motion;
use crate::statistics::{deviation, explain, map, product};

/// The most positions for which this is tried, and the most for which every joint may be measured from the last.
pub(crate) const MOST_POSITIONS: usize = 8;
const FEW: usize = 2;
/// The true turn is set against one that is this many times longer, and one as many times shorter.
const OTHER_TURN: f64 = 1.35;
/// It must win by this much in −2 ln of the odds: five standard deviations.
const DECISIVE: f64 = 25.0;
/// And by this ratio of residuals, since those of real rigs are not independent.
const CLEAR: f64 = 1.02;
/// A position that is no angle enters by a wave of which it covers this many radians: almost a parabola.
const FLAT: f64 = 0.2;

/// What the forces say about one position.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Periodicity {
    /// They repeat with this turn.
    Turn(f64),
    /// They clearly do not repeat with the likeliest turn.
    None,
    Unknown,
}

/// The columns for the acceleration of position `i`, if position j turns by `rates[j]` radians for each unit.
pub(crate) fn forces(motion: &Motion<'_>, i: usize, rates: &[f64]) -> Vec<Vec<f64>> {
    let d = motion.count();
    let phase = |j: usize| map(&motion.q[j], |x| rates[j] * x);
    let joined = |j: usize, sign: f64| {
        phase(i)
            .iter()
            .zip(phase(j))
            .map(|(a, b)| a + sign * b)
            .collect::<Vec<_>>()
    };
    let waves = |phase: &[f64]| [f64::sin, f64::cos].map(|wave| map(phase, wave));
    let mut columns: Vec<Vec<f64>> = motion.v.iter().map(|v| motion.force(v)).collect();
    for j in 0..d {
        columns.extend(waves(&phase(j)).map(|wave| motion.force(&wave)));
    }
    for j in (0..d).filter(|&j| j != i) {
        columns.push(motion.smooth(&motion.a[j]));
        let mut links = vec![joined(j, -1.0)];
        let mut squares = vec![product(&motion.v[j], &motion.v[j])];
        if d <= FEW {
            columns.extend(waves(&joined(j, 1.0)).map(|wave| motion.force(&wave)));
            links.extend([phase(i), phase(j)]);
            squares.extend([
                product(&motion.v[i], &motion.v[j]),
                product(&motion.v[i], &motion.v[i]),
            ]);
        }
        for wave in links.iter().flat_map(|link| waves(link)) {
            columns.push(motion.smooth(&product(&wave, &motion.a[j])));
            columns.extend(
                squares
                    .iter()
                    .map(|square| motion.force(&product(&wave, square))),
            );
        }
    }
    columns
}

/// The radians for each unit of each position, given the `turns` of those that are angles.
pub(crate) fn rates(motion: &Motion<'_>, turns: &[Option<f64>]) -> Vec<f64> {
    let rate =
        |(x, turn): (&Vec<f64>, &Option<f64>)| turn.map_or(FLAT / deviation(x), |turn| TAU / turn);
    motion.q.iter().zip(turns).map(rate).collect()
}

/// An input before, at and after each row, since it may be held or smooth between them.
pub(crate) fn pushes(motion: &Motion<'_>, input: usize) -> [Vec<f64>; 3] {
    let u = &motion.grid.columns[input];
    [0, 1, 2].map(|place| motion.smooth(&motion.grid.local(1, 1, |n, _| u[n + place - 1])))
}

/// The test of position `i` for `turn`, with the others as in `turns`.
fn test(
    motion: &Motion<'_>,
    i: usize,
    turn: f64,
    turns: &[Option<f64>],
    inputs: &[usize],
) -> Option<Periodicity> {
    let mut rates = rates(motion, turns);
    let target = motion.smooth(&motion.a[i]);
    let mut fit = |factor: f64| {
        rates[i] = factor * TAU / turn;
        let mut columns = forces(motion, i, &rates);
        columns.extend(inputs.iter().flat_map(|&j| pushes(motion, j)));
        explain(&target, &columns)
    };
    let own = fit(1.0)?;
    let longer = fit(OTHER_TURN.recip())?.residual / own.residual;
    let shorter = fit(OTHER_TURN)?.residual / own.residual;
    let flat = fit(FLAT / deviation(&motion.q[i]) * turn / TAU)?.residual / own.residual;
    let wins = |ratio: f64| ratio > CLEAR && motion.evidence(ratio, own.rows) > DECISIVE;
    Some(if wins(longer) && wins(shorter) && flat > 1.0 {
        Periodicity::Turn(turn)
    } else if (wins(longer.recip()) && wins(shorter / longer) && longer * OTHER_TURN < 1.0)
        || (wins(flat.recip()) && flat * OTHER_TURN.powi(2) < 1.0)
    {
        Periodicity::None
    } else {
        Periodicity::Unknown
    })
}

/// The periodicity of each position. Those with a turn in `known` are angles already. For those with one in `named`,
/// no other is tried.
pub(crate) fn periodicities(
    motion: &Motion<'_>,
    known: &[Option<f64>],
    named: &[Option<f64>],
    inputs: &[usize],
) -> Vec<Periodicity> {
    let d = motion.count();
    let mut found: Vec<Periodicity> = known
        .iter()
        .map(|turn| turn.map_or(Periodicity::Unknown, Periodicity::Turn))
        .collect();
    if d > MOST_POSITIONS {
        return found;
    }
    // A position that spreads over less than half a turn in radians cannot show a turn in degrees.
    let likely = |i: usize| {
        if let Some(turn) = named[i] {
            [turn; 2]
        } else if deviation(&motion.q[i]) > 2.0 * PI {
            [360.0, TAU]
        } else {
            [TAU, TAU]
        }
    };
    for unit in 0..2 {
        if unit > 0 && (0..d).all(|i| likely(i)[0] == likely(i)[1]) {
            break;
        }
        let supposed = |i: usize| match found[i] {
            Periodicity::Turn(turn) => turn,
            _ => likely(i)[unit],
        };
        let turns: Vec<Option<f64>> = (0..d).map(|i| Some(supposed(i))).collect();
        for i in 0..d {
            if !matches!(found[i], Periodicity::Turn(_)) {
                // Beside an angle, the others may be lengths.
                let mut alone = known.to_vec();
                alone[i] = turns[i];
                let together = test(motion, i, likely(i)[unit], &turns, inputs);
                let apart = || {
                    test(motion, i, likely(i)[unit], &alone, inputs)
                        .filter(|found| matches!(found, Periodicity::Turn(_)))
                };
                let is_angle = matches!(together, Some(Periodicity::Turn(_)));
                let outcome = if is_angle || d == 1 {
                    together
                } else {
                    apart().or(together)
                }
                .unwrap_or(Periodicity::Unknown);
                // That it has no turn in radians says nothing of one in degrees.
                if unit == 0 || matches!(outcome, Periodicity::Turn(_)) {
                    found[i] = outcome;
                }
            }
        }
    }
    found
}
