//! Guesses the role of each column, for `hamfit inspect`.

use crate::columns::split_unit;
use crate::{Columns, Table};

/// The most rows that are looked at.
const ROWS: usize = 4000;
/// The most columns that are compared with each other.
const COLUMNS: usize = 300;
/// The most columns that are tried as positions.
const POSITIONS: usize = 64;
/// A clock rises in at least this many steps out of ten. In the others a run starts.
const RISING_TENTHS: usize = 8;
/// The fewest rows in a run, on average, for a column that changes to be taken for its label.
const ROWS_IN_A_RUN: usize = 20;
/// The least correlation of a velocity with its position's rate. Noise lowers it from one.
const FOLLOWS: f64 = 0.95;

/// The columns of a position and of its velocity.
struct Pair {
    q: usize,
    v: usize,
}

fn correlation(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let [mut ab, mut aa, mut bb] = [0.0; 3];
    for (a, b) in pairs.filter(|(a, b)| a.is_finite() && b.is_finite()) {
        ab += a * b;
        aa += a * a;
        bb += b * b;
    }
    if aa * bb > 0.0 {
        ab / (aa.sqrt() * bb.sqrt())
    } else {
        0.0
    }
}

impl Table {
    /// The shortest way to name a column on the command line.
    fn handle(&self, column: usize) -> String {
        let bare = split_unit(&self.names[column]).0;
        let plain = bare.starts_with(char::is_alphabetic)
            && bare.chars().all(|c| c.is_alphanumeric() || c == '_');
        if self.has_header && plain && self.find(bare) == Ok(column) {
            bare.to_owned()
        } else {
            (column + 1).to_string()
        }
    }

    /// Whether the name or unit of the column `wanted` suggests an angle.
    pub fn looks_like_angle(&self, wanted: &str) -> bool {
        self.find(wanted).is_ok_and(|column| {
            let name = self.names[column].to_lowercase();
            ["rad", "deg", "°", "grad"].contains(&self.unit(column).as_str())
                || ["theta", "phi", "angle", "winkel", "θ", "φ"]
                    .iter()
                    .any(|stem| name.starts_with(stem))
        })
    }

    /// Columns that might suit a fit. Time is a column that rises, a velocity is one that follows
    /// the rate of change of another, and a run's label is one that changes when time jumps.
    pub fn guess_columns(&self) -> Columns {
        let rows = self.rows().min(ROWS);
        let width = self.names.len().min(COLUMNS);
        let steps = |j: usize| (1..rows).map(move |n| self.raw(n, j) - self.raw(n - 1, j));
        let named = |j: usize, names: &[&str]| {
            names.contains(&split_unit(&self.names[j]).0.to_lowercase().as_str())
        };
        let rises = |j: usize| {
            10 * steps(j).filter(|step| *step > 0.0).count() >= RISING_TENTHS * (rows - 1)
                && steps(j).any(|step| step > 0.0)
        };
        let counts = |j: usize| steps(j).all(|step| step == 1.0) && self.raw(0, j).abs() <= 1.0;
        let by_name =
            (0..width).find(|&j| named(j, &["t", "time", "zeit", "timestamp", "date", "datetime"]));
        let time = by_name.or_else(|| (0..width).filter(|&j| rises(j)).min_by_key(|&j| counts(j)));

        let changes = |j: usize| {
            (1..self.rows())
                .filter(|&n| self.raw(n, j).to_bits() != self.raw(n - 1, j).to_bits())
                .count()
        };
        let whole = |j: usize| {
            (0..rows).all(|n| {
                self.cell(n, j) != crate::table::Cell::Empty
                    && (self.raw(n, j).is_nan() || self.raw(n, j).fract() == 0.0)
            })
        };
        let labelled = (0..width).find(|&j| {
            named(
                j,
                &[
                    "trajectory",
                    "run",
                    "trial",
                    "body",
                    "id",
                    "series",
                    "particle",
                ],
            )
        });
        let trajectory = labelled.or_else(|| {
            (0..width).find(|&j| {
                Some(j) != time
                    && whole(j)
                    && (1..=self.rows() / ROWS_IN_A_RUN).contains(&changes(j))
            })
        });

        let moves = |j: usize| {
            steps(j).any(|step| step.abs() > 0.0)
                && 2 * (0..rows).filter(|&n| self.raw(n, j).is_finite()).count() > rows
        };
        let free: Vec<usize> = (0..width)
            .filter(|&j| Some(j) != time && Some(j) != trajectory && moves(j) && !rises(j))
            .collect();
        let same_run = |n: usize| {
            trajectory.is_none_or(|j| self.raw(n, j).to_bits() == self.raw(n - 1, j).to_bits())
                && self
                    .run_length
                    .is_none_or(|length| !n.is_multiple_of(length))
        };
        let follows = |q: usize, v: usize| {
            let rate = |n: usize| {
                (self.raw(n, q) - self.raw(n - 1, q))
                    / time.map_or(1.0, |t| self.raw(n, t) - self.raw(n - 1, t))
            };
            correlation(
                (1..rows)
                    .filter(|&n| same_run(n))
                    .map(|n| (rate(n), self.raw(n, v) + self.raw(n - 1, v))),
            )
        };
        let mut pairs: Vec<Pair> = Vec::new();
        for &q in free.iter().take(POSITIONS) {
            let unused = |j: &usize| pairs.iter().all(|pair| pair.q != *j && pair.v != *j);
            let best = free
                .iter()
                .copied()
                .filter(|v| *v != q && unused(v))
                .map(|v| (follows(q, v), v))
                .max_by(|(a, _), (b, _)| a.total_cmp(b));
            if let Some((_, v)) =
                best.filter(|(correlation, _)| *correlation > FOLLOWS && unused(&q))
            {
                pairs.push(Pair { q, v });
            }
        }

        let handles = |columns: &mut dyn Iterator<Item = usize>| {
            columns.map(|j| self.handle(j)).collect::<Vec<_>>()
        };
        let mut columns = Columns {
            time: time.map(|j| self.handle(j)),
            trajectory: trajectory.map(|j| self.handle(j)),
            ..Columns::default()
        };
        if pairs.is_empty() {
            // Positions that are not the system's own coordinates, such as x and y of a pendulum, would
            // make the state too large, so only one is proposed: an angle if there is one.
            let angle = free
                .iter()
                .copied()
                .find(|&j| self.looks_like_angle(&(j + 1).to_string()));
            columns.q = handles(&mut angle.or(free.first().copied()).into_iter());
        } else {
            // Columns that follow from the state, such as a range and its rate, come after it.
            let end = pairs.iter().map(|pair| pair.v).min().unwrap_or(0);
            let interleaved = pairs.iter().all(|pair| pair.v == pair.q + 1);
            pairs.retain(|pair| interleaved || pair.q < end || pair.q > pair.v);
            columns.q = handles(&mut pairs.iter().map(|pair| pair.q));
            columns.v = handles(&mut pairs.iter().map(|pair| pair.v));
        }
        columns
    }
}
