//! From tables to trajectories.

use hamfit_core::{Column, MAX_DIM, Trajectories, significant, tidy};

use crate::names::{make_unique, seconds_in};
use crate::oversights::oversights;
use crate::runs::runs;
use crate::selection::{Selection, Time};
use crate::timeline::{CONFLICTS_ONE_IN, Timeline};
use crate::{Columns, Dataset, Error, Input, Second, Source, Table};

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

/// `table` on one clock, if `columns` gives it several.
fn merged(table: &Table, columns: &Columns) -> Result<Option<Table>, Error> {
    if table.atoms.is_some() {
        return Ok(None);
    }
    let clocks = table.named_clocks(columns)?;
    if clocks.len() < 2 {
        return Ok(None);
    }
    table
        .on_one_clock(&clocks, table.label(columns)?, columns)
        .map(Some)
}

/// What became of the rows of one table.
#[derive(Default)]
struct Fates {
    timeless: Tally,
    repeated: Tally,
    conflicting: Tally,
    gaps: Tally,
    midnights: Tally,
    overflows: Tally,
    restarts: Tally,
    cut: Tally,
    /// The interval that the rows between the ticks of a coarse clock were given.
    interval: Option<f64>,
}

impl Fates {
    fn notes(&self, table: &Table) -> Vec<String> {
        let tallies = [
            (self.timeless, "without a time skipped"),
            (self.repeated, "that repeat the row before skipped"),
            (
                self.conflicting,
                "with the time of the row before but other values skipped",
            ),
            (self.gaps, "with empty cells, whose other values are used"),
            (self.midnights, "where the clock passes midnight"),
            (self.overflows, "where the clock overflows and counts on"),
            (
                self.restarts,
                "where the clock starts again and a new run begins",
            ),
            (self.cut, "before --start or after --end skipped"),
        ];
        let note = |(tally, what): &(Tally, &str)| {
            format!(
                "{} row(s) {what}, the first in {}",
                tally.count,
                table.place(tally.first)
            )
        };
        let spread = self.interval.map(|interval| {
            format!(
                "the clock ticks less often than rows come, so they are spread between its ticks, {} apart",
                significant(interval, 5)
            )
        });
        tallies
            .iter()
            .filter(|(tally, _)| tally.count > 0)
            .map(note)
            .chain(spread)
            .collect()
    }
}

/// Where the values of a row come from.
struct Reader<'a> {
    table: &'a Table,
    columns: &'a Columns,
    selection: &'a Selection,
    /// The column of each of the dataset's others.
    others: Vec<Option<usize>>,
    /// What turns its times into those of the dataset.
    time_factor: f64,
}

impl Reader<'_> {
    /// The times of `rows`, in the table's unit.
    fn timeline(&self, rows: &[usize], fates: &mut Fates) -> Result<Timeline, Error> {
        let table = self.table;
        let is_break = |row: usize| table.breaks.binary_search(&row).is_ok();
        let column = match self.selection.time {
            Time::Column(column) => column,
            Time::Interval(dt) => {
                let mut timeline = Timeline::default();
                for run in rows.chunk_by(|_, &row| !(table.is_stacked && is_break(row))) {
                    timeline.times.extend((0..run.len()).map(|n| n as f64 * dt));
                }
                return Ok(timeline);
            }
        };
        let read = |&row: &usize| table.measured(row, column, &self.columns.missing);
        let timeline = table.timeline(
            column,
            rows,
            rows.iter().map(read).collect::<Result<_, _>>()?,
        );
        for &place in &timeline.midnights {
            fates.midnights.add(rows[place]);
        }
        for &place in &timeline.overflows {
            fates.overflows.add(rows[place]);
        }
        for &place in timeline
            .restarts
            .iter()
            .filter(|&&place| !is_break(rows[place]))
        {
            fates.restarts.add(rows[place]);
        }
        fates.interval = fates.interval.or(timeline.interval);
        Ok(timeline)
    }
}

impl Dataset {
    /// Reads tables one after another. Each starts new runs, but files that hold one frame of atoms each are joined.
    pub fn read(inputs: &[Input], columns: &Columns) -> Result<Self, Error> {
        let mut all: Option<Self> = None;
        let mut add = |table: &Table| match &mut all {
            Some(all) => {
                let columns = &all.columns.clone();
                all.append(merged(table, columns)?.as_ref().unwrap_or(table), columns)
            }
            None => Self::begin(table, columns).map(|first| all = Some(first)),
        };
        let mut lone_frames = Vec::new();
        for input in inputs {
            let mut table = Table::of(input, columns)?;
            match table.lone_frame.take().filter(|_| inputs.len() > 1) {
                Some(frame) => lone_frames.push(frame),
                None => add(&table)?,
            }
        }
        if let Some(table) = crate::atoms::join(lone_frames, columns)? {
            add(&table)?;
        }
        all.ok_or_else(|| Error::new("data", "no file was given; name at least one"))?
            .finish()
    }

    /// The chosen columns of `table`.
    pub fn new(table: &Table, columns: &Columns) -> Result<Self, Error> {
        Self::begin(table, columns)?.finish()
    }

    /// Turns tracked points into angles, and gives each column a name of its own.
    fn finish(mut self) -> Result<Self, Error> {
        if self.atoms.is_some() {
            return Ok(self);
        }
        self.swing_to_angles()?;
        let mut names = self.names.clone();
        names.extend(self.signals.iter().map(|signal| signal.name.clone()));
        let bare = if self.second == Second::Absent {
            self.positions
        } else {
            0
        };
        self.notes.splice(0..0, make_unique(&mut names, bare));
        for (signal, name) in self
            .signals
            .iter_mut()
            .zip(names.split_off(self.names.len()))
        {
            signal.name = name;
        }
        self.names = names;
        Ok(self)
    }

    fn begin(table: &Table, columns: &Columns) -> Result<Self, Error> {
        let merged = merged(table, columns)?;
        let table = merged.as_ref().unwrap_or(table);
        let columns = &table.with_whole_names(columns);
        let named = table.with_named_bodies(columns);
        let columns = named.as_ref().unwrap_or(columns);
        let selection = table.select(columns)?;
        let Selection {
            state,
            names,
            second,
            positions,
            signals,
            ..
        } = selection.clone();
        let dim = if second == Second::Absent {
            2 * state.len() - columns.x.len()
        } else {
            state.len()
        };
        if dim > MAX_DIM && table.atoms.is_none() && columns.particles.is_none() {
            return Err(table.error(format!(
                "a state of {dim} dimensions is more than the limit of {MAX_DIM}; choose fewer columns"
            )));
        }
        let sources = state
            .iter()
            .map(|&j| Source {
                number: j + 1,
                unit: table.unit(j),
                written_unit: table.written_unit(j).to_owned(),
            })
            .collect();
        let wanted = columns.parameter.iter().chain(&columns.input).zip(signals);
        let signal_units: Vec<(String, String)> = wanted
            .map(|(name, j)| (table.called(name, j), table.written_unit(j).to_owned()))
            .collect();
        let signals = signal_units
            .iter()
            .map(|(name, _)| Column {
                name: name.clone(),
                values: Vec::new(),
            })
            .collect();
        let indirect = columns.x.len()
            + columns.a.len()
            + columns.observed.len()
            + columns.pivot.len()
            + columns.swing.len();
        let mut dataset = Self {
            sources,
            positions,
            seconds: names.len() - positions - indirect,
            signals,
            signal_units,
            others: table.other_columns(&selection),
            atoms: table.atoms.clone(),
            has_named_bodies: named.is_some(),
            has_assumed_halves: table.has_halved_array && columns.q.is_empty(),
            ..Self::empty("", names, second, columns.clone())
        };
        dataset.append(table, columns)?;
        Ok(dataset)
    }

    /// The columns `chosen` of `table`, timed and divided as `columns` says.
    pub(crate) fn gather(
        table: &Table,
        columns: &Columns,
        chosen: &[usize],
    ) -> Result<Trajectories, Error> {
        let merged = merged(table, columns)?;
        let table = merged.as_ref().unwrap_or(table);
        let selection = Selection {
            time: table.time(columns)?,
            trajectory: table.label(columns)?,
            state: chosen.to_vec(),
            names: Vec::new(),
            second: Second::Absent,
            positions: chosen.len(),
            signals: Vec::new(),
        };
        let mut dataset = Self::empty(
            "",
            vec![String::new(); chosen.len()],
            Second::Absent,
            columns.clone(),
        );
        dataset.append_selection(table, columns, &selection)?;
        Ok(dataset.trajectories)
    }

    fn append(&mut self, table: &Table, columns: &Columns) -> Result<(), Error> {
        let selection = table.select(columns)?;
        if (selection.state.len(), selection.second) != (self.names.len(), self.second) {
            return Err(table.error(format!(
                "does not have the same columns as {}; name them with --q and --p or --v",
                self.files
            )));
        }
        if table.atoms != self.atoms {
            return Err(table.error(format!(
                "does not have the atoms, the box and the kind of clock of {}; fit it by itself",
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
        self.append_selection(table, columns, &selection)
    }

    fn append_selection(
        &mut self,
        table: &Table,
        columns: &Columns,
        selection: &Selection,
    ) -> Result<(), Error> {
        let mut notes = [table.notes.clone(), oversights(table, selection, columns)].concat();
        let time_factor = match selection.time {
            Time::Column(column) => self.reconcile_time(table, column, &mut notes)?,
            Time::Interval(dt) if columns.dt.is_none() => {
                notes.push(format!(
                    "the interval between rows is {dt:?}, as the header says"
                ));
                1.0
            }
            Time::Interval(_) => 1.0,
        };
        self.files += if self.files.is_empty() { "" } else { ", " };
        self.files += &table.file;
        let others = self
            .others
            .iter()
            .map(|other| table.names.iter().position(|name| *name == other.name));
        let reader = Reader {
            table,
            columns,
            selection,
            others: others.collect(),
            time_factor,
        };
        let first = self.trajectories.times().len();
        self.file_starts.push(first);
        let mut fates = Fates::default();
        for rows in runs(table, selection.trajectory)? {
            let rows: Vec<usize> = rows.into_iter().flatten().collect();
            self.append_run(&reader, &rows, &mut fates)?;
        }
        let Fates {
            conflicting, cut, ..
        } = fates;
        if let Some(column) = selection
            .time
            .column()
            .filter(|_| CONFLICTS_ONE_IN * conflicting.count > table.rows())
        {
            let problem = format!(
                "{} rows repeat the time of the row before with other values; name the column that tells runs \
         apart with --trajectory, or give --dt if the clock is too coarse",
                conflicting.count
            );
            return Err(table.cell_error(conflicting.first, column, problem));
        }
        if cut.count > 0 && self.trajectories.times().len() == first {
            return Err(table.error(
        "has no row between --start and --end; give them as the time column counts, which `hamfit inspect` shows",
    ));
        }
        notes.extend(fates.notes(table));
        self.notes
            .extend(notes.iter().map(|note| format!("{}: {note}", table.file)));
        Ok(())
    }

    /// The factor that turns the times in `column` into those of the files before.
    fn reconcile_time(
        &mut self,
        table: &Table,
        column: usize,
        notes: &mut Vec<String>,
    ) -> Result<f64, Error> {
        let unit = table.time_unit(column);
        if self.files.is_empty() {
            let is_converted = self.columns.seconds && seconds_in(&unit).is_some();
            self.time_unit = if is_converted {
                "s".to_owned()
            } else {
                unit.clone()
            };
        }
        if self.columns.seconds && seconds_in(&unit).is_none() {
            return Err(table.error(format!(
                "does not say in what unit `{}` counts; leave out --seconds, or add the unit to the header, as in `t (ms)`",
                table.names[column]
            )));
        }
        let factor = table.time_factor(column, &self.time_unit).ok_or_else(|| {
            table.error(format!(
                "counts time in {unit}, and {} in {}; convert one of them",
                self.files, self.time_unit
            ))
        })?;
        if factor != 1.0 {
            notes.push(format!(
                "its time is converted from {unit} to {}",
                self.time_unit
            ));
        }
        Ok(factor)
    }

    /// Fills the empty cells of the last row from `values`, which have its time. Tells whether the two agree.
    fn complete_last_row(&mut self, values: &[f64]) -> bool {
        let last = self
            .trajectories
            .row_mut(self.trajectories.times().len() - 1);
        let agrees = last
            .iter()
            .zip(values)
            .all(|(a, b)| a == b || a.is_nan() || b.is_nan());
        for (old, new) in last.iter_mut().zip(values) {
            if agrees && old.is_nan() {
                *old = *new;
            }
        }
        agrees
    }

    fn append_run(
        &mut self,
        reader: &Reader<'_>,
        rows: &[usize],
        fates: &mut Fates,
    ) -> Result<(), Error> {
        let Reader {
            table,
            columns,
            selection,
            ..
        } = *reader;
        let wanted =
            columns.start.unwrap_or(f64::NEG_INFINITY)..=columns.end.unwrap_or(f64::INFINITY);
        let is_break = |row: usize| table.breaks.binary_search(&row).is_ok();
        let mut values = vec![0.0; selection.state.len()];
        self.trajectories.start_run();
        let mut previous = None::<(usize, f64)>;
        let timeline = reader.timeline(rows, fates)?;
        for (place, &row) in rows.iter().enumerate() {
            if (table.is_stacked && is_break(row))
                || timeline.restarts.binary_search(&place).is_ok()
            {
                self.trajectories.start_run();
                previous = None;
            }
            let time = reader.time_factor * timeline.times[place];
            if time.is_nan() {
                fates.timeless.add(row);
                continue;
            }
            let is_repeat = previous.is_some_and(|(_, before)| before == time);
            if let (Some((earlier, before)), Time::Column(column)) = (previous, selection.time)
                && time < before
            {
                let problem = format!(
                    "time runs backward, from {} in {} to {}; sort the rows by time or, if a new \
                     run starts here, name the column that tells runs apart with --trajectory",
                    tidy(before),
                    table.place(earlier),
                    tidy(time)
                );
                return Err(table.cell_error(row, column, problem));
            }
            previous = Some((row, time));
            if !wanted.contains(&time) {
                fates.cut.add(row);
                continue;
            }
            for (value, &column) in values.iter_mut().zip(&selection.state) {
                *value = table.raw(row, column);
                if value.is_nan() || !columns.missing.is_empty() {
                    *value = table.measured(row, column, &columns.missing)?;
                }
            }
            let has_gap = values.iter().any(|x| x.is_nan());
            let signal = |&column: &usize| table.measured(row, column, &columns.missing);
            let signals: Vec<f64> = selection
                .signals
                .iter()
                .map(signal)
                .collect::<Result<_, _>>()?;
            if is_repeat {
                for (signal, value) in self.signals.iter_mut().zip(signals) {
                    if let Some(last) = signal.values.last_mut().filter(|last| last.is_nan()) {
                        *last = value;
                    }
                }
                if !self.complete_last_row(&values) {
                    fates.conflicting.add(row);
                } else if !has_gap {
                    fates.repeated.add(row);
                }
                continue;
            }
            if has_gap && !table.has_own_clocks {
                fates.gaps.add(row);
            }
            self.trajectories.push(time, &values);
            for (signal, value) in self.signals.iter_mut().zip(signals) {
                signal.values.push(value);
            }
            for (other, column) in self.others.iter_mut().zip(&reader.others) {
                let value =
                    column.and_then(|column| table.measured(row, column, &columns.missing).ok());
                other.values.push(value.unwrap_or(f64::NAN));
            }
        }
        Ok(())
    }
}
