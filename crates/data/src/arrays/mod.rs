//! Named arrays, laid side by side as the columns of a table.

pub(crate) mod matlab;
pub(crate) mod numpy;

use hamfit_core::MAX_DIM;

use crate::names::is_time_name;
use crate::{Columns, Error, Table};

/// Names of arrays that hold positions alone, and not whole states.
const POSITIONS: [&str; 3] = ["q", "x", "theta"];

/// An array, before its values are read.
struct Shape {
    name: String,
    sizes: Vec<usize>,
    /// How far apart the neighbours along each axis are stored.
    strides: Vec<usize>,
}

impl Shape {
    /// In the order of Fortran and MATLAB the first index runs fastest, and in that of C the last.
    fn new(name: &str, sizes: Vec<usize>, is_fortran: bool) -> Self {
        let stride = |axis: usize| {
            let inner = if is_fortran {
                &sizes[..axis]
            } else {
                &sizes[axis + 1..]
            };
            inner.iter().product()
        };
        Self {
            name: name.to_owned(),
            strides: (0..sizes.len()).map(stride).collect(),
            sizes,
        }
    }

    fn count(&self) -> usize {
        self.sizes.iter().product()
    }

    fn is_time(&self, columns: &Columns) -> bool {
        columns.time.as_ref() == Some(&self.name) || is_time_name(&self.name)
    }
}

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
struct Extent {
    runs: Option<usize>,
    length: usize,
}

/// How some arrays make a table. It follows from their shapes, so limits are checked before any is read.
struct Plan {
    extent: Extent,
    places: Vec<Place>,
    /// The array that holds the interval between rows, if the times are not given.
    interval: Option<usize>,
}

/// The extent of the largest array. The length of an array of times picks its axis.
fn extent(shapes: &[Shape], main: &Shape, columns: &Columns) -> Option<Extent> {
    let has_vector = |length: usize| shapes.iter().any(|shape| shape.sizes == [length]);
    let clock = shapes
        .iter()
        .find(|shape| shape.is_time(columns) && shape.sizes.len() == 1);
    let one_run = |length: usize| Some(Extent { runs: None, length });
    match main.sizes[..] {
        [runs, length, _] => Some(Extent {
            runs: Some(runs),
            length,
        }),
        [rows, across] => {
            let is_time_across = match clock {
                Some(clock) => clock.sizes[0] == across && across != rows,
                None => {
                    across > rows && (across > MAX_DIM || (has_vector(across) && !has_vector(rows)))
                }
            };
            let alike = shapes
                .iter()
                .filter(|shape| shape.sizes == main.sizes)
                .count();
            if !is_time_across {
                one_run(rows)
            } else if alike > 1 || POSITIONS.contains(&main.name.as_str()) {
                Some(Extent {
                    runs: Some(rows),
                    length: across,
                })
            } else {
                one_run(across)
            }
        }
        [length] => one_run(length),
        _ => None,
    }
}

/// The place of each column of array number `array`, if its shape fits `extent`.
fn places(
    shape: &Shape,
    array: usize,
    extent: Extent,
) -> Option<impl ExactSizeIterator<Item = Place>> {
    let Extent { runs, length } = extent;
    let (count, [by_column, by_run, by_time]) = match (&shape.sizes[..], &shape.strides[..]) {
        (&[r, l, count], &[a, b, c]) if (Some(r), l) == (runs, length) => (count, [c, a, b]),
        (&[r, l], &[a, b]) if (Some(r), l) == (runs, length) => (1, [0, a, b]),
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

impl Plan {
    /// Names the columns of `table`. `kind` says what the arrays are, for messages.
    fn new(
        table: &mut Table,
        shapes: &[Shape],
        columns: &Columns,
        kind: &str,
    ) -> Result<Self, Error> {
        let mut order: Vec<usize> = (0..shapes.len()).collect();
        let clock = shapes
            .iter()
            .find(|shape| shape.is_time(columns) && shape.count() > 1);
        let is_timed = |shape: &Shape| {
            clock.is_some_and(|clock| clock.sizes.iter().all(|size| shape.sizes.contains(size)))
        };
        order.sort_by_key(|&n| {
            std::cmp::Reverse((
                is_timed(&shapes[n]),
                shapes[n].count(),
                shapes[n].sizes.len(),
            ))
        });
        let main = order
            .first()
            .map(|&n| &shapes[n])
            .filter(|main| main.count() > 0);
        let main =
            main.ok_or_else(|| table.error("holds no numbers; save arrays of real numbers in it"))?;
        let extent = extent(shapes, main, columns).ok_or_else(|| {
            table.error(
                "is neither time × state nor trajectories × time × state; save an array of such a shape",
            )
        })?;
        table.format = format!("{kind} of shape {:?}", main.sizes);
        table.run_length = extent.runs.map(|_| extent.length);
        table.has_header = true;
        if main.sizes.len() == 2 && main.sizes[0] != extent.length {
            let each = if extent.runs.is_some() {
                "trajectory"
            } else {
                "column"
            };
            table.notes.push(format!(
                "time runs along the second axis of the array, so each of its {} rows is a {each}",
                main.sizes[0]
            ));
        }
        let mut plan = Self {
            extent,
            places: Vec::new(),
            interval: None,
        };
        let peers = (0..shapes.len()).filter(|&n| {
            let shape = &shapes[n];
            shape.sizes.len() == main.sizes.len()
                && !shape.is_time(columns)
                && places(shape, n, extent).is_some()
        });
        let holds_states = peers.count() == 1 && !POSITIONS.contains(&main.name.as_str());
        for &n in &order {
            let shape = &shapes[n];
            match places(shape, n, extent) {
                Some(places) => {
                    let count = places.len();
                    let rows = extent.runs.unwrap_or(1) as u128 * extent.length as u128;
                    table.check_size(rows, (plan.places.len() + count) as u128)?;
                    let is_halved = n == order[0] && holds_states && count.is_multiple_of(2);
                    table
                        .names
                        .extend((0..count).map(|j| column_name(&shape.name, j, count, is_halved)));
                    plan.places.extend(places);
                }
                None if shape.name == "dt" && shape.count() == 1 => plan.interval = Some(n),
                None => table.notes.push(format!(
                    "skipped `{}`, whose shape {:?} does not match the rest",
                    shape.name, shape.sizes
                )),
            }
        }
        if table.names.iter().any(|name| is_time_name(name)) {
            plan.interval = None;
        }
        Ok(plan)
    }

    fn uses(&self, array: usize) -> bool {
        self.interval == Some(array) || self.places.iter().any(|place| place.array == array)
    }

    /// Fills `table` from the `values` of each array that is used.
    fn fill(&self, table: &mut Table, values: &[Vec<f64>]) -> Result<(), Error> {
        let interval = self
            .interval
            .map(|n| values[n][0])
            .filter(|interval| interval.is_finite());
        table.names.extend(interval.map(|_| "t".to_owned()));
        let runs = self.extent.runs.unwrap_or(1);
        table.reserve(runs * self.extent.length)?;
        let mut row = Vec::new();
        for run in 0..runs {
            for n in 0..self.extent.length {
                row.clear();
                for place in &self.places {
                    let x =
                        values[place.array][place.first + run * place.by_run + n * place.by_time];
                    row.push(table.number_or_text(x));
                }
                row.extend(interval.map(|interval| n as f64 * interval));
                table.push_row(&row, None);
            }
        }
        Ok(())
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

/// Appends `value`, unless memory has run out.
fn push(values: &mut Vec<f64>, value: f64) -> Result<(), String> {
    values
        .try_reserve(1)
        .map_err(|_| "it does not fit in memory, so use a part of it")?;
    values.push(value);
    Ok(())
}
