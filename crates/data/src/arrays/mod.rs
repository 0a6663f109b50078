//! Named arrays, laid side by side as the columns of a table.

mod axes;
pub(crate) mod hdf5;
pub(crate) mod matlab;
pub(crate) mod numpy;
mod plan;
mod tree;

use plan::Plan;

use crate::names::is_time_name;
use crate::{Columns, Error, Table};

/// The name of the column that numbers the members of a structure or a cell, if they are runs.
const RUN_COLUMN: &str = "trajectory";

/// An array, before its values are read.
#[derive(Clone)]
struct Shape {
    name: String,
    /// Its number in the file.
    number: usize,
    sizes: Vec<usize>,
    /// How far apart the neighbours along each axis are stored.
    strides: Vec<usize>,
    /// Whether it holds dates or durations, which are read as seconds.
    is_in_seconds: bool,
    /// Its place, from 1, in an array of structures or of cells, and its name without that place.
    member: Option<(usize, String)>,
}

impl Shape {
    /// In the order of Fortran and MATLAB the first index runs fastest, and in that of C the last.
    fn new(name: &str, number: usize, sizes: Vec<usize>, is_fortran: bool) -> Self {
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
            number,
            strides: (0..sizes.len()).map(stride).collect(),
            sizes,
            is_in_seconds: false,
            member: None,
        }
    }

    fn count(&self) -> usize {
        self.sizes.iter().product()
    }

    fn is_time(&self, columns: &Columns) -> bool {
        columns.time.as_ref() == Some(&self.name) || is_time_name(&self.name)
    }
}

/// The values of a file's arrays by their numbers, as cells of a table. Those that were not read are empty.
type Values = [Vec<f64>];

/// Reads at least the arrays with some numbers.
type Loader<'a> = dyn FnMut(&mut Table, &[usize], &mut Values) -> Result<(), Error> + 'a;

/// A file of arrays, of which only those that are used are ever read.
struct Arrays<'a> {
    /// What they are, for messages.
    kind: &'static str,
    /// Whether the file's program stacks tables along the last axis, as MATLAB does, and not along the first.
    has_pages: bool,
    values: Vec<Vec<f64>>,
    loader: &'a mut Loader<'a>,
}

impl Arrays<'_> {
    fn load(&mut self, table: &mut Table, mut wanted: Vec<usize>) -> Result<(), Error> {
        wanted.retain(|&number| self.values[number].is_empty());
        wanted.sort_unstable();
        wanted.dedup();
        if wanted.is_empty() {
            return Ok(());
        }
        (self.loader)(table, &wanted, &mut self.values)
    }

    /// A plan for each member, if they are runs and not channels. That shows by unequal lengths, or by a clock and
    /// several columns in each.
    fn plans_of_members(
        &mut self,
        table: &mut Table,
        shapes: &[Shape],
        columns: &Columns,
    ) -> Option<Vec<Plan>> {
        let given = [
            &columns.q,
            &columns.p,
            &columns.v,
            &columns.a,
            &columns.x,
            &columns.swing,
            &columns.observed,
        ];
        let given: Vec<&String> = given.into_iter().flatten().chain(&columns.time).collect();
        let members = || {
            shapes
                .iter()
                .filter_map(|shape| Some((shape, shape.member.as_ref()?)))
        };
        if members().any(|(shape, (_, field))| shape.name != *field && given.contains(&&shape.name))
        {
            return None;
        }
        let count = members().map(|(_, (place, _))| *place).max()?;
        let mut plans = Vec::new();
        let mut are_clocked = true;
        for place in 1..=count {
            let mut own: Vec<Shape> = Vec::new();
            for (shape, (_, field)) in members().filter(|(_, (own, _))| *own == place) {
                own.push(Shape {
                    name: field.clone(),
                    ..shape.clone()
                });
            }
            let numbers: Vec<usize> = own.iter().map(|shape| shape.number).collect();
            are_clocked &= own.iter().any(|shape| shape.is_time(columns));
            own.extend(
                shapes
                    .iter()
                    .filter(|shape| shape.member.is_none())
                    .cloned(),
            );
            let plan = Plan::new(table, self, own, columns).ok()?;
            if plan.extent.runs.is_some()
                || !plan.arrays().iter().any(|number| numbers.contains(number))
            {
                return None;
            }
            plans.push(plan);
        }
        let first = plans.first()?;
        let are_alike = plans.iter().all(|plan| plan.names == first.names);
        let are_unequal = plans
            .iter()
            .any(|plan| plan.extent.length != first.extent.length);
        (count > 1 && are_alike && (are_unequal || (are_clocked && first.names.len() > 2)))
            .then_some(plans)
    }

    /// Fills `table` from those of the arrays with these `shapes` that fit together.
    fn lay_out(
        mut self,
        table: &mut Table,
        shapes: Vec<Shape>,
        columns: &Columns,
    ) -> Result<(), Error> {
        let plans = match self.plans_of_members(table, &shapes, columns) {
            Some(plans) => plans,
            None => vec![Plan::new(table, &mut self, shapes, columns)?],
        };
        plans[0].describe(table);
        let are_runs = plans.len() > 1;
        if are_runs {
            table.names.push(RUN_COLUMN.to_owned());
            table.units.push(String::new());
            table.notes.push(format!(
                "each of the {} members of the array is a run",
                plans.len()
            ));
        }
        let rows: usize = plans.iter().map(Plan::rows).sum();
        table.check_size(rows as u128, table.names.len() as u128)?;
        self.load(table, plans.iter().flat_map(Plan::arrays).collect())?;
        table.reserve(rows)?;
        for (n, plan) in plans.iter().enumerate() {
            plan.fill(table, &self.values, are_runs.then_some(n as f64 + 1.0));
        }
        Ok(())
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
