//! Divides the columns that move into positions, inputs and by-products.
//!
//! Each column is accounted for in either role, so that the comparison is fair. As a position it is foretold by the
//! past of all columns, and its acceleration must follow from the state and the inputs. As an input it is foretold by
//! its own past alone, or at a price by that of all, as under feedback. Costs are in ln likelihood for each row.

use crate::angles::{MOST_POSITIONS, forces, pushes, rates};
use crate::dependence::Dependence;
use crate::grid::Grid;
use crate::header::is_called_drive;
use crate::motion::Motion;
use crate::prediction::{gain, gain_at_once, is_filtered};
use crate::statistics::{deviation, explain, map, mean, standard};

/// The prices of the roles. More regressors always gain a little, by averaging noise or following a curvature, and
/// a position must gain more than that. Feedback is rarer than a coupling.
const POSITION: f64 = 0.1;
const OPEN_LOOP: f64 = 0.05;
const FEEDBACK: f64 = 0.25;
/// What a hint is worth: a name, a swing that dies down by itself, the rates of other columns, or a value without noise.
const HINT: f64 = 0.3;
/// A role is open to doubt if the other costs less than this much more.
const DOUBT: f64 = 0.1;

/// A column matters to an acceleration if the residual is this many times larger without it, and by this much in
/// −2 ln of the odds.
const MATTERS: f64 = 1.15;
const DECISIVE: f64 = 50.0;
/// A column has no motion of its own if the rest leaves more than this share of its acceleration.
const LAWLESS: f64 = 0.8;

/// The most columns that are tried as a position beside another.
const PARTNERS: usize = 3;

/// A column swings by itself if its own state leaves less than this share of its acceleration.
const OWN_SWING: f64 = 0.4;
/// The mean fourth power of a tone or a sweep of unit variance is 3/2. Beats and decay raise it beyond this.
const ONE_AMPLITUDE: f64 = 1.6;
/// A tone is exact if its own past foretells it to this share, which no sensor allows.
const EXACT: f64 = 2e-4;
/// A command keeps the very same value for this many rows on end, a third of a swing, in more than this share of the
/// rows in which the rest moves. Yet it goes from side to side this often, which a drift does not.
const HELD_ROWS: usize = 8;
const HELD: f64 = 0.3;
const SWITCHES: usize = 4;

/// The columns to divide.
pub(crate) struct Question<'a> {
    pub(crate) dependence: Dependence<'a>,
    /// Those that swing, and those that do not.
    pub(crate) moving: &'a [usize],
    pub(crate) others: &'a [usize],
    /// Those of the others that may still be positions.
    pub(crate) slow: &'a [usize],
    /// Those whose velocity is in the file, as that of an input is not.
    pub(crate) with_rates: &'a [usize],
}

/// One answer. What is in neither list is a by-product.
#[derive(Debug, Clone)]
pub(crate) struct Division {
    pub(crate) positions: Vec<usize>,
    pub(crate) inputs: Vec<usize>,
    /// How it differs from the best answer.
    pub(crate) difference: String,
}

/// How well the acceleration of one position is explained.
#[derive(Clone, Copy)]
struct Equation {
    share: f64,
    /// −2 ln of the odds for it, against a residual that is e times larger.
    weight: f64,
}

impl Equation {
    /// That of `positions[i]`, under `inputs`.
    fn new(grid: &Grid, positions: &[usize], i: usize, inputs: &[usize]) -> Option<Self> {
        let motion = Motion::new(grid, positions, &[]);
        let mut columns = forces(&motion, i, &rates(&motion, &vec![None; positions.len()]));
        columns.push(motion.force(&map(&standard(&motion.q[i]), |x| x.powi(3))));
        columns.extend(inputs.iter().flat_map(|&input| pushes(&motion, input)));
        let fit = explain(&motion.smooth(&motion.a[i]), &columns)?;
        Some(Self {
            share: fit.share,
            weight: motion.evidence(std::f64::consts::E, fit.rows),
        })
    }

    fn is_better_than(self, other: Self, ratio: f64) -> bool {
        other.share > ratio * self.share && self.weight * (other.share / self.share).ln() > DECISIVE
    }
}

/// Whether column `j` swings about a frequency of its own, with an amplitude that changes: as a body does,
/// however noisy its sensor, and neither a tone nor a broad signal.
fn swings_freely(grid: &Grid, j: usize) -> bool {
    let kurtosis = mean(&map(&standard(&grid.columns[j]), |x| x.powi(4)));
    kurtosis > ONE_AMPLITUDE
        && Equation::new(grid, &[j], 0, &[]).is_some_and(|free| free.share < OWN_SWING)
}

fn without(columns: &[usize], j: usize) -> Vec<usize> {
    columns
        .iter()
        .copied()
        .filter(|&other| other != j)
        .collect()
}

/// Whether column `j` is a tone of one amplitude without noise: a signal that was generated, and not measured.
pub(crate) fn is_exact_tone(grid: &Grid, j: usize) -> bool {
    let x = &grid.columns[j];
    let neighbours = grid.local(1, 1, |n, _| x[n - 1] + x[n + 1]);
    let is_measured = |k: usize| grid.noise(k) > 10.0 * EXACT * deviation(&grid.columns[k]);
    mean(&map(&standard(x), |x| x.powi(4))) < ONE_AMPLITUDE
        && explain(x, &[neighbours]).is_some_and(|fit| fit.share < EXACT)
        && (0..grid.columns.len()).any(is_measured)
}

/// Whether column `j` is set and not measured: it is switched or held while another of `moving` moves, or is an exact tone.
pub(crate) fn is_command(grid: &Grid, j: usize, moving: &[usize]) -> bool {
    let x = &grid.columns[j];
    let own = grid.local(0, HELD_ROWS, |n, _| {
        x[n..=n + HELD_ROWS].iter().map(|y| (y - x[n]).abs()).sum()
    });
    let rests_beside = |&k: &usize| {
        let theirs = grid.changes(&grid.columns[k], 1);
        let usual = deviation(&theirs);
        let lively = || (0..grid.len()).filter(|&n| theirs[n].abs() > HELD * usual);
        lively().filter(|&n| own[n] == 0.0).count() as f64 > HELD * lively().count() as f64
    };
    (grid.swings(j) >= SWITCHES && without(moving, j).iter().any(rests_beside))
        || is_exact_tone(grid, j)
}

/// Whether the changes of column `j` from row to row go on in the same direction, as those of a motion do. Those of
/// noise turn back, with a correlation of −½, even where it rides on a drift.
fn is_smooth(grid: &Grid, j: usize) -> bool {
    let steps = grid.changes(&grid.columns[j], 1);
    mean(&grid.local(0, 2, |n, _| steps[n] * steps[n + 1])) > 0.0
}

/// Whether a column is the cause of others, if its past tells so much about them (`leads`), and theirs about it (`follows`).
fn is_cause(leads: f64, follows: f64) -> bool {
    leads > POSITION && follows < OPEN_LOOP
}

/// Whether column `j` drives what `sensors` measure: they answer to it, and it does not answer to them.
pub(crate) fn drives(grid: &Grid, j: usize, sensors: &[usize]) -> bool {
    let gains: Vec<f64> = sensors.iter().map(|&k| gain_at_once(grid, k, j)).collect();
    let leads = mean(&gains);
    is_cause(leads, gain(grid, j, &[], &[], sensors))
}

/// What is known of a column that might be a position.
struct Candidate {
    column: usize,
    /// What it costs more as an input than as a position.
    margin: f64,
    /// Whether it is a position even if it does not act on the rest: it swings, and is no mere echo of them.
    has_own_motion: bool,
}

impl Question<'_> {
    fn grid(&self) -> &Grid {
        self.dependence.grid
    }

    fn is_hinted_drive(&self, j: usize) -> bool {
        is_called_drive(self.dependence.channels, j)
            || (self.moving.contains(&j) && is_command(self.grid(), j, self.moving))
    }

    fn candidates(&self, all: &[usize]) -> Vec<Candidate> {
        let grid = self.grid();
        // Another column may push this one as an input does, or be coupled to it as a position is.
        let misfit = |&j: &usize| {
            let rest = without(all, j);
            let coupled = |&k: &usize| Equation::new(grid, &[j, k], 0, &without(&rest, k));
            let partners = rest
                .iter()
                .filter(|&&k| self.moving.contains(&k) && !self.is_hinted_drive(k));
            let equations =
                partners
                    .take(PARTNERS)
                    .map(coupled)
                    .chain([Equation::new(grid, &[j], 0, &rest)]);
            equations
                .flatten()
                .map(|own| own.share)
                .reduce(f64::min)
                .unwrap_or(0.0)
        };
        let acts_back = |j: usize| {
            self.moving
                .iter()
                .any(|&k| gain(grid, k, &without(self.moving, k), &[], &[j]) > OPEN_LOOP)
        };
        let has_only_drives = self
            .moving
            .iter()
            .all(|k| self.is_hinted_drive(*k) || misfit(k) > OWN_SWING);
        let is_candidate = |&&j: &&usize| {
            self.moving.contains(&j)
                || (self.slow.contains(&j) && (has_only_drives || acts_back(j)))
        };
        let columns: Vec<usize> = all.iter().filter(is_candidate).copied().collect();
        let misfits: Vec<f64> = columns.iter().map(misfit).collect();
        let unhinted = columns
            .iter()
            .zip(&misfits)
            .filter(|(j, _)| !self.is_hinted_drive(**j));
        let best = unhinted
            .map(|(_, misfit)| *misfit)
            .reduce(f64::min)
            .unwrap_or(0.0);
        let mut candidates = Vec::new();
        for (&j, misfit) in columns.iter().zip(misfits) {
            let gain = gain(grid, j, &[], &[], &without(all, j));
            let mut as_position = POSITION - gain + (misfit - best);
            let mut as_input = OPEN_LOOP.min(FEEDBACK - gain);
            if self.is_hinted_drive(j) {
                as_input = -gain - HINT;
            } else if swings_freely(grid, j) {
                as_position -= HINT;
            }
            if self.with_rates.contains(&j) {
                as_position = f64::NEG_INFINITY;
            } else if !self.with_rates.is_empty() {
                as_position += HINT;
            }
            tracing::debug!(
                "`{}` gains {gain:.3} from the rest, misfits by {misfit:.3}, and costs {as_position:.3} as a position and {as_input:.3} as an input",
                self.dependence.channels.names[j]
            );
            candidates.push(Candidate {
                column: j,
                margin: as_input - as_position,
                has_own_motion: self.moving.contains(&j)
                    && !self.is_hinted_drive(j)
                    && is_smooth(grid, j)
                    && misfit < if gain > POSITION { OWN_SWING } else { LAWLESS },
            });
        }
        candidates
    }

    /// Whether column `j` acts on `positions`, beside `inputs`. A by-product explains their accelerations too, but it
    /// follows them, and its past adds little to theirs.
    fn acts(&self, j: usize, positions: &[usize], inputs: &[usize]) -> bool {
        let grid = self.grid();
        let is_same_drive = |&k: &usize| is_filtered(grid, j, k) || is_filtered(grid, k, j);
        if inputs.iter().any(is_same_drive) {
            return false;
        }
        let is_hinted = self.is_hinted_drive(j);
        let explains = |i: usize| {
            let with = Equation::new(grid, positions, i, &[inputs, &[j]].concat())?;
            let ratio = if is_hinted || (self.moving.contains(&j) && !self.with_rates.is_empty()) {
                1.0
            } else {
                MATTERS
            };
            Some(with.is_better_than(Equation::new(grid, positions, i, inputs)?, ratio))
        };
        let foretells = |&q: &usize| gain(grid, q, &without(positions, q), inputs, &[j]);
        let leads = positions.iter().map(foretells).fold(0.0, f64::max);
        let follows = gain(grid, j, &[], &[], positions);
        let is_force = (0..positions.len()).any(|i| explains(i) == Some(true));
        tracing::debug!(
            "`{}` leads by {leads:.3} and follows by {follows:.3}; {is_force}",
            self.dependence.channels.names[j]
        );
        let is_steady_drive = inputs.is_empty() && self.dependence.is_out_of_phase(j, positions);
        if is_hinted && inputs.is_empty() {
            let is_switched = self.moving.contains(&j) && is_command(grid, j, self.moving);
            return is_force || leads > OPEN_LOOP || is_steady_drive || is_switched;
        }
        let least = if follows < OPEN_LOOP {
            OPEN_LOOP
        } else {
            POSITION
        };
        // A drift foretells a swing too, by telling how far it has died down.
        let is_lively_cause =
            self.moving.contains(&j) && is_smooth(grid, j) && is_cause(leads, follows);
        is_steady_drive || (is_force && leads > least) || is_lively_cause
    }

    /// The division with these `positions`. Inputs are taken one by one, so that a copy of one does not hide it.
    fn division(
        &self,
        mut positions: Vec<usize>,
        all: &[usize],
        candidates: &[Candidate],
    ) -> Division {
        let mut rest: Vec<usize> = all
            .iter()
            .copied()
            .filter(|j| !positions.contains(j))
            .collect();
        rest.sort_by_cached_key(|&j| !self.is_hinted_drive(j));
        let mut inputs = Vec::new();
        let mut apart = Vec::new();
        for j in rest {
            let is_own_motion = |own: &Candidate| own.column == j && own.has_own_motion;
            let may_drive = self.moving.contains(&j) || !self.with_rates.contains(&j);
            if may_drive && self.acts(j, &positions, &inputs) {
                inputs.push(j);
            } else if candidates.iter().any(is_own_motion) {
                apart.push(j);
            }
        }
        positions.extend(apart);
        positions.sort_unstable();
        inputs.sort_unstable();
        Division {
            positions,
            inputs,
            difference: String::new(),
        }
    }
}

/// The best division, and the next best if it is near. There is none if the columns are too many to compare.
pub(crate) fn divide(question: &Question<'_>) -> Vec<Division> {
    let changes = |j: &&usize| deviation(&question.grid().columns[**j]).is_normal();
    let all: Vec<usize> = question
        .moving
        .iter()
        .chain(question.others.iter().filter(changes))
        .copied()
        .collect();
    if all.len() < 2 || all.len() > 2 * MOST_POSITIONS {
        return Vec::new();
    }
    let mut candidates = question.candidates(&all);
    candidates.sort_by(|a, b| b.margin.total_cmp(&a.margin));
    let first = |count: usize| {
        candidates[..count]
            .iter()
            .map(|own| own.column)
            .collect::<Vec<_>>()
    };
    let count = candidates
        .iter()
        .filter(|own| own.margin > 0.0)
        .count()
        .max(1);
    if count > MOST_POSITIONS {
        return Vec::new();
    }
    let best = question.division(first(count), &all, &candidates);
    // The next best has one position more or one fewer, or another in place of the only one.
    let mut changes = Vec::new();
    if let Some(next) = candidates.get(count) {
        changes.push((-next.margin, first(count + 1)));
        if count == 1 {
            changes.push((candidates[0].margin - next.margin, vec![next.column]));
        }
    }
    if count > 1 {
        changes.push((candidates[count - 1].margin, first(count - 1)));
    }
    changes.retain(|(cost, _)| *cost < DOUBT);
    changes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut others = changes
        .into_iter()
        .map(|(_, positions)| question.division(positions, &all, &candidates));
    let other = others
        .find(|other| other.positions != best.positions)
        .map(|mut other| {
            let channels = question.dependence.channels;
            other.difference = format!("{} as the motion", channels.list(&other.positions));
            if !other.inputs.is_empty() {
                other.difference += &format!(", driven by {}", channels.list(&other.inputs));
            }
            other
        });
    std::iter::once(best).chain(other).collect()
}
