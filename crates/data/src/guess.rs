//! How the rows of a table are timed and divided into runs, and which of its columns could be fitted.

use hamfit_core::Trajectories;

use crate::calendar::is_any_date;
use crate::names::{is_time_name, seconds_in, split_unit};
use crate::table::Cell;
use crate::text::UNCACHED;
use crate::{Columns, Dataset, Error, Table};

/// The most columns that are candidates, and the most rows that are looked at to find the time.
const COLUMNS: usize = hamfit_core::MAX_DIM;
const ROWS: usize = 4000;
/// Without a time, a column that changes labels runs if they have this many rows on average.
const ROWS_IN_A_RUN: usize = 20;
const LABELS: [&str; 8] = [
    "trajectory",
    "run",
    "trial",
    "body",
    "id",
    "series",
    "particle",
    "experiment",
];
/// What programs write for a value that they do not have. NaN needs no flag.
const GAP_WORDS: [&str; 6] = ["NA", "N/A", "#N/A", "null", "None", "-"];

/// How a table's rows are timed and divided into runs.
#[derive(Debug)]
pub struct Layout {
    /// The flags that say so. Without `time` and `dt`, the table does not tell the time.
    pub columns: Columns,
    /// Why each was chosen.
    pub reasons: Vec<String>,
    /// The table with its runs one below the other, if they stood side by side.
    stacked: Option<Table>,
}

/// The columns that hold numbers, other than times and labels.
#[derive(Debug)]
pub struct Candidates {
    /// Their values.
    pub data: Trajectories,
    /// The number of each in the table, from 1.
    pub numbers: Vec<usize>,
    /// The shortest way to name each on the command line.
    pub handles: Vec<String>,
    /// The header of each, without its unit.
    pub names: Vec<String>,
    /// The unit of each, in lower case; empty if there is none.
    pub units: Vec<String>,
    /// Whether their times are known, and not only their order.
    pub is_timed: bool,
    /// Columns that cannot be read, with the cause.
    pub unreadable: Vec<Error>,
}

impl Table {
    /// The shortest way to name a column on the command line.
    fn handle(&self, column: usize) -> String {
        let bare = split_unit(&self.names[column]).0;
        let is_plain = bare.starts_with(char::is_alphabetic)
            && bare.chars().all(|c| c.is_alphanumeric() || c == '_');
        if self.has_header && is_plain && self.find(bare) == Ok(column) {
            bare.to_owned()
        } else {
            (column + 1).to_string()
        }
    }

    /// The number from 1 of the column that is called `wanted`, if there is just one.
    pub fn number_of(&self, wanted: &str) -> Option<usize> {
        self.find(wanted).ok().map(|column| column + 1)
    }

    /// Whether `column` goes up by one in every row, as a count of samples or frames does.
    fn is_count(&self, column: usize) -> bool {
        let step = |n: usize| self.raw(n, column) - self.raw(n - 1, column);
        let is_restart = |n: usize| step(n) < 0.0 && self.raw(n, column) <= 1.0;
        self.raw(0, column).fract() == 0.0
            && (1..self.rows().min(ROWS)).all(|n| step(n) == 1.0 || is_restart(n))
    }

    /// Whether `column` is a count that nothing in the header calls a time, whatever its pace.
    fn counts_beside_a_time(&self, column: usize) -> bool {
        self.is_count(column) && !self.is_called_time(column)
    }

    /// Whether `column` rises by one step every few rows. One that rises by 1 numbers the runs.
    fn ticks_slowly(&self, column: usize) -> bool {
        let Some(tick) = self.clock_step(column).filter(|&tick| tick != 1.0) else {
            return false;
        };
        let rows: Vec<usize> = (0..self.rows().min(ROWS)).collect();
        let step = |n: usize| self.raw(n, column) - self.raw(n - 1, column);
        let ticks = (1..rows.len()).filter(|&n| (0.5..2.0).contains(&(step(n) / tick)));
        ROWS_IN_A_RUN * ticks.count() > rows.len() && self.has_coarse_clock(column, &rows)
    }

    fn has_dates(&self, column: usize) -> bool {
        matches!(self.cell(0, column), Cell::Text(text) if is_any_date(text))
    }

    /// The time: a column that rises, in even steps or under that name. A mere count is none.
    fn likely_clock(&self) -> Option<usize> {
        let all = || 0..self.names.len().min(COLUMNS);
        let is_called = |&j: &usize| {
            let is_named = self.is_called_time(j) || seconds_in(&self.time_unit(j)).is_some();
            is_named && self.clock_step(j).is_some() && !self.counts_beside_a_time(j)
        };
        let even_steps = |&j: &usize| {
            let step = self.clock_step(j).unwrap_or(f64::NAN);
            let steps = (1..self.rows().min(ROWS)).map(|n| self.raw(n, j) - self.raw(n - 1, j));
            steps
                .filter(|own| (0.5..2.0).contains(&(own / step)))
                .count()
        };
        let is_even = |j: &usize| 2 * even_steps(j) >= self.rows().min(ROWS) && !self.is_count(*j);
        // Runs of two rows fall as often as they rise.
        let is_plain = |&j: &usize| is_time_name(&self.names[j]) && self.raw(0, j).is_finite();
        let dense = |j: &usize| {
            (1..self.rows().min(ROWS))
                .filter(|&n| self.raw(n, *j) > self.raw(n - 1, *j))
                .count()
        };
        let finest = all().rev().filter(is_called).max_by_key(dense);
        finest
            .or_else(|| all().find(is_plain))
            .or_else(|| all().rev().filter(is_even).max_by_key(even_steps))
            .or_else(|| self.clocks.first().copied())
            .or_else(|| all().find(|&j| self.ticks_slowly(j)))
            .or_else(|| all().find(|&j| self.has_dates(j)))
    }

    /// The label of the runs: a column that changes wherever the time does not go on.
    fn likely_label(&self, clock: Option<usize>) -> Option<usize> {
        let changes_at =
            |j: usize, n: usize| self.raw(n, j).to_bits() != self.raw(n - 1, j).to_bits();
        let is_whole = |j: usize| {
            (0..self.rows()).all(|n| {
                self.cell(n, j) != Cell::Empty
                    && (self.raw(n, j).is_nan() || self.raw(n, j).fract() == 0.0)
            })
        };
        let all = || (0..self.names.len().min(COLUMNS)).filter(|&j| Some(j) != clock);
        let is_called =
            |j: usize| LABELS.contains(&split_unit(&self.names[j]).0.to_lowercase().as_str());
        let changes = |j: usize| (1..self.rows()).filter(|&n| changes_at(j, n)).count();
        if let Some(j) = all().find(|&j| is_called(j) && !self.is_count(j) && changes(j) > 0) {
            return Some(j);
        }
        let Some(clock) = clock else {
            return all()
                .find(|&j| is_whole(j) && (1..=self.rows() / ROWS_IN_A_RUN).contains(&changes(j)));
        };
        let usual = self.clock_step(clock).unwrap_or(f64::INFINITY);
        let step = |n: usize| self.raw(n, clock) - self.raw(n - 1, clock);
        let is_coarse =
            self.has_coarse_clock(clock, &(0..self.rows().min(ROWS)).collect::<Vec<_>>());
        let is_stall = |n: usize| step(n) < 0.0 || (step(n) == 0.0 && !is_coarse);
        let stalls: Vec<usize> = (1..self.rows()).filter(|&n| is_stall(n)).collect();
        let is_edge = |n: usize| is_stall(n) || step(n) > ROWS_IN_A_RUN as f64 * usual;
        let marks_edges = |&j: &usize| {
            let is_only_at_edges = (1..self.rows()).all(|n| !changes_at(j, n) || is_edge(n));
            let is_interleaved = 3 * stalls.len() > self.rows() && is_whole(j);
            changes(j) > 0
                && (is_only_at_edges || is_interleaved)
                && stalls.iter().all(|&n| changes_at(j, n) || step(n) == 0.0)
        };
        all()
            .filter(|&j| is_whole(j))
            .find(marks_edges)
            .or_else(|| all().find(marks_edges))
    }

    /// Finds what `given` leaves open of the time and the runs.
    pub fn layout(&self, given: &Columns) -> Result<Layout, Error> {
        let mut layout = Layout {
            columns: given.clone(),
            reasons: Vec::new(),
            stacked: None,
        };
        let runs = self.evident_runs().len();
        if runs > 1 && !given.side_by_side && given.q.is_empty() {
            layout.columns.side_by_side = true;
            layout.stacked = Some(self.stacked()?);
            layout.reasons.push(format!(
                "--side-by-side: the same columns stand there for {runs} runs"
            ));
        }
        let Layout {
            columns,
            reasons,
            stacked,
        } = &mut layout;
        let table = stacked.as_ref().unwrap_or(self);
        if columns.time.is_none() && columns.dt.is_none() {
            let mut clocks = table.channel_clocks();
            let differs = |&j: &usize| {
                (0..table.rows())
                    .any(|n| table.raw(n, j).to_bits() != table.raw(n, clocks[0]).to_bits())
            };
            if !clocks.iter().any(differs) {
                clocks = table.likely_clock().into_iter().collect();
            }
            let handles: Vec<String> = clocks.iter().map(|&j| table.handle(j)).collect();
            if let Some(dt) = table
                .interval
                .filter(|_| clocks.iter().all(|&j| !table.is_called_time(j)))
            {
                columns.dt = Some(dt);

                reasons.push(format!("--dt: the header gives an interval of {dt:?}"));
            } else if !clocks.is_empty() {
                columns.time = Some(handles.join(","));
                let why = if clocks.len() > 1 {
                    "each channel has its own clock"
                } else {
                    "it rises from row to row"
                };
                reasons.push(format!("--time {}: {why}", handles.join(",")));
                let unit = table.time_unit(clocks[0]);
                if seconds_in(&unit).is_some_and(|seconds| seconds < 1.0) {
                    columns.seconds = true;
                    reasons.push(format!("--seconds: the time counts in {unit}"));
                }
            }
        }
        if columns.trajectory.is_none() && !table.is_stacked {
            let clock = table.named_clocks(columns)?.first().copied();
            if let Some(label) = table.likely_label(clock) {
                columns.trajectory = Some(table.handle(label));
                reasons.push(format!(
                    "--trajectory {}: it changes where a run begins",
                    table.handle(label)
                ));
            }
        }
        for word in GAP_WORDS
            .into_iter()
            .filter(|word| table.marks_gaps_with(word))
        {
            if !columns
                .missing
                .iter()
                .any(|known| known.eq_ignore_ascii_case(word))
            {
                columns.missing.push(word.to_owned());
                reasons.push(format!("--missing {word}: it stands among the numbers"));
            }
        }
        Ok(layout)
    }

    fn marks_gaps_with(&self, word: &str) -> bool {
        (0..self.names.len().min(COLUMNS)).any(|j| {
            let is_word = |n: usize| matches!(self.cell(n, j), Cell::Text(text) if text.eq_ignore_ascii_case(word));
            (0..self.rows()).any(is_word) && (0..self.rows()).any(|n| self.raw(n, j).is_finite())
        })
    }
}

impl Layout {
    /// The table that the flags refer to, of which this is the layout of `original`.
    pub fn table<'a>(&'a self, original: &'a Table) -> &'a Table {
        self.stacked.as_ref().unwrap_or(original)
    }

    /// The columns of `original` that could be fitted.
    pub fn candidates(&self, original: &Table) -> Result<Candidates, Error> {
        let table = self.table(original);
        let mut columns = self.columns.clone();
        let is_timed = columns.time.is_some() || columns.dt.is_some();
        if !is_timed {
            columns.dt = Some(1.0);
        }
        let mut taken = table.named_clocks(&columns)?;
        taken.extend(table.label(&columns)?);
        let mut chosen = Vec::new();
        let mut unreadable = Vec::new();
        for j in (0..table.names.len()).filter(|j| !taken.contains(j)) {
            let profile = table.profile(j);
            let has_formulas = (0..table.rows()).any(|n| table.cell(n, j) == Cell::Text(UNCACHED));
            if (profile.numbers <= profile.text && !has_formulas) || table.clocks.contains(&j) {
                continue;
            }
            match (0..table.rows()).find_map(|n| table.measured(n, j, &columns.missing).err()) {
                Some(error) => unreadable.push(error),
                None if chosen.len() < COLUMNS => chosen.push(j),
                None => {}
            }
        }
        if chosen.is_empty() {
            let error = unreadable.into_iter().next();
            return Err(
                error.unwrap_or_else(|| table.error("has no column of numbers beside its time"))
            );
        }
        Ok(Candidates {
            data: Dataset::gather(table, &columns, &chosen)?,
            numbers: chosen.iter().map(|j| j + 1).collect(),
            handles: chosen.iter().map(|&j| table.handle(j)).collect(),
            names: chosen
                .iter()
                .map(|&j| split_unit(&table.names[j]).0.to_owned())
                .collect(),
            units: chosen.iter().map(|&j| table.unit(j)).collect(),
            is_timed,
            unreadable,
        })
    }
}
