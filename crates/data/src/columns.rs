//! The user's words for the columns of a file, and for how to read it.

use serde::{Deserialize, Serialize};

/// Which columns hold what. A column is given by its header, in any letter case and with or
/// without its unit, or by its number from 1.
///
/// The default reads the header that `hamfit generate` writes: `trajectory,t,q1,..,p1,..`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Columns {
    /// The time. Dates and clock times count in seconds. Several, with commas between them, each time
    /// the columns to their right.
    pub time: Option<String>,
    /// The interval between rows, for a table without a time column.
    pub dt: Option<f64>,
    /// Whether a time in another unit, such as milliseconds, is converted to seconds.
    pub seconds: bool,
    /// What tells runs apart.
    pub trajectory: Option<String>,
    /// The positions.
    pub q: Vec<String>,
    /// Their canonical momenta, if these were measured.
    pub p: Vec<String>,
    /// Their velocities, if these were measured.
    pub v: Vec<String>,
    /// Their accelerations, if these were measured. Without `q`, `v` or `a` alone may stand for the motion.
    pub a: Vec<String>,
    /// States without inertia, each of which follows an equation of first order. They may stand alone, or beside `q`.
    pub x: Vec<String>,
    /// The x and y of points that swing about a pivot, each about the one before. They become angles.
    pub swing: Vec<String>,
    /// The x and y of that pivot, if it was tracked.
    pub pivot: Vec<String>,
    /// Its place, if it is fixed and known. Else the centre of the first point's circle is taken.
    pub pivot_at: Option<[f64; 2]>,
    /// The columns that a written model's `observe` describes.
    pub observed: Vec<String>,
    /// What drives the system.
    pub input: Vec<String>,
    /// What is constant within a run, and differs between runs.
    pub parameter: Vec<String>,
    /// The dimension of space, if the positions are those of bodies. Without `q`, the columns `NAME_x`, `NAME_y`, `NAME_z`
    /// are then read for every NAME, and `NAME_vx` and so on if all bodies have them.
    pub particles: Option<usize>,
    /// Words and numbers that mark a value as not measured, as an empty cell does.
    pub missing: Vec<String>,
    /// The sheet of a workbook or the file in an archive, if not the fullest.
    pub sheet: Option<String>,
    /// Whether runs stand side by side. The columns are then those of the first, and all are read.
    pub side_by_side: bool,
    /// The time before which the rows of each run are left out.
    pub start: Option<f64>,
    /// The time after which they are.
    pub end: Option<f64>,
    /// The decimal mark, if the numbers do not show it.
    pub decimal: Option<DecimalMark>,
    /// The order of the fields in dates that do not show it.
    pub dates: Option<DateOrder>,
}

impl Columns {
    /// `base`, with whatever these give in its place. Those that describe the motion or the clock are replaced together.
    pub fn over(self, mut base: Self) -> Self {
        if self.time.is_some() || self.dt.is_some() {
            base.time = self.time;
            base.dt = self.dt;
        }
        base.seconds |= self.seconds;
        if !self.pivot.is_empty() || self.pivot_at.is_some() {
            base.pivot = self.pivot;
            base.pivot_at = self.pivot_at;
        }
        if [&self.q, &self.p, &self.v, &self.a, &self.x, &self.swing]
            .iter()
            .any(|given| !given.is_empty())
        {
            [base.q, base.p, base.v, base.a, base.x, base.swing] =
                [self.q, self.p, self.v, self.a, self.x, self.swing];
        }
        for (own, given) in [
            (&mut base.input, self.input),
            (&mut base.parameter, self.parameter),
            (&mut base.observed, self.observed),
        ] {
            if !given.is_empty() {
                *own = given;
            }
        }
        base.trajectory = self.trajectory.or(base.trajectory);
        base.particles = self.particles.or(base.particles);
        base.sheet = self.sheet.or(base.sheet);
        base.side_by_side |= self.side_by_side;
        base.start = self.start.or(base.start);
        base.end = self.end.or(base.end);
        base.decimal = self.decimal.or(base.decimal);
        base.dates = self.dates.or(base.dates);
        base.missing.extend(self.missing);
        base
    }
}

/// What stands between the whole part of a number and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DecimalMark {
    /// 2,940 is 2940.
    Point,
    /// 2,940 is 2.94.
    Comma,
}

/// The order of day, month and year.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DateOrder {
    /// 31/12/24.
    Dmy,
    /// 12/31/24.
    Mdy,
    /// 24/12/31.
    Ymd,
}
