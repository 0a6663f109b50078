//! From the user's words for columns to columns of a table.

use hamfit_core::Column;

use crate::calendar::is_any_date;
use crate::names::{is_time_name, split_unit, whole_names};
use crate::table::Cell;
use crate::text::UNCACHED;
use crate::{Columns, Error, Second, Table, excerpt};

/// The most columns that a message lists.
const LISTED: usize = 40;
/// The most columns that are kept beside the chosen ones, and the most cells in them: 130 MB.
const MOST_OTHERS: usize = 32;
const MOST_OTHER_CELLS: usize = 16 << 20;

/// Where the time of a row comes from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Time {
    Column(usize),
    Interval(f64),
}

impl Time {
    pub(crate) fn column(self) -> Option<usize> {
        if let Self::Column(column) = self {
            Some(column)
        } else {
            None
        }
    }
}

/// The columns of one table.
#[derive(Clone)]
pub(crate) struct Selection {
    pub(crate) time: Time,
    pub(crate) trajectory: Option<usize>,
    /// The positions, their momenta or velocities, the states without inertia, the sensors, and last the tracked points.
    pub(crate) state: Vec<usize>,
    pub(crate) names: Vec<String>,
    pub(crate) second: Second,
    /// How many of `state` are positions.
    pub(crate) positions: usize,
    /// The parameters, then the inputs.
    pub(crate) signals: Vec<usize>,
}

/// Why a cell that holds `text` is no measurement, and what to do.
fn unreadable(text: &str) -> String {
    let shown = excerpt(text);
    if text == UNCACHED {
        "the cell holds a formula whose value was never stored; open the workbook in a spreadsheet and save it again".to_owned()
    } else if is_any_date(text) {
        format!(
            "the date {shown} is ambiguous; give the order of day, month and year with --dates dmy, mdy or ymd"
        )
    } else if text.contains(':') && text.starts_with(|c: char| c.is_ascii_digit()) {
        format!(
            "{shown} is not a finite number; write dates as 2024-03-01 12:00:00 and clock times with their seconds"
        )
    } else {
        format!(
            "{shown} is not a finite number; correct it, leave the cell empty, or pass that text to --missing if it marks a gap"
        )
    }
}

impl Table {
    /// The columns that `wanted` could mean, by the strictest rule that finds any.
    fn matches(&self, wanted: &str) -> Vec<usize> {
        let wanted = wanted.trim();
        let lower = wanted.to_lowercase();
        type Rule<'a> = &'a dyn Fn(usize, &str) -> bool;
        let rules: [Rule<'_>; 6] = [
            &|_, name| name == wanted,
            &|j, _| wanted.parse() == Ok(j + 1),
            &|_, name| split_unit(name).0 == wanted,
            &|_, name| name.to_lowercase() == lower,
            &|_, name| split_unit(name).0.to_lowercase() == lower,
            &|j, _| {
                self.aliases.get(j).is_some_and(|alias| {
                    [alias.as_str(), split_unit(alias).0]
                        .iter()
                        .any(|name| name.to_lowercase() == lower)
                })
            },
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

    /// `columns`, with the names that hold commas in one piece.
    pub(crate) fn with_whole_names(&self, columns: &Columns) -> Columns {
        let mut whole = columns.clone();
        for list in [
            &mut whole.q,
            &mut whole.p,
            &mut whole.v,
            &mut whole.a,
            &mut whole.x,
            &mut whole.swing,
            &mut whole.pivot,
            &mut whole.input,
            &mut whole.parameter,
        ] {
            if list.iter().any(|piece| self.matches(piece).is_empty()) {
                *list = whole_names(list, |name| !self.matches(name).is_empty());
            }
        }
        whole
    }

    /// The unit of `column`, as it is written.
    pub(crate) fn written_unit(&self, column: usize) -> &str {
        let listed = self
            .units
            .get(column)
            .map(|unit| unit.trim_matches(['(', ')', '[', ']']));
        listed.unwrap_or(split_unit(self.unnumbered(column)).1)
    }

    pub(crate) fn unit(&self, column: usize) -> String {
        self.written_unit(column).to_lowercase()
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

    /// The column that tells runs apart.
    pub(crate) fn label(&self, columns: &Columns) -> Result<Option<usize>, Error> {
        match &columns.trajectory {
            Some(name) => self.find(name).map(Some),
            None => Ok(self.find("trajectory").ok()),
        }
    }

    /// The column that is the time if none is named.
    pub(crate) fn default_clock(&self) -> Option<usize> {
        let usual = ["t", "time"]
            .into_iter()
            .find_map(|name| self.find(name).ok());
        usual.or_else(|| {
            let mut named = (0..self.names.len()).filter(|&j| is_time_name(&self.names[j]));
            named.next().filter(|_| named.next().is_none())
        })
    }

    /// The time columns that `columns` names or leaves to be found, in the order of the table.
    pub(crate) fn named_clocks(&self, columns: &Columns) -> Result<Vec<usize>, Error> {
        let mut clocks = match &columns.time {
            Some(list) if list.contains(',') && self.matches(list).is_empty() => {
                let pieces: Vec<String> = list.split(',').map(str::to_owned).collect();
                let names = whole_names(&pieces, |name| !self.matches(name).is_empty());
                names
                    .iter()
                    .map(|name| self.find(name))
                    .collect::<Result<_, _>>()?
            }
            Some(name) => vec![self.find(name)?],
            None if columns.dt.is_some() => Vec::new(),
            None => match self.default_clock() {
                Some(clock) => vec![clock],
                None if self.has_header && self.evident_runs().is_empty() => self.channel_clocks(),
                None => Vec::new(),
            },
        };
        clocks.sort_unstable();
        clocks.dedup();
        Ok(clocks)
    }

    pub(crate) fn time(&self, columns: &Columns) -> Result<Time, Error> {
        match columns.dt {
            Some(_) if columns.time.is_some() => {
                Err(self.error("both --time and --dt are given; use one"))
            }
            Some(dt) if dt > 0.0 && dt.is_finite() => Ok(Time::Interval(dt)),
            Some(dt) => Err(self.error(format!(
                "--dt is {dt}; give the positive interval between rows"
            ))),
            None => {
                let clock = self
                    .named_clocks(columns)?
                    .first()
                    .map(|&clock| Time::Column(clock));
                clock.or(self.interval.map(Time::Interval)).ok_or_else(|| {
                self.error(format!(
                    "has no column `t`; {}. Name the time with --time, or give the interval between rows with --dt",
                    self.listing()
                ))
            })
            }
        }
    }

    /// Checks the flags for what is no coordinate, beside `d` positions or velocities.
    fn check_indirect(&self, columns: &Columns, d: usize, second: Second) -> Result<(), Error> {
        let has_sensors = !(columns.a.is_empty() && columns.observed.is_empty());
        let has_pivot = !columns.pivot.is_empty() || columns.pivot_at.is_some();
        let problem = if has_sensors && second == Second::Momenta {
            "--a and `observe` need velocities or bare positions; leave out --p"
        } else if !columns.a.is_empty() && d > 0 && columns.a.len() != d {
            "--a must name one column for each position"
        } else if !columns.swing.len().is_multiple_of(2) || ![0, 2].contains(&columns.pivot.len()) {
            "--swing and --pivot take an x and a y for each point"
        } else if !columns.swing.is_empty()
            && (has_sensors || second != Second::Absent || !columns.x.is_empty())
        {
            "--swing gives bare angles; leave out --v, --p, --a, --x and `observe`"
        } else if has_pivot
            && (columns.swing.is_empty()
                || (columns.pivot_at.is_some() && !columns.pivot.is_empty()))
        {
            "give one of --pivot and --pivot-at, and name the points that swing about it with --swing"
        } else {
            return Ok(());
        };
        Err(self.error(problem))
    }

    /// The name by which a column goes that was asked for as `wanted`.
    pub(crate) fn called(&self, wanted: &str, column: usize) -> String {
        if wanted.trim().parse() == Ok(column + 1) {
            self.names[column].clone()
        } else {
            wanted.trim().to_owned()
        }
    }

    pub(crate) fn select(&self, columns: &Columns) -> Result<Selection, Error> {
        if let Some(atoms) = &self.atoms {
            return self.select_atoms(atoms, columns);
        }
        let mut q = columns.q.clone();
        let mut p = columns.p.clone();
        let mut v = columns.v.clone();
        let is_indirect = [&columns.a, &columns.x, &columns.observed, &columns.swing]
            .iter()
            .any(|given| !given.is_empty());
        if q.is_empty() && !is_indirect {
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
        if q.is_empty() && v.is_empty() && !is_indirect {
            return Err(self.error(format!(
                "does not say which columns are positions; {}. Name them with --q, or states of first order with --x; `hamfit inspect` proposes a command",
                self.listing()
            )));
        } else if !p.is_empty() && !v.is_empty() {
            return Err(
                self.error("both momenta and velocities are given; use --p or --v, not both")
            );
        } else if second != Second::Absent
            && p.len() + v.len() != q.len()
            && !(q.is_empty() && p.is_empty())
        {
            let (what, flag) = if p.is_empty() {
                ("velocities", "--v")
            } else {
                ("momenta", "--p")
            };
            return Err(self.error(format!("unequal numbers of positions ({}) and {what} ({}); --q and {flag} must name the same number of columns", q.len(), p.len() + v.len())));
        }

        self.check_indirect(columns, q.len().max(v.len()), second)?;
        let time = self.time(columns)?;
        let trajectory = self.label(columns)?;
        let positions = q.len();
        let mut names = [
            q,
            p,
            v,
            columns.x.clone(),
            columns.a.clone(),
            columns.observed.clone(),
        ]
        .concat();
        let signals = columns
            .parameter
            .iter()
            .chain(&columns.input)
            .map(|name| self.find(name));
        let signals: Vec<usize> = signals.collect::<Result<_, _>>()?;
        let mut state: Vec<usize> = names
            .iter()
            .map(|name| self.find(name))
            .collect::<Result<_, _>>()?;
        for (n, (name, &j)) in names.iter_mut().zip(&state).enumerate() {
            if state[..n].contains(&j)
                || signals.contains(&j)
                || Time::Column(j) == time
                || Some(j) == trajectory
            {
                return Err(self.error(format!(
                    "column {} is given twice; each column can have one role",
                    excerpt(&self.names[j])
                )));
            }
            *name = self.called(name, j);
        }
        for name in columns.pivot.iter().chain(&columns.swing) {
            state.push(self.find(name)?);
            names.push(name.clone());
        }
        Ok(Selection {
            time,
            trajectory,
            state,
            names,
            second,
            positions,
            signals,
        })
    }

    /// Empty columns for the numeric ones that are not in `selection`.
    pub(crate) fn other_columns(&self, selection: &Selection) -> Vec<Column> {
        if self.atoms.is_some() {
            return Vec::new();
        }
        let is_chosen = |j: usize| {
            selection.state.contains(&j)
                || selection.signals.contains(&j)
                || [selection.time.column(), selection.trajectory].contains(&Some(j))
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
            Cell::Text(text) => Err(self.cell_error(row, column, unreadable(text))),
        }
    }

    /// Whether `wanted` names a column.
    pub fn has(&self, wanted: &str) -> bool {
        self.has_header && self.find(wanted).is_ok()
    }

    /// The states under `names`, one after another. A table without a header must have just those columns.
    pub fn points(&self, names: &[String]) -> Result<Vec<f64>, Error> {
        let is_bare = !self.has_header && self.names.len() == names.len();
        // What `simulate` wrote has them in a row, even if some are alike.
        let first = self
            .names
            .windows(names.len())
            .position(|window| window == names);
        let find = |name: &String| {
            self.find(name)
                .or_else(|error| self.find(split_unit(name).0).map_err(|_| error))
        };
        let columns: Vec<usize> = match first.or(is_bare.then_some(0)) {
            Some(first) => (first..first + names.len()).collect(),
            None => names.iter().map(find).collect::<Result<_, _>>()?,
        };
        let value = |row: usize, column: usize| match self.cell(row, column) {
            Cell::Number(x) => Ok(x),
            Cell::Empty => Err(self.cell_error(
                row,
                column,
                "the cell is empty or NaN; every state needs all its values".to_owned(),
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
