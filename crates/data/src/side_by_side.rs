//! Runs that stand side by side, as Capstone and Logger Pro save them.

use crate::names::split_run;
use crate::table::Cell;
use crate::{Error, Table};

/// Channels that were recorded together end within this share of each other. Separate runs seldom do.
const SAME_LENGTH: f64 = 0.05;

/// For each column of the table, the column that holds its values in one run, if there is one.
pub(crate) type Run = Vec<Option<usize>>;

impl Table {
    /// The name of `column` without the number that a spreadsheet or pandas gives to a repeated heading, as in
    /// `t / s 2`, `x (m)2` and `t.1`.
    pub(crate) fn unnumbered(&self, column: usize) -> &str {
        let name = self.names[column].as_str();
        let before_number = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let stem = before_number
            .strip_suffix([' ', '.'])
            .unwrap_or(before_number);
        let is_numbered =
            before_number != name && (stem != before_number || stem.ends_with([')', ']']));
        if is_numbered && self.names[..column].iter().any(|other| other == stem) {
            stem
        } else {
            name
        }
    }

    /// The runs that the names tell apart. A column without a run in its name belongs to them all.
    fn named_runs(&self) -> Vec<Run> {
        let parts: Vec<Option<(&str, &str)>> =
            self.names.iter().map(|name| split_run(name)).collect();
        let mut tags: Vec<&str> = Vec::new();
        for (_, tag) in parts.iter().flatten() {
            if !tags.contains(tag) {
                tags.push(tag);
            }
        }
        let source = |j: usize, tag: &str| match parts[j] {
            Some((stem, _)) => parts.iter().position(|part| *part == Some((stem, tag))),
            None => Some(j),
        };
        tags.iter()
            .map(|tag| (0..parts.len()).map(|j| source(j, tag)).collect())
            .collect()
    }

    /// The runs in blocks of equal width that each begin with a time.
    fn timed_runs(&self) -> Vec<Run> {
        let clocks = self.channel_clocks();
        let [first, second, ..] = clocks[..] else {
            return Vec::new();
        };
        let width = second - first;
        if clocks.array_windows().any(|[a, b]| b - a != width) {
            return Vec::new();
        }
        let source = |j: usize, clock: usize| match j.checked_sub(first) {
            Some(place) if place < width * clocks.len() => {
                Some(clock + place % width).filter(|&j| j < self.names.len())
            }
            _ => Some(j),
        };
        clocks
            .iter()
            .map(|&clock| (0..self.names.len()).map(|j| source(j, clock)).collect())
            .collect()
    }

    /// The runs that stand side by side, if the table shows that they are runs and not channels.
    pub(crate) fn evident_runs(&self) -> Vec<Run> {
        let named = self.named_runs();
        if named.len() > 1 {
            return named;
        }
        let runs = self.timed_runs();
        let clocks = self.channel_clocks();
        let span = |&j: &usize| {
            self.profile(j)
                .range
                .map_or(0.0, |(first, last)| last - first)
        };
        let spans: Vec<f64> = clocks.iter().map(span).collect();
        let lengths_differ = spans
            .iter()
            .any(|span| (span / spans[0] - 1.0).abs() > SAME_LENGTH);
        let units_agree = clocks
            .iter()
            .all(|&j| self.time_unit(j) == self.time_unit(clocks[0]));
        let names_repeat = runs.iter().all(|run| {
            run.iter().enumerate().all(|(own, source)| {
                let is_blank = self.profile(own).numbers == 0;
                is_blank || source.is_none_or(|j| self.unnumbered(j) == self.unnumbered(own))
            })
        });
        if (lengths_differ && units_agree) || names_repeat {
            runs
        } else {
            Vec::new()
        }
    }

    /// The same table with its runs one below the other. Each kind of column stays where it first stands.
    pub(crate) fn stacked(&self) -> Result<Self, Error> {
        let mut runs = self.named_runs();
        if runs.len() < 2 {
            runs = self.timed_runs();
        }
        if runs.len() < 2 {
            return Err(self.error(
                "has no runs side by side: neither names such as `x Run #2`, nor blocks of equal width that \
                 each begin with a time; leave out --side-by-side",
            ));
        }
        let is_first = |j: usize| {
            runs.iter()
                .all(|run| run[j].is_none_or(|source| source >= j))
        };
        let width = (0..self.names.len())
            .rfind(|&j| is_first(j))
            .map_or(0, |last| last + 1);
        let mut stacked = self.emptied();
        stacked.names.truncate(width);
        stacked.aliases = stacked.names.clone();
        for j in (0..width).filter(|&j| is_first(j)) {
            if let Some((stem, _)) = split_run(&self.names[j]) {
                stacked.names[j] = stem.to_owned();
            }
        }
        for run in &runs {
            let sources: Run = (0..width).map(|j| run[j].filter(|_| is_first(j))).collect();
            stacked.breaks.push(stacked.rows());
            let is_own = |j: usize| runs.iter().any(|other| other[j] != run[j]);
            let own: Vec<usize> = (0..width)
                .filter(|&j| is_own(j))
                .filter_map(|j| sources[j])
                .collect();
            let is_used = |row: &usize| own.iter().any(|&j| self.cell(*row, j) != Cell::Empty);
            for row in (0..self.rows()).filter(is_used) {
                let cell = |source: &Option<usize>| source.map_or(f64::NAN, |j| self.raw(row, j));
                stacked.push_row(
                    &sources.iter().map(cell).collect::<Vec<_>>(),
                    self.line(row),
                );
            }
        }
        stacked.is_stacked = true;
        Ok(stacked)
    }
}
