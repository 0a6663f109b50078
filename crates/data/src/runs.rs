//! Which rows of a table make each run.

use std::collections::HashMap;

use crate::table::Cell;
use crate::text::DITTO;
use crate::{Error, Table};

/// The rows of each run, in the order of the file. Runs may be interleaved.
pub(crate) fn runs(
    table: &Table,
    label: Option<usize>,
) -> Result<Vec<Vec<std::ops::Range<usize>>>, Error> {
    let Some(column) = label else {
        let length = table.run_length.unwrap_or(table.rows());
        return Ok((0..table.rows())
            .step_by(length.max(1))
            .map(|first| std::iter::once(first..first + length).collect())
            .collect());
    };
    let mut runs = Vec::<Vec<std::ops::Range<usize>>>::new();
    let mut indices = HashMap::new();
    let mut current = None;
    for row in 0..table.rows() {
        let key = match table.cell(row, column) {
            Cell::Text(DITTO) if let Some((known, _)) = current => known,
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
