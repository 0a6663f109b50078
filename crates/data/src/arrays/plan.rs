//! How some arrays make a table. It follows from their shapes, so limits are checked before they are read.

use hamfit_core::MAX_DIM;

use super::{Arrays, Shape, Values, axes};
use crate::names::{Pace, is_time_name, split_unit};
use crate::{Columns, Error, Table};

/// Names of arrays that hold positions alone, and not whole states.
const POSITIONS: [&str; 3] = ["q", "x", "theta"];

/// Where the values of one column lie in their array.
#[derive(Clone, Copy)]
struct Place {
    array: usize,
    first: usize,
    by_run: usize,
    by_time: usize,
}

/// The number of runs, if the arrays have an axis for them, and the times in each.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Extent {
    pub(super) runs: Option<usize>,
    pub(super) length: usize,
}

pub(super) struct Plan {
    pub(super) extent: Extent,
    pub(super) names: Vec<String>,
    units: Vec<String>,
    places: Vec<Place>,
    /// The array that holds the interval between rows, if the times are not given.
    interval: Option<usize>,
    /// The interval that an array of another name than `dt` states. It makes no column, so `--dt` can overrule it.
    stated_interval: Option<f64>,
    is_halved: bool,
    format: String,
    notes: Vec<String>,
}

/// The axis of `main`, which has two or three, along which time runs.
fn time_axis(
    table: &mut Table,
    arrays: &mut Arrays<'_>,
    shapes: &[Shape],
    main: &Shape,
    columns: &Columns,
) -> Result<usize, Error> {
    let usual = main.sizes.len() - 2;
    let clock = shapes
        .iter()
        .find(|shape| shape.is_time(columns) && shape.sizes.len() == 1);
    if let Some(clock) = clock {
        let mut axes = [usual].into_iter().chain(0..main.sizes.len());
        return Ok(axes
            .find(|&axis| main.sizes[axis] == clock.sizes[0])
            .unwrap_or(usual));
    }
    let has_vector = |length: usize| shapes.iter().any(|shape| shape.sizes == [length]);
    if let [rows, across] = main.sizes[..]
        && across > rows
        && (across > MAX_DIM || (has_vector(across) && !has_vector(rows)))
    {
        return Ok(1);
    }
    let Some(rival) = axes::rival(main, usual) else {
        return Ok(usual);
    };
    arrays.load(table, vec![main.number])?;
    let is_rival = axes::is_time_along(main, &arrays.values[main.number], rival, usual);
    Ok(if is_rival { rival } else { usual })
}

/// The extent of the first of `shapes`, and a note if its time runs along an unusual axis. Arrays of three axes are
/// turned to trajectories × time × state.
fn extent(
    table: &mut Table,
    arrays: &mut Arrays<'_>,
    shapes: &mut [Shape],
    columns: &Columns,
) -> Result<(Extent, Option<String>), Error> {
    let main = shapes[0].clone();
    let one_run = |length: usize| Extent { runs: None, length };
    match main.sizes[..] {
        [length] => Ok((one_run(length), None)),
        [rows, across] => {
            if time_axis(table, arrays, shapes, &main, columns)? == 0 {
                return Ok((one_run(rows), None));
            }
            let alike = shapes.iter().filter(|shape| shape.sizes == main.sizes).count();
            let are_runs = alike > 1 || POSITIONS.contains(&main.name.as_str());
            let each = if are_runs { "trajectory" } else { "column" };
            let note = format!("time runs along the second axis of the array, so each of its {rows} rows is a {each}");
            let extent = Extent { runs: are_runs.then_some(rows), length: across };
            Ok((extent, Some(note)))
        }
        [_, _, _] => {
            let time = time_axis(table, arrays, shapes, &main, columns)?;
            let order = axes::order(time, arrays.has_pages);
            for shape in shapes.iter_mut().filter(|shape| shape.sizes.len() == 3) {
                shape.sizes = order.map(|axis| shape.sizes[axis]).to_vec();
                shape.strides = order.map(|axis| shape.strides[axis]).to_vec();
            }
            let [runs, length, count] = order.map(|axis| main.sizes[axis]);
            let note = (time != 1).then(|| format!(
                "time runs along axis {} of the array, which is read as {runs} trajectories of {count} columns; if it is the other way round, save it as trajectories × time × state",
                time + 1
            ));
            Ok((Extent { runs: Some(runs), length }, note))
        }
        _ => Err(table.error(
            "is neither time × state nor trajectories × time × state; save an array of such a shape",
        )),
    }
}

/// The place of each column of an array, if its shape fits `extent`.
fn places(shape: &Shape, extent: Extent) -> Option<impl ExactSizeIterator<Item = Place> + use<>> {
    let Extent { runs, length } = extent;
    let array = shape.number;
    let (count, [by_column, by_run, by_time]) = match (&shape.sizes[..], &shape.strides[..]) {
        (&[r, l, count], &[a, b, c]) if (Some(r), l) == (runs, length) => (count, [c, a, b]),
        (&[r, l], &[a, b]) if (Some(r), l) == (runs, length) => (1, [0, a, b]),
        (&[l, r], &[b, a]) if (Some(r), l) == (runs, length) => (1, [0, a, b]),
        (&[l, count], &[b, c]) if (runs, l) == (None, length) => (count, [c, 0, b]),
        (&[count, l], &[c, b]) if (runs, l) == (None, length) => (count, [c, 0, b]),
        (&[l], _) if l == length => (1, [0, 0, 1]),
        _ => return None,
    };
    Some((0..count).map(move |j| Place {
        array,
        first: j * by_column,
        by_run,
        by_time,
    }))
}

/// What is to be said of the arrays that make no column.
fn skipped_note(skipped: &[&Shape]) -> Option<String> {
    match skipped {
        [] => None,
        [shape] => Some(format!(
            "skipped `{}`, whose shape {:?} does not match the rest",
            shape.name, shape.sizes
        )),
        _ => {
            let names: Vec<&str> = skipped.iter().map(|shape| shape.name.as_str()).collect();
            Some(format!(
                "skipped `{}`, whose shapes do not match the rest",
                names.join("`, `")
            ))
        }
    }
}

impl Plan {
    /// The plan for the largest of `shapes` that has the length of the time, and for all that fit beside it.
    pub(super) fn new(
        table: &mut Table,
        arrays: &mut Arrays<'_>,
        mut shapes: Vec<Shape>,
        columns: &Columns,
    ) -> Result<Self, Error> {
        let clock = shapes
            .iter()
            .find(|shape| shape.is_time(columns) && shape.count() > 1)
            .cloned();
        let is_timed = |shape: &Shape| {
            clock
                .as_ref()
                .is_some_and(|clock| clock.sizes.iter().all(|size| shape.sizes.contains(size)))
        };
        shapes.sort_by_key(|shape| {
            std::cmp::Reverse((is_timed(shape), shape.count(), shape.sizes.len()))
        });
        let main = shapes.first().filter(|main| main.count() > 0).cloned();
        let main =
            main.ok_or_else(|| table.error("holds no numbers; save arrays of real numbers in it"))?;
        let (extent, note) = extent(table, arrays, &mut shapes, columns)?;
        let mut plan = Self {
            extent,
            names: Vec::new(),
            units: Vec::new(),
            places: Vec::new(),
            interval: None,
            stated_interval: None,
            is_halved: false,
            format: format!("{} of shape {:?}", arrays.kind, main.sizes),
            notes: note.into_iter().collect(),
        };
        let peers = shapes.iter().filter(|shape| {
            shape.sizes.len() == main.sizes.len()
                && !shape.is_time(columns)
                && places(shape, extent).is_some()
        });
        let holds_states = peers.count() == 1 && !POSITIONS.contains(&main.name.as_str());
        let mut pace = None;
        let mut skipped = Vec::new();
        for shape in &shapes {
            let last_name = shape.name.rsplit('.').next().unwrap_or_default();
            let own_pace = Pace::named(last_name).filter(|_| shape.count() == 1);
            match places(shape, extent) {
                Some(places) => {
                    let count = places.len();
                    table.check_size(plan.rows() as u128, (plan.places.len() + count) as u128)?;
                    let is_halved =
                        shape.number == main.number && holds_states && count.is_multiple_of(2);
                    plan.is_halved |= is_halved;
                    for j in 0..count {
                        let name = column_name(&shape.name, j, count, is_halved);
                        let unit = if shape.is_in_seconds {
                            "s"
                        } else {
                            split_unit(&name).1
                        };
                        plan.units.push(unit.to_owned());
                        plan.names.push(name);
                    }
                    plan.places.extend(places);
                }
                None if shape.name == "dt" && shape.count() == 1 => {
                    plan.interval = Some(shape.number)
                }
                None if pace.is_none() && own_pace.is_some() => pace = own_pace.zip(Some(shape)),
                None => skipped.push(shape),
            }
        }
        plan.notes.extend(skipped_note(&skipped));
        if let Some((pace, shape)) = pace {
            arrays.load(table, vec![shape.number])?;
            let value = arrays.values[shape.number][0];
            let interval = match pace {
                Pace::Interval => value,
                Pace::Rate => value.recip(),
            };
            plan.stated_interval = (interval.is_normal() && interval > 0.0).then_some(interval);
        }
        if plan.names.iter().any(|name| is_time_name(name)) {
            plan.interval = None;
        }
        if let Some(number) = plan.interval {
            arrays.load(table, vec![number])?;
            plan.interval = plan
                .interval
                .filter(|_| arrays.values[number][0].is_finite());
        }
        if plan.interval.is_some() {
            plan.names.push("t".to_owned());
            plan.units.push(String::new());
        }
        Ok(plan)
    }

    pub(super) fn rows(&self) -> usize {
        self.extent.runs.unwrap_or(1) * self.extent.length
    }

    /// The numbers of the arrays that make its columns.
    pub(super) fn arrays(&self) -> Vec<usize> {
        self.places.iter().map(|place| place.array).collect()
    }

    /// Gives `table` all but its rows.
    pub(super) fn describe(&self, table: &mut Table) {
        table.format.clone_from(&self.format);
        table.names.clone_from(&self.names);
        table.units.clone_from(&self.units);
        table.notes.extend_from_slice(&self.notes);
        table.run_length = self.extent.runs.map(|_| self.extent.length);
        table.interval = self.stated_interval;
        table.has_header = true;
        table.has_halved_array = self.is_halved;
    }

    /// Adds its rows to `table`, each with the `label` of its run if there is one.
    pub(super) fn fill(&self, table: &mut Table, values: &Values, label: Option<f64>) {
        let interval = self.interval.map(|number| values[number][0]);
        let mut row = Vec::new();
        for run in 0..self.extent.runs.unwrap_or(1) {
            for n in 0..self.extent.length {
                row.clear();
                for place in &self.places {
                    row.push(
                        values[place.array][place.first + run * place.by_run + n * place.by_time],
                    );
                }
                row.extend(interval.map(|interval| n as f64 * interval));
                row.extend(label);
                table.push_row(&row, None);
            }
        }
    }
}

/// The name of column `j` of `count` in the array `name`. Whole states are halved into q and p.
fn column_name(name: &str, j: usize, count: usize, is_halved: bool) -> String {
    if is_halved {
        format!("{}{}", ["q", "p"][2 * j / count], j % (count / 2) + 1)
    } else if name.is_empty() {
        format!("column{}", j + 1)
    } else if count == 1 {
        name.to_owned()
    } else {
        format!("{name}{}", j + 1)
    }
}
