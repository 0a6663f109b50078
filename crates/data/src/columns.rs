//! From the user's words for columns to columns of a table.

use hamfit_core::Column;

use crate::table::Cell;
use crate::{Error, Second, Table, excerpt};

/// The most columns that a message lists.
const LISTED: usize = 40;
/// The most columns that are kept beside the chosen ones, and the most cells in them: 130 MB.
const MOST_OTHERS: usize = 32;
const MOST_OTHER_CELLS: usize = 16 << 20;

/// Which columns hold what. A column is given by its header, in any letter case and with or
/// without its unit, or by its number from 1.
///
/// The default reads the header that `hamfit generate` writes: `trajectory,t,q1,..,p1,..`.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Columns {
    /// The time. Dates and clock times count in seconds.
    pub time: Option<String>,
    /// The interval between rows, for a table without a time column.
    pub dt: Option<f64>,
    /// What tells runs apart.
    pub trajectory: Option<String>,
    /// The positions.
    pub q: Vec<String>,
    /// Their canonical momenta, if these were measured.
    pub p: Vec<String>,
    /// Their velocities, if these were measured.
    pub v: Vec<String>,
    /// Words and numbers that mark a value as not measured, as an empty cell does.
    pub missing: Vec<String>,
    /// The sheet of a workbook, if not the one with the most numbers.
    pub sheet: Option<String>,
}

/// Splits `angle (rad)`, `angle [rad]` or `angle / rad`.
pub(crate) fn split_unit(name: &str) -> (&str, &str) {
    let bracketed = name
        .strip_suffix([')', ']'])
        .and_then(|rest| rest.split_once(['(', '[']));
    let parts = bracketed
        .or_else(|| name.split_once(" / "))
        .or_else(|| name.split_once('/'))
        .filter(|(bare, _)| !bare.trim().is_empty());
    parts.map_or((name, ""), |(bare, unit)| (bare.trim(), unit.trim()))
}

/// The columns of one table.
#[derive(Clone)]
pub(crate) struct Selection {
    pub(crate) time: Option<usize>,
    pub(crate) trajectory: Option<usize>,
    pub(crate) state: Vec<usize>,
    pub(crate) names: Vec<String>,
    pub(crate) second: Second,
}

impl Table {
    /// The columns that `wanted` could mean, by the strictest rule that finds any.
    fn matches(&self, wanted: &str) -> Vec<usize> {
        let wanted = wanted.trim();
        let lower = wanted.to_lowercase();
        type Rule<'a> = &'a dyn Fn(usize, &str) -> bool;
        let rules: [Rule<'_>; 5] = [
            &|_, name| name == wanted,
            &|j, _| wanted.parse() == Ok(j + 1),
            &|_, name| split_unit(name).0 == wanted,
            &|_, name| name.to_lowercase() == lower,
            &|_, name| split_unit(name).0.to_lowercase() == lower,
        ];
        let by_rule = |rule: Rule<'_>| {
            (0..self.names.len())
                .filter(|&j| rule(j, &self.names[j]))
                .collect::<Vec<_>>()
        };
        rules
            .into_iter()
            .map(by_rule)
            .find(|found| !found.is_empty())
            .unwrap_or_default()
    }

    fn listing(&self) -> String {
        let listed: Vec<String> = self
            .names
            .iter()
            .take(LISTED)
            .enumerate()
            .map(|(j, name)| format!("{} {}", j + 1, excerpt(name)))
            .collect();
        let hint = if self.has_header {
            ""
        } else {
            "no header was found, and "
        };
        format!(
            "{hint}the columns are {}{}",
            listed.join(", "),
            if self.names.len() > LISTED {
                " and more"
            } else {
                ""
            }
        )
    }

    pub(crate) fn find(&self, wanted: &str) -> Result<usize, Error> {
        match self.matches(wanted)[..] {
            [j] => Ok(j),
            [] => Err(self.error(format!(
                "has no column {}; {}. Give one by name or number",
                excerpt(wanted),
                self.listing()
            ))),
            [a, b, ..] => Err(self.error(format!(
                "{} could be column {} or {}; give its number",
                excerpt(wanted),
                a + 1,
                b + 1
            ))),
        }
    }

    pub(crate) fn unit(&self, column: usize) -> String {
        let listed = self
            .units
            .get(column)
            .map(|unit| unit.trim_matches(['(', ')', '[', ']']));
        listed
            .unwrap_or(split_unit(&self.names[column]).1)
            .to_lowercase()
    }

    /// `q1, q2, ..` or a lone `q`, as far as the table has them.
    fn numbered(&self, letter: &str) -> Vec<String> {
        let exists = |name: &String| !self.matches(name).is_empty();
        let names: Vec<String> = (1..)
            .map(|i| format!("{letter}{i}"))
            .take_while(exists)
            .collect();
        if names.is_empty() {
            [letter.to_owned()].into_iter().filter(exists).collect()
        } else {
            names
        }
    }

    pub(crate) fn select(&self, columns: &Columns) -> Result<Selection, Error> {
        let mut q = columns.q.clone();
        let mut p = columns.p.clone();
        let mut v = columns.v.clone();
        if q.is_empty() {
            q = self.numbered("q");
            if p.is_empty() && v.is_empty() {
                p = self.numbered("p");
                v = if p.is_empty() { self.numbered("v") } else { v };
            }
        }
        let second = if !p.is_empty() {
            Second::Momenta
        } else if v.is_empty() {
            Second::Absent
        } else {
            Second::Velocities
        };
        if q.is_empty() {
            return Err(self.error(format!(
                "does not say which columns are positions; {}. Name them with --q; `hamfit inspect` proposes a command",
                self.listing()
            )));
        } else if !p.is_empty() && !v.is_empty() {
            return Err(
                self.error("both momenta and velocities are given; use --p or --v, not both")
            );
        } else if second != Second::Absent && p.len() + v.len() != q.len() {
            let (what, flag) = if p.is_empty() {
                ("velocities", "--v")
            } else {
                ("momenta", "--p")
            };
            return Err(self.error(format!("unequal numbers of positions ({}) and {what} ({}); --q and {flag} must name the same number of columns", q.len(), p.len() + v.len())));
        }

        let named = |names: [&str; 2]| names.into_iter().find_map(|name| self.find(name).ok());
        let time = match (&columns.time, columns.dt) {
            (Some(_), Some(_)) => return Err(self.error("both --time and --dt are given; use one")),
            (_, Some(dt)) if !(dt > 0.0 && dt.is_finite()) => {
                return Err(self.error(format!("--dt is {dt}; give the positive interval between rows")));
            }
            (_, Some(_)) => None,
            (Some(name), _) => Some(self.find(name)?),
            _ => Some(named(["t", "time"]).ok_or_else(|| {
                self.error(format!(
                    "has no column `t`; {}. Name the time with --time, or give the interval between rows with --dt",
                    self.listing()
                ))
            })?),
        };
        let trajectory = columns
            .trajectory
            .as_ref()
            .map(|name| self.find(name))
            .transpose()?
            .or_else(|| self.find("trajectory").ok());

        let mut names = [q, p, v].concat();
        let state: Vec<usize> = names
            .iter()
            .map(|name| self.find(name))
            .collect::<Result<_, _>>()?;
        for (n, (name, &j)) in names.iter_mut().zip(&state).enumerate() {
            if state[..n].contains(&j) || Some(j) == time || Some(j) == trajectory {
                return Err(self.error(format!(
                    "column {} is given twice; each column can have one role",
                    excerpt(&self.names[j])
                )));
            }
            *name = if name.trim().parse() == Ok(j + 1) {
                self.names[j].clone()
            } else {
                name.trim().to_owned()
            };
        }
        Ok(Selection {
            time,
            trajectory,
            state,
            names,
            second,
        })
    }

    /// Empty columns for the numeric ones that are not in `selection`.
    pub(crate) fn other_columns(&self, selection: &Selection) -> Vec<Column> {
        let is_chosen = |j: usize| {
            selection.state.contains(&j)
                || [selection.time, selection.trajectory].contains(&Some(j))
        };
        let is_numeric = |j: usize| (0..self.rows()).any(|row| self.raw(row, j).is_finite());
        let others = (0..self.names.len()).filter(|&j| !is_chosen(j) && is_numeric(j));
        let most = MOST_OTHERS.min(MOST_OTHER_CELLS / self.rows().max(1));
        others
            .take(most)
            .map(|j| Column {
                name: self.names[j].clone(),
                values: Vec::new(),
            })
            .collect()
    }

    /// A cell of a measured column. NaN if it is empty, or marked by a word of `missing`.
    #[inline]
    pub(crate) fn measured(
        &self,
        row: usize,
        column: usize,
        missing: &[String],
    ) -> Result<f64, Error> {
        match self.cell(row, column) {
            Cell::Number(x) => Ok(if missing.iter().any(|mark| mark.parse() == Ok(x)) {
                f64::NAN
            } else {
                x
            }),
            Cell::Empty => Ok(f64::NAN),
            Cell::Text(text) if missing.iter().any(|mark| mark.eq_ignore_ascii_case(text)) => {
                Ok(f64::NAN)
            }
            Cell::Text(text) => {
                let remedy = if text.matches(['/', ':']).count() > 0
                    && text.starts_with(|c: char| c.is_ascii_digit())
                {
                    "write dates as 2024-03-01 12:00:00 and clock times with their seconds"
                } else {
                    "correct it, leave the cell empty, or pass that text to --missing if it marks a gap"
                };
                Err(self.cell_error(
                    row,
                    column,
                    format!("{} is not a finite number; {remedy}", excerpt(text)),
                ))
            }
        }
    }

    /// The states under `names`, one after another. A table without a header must have just those columns.
    pub fn points(&self, names: &[String]) -> Result<Vec<f64>, Error> {
        let by_place = !self.has_header && self.names.len() == names.len();
        let find = |name: &String| {
            self.find(name)
                .or_else(|error| self.find(split_unit(name).0).map_err(|_| error))
        };
        let columns: Vec<usize> = if by_place {
            (0..names.len()).collect()
        } else {
            names.iter().map(find).collect::<Result<_, _>>()?
        };
        let value = |row: usize, column: usize| match self.cell(row, column) {
            Cell::Number(x) => Ok(x),
            Cell::Empty => Err(self.cell_error(
                row,
                column,
                "the cell is empty; every state needs all its values".to_owned(),
            )),
            Cell::Text(text) => Err(self.cell_error(
                row,
                column,
                format!("{} is not a finite number; correct it", excerpt(text)),
            )),
        };
        (0..self.rows())
            .flat_map(|row| columns.iter().map(move |&column| value(row, column)))
            .collect()
    }
}
