//! From tables to trajectories.

use std::collections::HashMap;
use std::path::Path;

use hamfit_core::{Column, MAX_DIM, Trajectories};

use crate::columns::{Selection, split_unit};
use crate::table::Cell;
use crate::{Columns, Error, Table};

const DAY: f64 = 86_400.0;
/// If more than one row in this many repeats a time with other values, that is no slip of a logger.
const CONFLICTS_ONE_IN: usize = 20;

/// What was measured beside the positions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Second {
    /// Canonical momenta.
    Momenta,
    /// Velocities.
    Velocities,
    /// Nothing.
    Absent,
}

/// The column of a file that a measured column came from.
#[derive(Debug, Clone)]
pub struct Source {
    /// Its number, from 1.
    pub number: usize,
    /// Its unit; empty if the file gives none.
    pub unit: String,
}

/// The chosen columns of one or more files.
#[derive(Debug, Clone)]
pub struct Dataset {
    /// The files, for messages.
    pub files: String,
    /// The name of each measured column: positions first.
    pub names: Vec<String>,
    /// Where each stands in the first file.
    pub sources: Vec<Source>,
    /// How they were chosen.
    pub columns: Columns,
    /// What follows the positions.
    pub second: Second,
    /// The values. Time increases within each run.
    pub trajectories: Trajectories,
    /// Numeric columns of the first file that were not chosen, in case they explain what a model lacks.
    pub others: Vec<Column>,
    /// The first row of each file.
    pub file_starts: Vec<usize>,
    /// What was skipped or assumed.
    pub notes: Vec<String>,
}

/// Rows that share a fate: how many, and the first.
#[derive(Default, Clone, Copy)]
struct Tally {
    count: usize,
    first: usize,
}

impl Tally {
    fn add(&mut self, row: usize) {
        if self.count == 0 {
            self.first = row;
        }
        self.count += 1;
    }
}

impl Dataset {
    /// Reads files one after another. Each starts new runs.
    pub fn read(paths: &[impl AsRef<Path>], columns: &Columns) -> Result<Self, Error> {
        let mut all: Option<Self> = None;
        for path in paths {
            let table = Table::read(path.as_ref(), columns.sheet.as_deref())?;
            match &mut all {
                Some(all) => all.append(&table, columns)?,
                None => all = Some(Self::new(&table, columns)?),
            }
        }
        all.ok_or_else(|| Error::new("data", "no file was given; name at least one"))
    }

    /// The chosen columns of `table`.
    pub fn new(table: &Table, columns: &Columns) -> Result<Self, Error> {
        let selection = table.select(columns)?;
        let Selection {
            state,
            names,
            second,
            ..
        } = selection.clone();
        let dim = if second == Second::Absent {
            2 * state.len()
        } else {
            state.len()
        };
        if dim > MAX_DIM {
            return Err(table.error(format!(
                "a state of {dim} dimensions is more than the limit of {MAX_DIM}; choose fewer columns"
            )));
        }
        let sources = state
            .iter()
            .map(|&j| Source {
                number: j + 1,
                unit: table.unit(j),
            })
            .collect();
        let mut dataset = Self {
            files: String::new(),
            names,
            sources,
            columns: columns.clone(),
            second,
            trajectories: Trajectories::new(state.len()),
            others: table.other_columns(&selection),
            file_starts: Vec::new(),
            notes: Vec::new(),
        };
        dataset.append(table, columns)?;
        Ok(dataset)
    }

    /// The rows of each file.
    pub fn file_rows(&self) -> Vec<std::ops::Range<usize>> {
        let ends = self
            .file_starts
            .iter()
            .skip(1)
            .copied()
            .chain([self.trajectories.times().len()]);
        self.file_starts
            .iter()
            .zip(ends)
            .map(|(&start, end)| start..end)
            .collect()
    }

    /// The place in a row of the column that `wanted` names, by its header or its number in the file.
    pub fn position(&self, wanted: &str) -> Option<usize> {
        let bare = |name: &str| split_unit(name.trim()).0.to_lowercase();
        let exact = self.names.iter().position(|name| name == wanted);
        let by_number = || {
            self.sources
                .iter()
                .position(|source| wanted.trim().parse() == Ok(source.number))
        };
        exact.or_else(by_number).or_else(|| {
            self.names
                .iter()
                .position(|name| bare(name) == bare(wanted))
        })
    }

    fn append(&mut self, table: &Table, columns: &Columns) -> Result<(), Error> {
        let selection = table.select(columns)?;
        if (selection.state.len(), selection.second) != (self.names.len(), self.second) {
            return Err(table.error(format!(
                "does not have the same columns as {}; name them with --q and --p or --v",
                self.files
            )));
        }
        let differs = |(&j, Source { unit, .. }): (&usize, &Source)| {
            (![unit.as_str(), ""].contains(&table.unit(j).as_str()) && !unit.is_empty())
                .then_some(j)
        };
        if let Some(j) = selection.state.iter().zip(&self.sources).find_map(differs) {
            return Err(table.error(format!(
                "column `{}` is in other units than in {}; convert one of them",
                table.names[j], self.files
            )));
        }
        self.files += &format!(
            "{}{}",
            if self.files.is_empty() { "" } else { ", " },
            table.file
        );
        self.notes.extend(
            table
                .notes
                .iter()
                .map(|note| format!("{}: {note}", table.file)),
        );

        let [
            mut timeless,
            mut repeated,
            mut conflicting,
            mut gaps,
            mut midnights,
        ] = [Tally::default(); 5];
        let mut values = vec![0.0; selection.state.len()];
        let others: Vec<Option<usize>> = self
            .others
            .iter()
            .map(|other| table.names.iter().position(|name| *name == other.name))
            .collect();
        self.file_starts.push(self.trajectories.times().len());
        for rows in runs(table, selection.trajectory)? {
            self.trajectories.start_run();
            let mut previous = None::<(usize, f64)>;
            let mut days = 0.0;
            for (n, row) in rows.into_iter().flatten().enumerate() {
                for (value, &column) in values.iter_mut().zip(&selection.state) {
                    *value = table.raw(row, column);
                    if value.is_nan() || !columns.missing.is_empty() {
                        *value = table.measured(row, column, &columns.missing)?;
                    }
                }
                let by_count = n as f64 * columns.dt.unwrap_or(0.0);
                let mut time = selection.time.map_or(Ok(by_count), |column| {
                    table.measured(row, column, &columns.missing)
                })? + days;
                if time.is_nan() {
                    timeless.add(row);
                    continue;
                }
                match (previous, selection.time) {
                    (Some((_, before)), Some(_)) if time == before => {
                        let last = self.trajectories.row(self.trajectories.times().len() - 1);
                        let same = last.iter().zip(&values).all(|(a, b)| a == b || b.is_nan());
                        (if same {
                            &mut repeated
                        } else {
                            &mut conflicting
                        })
                        .add(row);
                        continue;
                    }
                    (Some((_, before)), Some(column))
                        if table.clocks.contains(&column)
                            && (0.5 * DAY..DAY).contains(&(before - time)) =>
                    {
                        time += DAY;
                        days += DAY;
                        midnights.add(row);
                    }
                    (Some((_, before)), Some(_))
                        if time < before && table.breaks.binary_search(&row).is_ok() =>
                    {
                        self.trajectories.start_run()
                    }
                    (Some((earlier, before)), Some(column)) if time < before => {
                        let problem = format!(
                            "time runs backward, from {before} in {} to {time}; sort the rows by time or, if a new run starts here, name the column that tells runs apart with --trajectory",
                            table.place(earlier)
                        );
                        return Err(table.cell_error(row, column, problem));
                    }
                    _ => {}
                }
                if values.iter().any(|x| x.is_nan()) {
                    gaps.add(row);
                }
                self.trajectories.push(time, &values);
                for (other, column) in self.others.iter_mut().zip(&others) {
                    let value = column
                        .and_then(|column| table.measured(row, column, &columns.missing).ok());
                    other.values.push(value.unwrap_or(f64::NAN));
                }
                previous = Some((row, time));
            }
        }
        if let Some(column) = selection
            .time
            .filter(|_| CONFLICTS_ONE_IN * conflicting.count > table.rows())
        {
            let problem = format!(
                "{} rows repeat the time of the row before with other values; name the column that tells runs apart with --trajectory, or give --dt if the clock is too coarse",
                conflicting.count
            );
            return Err(table.cell_error(conflicting.first, column, problem));
        }
        let tallies = [
            (timeless, "without a time skipped"),
            (repeated, "that repeat the row before skipped"),
            (
                conflicting,
                "with the time of the row before but other values skipped",
            ),
            (gaps, "with empty cells, whose other values are used"),
            (midnights, "where the clock passes midnight"),
        ];
        let notes = tallies.iter().filter(|(tally, _)| tally.count > 0);
        self.notes.extend(notes.map(|(tally, what)| {
            format!(
                "{}: {} row(s) {what}, the first in {}",
                table.file,
                tally.count,
                table.place(tally.first)
            )
        }));
        Ok(())
    }
}

/// The rows of each run, in the order of the file. Runs may be interleaved.
fn runs(table: &Table, label: Option<usize>) -> Result<Vec<Vec<std::ops::Range<usize>>>, Error> {
    let Some(column) = label else {
        let length = table.run_length.unwrap_or(table.rows());
        return Ok((0..table.rows())
            .step_by(length)
            .map(|first| std::iter::once(first..first + length).collect())
            .collect());
    };
    let mut runs = Vec::<Vec<std::ops::Range<usize>>>::new();
    let mut indices = HashMap::new();
    let mut current = None;
    for row in 0..table.rows() {
        let key = match table.cell(row, column) {
            Cell::Empty => {
                return Err(table.cell_error(
                    row,
                    column,
                    "the cell is empty; give every row the label of its run".to_owned(),
                ));
            }
            Cell::Text("") => {
                return Err(table.cell_error(
                    row,
                    column,
                    "there are too many different labels; number the runs".to_owned(),
                ));
            }
            _ => table.raw(row, column).to_bits(),
        };
        match current {
            Some((known, index)) if known == key => {
                let ranges: &mut Vec<std::ops::Range<usize>> = &mut runs[index];
                for last in ranges.last_mut().into_iter() {
                    last.end = row + 1;
                }
            }
            _ => {
                let index = *indices.entry(key).or_insert(runs.len());
                runs.resize_with(runs.len().max(index + 1), Vec::new);
                runs[index].push(row..row + 1);
                current = Some((key, index));
            }
        }
    }
    Ok(runs)
}
