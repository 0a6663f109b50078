//! Finds where a hand lets go at the start of a run.
//!
//! Free motion cannot gain energy. A run that begins with far less than it has a moment later, and gets
//! there without a swing, was pulled aside or struck. One that lingers far out, where it later turns at
//! once, was held.

use std::f64::consts::TAU;

use hamfit_core::{Coordinates, short_way};

use crate::{Rows, Series};

/// The most time scales that a pull may take, and those after it with which it is compared: 1.5 periods.
pub(crate) const LONGEST_PULL: f64 = 40.0;
const FREE_SPAN: f64 = 9.5;
/// The states that are looked at in each time scale.
const STATES_PER_SCALE: f64 = 8.0;
/// A pull starts with less than this share of the least energy of the free motion after it.
const WEAK_START: f64 = 0.4;
/// The body falls freely once its speed's square is this share of its largest.
const FALLING: f64 = 0.5;
/// It is let go within this share of its furthest, or of its greatest energy if it is struck.
pub(crate) const NEARLY: f64 = 0.85;
/// On the way there it turns back by less than this share. A swing that builds up does by more.
const TURNING_BACK: f64 = 0.15;

/// A swing stays that near its furthest for less than one time scale. A hold lasts this many.
const HELD: f64 = 2.5;

/// An angle is near the top beyond this share of a turn.
pub(crate) const UPRIGHT: f64 = 1.0 / 3.0;
/// When it is let go, the body has at least this share of its later energy. A swing that builds up has less.
const FULL_START: f64 = 0.75;

/// The two halves of a stand-in for the energy: square distances from the middle of the motion, in spreads.
struct Level {
    row: usize,
    /// The positions, in spreads.
    place: Vec<f64>,
    /// Whether some angle is near the top, where free motion lingers too.
    is_upright: bool,
    potential: f64,
    kinetic: f64,
}

impl Level {
    fn energy(&self) -> f64 {
        self.potential + self.kinetic
    }
}

fn levels(series: &Series, rows: &Rows, coordinates: &Coordinates, time_scale: f64) -> Vec<Level> {
    let interval = series.interval(std::slice::from_ref(rows));
    let stride = ((time_scale / STATES_PER_SCALE / interval) as usize).max(1);
    let is_early =
        |&n: &usize| series.span(&(rows.start..n + 1)) < (LONGEST_PULL + FREE_SPAN) * time_scale;
    let early = rows.clone().step_by(stride).take_while(is_early);
    let states: Vec<(usize, Vec<f64>)> = early
        .filter_map(|n| Some((n, series.state(n, rows)?)))
        .collect();
    let count = states.len() as f64;
    let d = coordinates.d();
    let mut levels: Vec<Level> = states
        .iter()
        .map(|(row, _)| Level {
            row: *row,
            place: Vec::new(),
            is_upright: false,
            potential: 0.0,
            kinetic: 0.0,
        })
        .collect();
    for i in 0..2 * d {
        let mean =
            |part: &dyn Fn(f64) -> f64| states.iter().map(|(_, y)| part(y[i])).sum::<f64>() / count;
        let middle = match coordinates.turn(i).map(|turn| TAU / turn) {
            Some(radians) => {
                mean(&|x| (radians * x).sin()).atan2(mean(&|x| (radians * x).cos())) / radians
            }
            None => mean(&|x| x),
        };
        let offset = |y: &[f64]| short_way(y[i] - middle, coordinates.turn(i));
        let spread = (states.iter().map(|(_, y)| offset(y).powi(2)).sum::<f64>() / count).sqrt();
        for (level, (_, y)) in levels.iter_mut().zip(&states) {
            let size = offset(y) / spread;
            if i < d {
                level.is_upright |= coordinates
                    .turn(i)
                    .is_some_and(|turn| offset(y).abs() > UPRIGHT * turn);
                level.place.push(size);
                level.potential += size * size;
            } else {
                level.kinetic += size * size;
            }
        }
    }
    levels
}

fn largest(levels: &[Level], part: impl Fn(&Level) -> f64) -> f64 {
    levels.iter().map(part).fold(0.0, f64::max)
}

/// Whether the positions go from the first of `levels` to the last without a swing.
fn is_one_go(levels: &[Level]) -> bool {
    let first = &levels[0].place;
    let distance = |level: &Level| {
        level
            .place
            .iter()
            .zip(first)
            .map(|(a, b)| (a - b).powi(2))
            .sum::<f64>()
            .sqrt()
    };
    let most = largest(levels, distance).max(1.0);
    let mut furthest: f64 = 0.0;
    levels.iter().all(|level| {
        furthest = furthest.max(distance(level));
        furthest - distance(level) < TURNING_BACK * most
    })
}

/// The first row of free motion in `rows`, if they begin with a pull or a blow.
pub(crate) fn release(
    series: &Series,
    rows: &Rows,
    coordinates: &Coordinates,
    time_scale: f64,
) -> Option<usize> {
    if series.span(rows) < FREE_SPAN * time_scale {
        return None;
    }
    let levels = levels(series, rows, coordinates, time_scale);
    let fastest = largest(&levels, |level| level.kinetic);
    let fall = levels
        .iter()
        .position(|level| level.kinetic > FALLING * fastest)?;
    let furthest = largest(&levels[..=fall], |level| level.potential);
    let let_go = levels[..=fall]
        .iter()
        .rposition(|level| level.potential >= NEARLY * furthest)?;

    let since = |level: &Level| series.time(level.row) - series.time(levels[let_go].row);
    let end = levels
        .iter()
        .position(|level| since(level) > FREE_SPAN * time_scale)?;
    let soon = levels.partition_point(|level| since(level) < time_scale);
    let strongest = largest(&levels[let_go..soon], Level::energy);
    let free = let_go
        + levels[let_go..soon]
            .iter()
            .position(|level| level.energy() >= NEARLY * strongest)?;

    let least = |levels: &[Level]| {
        levels
            .iter()
            .map(Level::energy)
            .fold(f64::INFINITY, f64::min)
    };
    let is_weak = least(&levels[..free]) < WEAK_START * least(&levels[free..end]);
    let later = levels[free..end].iter().map(Level::energy).sum::<f64>() / (end - free) as f64;
    let is_pulled =
        is_weak && levels[free].energy() > FULL_START * later && is_one_go(&levels[..=let_go]);

    let is_far = |level: &Level| level.potential >= NEARLY * NEARLY * furthest;
    let stays = |levels: &[Level]| {
        let stays = levels
            .chunk_by(|a, b| is_far(a) == is_far(b))
            .filter(|stay| is_far(&stay[0]));
        stays
            .map(|stay| since(&stay[stay.len() - 1]) - since(&stay[0]))
            .reduce(f64::max)
    };
    let hold = stays(&levels[..fall]).unwrap_or(0.0);
    let is_held = !levels[let_go].is_upright
        && hold > HELD * time_scale
        && stays(&levels[fall..end]).is_some_and(|later| hold > HELD * later);
    (is_pulled || is_held).then_some(levels[free].row)
}
